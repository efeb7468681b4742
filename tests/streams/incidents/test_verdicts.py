"""What a verdict does to the detectors."""

import numpy as np
import pytest

from benchmarks.incidents import verdicts
from streams.incidents.audit import audit_of
from streams.pipeline.state.alarm_counts import by_verdict
from streams.pipeline.status import survey
from tests.support.feeding import GIVEN, monitor, noise
from tests.support.machines import PLANT, Machine, wandering

CUSUM = monitor("baseline = { mean = 0, sd = 1, feedback = true }", chart="cusum", budget="arl = 1e5")
AUTO = monitor(chart="auto", budget="arl = 1e4")
FAULT, CALM = [5.0] * 20, [0.5, -0.5] * 150


def audit(machine):
    return by_verdict(list(machine.pipeline.alarm_counts.values()))


def is_over_budget(machine):
    runner = machine.pipeline.runners["m"]
    return survey.is_over_budget([survey.survey(runner, 0)])


@pytest.mark.parametrize("verdict", ["real", "planned"])
def test_a_real_fault_is_taken_off_the_budget_and_the_limits(verdict):
    machine = Machine(CUSUM, 60)
    machine.send((FAULT + CALM) * 6)
    assert (machine.view.raised[0], is_over_budget(machine)) == (pytest.approx(2.5, abs=0.02), True)
    machine.judge(verdict)
    assert (machine.view.raised[0], is_over_budget(machine), machine.view.alarms[0]) == (1, False, 6)
    assert audit(machine) == {"real": 0, "planned": 0, "false": 0, "unjudged": 0} | {verdict: 6}


def test_an_alarm_that_is_judged_while_it_is_open_is_not_charged_when_it_ends():
    machine = Machine(CUSUM, 60)
    for _ in range(6):
        machine.send(FAULT)
        machine.judge("real")
        machine.send(CALM)
    assert machine.view.block("debt")[0, 0] == 0
    machine.send(FAULT + CALM)
    assert machine.view.block("debt")[0, 0] == pytest.approx(1, abs=0.01)


def test_a_false_alarm_makes_its_like_less_likely_until_the_budget_has_paid_for_it():
    bump = [2.0] * 5
    machine = Machine(monitor(GIVEN, chart="cusum", budget="arl = 4000"), 60)
    assert [each.kind for each in machine.send(bump + CALM)] == ["alarm", "clear"]
    machine.judge("false")
    assert machine.view.raised[0] == 1.25
    assert machine.send(bump + CALM) == []
    machine.send(CALM * 6)
    assert machine.view.raised[0] == 1
    assert [each.kind for each in machine.send(bump + CALM)] == ["alarm", "clear"]
    assert audit(machine) == {"real": 0, "planned": 0, "false": 1, "unjudged": 1}


def test_a_verdict_can_be_changed_and_one_on_another_incident_leaves_it():
    machine = Machine(CUSUM, 60)
    machine.send(FAULT + CALM + FAULT + CALM)
    machine.judge("false", during=[(300, 400)])
    machine.judge("real", during=[(0, 100)])
    assert (machine.view.raised[0], machine.view.excused[0]) == (1.25, 1)
    machine.judge("real")
    assert (machine.view.raised[0], machine.view.excused[0], audit(machine)["false"]) == (1, 2, 0)
    machine.judge("false")
    assert (machine.view.raised[0], machine.view.excused[0], audit(machine)["real"]) == (1.5, 0, 0)


def test_limits_with_no_budget_and_hard_limits_take_no_verdict():
    pinned = Machine(monitor(GIVEN, "params = { k = 0.5, h = 4 }", chart="cusum", budget=""), 60)
    hard = Machine(monitor(GIVEN, "high = 3", chart="cusum"), 60)
    for machine in (pinned, hard):
        assert machine.send([9.0, *CALM])
        machine.judge("false")
        assert machine.view.raised[0] == 1
    assert (audit(pinned)["false"], sum(audit(hard).values())) == (1, 0)


def test_neither_a_relearn_nor_an_edit_nor_a_restart_erases_the_audit():
    learned = monitor("baseline = { learn = 200 }", chart="cusum", budget="arl = 1e5")
    machine = Machine(learned, 60)
    machine.send([*noise(200), *FAULT, *CALM, *FAULT])
    machine.judge("real", during=[(0, 300)])
    allowed = machine.pipeline.alarm_counts["m"].budgeted
    machine.signals += machine.pipeline.relearn(None, "*", {})
    machine.send(noise(210))
    machine.edit(learned.replace("1e5", "1e6"))
    machine = machine.copy()
    machine.judge("false", during=[(500, 600)])
    assert audit(machine) == {"real": 1, "planned": 0, "false": 1, "unjudged": 0}
    assert machine.pipeline.alarm_counts["m"].budgeted == pytest.approx(allowed + 10e-5)
    assert sum(machine.pipeline.alarm_counts["m"].by_day.values()) == pytest.approx(allowed + 10e-5)
    assert machine.view.raised[0] == 1  # that alarm was of another baseline


def bumped(starts, size=12, length=60):
    values = noise(starts[-1] + 500)
    for start in starts:
        values[start : start + length] += size
    return values


def test_seven_bumps_are_one_incident_that_has_come_seven_times():
    machine = Machine(PLANT, 60)
    machine.send(bumped(range(2000, 9000, 1000)))
    (incident,) = machine.incidents()
    assert (incident.occurrences, incident.is_open) == (7, False)
    assert audit_of(machine.pipeline, [incident]).incidents == 1


@pytest.mark.parametrize(("verdict", "is_repeat"), [(None, True), ("real", False), ("planned", False)])
def test_a_verdict_decides_what_the_same_fault_is_next_time_even_after_a_restart(verdict, is_repeat):
    machine, values = Machine(PLANT, 60), bumped((2000, 3000, 6000))
    machine.send(values[:5000])
    machine = machine.copy()
    if verdict:
        machine.judge(verdict)
    assert bool(machine.send(values[5000:])[0].repeat) == is_repeat


def test_what_is_judged_false_a_few_times_is_normal_even_for_a_stream_with_exact_limits():
    machine, values = Machine(PLANT, 60), bumped(range(2000, 9000, 1000))
    for end in range(2500, 9000, 1000):
        machine.send(values[machine.rows : end])
        machine.judge("false")
    assert 2000 <= machine.signals[0].reading < machine.signals[-1].reading < 5000


@pytest.mark.parametrize(("verdict", "reasons"), [("false", ["new_level"]), ("real", []), (None, [])])
def test_a_lasting_fault_stays_open_unless_it_is_judged_false(verdict, reasons):
    machine, values = Machine(PLANT, 60), noise(6000) + 12 * (np.arange(6000) >= 2000)
    machine.send(values[:3000])
    if verdict:
        machine.judge(verdict)
    assert [each.reason for each in machine.send(values[3000:])] == reasons
    assert [each.is_open for each in machine.incidents()] == [not reasons]


@pytest.mark.parametrize("later", [0, 5, 300, 4000])
@pytest.mark.parametrize("wanders", [False, True])
def test_a_lasting_fault_is_in_alarm_again_once_its_verdict_of_false_is_withdrawn(later, wanders):
    healthy = wandering(10_000, 1, seed=2)[:, 0] if wanders else noise(10_000)
    machine, values = Machine(PLANT, 60), healthy + 15 * (np.arange(10_000) >= 2000)
    machine.send(values[:3000])
    machine.judge("false")
    machine.send(values[3000 : 3000 + later])
    assert any(each.is_open for each in machine.incidents()) == (not later)
    machine = machine.copy()
    machine.judge(None)
    machine.send(values[machine.rows : machine.rows + 100])
    assert (machine.signals[-1].kind, machine.signals[-1].side) == ("alarm", "mean_up")
    machine.send(values[machine.rows : 9000])
    assert machine.signals[-1].kind == "alarm"
    machine.send(healthy[9000:])
    assert (machine.signals[-1].reason, audit(machine)["false"]) == ("recovered", 0)


def test_a_stream_that_others_explain_goes_back_to_its_old_level_when_false_is_withdrawn():
    values = 5 * wandering(7000, 1, seed=0) * [1, 2, -1, 0.5] + np.random.default_rng(0).normal(
        size=(7000, 4)
    )
    values[5000:, 0] += 3
    machine = Machine(PLANT, 60)
    for end, verdict in ((5600, "false"), (6400, None)):
        machine.send(values[machine.rows : end])
        assert any(each.is_open for each in machine.incidents()) == bool(verdict)
        machine.judge(verdict)
    machine.send(values[6400:])
    assert "m/0" in {each.stream for one in machine.incidents() for each in one.streams if each.open}


@pytest.mark.parametrize("verdict", ["false", "real"])
def test_after_a_withdrawn_verdict_the_same_fault_is_a_repeat_as_if_there_had_been_none(verdict):
    values = wandering(7000, 1, seed=2)[:, 0] + bumped((2000, 6500), size=15) - noise(7000)
    machine = Machine(PLANT, 60)
    machine.send(values[:3000])
    machine.judge(verdict)
    machine.send(values[3000:4000])
    machine.judge(None)
    alarm, *_ = machine.send(values[4000:])
    assert (alarm.repeat, alarm.reading) == (True, pytest.approx(6500, abs=20))


def test_a_withdrawn_verdict_leaves_a_named_chart_and_its_audit_as_they_were():
    machine = Machine(CUSUM, 60)
    machine.send(FAULT + CALM)
    for verdict in ("false", "real", "false"):
        machine.judge(verdict)
        assert audit(machine)[verdict] == 1
        machine.judge(None)
        assert (machine.view.raised[0], machine.view.excused[0], audit(machine)["unjudged"]) == (1, 0, 1)


def test_brief_faults_that_were_real_do_not_cost_a_stream_its_exact_limits():
    machine = Machine(monitor(chart="auto", budget="arl = 1e6"), 60)
    machine.send(bumped((1500, 2000, 2500), size=8, length=4))
    machine.judge("real")
    machine.send(noise(3000, seed=5))
    assert machine.pipeline.runners["m"].describe(0)["limits"] == "exact"
    assert [each.side for each in machine.send(noise(60, 1.5, seed=6))] == ["mean_up"]


@pytest.mark.slow
def test_a_fault_that_keeps_coming_is_caught_until_it_is_judged_false():
    lines = {line["earlier bumps"]: line for line in verdicts.repeated(streams=40, sizes=(12,))}
    caught = {name: int(line["bump 7"][:-1]) for name, line in lines.items()}
    assert min(caught["real"], caught["unjudged"]) >= caught["never had one"] - 10 > 80
    assert caught["false"] < 20
    assert (
        float(lines["unjudged"]["incidents a stream"]) < 1.5 < 6 < float(lines["real"]["incidents a stream"])
    )


@pytest.mark.slow
def test_on_the_plant_an_earlier_fault_does_not_hide_the_next(public_data):
    never, *others = verdicts.plant(public_data / "tep")
    for line in others:
        assert line["first alarm of fault 5"] <= never["first alarm of fault 5"] + 2
        assert line["streams that alarm"] >= 0.9 * never["streams that alarm"]


def test_a_verdict_leaves_a_stream_that_has_been_forgotten_and_has_come_back():
    machine = Machine(CUSUM, 60)
    machine.send(FAULT + CALM)
    machine.pipeline.forget({})
    machine.send(CALM)
    machine.judge("false")
    assert (machine.view.raised[0], audit(machine)["false"]) == (1, 1)


def test_a_verdict_does_the_same_after_a_restart_when_an_edit_has_left_room_for_fewer_lessons():
    machine, values = Machine(AUTO, 60), wandering(6000, 1, seed=1)
    for start in (2000, 3000, 4000):
        values[start : start + 10] += 30
    machine.send(values)
    machine.edit("[limits]\nstreams_per_partition = 2\n" + AUTO)
    restored = machine.copy()
    for each in (machine, restored):
        each.judge("real")
    np.testing.assert_array_equal(machine.view.model(0), restored.view.model(0))
