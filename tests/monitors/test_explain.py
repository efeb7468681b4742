import numpy as np
import pytest
from scipy.signal import lfilter

from monitors.explain import account, journal, records
from monitors.explain.explainer import Explainer
from monitors.explain.loop import Heard
from streams.views.wording import say
from tests.support.findings import figures
from tests.support.sensors import noise, remembering

MINUTE = 60e6


def lagged(values, span):
    return lfilter([1 / span], [1, 1 / span - 1], values - values[0]) + values[0]


def speeds(count, seed=0):
    random = np.random.default_rng(seed)
    return np.repeat(random.uniform(600, 1500, count), random.integers(20, 80, count))[:count]


def siblings(streams, count, seed=0):
    """Sensors of one slow quantity of sd 5, each with noise of sd 1."""
    return 5 * remembering(noise(1, count, seed + 100)[0], 0.98) + noise(streams, count, seed)


class Machine:
    """Lines of readings, one a minute. `named` maps a line to its drivers; without it all are siblings."""

    def __init__(self, streams, named=None, learn=1000):
        self.explainer = Explainer(learn, siblings=named is None)
        self.explainer.add_channels(streams)
        self.rows, self.minute, self.hindsight = np.full(streams, records.NOBODY), 0, []
        lines = np.arange(streams)
        self.explainer.join_groups(lines, 0 * lines, lines - 1)
        for line in range(streams) if named is None else named:
            self.rows[line], drivers = self.explainer.relations, np.array(named[line] if named else [], int)
            self.explainer.add_relations(lines[[line]], np.c_[drivers, drivers][None])

    def left(self, lines, muted=False, clock_error=0):
        """What is left of each reading. A NaN is not sent."""
        lines = np.array(lines, float)
        streams, count = lines.shape
        minutes, channels = (
            np.repeat(self.minute + np.arange(count), streams),
            np.tile(np.arange(streams), count),
        )
        muted = np.repeat(np.broadcast_to(muted, count), streams)
        times = (minutes + np.repeat(np.broadcast_to(clock_error, count), streams)) * MINUTE
        self.minute += count
        found, learned, _ = self.explainer.update(
            Heard(channels, self.rows[channels], lines.T.flatten(), times, minutes, muted)
        )
        self.hindsight += learned
        self.suspects = found.suspects.reshape(count, streams).T
        return lines - found.expected.reshape(count, streams).T

    def found(self, line):
        return list(account.findings(self.explainer.tables, self.rows[line], "s{}".format))


@pytest.mark.parametrize(
    ("span", "delay", "words"),
    [
        (1, 0, "'s0',"),
        (15, 0, "'s0' (lag 14."),
        (1, 12, "'s0' (delay 12m)"),
        (8, 6, "'s0' (delay 6m, lag 7."),
    ],
)
def test_heat_follows_the_square_of_speed_and_late(span, delay, words):
    speed = speeds(4000)
    heat = 20 + lagged(np.roll(speed, delay) ** 2 * 2e-5, span) + 0.2 * noise(1, 4000)[0]
    machine = Machine(2, {1: [0]})
    left = machine.left([speed, heat])[1, 1000:]
    assert np.isnan(left).mean() < 0.05
    assert np.nanstd(left) < 0.21
    assert abs(np.nanmean(left)) < 0.04
    assert f"the square of {words}" in say(machine.found(1)[0])


def test_lags_run_through_stops_so_that_a_start_is_expected():
    minute = np.arange(12_000)
    running = minute % 1440 < 960
    load = np.round(speeds(12_000) / 300) * 20 * running
    air = 4 * np.sin(minute / 229)
    bearing = lagged(10 + 0.6 * air + running * (15 + 0.3 * load), 20) + 0.3 * noise(1, 12_000)[0]
    left = Machine(3, {2: [0, 1]}, learn=3000).left([load, air, bearing], ~running)[2]
    starts = left[(minute > 5000) & (minute % 1440 < 30)]
    assert np.isnan(starts).mean() < 0.1
    assert np.sqrt(np.nanmean(starts**2)) < 0.35


def test_the_baselines_expected_values_are_as_wrong_as_later_ones():
    """With 9 drivers and 100 readings, errors on the fitted rows would be a fifth too small in variance."""
    then, later = [], []
    for seed in range(8):
        machine, lines = Machine(10, learn=100), 2 * noise(1, 400, seed + 100) + noise(10, 400, seed)
        later.append(np.nanmean(machine.left(lines)[:, 100:] ** 2))
        then += [np.nanmean((each.values - each.expected) ** 2) for each in machine.hindsight]
    assert np.mean(then) > 0.95 * np.mean(later)


@pytest.mark.parametrize("memory", [0.0, 0.9])
@pytest.mark.parametrize("named", [None, {0: [1, 2]}])
def test_a_slow_fault_is_never_learned(memory, named):
    lines = siblings(3, 60_000)
    lines[0] += remembering(noise(1, 60_000, 7)[0], memory) + np.linspace(0, 3, 60_000)
    left = Machine(3, named).left(lines)[0, -5000:]
    assert np.nanmean(left) == pytest.approx(2.85, abs=0.6)


def test_weights_follow_a_relation_that_the_baseline_got_wrong():
    driver, rest = noise(2, 30_000)
    slope = np.where(np.arange(30_000) < 1000, 3, 4)
    left = Machine(2).left([driver, slope * driver + remembering(rest, 0.9)])[1]
    assert np.nanstd(left[1000:1500]) > 1.25 > 1.1 > np.nanstd(left[-5000:])


def test_a_driver_beyond_its_range_is_named_and_gives_no_expected_value():
    speed = speeds(2000)
    speed[1500:] = 2200
    machine = Machine(2, {1: [0]})
    left = machine.left([speed, np.minimum(speed, 1600) / 100 + 0.1 * noise(1, 2000)[0]])[1]
    assert np.isnan(left[1500:]).all()
    assert figures(machine.found(1))["no_expected_value"] == {"why": "outside", "driver": "s0"}


def test_the_range_widens_as_the_seasons_do_while_the_relation_holds():
    air = 3 * np.sin(np.arange(30_000) / 50) + np.arange(30_000) / 1000
    left = Machine(2, {1: [0]}).left([air, 0.6 * air + 0.1 * noise(1, 30_000)[0]])[1, 1000:]
    assert np.isnan(left).mean() < 0.1


def test_a_driver_that_stops_gives_no_expected_value_until_the_lag_has_caught_up():
    speed = speeds(3000)
    heat = lagged(speed / 50, 10) + 0.1 * noise(1, 3000)[0]
    speed[1500:2000] = np.nan
    machine = Machine(2, {1: [0]})
    assert np.isnan(machine.left([speed[:2000], heat[:2000]])[1, 1500:]).all()
    assert figures(machine.found(1))["no_expected_value"] == {"why": "old", "driver": "s0"}
    left = machine.left([speed[2000:], heat[2000:]])[1]
    assert np.nanmax(np.abs(left)) < 0.45
    assert np.isnan(left[100:]).mean() < 0.1


@pytest.mark.parametrize(("rows", "error"), [([0, 1], -3e7), ([2], 5e5), ([1500], 5e5), ([1500], -900)])
def test_a_wrong_clock_in_a_few_readings_does_no_lasting_harm(rows, error):
    speed = speeds(3000)
    heat = lagged(speed / 50, 10) + 0.1 * noise(1, 3000)[0]
    left = Machine(2, {1: [0]}).left([speed, heat], clock_error=error * np.isin(np.arange(3000), rows))[
        1, 1000:
    ]
    assert np.nanmax(np.abs(left)) < 0.45
    assert np.isnan(left).mean() < 0.15


def test_a_driver_that_reports_only_changes_is_not_old():
    speed = speeds(4000)
    sent = np.where(np.diff(speed, prepend=0) != 0, speed, np.nan)
    left = Machine(2, {1: [0]}).left([sent, speed / 50 + 0.1 * noise(1, 4000)[0]])[1, 1000:]
    assert np.isnan(left).mean() < 0.05


def test_a_driver_that_was_mostly_absent_is_learned_again():
    speed = speeds(4000)
    heat = speed / 50 + 0.1 * noise(1, 4000)[0]
    speed[200:1000] = np.nan
    machine = Machine(2, {1: [0]})
    left = machine.left([speed, heat])[1]
    assert np.isnan(left[:1999]).all()
    assert np.nanstd(left[2000:]) < 0.11


@pytest.mark.parametrize("fault", [np.full(2000, 6.0), np.full(2000, 500.0), np.linspace(0, 8, 2000), np.nan])
def test_a_failed_sibling_does_not_move_the_others(fault):
    lines = siblings(4, 4000)
    lines[2, 2000:] += fault
    left = Machine(4).left(lines)[:, 2000:]
    for innocent in (0, 1, 3):
        assert np.isnan(left[innocent]).mean() < 0.05
        assert abs(np.nanmean(left[innocent])) < 0.2
    assert np.allclose(np.mean(left[2]), np.mean(fault), atol=0.3, equal_nan=True)


def test_a_second_fault_shows_while_a_sibling_is_blamed():
    lines = siblings(5, 4000)
    lines[2, 2000:] += 10
    lines[0, 3000:] -= 4
    assert np.nanmean(Machine(5).left(lines)[0, 3000:]) < -3


@pytest.mark.parametrize("failed", [0, 2])
def test_one_stream_speaks_for_a_failed_named_driver_and_none_for_a_failed_neighbour(failed):
    air = 5 * np.sin(np.arange(3000) / 40)
    lines = np.vstack([air, air + 0.2 * noise(4, 3000)])
    lines[failed, 2000:] = 0.5 * lines[failed, 2000:] + 2.5 if failed else 0
    machine = Machine(5, {line: [0] for line in range(1, 5)})
    off = np.nan_to_num(np.abs(machine.left(lines)[1:, 2000:])) > 1
    assert (off.sum(axis=0) <= 1).all()
    assert off.any(axis=1).sum() == 1
    assert (machine.suspects[1:, 2000:][off] == 0).mean() == pytest.approx(1 - bool(failed), abs=0.02)


def test_unrelated_streams_counters_and_copies_explain_nothing():
    lines = np.vstack(
        [noise(2, 3000), remembering(noise(3, 3000, 1), 0.9), np.cumsum(noise(2, 3000, 2) ** 2, 1)]
    )
    assert np.isnan(Machine(8).left([*lines, 1.8 * lines[0] + 32])).all()


def test_a_stream_that_is_computed_from_its_drivers_leaves_nothing():
    one, other = noise(2, 2000)
    total = one + other + (np.arange(2000) >= 1900) * 0.01
    left = Machine(3, {2: [0, 1]}).left([one, other, total])[2]
    assert np.nanmax(np.abs(left[1000:1900])) == 0
    assert np.nanmean(left[1900:]) == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize("named", [None, {0: [1, 2]}])
@pytest.mark.parametrize("at", [50, 500, 1500])
def test_wild_values_leave_the_relation_working(at, named):
    lines = siblings(3, 6000)
    lines[0] += remembering(noise(1, 6000, 7)[0], 0.9)
    lines[1, at], lines[0, at + 9] = 1e100, -1e100
    left = Machine(3, named).left(lines)[0, 3000:]
    assert np.isnan(left).mean() < 0.1
    assert np.nanstd(left) < 2


def test_an_exported_relation_does_not_depend_on_what_others_needed():
    speed = speeds(1200)
    lines = [speed, *(np.roll(speed, delay) / 50 + 0.1 * noise(1, 1200, delay)[0] for delay in (0, 9))]
    plain, both, given = Machine(3, {1: [0]}), Machine(3, {1: [0], 2: [0]}), Machine(3, {2: [0]})
    plain.left(lines)
    both.left(lines)
    assert plain.explainer.bytes_a_relation < both.explainer.bytes_a_relation < 1000
    assert plain.explainer.fields == both.explainer.fields
    given.explainer.install(0, both.explainer.export(1, str), plain.explainer.fields, np.array([0, 2]))
    assert np.nanstd(given.left(lines)[2, 50:]) < 0.12


def test_streams_that_are_fitted_together_learn_what_each_would_alone():
    lines = siblings(12, 1500)
    lines[3] = lagged(lines[0], 12) + 0.1 * noise(1, 1500, 5)[0]
    lines[4], lines[5, 300] = noise(1, 1500, 6)[0], 40
    together = Machine(12).left(lines)
    assert np.isnan(together[:, 1200]).tolist() == [line == 4 for line in range(12)]
    for line in (0, 3, 4, 5):
        alone = Machine(12)
        alone.rows[np.arange(12) != line] = records.NOBODY
        assert np.allclose(alone.left(lines)[line, :1001], together[line, :1001], atol=1e-4, equal_nan=True)


@pytest.mark.parametrize(
    ("jitter", "muted", "most"), [(0, 0, 9), (0.01, 0, 18), (0.3, 0, 18), (0.3, 0.2, 27)]
)
def test_the_journal_gives_back_exactly_what_it_was_sent_from_few_bytes(jitter, muted, most):
    random, lines = np.random.default_rng(1), noise(3, 900)
    late, muted = (random.random((2, 900)) < [[jitter], [muted]]) & (np.arange(900) > 0)
    machine = Machine(3)
    machine.left(lines, muted, clock_error=late / 8)
    tables = machine.explainer.tables
    times, values = journal.readings(tables, 1)
    assert np.array_equal(times, (np.arange(900) + late / 8) * MINUTE)
    assert np.array_equal(values, np.where(muted, np.nan, lines[1]), equal_nan=True)
    assert np.array_equal(journal.joined(tables, times, np.arange(3))[1], lines)
    assert tables.journal[tables.journal["count"] > 0].nbytes <= most * lines.size
    machine.left(noise(3, 400, 1))
    assert not len(machine.explainer.tables.journal)
