"""One monitor on one log: a line of stages from a batch's readings to its detectors."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from monitors.arrays import Bools, Ints, grown
from monitors.bank import Event, Saved
from monitors.detector.detectors import Detectors, StoredPlans
from streams.config.monitor import Monitor
from streams.config.pins import Pin
from streams.config.settings import Rules
from streams.formats.columns import Spans
from streams.pipeline import duplicates, gates, ledger, shaping
from streams.pipeline.designs import blaming, shared_blueprint
from streams.pipeline.flow import Flow, Stage
from streams.pipeline.ledger import Ledger
from streams.pipeline.names import Names
from streams.pipeline.roster import Roster
from streams.pipeline.vectors import Vectors


class Lane:
    """`roster` gives each stream its number in `bank`, and `bank.trace` is the tap for plots."""

    def __init__(
        self,
        monitor: Monitor,
        rules: Rules,
        names: Names,
        pin: Pin,
        plans: StoredPlans,
        *,
        drop_duplicates: bool,
    ) -> None:
        self.monitor = monitor
        extras = ledger.BLOCKS | (duplicates.BLOCKS if drop_duplicates else {})
        with blaming(monitor):
            self.bank = Detectors(shared_blueprint(monitor, rules, pin.version), plans, extras)
        self.pin = Pin(self.bank.version)
        self.roster = Roster(names, monitor.streams, rules.limits.streams_per_partition)
        #: When this process last heard from each stream, on its monotonic clock. It is not stored.
        self.heard = np.zeros(0, np.float64)
        #: No stream is paused beyond this time, in microseconds.
        self.paused_until = 0.0
        self._vectors = Vectors(monitor.fields, names) if monitor.fields else None
        self._stages = list(self._line(rules, drop_duplicates))

    def _line(self, rules: Rules, drop_duplicates: bool) -> Iterator[Stage]:
        """The stages that this monitor needs, in order."""
        monitor = self.monitor
        if self._vectors:
            yield self._vectors.gather
        if scores := getattr(self.bank.first_plan.chart, "accepts", None):
            yield partial(shaping.only_scores, scores)
        if monitor.baseline_per:
            yield partial(shaping.by_recipe, monitor.baseline_per, self.roster.names, rules.limits.name_bytes)
        yield self._place
        if drop_duplicates:
            yield partial(duplicates.drop_duplicates, self.bank)
        if monitor.subgroup_by:
            yield partial(shaping.by_subgroup, monitor.subgroup_by)
        if monitor.when:
            yield partial(gates.shut, monitor.when)
        yield self._mute_paused

    @property
    def ledger(self) -> Ledger:
        """What the service remembers of each stream. It is good until streams are added."""
        return Ledger(self.bank.view)

    @property
    def names_in_use(self) -> int:
        """At most how many names its streams account for: their own, their components' and their recipes'."""
        return len(self.bank) * (1 + len(self.monitor.fields) + bool(self.monitor.baseline_per))

    def takes(self, keys: Ints) -> Bools | None:
        """Which readings, by their streams' `keys`, are for this monitor; None if all are."""
        if self._vectors is None:
            return self.roster.matching(keys)
        owners = self._vectors.owners(keys)
        taken = owners >= 0
        if (matching := self.roster.matching(owners[taken])) is not None:
            taken[taken] = matching
        return taken

    def prepare(self, flow: Flow) -> Flow:
        """The readings that it `takes`, as its detectors are to be sent them."""
        for stage in self._stages:
            if len(flow):
                flow = stage(flow)
        return flow

    def chart(self, flow: Flow, clock: Ints | None) -> list[tuple[int, Event]]:
        """Chart prepared readings. Each event comes with its reading's place in the batch.

        `clock` is the log's time at each reading of the batch.
        """
        if not len(flow):
            return []
        bank, tally, name = self.bank, flow.tally, self.monitor.name
        times, arrivals = (
            flow.column(flow.batch.readings.times),
            None if clock is None else flow.column(clock),
        )
        with blaming(self.monitor):
            events = bank.update(
                flow.streams, flow.charted, times, arrivals=arrivals, groups=flow.groups, sides=flow.sides
            )
        tally.steps_back[name] += bank.steps_back
        tally.expected_alarms[name] = tally.expected_alarms.get(name, 0.0) + bank.expected_alarms
        bank.steps_back, bank.expected_alarms = 0, 0.0
        return [(int(flow.at[event.position]), event) for event in events]

    def enrol(self, keys: Ints, *, capped: bool = True) -> Ints:
        """The row of each key, or -1 where there is no room. New streams start learning, or from history."""
        rows = self.roster.rows(keys)
        if rows.min(initial=0) < 0 and (count := self.roster.enrol(keys[rows < 0], capped=capped)):
            self.heard = grown(self.heard, len(self.roster))
            new = self.bank.enrol(count, lambda rows: [stream for stream, _ in self.roster.streams(rows)])
            self.heard[new] = time.monotonic()
            rows = self.roster.rows(keys)
        return rows

    def load(self, keys: Spans, saved: Saved) -> None:
        """Put in streams that were saved from a lane like this one."""
        rows = self.enrol(self.roster.names.ids(keys), capped=False)
        self.bank.load(rows, saved)
        self.paused_until = float(self.ledger.paused_until[rows].max(initial=self.paused_until))

    def pause(self, rows: Ints, until: int) -> None:
        """Leave `rows` uncharted until their records' timestamps reach `until`, in nanoseconds."""
        self.bank.extra("paused_until")[rows] = until // 1000
        self.paused_until = max(self.paused_until, until // 1000)
        self.bank.touch(rows)

    def _place(self, flow: Flow) -> Flow:
        """Find each reading's row, and leave out streams for which there is no room."""
        flow = replace(flow, rows=self.enrol(flow.keys))
        if flow.streams.min() < 0:
            flow = flow.keep(flow.streams >= 0, "too_many_streams")
        self.heard[flow.streams] = time.monotonic()
        return flow

    def _mute_paused(self, flow: Flow) -> Flow:
        if self.paused_until and flow.batch.arrivals is not None:
            arrivals = np.maximum(flow.column(flow.batch.arrivals) // 1000, 0)
            if self.paused_until > arrivals.min():
                return flow.mute(self.ledger.paused_until[flow.streams] > arrivals)
        return flow
