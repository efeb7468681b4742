"""Each measure yields rows of a name, a figure and its target."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
from confluent_kafka import TopicPartition

import monitors
from benchmarks.worker.contestants import ARL, kafka_streams, shiftwatch, textbook_faust
from benchmarks.worker.fleet import from_first_reading
from benchmarks.worker.load import MEAN, PARTITIONS, SD, TRIP, Load, Machines, message
from monitors.bank import Bank
from monitors.baseline.plain import Given
from tests.support.kafka import wait_for

WARM_UP, BACKLOG = 6_000_000, 24_000_000


class Bench:
    def __init__(self, cluster, folder, fleets):
        self.cluster, self.folder, self.fleets = cluster, folder, fleets
        self._plain = None

    def race(self, contestants, first=WARM_UP, last=BACKLOG, kind=Load, **shape):
        """The speed and final resident bytes of each contestant, on one backlog."""
        results = []
        with closing(kind(self.cluster, **shape)) as load:
            load.send(last)
            for contestant in contestants:
                with contestant(self.cluster, load, self.folder) as running:
                    results.append((running.speed(first, last), running.process.memory_info().rss))
        self.cluster.delete_topic(load.topic)
        return results

    @property
    def plain(self):
        """Shiftwatch's speed and size with one reading a message and 1,000 streams."""
        self._plain = self._plain or self.race([shiftwatch])[0]
        return self._plain

    def peers(self):
        self._plain, (java, _) = self.race([shiftwatch, kafka_streams])
        ours = self._plain[0]
        yield "shiftwatch, 1,000 streams", _times(ours), ""
        yield "Kafka Streams", _times(java, ours), "2x, aim 4x"
        (ours_lz4, _), (java_lz4, _) = self.race([shiftwatch, kafka_streams], compression="lz4")
        yield "shiftwatch, lz4", _times(ours_lz4), ""
        yield "Kafka Streams, lz4", _times(java_lz4, ours_lz4), "2x, aim 4x"
        ((textbook, _),) = self.race([textbook_faust], 10_000, 60_000, stock=60_000, mark_every=500)
        yield "textbook Faust agent", _times(textbook, ours), "200x"

    def machines(self, first=4_000_000, last=12_000_000):
        """Past the baselines, on assets of 10 tags that are keyed by asset, and then by tag."""
        contestants = [kafka_streams, shiftwatch, _auto(), _as_init_writes()]
        results = self.race(contestants, first, last, Machines, streams=1000)
        results += self.race([_as_init_writes()], first, last, Machines, streams=1000, by_asset=False)
        java, cusum, auto, initial, by_tag = (speed for speed, _ in results)
        yield "Kafka Streams, 100 assets", _beside(java, java), ""
        yield "  the same CUSUM (mv)", _beside(cusum, java), "2x, aim 4x"
        yield "  auto alone", _beside(auto, java), "4x"
        yield "  the config that init writes", _beside(initial, java), "3x"
        yield "  the same keyed by tag", _beside(by_tag, java), "2x"

    def fleet(self):
        for streams in self.fleets:
            yield from from_first_reading(self.cluster, self.folder, _as_init_writes(), streams)

    def arrays(self):
        ((speed, _),) = self.race([shiftwatch], per_message=50)
        yield (
            "messages of 50 readings",
            f"{_times(speed)}: {self.plain[0].cpu / speed.cpu:.2f}x the speed",
            "1x",
        )

    def bank(self):
        from river.drift import PageHinkley

        chance = np.random.default_rng(0)
        streams, values = chance.integers(1000, size=2_000_000), chance.normal(MEAN, SD, 2_000_000)
        bank = Bank(monitors.design("mv", arl=ARL).chart, Given(MEAN, SD), streams=1000)
        detectors, pairs = (
            [PageHinkley() for _ in range(1000)],
            list(zip(streams.tolist(), values.tolist(), strict=True)),
        )

        def ours():
            for at in range(0, len(values), 20_000):
                bank.update(streams[at : at + 20_000], values[at : at + 20_000])

        def theirs():
            for stream, value in pairs:
                detectors[stream].update(value)

        fast, slow = (min(_cpu(work) for _ in range(3)) / len(values) * 1e9 for work in (ours, theirs))
        yield (
            "the bank, and river's PageHinkley",
            f"{fast:.1f} and {slow:.0f} ns CPU: {slow / fast:.1f}x",
            "30x",
        )

    def million(self):
        plain, small = self.plain
        with closing(Load(self.cluster, 1_000_000, stock=4_000_000)) as load:
            timed, total = 90_000_000, load.send(110_000_000)  # long enough to hold checkpoints of them all
            with shiftwatch(self.cluster, load, self.folder) as running:
                speed, (worker,) = running.speed(WARM_UP, timed), running.app.workers
                scrapes, began = [], time.monotonic()
                while running.listener.progress < total:
                    scrapes.append(_wall(lambda: worker.get("/metrics")))
                during = (total - timed) / (time.monotonic() - began) * speed.wall / 1e6
                running.app.drain(load.topic)
                size, peak = running.process.memory_info().rss - small, running.peak_memory - small
        self.cluster.delete_topic(load.topic)
        yield "1,000,000 streams", f"{_times(speed)}: {plain.cpu / speed.cpu:.2f} of the speed", "0.33"
        yield "  memory a stream", f"{size / 1e6:.0f} bytes, {peak / 1e6:.0f} at the peak", "under 1,000"
        yield "  a scrape", f"median {np.median(scrapes):.2f} s, worst {max(scrapes):.2f} s", "under 1 s"
        yield "  speed under back-to-back scrapes", f"{during:.2f} of that without", "no stall"

    def latency(self):
        """Compressed input leaves more of the cores to the worker, since the broker has less to move."""
        for compression in ("lz4", None):
            yield from self._latency(compression)

    def _latency(self, compression):
        rate, done = 1e6 / self.plain[0].wall / 2, threading.Event()
        load = Load(self.cluster, compression=compression)
        with closing(load), shiftwatch(self.cluster, load, self.folder) as running:
            running.speed(0, load.send(1_000_000))
            producer, sent = self.cluster.producer(**{"linger.ms": 0}), {}
            writes = []
            with ThreadPoolExecutor(1) as pool:
                achieved = pool.submit(load.pace, rate, done)
                for number in range(600):
                    time.sleep(0.05)
                    sent[f"probe-{number}"] = _trip(producer, load.topic, f"probe-{number}")
                    writes.append(time.monotonic() - sent[f"probe-{number}"])
                wait_for(lambda: sent.keys() <= running.listener.heard.keys(), "the probes' signals")
                done.set()
            median, p99 = np.percentile(
                [running.listener.heard[name] - sent[name] for name in sent], [50, 99]
            )
        self.cluster.delete_topic(load.topic)
        load_text = f"{achieved.result():,.0f} readings a second (half is {rate:,.0f})"
        yield (
            f"reading to signal, {compression or 'plain'}",
            f"median {median * 1e3:.0f} ms, p99 {p99 * 1e3:.0f} ms at {load_text}",
            "p99 250 ms",
        )
        median, p99, worst = np.percentile(writes, [50, 99, 100]) * 1e3
        yield (
            "  a plain write to the broker meanwhile",
            f"median {median:.0f} ms, p99 {p99:.0f}, worst {worst:.0f}",
            "",
        )

    def restart(self):
        with (
            closing(Load(self.cluster, 100_000)) as load,
            shiftwatch(self.cluster, load, self.folder) as running,
        ):
            running.speed(0, load.send(2_000_000))
            running.app.drain(load.topic)
            running.app.workers[0].kill()
            began = _trip(self.cluster.producer(), load.topic, "after")
            running.app.start(wait=False)
            took = wait_for(lambda: running.listener.heard.get("after"), "a signal") - began
        self.cluster.delete_topic(load.topic)
        yield "SIGKILL to first signal, 100,000 streams", f"{took:.1f} s", "under 15 s"

    def soak(self, minutes=10):
        """The backlog is topped up and what is committed is deleted, or it would fill a disk."""
        samples = []
        with closing(Load(self.cluster, compression="lz4")) as load:
            load.send(60_000_000)
            with shiftwatch(self.cluster, load, self.folder) as running:
                running.speed(0, WARM_UP)
                began, first, group = (
                    time.monotonic(),
                    running.listener.progress,
                    self.cluster.consumer(running.app.id),
                )
                while time.monotonic() < began + 60 * minutes:
                    load.send(
                        2_000_000
                    ) if load.sent - running.listener.progress < 60_000_000 else time.sleep(0.5)
                    done = running.listener.progress
                    committed = group.committed([TopicPartition(load.topic, p) for p in range(PARTITIONS)])
                    committed = [TopicPartition(load.topic, tp.partition, tp.offset) for tp in committed]
                    behind = max(0, done - sum(tp.offset for tp in committed))
                    samples.append((running.process.memory_info().rss / 1e6, behind, load.sent - done))
                    self.cluster.admin.delete_records(committed)
                rate = (running.listener.progress - first) / (time.monotonic() - began)
        self.cluster.delete_topic(load.topic)
        memory, behind, backlog = np.array(samples).T
        by_fifth = ", ".join(f"{part.max():.0f}" for part in np.array_split(memory, 5))
        yield (
            f"{minutes}-minute soak",
            f"{rate:,.0f} readings a second; least backlog {backlog.min():,.0f}",
            "",
        )
        yield "  highest memory in each fifth", f"{by_fifth} MB", "flat"
        yield "  committed offset behind", f"at most {behind.max() / rate:.1f} s", "keeps up"


def _auto(keys="", **options):
    return partial(shiftwatch, auto=f"baseline.learn = 1000\n{keys}", **options)


def _as_init_writes():
    return _auto('explained_by = "*"', shared_budget="30d")


def _beside(speed, peer):
    return f"{_times(speed)}: {1e6 / speed.cpu:,.0f} a CPU second, {peer.cpu / speed.cpu:.2f}x by CPU"


def _trip(producer, topic, stream):
    """Send one message that trips a new stream, and return when that began."""
    began = time.monotonic()
    producer.produce(topic, json.dumps([json.loads(message(stream, MEAN + 10 * SD))] * TRIP), stream)
    producer.flush()
    return began


def _times(speed, ours=None):
    text = f"{speed.cpu:.3g} µs CPU, {speed.wall:.3g} µs wall"
    return (
        f"{text}: we are {speed.cpu / ours.cpu:.3g}x by CPU, {speed.wall / ours.wall:.3g}x by wall"
        if ours
        else text
    )


def _cpu(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def _wall(work):
    began = time.monotonic()
    work()
    return time.monotonic() - began
