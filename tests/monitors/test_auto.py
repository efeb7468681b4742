"""`auto`: its budget, what it catches, what it says, and that its state is all in the row."""

import numpy as np
import pytest
from monitors.baseline.auto import TunedGiven

from monitors.bank import Bank, Plan, Policy
from monitors.baseline.base import Flag
from monitors.baseline.plain import Given
from monitors.charts import auto
from monitors.charts.base import Goal
from tests.support.findings import figures
from tests.support.sensors import (
    SECOND,
    alarms,
    auto_bank,
    cells_of,
    feed,
    models,
    noise,
    remembering,
    story,
    wandering,
)

LAWS = {
    "normal": lambda x: x,
    "remembering": lambda x: remembering(x, 0.8),
    "heavy-tailed": lambda x: np.random.default_rng(1).standard_t(3, x.shape) / 3**0.5,
    "skewed": lambda x: np.exp(0.75 * x) / 1.15,
    "coarse": np.round,
    "held": lambda x: x[:, np.arange(x.shape[1]) // 5],
}


def delays(bank, values, start):
    """Readings from `start` to each stream's next alarm, that one included."""
    found = np.full(len(values), np.inf)
    for alarm in reversed(alarms(feed(bank, values))):
        if alarm.reading >= start:
            found[alarm.stream] = alarm.reading - start + 1
    return found


def stepped(values, size, start=1100, end=None):
    values[:, start:end] += size
    return values


@pytest.mark.parametrize("law", LAWS)
def test_healthy_streams_keep_the_budget_and_nine_baselines_in_ten_do_on_their_own(law):
    bank = auto_bank(100, arl=1000, learn=2000)
    feed(bank, LAWS[law](noise(100, 22_000)))
    budgets = bank.view.alarms / 20
    assert 0.3 < budgets.mean() < 1
    assert np.mean(budgets <= 1) >= 0.9


@pytest.mark.parametrize("arl", [1e3, 1e4])
def test_each_track_keeps_its_share_of_the_budget_on_a_known_baseline(arl):
    chart = auto.Auto.design(Goal(arl))
    events = feed(Bank(chart, TunedGiven(Given()), Policy("restart")), noise(1, 4_000_000))
    shares = {
        chart.h: 2 * auto.MEAN_SHARE,
        chart.h_jump: 2 * auto.JUMP_SHARE,
        chart.h_spread: auto.SPREAD_SHARE,
    }
    for limit, share in shares.items():
        expected = share * 4e6 / arl
        assert sum(event.limit == limit for event in events) < expected + 3 * expected**0.5
    assert len(events) > 0.6 * 4e6 / arl


@pytest.mark.parametrize("law", LAWS)
def test_a_step_of_two_sd_is_caught_within_200_readings(law):
    values = stepped(LAWS[law](noise(100, 2300)), 2, 2100)
    assert np.mean(delays(auto_bank(100, arl=1e5, learn=2000), values, 2100) <= 200) >= 0.9


def test_small_steps_and_slow_ramps_are_caught_on_a_steady_sensor():
    values = noise(200, 2100)
    assert np.median(delays(auto_bank(200, arl=1e4), stepped(values.copy(), 1), 1100)) <= 22
    assert (
        np.mean(delays(auto_bank(200, arl=1e4), stepped(values, np.arange(1000) / 500), 1100) <= 1000) >= 0.95
    )


@pytest.mark.parametrize(("arl", "size"), [(1e3, 10), (1e6, 20), (2.6e9, 50)])
@pytest.mark.parametrize("sensor", [noise, wandering])
def test_a_huge_jump_is_caught_in_one_or_two_readings(sensor, arl, size):
    assert np.mean(delays(auto_bank(100, arl), stepped(sensor(100, 1150), -size), 1100) <= 2) >= 0.9


@pytest.mark.parametrize("law", ["normal", "coarse", "held"])
def test_a_stuck_sensor_is_caught_and_clears_when_it_moves_again(law):
    values = LAWS[law](noise(1, 2500))
    values[0, 1100:2000] = 0
    events = feed(auto_bank(), values)
    assert story(events) == ["spread_down", "recovered"]
    assert events[0].reading < 1300
    assert 2000 <= events[1].reading < 2100


@pytest.mark.parametrize("law", LAWS)
def test_a_lasting_shift_is_one_alarm_and_its_end_is_one_clear(law):
    values = stepped(LAWS[law](noise(1, 13_000)), 2, 2100, 12_100)
    assert story(feed(auto_bank(learn=2000), values)) == ["mean_up", "recovered"]


@pytest.mark.parametrize("length", [1, 3, 300])
@pytest.mark.parametrize("size", [20, 1e99])
@pytest.mark.parametrize("sensor", [lambda *shape: remembering(noise(*shape), 0.8), wandering])
def test_the_end_of_a_burst_is_not_a_second_fault(sensor, size, length):
    length = length if size > 20 or sensor is not wandering else min(length, 3)  # else a new level by then
    bank = auto_bank(20)
    events = feed(bank, stepped(sensor(20, 2000), size, 1100, 1100 + length))
    stories = [story(events, stream) for stream in range(20)]
    assert all(each in ([], ["mean_up", "recovered"]) for each in stories)
    assert any(stories) if (size, length) == (20, 1) else all(stories)  # one spike need not be a fault
    assert np.isfinite(cells_of(bank)).all()


def test_wild_noise_settles_into_one_alarm_about_the_spread():
    values = noise(30, 4000)
    values[:, 1100:] *= 10
    events = feed(auto_bank(30, level="fixed"), values)
    assert all(story(events, stream)[-1] == "spread_up" for stream in range(30))
    assert len(alarms(events)) <= 3 * 30


def test_each_baseline_decides_whether_its_level_is_followed():
    for sensor, low, high in [(noise, 0, 0.04), (wandering, 0.85, 1)]:
        bank = auto_bank(200)
        feed(bank, sensor(200, 1000))
        assert low <= np.mean(bank.baseline.flags(models(bank)) & Flag.WANDERS > 0) <= high


def test_a_wandering_sensor_keeps_the_budget_unless_its_level_is_pinned():
    values = wandering(30, 11_000)
    free, fixed = auto_bank(30, arl=1e4, level="free"), auto_bank(30, arl=1e4, level="fixed")
    assert len(alarms(feed(free, values))) <= 30
    feed(fixed, values)
    assert fixed.view.exposure.mean() < 0.7 * free.view.exposure.mean()
    assert "step" in figures(fixed.describe(0))


@pytest.mark.parametrize("size", [3, 8, 1000])
def test_a_followed_step_clears_as_a_new_level_and_never_as_recovered(size):
    events = feed(auto_bank(100, level="free"), stepped(wandering(100, 3000), size))
    stories = [story(events, stream) for stream in range(100)]
    assert all(each in ([], ["mean_up", "new_level"]) for each in stories)
    assert sum(map(bool, stories)) >= (100 if size > 3 else 30)


@pytest.mark.parametrize(("sensor", "level", "size"), [(noise, "fixed", 2), (wandering, "free", 6)])
def test_onset_and_estimate_are_accurate_in_the_sensors_units(sensor, level, size):
    clean = 100 + 0.5 * sensor(100, 3100)
    found = alarms(feed(auto_bank(100, level=level), stepped(clean.copy(), 0.5 * size, 3000)))
    before = clean[[alarm.stream for alarm in found], 2980:3020].mean(axis=1)
    assert len(found) >= 97
    assert np.median([abs(alarm.change.began / SECOND - 3000) for alarm in found]) <= 1
    assert np.median(np.abs([alarm.baseline.mean[0] for alarm in found] - before)) < 0.15
    estimates = np.array([alarm.change.estimate.mean[0] for alarm in found])
    assert np.median(np.abs(estimates - before - 0.5 * size)) < 0.25


def test_min_change_is_measured_from_where_a_wandering_stream_was():
    values = stepped(noise(1, 6000) + np.arange(6000) / 200, 10, 5000)
    assert story(feed(auto_bank(min_change=20), values)) == []
    assert story(feed(auto_bank(min_change=5), values))[0] == "mean_up"


@pytest.mark.parametrize("law", ["normal", "remembering", "held"])
@pytest.mark.parametrize("raised", [1, 3])
def test_the_smallest_step_that_is_stated_is_about_the_smallest_that_is_caught(law, raised):
    values, caught = LAWS[law](noise(60, 2200)), []
    for factor in (0.6, 1.3):
        bank = auto_bank(60, learn=2000)
        feed(bank, values[:, :2000])
        bank.start(np.arange(60), models(bank).copy(), raised=raised)
        stated = np.array([bank.describe(stream)["detectable"] for stream in range(60)])
        feed(bank, values[:, 2000:] + factor * stated[:, None])
        caught.append(np.mean(bank.view.alarms > 0))
    assert caught[0] < 0.4 < 0.6 < caught[1]


def test_it_says_what_it_chose():
    bank = auto_bank(3, learn=2000)
    values = noise(3, 2000)
    values[1], values[2] = remembering(values[1], 0.8), np.repeat(values[2, :400], 5)
    feed(bank, values)
    assert "steady" in figures(bank.describe(0))
    assert bank.describe(1)["phi"] == pytest.approx([0.8], abs=0.04)
    assert "holds" in figures(bank.describe(2))


@pytest.mark.parametrize("size", [1e99, 15])
def test_an_outlier_in_the_baseline_is_left_out(size):
    values = stepped(remembering(noise(1, 1300), 0.5), 2)
    values[0, 400] = size
    bank = auto_bank()
    assert story(feed(bank, values)) == ["mean_up"]
    assert bank.describe(0)["sd"] == pytest.approx(1, abs=0.1)
    assert bank.baseline.flags(models(bank)) == Flag.OUTLIERS


def test_a_sensor_that_habitually_sends_a_sentinel_is_quiet_until_its_level_moves():
    values = stepped(noise(1, 5000), 3, 4800)
    values[0, 50::100] = -9999
    (alarm,) = feed(auto_bank(), values)
    assert 4800 < alarm.reading < 4850


def test_a_flat_baseline_is_quiet_until_the_first_departure():
    (alarm,) = feed(auto_bank(learn=200), np.array([20.0] * 5000 + [20.1] * 50))
    assert (alarm.reading, alarm.side) == (5000, "mean_up")


@pytest.mark.parametrize("sensor", [lambda *shape: remembering(noise(*shape), 0.9), wandering])
def test_no_lag_spans_a_gap_and_a_step_across_one_signals(sensor):
    values = np.hstack([sensor(50, 1500)[:, :1200], sensor(50, 1500)[:, 1300:]])
    times = (np.arange(1400) + (np.arange(1400) >= 1200) * 21 * 3600) * SECOND
    assert len(alarms(feed(auto_bank(50), values, times))) <= 1
    caught = {alarm.stream for alarm in alarms(feed(auto_bank(50), stepped(values, 30, 1200), times))}
    assert len(caught) == 50


def awkward(readings):
    x = noise(1, readings)[0]
    ramp, rare = np.arange(readings, dtype=float), np.arange(readings) % 97 == 5
    lines = [
        x,
        x.round(),
        np.repeat(x, 3)[:readings],
        ramp,
        ramp**2,
        ramp % 2,
        rare,
        0 * x,
        1e99 * x,
        1e-300 * x,
    ]
    return np.array([*lines, 1e15 + x, np.where(rare, 1e100, x), np.sin(ramp / 5), ramp > 7, np.cumsum(x)])


@pytest.mark.parametrize("learn", [20, 57, 400])
def test_awkward_streams_stay_finite_and_no_fit_depends_on_another(learn):
    values = awkward(learn + 300)
    together = auto_bank(len(values), learn=learn)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        feed(together, values)
        assert all(np.isfinite(together.describe(stream)["detectable"]) for stream in range(len(values)))
    assert np.isfinite(cells_of(together)).all()
    for stream, line in enumerate(values):
        alone = auto_bank(learn=learn)
        feed(alone, line)
        assert cells_of(alone)[0].tobytes() == cells_of(together)[stream].tobytes()


@pytest.mark.parametrize("batch", [1, 3, 199])
def test_saving_and_restoring_between_batches_changes_nothing(batch):
    values, everyone = (
        stepped(np.vstack([wandering(1, 600), noise(1, 600).round()]), 5, 400, 450),
        np.arange(2),
    )
    whole, events = auto_bank(2, arl=200, learn=200, feedback=True), []
    expected = feed(whole, values)
    bank = auto_bank(2, arl=200, learn=200, feedback=True)
    for first in range(0, 600, batch):
        saved, bank = (
            bank.save(everyone),
            Bank(Plan(whole.plans.by_grade[0].chart, 200), bank.baseline, bank.policy),
        )
        bank.add(1)
        bank.load(everyone, saved)
        events += feed(bank, values[:, first : first + batch], np.arange(600)[first : first + batch] * SECOND)
    assert cells_of(bank).tobytes() == cells_of(whole).tobytes()
    assert sorted((e.stream, e.reading, e.statistic) for e in events) == sorted(
        (e.stream, e.reading, e.statistic) for e in expected
    )
    assert len(expected) >= 4
