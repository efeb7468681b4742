"""`auto`, version 2: which limits a stream gets, what they catch, and that its state is all in the row."""

import math

import numpy as np
import pytest
from monitors.baseline.adaptive import AdaptiveGiven, peaks
from monitors.charts.adaptive import AdaptiveAuto

from monitors.bank import Bank, Plan
from monitors.baseline.modelled import Modelled, Pieces, SaltedModelled
from monitors.baseline.plain import Given
from monitors.charts import chart
from monitors.charts.base import Goal
from monitors.jit import cells, kernel
from tests.monitors.test_auto import LAWS, awkward, delays, stepped
from tests.support.findings import figures
from tests.support.sensors import (
    SECOND,
    adaptive_bank,
    alarms,
    auto_bank,
    cells_of,
    feed,
    noise,
    remembering,
    story,
    wandering,
)


def server(streams, readings, seed=0):
    """A daily swing of 300 readings, with noise that comes in spells and with bursts. Its sd is about 1."""
    rng = np.random.default_rng(seed)
    swing = 1.3 * np.sin(2 * np.pi * (np.arange(readings) / 300 + rng.random((streams, 1))))
    spells = np.exp(0.7 * remembering(noise(streams, readings, seed + 1), 0.99))
    bursts = (rng.random((streams, readings)) < 0.003) * rng.exponential(1, (streams, readings))
    return swing + 0.15 * spells * noise(streams, readings, seed + 2) + bursts


def limits(bank):
    return [bank.describe(stream)["limits"] for stream in range(len(bank))]


def explained(bank, values, expected):
    streams, readings = values.shape
    sides = np.broadcast_to(expected, values.shape).reshape(-1, 1)
    return bank.update(np.repeat(np.arange(streams), readings), values.ravel(), sides=sides)


@kernel
def _surprises(tail, values, found):
    for n in range(1, len(values) + 1):
        found[n - 1] = peaks.judge(cells(tail, 0), values[n - 1], 0.01, float(n), 0.25)
        if n % peaks.BLOCK == 0:
            peaks.end_block(cells(tail, 0), True, True)


@pytest.mark.slow
def test_a_surprise_is_the_logarithm_of_a_return_period():
    values = 1 + np.random.default_rng(0).pareto(4, (100, 20_000))
    found = np.zeros_like(values)
    for line, surprises in zip(values, found, strict=True):
        _surprises(np.zeros(peaks.CELLS), line, surprises)
    assert np.mean(found[:, 2000:] > math.log(1e4)) * 1e4 == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.slow
def test_textbook_streams_earn_exact_limits_keep_them_and_keep_the_budget(law):
    bank = adaptive_bank(50, arl=1000, learn=2000)
    feed(bank, LAWS[law](noise(50, 10_000)))
    assert limits(bank).count("exact") >= 46
    assert 0.3 < bank.view.alarms.mean() / 8 < 1


def test_a_textbook_stream_gives_the_alarms_of_version_1():
    values = stepped(noise(30, 1300), 1)
    same = delays(adaptive_bank(30, 1e5), values, 1100) == delays(auto_bank(30, 1e5), values, 1100)
    assert same.sum() >= 27


def test_a_lasting_shift_of_a_textbook_stream_is_one_alarm_and_costs_it_nothing():
    bank = adaptive_bank()
    assert story(feed(bank, stepped(noise(1, 13_000), 2, 1100, 12_100))) == ["mean_up", "recovered"]
    assert limits(bank) == ["exact"]


@pytest.mark.slow
def test_an_irregular_stream_learns_its_limits_says_so_and_keeps_its_budget():
    values = server(20, 21_000)
    new = adaptive_bank(20, 1e5, feedback=True)
    assert len(alarms(feed(new, values))) <= 6
    assert set(limits(new)) == {"learned"}
    assert figures(new.describe(0)).keys() & {"irregular", "became_irregular"}
    assert "wanders" not in figures(new.describe(0))


@pytest.mark.slow
def test_a_short_baseline_of_plain_noise_seldom_loses_its_exact_limits():
    bank = adaptive_bank(1000, learn=133)
    feed(bank, noise(1000, 134))
    assert limits(bank).count("learned") <= 5


def test_alarms_for_trifles_cost_a_skewed_stream_its_exact_limits():
    values = np.exp(1.5 * noise(10, 6000))
    for start in (1500, 2500, 3500, 4500):
        values[:, start : start + 300] += 1.2  # a quarter of its sd, but twice its median
    bank = adaptive_bank(10, 1e6)
    feed(bank, values[:, :1400])
    assert limits(bank).count("exact") >= 8
    feed(bank, values[:, 1400:])
    assert limits(bank).count("learned") >= 8


def test_a_stream_that_turns_irregular_forfeits_its_exact_limits():
    values = noise(10, 12_000)
    values[:, 1500:] *= np.exp(0.8 * remembering(noise(10, 10_500, 1), 0.95))
    bank = adaptive_bank(10, 1e5, feedback=True)
    feed(bank, values)
    assert set(limits(bank)) == {"learned"}
    assert "became_irregular" in figures(bank.describe(0))


@pytest.mark.slow
def test_a_ramp_under_a_swing_is_caught_unless_the_level_is_free():
    values = stepped(server(30, 6000), np.arange(1000) * 0.004, 5000)
    assert np.isfinite(delays(adaptive_bank(30, 1e4), values, 5000)).mean() >= 0.9
    assert np.isfinite(delays(adaptive_bank(30, 1e4, level="free"), values, 5000)).mean() <= 0.3


@pytest.mark.slow
def test_one_fault_does_not_hide_the_next():
    values = stepped(stepped(server(30, 7400), 7, 5000, 5200), 7, 7000, 7200)
    first, second = (delays(adaptive_bank(30, 1e5, feedback=True), values, at) <= 200 for at in (5000, 7000))
    assert first.sum() >= 25
    assert second.sum() >= first.sum() - 2


@pytest.mark.parametrize(
    ("level", "length", "ending"),
    [
        ("auto", 100, "recovered"),
        ("auto", 600, "new_level"),
        ("auto", 3000, "new_level"),
        ("fixed", 2500, "recovered"),
    ],
)
def test_a_step_under_learned_limits_is_one_alarm_with_a_true_ending(level, length, ending):
    events = feed(adaptive_bank(20, level=level), stepped(server(20, 8000), 15, 5000, 5000 + length))
    assert sum(story(events, stream) == ["mean_up", ending] for stream in range(20)) >= 18


@pytest.mark.parametrize("size", [-6, 6])
def test_a_learned_alarm_gives_the_onset_and_the_size(size):
    found = alarms(feed(adaptive_bank(30, 1e4), 100 + stepped(server(30, 5100), size, 5000)))
    found = [alarm for alarm in found if alarm.reading >= 5000]
    moves = np.array([alarm.change.estimate.mean[0] - alarm.baseline.mean[0] for alarm in found])
    assert len(found) >= 28
    assert np.all(moves * size > 0)
    assert np.median(moves) == pytest.approx(size, abs=1)
    assert np.median([abs(alarm.change.began / SECOND - 5000) for alarm in found]) <= 2


def test_a_stuck_irregular_sensor_is_in_alarm_until_it_moves():
    values = server(1, 9000)
    values[0, 5000:8000] = values[0, 4999]
    alarm, clear = feed(adaptive_bank(arl=1e5), values)
    assert (alarm.side, clear.reason) == ("spread_down", "recovered")
    assert alarm.reading < 5200 < 8000 <= clear.reading


@pytest.mark.slow
def test_the_step_that_is_stated_for_learned_limits_is_about_the_smallest_that_is_caught():
    values, caught = server(30, 5200), []
    for factor in (0.5, 1.5):
        bank = adaptive_bank(30, 1e5)
        feed(bank, values[:, :5000])
        stated = np.array([bank.describe(stream)["detectable"] for stream in range(30)])
        caught.append(
            len({e.stream for e in alarms(feed(bank, values[:, 5000:] + factor * stated[:, None]))})
        )
    assert caught[0] < 12 < 18 < caught[1]


def test_restarts_do_not_repeat_a_learned_alarm_at_every_reading():
    found = alarms(feed(adaptive_bank(arl=1e5, after_alarm="restart"), stepped(server(1, 5300), 15, 5000)))
    assert 1 <= len(found) <= 4


@pytest.mark.slow
def test_an_expected_value_shows_a_step_that_the_swing_hides():
    load = server(30, 5200)
    values = stepped(load + 0.05 * server(30, 5200, 7), 0.7, 5000)

    def caught(expected):
        found = alarms(explained(adaptive_bank(30, 1e4, explainers="siblings"), values, expected))
        return len({alarm.stream for alarm in found if alarm.reading >= 5000})

    assert caught(np.nan) <= 10
    assert caught(load) >= 27
    assert caught(np.where(np.arange(5200) < 1500, np.nan, load)) >= 27


@pytest.mark.parametrize(("explainers", "told"), [("drivers", []), ("siblings", ["mean_up"])])
def test_a_move_that_is_expected_is_a_fault_only_among_siblings(explainers, told):
    load = stepped(server(1, 5100), 20, 5000)
    bank = adaptive_bank(explainers=explainers)
    assert story(explained(bank, load + 0.1 * noise(1, 5100, 9), load)) == told
    assert limits(bank) == ["exact"]


@pytest.mark.parametrize("rest", [noise, server])
def test_a_missing_expected_value_neither_raises_nor_clears_and_a_driven_fault_stays_in_alarm(rest):
    load = 10 * server(1, 9000, 3)
    expected = np.where(np.arange(9000) % 1000 < 850, load, np.nan)
    values = stepped(load + rest(1, 9000, 9), 12, 5000)
    (alarm,) = explained(adaptive_bank(explainers="drivers"), values, expected)
    assert alarm.side == "mean_up"
    assert 5000 <= alarm.reading < 5200


def test_a_given_baseline_keeps_exact_limits_whatever_comes():
    bank = Bank(Plan(AdaptiveAuto.design(Goal(1e5)), 1e5), AdaptiveGiven(Given(5.0, 2.0)))
    assert story(feed(bank, 5 + 2 * stepped(noise(1, 100), 3, 50))) == ["mean_up"]
    feed(bank, 5 + 9 * server(1, 5000))
    assert limits(bank) == ["exact"]


@pytest.mark.slow
def test_coarse_sensors_do_not_share_their_ties():
    """The sensors read alike after their baselines, so only the noise that breaks ties can part them."""
    values = noise(20, 6000).round()
    values[:, 1000:] = values[0, 1000:]

    def named(kind):
        return Bank(chart("shewhart", h=3), kind(1000, Pieces(memory=False, level="fixed")), streams=20)

    def agreement(bank):
        counts = np.bincount([alarm.reading for alarm in alarms(feed(bank, values))])
        return counts[counts > 0].mean()

    assert agreement(named(SaltedModelled)) < 0.8 * agreement(named(Modelled))
    assert agreement(adaptive_bank(20, 200)) < 0.8 * agreement(auto_bank(20, 200))


@pytest.mark.parametrize("learn", [20, 400])
@pytest.mark.parametrize("explainers", [None, "siblings", "drivers"])
@pytest.mark.slow
def test_awkward_streams_stay_finite_and_no_fit_depends_on_another(learn, explainers):
    values = awkward(learn + 1200)
    expected = np.where(np.arange(learn + 1200) % 7, np.roll(values, 1, axis=0), np.nan)

    def run(lines):
        bank = adaptive_bank(len(values[lines]), learn=learn, explainers=explainers)
        with np.errstate(over="raise", divide="raise"):
            explained(bank, values[lines], expected[lines]) if explainers else feed(bank, values[lines])
        return bank

    together = run(slice(None))
    for stream in range(len(values)):
        assert np.isfinite(together.model(stream)).all()
        assert np.isfinite(together.describe(stream)["detectable"])
        assert run(slice(stream, stream + 1)).model(0).tobytes() == together.model(stream).tobytes()


@pytest.mark.parametrize("batch", [pytest.param(7, marks=pytest.mark.slow), 999])
def test_saving_and_restoring_between_batches_changes_nothing(batch):
    expected = server(2, 4500, 5)
    values = stepped(expected + np.vstack([server(1, 4500), wandering(1, 4500).round()]), 9, 2400, 2900)
    whole, bank, spare = (adaptive_bank(2, 300, 200, explainers="siblings", feedback=True) for _ in range(3))
    wanted, events = explained(whole, values, expected), []
    for first in range(0, 4500, batch):
        events += explained(bank, values[:, first : first + batch], expected[:, first : first + batch])
        spare.load(np.arange(2), bank.save(np.arange(2)))
        bank, spare = spare, bank
    assert cells_of(bank).tobytes() == cells_of(whole).tobytes()
    assert sorted((e.stream, e.reading, e.statistic) for e in events) == sorted(
        (e.stream, e.reading, e.statistic) for e in wanted
    )
    assert len(wanted) >= 4


def test_a_followed_level_raises_nothing_for_its_gaps():
    values = noise(20, 6000)
    values[:, 1100::260] = np.nan
    assert alarms(feed(adaptive_bank(20, 5e6, level="free"), values)) == []


def test_three_brief_alarms_forfeit_exact_limits_and_three_lasting_ones_do_not():
    values = noise(2, 6000)
    for start in (1500, 3000, 4500):
        values[0, start : start + 2] += 30
        values[1, start : start + 200] += 3
    bank = adaptive_bank(2)
    assert len(alarms(feed(bank, values))) == 6
    assert limits(bank) == ["learned", "exact"]
