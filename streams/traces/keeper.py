"""Keeping one partition's plots, onsets and budgets in Kafka.

Charting can do without them, so it never waits long for them, and they are written no faster than a set rate.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from confluent_kafka import KafkaException

from monitors.arrays import Floats, Ints
from monitors.bank import Event
from monitors.bank.trace import Trace
from streams.errors import UserError
from streams.kafka import reading
from streams.kafka.pages import PAGE_BYTES, prefix_of
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.runner import MonitorRunner
from streams.runtime.context import Context
from streams.runtime.membership import Key
from streams.runtime.sender import Outgoing, TopicRefused
from streams.traces import encoding, plot_topic
from streams.traces.courses import Courses
from streams.traces.onsets import Untraced, Windows
from streams.traces.plot_topic import PlotPage

log = logging.getLogger("shiftwatch")

#: Seconds that a takeover or a checkpoint waits for the plots topic, and for which it is then left alone.
_PATIENCE, _REST = 4.0, 30.0
#: With so many messages waiting, plots are not written, since they would be out of date at once.
BACKLOG = 100_000
#: A new edition begins once the additions outweigh the last by this factor, or are this many pages.
_GROWTH, _MOST_PAGES = 2, 512


class Allowance:
    """So many bytes a second on average, of which up to `burst` may be saved up."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._ahead = rate, burst / rate
        self._paid_at = -np.inf

    def __bool__(self) -> bool:
        return time.monotonic() > self._paid_at

    def spend(self, size: int) -> None:
        self._paid_at = max(self._paid_at, time.monotonic() - self._ahead) + size / self._rate


async def stored_plots(key: Key, context: Context) -> list[PlotPage]:
    """What earlier owners of a partition wrote, or nothing if that cannot be had soon."""
    if not (partitions := context.sizes.get(context.kafka.plots)):
        return []

    def read() -> list[PlotPage]:
        prefix, place = plot_topic.plot_prefix(key), plot_topic.plot_partition(key, partitions)
        messages = reading.read(context.kafka, context.kafka.plots, place, silence=_PATIENCE)
        latest = {m.key(): (m.offset(), m.value()) for m in messages if (m.key() or b"").startswith(prefix)}
        pages = (plot_topic.unpacked(value, PlotPage) for _, value in sorted(latest.values()))
        return [page for page in pages if page]

    try:
        async with asyncio.timeout(_PATIENCE):
            return await asyncio.to_thread(read)
    except (KafkaException, UserError, TimeoutError) as error:
        log.warning(f"the plots of {key[0]}[{key[1]}] could not be read, and start afresh: {error!r}")
        return []


class PlotKeeper:
    """The `Observer` of a partition's pipeline. `pages` are the plots that it begins with."""

    def __init__(self, key: Key, pipeline: Pipeline, context: Context, pages: list[PlotPage]) -> None:
        encoding.restore(pipeline.runners, pages)
        self._key, self._pipeline, self._context = key, pipeline, context
        self._windows: WeakKeyDictionary[MonitorRunner, Windows] = WeakKeyDictionary()
        self._courses: WeakKeyDictionary[MonitorRunner, Courses] = WeakKeyDictionary()
        self._streams: WeakKeyDictionary[MonitorRunner, int] = WeakKeyDictionary()
        #: For each runner of this edition, how many of each stream's readings have been written.
        self._saved: WeakKeyDictionary[MonitorRunner, Floats] = WeakKeyDictionary()
        self._edition = max((page.edition for page in pages), default=0)
        self._pages = self._room = 0
        self._budgets: dict[bytes, bytes] = {}
        #: Told of each alarm whose readings must be had from the log.
        self.on_untraced: Callable[[Untraced], None] = lambda alarm: None
        self._is_unsure = False
        self._resting_until = 0.0
        self._writes: dict[Callable[[], list[Outgoing]], Allowance] = {
            self._onsets: Allowance(100e3, 8e6),
            self._open_alarms: Allowance(20e3, 4e6),
            self._plots: Allowance(100e3, 8e6),
            self._budget: Allowance(500, 50e3),
        }
        self._due: set[Callable[[], list[Outgoing]]] = set()
        self._offered: list[Windows] = []
        self._in_use: Trace | None = None
        if context.kafka.plots in context.sizes:
            pipeline.observer = self

    def room(self, runner: MonitorRunner, streams: Ints) -> int:
        if self._streams.get(runner) != len(runner.bank):
            self._streams[runner] = len(runner.bank)
            self._context.on_streams()
        if runner not in self._windows:
            self._windows[runner], self._courses[runner] = Windows(runner), Courses(runner)
        self._due.update(self._writes)
        self._in_use = runner.bank.trace
        # A window is copied once it lacks a quarter of the trace, so the rest can be written before a look.
        most: int = runner.bank.trace.points.shape[1] * 3 // 4
        if len(streams) <= most or not len(runner.bank.trace.written):
            return len(streams)
        return max(len(streams) * most // int(np.bincount(streams).max()), most, 1)

    def look(self, runner: MonitorRunner, events: list[Event], times: Ints) -> None:
        if self._in_use and runner.bank.trace.points is not self._in_use.points:
            # Another thread resized it in the middle of the batch, so the new one lacks these readings.
            runner.bank.trace = self._in_use
            self._context.on_streams()
        self._in_use = runner.bank.trace
        for alarm in self._windows[runner].look(runner, events, times):
            self.on_untraced(alarm)
        self._courses[runner].look(runner, events)

    async def keep(self, lag: int = 0, *, last: bool = False) -> None:
        """Write what is new, as far as the rate allows. The `last` time, write it all."""
        wanted = [
            each for each, allowance in self._writes.items() if each in self._due and (allowance or last)
        ]
        if lag > BACKLOG and self._plots in wanted:
            wanted.remove(self._plots)
        if not wanted or time.monotonic() < self._resting_until:
            return
        messages = await self._context.compute(partial(self._gather, wanted))
        try:
            if messages:
                async with asyncio.timeout(_PATIENCE):
                    await self._context.sender.offer(messages)
        except (TopicRefused, UserError, TimeoutError) as error:
            log.warning(f"{self._context.kafka.plots} did not take the plots, so some may be lost: {error!r}")
            self._resting_until = time.monotonic() + _REST
            self._due.update(wanted)
        else:
            await self._context.compute(self._written)

    def _gather(self, wanted: list[Callable[[], list[Outgoing]]]) -> list[Outgoing]:
        if self._is_unsure:  # of what became of the last ones
            self._offered, self._budgets, self._room = [], {}, -1
            for courses in self._courses.values():
                courses.forget_writes()
        messages, self._is_unsure = [], True
        for write in wanted:
            self._due.discard(write)
            messages += (some := write())
            self._writes[write].spend(sum(message.size for message in some))
        return messages

    def _written(self) -> None:
        self._is_unsure = False
        while self._offered:
            self._offered.pop().written()

    def _onsets(self) -> list[Outgoing]:
        held = list(self._windows.items())
        self._offered = [windows for _, windows in held]
        return [self._followed(*record) for runner, windows in held for record in windows.records(runner)]

    def _open_alarms(self) -> list[Outgoing]:
        held = [
            (runner, own) for runner in self._pipeline.runners.values() if (own := self._courses.get(runner))
        ]
        messages = [self._followed(*record) for runner, own in held for record in own.records(runner)]
        if any(own.owes(runner) for runner, own in held):
            self._due.add(self._open_alarms)
        return messages

    def _budget(self) -> list[Outgoing]:
        counts, monitors = self._pipeline.alarm_counts, self._pipeline.rules.monitors
        days = {
            plot_topic.BUDGET: {name: each.by_day for name, each in counts.items()},
            plot_topic.FORECAST: {
                m.name: counts[m.name].expected_by_day for m in monitors if m.chart == "auto"
            },
        }
        was, self._budgets = self._budgets, {prefix: plot_topic.packed(each) for prefix, each in days.items()}
        return [
            self._followed(prefix + prefix_of(*self._key)[:-1], record)
            for prefix, record in self._budgets.items()
            if record != was.get(prefix)
        ]

    def _plots(self) -> list[Outgoing]:
        runners, kafka = list(self._pipeline.runners.values()), self._context.kafka
        if whole := self._room < 0 or self._pages > _MOST_PAGES or any(e not in self._saved for e in runners):
            self._saved.clear()
            self._edition, self._pages = max(self._edition + 1, time.time_ns()), 0
        pieces = []
        for runner in runners:
            self._saved[runner], some = encoding.new_points(runner, self._saved.get(runner, np.zeros(0)))
            pieces += some
        records = [
            plot_topic.packed(PlotPage(self._edition, whole and piece is pieces[-1], piece))
            for piece in pieces
        ]
        size, first = sum(map(len, records)), self._pages
        self._room = _GROWTH * size + PAGE_BYTES if whole else self._room - size
        self._pages += len(records)
        place = plot_topic.plot_partition(self._key, self._context.sizes[kafka.plots])
        keys = (plot_topic.plot_prefix(self._key) + b"%d" % number for number in range(first, self._pages))
        return [Outgoing(kafka.plots, key, record, place) for key, record in zip(keys, records, strict=True)]

    def _followed(self, key: bytes, record: bytes) -> Outgoing:
        return Outgoing(self._context.kafka.plots, key, record, plot_topic.FOLLOWED)
