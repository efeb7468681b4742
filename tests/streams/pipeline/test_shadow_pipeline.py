"""Learning from old readings, with no broker."""

import time

import numpy as np
import pytest
from msgspec import UNSET

from streams.checkpoint.stored import Manifest
from streams.config.kafka import KafkaSettings
from streams.control.commands import Command, Configure, Relearn, Rescue
from streams.formats.columns import Readings, Spans
from streams.formats.field import Field
from streams.history import backfill_tasks
from streams.history.backfill_tasks import BackfillTask
from streams.history.merging import by_time
from streams.pipeline import shadow_pipeline
from streams.pipeline.batch import Batch, Origin, Tally
from streams.pipeline.silence import silences
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.pipeline.state.stream_index import matcher
from streams.worker.processor import Processor
from tests.support.feeding import Log, monitor, noise, rules, story

LEARN = "baseline = { learn = 200 }"


def teach(live, feed, streams="*", relearned_too=True):
    """`feed` sends the history to a log."""
    past = Log("", shadow_pipeline.shadow_pipeline(live.pipeline, "m"))
    feed(past)
    live.offset = max(live.offset, past.offset)
    return shadow_pipeline.hand_over(
        past.pipeline, live.pipeline, matcher(streams), relearned_too=relearned_too
    )


def test_a_fault_in_the_history_raises_nothing_and_the_next_one_is_caught_at_once():
    live = Log(monitor(LEARN))

    def history(log):
        assert story(log.feed("s", [*noise(300), *noise(60, 5)])) == [("s", "mean_up")]

    assert teach(live, history) == (1, 0)
    view = live.pipeline.runners["m"].bank.view
    assert (view.in_alarm[0], view.alarms[0], view.exposure[0]) == (False, 0, 0)
    assert live.feed("s", noise(100, seed=1)) == []
    assert story(live.feed("s", noise(40, -5))) == [("s", "mean_down")]


def test_a_short_history_counts_towards_the_baseline_and_a_charted_stream_keeps_its_own():
    live = Log(monitor(LEARN))
    live.feed("charted", noise(250, 100))
    assert teach(live, lambda log: (log.feed("charted", noise(400)), log.feed("new", noise(150)))) == (0, 1)
    live.feed("new", noise(50, seed=1))
    view = live.pipeline.runners["m"].bank.view
    assert [view.baseline(row).mean[0] for row in (0, 1)] == pytest.approx([100, 0], abs=0.3)
    assert view.charting.all()


@pytest.mark.parametrize("chart", ["mv", "auto"])
def test_a_stream_that_learned_while_a_long_history_was_read_takes_that_unless_it_has_alarmed(chart):
    live = Log(monitor(LEARN, chart=chart))

    def history(log):
        for name, shift in (("calm", 0.5), ("faulty", 30)):
            log.feed(name, noise(1000))
            live.feed(name, [*noise(200, 0.5, seed=1), *noise(60, shift, seed=2)])

    assert teach(live, history, relearned_too=False) == (1, 0)
    view = live.pipeline.runners["m"].bank.view
    assert (view.count.tolist(), view.in_alarm.tolist()) == ([1000, 260], [False, True])
    assert view.baseline(0).mean[0] == pytest.approx(0, abs=0.2)
    assert story(live.feed("calm", noise(40, -10))) == [("calm", "mean_down")]


def test_an_edit_gives_no_stream_back_the_history_that_a_relearn_put_behind_it():
    live = Log(monitor(LEARN))
    live.feed("s", [*noise(300), *noise(50, 5, 1)])
    live.pipeline.relearn(None, "s", {})
    live.edit(monitor(LEARN, 'severity = "critical"'))

    def history(log):
        log.feed("s", [*noise(300), *noise(50, 5, 1)])
        log.feed("new", noise(300))

    assert teach(live, history, relearned_too=False) == (1, 0)
    assert live.feed("s", noise(300, 5, 2)) == []
    assert live.pipeline.runners["m"].bank.view.baseline(0).mean[0] == pytest.approx(5, abs=0.3)


def test_a_stream_that_stopped_during_the_history_is_learned_but_not_reported_silent():
    live = Log(monitor(LEARN))
    ticks = np.arange(300)
    teach(live, lambda log: (log.feed("gone", noise(300), ticks), log.feed("s", noise(300), ticks + 86400)))
    now = time.monotonic()
    silent = silences(live.pipeline.runners["m"], now + 400, now, time.time(), ("t", 0))
    assert [signal.stream for signal in silent] == ["s"]
    assert story(live.feed("gone", noise(40, 5), 2 * 86400 + ticks[:40])) == [("gone", "mean_up")]


def test_a_partition_of_a_topic_that_an_edit_drops_gets_no_homework_for_a_monitor_that_it_lacks():
    source = '[[source]]\ntopic = "{}"\nformat = "json"\n'
    live = Log(source.format("t") + monitor())
    processor = Processor(("t", 0), live.pipeline, Manifest(offset=0), KafkaSettings(), 1)
    for topic, expected in (("u", UNSET), ("t", (BackfillTask("new", "*", 0),))):
        edit = rules(source.format(topic) + monitor() + monitor('learn_from = "1d"', name="new"))
        processor.apply([Command(topic, 0.0, Configure(edit, {}, {}))])
        assert processor.progress.backfills == expected


def pumps(log, count, gains, seed, fault=0.0):
    """Each pump's heat is its gain times its load, which swings far more than the noise."""
    rng, signals = np.random.default_rng(seed), []
    for pump, gain in gains.items():
        load = rng.uniform(0, 10, count)
        values = np.c_[load, gain * load + 0.1 * rng.standard_normal(count) + fault].ravel()
        names = [f"{pump}/load", f"{pump}/heat"] * count
        signals += log.feed(names, values, records=np.arange(2 * count) // 2)
    return signals + log.pipeline.finish()


@pytest.mark.parametrize("relearned", ["b/*", "*"])
def test_what_explains_a_stream_is_learned_too_and_outlasts_a_restart(relearned):
    live = Log(monitor(LEARN, 'streams = "*/heat"', 'explained_by = ["load"]'))
    pumps(live, 300, {"a": 1, "b": 2}, seed=0)
    live.pipeline.relearn(None, relearned, {})
    # The other pump comes first here, so that the two pipelines number their streams differently.
    taught = teach(live, lambda log: pumps(log, 300, {"b": 5, "a": 1}, seed=1), relearned)
    assert taught == (1 if relearned == "b/*" else 2, 0)
    live.pipeline = restore(Snapshots(live.pipeline).take(full=True)[1], "t", Tally())
    assert pumps(live, 100, {"a": 1, "b": 5}, seed=2) == []
    alarms = pumps(live, 60, {"a": 1, "b": 5}, seed=3, fault=1.0)
    assert story(alarms) == [("a/heat", "mean_up"), ("b/heat", "mean_up")]
    assert [each.value - each.expected for each in alarms] == pytest.approx([1, 1], abs=0.4)


def test_homework_follows_from_the_commands():
    def after(pending, action, toml):
        return backfill_tasks.after(Command("id", 90_000.0, action), pending or (), rules(toml))

    old = monitor('learn_from = "1h"', name="old")
    both = old + monitor('learn_from = "1d"', name="new") + monitor(name="plain")
    pending = after((), Configure(rules(both), {}, {}), old)
    assert pending == (BackfillTask("new", "*", 3600 * 10**9),)
    pending = after(after(pending, Relearn("a/*", "new", 7), both), Relearn("a/1"), both)
    assert pending == (
        BackfillTask("new", "*", 3600 * 10**9, ("a/*", "a/1")),
        BackfillTask("new", "a/*", 7, ("a/1",), by_relearn=True),
    )
    assert after(pending, Configure(rules(old), {}, {}), both) == after(pending, Rescue({}), both) == ()


def test_partitions_are_merged_by_time_and_each_keeps_its_order_and_its_sources():
    def batch(partition, first, times):
        times, places = np.array(times) * 10**9, np.arange(len(times))
        names = Spans.of(f"p{partition}".encode() for _ in times)
        readings = Readings(names, times / 1e9, times, first + places, {"n": Field.of(first + places)})
        return Batch(readings, Origin("t", partition), np.full(len(times), 10**12))

    logs = [[batch(0, 0, [1, 4]), batch(0, 2, [3, 8])], [], [batch(2, 0, [2, 5, 6, 7, 9])]]
    merged = [
        (each.readings.values[i], each.readings.streams[i], each.readings.context["n"][i], each.where(record))
        for each in by_time(logs)
        for i, record in enumerate(each.readings.records.tolist())
    ]
    assert [value for value, *_ in merged] == [1, 2, 4, 3, 5, 6, 7, 8, 9]
    assert all(name == b"p%d" % where["partition"] and n == where["offset"] for _, name, n, where in merged)
