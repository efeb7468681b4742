"""Each kind of tag is recognised, stays quiet while healthy, and alarms on its own kind of fault."""

from datetime import datetime
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pytest

from monitors.detector.blueprints import blueprint_of
from monitors.detector.detectors import Detectors
from monitors.detector.from_history import Sample, gathered
from monitors.detector.settings import DetectorSettings
from monitors.errors import ChartError
from monitors.words import code_of
from streams.signals import summarise
from streams.views.wording import sentences
from tests.support.sensors import SECOND, alarms, cells_of, feed, noise, remembering, wandering

pytestmark = pytest.mark.slow
#: Monday 2026-01-05, in seconds.
MONDAY = 1767571200


def detectors(streams=1, **keys):
    budget = {} if "false_alarm_every" in keys else {"arl": 1e6}
    bank = Detectors(blueprint_of(msgspec.convert({"name": "m"} | budget | keys, DetectorSettings), {}))
    bank.add(streams)
    return bank


def every(seconds, count, start=MONDAY):
    return (start + seconds * np.arange(count)) * SECOND


def run(values, times=None, **keys):
    """The bank, and its alarms. By default a reading comes each minute."""
    values = np.atleast_2d(np.asarray(values, float))
    bank = detectors(len(values), **keys)
    return bank, alarms(feed(bank, values, every(60, values.shape[1]) if times is None else times))


def notes(bank, stream=0):
    return " ".join(sentences(bank.describe(stream)["findings"]))


def said(event):
    return summarise("x", event, None, ())


def stays(lengths, values):
    return np.repeat(np.resize(values, len(lengths)), np.maximum(np.rint(lengths), 1).astype(int))


def office(times, zone="UTC", seed=0):
    """100 in office hours and else 30, with sd 3; and which readings are in office hours."""
    clocks = [datetime.fromtimestamp(time // SECOND, ZoneInfo(zone)) for time in times.tolist()]
    busy = np.array([clock.weekday() < 5 and 8 <= clock.hour < 18 for clock in clocks])
    return 30 + 70 * busy + 3 * noise(1, len(times), seed)[0], busy


def test_ordinary_sensors_are_levels_and_are_charted_as_if_there_were_no_kinds():
    ramp, shocks = np.arange(1500) / 1000, noise(8, 1500, 1)
    sensors = np.vstack(
        [
            50 + shocks,
            wandering(8, 1500, 2),
            500 + np.cumsum(shocks + 0.3, axis=1),
            20 + 30 * ramp + 0.05 * shocks,
            np.round(20 + 3 * ramp + 0.03 * shocks, 1),
            np.round(20 + 0.3 * remembering(shocks, 0.98)),
            np.round(90 - 70 * np.exp(-ramp) + 0.002 * shocks, 2),
            np.exp(shocks),
            np.random.default_rng(3).poisson(2, (8, 1500)),
            np.repeat(np.round(50 + shocks[:, :100], 2), 15, axis=1),
            10 + 8 * (ramp > 0.5) + shocks,
            5 * np.sin(40 * ramp) + 0.2 * shocks,
        ]
    )
    (bank, found), (_, plain) = (run(sensors, kind=kind) for kind in ("auto", "level"))
    assert {bank.describe(stream)["kind"] for stream in range(len(bank))} == {"level"}
    assert found == plain


@pytest.mark.parametrize("chart", ["auto", "cusum"])
@pytest.mark.parametrize("wrap", ["none", "rollover", "signed", "reset", "dropout"])
def test_a_counter_is_charted_as_a_rate(chart, wrap):
    gains = (10 + 2 * noise(1, 4000)[0]) * np.where(np.arange(4000) < 3000, 1, 1.6)
    total = np.round(np.cumsum(gains), 1)
    total = {
        "none": 5e8 + total,
        "rollover": total % 4096,
        "signed": np.round((total + 25000 + 32768) % 65536 - 32768, 1),
        "reset": total - total[np.arange(4000) // 700 * 700],
        "dropout": np.where(np.arange(4000) % 900 > 896, 0, 5e5 + total),
    }[wrap]
    bank, (alarm,) = run(total, chart=chart, kind="auto" if chart == "auto" else "counter")
    assert "counter" in notes(bank)
    assert (alarm.side, 3000 <= alarm.reading < 3010) == ("mean_up", True)
    assert (alarm.baseline.mean[0], alarm.change.estimate.mean[0]) == pytest.approx((10, 16), rel=0.2)
    assert "in its rate" in said(alarm)
    assert "a minute" in said(alarm)


def test_a_meter_that_reports_each_step_has_a_rate_for_the_hour():
    waits = (
        3600 / np.where(np.arange(3000) < 2000, 200, 600) * np.random.default_rng(0).uniform(0.9, 1.1, 3000)
    )
    _, (alarm,) = run(100 + np.arange(3000) / 1000, (MONDAY + np.cumsum(waits).astype(int)) * SECOND)
    assert (alarm.baseline.mean[0], alarm.change.estimate.mean[0]) == pytest.approx((0.2, 0.6), rel=0.2)


def test_a_counter_with_a_constant_rate_alarms_only_when_it_stops():
    _, (alarm, *_) = run(np.round(np.minimum(np.arange(30_000), 29_000) * 0.1 + 1000, 1))
    assert (alarm.side, 29_000 < alarm.reading < 29_005) == ("mean_down", True)


def test_a_given_baseline_is_that_of_a_counters_rate_each_second():
    total = np.cumsum(600 + 60 * noise(1, 300)[0] + 180 * (np.arange(300) >= 200))
    _, (alarm,) = run(total, chart="cusum", kind="counter", baseline={"mean": 10, "sd": 1})
    assert 200 <= alarm.reading < 210


@pytest.mark.parametrize(
    ("heading", "turn", "low", "full"),
    [(358, 20, 0, 360), (340, 20, 0, 360), (22, -20, 0, 360), (178, 20, -180, 360), (0, 20, 0, 2 * np.pi)],
)
def test_an_angle_wraps(heading, turn, low, full):
    degrees = heading + 5 * noise(1, 4000)[0] + turn * (np.arange(4000) >= 3000)
    bank, (alarm,) = run(low + (degrees * full / 360 - low) % full)
    assert 3000 <= alarm.reading < 3008
    assert "angle" in notes(bank)
    moved = alarm.change.estimate.mean[0] - alarm.baseline.mean[0]
    assert moved == pytest.approx(turn * full / 360, rel=0.35)


def test_a_level_near_360_that_dies_is_down_and_not_across_north():
    _, (alarm, *_) = run((340 + 5 * noise(1, 2000)[0]) * (np.arange(2000) < 1500))
    assert (alarm.side, alarm.change.estimate.mean[0]) == ("mean_down", pytest.approx(0, abs=1))


def test_a_vane_that_goes_right_round_raises_nothing_at_north():
    bank, found = run(np.cumsum(6 * noise(4, 6000), axis=1) % 360, kind="angle")
    assert len(found) <= 1
    assert all(0 <= bank.view.baseline(stream).mean[0] < 360 for stream in range(4))


@pytest.mark.parametrize(
    "states", [(1, 0), (code_of(True), code_of(False)), (code_of("run"), code_of("idle"))]
)
def test_a_duty_cycle_that_changes_alarms_and_one_that_goes_on_does_not(states):
    usual = np.resize([10, 20], 1600) * (1 + 0.2 * noise(1, 1600)[0])
    healthy = stays(usual, states)
    bank, (alarm, *_) = run(np.append(healthy, stays(usual[:80] * np.resize([2, 0.5], 80), states)))
    assert 0 < alarm.reading - len(healthy) < 200
    assert "duty cycle" in said(alarm)
    assert "state" in notes(bank)


def test_random_bits_keep_the_budget_and_a_new_share_is_caught():
    draws = np.random.default_rng(0).random((40, 12_000))
    _, found = run(draws < np.where(np.arange(12_000) < 11_000, 0.1, 0.3), arl=1e5)
    assert sum(alarm.reading < 11_000 for alarm in found) <= 6  # the budget is 4
    assert len({alarm.stream for alarm in found if alarm.reading >= 11_000 and alarm.side == "mean_up"}) >= 38


@pytest.mark.parametrize("blips", [0, 1, 3, 40])
def test_a_bit_that_trips_for_good_alarms_once_and_clears_when_it_is_reset(blips):
    tripped = np.zeros(3000, bool)
    tripped[np.random.default_rng(blips).choice(2000 if blips > 3 else 1000, blips, replace=False)] = True
    tripped[2000:2500] = True
    bank = detectors()
    events = feed(bank, np.where(tripped, code_of(True), code_of(False)), every(60, 3000))
    alarm, clear = events[:2]
    assert (alarm.side, 2000 <= alarm.reading < 2020, "'true'" in said(alarm)) == ("mean_up", True, True)
    assert (clear.kind, 2500 <= clear.reading < 2600) == ("clear", True)


def test_a_state_that_was_never_seen_is_named():
    usual = stays(30 + 8 * noise(1, 60)[0], [code_of("running"), code_of("idle"), code_of("cleaning")])
    _, (alarm,) = run(np.append(usual, [code_of("fault")] * 5))
    assert alarm.reading - len(usual) < 3
    assert "is 'fault'" in said(alarm)
    assert alarm.reading - alarm.change.readings + 1 == len(usual)


@pytest.mark.parametrize("values", [[code_of(False), code_of(True)], [60, 65, 70, 60, 65, 70, 60, 65, 700]])
def test_a_trip_or_an_absurd_setting_begins_when_it_happens(values):
    readings = stays(np.full(len(values), 2000 // (len(values) - 1)), values)
    _, (alarm,) = run(readings, baseline={"learn": 1500})
    assert alarm.reading - alarm.change.readings + 1 == 2000


def test_a_setpoints_ordinary_changes_raise_nothing_and_an_absurd_one_does():
    rng = np.random.default_rng(0)
    settings = np.concatenate([rng.choice([60, 65, 70, 80], 9), rng.choice([55, 60, 72.5, 85], 30), [700]])
    values = stays(rng.uniform(60, 240, 40), settings)
    bank, (alarm,) = run(values)
    assert "setpoint" in notes(bank)
    assert "set to 700" in said(alarm)


def test_a_word_among_numbers_is_left_out():
    values = noise(1, 2000)[0]
    values[[10, 1500, 1501]] = code_of("off")
    bank, found = run(values, high=100)
    assert (found, bank.left_out["not_a_number"]) == ([], 2)


@pytest.mark.parametrize("levels", [(0, 40), (20, 50, 90), (0, 40, 70)])
def test_a_sensor_with_levels_is_charted_within_each(levels):
    level = stays(np.random.default_rng(0).uniform(30, 90, 100), levels)[:5000].astype(float)
    level[1:] = np.where(np.diff(level) != 0, (level[1:] + level[:-1]) / 2, level[1:])  # on its way
    fault = np.flatnonzero((level > 0) & (np.arange(5000) >= 4000))[0]
    bank, (alarm, *_) = run(
        level * (1 + 0.02 * noise(1, 5000)[0]) * np.where(np.arange(5000) < 4000, 1, 1.25)
    )
    assert f"{len(levels)} levels" in notes(bank)
    assert (alarm.side, 0 <= alarm.reading - fault < 10) == ("mean_up", True)


@pytest.mark.parametrize(("top", "keys"), [(100, {}), (80, {"range": [0, 80]})])
def test_resting_at_the_end_of_the_range_is_not_being_stuck(top, keys):
    places = np.arange(6000)
    swing = (
        np.clip(places - 1500, 0, 2000) / 80 + 20 * np.cos(places / 50) + remembering(noise(1, 6000)[0], 0.9)
    )
    values = np.minimum(np.round(top - 35 + swing, 1), top)
    bank, found = run(values, **keys)
    assert not [alarm for alarm in found if alarm.side == "spread_down"]
    assert f"rests at {top}" in notes(bank)
    values[np.argmax(values == top) :] = top  # its first rest there never ends
    assert "spread_down" not in {alarm.side for alarm in run(values, **keys)[1]}
    assert "spread_down" in {alarm.side for alarm in run(values, kind="level")[1]}


@pytest.mark.parametrize("keys", [{}, {"range": [0, 100]}])
def test_a_jump_to_the_end_of_the_range_alarms_and_so_does_sticking_elsewhere(keys):
    healthy = 50 + noise(1, 1500)[0]
    _, (dead, *_) = run(np.append(healthy, np.zeros(300)), **keys)
    _, (stuck,) = run(np.append(healthy, np.full(300, 50.1)), **keys)
    assert (dead.side, said(stuck).startswith("x is stuck at 50.1")) == ("mean_down", True)


def test_a_code_in_the_baseline_is_named_and_left_out_unless_it_never_ends():
    values = np.where(np.arange(4000) % 288 < 130, -9999, 600 + 2 * noise(1, 4000)[0])
    values[3400:] = -9999
    bank, (alarm, *_) = run(values)
    assert "-9999 looks like a no-value code" in notes(bank)
    assert alarm.baseline.sd[0] == pytest.approx(2, rel=0.15)
    assert alarm.reading > 3700
    assert "no-value code" in said(alarm)


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("hole", [400, 3000])
def test_late_back_fill_raises_nothing(counts, hole):
    places = np.arange(5000)
    values = 50 + 5 * np.sin(places / 229) + 0.1 * noise(1, 5000)[0] + 2 * (places >= 4500)
    order = np.r_[:hole, hole + 200 : hole + 450, hole : hole + 200, hole + 450 : 5000]
    _, (alarm,) = run((np.cumsum(values) if counts else values)[order], every(60, 5000)[order])
    assert 4500 <= alarm.reading < 4505


@pytest.mark.parametrize("error", [-3600, 365 * 86400])
def test_a_clock_that_is_put_right_or_back_loses_no_readings(error):
    times = every(60, 3000)
    times[1500 : 1550 if error > 0 else None] += error * SECOND
    bank, (alarm,) = run(noise(1, 3000)[0] + 4 * (np.arange(3000) >= 1560), times)
    assert (alarm.reading < 1570, bank.left_out["late"]) == (True, 0)


@pytest.mark.parametrize("baseline", [{}, {"learn": 2688, "cycle": "week"}])
@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/New_York"])
def test_a_week_is_removed_in_local_time_through_summer_time(zone, baseline):
    times = every(900, 96 * 98)
    values, busy = office(times, zone)
    faulty = busy & (np.arange(len(times)) >= 96 * 91)
    bank = detectors(timezone=zone, baseline=baseline)
    events = feed(bank, values - 40 * faulty, times)
    assert float(notes(bank).split("a cycle of ")[1].split()[0]) == pytest.approx(70, abs=1.5)
    assert f"each week ({zone})" in notes(bank)
    mornings = np.flatnonzero(np.diff(faulty.astype(int)) == 1) + 1
    assert 0 <= events[0].reading - mornings[0] <= 3
    assert events[0].baseline.mean[0] == pytest.approx(100, abs=1.5)
    for morning in mornings:
        assert [event for event in events if event.reading <= morning + 4][-1].kind == "alarm"


def test_a_pattern_that_differs_from_day_to_day_is_only_named():
    days = np.arange(1100) / 288
    values = (10 + np.interp(days, range(5), [0, 1, -1, 1, 0])) * np.sin(2 * np.pi * days)
    bank, _ = run(values + 0.1 * noise(1, 1100)[0], every(300, 1100))
    assert "It repeats each day" in notes(bank)


def test_a_holiday_in_the_baseline_is_not_learned():
    times = every(900, 96 * 40)
    values, busy = office(times)
    values[96 * 2 : 96 * 3] -= 70 * busy[96 * 2 : 96 * 3]
    bank, found = run(values, times)
    assert (found, bank.describe(0)["sd"]) == ([], pytest.approx(3, rel=0.15))


def test_a_weekend_that_the_baseline_lacked_may_be_quiet_or_like_any_day():
    times = every(300, 288 * 21)
    quiet, _ = office(times)
    daily = 50 + 10 * np.sin(2 * np.pi * np.arange(len(times)) / 288) + noise(1, len(times))[0]
    daily[288 * 19 + 72 :] -= 4  # on the third Saturday
    _, (alarm, *_) = run([quiet, daily], times)
    assert (alarm.stream, 0 <= alarm.reading - 288 * 19 - 72 < 8) == (1, True)


def test_a_tag_with_a_deadband_finishes_learning_and_a_slow_regular_one_waits():
    true = 20 + remembering(noise(1, 14 * 1440)[0], 0.995) + 12 * (np.arange(14 * 1440) >= 12 * 1440)
    sent = [0]
    for minute, value in enumerate(true):
        if abs(value - true[sent[-1]]) > 0.7:
            sent.append(minute)
    assert len(sent) < 500
    bank, found = run(true[sent], every(60, len(true))[sent])
    assert "reports on change" in notes(bank)
    assert sent[found[-1].reading] >= 12 * 1440
    assert not run(noise(1, 900), every(3600, 900))[0].view.charting[0]


@pytest.mark.parametrize("wrong", [{0: 0, 1: 1}, {2: MONDAY + 365 * 86400}, dict.fromkeys(range(12), 0)])
def test_a_wrong_clock_in_the_first_readings_does_not_set_the_interval(wrong):
    times = every(10, 1200)
    times[list(wrong)] = np.array(list(wrong.values())) * SECOND
    bank, _ = run(noise(1, 1200), times, false_alarm_every="30d")
    assert bank.view.designed_interval[0] == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize(("before", "after"), [(60, 1), (1, 600)])
def test_an_interval_that_has_changed_for_good_is_learned_again(before, after):
    waits = np.where(np.arange(9000) < 2000, before, after)
    bank, _ = run(noise(1, 9000), (MONDAY + np.cumsum(waits)) * SECOND, false_alarm_every="30d")
    assert bank.view.designed_interval[0] == pytest.approx(after, rel=0.35)
    assert bank.view.budgeted[0] < 2.5 * waits[1000:].sum() / (30 * 86400)


def test_results_do_not_depend_on_batching_or_on_being_saved():
    count, rng = 4000, np.random.default_rng(0)
    times = (MONDAY + np.cumsum(np.where(np.arange(count) < 2500, 900, 300))) * SECOND
    shocks, step = noise(5, count), np.arange(count) >= 3500
    values = np.vstack(
        [
            np.cumsum(10 + shocks[0] + 9 * step),
            (358 + 5 * shocks[1] + 30 * step) % 360,
            np.where(step | (shocks[2] > 1), code_of("on"), code_of("off")),
            stays(rng.uniform(20, 60, 200), [10, 50])[:count] + shocks[3] + 8 * step,
            office(times)[0] + 30 * step,
        ]
    )
    whole, parts, events = (
        detectors(5, false_alarm_every="1000d"),
        detectors(5, false_alarm_every="1000d"),
        [],
    )
    expected = feed(whole, values, times)
    for piece in np.array_split(
        np.arange(count), np.sort(rng.choice(np.arange(1, count), 30, replace=False))
    ):
        events += feed(parts, values[:, piece], times[piece])
        saved, parts = parts.save(np.arange(5)), detectors(5, false_alarm_every="1000d")
        parts.load(np.arange(5), saved)

    def facts(found):
        return sorted((e.stream, e.reading, e.kind, e.side, e.statistic, e.phrase or "") for e in found)

    assert facts(events) == facts(expected)
    assert {event.stream for event in events} == set(range(5))
    np.testing.assert_array_equal(cells_of(parts), cells_of(whole))


@pytest.mark.parametrize("kind", ["auto", "level", "counter", "angle", "state"])
def test_awkward_baselines_give_finite_signals(kind):
    rng, count = np.random.default_rng(0), 400
    choices = [0.0, 1.0, -999.0, 1e100, -1e100, 1e-300, 360.0, code_of("on"), code_of("off")]
    lines = [np.full(count, value) for value in choices] + [np.arange(count) * step for step in (1, -1, 1e97)]
    lines += [
        stays(rng.integers(1, 1 + longest, count), rng.choice(choices, size))[:count]
        for size in range(2, 8)
        for longest in (1, 5, 60)
    ]
    clocks = [every(0, count), every(-60, count), every(7200, count), np.full(count, np.iinfo(np.int64).min)]
    for times in clocks:
        bank, found = run(lines, times, kind=kind, baseline={"learn": 100})
        assert bank.view.charting.all()
        for alarm in found:
            assert np.isfinite([*alarm.baseline.mean, *alarm.change.estimate.mean]).all(), said(alarm)
            assert "nan" not in said(alarm)
        assert all("nan" not in notes(bank, stream) for stream in range(len(bank)))


def test_a_counter_is_calibrated_as_a_rate_and_goes_on_from_any_time():
    total, times, bank = np.cumsum(10 + noise(1, 3000)[0]), every(60, 3000), detectors()
    sample = Sample(total[:, None], times, np.zeros(3000), np.zeros((3000, 0)))
    learner = bank.blueprint.whole(bank.first_plan.chart, 3000)
    bank.resume(np.array([0]), learner.fit(gathered(learner, sample)), np.ones(1), np.array([60.0]))
    assert 0.3 < bank.view.smallest_step(0) < 1
    assert (feed(bank, total, times), bank.left_out["late"]) == ([], 0)


def test_a_named_chart_recognises_nothing_and_what_cannot_be_pinned_is_refused():
    assert "kind" not in run(np.arange(1100), chart="cusum")[0].describe(0)
    with pytest.raises(ChartError, match="one value"):
        detectors(chart="gchis", fields=["a", "b"], kind="counter")
    with pytest.raises(ChartError, match="given mean"):
        detectors(kind="state", baseline={"mean": 0, "sd": 1})


@pytest.mark.filterwarnings("error")
def test_a_cycle_that_is_asked_of_plain_noise_is_flat():
    for seed in range(5):
        values, bank = noise(1, 600, seed)[0], detectors(baseline={"learn": 200, "cycle": "day"})
        assert feed(bank, values, every(1800, 600)) == []
