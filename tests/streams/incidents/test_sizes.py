"""What an incident says of a move agrees with the readings."""

import re

import numpy as np
import pytest
from scipy.ndimage import median_filter

from streams.incidents.account import headline, with_sizes
from streams.incidents.review import review_of
from streams.pipeline.sizing import all_open_sizes
from streams.sizes import past
from tests.support.machines import Machine, wandering

AUTO = '[[monitor]]\nname = "m"\narl = 1e7\nbaseline.learn = 1000\n'
MONITORS = {
    "auto": AUTO,
    "siblings": AUTO + 'explained_by = "*"',
    "cusum": AUTO + 'chart = "cusum"\nbaseline.confidence = false',
}
HEALTHY, LENGTH = 1500, 600
TICKS = np.arange(LENGTH) / (LENGTH - 1)
#: Each has a peak of 1, and comes with its trend at the end.
SHAPES = {
    "step": (np.ones(LENGTH), "steady"),
    "ramp": (TICKS, "growing"),
    "two steps": (np.where(TICKS < 0.2, 0.4, 1.0), "steady"),
    "mending": (np.minimum(1, np.interp(TICKS, [0.7, 1], [1, 0.6])), "recovering"),
    "bump": (np.interp(TICKS, [0, 0.1, 0.4, 0.5], [0, 1, 1, 0]), None),
}


def healthy(monitor, rng, rows):
    """Three sensors with a noise of 0.5. Siblings also share a load that moves them far more."""
    load = 4 * np.sin(np.arange(rows) / 23)[:, None] * (monitor == "siblings")
    return 50 + load + rng.normal(0, 0.5, (rows, 3))


def account_of(machine, stream="m/0"):
    """The latest incident in which a stream is, and its part in that."""
    incident = [each for each in machine.incidents() if stream in [m.stream for m in each.streams]][-1]
    return incident, next(each for each in incident.streams if each.stream == stream)


@pytest.mark.parametrize("monitor", MONITORS)
def test_the_words_agree_with_the_readings_on_random_faults(monitor):
    rng = np.random.default_rng(24)
    values, start = healthy(monitor, rng, HEALTHY + LENGTH), Machine(MONITORS[monitor], 1)
    start.send(values[:HEALTHY])
    for name, (shape, trend) in [*SHAPES.items()] * 4:
        size, machine = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(4), np.log(60))), start.copy()
        rows = healthy(monitor, rng, HEALTHY + LENGTH)[HEALTHY:]
        rows[:, 0] += size * shape
        peaks = []
        for part in np.array_split(rows, 6):
            machine.send(part)
            peaks += [abs(account_of(machine)[1].sizes.peak)] if machine.signals else []
        incident, mover = account_of(machine)
        sizes, case = mover.sizes, (name, size, mover)
        assert peaks == sorted(peaks), case
        assert sizes.peak == pytest.approx(size, rel=0.25), case
        assert mover.size == pytest.approx(sizes.peak / sizes.sd, rel=0.01), case
        assert sizes.sd == pytest.approx(0.5, rel=0.4), case
        assert (sizes.trend, mover.open) == (trend, name != "bump"), case
        if mover.open:
            assert sizes.now == pytest.approx(size * shape[-1], abs=0.25 * abs(size)), case
        else:
            assert incident.last_to_clear.clear_reason == "recovered", case
        verb, way, figure = re.match(r"(is|was) (up|down) ([\d.]+)", mover.change).groups()
        assert verb == ("is" if trend in ("steady", "growing") else "was"), case
        assert float(figure) * (1 if way == "up" else -1) == pytest.approx(size, rel=0.25), case
        assert mover.side == f"mean_{way}", case
        assert ("growing" in mover.change, "recovering" in mover.change) == (
            trend == "growing",
            trend == "recovering",
        ), case
        assert incident.largest == mover, case
        assert mover.change in headline(incident), case


@pytest.mark.parametrize("monitor", ["auto", "cusum"])
def test_a_rise_and_then_a_larger_fall_are_one_account(monitor):
    machine, noise = Machine(MONITORS[monitor], 1), np.random.default_rng(1).standard_normal(1700)
    machine.send(noise + np.repeat([0, 3, -20], [1500, 100, 100]))
    incident, mover = account_of(machine)
    assert (mover.alarms, mover.side) == (2, "mean_down")
    assert mover.sizes.now == pytest.approx(-20, abs=2.5)
    assert incident.summary.startswith(f"m/0 {mover.change}")
    assert mover.change.startswith("is down")
    assert mover.sizes.alarm == incident.alarms[0].sizes.alarm > 0
    assert re.search(r"with a rise, and then fell from 2026-01-01 00:26:(3\d|40) UTC", incident.summary)


def test_an_explained_stream_is_sized_by_the_sd_of_what_it_has_moved_from():
    values = healthy("siblings", np.random.default_rng(3), HEALTHY + 200)
    start, own_sd = Machine(MONITORS["siblings"], 1), values[:1000, 0].std()
    start.send(values[:HEALTHY])
    for step, of, sd in (([60, 0, 0], "expected", 0.6), ([60, 60, 60], "level", own_sd)):
        machine = start.copy()
        machine.send(values[HEALTHY:] + step)
        _, mover = account_of(machine)
        assert (mover.sizes.of, mover.sizes.sd) == (of, pytest.approx(sd, rel=0.15))
        assert mover.size == pytest.approx(60 / sd, rel=0.25)


def test_a_ramp_has_stood_since_its_first_alarm_however_often_that_was_replaced():
    machine = Machine(AUTO, 60)
    machine.send(np.random.default_rng(1).standard_normal(1900) + np.maximum(np.arange(1900) - 1500, 0) / 8)
    (incident,) = machine.incidents()
    assert len(incident.alarms) > 1
    assert review_of([incident], [], None, incident.alarms[0].raised + 86_401).standing_count == 1


def test_a_small_move_is_not_sized_by_its_noise():
    machine = Machine(MONITORS["cusum"], 1, apart=True)
    machine.send(
        np.random.default_rng(2).standard_normal((4000, 20)) + 1.5 * (np.arange(4000) >= 1500)[:, None]
    )
    sizes = [each.streams[0].sizes for each in machine.incidents() if each.is_open]
    assert len(sizes) == 20
    assert np.median([each.peak for each in sizes]) == pytest.approx(1.5, rel=0.35)
    assert [each.now for each in sizes] == pytest.approx([1.5] * 20, rel=0.35)
    assert [each.trend for each in sizes].count("steady") >= 19


def test_a_spike_sets_no_peak_and_the_sizes_outlast_a_restart():
    machine, rows = Machine(AUTO, 1), np.random.default_rng(3).standard_normal(2000)
    rows[1500:] += 10
    rows[1700] += 12
    machine.send(rows[:1800])
    other = machine.copy()
    machine.send(rows[1800:])
    for part in np.array_split(rows[1800:], 7):
        other.send(part)
    assert machine.incidents() == other.incidents()
    assert machine.incidents()[0].streams[0].sizes.peak == pytest.approx(10, rel=0.25)


def test_more_noise_is_sized_by_its_sd():
    machine = Machine(AUTO, 1)
    machine.send(np.random.default_rng(4).standard_normal(2200) * np.repeat([1, 4], [1500, 700]))
    _, mover = account_of(machine)
    sd = float(re.match(r"is noisier \(sd ([\d.]+), was", mover.change)[1])
    assert sd == pytest.approx(4, rel=0.25)


def test_a_bump_on_a_wandering_stream_that_came_back_did_not_settle_at_a_new_level():
    machine, rows = Machine(AUTO, 60, apart=True), wandering(3200, 20, seed=5)
    rows[2500:2600] += 15
    machine.send(rows)
    clears = [each for each in machine.signals if each.kind == "clear" and each.reading >= 2600]
    assert len(clears) >= 15
    assert "new_level" not in {each.reason for each in clears}


def test_sizes_that_come_out_of_turn_lower_no_peak_and_change_no_closed_alarm():
    machine, rows = Machine(MONITORS["cusum"], 1), np.random.default_rng(6).standard_normal(2200)
    machine.send(rows[:1600] + np.repeat([0, 6], [1500, 100]))
    early = dict(all_open_sizes(machine.pipeline.runners.values()))
    machine.send(rows[1600:1700] + 15)
    assert with_sizes(machine.incidents()[0], early).streams[0].size > 13
    machine.send(rows[1700:])
    (closed,) = machine.incidents()
    assert with_sizes(closed, early) is closed


@pytest.mark.parametrize(
    ("words", "then"),
    [
        ("is stuck at 3", "was stuck at 3"),
        ("has moved: most of all, x is up 3", "had moved: most of all, x was up 3"),
        ("swings more widely than usual", "swung more widely than usual"),
        ("changes less than usual", "changed less than usual"),
    ],
)
def test_what_is_over_is_in_the_past_tense(words, then):
    assert past(words) == then


def test_the_plants_streams_move_the_way_that_their_traces_do(public_data):
    rows = np.loadtxt(public_data / "tep" / "d01_te.dat")
    machine = Machine(AUTO.replace("1000", "160").replace("1e7", "1e5") + 'explained_by = "*"', 180)
    machine.send(rows)
    plain = 0
    for incident in machine.incidents():
        for mover in (each for each in incident.streams if each.sizes and each.sizes.of == "level"):
            own = [alarm for alarm in incident.alarms if alarm.stream == mover.stream]
            values = rows[own[0].began_reading : own[-1].clear_reading, int(mover.stream[2:])]
            away = median_filter((values - mover.sizes.was) * np.sign(mover.sizes.peak), 3)
            assert away.max() == pytest.approx(abs(mover.sizes.peak), rel=0.35, abs=2.5 * mover.sizes.sd), (
                mover
            )
            plain += 1
    assert plain >= 20
    # Stream 44 ends at three times its level.
    incident, mover = account_of(machine, "m/43")
    assert mover.open or "recovered" not in [a.clear_reason for a in incident.alarms if a.stream == "m/43"]
    assert mover.sizes.peak > 45
    assert mover.sizes.sd == pytest.approx(rows[:160, 43].std(), rel=0.1)
