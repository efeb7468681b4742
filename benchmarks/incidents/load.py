"""A real worker on real Kafka, under load. Each measure yields rows of a name, a figure and its target."""

import time
from functools import partial
from statistics import median

import psutil
from msgspec.structs import replace

from streams.config.settings import Rules
from streams.incidents.grouper import group
from tests.streams.web.support import ask
from tests.support.alarms import episode
from tests.support.feeding import GIVEN, START, monitor
from tests.support.kafka import wait_for
from tests.support.workers import App, reading, source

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


def past_incidents(count):
    """Closed ones of three streams each, on 1,000 assets over 90 days."""
    last = int(time.time() - START) // 60
    for number in range(count):
        at = last - 90 * 1440 * (count - number) // count - 99
        signals = (episode(f"pump-{number % 1000}/t{n}", at + n, at + 60) for n in range(3))
        (incident,) = group([each for own in signals for each in own], Rules())
        yield replace(incident, verdict="real" if number % 3 else None)


def history(cluster, folder, count=100_000):
    topic = cluster.create_topic()
    with App(cluster, folder, source(topic) + CUSUM) as app:
        empty = psutil.Process(app.start().process.pid).memory_info().rss
        app.workers[0].stop()
        cluster.produce(f"{app.id}-incidents", ((each.id, each.encode()) for each in past_incidents(count)))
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


def _timed(call):
    began = time.monotonic()
    call()
    return time.monotonic() - began
