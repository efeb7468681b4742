"""Joins across partitions: routes, the merge by event time, and a backlog on a real broker."""

import json
import time
import zlib

import numpy as np
import pytest

from streams.checkpoint.stored import Manifest
from streams.config.kafka import KafkaSettings
from streams.config.resolved import ResolvedMonitor, resolve_after
from streams.config.settings import Rules
from streams.control.spread import spread_of
from streams.formats.columns import Readings, Records, Spans, Wanted
from streams.kafka.batches import Chunk
from streams.pipeline.batch import Batch, Origin, Tally, Watermark
from streams.pipeline.joins import watermarks
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.repartition import packing, progress
from streams.worker.processor import Processor
from tests.streams.pipeline.stages.test_peers import ALIKE, fleet
from tests.support.feeding import START, monitor, rules, story
from tests.support.kafka import wait_for
from tests.support.workers import reading, source

KAFKA = KafkaSettings()
GIVEN = "baseline = { mean = 0, sd = 1 }"
RUNNING = 'when = { field = "state", equals = "running" }'
POWERED = 'when = [{ field = "state", equals = "running" }, { field = "site/power", above = 0 }]'
SECOND = 10**9


def heat(when=RUNNING):
    return monitor(
        'streams = "*/heat"', when, GIVEN, 'stale_after = "never"', chart="cusum", budget="arl = 1e9"
    )


def plant_log(pumps, minutes):
    """Each tag has its own message and key. A pump that is off reads 50, and pump 0 fails near the end."""
    rng = np.random.default_rng(0)
    for minute in range(minutes):
        ts, power = START + 60 * minute, minute % 97 < 90
        for pump in range(pumps):
            running = (minute + 5 * pump) % 50 < 35
            value = rng.normal() + 3 * (pump == 0 and minute > minutes - 60) if running and power else 50
            yield reading(f"p{pump}/heat", round(value, 3), ts)
            yield reading(f"p{pump}/state", "running" if running else "stopped", ts)
        yield reading("site/power", int(power), ts)


def chartable(messages):
    return sum(b"heat" in key and json.loads(value)["value"] != 50 for key, value in messages)


def chunk(topic, messages, first=0):
    offsets = np.arange(first, first + len(messages))
    keys = Spans.of(key for key, _ in messages)
    values = Spans.of(value if isinstance(value, bytes) else value.encode() for _, value in messages)
    return Chunk(
        Records(topic, keys, values, offsets, np.full(len(offsets), time.time_ns())), first + len(offsets), []
    )


def processor(topic, config, number=0, fan_out=3, pins=None):
    return Processor(
        (topic, number), Pipeline(config, topic, Tally(), pins), Manifest(offset=0), KAFKA, fan_out
    )


def placed(config, pins, messages, name):
    """The partition that each stream of one monitor is sent to."""
    parcels = processor("t", config, fan_out=7, pins=pins).process(chunk("t", messages)).forwarded
    batches = [
        (to, *packing.unwrap(record, {}, config.wanted)) for to, some in parcels.items() for record in some
    ]
    own = [(to, batch.readings) for to, batch in batches if batch.forwarded.route == pins[name].route]
    return {readings.streams[i]: to for to, readings in own for i in range(len(readings))}


@pytest.mark.parametrize("upgraded", [False, True])
def test_adding_a_monitor_moves_no_other_monitors_streams(upgraded):
    messages = [reading(f"pump-{n}/{tag}", 0.0, keyed=False) for n in range(100) for tag in "xy"]
    before = source("t") + monitor(GIVEN)
    vector = monitor(
        'fields = ["x", "y"]', "baseline = { mean = [0, 0], sd = [1, 1] }", name="v", chart="gchis"
    )
    old, new = rules(before), rules(before + vector)
    pins = {"m": ResolvedMonitor()} if upgraded else resolve_after(old, Rules(), {})
    later = resolve_after(new, old, pins)
    assert placed(new, later, messages, "m") == placed(old, pins, messages, "m")
    together = placed(new, later, messages, "v")
    assert all(together[b"pump-%d/x" % n] == together[b"pump-%d/y" % n] for n in range(100))
    assert len(set(together.values())) == 7


def test_key_frames_repeat_nothing_where_they_meet_a_source_whose_equal_readings_all_count():
    config = rules(source("t") + '[[source]]\ntopic = "ua"\nformat = "opcua"\n' + monitor(GIVEN))
    field = {"Value": 0.5, "SourceTimestamp": "2026-01-01T00:00:00Z"}
    frame = json.dumps({"DataSetWriterId": 3, "Payload": {"A": field}})
    sent = {"ua": (None, frame), "t": reading("s", 0.5, keyed=False)}
    senders, far = (
        {topic: processor(topic, config, fan_out=1) for topic in sent},
        processor(KAFKA.repartition, config),
    )
    for turn in range(2):
        for topic, message in sent.items():
            records = senders[topic].process(chunk(topic, [message] * 2, 2 * turn)).forwarded[0]
            far.process(chunk(KAFKA.repartition, [(None, each) for each in records], far.progress.offset))
        far.pipeline = restore(Snapshots(far.pipeline).take(full=True)[1], KAFKA.repartition, Tally())
    assert far.pipeline.runners["m"].bank.view.count.tolist() == [1, 4]


def test_an_asset_that_is_keyed_by_its_name_is_not_repartitioned():
    messages = [(key.partition(b"/")[0], value) for key, value in plant_log(3, 200)]
    own = processor("t", rules(source("t") + heat()))
    assert own.process(chunk("t", messages)).forwarded == {}
    assert len(own.pipeline.runners["m"].bank) == 3


def test_a_partition_that_forwards_everything_takes_whole_steps():
    own = processor("t", rules(source("t") + monitor('explained_by = "*"', chart="auto")))
    assert own.process(chunk("t", list(plant_log(3, 5)))).forwarded
    assert own.pipeline.step(100_000) == 100_000


def test_routing_parts_a_batch_as_feeding_does_and_charts_nothing():
    pipeline, numbers = Pipeline(rules(source("t") + monitor(GIVEN)), "t", Tally()), np.arange(3)
    readings = Readings(Spans.of([b"a", b"b", b"c"]), np.zeros(3), numbers, numbers)
    batch = Batch(readings, Origin("t", 0), numbers, record_keys=Spans.of([b"a", None, b""]))
    local, (remote,) = pipeline.route(batch)
    assert (local[remote.route].tolist(), remote.needed.tolist()) == (
        [True, False, False],
        [False, True, True],
    )
    assert len(pipeline.runners["m"].bank) == 0
    assert pipeline.feed(batch).remote[0].homes.tolist() == remote.homes.tolist()
    assert len(pipeline.runners["m"].bank) == 1


def test_a_sample_shows_when_nothing_needs_gathering():
    config = rules(source("t") + heat())

    def seen(messages):
        return spread_of(config.monitors[0], config, [chunk("t", messages).records])

    apart = list(plant_log(3, 5))
    assert seen(apart) == "unknown"
    assert seen([(key[1:2], value) for key, value in apart]) == "one_key"
    assert seen([reading("p/heat", 0.0, state="running")]) == "in_message"


class Cluster:
    """Four source partitions and three of the repartition topic, worked by hand."""

    def __init__(self, toml, messages):
        self.config = rules(toml)
        self.logs = [[m for m in messages if zlib.crc32(m[0]) % 4 == number] for number in range(4)]
        self.sources = [processor("t", self.config, number) for number in range(4)]
        self.receivers = [processor(KAFKA.repartition, self.config, number) for number in range(3)]
        for each in self.sources:
            each.source_progress.sources = {"t": 4}
        self.signals = []

    def read(self, number, count):
        own = self.sources[number]
        first = own.progress.offset
        self.deliver(own.process(chunk("t", self.logs[number][first : first + count], first)).forwarded)
        if own.progress.offset == len(self.logs[number]):
            own.source_progress.caught_up = time.time_ns() + 3600 * SECOND
        self.deliver(own.marks(own.source_progress.mark()).forwarded)

    def deliver(self, parcels):
        for to, records in parcels.items():
            own = self.receivers[to]
            self.signals += own.process(
                chunk(KAFKA.repartition, [(None, r) for r in records], own.progress.offset)
            ).signals

    @property
    def charted(self):
        return sum(each.pipeline.runners["m"].bank.view.count.sum() for each in self.receivers)


@pytest.mark.parametrize("seed", range(3))
def test_partitions_read_at_any_speeds_chart_every_reading_and_raise_only_the_true_alarm(seed):
    messages = list(plant_log(6, 400))
    cluster, rng = Cluster(source("t") + heat(POWERED), messages), np.random.default_rng(seed)
    speeds = rng.permutation([30, 100, 400, 5000]).tolist()
    while unread := [n for n in range(4) if cluster.sources[n].progress.offset < len(cluster.logs[n])]:
        number = int(rng.choice(unread))
        cluster.read(number, speeds[number])
        if rng.random() < 0.2:  # a crash of a receiver, whose held readings are in its snapshot
            own = cluster.receivers[number % 3]
            own.pipeline = restore(Snapshots(own.pipeline).take(full=True)[1], KAFKA.repartition, Tally())
    for number in range(4):
        cluster.read(number, 0)
    assert story(cluster.signals) == [("p0/heat", "mean_up")]
    assert cluster.charted == chartable(messages)
    where = cluster.signals[0].source
    assert cluster.logs[where["partition"]][where["offset"]][0] == b"p0/heat"


@pytest.mark.slow
@pytest.mark.parametrize(("peers", "filled"), [("*", 1), ("{site}", 2)])
def test_peers_meet_across_partitions_and_crashes_as_they_do_in_one_file(peers, filled):
    tags, toml = (
        fleet(900, machines=8),
        source("t") + monitor(*ALIKE[:-1], f'peers = "{peers}"', chart="auto"),
    )
    for name in tags:
        tags[name][600:] += 30 * name.endswith("heat") + 8 * (name == "m2/heat") * (np.arange(300) >= 150)
    messages = [
        reading(name, round(values[row], 3), START + 600 * row, site=["north", "west"][int(name[1]) % 2])
        for row in range(900)
        for name, values in tags.items()
    ]
    cluster, rng = Cluster(toml, messages), np.random.default_rng(0)
    while unread := [n for n in range(4) if cluster.sources[n].progress.offset < len(cluster.logs[n])]:
        cluster.read(int(rng.choice(unread)), int(rng.integers(1, 900)))
        own = cluster.receivers[int(rng.integers(3))]
        own.pipeline = restore(Snapshots(own.pipeline).take(full=True)[1], KAFKA.repartition, Tally())
    for number in range(4):
        cluster.read(number, 0)
    assert set(story(cluster.signals)) - {("m2/load", "mean_down")} == {("m2/heat", "mean_up")}
    assert cluster.charted == len(messages)
    assert sum(len(each.pipeline.runners["m"].bank) > 0 for each in cluster.receivers) == filled


def test_a_partition_that_says_nothing_is_waited_for_only_so_long():
    marks = watermarks.Watermarks()
    for second in (0, 10_000, *range(10_001, 10_058)):  # the long pause is an outage of every worker
        marks.note(Watermark("t/0", {"t": 2}, (1 + second) * SECOND, 5, 0, True))
    assert marks.awaited.keys() == {"t/0", "t/1"}
    marks.note(Watermark("t/0", {"t": 2}, 10_061 * SECOND, 5, 0, True))
    assert marks.awaited.keys() == {"t/0"}


def test_only_the_partition_that_is_ahead_waits_and_a_wrong_clock_does_not_put_it_ahead():
    marks, sources = watermarks.Watermarks(), [progress.SourceProgress("t", number) for number in range(2)]
    for own, reached in zip(sources, (9000, 5000), strict=True):
        own.sources = {"t": 2}
        for step in range(1000, reached + 1, 1000):
            times = np.full(watermarks.MOST_HELD // 10, step)
            times[-1] = 10**18
            own.advance(times, forwarded=True)
        marks.note(own.mark())
    assert [own.is_ahead([marks]) for own in sources] == [True, False]
    sources[1].advance(np.full(100, 9000), forwarded=False)
    assert sources[0].is_ahead([marks], sources)
    sources[1].advance(np.full(100, 9000), forwarded=True)
    assert (sources[0].is_ahead([marks]), sources[0].is_ahead([marks], sources)) == (True, False)
    sources[1].caught_up = time.time_ns() + 3600 * SECOND
    marks.note(sources[1].mark())
    assert not sources[0].is_ahead([marks])


@pytest.mark.parametrize(("pumps", "steps"), [(1, 4), (400, 3)])
def test_many_partitions_cannot_overfill_one_merge_with_a_step_each(pumps, steps):
    own = processor("t", rules(source("t") + heat()), fan_out=2)
    own.source_progress.sources = {"t": 250}
    messages = [reading(f"p{number % pumps}/heat", 0.0, START + number) for number in range(4000)]
    sent = [output.forwarded for output in own.steps(chunk("t", messages))]
    sizes = [len(packing.unwrap(one, {}, Wanted())[0].readings) for each in sent for (one,) in each.values()]
    assert max(sizes) * 250 < 0.6 * watermarks.MOST_HELD
    assert (len(sent), sum(sizes)) == (steps, len(messages))


@pytest.mark.slow
def test_a_weeks_backlog_on_four_partitions_and_two_workers_is_charted_with_no_false_alarm(plant):
    messages = list(plant_log(20, 7 * 1440))
    never = monitor('streams = "p1/heat"', 'when = { field = "valve", above = 0 }', GIVEN, name="never")
    app = plant(heat(POWERED) + never, partitions=4)
    app.cluster.produce(app.topic, messages)
    workers = [app.start(wait=False) for _ in range(2)]
    for worker in workers:
        worker.wait_until_ready()
    app.drain(app.topic)

    def total(name, **labels):
        return sum(worker.metric(name, **labels) or 0 for worker in workers)

    # The audit allows a false alarm for every 1e9 readings that were charted with no alarm open.
    wait_for(lambda: total("alarms_budgeted", monitor="m") * 1e9 >= 0.999 * chartable(messages), "the join")
    wait_for(app.story, "the alarm")
    assert app.story() == [("p0/heat", "mean_up")]
    assert total("streams_waiting", monitor="never", input="valve", reason="missing") == 1
    wait_for(
        lambda: any("because 'valve' has never arrived" in worker.log for worker in workers), "the log line"
    )
