"""`relearn --level`: the level is taken afresh, and all else is kept."""

from itertools import pairwise

import numpy as np
import pytest

from streams.pipeline.status.survey import STATES, survey
from tests.streams.pipeline.stages import test_peers
from tests.support.feeding import GIVEN, monitor, noise, story
from tests.support.machines import Machine, wandering

AUTO = monitor(chart="auto", budget="arl = 1e5")
SIBLINGS = monitor('explained_by = "*"', chart="auto", budget="arl = 1e5")
DRIVEN = ('explained_by = ["3"]', 'streams = ["m/0", "m/1", "m/2"]')
ROWS, FAULT, REPAIR = 6000, 3000, 3300


def steady(seed):
    return np.random.default_rng(seed).standard_normal((ROWS, 4))


def roaming(seed):
    return wandering(ROWS, 4, seed) / 3


def loaded(seed):
    """Three sensors that follow the fourth, which swings far more than their noise."""
    load = 10 * np.sin(np.arange(ROWS) / 23) + 5 * np.sin(np.arange(ROWS) / 7.1)
    return steady(seed) * [1, 1, 1, 0.1] + load[:, None] * [1, 0.8, -0.7, 1]


def daily(seed):
    return steady(seed) + 10 * np.sin(np.arange(ROWS) * 2 * np.pi / 144)[:, None]


CASES = {
    "auto": (AUTO, steady),
    "auto, wandering": (AUTO, roaming),
    "auto, a daily cycle": (AUTO, daily),
    "auto, siblings": (SIBLINGS, loaded),
    "auto, drivers": (monitor(*DRIVEN, chart="auto", budget="arl = 1e5"), loaded),
    "cusum": (monitor(chart="cusum"), steady),
    "cusum, given": (monitor(GIVEN, chart="cusum"), steady),
    "cusum, residuals": (monitor("baseline = { residuals = true }", chart="cusum"), steady),
    "cusum, drivers": (monitor(*DRIVEN, chart="cusum"), loaded),
    "ewma": (monitor(chart="ewma"), steady),
    "mv": (monitor(), steady),
}


def reset(machine, streams="m/*"):
    signals = machine.pipeline.reset_level(None, (streams,), machine.where(machine.offset))
    machine.signals += signals
    return signals


def faulty(toml, rows, size=12):
    """A machine whose first stream is in alarm at a new level, and the rows that are to come."""
    machine = Machine(toml, 600)
    rows[FAULT:, 0] += size
    machine.send(rows[:REPAIR])
    assert machine.view.in_alarm[0]
    return machine, rows[REPAIR:]


def states(machine):
    return [STATES[state] for state in survey(machine.pipeline.runners["m"], 0).state]


@pytest.mark.parametrize("case", CASES)
def test_the_new_level_is_normal_and_a_second_fault_soon_after_is_a_new_incident(case):
    toml, make = CASES[case]
    machine, rows = faulty(toml, make(1))
    assert ("m/0", "new_normal") in story(reset(machine))
    assert not any(each.is_open for each in machine.incidents())
    assert machine.send(rows[:10]) == []
    assert set(states(machine)) == {"learning"}
    assert machine.send(rows[10:30]) == []
    assert set(states(machine)) == {"in_control"}

    assert story(machine.copy().send(rows[30:])) == []
    known = len(machine.incidents())
    rows[40:, 0] += 12
    assert ("m/0", "mean_up") in story(machine.send(rows[30:70]))
    assert len(machine.incidents()) == known + 1


@pytest.mark.parametrize("case", CASES)
def test_a_repair_that_ends_just_after_the_command_sets_the_level(case):
    toml, make = CASES[case]
    machine, rows = faulty(toml, make(2))
    reset(machine)
    rows[:, 0] -= 20
    rows[1, 0] = 500
    assert story(machine.send(rows)) == []


@pytest.mark.parametrize("case", ["auto", "auto, wandering", "cusum"])
def test_streams_whose_level_has_not_moved_keep_their_whole_model(case):
    toml, make = CASES[case]
    machine, rows = faulty(toml, make(3))
    untouched = machine.copy()
    reset(machine)
    for each in (machine, untouched):
        each.send(rows[:100])
    for stream in (1, 2, 3):
        assert machine.view.smallest_step(stream) == pytest.approx(untouched.view.smallest_step(stream))
        assert machine.view.baseline(stream) == untouched.view.baseline(stream)
    assert machine.view.baseline(0).sd == untouched.view.baseline(0).sd


def test_siblings_that_the_command_does_not_name_raise_nothing_and_stay_watched():
    machine, rows = faulty(SIBLINGS, loaded(4))
    reset(machine, "m/0")
    assert states(machine) == ["learning", "in_control", "in_control", "in_control"]
    assert machine.send(rows[:1500]) == []
    rows[:, 1] += 8
    assert story(machine.send(rows[1500:1600]))[0] == ("m/1", "mean_up")


@pytest.mark.parametrize("case", ["auto, siblings", "auto, wandering", "cusum, drivers", "mv"])
def test_a_restart_and_other_batches_give_the_same_signals_and_state(case):
    toml, make = CASES[case]
    machine, rows = faulty(toml, make(5))
    reset(machine)
    rows[200:, 0] -= 12
    other, cuts = machine.copy(), [0, 2, 9, 20, 21, 100, 205, 400]
    machine.send(rows[:400])
    for start, end in pairwise(cuts):
        other.send(rows[start:end])
        other = other.copy()
    assert story(machine.signals)[-1] == ("m/0", "mean_down")
    assert [(s.reading, s.summary) for s in other.signals] == [
        (s.reading, s.summary) for s in machine.signals
    ]
    np.testing.assert_array_equal(other.view.model(0), machine.view.model(0))


@pytest.mark.slow
def test_a_machine_among_peers_takes_its_new_level_and_misleads_none_of_them():
    log, tags = test_peers.watching(), test_peers.fleet(3500)
    tags["m1/heat"][1300:] += 8
    tags["m1/heat"][3300:] += 8
    assert ("m1/heat", "mean_up") in story(test_peers.send(log, tags, slice(1500)))
    log.pipeline.reset_level(None, ("m1/*",), log.where(0))
    assert story(test_peers.send(log, tags, slice(1500, 3300))) == []
    assert ("m1/heat", "mean_up") in story(test_peers.send(log, tags, slice(3300, None)))


@pytest.mark.parametrize("own_fault", [0, 12])
def test_a_sibling_that_is_in_alarm_comes_out_of_it_only_if_it_was_an_echo(own_fault):
    rows = loaded(7)[:, [0, 3]]
    rows[FAULT:, 1] += own_fault * 3
    machine, rows = faulty(SIBLINGS, rows)
    assert machine.view.in_alarm.all()
    reset(machine, "m/0")
    machine.send(rows[:600])
    assert machine.view.in_alarm.tolist() == [False, bool(own_fault)]


def test_a_later_verdict_of_false_does_not_blind_the_stream():
    machine, rows = faulty(SIBLINGS, loaded(6))
    reset(machine)
    machine.send(rows[:100])
    step = machine.view.smallest_step(0)
    machine.judge("false")
    assert machine.view.smallest_step(0) == step


def test_a_hard_limit_stays_in_alarm_and_a_count_is_learned_again():
    machine = Machine(monitor("high = 5", chart="cusum"), 60)
    machine.send([*noise(1100), *[9.0] * 5])
    assert (reset(machine), machine.send([9.0] * 50), states(machine)) == ([], [], ["alarm"])

    machine = Machine(monitor('kind = "count"', chart="auto"), 60)
    machine.send(np.random.default_rng(0).poisson([[3, 3]] * 1100 + [[12, 3]] * 50))
    assert story(reset(machine)) == [("m/0", "new_normal")]
    assert machine.view.charting.tolist() == [False, True]
