"""Every finding that the source can make has a sentence that takes its figures, and no sentence is unused."""

import ast
import inspect
from pathlib import Path
from string import Formatter

import msgspec
import numpy as np
import pytest

from monitors.baseline.base import Flag
from monitors.findings import note
from streams.views.wording import SENTENCES, say

ROOT = Path(__file__).parents[3]


def made():
    """The code and the names of the figures of each finding in the source."""
    yield from ((flag.name.lower(), set()) for flag in Flag)
    for path in [*ROOT.glob("monitors/**/*.py"), *ROOT.glob("streams/**/*.py")]:
        if "from monitors.findings import" not in (text := path.read_text()):
            continue
        for call in ast.walk(ast.parse(text)):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") in ("note", "warning"):
                codes = [each.value for each in ast.walk(call.args[0]) if isinstance(each, ast.Constant)]
                yield from ((code, {each.arg for each in call.keywords}) for code in codes)


def test_each_finding_has_a_sentence_that_takes_its_figures():
    found = list(made())
    assert {code for code, _ in found} == set(SENTENCES)
    for code, figures in found:
        if None in figures:  # they are passed as a dict, and the test of their maker words them
            continue
        if isinstance(wording := SENTENCES[code], str):
            assert {name for _, name, _, _ in Formatter().parse(wording) if name} <= figures, code
        else:
            inspect.signature(wording).bind(**dict.fromkeys(figures))


@pytest.mark.parametrize(
    ("finding", "sentence"),
    [
        (note("forecast", order=np.int64(1)), "Each reading depends on the one before, so the chart watches"),
        (note("levels", levels=np.array([0, 2.5, 10])), "It has 3 levels (0, 2.5 and 10), and is watched"),
        (note("state", states=["{run}", 2.0], more=True), "It is a state ('{run}', 2 and others)."),
        (
            note("no_expected_value", why="old", driver="a/{speed}"),
            "It has no expected value just now, since its driver 'a/{speed}' has no recent value.",
        ),
    ],
)
def test_a_finding_reads_the_same_after_it_has_travelled_as_json(finding, sentence):
    assert say(finding).startswith(sentence)
    assert say(msgspec.json.decode(msgspec.json.encode(finding), type=type(finding))) == say(finding)
