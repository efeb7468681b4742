import json

import numpy as np
import pytest

from streams.errors import UserError
from streams.pipeline.batch import Tally
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.pipeline.status.findings import why_not_watched
from streams.pipeline.status.survey import survey
from streams.views.review import review
from streams.views.wording import say
from tests.monitors.test_explain import lagged, siblings, speeds
from tests.support.feeding import Log, monitor, noise, story

pytestmark = pytest.mark.slow

NAMED = ('streams = "*/heat"', 'explained_by = ["speed", "site/air"]', "baseline = { learn = 600 }")


def pumps(count, names=("a",)):
    air = 5 * np.sin(np.arange(count) / 30)
    tags = {"site/air": air + 0.02 * noise(count, seed=99)}
    for seed, name in enumerate(names):
        speed = np.round(speeds(count, seed), -2).clip(800, 1300)
        heat = lagged(speed**2 * 2e-5, 8) + air + 0.3 * noise(count, seed=seed)
        tags |= {f"{name}/heat": heat, f"{name}/speed": speed}
    return tags


def send(log, tags, rows=slice(None), step=None):
    """One tag a message, and each tag once a second. A NaN is not sent."""
    values = np.column_stack(list(tags.values()))
    seconds = np.repeat(np.arange(len(values))[rows], len(tags))
    values = values[rows].ravel()
    sent = np.flatnonzero(~np.isnan(values))
    names, signals = np.resize(list(tags), len(values)), []
    for at in np.array_split(sent, len(sent) // step + 1) if step else [sent]:
        signals += log.feed(names[at].tolist(), values[at], seconds[at])
    return signals


def alarms(signals):
    return [(signal.stream, signal.side) for signal in signals if signal.kind == "alarm"]


def said(log):
    return "\n".join(review(log.pipeline, 0, verbose=True))


@pytest.mark.parametrize("chart", ["auto", "mv", "csgs", "cusum", "ewma"])
def test_any_chart_is_quiet_through_load_and_catches_a_small_fault(chart):
    tags = pumps(3000)
    healthy = tags["a/heat"].copy()
    tags["a/heat"][2500:] += 1
    log = Log(monitor(*NAMED, chart=chart))
    (alarm,) = send(log, tags)
    assert (alarm.stream, alarm.side) == ("a/heat", "mean_up")
    row = alarm.source["offset"] // 3
    assert 2500 <= row < 2530
    assert alarm.value == pytest.approx(tags["a/heat"][row])
    assert alarm.expected == pytest.approx(healthy[row], abs=1)
    assert alarm.estimate["mean"] - alarm.baseline["mean"] == pytest.approx(1, abs=0.5)
    assert json.loads(alarm.encode())["expected"] == alarm.expected
    assert "expected" in alarm.summary
    assert "explained by the square of 'a/speed' (lag 7" in said(log)


def test_a_given_baseline_is_that_of_what_is_left():
    tags = pumps(2500)
    tags["a/heat"][2000:] -= 1
    log = Log(monitor(*NAMED[:2], "baseline = { mean = 0, sd = 0.32 }"))
    assert alarms(send(log, tags)) == [("a/heat", "mean_down")]


@pytest.mark.parametrize("chart", ["auto", "mv"])
@pytest.mark.parametrize(
    ("rows", "value", "words"),
    [
        (slice(None), np.nan, "'speed' has never arrived"),
        (slice(1500, None), np.nan, "'speed' has stopped arriving"),
        (slice(1500, None), 4000, "'speed' is outside the range"),
    ],
)
def test_a_driver_that_cannot_be_used_is_named_and_raises_no_alarm(chart, rows, value, words):
    tags = pumps(2500)
    tags["a/speed"][rows] = value
    log = Log(monitor(*NAMED, chart=chart))
    assert send(log, tags) == []
    assert words in said(log)
    assert words in say(why_not_watched(survey(log.pipeline.runners["m"], 0), 0))


def test_hard_limits_hold_without_an_expected_value():
    tags = pumps(2000)
    tags["a/speed"][1500:], tags["a/heat"][1800:] = np.nan, 120
    (alarm,) = send(Log(monitor(*NAMED, "high = 100")), tags)
    assert alarm.hard_limit


@pytest.mark.parametrize("fault", [np.full(1000, -3.0), np.linspace(0, -3, 1000)])
def test_a_failed_thermometer_is_blamed_once_for_all_the_assets(fault):
    tags = pumps(2500, "abcdef")
    tags["site/air"][1500:] += fault
    (alarm,) = [signal for signal in send(Log(monitor(*NAMED)), tags) if signal.kind == "alarm"]
    assert alarm.suspect == "site/air"
    assert "site/air" in alarm.summary


@pytest.mark.parametrize("chart", ["auto", "mv"])
@pytest.mark.parametrize("fault", [np.full(1000, 5.0), np.linspace(0, 8, 1000)])
def test_a_failed_sibling_is_blamed_once(chart, fault):
    tags = {f"m/t{i}": line for i, line in enumerate(siblings(4, 3000))} | {"m/other": noise(3000, seed=8)}
    tags["m/t1"][2000:] += fault
    assert set(alarms(send(Log(monitor('explained_by = "*"', chart=chart)), tags))) == {("m/t1", "mean_up")}


@pytest.mark.parametrize("chart", ["auto", "mv"])
def test_a_stream_that_has_lost_the_sibling_it_needs_says_so_until_that_is_back(chart):
    load = 10 * noise(3000)
    tags = {"m/heat": load + noise(3000, seed=1), "m/load": load, "m/other": noise(3000, seed=2)}
    tags["m/load"][1500:2500] = np.nan
    log = Log(monitor('explained_by = "*"', chart=chart))
    send(log, tags, slice(2400))
    unwatched = "'m/heat': It is not watched, because a stream that explains it has stopped arriving"
    assert (unwatched in said(log)) == (chart != "auto")
    assert "no expected value just now, since its driver 'm/load' has no recent value" in said(log)
    send(log, tags, slice(2400, None))
    assert "is not watched" not in said(log)


def test_a_stream_that_siblings_do_not_explain_is_charted_alone():
    tags = {"m/a": noise(1500), "m/b": noise(1500, seed=1)}
    tags["m/b"][1200:] += 3
    (alarm,) = send(Log(monitor('explained_by = "*"')), tags)
    assert alarm.stream == "m/b"
    assert "expected" not in json.loads(alarm.encode())


@pytest.mark.parametrize(
    "config",
    [monitor(*NAMED), monitor('explained_by = ["site/air", "*"]', NAMED[0], NAMED[2], chart="auto")],
    ids=["named", "siblings"],
)
def test_neither_batches_nor_restores_change_the_signals(config):
    tags = pumps(1600, "abc")
    tags["b/heat"][:300] = tags["c/speed"][900:950] = np.nan
    tags["a/heat"][1000:1100] += 2
    tags["site/air"][1300:] -= 2
    whole = send(Log(config), tags)
    assert len(whole) >= 3
    assert send(Log(config), tags, step=101) == whole

    log, signals, sections = Log(config), [], []
    snapshots = Snapshots(log.pipeline)
    for start in range(0, 1600, 70):
        signals += send(log, tags, slice(start, start + 70))
        full, taken = snapshots.take(full=False)
        sections = taken if full else sections + taken
        if start % 140:
            log.pipeline = restore(sections, "t", Tally())
            snapshots = Snapshots(log.pipeline)
    assert signals == whole


def test_a_snapshot_of_changes_is_enough_while_a_few_streams_learn():
    tags, config = pumps(1500, "abcd"), monitor(*NAMED)
    tags["a/heat"][1200:] += 2
    alone = {name: tags[name] for name in ("site/air", "a/heat", "a/speed")}
    logs = Log(config), Log(config)
    for log in logs:
        send(log, tags, slice(5))
        send(log, alone, slice(5, 10))
    snapshots = Snapshots(logs[0].pipeline)
    sections = snapshots.take(full=True)[1]
    for rows in (slice(10, 200), slice(200, 400)):
        for log in logs:
            send(log, alone, rows)
        full, changes = snapshots.take(full=False)
        assert not full
        sections += changes
    logs[0].pipeline = restore(sections, "t", Tally())
    restored, unbroken = (send(log, alone, slice(400, None)) for log in logs)
    assert restored == unbroken != []


def test_relations_outlast_an_edit_of_the_budget_but_not_one_of_the_drivers():
    tags = pumps(2000, "ab")
    tags["b/heat"][1100:] += 2
    log = Log(monitor(*NAMED))
    send(log, tags, slice(1000))
    log.edit(monitor('streams = "b/heat"', *NAMED[1:], budget="arl = 1e7"))
    assert story(send(log, tags, slice(1000, 1200))) == [("b/heat", "mean_up")]
    edited = monitor('streams = "b/heat"', 'explained_by = ["site/air", "b/speed"]', NAMED[2])
    assert story(log.edit(edited)) == [("b/heat", "relearned")]
    assert send(log, tags, slice(1200, None)) == []


def test_relearning_accepts_a_repaired_machine():
    tags = pumps(3000)
    tags["a/heat"][1000:] *= 1.2
    tags["a/heat"][2800:] -= 2
    log = Log(monitor(*NAMED))
    assert alarms(send(log, tags, slice(1100)))
    log.pipeline.relearn(None, "*", log.where(0))
    assert send(log, tags, slice(1100, 2800)) == []
    assert alarms(send(log, tags, slice(2800, None))) == [("a/heat", "mean_down")]


def test_an_expired_asset_takes_its_channels_with_it():
    tags = {f"{asset}/t{i}": line for asset in "ab" for i, line in enumerate(siblings(3, 3000))}
    for i in range(3):
        tags[f"a/t{i}"][300:] = np.nan
    tags["b/t1"][2500:] += 6
    log = Log('[limits]\nexpire_after = "400s"\n' + monitor('explained_by = "*"'))
    assert alarms(send(log, tags)) == [("b/t1", "mean_up")]
    explainer = log.pipeline.runners["m"].stages[-1].explainer
    assert explainer.relations == explainer.channels == 3


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('explained_by = ["a"]\nfields = ["x", "y"]', "does not go with fields"),
        (f"explained_by = {list('abcdefghij')}", "at most 9"),
        ('explained_by = ["temp*"]', "not a glob"),
        ('explained_by = ["a"]\nbaseline = { learn = 30 }', "at least 50"),
    ],
)
def test_settings_that_cannot_work_are_refused(line, words):
    with pytest.raises(UserError, match=words):
        Log(monitor(line))
