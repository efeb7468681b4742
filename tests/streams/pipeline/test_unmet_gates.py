"""A gate that never opens says so."""

import time

import numpy as np
import pytest

from monitors.words import code_of
from streams.config.monitor import Gate
from streams.formats.columns import Readings, Spans
from streams.pipeline.status.findings import of_monitor
from streams.pipeline.status.survey import survey
from streams.pipeline.status.unmet_gates import unmet_gates
from streams.views.wording import say
from tests.support.feeding import GIVEN, Log, monitor, noise


def warnings_of(*logs):
    return [
        say(each) for each in of_monitor([survey(log.pipeline.runners["m"], time.time()) for log in logs])
    ]


def test_a_monitor_warns_until_its_gate_has_opened_on_some_partition():
    one, other = (Log(monitor(GIVEN, 'when = { field = "state", equals = "runing" }')) for _ in range(2))
    assert warnings_of(one, other) == []
    one.feed("a", noise(5), state=["running"] * 5)
    (warning,) = warnings_of(one, other)
    assert "`when` has never held. It needs 'state' equal to 'runing'." in warning
    other.feed("b", noise(2), state=["runing", "stopped"])
    assert warnings_of(one, other) == []


@pytest.mark.parametrize("as_stream", [False, True])
def test_a_sample_shows_the_words_that_a_gate_could_have(as_stream):
    words, numbers = ["running", "stopped"], np.arange(2)
    values = np.array([code_of(word) if as_stream else 1.0 for word in words])
    names = Spans.of([b"a/state" if as_stream else b"a/heat"] * 2)
    sample = [Readings(names, values, numbers, numbers, {} if as_stream else {"state": words})]
    gates = [Gate("state", "runing"), Gate("state", "RUNNING"), Gate("mode", "auto")]
    assert list(map(say, unmet_gates(gates, sample))) == [
        "no recent message has 'state' as 'runing', only as 'running' or 'stopped'"
    ]
