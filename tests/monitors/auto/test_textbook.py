"""`auto` on textbook streams, which earn exact limits: its budget, what it catches and what it says."""

import numpy as np
import pytest

from monitors.charts import auto
from tests.support.findings import figures
from tests.support.sensors import (
    LAWS,
    SECOND,
    alarms,
    auto_bank,
    delays,
    feed,
    limits,
    noise,
    remembering,
    server,
    stepped,
    story,
    wandering,
)


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_healthy_streams_keep_the_budget_and_nine_baselines_in_ten_do_on_their_own(law):
    bank = auto_bank(100, arl=1000, learn=2000)
    feed(bank, LAWS[law](noise(100, 22_000)))
    budgets = bank.view.alarms / 20
    assert limits(bank).count("exact") >= 92
    assert 0.3 < budgets.mean() < 1
    assert np.mean(budgets <= 1) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("learn", [400, 1000])
def test_the_records_cost_a_rare_budget_next_to_nothing(law, learn):
    bank = auto_bank(100, arl=1.3e9, learn=learn)
    assert len(alarms(feed(bank, LAWS[law](noise(100, 20_000))))) <= 2
    assert limits(bank).count("exact") >= 88


@pytest.mark.slow
@pytest.mark.parametrize("arl", [1e3, 1e4])
def test_each_cusum_keeps_its_share_of_the_budget_on_a_known_baseline(arl):
    bank = auto_bank(arl=arl, baseline={"mean": 0, "sd": 1}, after_alarm="restart")
    names = [event.account.statistic for event in feed(bank, noise(1, 4_000_000))]
    shares = {
        "cusum": 2 * auto.MEAN_SHARE,
        "cusum_jump": 2 * auto.JUMP_SHARE,
        "cusum_spread": auto.SPREAD_SHARE,
    }
    for name, share in shares.items():
        expected = share * 4e6 / arl
        assert names.count(name) < expected + 3 * expected**0.5
    assert 0.6 * 4e6 / arl < len(names) < 1.1 * 4e6 / arl


@pytest.mark.parametrize(("arl", "size"), [(1e3, 10), (1e6, 20), (2.6e9, 50)])
def test_a_huge_jump_is_caught_in_one_or_two_readings(arl, size):
    assert np.mean(delays(auto_bank(100, arl), stepped(noise(100, 1150), -size), 1100) <= 2) >= 0.9


def test_a_wandering_level_earns_no_exact_limits_unless_it_is_free():
    for sensor, level, least, most in [
        (noise, "auto", 97, 100),
        (wandering, "auto", 0, 40),
        (wandering, "free", 90, 100),
    ]:
        bank = auto_bank(100, level=level)
        feed(bank, sensor(100, 1000))
        assert least <= limits(bank).count("exact") <= most


@pytest.mark.parametrize("law", ["normal", "remembering", "held"])
@pytest.mark.parametrize("arl", [1e4, 1.3e9])
def test_the_step_that_is_stated_is_caught_and_half_of_it_seldom_is(law, arl):
    values, caught = LAWS[law](noise(60, 2200)), []
    for factor in (0.4, 1):
        bank = auto_bank(60, arl, learn=2000)
        feed(bank, values[:, :2000])
        stated = np.array([bank.view.smallest_step(stream) for stream in range(60)])
        feed(bank, values[:, 2000:] + factor * stated[:, None])
        caught.append(np.mean(bank.view.alarms > 0))
    assert caught[0] < 0.4
    assert caught[1] >= 0.8


def test_a_given_baseline_keeps_exact_limits_whatever_comes():
    bank = auto_bank(arl=1e5, baseline={"mean": 5, "sd": 2})
    assert story(feed(bank, 5 + 2 * stepped(noise(1, 100), 3, 50))) == ["mean_up"]
    feed(bank, 5 + 9 * server(1, 5000))
    assert limits(bank) == ["exact"]


def test_a_stream_that_begins_to_wander_a_little_forfeits_its_exact_limits_and_says_so():
    values = noise(20, 30_000)
    values[:, 1500:] += 0.25 * remembering(noise(20, 28_500, 1), 0.98)
    bank = auto_bank(20, 1.3e9)
    found = [alarm for alarm in alarms(feed(bank, values)) if not alarm.account.is_repeat]
    assert limits(bank).count("learned") >= 16
    assert len(found) <= 6
    assert "became_irregular" in figures(bank.describe(limits(bank).index("learned")))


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
@pytest.mark.parametrize("size", [20, 1e9])
@pytest.mark.parametrize("sensor", [lambda *shape: remembering(noise(*shape), 0.8), wandering])
def test_the_end_of_a_burst_is_not_a_second_fault(sensor, size, length):
    bank = auto_bank(20)
    events = feed(bank, stepped(sensor(20, 2000), size, 1100, 1100 + length))
    stories = [story(events, stream) for stream in range(20)]
    assert all(each in ([], ["mean_up", "recovered"]) for each in stories)
    brief = size == 20 and length <= (3 if sensor is wandering else 1)  # a spike need not be a fault
    assert brief or all(stories)
    assert np.isfinite(bank.view.block("mean")).all()


def test_wild_noise_settles_into_one_alarm_about_the_spread():
    values = noise(30, 4000)
    values[:, 1100:] *= 10
    events = feed(auto_bank(30, level="fixed"), values)
    assert all(story(events, stream)[-1] == "spread_up" for stream in range(30))
    assert len(alarms(events)) <= 3 * 30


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
    assert len(found) >= 93
    assert np.median([abs(alarm.change.began / SECOND - 3000) for alarm in found]) <= 1
    assert np.median(np.abs([alarm.baseline.mean[0] for alarm in found] - before)) < 0.15
    estimates = np.array([alarm.change.estimate.mean[0] for alarm in found])
    assert np.median(np.abs(estimates - before - 0.5 * size)) < 0.25


def test_min_change_is_measured_from_where_a_wandering_stream_was():
    values = stepped(noise(1, 6000) + np.arange(6000) / 200, 10, 5000)
    assert story(feed(auto_bank(level="free", min_change=20), values)) == []
    assert story(feed(auto_bank(level="free", min_change=5), values))[0] == "mean_up"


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
    assert figures(bank.describe(0)).keys() & {"outliers", "no_value_code"}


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


@pytest.mark.slow
def test_a_short_baseline_of_plain_noise_seldom_loses_its_exact_limits():
    bank = auto_bank(1000, learn=133)
    feed(bank, noise(1000, 134))
    assert limits(bank).count("learned") <= 5


def test_a_followed_level_raises_nothing_for_its_gaps():
    values = noise(20, 6000)
    values[:, 1100::260] = np.nan
    assert alarms(feed(auto_bank(20, 5e6, level="free"), values)) == []


def test_a_leap_of_a_smooth_sensor_is_caught_at_once_though_it_stays_within_its_range():
    values = stepped(8 * np.sin(np.arange(4200) / 180) + 0.1 * noise(20, 4200), 2.5, 4000)
    assert np.sum(delays(auto_bank(20, 1.3e9), values, 1000) - 3000 <= 3) >= 18
    assert np.all(delays(auto_bank(20, 1.3e9), values, 1000) > 3000)
