"""Episodes, gaps, `min_change`, hard limits and feedback."""

import numpy as np
import pytest

import monitors
from monitors.bank import Bank, Plan, Policy
from monitors.baseline.plain import Given, Learned
from tests.support.sensors import SECOND, alarms, cells_of, feed, noise, story

CUSUM = monitors.chart("cusum", k=0.5, h=14)


def bank_of(chart=CUSUM, baseline=None, **policy):
    return Bank(chart, baseline, Policy(**policy))


def steps(*parts):
    """Noise about each level in turn, for so many readings."""
    levels = np.concatenate([np.full(count, level, float) for level, count in parts])
    return levels + noise(1, len(levels))[0]


def test_a_lasting_shift_is_one_alarm():
    assert story(feed(bank_of(), steps((0, 100), (2, 10_000)))) == ["mean_up"]


def test_the_textbook_chart_signals_again_and_again_and_never_clears():
    events = feed(bank_of(after_alarm="restart"), np.full(100, 2.5))
    assert [(event.kind, event.reading) for event in events] == [("alarm", i) for i in range(6, 100, 7)]


@pytest.mark.parametrize("length", [100, 100_000])
def test_the_wait_for_a_clear_does_not_grow_with_the_fault(length):
    _, clear = feed(bank_of(), np.concatenate([np.full(length, 5.0), np.zeros(100)]))
    assert (clear.reason, clear.reading - length) == ("recovered", 55)  # from twice the limit, by k a reading


def test_a_flip_supersedes_the_open_alarm():
    events = feed(bank_of(), steps((3, 100), (-3, 100)))
    assert story(events) == ["mean_up", "superseded", "mean_down"]
    assert events[1].side == "mean_up"


def test_a_shifted_mean_is_not_also_reported_as_spread():
    chart = monitors.design("mv", arl=1e6).chart
    assert len(feed(bank_of(chart), steps((0, 100), (4, 2000)))) == 1


def test_an_alarm_dates_and_sizes_the_change_in_the_sensors_units():
    (alarm,) = feed(bank_of(baseline=Given(50, 2)), np.array([50.0] * 30 + [55.0] * 30))
    assert (alarm.reading, alarm.change.readings, alarm.change.began) == (36, 7, 30 * SECOND)
    assert (alarm.change.estimate.mean, alarm.baseline.mean, alarm.baseline.sd) == ((55,), (50,), (2,))


def test_no_subgroup_spans_a_gap_and_a_step_after_it_signals():
    bank = bank_of(monitors.chart("shewhart", h=3, n=5))
    times = np.arange(33) * SECOND + (np.arange(33) >= 23) * 21 * 3600 * SECOND
    (alarm,) = feed(bank, np.array([0.0] * 23 + [2.0] * 10), times)
    assert alarm.reading == 27


def test_readings_with_one_time_all_count_and_a_step_back_is_counted():
    bank = bank_of()
    feed(bank, np.zeros(12), np.array([5] * 10 + [4, 6]) * SECOND)
    assert (bank.view.count[0], bank.steps_back) == (12, 1)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e308, 1e99])
def test_wild_values_leave_the_state_finite_and_a_later_step_signals(bad):
    values = steps((0, 1000), (3, 50))
    values[[10, 500]] = bad
    bank = bank_of(baseline=Learned(200))
    assert alarms(feed(bank, values))[-1].position > 1000
    assert np.isfinite(cells_of(bank)).all()


@pytest.mark.parametrize(("shift", "expected"), [(1.5, []), (4, ["mean_up"])])
def test_a_shift_below_min_change_pages_nobody(shift, expected):
    values = 0.1 * steps((0, 100), (shift, 5000))
    assert story(feed(bank_of(baseline=Given(0, 0.1), min_change=0.3), values)) == expected


def test_a_trivial_shift_that_grows_is_caught_soon():
    (alarm,) = feed(bank_of(min_change=3), steps((1.5, 5000), (5, 500)))
    assert 5000 < alarm.reading < 5150


def test_a_hard_limit_alarms_at_once_even_while_learning_and_then_clears():
    values = np.zeros(50)
    values[5] = 7
    alarm, clear = feed(bank_of(baseline=Learned(1000), high=6), values)
    assert (alarm.hard, alarm.reading, alarm.statistic, alarm.limit, alarm.baseline) == (True, 5, 7, 6, None)
    assert (clear.reason, clear.reading) == ("recovered", 15)


def test_a_hard_limit_is_not_charged_to_the_budget_and_outranks_min_change():
    bank = bank_of(low=-0.4, min_change=100)
    assert story(feed(bank, np.full(1000, -0.45))) == ["mean_down"]
    assert bank.view.alarms[0] == 0


def test_relearning_clears_the_alarm_and_accepts_the_new_level():
    bank = bank_of(baseline=Learned(500))
    feed(bank, steps((0, 500), (3, 100)))
    assert story(bank.relearn(np.array([0]))) == ["relearned"]
    assert feed(bank, steps((3, 2000))) == []


def test_feedback_forgives_a_few_faults_then_raises_limits_then_gives_them_back():
    bank = Bank(Plan(CUSUM, 1e4), policy=Policy(feedback=True))
    fault, raised = np.array([5.0] * 30 + [0.0] * 200), []
    for _ in range(10):
        feed(bank, fault)
        raised.append(bank.describe(0)["raised"])
    assert raised[:3] == [1, 1, 1]
    assert raised[3] > 1.4
    assert 2.9 < raised[-1] <= 3
    feed(bank, np.zeros(40_000))
    assert bank.describe(0)["raised"] == 1


def test_feedback_pulls_a_noisy_stream_down_to_its_budget():
    plan, values = Plan(monitors.design("cusum", arl=1000).chart, 1000), 1.4 * noise(1, 200_000)
    loose, held = (len(alarms(feed(Bank(plan, policy=Policy(feedback=on)), values))) for on in (False, True))
    assert loose > 5 * 200
    assert 0.7 * 200 < held < 1.05 * 200
