"""What survives an edit of the config."""

import numpy as np
import pytest

from monitors.bank import layout as cell
from monitors.bank.trace import VALUE, Trace
from monitors.detector.blueprint import Blueprint
from streams.pipeline.batch import Tally
from streams.pipeline.state import snapshot
from tests.support.feeding import GIVEN, Log, monitor, noise, story
from tests.support.sensors import cells_of

LEARN = "baseline = { learn = 200 }"
A = monitor(LEARN, name="a")


@pytest.fixture
def log():
    """Under monitors a and b, one stream is in alarm and another is at reading 150 of its baseline."""
    log = Log(A + monitor(LEARN, name="b"))
    assert len(log.feed("loud", np.r_[noise(200), noise(60, 4, seed=1)])) == 2
    log.feed("young", noise(150, 10))
    return log


def column(log, which):
    return cells_of(log.pipeline.runners["b"].bank)[:, which].tolist()


def test_editing_one_monitor_leaves_the_other_untouched_and_is_announced(log):
    before = cells_of(log.pipeline.runners["a"].bank).tobytes()
    clears = log.edit(A + monitor(LEARN, name="b", chart="csgs"))
    assert cells_of(log.pipeline.runners["a"].bank).tobytes() == before
    assert [(signal.monitor, signal.reason) for signal in clears] == [("b", "relearned")]
    assert log.costs == [
        "monitor 'b' restarts the statistics of 1 stream ('loud'), and loses no learning; "
        "that closes 1 open alarm"
    ]


def test_a_new_chart_keeps_learned_and_half_learned_baselines(log):
    log.edit(monitor(LEARN, name="b", chart="csgs"))
    assert story(log.feed("loud", noise(60, 4, seed=2))) == [("loud", "mean_up")]
    log.feed("young", noise(50, 10, seed=3))
    assert column(log, cell.PHASE) == [cell.CHARTING] * 2
    assert log.feed("young", [20.0] * 60)[0].baseline["mean"] == pytest.approx(10, abs=0.2)


@pytest.mark.parametrize("budget", ["arl = 1e9", 'false_alarm_every = "30d"'])
def test_a_new_budget_keeps_the_alarm_open_under_new_limits(log, budget):
    limit = log.pipeline.runners["a"].bank.plans.limits[0, 0]
    assert not log.edit(A + monitor(LEARN, name="b", budget=budget))
    assert not log.feed("loud", noise(100, 4, seed=2))
    clear = log.feed("loud", noise(400, seed=3))[-1]
    assert (clear.monitor, clear.reason) == ("b", "recovered")
    assert clear.limit > limit


def test_a_new_baseline_length_learns_again_and_goes_on_counting(log):
    assert story(log.edit(A + monitor("baseline = { learn = 300 }", name="b"))) == [("loud", "relearned")]
    assert column(log, cell.PHASE) == [cell.LEARNING] * 2
    assert column(log, cell.COUNT) == [260, 150]


@pytest.mark.parametrize("b", ["", monitor(LEARN, 'streams = "young"', name="b")])
def test_a_stream_that_is_no_longer_monitored_has_its_alarm_cleared(log, b):
    assert story(log.edit(A + b)) == [("loud", "expired")]


def test_an_edit_says_how_many_streams_it_drops(log):
    log.edit(A + monitor(LEARN, 'streams = "young"', name="b"))
    assert log.costs == ["monitor 'b' stops watching 1 stream ('loud'); that closes 1 open alarm"]


def test_forgetting_clears_alarms_and_is_in_the_next_snapshot(log):
    snapshots = snapshot.Snapshots(log.pipeline)
    sections = snapshots.take(full=True)[1]
    assert set(story(log.pipeline.forget({}))) == {("loud", "expired")}
    full, later = snapshots.take(full=False)
    restored = snapshot.restore(later if full else sections + later, "t", Tally())
    assert [len(runner.bank) for runner in restored.runners.values()] == [0, 0]


def test_stored_limits_are_used_and_not_designed_again(log, monkeypatch):
    sections = snapshot.Snapshots(log.pipeline).take(full=True)[1]
    monkeypatch.setattr(Blueprint, "plan", lambda *_: pytest.fail("designed again"))
    restored = snapshot.restore(sections, "t", Tally())
    assert np.array_equal(
        restored.runners["a"].bank.plans.limits, log.pipeline.runners["a"].bank.plans.limits
    )


def test_a_budget_in_time_in_place_of_one_in_readings_keeps_the_alarm_of_a_given_baseline():
    log = Log(monitor(GIVEN))
    log.feed("s", [4.0] * 50)
    assert not log.edit(monitor(GIVEN, budget='false_alarm_every = "30d"'))
    log.feed("new", [0.0] * 10)
    assert not log.edit(monitor(GIVEN))
    assert story(log.feed("s", [0.0] * 200) + log.feed("new", [4.0] * 30)) == [
        ("s", "recovered"),
        ("new", "mean_up"),
    ]


def test_a_longer_expiry_counts_from_the_edit():
    log = Log('[limits]\nexpire_after = "80s"\n' + monitor(GIVEN))
    log.feed("busy", [0.0] * 100)
    log.feed("quiet", [4.0] * 30)
    log.feed("busy", [0.0] * 70)
    log.edit('[limits]\nexpire_after = "800s"\n' + monitor(GIVEN))
    assert not log.feed("busy", [0.0] * 700)


@pytest.mark.parametrize("event", ["expiry", "another monitor", "budget", "chart"])
def test_plots_outlast_an_expiry_and_an_edit(event):
    limits = '[limits]\nexpire_after = "80s"\n'
    log = Log(limits + monitor(GIVEN))
    bank = log.pipeline.runners["m"].bank
    bank.trace = Trace.of(4, 256, bank.layout)
    log.feed(["gone", "kept", "kept"], [0.1, 0.2, 0.3])
    edits = {
        "another monitor": monitor(GIVEN) + monitor(GIVEN, name="other"),
        "budget": monitor(GIVEN, budget="arl = 777"),
        "chart": monitor(GIVEN, chart="shewhart"),
    }
    if event in edits:
        log.edit(limits + edits[event])
    count = 100 if event == "expiry" else 1
    log.feed(["kept"] * count + ["new"], [0.0] * count + [0.5])
    runner = log.pipeline.runners["m"]
    plots = {
        name: runner.bank.trace.read(row)[:, VALUE].tolist()
        for row, (name, _) in enumerate(runner.stream_index.streams(np.arange(len(runner.bank))))
    }
    assert plots.pop("gone", None) == (None if event == "expiry" else [0.1])
    assert plots == {"kept": [0.2, 0.3] + [0.0] * count, "new": [0.5]}


@pytest.mark.parametrize(
    ("chart", "fixed", "edit"),
    [
        ("auto", "", "shift = 1.5"),
        ("auto", "", "baseline = { confidence = 0.99 }"),
        ("auto", "", "must_catch = 30"),
        ("auto", "", 'params = { sides = "upper" }'),
        ("auto", 'explained_by = "*"', "shift = 1.5"),
        ("auto", "baseline = { mean = 20, sd = 4.5 }", "shift = 1.5"),
        ("auto", 'kind = "count"', "shift = 1.5"),
        ("cusum", "", "shift = 1.5"),
        ("mv", "", "scale = 3"),
    ],
)
def test_a_key_that_only_sets_limits_gives_the_models_that_it_would_have_given_from_the_start(
    chart, fixed, edit
):
    edited, always = Log(monitor(fixed, chart=chart)), Log(monitor(fixed, edit, chart=chart))
    load = np.random.default_rng(0).poisson(20, 1001)
    values = np.column_stack([load, load + np.random.default_rng(1).poisson(2, 1001)]).ravel()
    for each in (edited, always):
        each.feed(["a/x", "a/y"] * 1001, values, seconds=np.arange(2002) // 2)
    assert not edited.edit(monitor(fixed, edit, chart=chart))
    got, wanted = (each.pipeline.runners["m"].bank for each in (edited, always))
    assert got.view.charting.all()
    found, expected = (got.view.smallest_step(0), wanted.view.smallest_step(0))
    assert found == (expected and pytest.approx(expected, rel=0.01))
    if 'kind = "count"' in fixed:
        assert got.model(0) == pytest.approx(wanted.model(0))
    rise = edited.feed(["a/x", "a/y"] * 99, [20.0, 80.0] * 99, seconds=1001 + np.arange(198) // 2)
    assert "a/y" in {signal.stream for signal in rise}
