"""A stream's state follows it when its source gains partitions, or its monitor takes another route."""

import signal
import zlib

import numpy as np
import pytest
from confluent_kafka.admin import NewPartitions

from streams.checkpoint.stored import Manifest
from streams.config.resolved import resolve_after
from streams.config.settings import Rules
from streams.control.commands import Command, Configure
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.worker.processor import Processor
from tests.streams.repartition.test_gathering import KAFKA, chunk
from tests.support.feeding import START, monitor, rules
from tests.support.kafka import wait_for
from tests.support.workers import reading, sabotaged, source

LEARN, PUMPS = "baseline = { learn = 200 }", 6
EXPLAINED = monitor(LEARN, 'explained_by = "*"', 'stale_after = "never"', chart="auto", budget="arl = 1e7")
HEATS = sorted(f"pump-{pump}/heat" for pump in range(PUMPS))


def plant_log(start, count, hot=0.0):
    """Keyed by pump. The heat follows the load, so a fault is plainest beside its expected value."""
    rng = np.random.default_rng(start)
    for second in range(start, start + count):
        for pump, load in enumerate(rng.normal(50, 10, PUMPS)):
            for tag, value in (("load", load), ("heat", load + rng.normal() + hot)):
                yield b"pump-%d" % pump, reading(f"pump-{pump}/{tag}", value, START + second)[1]


class Group:
    """The partitions of an app, worked by hand. Every record is forwarded twice, and crashes come between."""

    def __init__(self, toml, keyed=True):
        self.keyed, self.signals, self.number = keyed, [], 1
        self.rules = rules(source("t") + toml)
        self.resolved = resolve_after(self.rules, Rules(), {}, lambda monitor: "one_key")
        self.sources, self.receivers = [], []
        self.grow(2, 2)

    def grow(self, sources, receivers):
        for own, topic, size in (
            (self.sources, "t", sources),
            (self.receivers, KAFKA.repartition, receivers),
        ):
            progress = Manifest(offset=0, edition=self.number)
            for number in range(len(own), size):
                pipeline = Pipeline(self.rules, topic, Tally(), self.resolved)
                own.append(Processor((topic, number), pipeline, progress, KAFKA, receivers))

    def move(self, toml=None, scattered=False):
        new = rules(source("t") + toml) if toml else self.rules
        self.resolved = resolve_after(new, self.rules, self.resolved, scattered=scattered)
        self.rules, self.number = new, self.number + 1
        sizes = {KAFKA.repartition: len(self.receivers)}
        config = Configure(new, {}, self.resolved, self.number, sizes, moves=True)
        for each in self.sources + self.receivers:
            self.deliver(each.apply([Command(str(self.number), 0.0, config)]))

    def feed(self, messages):
        messages, before = list(messages), len(self.signals)
        for number, own in enumerate(self.sources):
            some = [m for m in messages if zlib.adler32(m[0]) % len(self.sources) == number]
            some = [(key if self.keyed else None, value) for key, value in some]
            self.deliver(own.process(chunk("t", some, own.progress.offset)))
        for each in self.sources + self.receivers:
            self.signals += each.pipeline.finish()
        return self.signals[before:]

    def deliver(self, output):
        self.signals += output.signals
        for to, records in output.forwarded.items():
            own = self.receivers[to]
            for record in records * 2:
                self.signals += own.process(chunk(own.key[0], [(None, record)], own.progress.offset)).signals
                own.pipeline = restore(Snapshots(own.pipeline).take(full=True)[1], own.key[0], Tally())

    @property
    def streams(self):
        return sum(len(each.pipeline.runners["m"].bank) for each in self.sources + self.receivers)


def alarms_then_clears(group, change):
    assert not group.feed(plant_log(0, 400))
    alarms = group.feed(plant_log(400, 30, hot=20))
    change()
    assert not group.feed(plant_log(430, 300, hot=20))
    clears = group.feed(plant_log(730, 200))
    assert len(alarms) >= PUMPS
    assert sorted((each.alarm, each.reason) for each in clears) == sorted((a.id, "recovered") for a in alarms)
    assert (len(group.signals), group.streams) == (2 * len(alarms), 2 * PUMPS)


def test_alarms_baselines_and_relations_follow_their_streams_through_every_growth(monkeypatch):
    monkeypatch.setattr("streams.kafka.pages.PAGE_BYTES", 9000)
    group = Group(EXPLAINED)

    def grow():
        for sizes in ((3, 2), (5, 3)):
            group.grow(*sizes)
            group.move(scattered=True)

    alarms_then_clears(group, grow)


def test_half_learned_machines_go_on_as_if_they_had_stayed():
    moved, stayed = Group(EXPLAINED), Group(EXPLAINED)
    for group in (moved, stayed):
        group.feed(plant_log(0, 150))
        if group is moved:
            group.grow(3, 2)
            group.move(scattered=True)
        group.feed([*plant_log(150, 100), *plant_log(250, 30, hot=20)])
    got, wanted = (
        sorted((s.stream, s.reading, s.expected) for s in each.signals) for each in (moved, stayed)
    )
    assert got == wanted != []


@pytest.mark.parametrize("keyed", [True, False])
def test_a_gate_that_changes_the_route_keeps_baselines_and_alarms(keyed):
    plain = monitor(LEARN, chart="cusum", budget="arl = 1e7")
    group = Group(plain, keyed)

    def steady(start, count, shift=0.0):
        values = np.random.default_rng(start).normal(shift, 1, (count, PUMPS))
        for second, row in enumerate(values, start):
            for pump, value in enumerate(row):
                yield b"%d" % pump, reading(f"pump-{pump}/on", 1, START + second)[1]
                yield b"%d" % pump, reading(f"pump-{pump}/heat", value, START + second)[1]

    group.feed(steady(0, 250))
    alarms = group.feed(steady(250, 20, 6))
    group.move(plain + 'when = { field = "on", above = 0 }')
    clears = group.feed(steady(270, 900))
    assert sorted(each.stream for each in alarms) == HEATS
    assert sorted((each.alarm, each.reason) for each in clears) == sorted((a.id, "recovered") for a in alarms)
    assert group.streams == 2 * PUMPS


def test_baselines_come_back_after_an_edit_that_also_moved_their_streams():
    group = Group(EXPLAINED)
    group.feed(plant_log(0, 400))
    group.move(EXPLAINED.replace("200", "300"), scattered=True)
    group.feed(plant_log(400, 350, hot=20))
    group.move(EXPLAINED)
    assert {each.stream for each in group.feed(plant_log(750, 30, hot=20))} >= set(HEATS)
    assert group.streams == 2 * PUMPS


def test_a_chart_that_began_before_the_growth_was_seen_gives_way_and_clears():
    group = Group(monitor("baseline = { mean = 50, sd = 10 }", 'streams = "*/heat"', chart="cusum"))
    group.feed(plant_log(0, 100))
    alarms = group.feed(plant_log(100, 20, hot=60))
    group.grow(3, 2)
    doubles = group.feed(plant_log(120, 150, hot=60))
    group.move(scattered=True)
    group.feed(plant_log(270, 900))
    clears = {each.alarm: each.reason for each in group.signals if each.kind == "clear"}
    assert doubles
    assert clears == {a.id: "recovered" for a in alarms} | {a.id: "relearned" for a in doubles}


@pytest.mark.slow
@pytest.mark.parametrize("workers", ["running", "killed", "stopped"])
def test_a_source_gains_partitions_during_a_fault(plant, broker, workers):
    app = plant(EXPLAINED, partitions=2)

    def produce(messages):
        size = len(broker.partitions(app.topic))
        placed = (
            {"key": key, "value": value, "partition": zlib.adler32(key) % size} for key, value in messages
        )
        broker.produce(app.topic, list(placed))

    produce([*plant_log(0, 400), *plant_log(400, 30, hot=20)])
    first = app.start()
    if workers == "running":
        app.start()
    app.drain(app.topic)
    wait_for(lambda: {each["asset"] for each in app.signals()} == {h[:6] for h in HEATS}, "the alarms", 30)
    if workers == "stopped":
        first.stop()
        produce(plant_log(430, 100, hot=20))
    broker.admin.create_partitions([NewPartitions(app.topic, 5)])[app.topic].result()
    wait_for(lambda: len(broker.partitions(app.topic)) == 5, "the new partitions")
    if workers == "killed":
        wait_for(
            lambda: any("gained partitions" in each.log for each in app.workers), "the growth to be seen"
        )
        first.stop(signal.SIGKILL)
    produce(plant_log(530, 300, hot=20))
    if workers == "running":
        app.drain(app.topic)
        own = f"{app.id}-repartition"
        broker.admin.create_partitions([NewPartitions(own, 3)])[own].result()
        wait_for(
            lambda: sum(each.log.count("a topic has gained") for each in app.workers) == 2, "that growth"
        )
    produce(plant_log(830, 200))
    if workers != "running":
        app.start()
    app.drain(app.topic)

    def cleared():
        signals = app.signals()
        alarms = {each["id"] for each in signals if each["kind"] == "alarm"}
        return alarms == {each["alarm"] for each in signals if each["kind"] == "clear"} and signals

    clears = [each for each in wait_for(cleared, "every alarm to clear", 60) if each["kind"] == "clear"]
    assert {(each["reason"], each["time"] > "2026-01-01T00:13:50") for each in clears} == {
        ("recovered", True)
    }
    assert len({each["stream"] for each in clears}) == len(clears)
    assert all("expected" in each for each in clears)
    alive = [each for each in app.workers if each.alive]
    assert alive == app.workers[workers != "running" :]
    wait_for(lambda: sum(each.metric("streams") for each in alive) == 2 * PUMPS, "one chart a stream")
    assert {bool(each["closed"]) for each in app.incidents()} == {True}


@pytest.mark.slow
def test_a_worker_outlives_the_growth_of_its_own_topics_before_it_has_heard_of_it(plant, broker):
    app = plant(EXPLAINED, partitions=2, settings="repartition = true")
    broker.produce(app.topic, plant_log(0, 400))
    first = app.start(command=sabotaged("keep_the_producers_metadata"))
    app.drain(app.topic)

    def grow(topic, size):
        broker.admin.create_partitions([NewPartitions(topic, size)])[topic].result()
        wait_for(lambda: len(broker.partitions(topic)) == size, "the new partitions")

    grow(f"{app.id}-state-changelog", 40)
    second = app.start()  # which puts the state of new partitions where the first knows of no changelog
    grow(f"{app.id}-repartition", 6)
    wait_for(lambda: "a topic has gained" in first.log + second.log, "the growth to be seen")
    broker.produce(app.topic, plant_log(400, 10))
    app.drain(app.topic)
    assert first.alive
    second.stop()
    broker.produce(app.topic, plant_log(410, 30, hot=20))
    wait_for(lambda: {each["stream"] for each in app.signals()} >= set(HEATS), "the alarms", 60)
    first.wait_until_ready()
    assert (first.metric("streams"), first.metric("losses_total")) == (2 * PUMPS, 0)
