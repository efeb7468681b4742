"""`auto` on irregular streams, which are judged by their records: what always alarms, and what stays so."""

import numpy as np
import pytest

from monitors.bank import verdicts
from monitors.baseline.decider import Ruling
from tests.support.findings import figures
from tests.support.sensors import (
    SECOND,
    alarms,
    auto_bank,
    delays,
    explained,
    feed,
    limits,
    noise,
    remembering,
    server,
    stepped,
    story,
    wandering,
)

RARE = 1.3e9
SENSORS = {"textbook": noise, "wandering": wandering, "server": server}


def span(values, until):
    return np.ptp(values[:, :until], axis=1, keepdims=True)


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("start", [1000, 5300])
def test_a_fault_in_plain_sight_alarms_at_the_rarest_budget(sensor, start):
    values = SENSORS[sensor](20, start + 2000)
    frozen, size = values.copy(), 2 * span(values, start) * np.resize([1, -1], (20, 1))
    frozen[:, start:] = frozen[:, [start]]
    faults = [(stepped(values.copy(), size, start), 200), (frozen, 200)]
    for faulty, within in [*faults, (stepped(values, size * np.arange(2000) / 2000, start), 2000)]:
        assert np.all(delays(auto_bank(20, 1e15), faulty, start) <= within)


@pytest.mark.slow
@pytest.mark.parametrize("arl", [1e4, 1e5, RARE])
def test_an_irregular_stream_says_so_and_raises_no_more_than_it_forecasts(arl):
    bank = auto_bank(40, arl)
    news = sum(alarm.is_first for alarm in alarms(feed(bank, server(40, 21_000))))
    assert set(limits(bank)) == {"learned"}
    assert "irregular" in figures(bank.describe(0))
    assert news <= 2 * bank.forecast


def test_the_forecast_falls_with_history_and_says_what_would_keep_the_budget():
    bank = auto_bank(1, RARE)
    feed(bank, server(1, 2000))
    young, before = bank.view.expected_within(8000)[0], bank.forecast
    feed(bank, server(1, 10_000)[:, 2000:], np.arange(2000, 10_000) * SECOND)
    assert bank.forecast - before == pytest.approx(young, rel=0.05)
    assert bank.view.expected_within(8000)[0] < young / 2
    needed = bank.view.history_needed[0]
    assert bank.view.expected_within(1)[0] * bank.view.history[0] / needed == pytest.approx(
        1 / RARE, rel=0.01
    )


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("arl", [1e4, RARE])
def test_the_seventh_bump_is_caught_as_the_first_was_and_is_a_repeat(sensor, arl):
    values = SENSORS[sensor](20, 23_000) if sensor != "wandering" else remembering(noise(20, 23_000), 0.97)
    starts = range(3000, 23_000, 3000)
    for start in starts:
        stepped(values, 12 + 8 * (sensor == "server"), start, start + 100)
    found = alarms(feed(auto_bank(20, arl), values))
    first, seventh = ([a for a in found if 0 <= a.reading - start < 100] for start in (starts[0], starts[-1]))
    assert len({alarm.stream for alarm in seventh}) >= len({alarm.stream for alarm in first}) - 1 >= 17
    assert all(alarm.account.is_repeat for alarm in seventh)
    assert len({alarm.stream for alarm in first if not alarm.account.is_repeat}) >= 18


@pytest.mark.parametrize("level", ["auto", "fixed"])
@pytest.mark.parametrize("length", [100, 600, 12_000])
def test_a_lasting_fault_is_one_alarm_that_is_open_until_the_stream_returns(level, length):
    events = feed(auto_bank(20, level=level), stepped(server(20, 18_000), 20, 5000, 5000 + length))
    assert sum(story(events, stream) == ["mean_up", "recovered"] for stream in range(20)) >= 18
    assert np.median([event.reading for event in events if event.reason]) == pytest.approx(
        5040 + length, abs=40
    )


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("shape", [np.ones(2000), -np.ones(2000), np.arange(2000) / 2000])
def test_an_open_alarm_does_not_hide_a_much_worse_move(sensor, shape):
    values = stepped(stepped(SENSORS[sensor](10, 8000), 30, 3000), 200 * shape, 6000)
    found = alarms(feed(auto_bank(10, RARE), values))
    worse = [alarm for alarm in found if alarm.reading >= 6000 and not alarm.account.is_repeat]
    assert {alarm.stream for alarm in worse} == set(range(10))
    assert {alarm.side for alarm in worse} == {"mean_up" if shape[-1] > 0 else "mean_down"}
    assert len(found) <= 40


@pytest.mark.parametrize("at", [100, 500, 930])
@pytest.mark.parametrize("second", [10, -10])
def test_a_step_in_the_baseline_is_named_and_hides_no_later_one(at, second):
    bank = auto_bank(20, RARE)
    found = delays(bank, stepped(stepped(noise(20, 1800), 10, at), second, 1500), 1000)
    assert np.all((found > 500) & (found < 510))
    assert "step" in figures(bank.describe(0))


def test_a_flat_stretch_before_a_sensor_is_wired_is_not_learned():
    values = stepped(70 + 2 * noise(5, 2500), -8, 2000)
    values[:, :450] = 0
    bank = auto_bank(5, RARE)
    assert np.all(np.abs(delays(bank, values, 1000) - 1005) < 5)
    assert "began_flat" in figures(bank.describe(0))


def test_a_flat_stream_that_moves_and_returns_gets_one_alarm_and_one_clear():
    values = stepped(np.full((1, 9000), 3.0), 0.25, 2000, 2700)
    assert story(feed(auto_bank(), values)) == ["mean_up", "recovered"]


def test_a_second_jump_of_a_flat_stream_has_its_own_onset_and_size():
    values = stepped(stepped(np.full((1, 5000), 64.0), 2, 1500), 70, 4000)
    last = feed(auto_bank(), values)[-1]
    assert (last.reading, last.change.readings) == (4000, 1)
    assert (last.baseline.mean, last.change.estimate.mean) == ((66,), (136,))


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("sides", ["upper", "lower"])
def test_one_side_raises_nothing_for_the_other_or_for_the_way_back(sensor, sides):
    size = 40 if sides == "upper" else -40
    values = stepped(stepped(SENSORS[sensor](10, 4000), -size, 1500, 1800), size, 3000)
    found = delays(auto_bank(10, RARE, params={"sides": sides}), values, 1000)
    assert np.sum((found > 2000) & (found < 2030)) >= (9 if sensor == "wandering" else 10)


@pytest.mark.parametrize("shape", [np.ones(2000), -np.ones(2000), np.minimum(np.arange(2000) / 1200, 1)])
def test_must_catch_catches_a_move_that_the_budget_would_not(shape):
    values = stepped(server(20, 7000), 4 * shape, 5000)
    assert np.isfinite(delays(auto_bank(20, RARE), values, 5000)).sum() <= 4
    bank = auto_bank(20, RARE, must_catch=4)
    assert np.all(delays(bank, values, 5000) <= (200 if shape[0] else 1400))
    assert bank.view.smallest_step(0) == 4


def test_the_forecast_says_what_must_catch_costs():
    costs = []
    for size in (None, 6, 2):
        bank = auto_bank(1, RARE, must_catch=size)
        feed(bank, server(1, 1100))
        costs.append(bank.view.expected_within(86400)[0])
    assert 2 * costs[0] < costs[1] < costs[2] / 2


@pytest.mark.parametrize("arl", [1e4, RARE])
def test_the_step_that_is_stated_is_caught_and_a_third_of_it_seldom_is(arl):
    values, caught = server(30, 5200), []
    for factor in (0.33, 1):
        bank = auto_bank(30, arl)
        feed(bank, values[:, :5000])
        stated = np.array([bank.view.smallest_step(stream) for stream in range(30)])
        caught.append(
            len({e.stream for e in alarms(feed(bank, values[:, 5000:] + factor * stated[:, None]))})
        )
    assert caught[0] < 10 < 26 < caught[1]


def test_streams_that_move_together_are_caught_sooner_than_one_alone():
    def caught(labels):
        bank, values = auto_bank(60, 1e5), stepped(server(60, 5200), 4.5, 5000)
        bank.pool(labels)
        times = np.repeat(np.arange(5200), 60) * SECOND
        events = bank.update(np.tile(np.arange(60), 5200), values.T.ravel(), times)
        return len({alarm.stream for alarm in alarms(events) if alarm.reading >= 5000})

    assert caught(np.arange(60) // 3) >= caught(np.full(60, -1)) + 10


def judge(bank, events, verdict, was=None):
    first, *rest = events
    after = rest[-1].lesson if rest else None
    verdicts.judge(
        bank,
        0,
        Ruling(verdict, 1, was, int(bool(was)), first.reading, first.reading, True, first.lesson, after),
    )


@pytest.mark.parametrize(
    ("rulings", "then"), [(["false"], []), (["real"], [False]), (["false", "real"], [False]), ([], [True])]
)
def test_only_a_verdict_of_false_makes_a_bump_normal_and_it_can_be_taken_back(rulings, then):
    values = stepped(stepped(server(1, 12_000), 20, 3000, 3100), 20, 11_000, 11_100)
    bank = auto_bank(1, RARE)
    events = feed(bank, values[:, :4000])
    for was, verdict in zip([None, *rulings], rulings, strict=False):
        judge(bank, events, verdict, was)
    assert [alarm.account.is_repeat for alarm in alarms(feed(bank, values[:, 4000:]))] == then


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_verdict_of_false_accepts_a_new_level_and_the_stream_is_watched_there(sensor):
    values = stepped(stepped(SENSORS[sensor](1, 9000), 30, 3000), 100, 8000)
    bank = auto_bank(1, RARE)
    judge(bank, feed(bank, values[:, :3300]), "false")
    clear, alarm = feed(bank, values[:, 3300:])
    assert (clear.reason, clear.reading, alarm.side) == ("new_level", 3300, "mean_up")
    assert 8000 <= alarm.reading < 8030


@pytest.mark.parametrize(("drivers", "told"), [(["load"], []), ("*", ["mean_up"])])
def test_a_move_that_is_expected_is_a_fault_only_among_siblings(drivers, told):
    load = stepped(server(1, 5100), 20, 5000)
    bank = auto_bank(explained_by=drivers)
    assert story(explained(bank, load + 0.1 * noise(1, 5100, 9), load)) == told
    assert limits(bank) == ["exact"]


@pytest.mark.parametrize("drivers", [["load"], "*"])
def test_a_stream_that_has_lost_its_expected_value_still_alarms_in_plain_sight(drivers):
    load = server(1, 4000)
    values = stepped(load + 0.05 * noise(1, 4000, 9), 20, 3000)
    bank = auto_bank(1, RARE, explained_by=drivers)
    (alarm,) = explained(bank, values, np.where(np.arange(4000) < 2000, load, np.nan))
    assert 3000 <= alarm.reading < 3030
    assert bank.view.lacks_driver[0] == (drivers != "*")


@pytest.mark.slow
def test_a_ramp_under_a_swing_is_caught_unless_the_level_is_free():
    values = stepped(server(30, 6000), np.arange(1000) * 0.004, 5000)
    assert np.isfinite(delays(auto_bank(30, 1e4), values, 5000)).mean() >= 0.9
    assert np.isfinite(delays(auto_bank(30, 1e4, level="free"), values, 5000)).mean() <= 0.3


@pytest.mark.parametrize("size", [-6, 6])
def test_a_learned_alarm_gives_the_onset_and_the_size(size):
    found = alarms(feed(auto_bank(30, 1e4), 100 + stepped(server(30, 5100), size, 5000)))
    found = [alarm for alarm in found if alarm.reading >= 5000 and alarm.side.startswith("mean")]
    moves = np.array([alarm.change.estimate.mean[0] - alarm.baseline.mean[0] for alarm in found])
    assert len(found) >= 28
    assert np.all(moves * size > 0)
    assert np.median(moves) == pytest.approx(size, abs=1)
    assert np.median([abs(alarm.change.began / SECOND - 5000) for alarm in found]) <= 2


def test_a_stuck_irregular_sensor_is_in_alarm_until_it_moves():
    values = server(1, 9000)
    values[0, 5000:8000] = values[0, 4999]
    alarm, clear = feed(auto_bank(arl=1e5), values)
    assert (alarm.side, clear.reason) == ("spread_down", "recovered")
    assert alarm.reading < 5200 < 8000 <= clear.reading


def test_restarts_do_not_repeat_a_learned_alarm_at_every_reading():
    found = alarms(feed(auto_bank(arl=1e5, after_alarm="restart"), stepped(server(1, 5300), 15, 5000)))
    assert 1 <= len(found) <= 4


@pytest.mark.slow
def test_an_expected_value_shows_a_step_that_the_swing_hides():
    load = server(30, 5200)
    values = stepped(load + 0.05 * server(30, 5200, 7), 0.7, 5000)

    def caught(expected):
        found = alarms(explained(auto_bank(30, 1e4, explained_by="*"), values, expected))
        return len({alarm.stream for alarm in found if alarm.reading >= 5000})

    assert caught(np.nan) <= 10
    assert caught(load) >= 27
    assert caught(np.where(np.arange(5200) < 1500, np.nan, load)) >= 27


@pytest.mark.parametrize("rest", [noise, server])
def test_a_missing_expected_value_neither_raises_nor_clears_and_a_driven_fault_stays_in_alarm(rest):
    load = 10 * server(1, 9000, 3)
    expected = np.where(np.arange(9000) % 1000 < 850, load, np.nan)
    values = stepped(load + rest(1, 9000, 9), 12, 5000)
    (alarm,) = explained(auto_bank(explained_by=["load"]), values, expected)
    assert alarm.side == "mean_up"
    assert 5000 <= alarm.reading < 5200
