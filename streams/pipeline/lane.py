"""One monitor on one log: its streams, its bank, and the way from readings to its events."""

import time
import zlib

import numpy as np

from monitors.arrays import Bools, Floats, Ints, grown
from monitors.bank import Bank, Event, Saved
from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.formats.columns import Readings, Spans
from streams.pipeline import owned
from streams.pipeline.batch import Batch, Picked, Tally
from streams.pipeline.designs import StoredPlans, new_bank, recipe_of
from streams.pipeline.filters import label, not_duplicates, passes
from streams.pipeline.names import Names
from streams.pipeline.roster import RECIPE_MARK, Roster
from streams.pipeline.vectors import Vectors


class Lane:
    """A stream's row in `bank` is given by `roster`."""

    def __init__(
        self, monitor: Monitor, rules: Rules, names: Names, plans: StoredPlans, *, drop_duplicates: bool
    ) -> None:
        self.monitor = monitor
        self.recipe = recipe_of(monitor, rules)
        self.bank: Bank = new_bank(self.recipe, plans, owned.CELLS + drop_duplicates * (1 + owned.REMEMBERED))
        self.roster = Roster(names, monitor.streams, rules.limits.streams_per_partition)
        #: When this process last heard from each stream, on its monotonic clock. It is not stored.
        self.heard = np.zeros(0, np.float64)
        #: No stream is paused beyond this time, in microseconds.
        self.paused_until = 0.0
        self._drop_duplicates = drop_duplicates
        self._name_bytes = rules.limits.name_bytes
        self._vectors = Vectors(monitor.fields, names) if monitor.fields else None
        self._scores = getattr(self.bank.plans.by_grade[self.bank.plans.first_grade].chart, "accepts", None)

    @property
    def owned(self) -> Floats:
        """The service's cells of every row. This is a view, good until streams are added."""
        return self.bank.rows[:, self.bank.layout.owner_at :]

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

    def chart(
        self, picked: Picked, batch: Batch, clock: Ints | None, tally: Tally
    ) -> list[tuple[int, Event]]:
        """Chart the `picked` readings. Each event comes with its reading's place in the batch.

        `clock` is the log's time at each reading of the batch.
        """
        readings = batch.readings
        picked, rows = self._place(self._shape(picked, readings, tally), readings, tally)
        whole = len(picked.at) == len(readings) and self._vectors is None
        at = slice(None) if whole else picked.at
        clock = None if clock is None else clock[at]
        groups = None
        if field := self.monitor.subgroup_by:
            labels = (label(readings.context[field][i]).encode() for i in picked.at)
            groups = np.array([zlib.crc32(text) for text in labels], np.float64)
        values = self._muted(picked, rows, batch)
        events = self.bank.update(rows, values, readings.times[at], arrivals=clock, groups=groups)

        name = self.monitor.name
        tally.steps_back[name] += self.bank.steps_back
        tally.expected_alarms[name] = tally.expected_alarms.get(name, 0.0) + self.bank.expected_alarms
        self.bank.steps_back, self.bank.expected_alarms = 0, 0.0
        return [(int(picked.at[event.position]), event) for event in events]

    def enrol(self, keys: Ints, *, capped: bool = True) -> Ints:
        """The row of each key, or -1 where there is no room. New streams start learning, or from history."""
        rows = self.roster.rows(keys)
        if rows.min(initial=0) < 0 and (count := self.roster.enrol(keys[rows < 0], capped=capped)):
            new = self.bank.add(count)
            self.heard = grown(self.heard, len(self.bank))
            self.heard[new] = time.monotonic()
            if self.monitor.baseline.files:
                self.recipe.seed(self.bank, new, [stream for stream, _ in self.roster.streams(new)])
            rows = self.roster.rows(keys)
        return rows

    def load(self, keys: Spans, saved: Saved) -> None:
        """Put in streams that were saved from a lane like this one."""
        self.bank.load(self.enrol(self.roster.names.ids(keys), capped=False), saved)
        pauses = saved.rows[:, self.bank.layout.owner_at + owned.PAUSED_UNTIL]
        self.paused_until = float(pauses.max(initial=self.paused_until))

    def pause(self, rows: Ints, until: int) -> None:
        """Leave `rows` uncharted until their records' timestamps reach `until`, in nanoseconds."""
        self.owned[rows, owned.PAUSED_UNTIL] = until // 1000
        self.paused_until = max(self.paused_until, until // 1000)
        self.bank.touch(rows)

    def _shape(self, picked: Picked, readings: Readings, tally: Tally) -> Picked:
        """Make vectors, and keys for recipes; leave out what the chart cannot take."""
        if self._vectors is not None:
            picked = self._vectors.gather(picked, readings.records)
            picked = _keep(picked, ~np.isnan(picked.values.sum(axis=1)), "incomplete_vector", tally)
        if self._scores:
            strays = ~np.isin(picked.values, self._scores).reshape(len(picked.at), self.bank.layout.dims)
            picked = _keep(picked, strays.sum(axis=1) == 0, "not_a_score", tally)
        if field := self.monitor.baseline_per:
            names = self.roster.names
            recipes = [label(readings.context[field][i]).encode() for i in picked.at]
            short = np.array([len(recipe) <= self._name_bytes for recipe in recipes], np.bool_)
            picked = _keep(picked, short, "name_too_long", tally)
            pairs = zip(
                names.texts(picked.keys), (r for r in recipes if len(r) <= self._name_bytes), strict=True
            )
            picked = picked._replace(keys=names.ids(Spans.of(map(RECIPE_MARK.join, pairs))))
        return picked

    def _place(self, picked: Picked, readings: Readings, tally: Tally) -> tuple[Picked, Ints]:
        """Find each reading's row; leave out duplicates, and streams for which there is no room."""
        rows = self.enrol(picked.keys)
        if rows.min(initial=0) < 0:
            picked, rows = _keep(picked, rows >= 0, "too_many_streams", tally), rows[rows >= 0]
        self.heard[rows] = time.monotonic()
        if self._drop_duplicates and len(rows):
            ring_at = self.bank.layout.owner_at + owned.CELLS
            new = not_duplicates(self.bank.rows, ring_at, rows, readings.times[picked.at], picked.values)
            tally.rejected["duplicate"] += len(rows) - len(new)
            picked, rows = picked.take(new), rows[new]
        return picked, rows

    def _muted(self, picked: Picked, rows: Ints, batch: Batch) -> Floats:
        """The values, with NaN where a gate is shut or a stream is paused."""
        muted = np.zeros(len(rows), np.bool_)
        if gate := self.monitor.when:
            muted |= ~passes(gate, [batch.readings.context[gate.field][i] for i in picked.at])
        if self.paused_until and batch.arrivals is not None:
            arrivals = np.maximum(batch.arrivals[picked.at] // 1000, 0)
            if self.paused_until > arrivals.min(initial=2**62):
                muted |= self.owned[rows, owned.PAUSED_UNTIL] > arrivals
        if not muted.any():
            return picked.values
        values = picked.values.copy()
        values[muted] = np.nan
        return values


def _keep(picked: Picked, wanted: Bools, reason: str, tally: Tally) -> Picked:
    tally.rejected[reason] += len(wanted) - int(wanted.sum())
    return picked.take(np.flatnonzero(wanted))
