"""One scrape of a worker: its counters, its health, and then each of its monitors."""

import threading
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import product
from weakref import WeakKeyDictionary

from prometheus_client import Metric, ProcessCollector
from prometheus_client.registry import Collector

from monitors.bank.events import SIDES
from monitors.detector.durations import seconds
from streams.checkpoint.writer import Checkpoints
from streams.formats import messages
from streams.incidents.paging import Pager
from streams.metrics.catalogue import NAMESPACE, Families
from streams.metrics.choice import Chooser
from streams.metrics.fleet import Fleet
from streams.metrics.incidents import add_audit, add_incidents
from streams.metrics.machines import MachineGauges
from streams.metrics.series import add_monitor, add_streams
from streams.pipeline import batch
from streams.pipeline.runner import MonitorRunner
from streams.runtime.context import LOSSES
from streams.worker import processor
from streams.worker.partition import Partition
from streams.worker.worker import Worker

REASONS = tuple(dict.fromkeys((*messages.REASONS, *batch.REASONS, *processor.REASONS)))
_KINDS_AND_SIDES = (*product(("alarm", "clear"), SIDES), ("stale", ""))


@dataclass
class Memory:
    """What one scrape of a worker leaves for the next."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    chooser: Chooser = field(default_factory=Chooser)
    machines: MachineGauges = field(default_factory=MachineGauges)
    pager: Pager | None = None
    #: A partition takes its count of bytes with it when it goes, and a counter must not fall.
    checkpoint_bytes: int = 0
    counted: WeakKeyDictionary[Checkpoints, int] = field(default_factory=WeakKeyDictionary)


class WorkerCollector(Collector):
    """Takes no lock of the worker's. It copies each dict in one step, since other threads add to them."""

    def __init__(self, worker: Worker, memory: Memory, url: str) -> None:
        self._worker, self._url = worker, url
        self._memory = memory
        self._families = Families()

    def collect(self) -> Iterator[Metric]:
        partitions = [partition for _, partition in sorted(self._worker.partitions.items())]
        runners: dict[str, list[tuple[MonitorRunner, float]]] = {}
        for partition in partitions:
            for name, runner in dict(partition.pipeline.runners).items():
                runners.setdefault(name, []).append((runner, partition.live_until))
        self._add_counters({*runners, *(monitor.name for monitor in self._worker.context.rules.monitors)})
        self._add_progress(partitions)
        self._add_checkpoints([partition.checkpoints for partition in partitions])
        web, audits = self._worker.config.web, self._worker.grouping.store.audits()
        for audit in audits.values():
            add_audit(self._families, audit)
        surveys = []
        for name, held in runners.items():
            fleet = Fleet(held, time.time(), seconds(web.alarm_hold))
            surveys += fleet.surveys
            fleet.over_budget |= name in audits and audits[name].is_over
            choice = self._memory.chooser.choose(fleet, web.stream_series)
            split = self._worker.audit.split.get(name)
            add_monitor(self._families, fleet, choice, split.figures["count"] if split else 0)
            add_streams(self._families, fleet, choice)
        memory, grouping = self._memory, self._worker.grouping
        memory.machines.add(self._families, surveys, grouping.store.archive, web.stream_series)
        memory.pager = memory.pager or Pager(grouping.store.archive, seconds(web.alarm_hold))
        add_incidents(self._families, grouping, memory.pager, self._worker.context.commands, self._url)
        yield from self._families
        yield from ProcessCollector(NAMESPACE, registry=None).collect()

    def _add_counters(self, monitors: Collection[str]) -> None:
        context, add = self._worker.context, self._families.add
        tally = context.tally
        add("messages_total", tally.messages)
        add("readings_total", tally.readings)
        add("unmatched_readings_total", tally.unmatched)
        add("send_failures_total", context.sender.failures)
        add("dead_letters_dropped_total", context.dead_letters.dropped)
        for reason in REASONS:
            add("rejected_total", tally.rejected[reason], reason=reason)
        for kind in LOSSES:
            add("losses_total", context.losses[kind], kind=kind)
        add("losses_total", context.tally.baselines_expired, kind="baseline_expired")
        # A monitor that an edit has removed still shows the clears that its removal sent.
        for monitor in sorted({*monitors, *(name for name, _, _ in dict(tally.signals))}):
            add("expected_false_alarms_total", tally.expected_alarms.get(monitor, 0), monitor=monitor)
            add("time_steps_back_total", tally.steps_back[monitor], monitor=monitor)
            for kind, side in _KINDS_AND_SIDES:
                add(
                    "signals_total", tally.signals[monitor, kind, side], monitor=monitor, kind=kind, side=side
                )

    def _add_progress(self, partitions: Collection[Partition]) -> None:
        add, now = self._families.add, time.monotonic()
        add("healthy", not self._worker.health.problems())
        add("partitions", len(partitions))
        add("lag_messages", sum(partition.lag for partition in partitions))
        add("lag_seconds", max((now - each.caught_up_at for each in partitions if each.lag), default=0))
        for fingerprint in sorted({partition.pipeline.rules.fingerprint for partition in partitions}):
            add("config_info", 1, fingerprint=fingerprint)

    def _add_checkpoints(self, chains: Collection[Checkpoints]) -> None:
        memory = self._memory
        for chain in chains:
            written = chain.bytes
            memory.checkpoint_bytes += written - memory.counted.get(chain, 0)
            memory.counted[chain] = written
        self._families.add("checkpoint_bytes_total", memory.checkpoint_bytes)
        # Partitions are written in turn, so one that is stuck holds up the latest time too.
        if latest := max((chain.written_at for chain in chains), default=0):
            self._families.add("last_checkpoint_timestamp_seconds", latest)
