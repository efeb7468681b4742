"""The forecast of a monitor, over its streams and its partitions."""

import numpy as np
import pytest

from monitors.detector.auto import MONTH
from streams.pipeline.status import forecast
from streams.pipeline.status.forecast import combined, forecast_of
from streams.views.promise import in_plain_words, promise
from streams.views.wording import say
from tests.streams.web.support import SECOND, Log

AUTO = """
[[monitor]]
name = "m"
false_alarm_every = "1y"
interval = "1m"
baseline = { learn = 300 }
"""


def watching(streams, readings):
    """Streams that wander, so that only their records can judge them."""
    log, noise = Log(AUTO), np.random.default_rng(0).standard_normal((readings, streams))
    log.send([f"s{n}" for n in range(streams)], np.cumsum(noise, axis=0), interval=60 * SECOND)
    return log.runners[0]


def test_there_is_none_for_a_named_chart_or_until_a_stream_is_charted():
    named = Log()
    named.send(["a"], [10] * 5)
    assert combined([forecast_of(named.runners[0]), forecast_of(watching(2, 100))]) is None


def test_a_short_history_is_a_warning_with_figures_in_time():
    found = forecast_of(watching(10, 320))
    assert found.budgeted == pytest.approx(10 * 30 / 365)
    assert found.history == pytest.approx(320 * 60, rel=0.1)
    assert found.budgeted < found.month < 30 * found.day
    assert (found.finding.code, found.finding.severity, found.interval) == ("short_history", "warning", 60)
    assert "Over 10 streams at a reading every 1m, expect about" in say(found.finding)
    twice = combined([found, found])
    assert (twice.streams, twice.day, twice.needed) == pytest.approx((20, 2 * found.day, found.needed))


def test_a_large_fleet_is_forecast_from_a_sample(monkeypatch):
    runner = watching(200, 320)
    whole = runner.bank.view.expected_within(MONTH).sum() * runner.alarm_counts.correction
    monkeypatch.setattr(forecast, "_SAMPLED", 40)
    assert forecast_of(runner).month == pytest.approx(whole, rel=0.15)


def test_a_promise_says_what_it_assumes_and_that_its_streams_have_only_a_share():
    rules = Log('[budget]\nfalse_alarm_every = "10y"\n[[monitor]]\nname = "m"').pipeline.rules
    (monitor,), counted = rules.monitors, forecast_of(watching(10, 320)).finding
    plain, sampled = (" ".join(promise(monitor, rules, each).lines) for each in (None, counted))
    assert "Over 1 stream at a reading every 1s (an assumption" in plain
    assert "assumption" not in sampled
    assert "A new stream starts with only its baseline of 5" in sampled
    assert say(counted).startswith("A history of 5")
    assert "The share of the budget for these streams and days is 0.82." in sampled
    assert "split among partitions" in sampled
    assert "split among partitions" in in_plain_words(monitor, promise(monitor, rules))
