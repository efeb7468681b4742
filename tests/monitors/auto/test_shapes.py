"""Faults that leave the level within its range: of rate, rhythm, texture and time of day."""

import numpy as np
import pytest

from tests.support.sensors import (
    SECOND,
    alarms,
    auto_bank,
    feed,
    noise,
    remembering,
    stepped,
)

MINUTE, DAY = 60 * SECOND, 1440


def watched(values, start, interval=MINUTE, arl=1e5):
    """Each stream's alarms, none of which comes before `start`; and whether the last is still open."""
    bank = auto_bank(len(values), arl)
    found = alarms(feed(bank, values, np.arange(values.shape[1]) * interval))
    assert [alarm.stream for alarm in found if alarm.reading < start] == []
    return [
        [alarm for alarm in found if alarm.stream == stream] for stream in range(len(values))
    ], bank.view.in_alarm


@pytest.mark.parametrize("period", [12, 30, 90])
def test_a_loop_that_hunts_ends_in_an_alarm_on_its_spread_that_stays_open(period):
    values = stepped(remembering(noise(8, 9000), 0.7), 4 * np.sin(np.arange(5000) * 2 * np.pi / period), 4000)
    found, still_open = watched(values, 4000, arl=1e7)
    assert still_open.all()
    assert all(own[-1].side == "spread_up" and own[-1].reading < 4600 and len(own) <= 5 for own in found)


@pytest.mark.parametrize("level", [0, 1])
def test_a_signal_that_goes_quiet_is_caught(level):
    values = noise(8, 6000, 2)
    values[:, 4000:] *= 0.1
    found, still_open = watched(
        values + level * 20 * np.sin(np.arange(6000) / 400) / 4, 4000, arl=1e7 if not level else 1e5
    )
    assert still_open.all()
    assert all(own[0].side == "spread_down" and own[0].reading < 4600 for own in found)


def test_a_tank_that_empties_faster_is_caught_by_its_rate():
    drawn = np.cumsum(np.where(np.arange(8000) < 6000, 0.05, 0.125) * (1 + 0.1 * noise(5, 8000)), axis=1)
    found, still_open = watched(40 - drawn % 25 + 0.01 * noise(5, 8000, 1), 6000)
    assert still_open.all()
    for (alarm,) in found:
        assert (alarm.account.statistic, alarm.reading < 6150) == ("rate", True)
        assert alarm.account.rates == pytest.approx((-0.05, -0.125), rel=0.25)


def by_day(days, interval):
    """Output that follows the sun, and is 0 at night. `interval` is in minutes."""
    sun = np.maximum(np.sin(2 * np.pi * np.arange(days * DAY // interval) * interval / DAY), 0)
    return np.round(800 * sun * (1 + 0.15 * remembering(noise(3, len(sun)), 0.9)))


def test_a_sensor_that_rests_far_too_long_is_caught_and_its_nights_are_not():
    values = by_day(40, 15)
    values[:, 36 * 96 :] = 0
    assert all(own and own[0].reading < 38 * 96 for own in watched(values, 36 * 96, 15 * MINUTE, 1e9)[0])


def test_a_meter_that_stops_resting_is_caught():
    values = by_day(40, 15)
    values[:, 34 * 96 :] += 3 + 0.3 * noise(3, 6 * 96)
    found, still_open = watched(values, 34 * 96, 15 * MINUTE, 1e9)
    assert still_open.all()
    assert all(own[0].account.statistic == "busy" and own[0].reading < 36 * 96 for own in found)


def test_a_daily_job_is_normal_at_its_hour_and_a_fault_at_another():
    minutes, stray = np.arange(16 * DAY), 15 * DAY + 1000
    jobs = (np.abs(minutes % DAY - 310) < 7) | ((minutes >= stray) & (minutes < stray + 13))
    for (alarm,) in watched(noise(3, len(minutes)) + 25 * jobs, stray)[0]:
        assert (alarm.account.statistic, alarm.reading - stray < 10) == ("hour", True)


def days_at_1_hz(shape, days=12):
    seconds = np.arange(days * 86400)
    return noise(1, len(seconds)) + shape(seconds / 86400), np.arange(len(seconds)) * SECOND


@pytest.mark.parametrize("wave", [np.sin, np.cos])
def test_a_cycle_far_longer_than_the_baseline_is_found_and_a_drift_within_its_range_is_then_caught(wave):
    values, times = days_at_1_hz(
        lambda day: 40 * wave(2 * np.pi * day) + 40 * np.clip(12 * (day - 10.7), 0, 1)
    )
    *early, last = alarms(feed(auto_bank(1, 1e6), values[:, : 11 * 86400], times[: 11 * 86400]))
    assert all(alarm.reading < 4.01 * 86400 for alarm in early)
    assert (last.account.statistic, last.account.is_repeat) == ("hour", False)
    assert 10.7 < last.reading / 86400 < 10.8


@pytest.mark.parametrize("fault", [lambda day: 30 * (day > 0.3), lambda day: 30 * np.maximum(day - 0.1, 0)])
def test_a_fault_in_the_first_days_is_not_taken_for_a_cycle(fault):
    bank = auto_bank(1, 1e6)
    assert {event.reason for event in feed(bank, *days_at_1_hz(fault, 6))} <= {None, "superseded"}
    assert bank.view.in_alarm[0]


def test_a_meter_that_dips_by_its_last_digit_is_a_counter_whose_rate_is_told_truly():
    totals = np.round(5e4 + np.cumsum(np.where(np.arange(3000) < 2500, 2, 3) + 0.1 * noise(1, 3000)), 1)
    totals[299::300] = totals[298::300] - 0.1
    ((alarm,),), _ = watched(totals[None], 2500)
    assert (alarm.baseline.mean[0], alarm.change.estimate.mean[0]) == pytest.approx((2, 3), rel=0.07)


def test_a_relay_whose_stays_follow_the_weather_raises_nothing():
    stays = np.ceil(np.exp(3 + 1.2 * remembering(noise(1, 1200), 0.5)[0])).astype(int)
    values = np.repeat(np.resize([0.0, 100.0], len(stays)), stays)
    bank = auto_bank(1, 1e5, learn=5000)
    assert feed(bank, values, np.arange(len(values)) * MINUTE) == []
    assert bank.describe(0)["kind"] == "state"


@pytest.mark.parametrize("sign", [1, -1])
def test_the_repair_of_a_slow_fault_is_no_swing(sign):
    values = noise(8, 5000, 3)
    values[:, 3000:3300] += sign * np.linspace(0, 30, 300)
    found, still_open = watched(values, 3000, arl=1e7)
    assert not still_open.any()
    assert {alarm.side for own in found for alarm in own} == {"mean_up" if sign > 0 else "mean_down"}


@pytest.mark.parametrize(("start", "size"), [(3 * DAY + 360, 14), (9 * DAY + 360, 8), (9 * DAY + 1080, -8)])
def test_a_lasting_step_on_a_daily_cycle_stays_open_through_the_cycle(start, size):
    readings = 13 * DAY
    values = 4 * np.sin(np.arange(readings) * 2 * np.pi / DAY) + 0.4 * remembering(noise(6, readings), 0.98)
    found, still_open = watched(stepped(values + 0.15 * noise(6, readings, 1), size, start), start)
    assert still_open.all()
    assert all(own[-1].reading < start + 500 for own in found)


def test_a_creep_that_leaves_the_records_at_once_is_not_dated_in_the_baseline():
    values = np.arange(4000) / 100 + 0.01 * noise(3, 4000)
    found, _ = watched(values, 1000, arl=1e7)
    assert all(own for own in found)
    assert min(alarm.reading - alarm.change.readings + 1 for own in found for alarm in own) >= 1000
