"""A real worker on real Kafka, under load. Each measure yields rows of a name, a figure and its target."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import psutil
from msgspec.structs import replace

from benchmarks.worker.contestants import shiftwatch
from benchmarks.worker.load import Load
from streams.config.settings import Rules
from streams.incidents.grouper import group
from tests.streams.web.support import ask
from tests.support.alarms import episode
from tests.support.feeding import GIVEN, START, monitor
from tests.support.kafka import wait_for
from tests.support.workers import App, reading, source, source_at

#: The last commit that had no incidents.
BEFORE_INCIDENTS = "5e80573"
CUSUM = monitor(GIVEN, 'stale_after = "never"', chart="cusum")


def storm(cluster, folder, assets=1000, tags=10):
    """The CPU time is the whole worker's: it charts, signals, groups, and keeps the readings."""
    topic = cluster.create_topic(partitions=4)
    names = [f"pump-{asset}/t{tag}" for asset in range(assets) for tag in range(tags)]

    def send(value, ticks):
        cluster.produce(topic, (reading(name, value, time.time() + tick) for tick in ticks for name in names))
        app.drain(topic)

    with App(cluster, folder, source(topic) + CUSUM) as app:
        worker = app.start()
        send(0, range(-40, -4))
        process = psutil.Process(worker.process.pid)
        began, cpu = time.monotonic(), sum(process.cpu_times()[:2])
        send(5, range(-4, 0))
        incidents = app.incidents()
        cpu, wall = sum(process.cpu_times()[:2]) - cpu, time.monotonic() - began
        assert [len(each["streams"]) for each in incidents] == [tags] * assets
        floods = len({each["flood"] for each in incidents})
        figure = f"{cpu:.1f} s of CPU, {wall:.1f} s in all, {len(incidents):,} incidents in {floods} flood"
        yield f"a storm of {len(names):,} streams", figure, "10 s of CPU"


def history(cluster, folder, count=100_000):
    """Incidents of three streams on 1,000 assets, over 90 days."""
    topic, last = cluster.create_topic(), int(time.time() - START) // 60

    def records():
        for number in range(count):
            at = last - 90 * 1440 * (count - number) // count - 99
            signals = (episode(f"pump-{number % 1000}/t{n}", at + n, at + 60) for n in range(3))
            (incident,) = group([each for own in signals for each in own], Rules())
            yield incident.id, replace(incident, verdict="real" if number % 3 else None).encode()

    with App(cluster, folder, source(topic) + CUSUM) as app:
        empty = psutil.Process(app.start().process.pid).memory_info().rss
        app.workers[0].stop()
        cluster.produce(f"{app.id}-incidents", records())
        worker, began = app.start(), time.monotonic()
        wait_for(
            lambda: time.sleep(0.5) or not ask(worker.url, "incidents", limit=0)["trouble"], "the incidents"
        )
        size = (psutil.Process(worker.process.pid).memory_info().rss - empty) / 1e6
        yield (
            f"{count:,} incidents are read in",
            f"{time.monotonic() - began:.0f} s, and take {size:.0f} MB",
            "",
        )
        assert ask(worker.url, "incidents")["matching"] == count
        for name, call, target in (
            ("their history", partial(ask, worker.url, "incidents"), "1 s"),
            (
                "a search of it",
                partial(ask, worker.url, "incidents", asset="p-7", verdict="real", since="30d"),
                "1 s",
            ),
            ("the review of a week", partial(ask, worker.url, "review"), ""),
            ("a scrape", partial(worker.get, "/metrics"), ""),
        ):
            seconds = [_timed(call) for _ in range(9)]
            yield f"  {name}", f"median {median(seconds):.2f} s, worst {max(seconds):.2f} s", target


def throughput(cluster, folder, rounds=5):
    """The two releases read one topic on one core at the same time, since a core's speed varies so much.

    Only the markers, which are one reading in 2,000, raise alarms.
    """
    (earlier := Path(folder) / BEFORE_INCIDENTS).mkdir()
    releases = [{"release": source_at(BEFORE_INCIDENTS, earlier)}, {}]

    @contextmanager
    def both(load):
        with ExitStack() as stack:
            running = [stack.enter_context(shiftwatch(cluster, load, folder, **each)) for each in releases]
            for each in running:
                each.process.cpu_affinity([0])
            yield running

    def change(running, first, last):
        """Over the time in which both are between so many readings."""
        for each in running:
            each.speed(first, last)
        marks = [[mark for mark in each.listener.marks if first <= mark[0] <= last] for each in running]
        start, end = max(own[0][1] for own in marks), min(own[-1][1] for own in marks)
        shared = [[mark for mark in own if start <= mark[1] <= end] for own in marks]
        then, now = ((own[-1][2] - own[0][2]) / (own[-1][0] - own[0][0]) for own in shared)
        return then / now - 1

    target = "a fall of under 10%"
    with closing(Load(cluster, mark_every=200_000)) as load, ThreadPoolExecutor(1) as sender:
        with both(load) as running:
            load.send(1_000_000)
            for each in running:  # the earlier one compiles its kernels
                each.speed(0, 800_000)
            sending = sender.submit(load.pace, 200_000, done := threading.Event())
            live = change(running, 3_000_000, 20_000_000)
            done.set()
            sending.result()
        yield "readings a CPU second, live", f"{live:+.1%}", target
        changes = []
        for _ in range(rounds):
            with both(load) as running:
                changes.append(change(running, 3_000_000, 19_000_000))
        yield "  and in a backlog", ", ".join(f"{each:+.1%}" for each in sorted(changes)), target


def _timed(call):
    began = time.monotonic()
    call()
    return time.monotonic() - began
