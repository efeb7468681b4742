"""Which tests each kind of run takes."""

import pytest

from tests.support.workers import ROOT

SAMPLE = """
import pytest
@pytest.fixture
def kafka_jars(): pass
@pytest.fixture
def cluster(kafka_jars): pass
def test_quick(): pass
@pytest.mark.slow
def test_kafka(cluster): pass
@pytest.mark.slow
def test_marked(): pass
@pytest.mark.install
def test_install(): pass
"""


@pytest.mark.parametrize(
    ("arguments", "taken"),
    [
        ([], "quick"),
        (["test_sample.py"], "quick kafka marked"),
        pytest.param(["-n", "2"], "quick", marks=pytest.mark.slow),
        (["--all"], "quick kafka marked install"),
        (["-m", "slow and broker"], "kafka"),
    ],
)
def test_a_run_takes_what_it_is_asked_for(pytester, monkeypatch, arguments, taken):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    pytester.makeini("[pytest]\nmarkers =\n  slow\n  broker\n  install")
    pytester.makepyfile(test_sample=SAMPLE)
    passed, _, _ = pytester.inline_run("-p", "tests.support.tiers", *arguments).listoutcomes()
    assert [report.nodeid.rpartition("_")[2] for report in passed] == taken.split()
