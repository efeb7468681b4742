"""What was learned outlasts an edit that is taken back, and a long stop."""

import numpy as np
import pytest

import shiftwatch
from streams.pipeline.batch import Tally
from streams.pipeline.state import snapshot
from tests.support.feeding import Log, monitor, noise, story

DAY = 86400
LEARN = "baseline = { learn = 200 }"
EXPLAINED = 'explained_by = "*"'
TAGS = [f"pump-{pump}/{tag}" for pump in range(3) for tag in ("load", "heat")]


def auto(*lines, name="m"):
    return monitor(*lines, chart="auto", name=name)


def run(log, start, count, hot=0.0, tags=TAGS, every=1):
    """Each pump's heat follows its load. That of pump 0 is `hot`, in sd of what the load leaves.

    Returns the signals of the heats.
    """
    rng = np.random.default_rng(start)
    load = rng.normal(50, 5, (count, 3))
    heat = load + rng.normal(0, 1, (count, 3)) + [hot, 0, 0]
    values = np.stack([load, heat], axis=2).reshape(count, 6)[:, [TAGS.index(tag) for tag in tags]]
    signals = log.feed(tags * count, values.ravel(), start + every * np.arange(count).repeat(len(tags)))
    return [signal for signal in signals if signal.stream.endswith("heat")]


def crash(log):
    log.pipeline = snapshot.restore(snapshot.Snapshots(log.pipeline).take(full=True)[1], "t", Tally())


def charting(log):
    return int(log.pipeline.runners["m"].bank.view.charting.sum())


LIVE = auto(LEARN, EXPLAINED)
MISTAKES = {
    "narrower": auto(LEARN, EXPLAINED, 'streams = "pump-2/*"'),
    "one tag": auto(LEARN, EXPLAINED, 'streams = "*/load"'),
    "renamed": auto(LEARN, EXPLAINED, name="trial"),
    "another baseline": auto("baseline = { learn = 100 }", EXPLAINED),
    "unexplained": auto(LEARN),
    "by recipe": auto(LEARN, 'baseline_per = "value"'),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_putting_the_file_back_puts_the_baselines_back_and_the_fault_alarms_again(mistake):
    log = Log(LIVE)
    assert not run(log, 0, 600)
    (first,) = run(log, 600, 20, hot=8)
    assert first.id in [clear.alarm for clear in log.edit(MISTAKES[mistake])]
    log.feed("other", [0.0], [620], value=[None]) if mistake == "by recipe" else run(log, 620, 300, hot=8)
    crash(log)
    log.edit(LIVE)
    assert (charting(log), [cost for cost in log.costs if "learning" in cost]) == (6, [])
    assert story(run(log, 920, 60, hot=8)) == [("pump-0/heat", "mean_up")]
    assert story(run(log, 980, 300)) == [("pump-0/heat", "recovered")]


def test_a_half_learned_machine_comes_back_with_its_readings():
    log = Log(LIVE)
    run(log, 0, 150)
    log.edit(MISTAKES["narrower"])
    run(log, 150, 10, tags=TAGS[4:])
    log.edit(LIVE)
    run(log, 160, 55)
    assert charting(log) == 6
    (alarm,) = run(log, 215, 30, hot=8)
    assert alarm.value - alarm.expected == pytest.approx(8, abs=3)


def test_a_fault_that_ended_while_its_stream_was_set_aside_raises_nothing():
    log = Log(monitor(LEARN, chart="cusum"))
    log.feed("s", [*noise(200), *noise(100, 6, seed=1)])
    log.edit(auto(LEARN, name="other"))
    log.edit(monitor(LEARN, chart="cusum"))
    assert (charting(log), log.feed("s", noise(100, seed=2))) == (1, [])


@pytest.mark.parametrize("since", ["a relearn", "forgetting", "a month"])
def test_what_was_set_aside_is_void_after(since):
    log = Log(LIVE)
    run(log, 0, 300)
    log.edit(MISTAKES["renamed"])
    if since == "a relearn":
        log.pipeline.relearn(None, "pump-1/*", {})
    elif since == "forgetting":
        log.pipeline.forget({})
    else:
        run(log, 300, 36, every=DAY)
    crash(log)
    log.edit(LIVE)
    assert charting(log) == (4 if since == "a relearn" else 0)


def test_a_calibration_replaces_only_its_own_streams_and_serves_any_shift(tmp_path):
    file = tmp_path / "history.json"
    shiftwatch.calibrate({"a": noise(1500, 50)}, arl=1e6).save(file)
    calibrated = f'baseline = {{ calibration = "{file}" }}'
    log = Log(auto())
    log.feed(["a", "b"] * 1100, noise(2200, 10))

    def means():
        view = log.pipeline.runners["m"].bank.view
        return [round(view.baseline(row).mean[0]) for row in range(2)]

    log.edit(auto(calibrated))
    assert log.costs == ["monitor 'm' takes the baselines of 1 stream ('a') from the new calibration"]
    assert means() == [50, 10]
    log.edit(auto(calibrated, "shift = 2"))
    assert (log.costs, means()) == ([], [50, 10])
    fresh = Log(auto(calibrated, "shift = 2"))
    fresh.feed("a", [50.0])
    log.feed("a", [50.0])
    steps = [each.pipeline.runners["m"].bank.view.smallest_step(0) for each in (log, fresh)]
    assert steps[0] == pytest.approx(steps[1])
    log.edit(auto())
    assert means() == [10, 10]


def test_many_small_edits_do_not_push_out_what_took_longest_to_learn():
    log = Log(auto(LEARN))
    log.feed("s", noise(200, 10))
    log.feed("t", noise(5000))
    for learn in range(30, 40):
        log.edit(auto(f"baseline = {{ learn = {learn} }}"))
        log.feed("s", noise(50))
    assert len(log.pipeline.shelf) <= 4
    log.edit(auto(LEARN))
    assert log.pipeline.runners["m"].bank.view.baseline(0).mean[0] == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("days", [35, 200])
def test_a_seasonal_machine_keeps_its_model_and_one_off_names_go(days):
    log = Log(LIVE)
    run(log, 0, 600, every=3600)
    log.feed([f"job-{n}" for n in range(50)], noise(50), [600 * 3600] * 50)
    run(log, 600 * 3600, days * 4, tags=TAGS[2:], every=DAY // 4)
    crash(log)
    assert len(log.pipeline.runners["m"].bank) == 6
    back = run(log, 600 * 3600 + days * DAY, 30, hot=10, every=3600)
    assert [each for each in story(back) if "pump-0" in each[0]] == [("pump-0/heat", "mean_up")]


def test_a_baseline_that_expires_is_announced(caplog):
    log = Log(auto(LEARN))
    log.feed("retired", noise(300))
    assert not log.feed("busy", noise(380), DAY * np.arange(1, 381))
    (notice,) = log.feed("busy", noise(30), DAY * np.arange(381, 411))
    assert notice.summary == "retired has been silent since 2026-01-01, so its baseline is dropped"
    assert (notice.kind, log.pipeline.tally.baselines_expired) == ("stale", 1)
    assert "drops the baselines of 1 silent stream, such as 'retired'" in caplog.text


def test_silent_streams_make_way_when_there_is_no_room():
    log = Log("[limits]\nstreams_per_partition = 3\n" + auto(LEARN))
    log.feed("oldest", noise(300))
    log.feed("older", noise(300))
    assert story(log.feed("busy", noise(35), DAY * np.arange(1, 36))) == [("oldest", "expired")]
    log.feed("new", [0.0], [36 * DAY])
    assert not log.pipeline.tally.rejected["too_many_streams"]
