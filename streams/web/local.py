"""This worker's part of the fleet. It only reads the partitions, and takes none of their locks."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import msgspec

from monitors.detector.durations import seconds
from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.pipeline.lane import Lane
from streams.pipeline.promise import Promise, promise
from streams.signals import Signal, timestamp
from streams.web.describe import detail_of
from streams.web.fleet import LATEST_SIGNALS, Query, monitor_view, table
from streams.web.history import History
from streams.web.standing import Standings
from streams.web.views import Detail, Fleet, MonitorView, WorkerView
from streams.worker.worker import Worker

T = TypeVar("T")
log = logging.getLogger("shiftwatch")

_SIGNALS_KEPT = 2000
_CHARTS_OF_A_STREAM = 20
#: Seconds between turns of the history: at least the first, and the second times what a turn costs.
_TEND_EVERY, _TEND_REST = 1.0, 50


class Local:
    """It has a thread of its own, so that no number of requests can take those of the partitions."""

    def __init__(self, worker: Worker, url: str, *, takes_commands: bool) -> None:
        self._worker = worker
        self._url = url
        self._takes_commands = takes_commands
        self._standings = Standings(seconds(worker.config.web.alarm_hold))
        self._history = History()
        self._signals: deque[Signal] = deque(maxlen=_SIGNALS_KEPT)
        self._promises: dict[bytes, Future[Promise]] = {}
        self._reader, self._designer = ThreadPoolExecutor(1, "page"), ThreadPoolExecutor(1, "promises")

    def on_signals(self, signals: Sequence[Signal]) -> None:
        """Remember signals. A partition calls this as it opens, and so is traced from its first reading."""
        self._signals.extend(signals)
        if not self._worker.ready:
            self._history.fit(self._lanes())

    async def keep_history(self) -> None:
        """Runs for ever. A fault here must cost no more than the plots."""
        while True:
            try:
                cost = await self._read(self._tend)
            except Exception:
                log.exception("could not keep the history for plots")
                cost = 1.0
            await asyncio.sleep(max(_TEND_EVERY, _TEND_REST * cost))

    @property
    def rules(self) -> Rules:
        """The rules in force, which during a rollout may not be those of this worker's file."""
        held = next(iter(self._worker.partitions.values()), None)
        return held.pipeline.rules if held else self._worker.context.rules

    async def fleet(self, query: Query) -> Fleet:
        worker, tally = self._worker, self._worker.context.tally
        view = WorkerView(
            url=self._url,
            ready=worker.ready,
            problems=tuple(worker.health.problems()),
            lag=sum(partition.lag for partition in worker.partitions.values()),
            readings=tally.readings,
            rejected=sum(list(tally.rejected.values())),
        )
        return await self._read(lambda: self._fleet(query, view))

    async def charts(self, stream: str, monitor: str | None) -> list[Detail]:
        return await self._read(lambda: self._charts(stream, monitor))

    async def _read(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._reader, work)

    def _lanes(self) -> list[Lane]:
        return [
            lane for held in self._worker.partitions.values() for lane in list(held.pipeline.lanes.values())
        ]

    def _tend(self) -> float:
        started = time.thread_time()
        self._history.tend(self._standings.of(self._lanes()))
        return time.thread_time() - started

    def _fleet(self, query: Query, view: WorkerView) -> Fleet:
        standings, rules = self._standings.of(self._lanes()), self.rules
        matching, rows = table(standings, query)

        def totals(monitor: Monitor) -> MonitorView:
            own = [standing for lane, standing in standings if lane.monitor.name == monitor.name]
            found = monitor_view(monitor, own, self._promise(monitor, rules))
            if split := self._worker.audit.split.get(monitor.name):
                found.doubts.append(
                    f"{split:,} streams arrive on several partitions, and have a chart on each"
                )
            return found

        return Fleet(
            time=timestamp(time.time_ns()),
            takes_commands=self._takes_commands,
            workers=[view],
            monitors=[totals(monitor) for monitor in rules.monitors],
            matching=matching,
            streams=rows,
            signals=list(self._signals)[: -LATEST_SIGNALS - 1 : -1],
        )

    def _charts(self, stream: str, monitor: str | None) -> list[Detail]:
        standings = self._standings.of(
            [lane for lane in self._lanes() if monitor in (None, lane.monitor.name)]
        )
        found = [
            (lane, standing, row) for lane, standing in standings for row in standing.named(stream).tolist()
        ]
        found.sort(key=lambda each: -each[1].urgency[each[2]])
        signals = list(
            {signal.id: signal for signal in list(self._signals) if signal.stream == stream}.values()
        )
        charts = [
            detail_of(lane, standing, row, self._history.look(lane, row), [])
            for lane, standing, row in found[:_CHARTS_OF_A_STREAM]
        ]
        for chart in charts:
            recipe = msgspec.UNSET if chart.recipe is None else chart.recipe
            chart.signals = [s for s in signals if s.monitor == chart.monitor and s.recipe == recipe]
        return charts

    def _promise(self, monitor: Monitor, rules: Rules) -> list[str] | None:
        """It can take seconds to work out, so it is begun when first asked for and given once it is done."""
        key = msgspec.json.encode(monitor)
        if key not in self._promises:
            self._promises[key] = self._designer.submit(promise, monitor, rules)
        if not (made := self._promises[key]).done():
            return None
        return [f"it cannot be worked out: {made.exception()}"] if made.exception() else made.result().lines
