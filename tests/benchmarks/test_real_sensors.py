"""A short form of the real-data benchmark. Its bounds allow for the sampling error of so few trials."""

import pytest

from benchmarks.real_sensors import figures
from benchmarks.real_sensors.protocol import RARE

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("public_data")]


def measured(arl, trials, only=()):
    found = figures.of_real(figures.by_set("tuning", {"arl": arl}, figures.LABELLED), arl)
    return found | figures.of_added(figures.load("long", "tuning"), {"arl": arl}, trials, only)


def test_at_the_rare_budget_auto_is_not_blind_and_is_as_wrong_as_it_forecast():
    found = measured(RARE, 1)
    assert figures.missed(found, RARE) == []


def test_at_the_default_budget_of_watch_it_catches_real_and_added_faults_near_that_budget():
    # Shares near a half are the least sure, so these get as many trials as in the full benchmark.
    found = measured(1e5, 4, ("3 sd step", "ramp", "1.25 stated"))
    assert found["real"] >= 0.4
    assert found["ratio"] <= 1.5
    assert 0.5 <= found["over forecast"] <= 2
    assert min(found["3 sd step"], found["ramp"]) >= 0.6
    assert found["1.25 stated"] >= 0.85
