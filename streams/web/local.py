"""This worker's part of the fleet. It only reads the partitions, and takes none of their locks."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import msgspec
import numpy as np
from confluent_kafka import KafkaException

from monitors.findings import warning
from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.errors import UserError
from streams.kafka import signal_topic
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.directory import Directory
from streams.pipeline.status.standing import Standing
from streams.report.recording import name_of
from streams.signals import Signal, timestamp
from streams.views.describe import detail_of
from streams.views.fleet import LATEST_SIGNALS, FleetQuery, matches_in, monitor_view, table
from streams.views.machines import IncidentBriefs, MachineQuery, Machines, listed, of_streams, whole
from streams.views.models import ChartName, FleetView, Matches, MonitorView, StreamDetail, WorkerView
from streams.views.moved import MovedBaselines
from streams.views.points import Points
from streams.views.promise import Promise, promise
from streams.worker.partition import Partition
from streams.worker.worker import Worker

T = TypeVar("T")
log = logging.getLogger("shiftwatch")

_SIGNALS_KEPT = 2000
_CHARTS_OF_A_STREAM = 20
#: A partition that has not reached the end of its log for this many seconds is in a backlog.
_SLOW = 5.0


class LocalFleet:
    """It has a thread of its own, so that no number of requests can take those of the partitions."""

    def __init__(self, worker: Worker, url: str) -> None:
        self._worker = worker
        self._url = url
        self._standings = worker.standings
        self._directory, self._moved, self._incidents = Directory(), MovedBaselines(), IncidentBriefs()
        self._signals: deque[Signal] = deque(maxlen=_SIGNALS_KEPT)
        self._hard_alarms: Counter[ChartName] = Counter()
        self._promises: dict[bytes, Future[Promise]] = {}
        self._reader, self._designer = ThreadPoolExecutor(1, "page"), ThreadPoolExecutor(1, "promises")

    def on_signals(self, signals: Sequence[Signal]) -> None:
        """Remember signals."""
        self._signals.extend(signals)
        self._hard_alarms.update(
            name_of(each) for each in signals if each.hard_limit and each.kind == "alarm"
        )

    async def _recall_signals(self) -> None:
        """Add the latest signals of the topic, so that no restart or rebalance takes an alarm off a plot."""
        kafka = self._worker.context.kafka
        try:
            earlier = await asyncio.to_thread(signal_topic.latest, kafka, _SIGNALS_KEPT)
        except (KafkaException, UserError) as error:
            log.warning(f"the earlier signals could not be read, so the page lacks them: {error}")
            return
        merged = {signal.id: signal for signal in [*earlier, *self._signals]}
        self._signals = deque(merged.values(), _SIGNALS_KEPT)

    async def keep_signals(self) -> None:
        """Runs for ever."""
        recalled = None
        while True:
            # Signals that another worker sent are needed too, once its partitions have come here.
            if self._worker.ready and self._worker.generation != recalled:
                recalled = self._worker.generation
                await self._recall_signals()
            await asyncio.sleep(1)

    @property
    def rules(self) -> Rules:
        """The rules in force, which during a rollout may not be those of this worker's file."""
        held = next(iter(self._worker.partitions.values()), None)
        return held.pipeline.rules if held else self._worker.context.rules

    async def fleet(self, query: FleetQuery) -> FleetView:
        worker, tally = self._worker, self._worker.context.tally
        view = WorkerView(
            url=self._url,
            ready=worker.ready,
            problems=tuple(worker.health.problems()),
            lag=sum(partition.lag for partition in worker.partitions.values()),
            behind=max(map(_behind, worker.partitions.values()), default=0.0),
            history_read=_history_read(list(worker.partitions.values())),
            readings=tally.readings,
            rejected=sum(list(tally.rejected.values())),
        )
        return await self._read(lambda: self._fleet(query, view))

    async def machines(self, search: str) -> Machines:
        """What this worker's streams say of their machines."""
        return await self._read(
            lambda: of_streams([each.survey for _, each in self._standing()], self._directory, search)
        )

    async def all_machines(self, parts: list[Machines], query: MachineQuery) -> Machines:
        """The answer to a query, from every worker's part and the incidents."""
        archive = self._worker.grouping.store.archive
        found = await self._read(
            lambda: listed(whole(parts, self._incidents.follow(archive), query.search), query)
        )
        found.left_out = sum(part.left_out for part in parts)
        return found

    async def charts(self, stream: str, monitor: str | None) -> list[StreamDetail]:
        return await self._read(lambda: self._charts(stream, monitor))

    async def matches(self, pattern: str, monitor: str | None, command: str | None) -> Matches:
        """`command` is the id of one that was given, to learn whether it has taken effect."""
        worker = self._worker
        applied = command is not None and worker.ready
        applied = applied and all(held.has_applied(command or "") for held in worker.partitions.values())
        return await self._read(
            lambda: matches_in(self._runners(monitor), pattern, time.time(), applied=applied)
        )

    async def _read(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._reader, work)

    def _runners(self, monitor: str | None = None) -> list[MonitorRunner]:
        return [runner for runner in self._worker.runners() if monitor in (None, runner.monitor.name)]

    def _standing(self, monitor: str | None = None) -> list[tuple[MonitorRunner, Standing]]:
        standings = self._standings.of(self._runners(monitor))
        self._moved.mark(standings)
        return standings

    def _fleet(self, query: FleetQuery, view: WorkerView) -> FleetView:
        standings, rules = self._standing(), self.rules
        states, rows = table(
            standings, query, {signal.id: signal for signal in list(self._signals)}, self._directory
        )
        audits = self._worker.grouping.store.audits()
        own_runners = {runner.monitor.name: runner for runner, _ in standings}

        def totals(monitor: Monitor) -> MonitorView:
            own = [standing for runner, standing in standings if runner.monitor.name == monitor.name]
            hard_alarms = sum(
                n for name, n in list(self._hard_alarms.items()) if name.monitor == monitor.name
            )
            made = self._promise(monitor, rules, own_runners.get(monitor.name))
            more = [split] if (split := self._worker.audit.split.get(monitor.name)) else []
            if made.done() and made.exception():
                more.append(warning("no_promise", why=str(made.exception())))
            promised = made.result() if made.done() and not made.exception() else None
            return monitor_view(monitor, own, promised, hard_alarms, audits.get(monitor.name), more)

        return FleetView(
            time=timestamp(time.time_ns()),
            takes_commands=False,
            workers=[view],
            monitors=[totals(monitor) for monitor in rules.monitors],
            matching=states[query.state] if query.state else sum(states.values()),
            matching_states=states,
            streams=rows,
            signals=list(self._signals)[: -LATEST_SIGNALS - 1 : -1],
        )

    def _charts(self, stream: str, monitor: str | None) -> list[StreamDetail]:
        standings = self._standing(monitor)
        found = [
            (runner, standing, row)
            for runner, standing in standings
            for row in standing.named(stream).tolist()
        ]
        found.sort(key=lambda each: -each[1].urgency[each[2]])
        signals = {signal.id: signal for signal in list(self._signals) if signal.stream == stream}.values()

        def chart(runner: MonitorRunner, standing: Standing, row: int) -> StreamDetail:
            name = ChartName(runner.monitor.name, *runner.stream_index.streams(np.array([row]))[0])
            points = Points(runner, row, self._worker.tracing.buffers.look(runner, row))
            own = [signal for signal in signals if name_of(signal) == name]
            detail = detail_of(points, standing, own, self._hard_alarms[name])
            self._moved.keep(runner, standing)
            return detail

        return [chart(*each) for each in found[:_CHARTS_OF_A_STREAM]]

    def _promise(self, monitor: Monitor, rules: Rules, runner: MonitorRunner | None) -> Future[Promise]:
        """It can take seconds to work out, so it is begun when first asked for."""
        key = msgspec.json.encode(monitor)
        if key not in self._promises:
            self._promises[key] = self._designer.submit(promise, monitor, rules)
        return self._promises[key]


def _history_read(partitions: list[Partition]) -> float | None:
    """One that has nothing to read counts as done, so that the figure does not fall when one finishes."""
    shares = [share for each in partitions if (share := each.history_read) is not None]
    return 1 - sum(1 - share for share in shares) / len(partitions) if shares else None


def _behind(partition: Partition) -> float:
    """Seconds since it last reached the end of its log or, in a backlog, the age of what it is reading."""
    waited = time.monotonic() - partition.caught_up_at
    in_backlog = partition.lag and waited > _SLOW and partition.pipeline.clock
    return round(max(waited, time.time() - partition.pipeline.clock / 1e9) if in_backlog else waited, 1)
