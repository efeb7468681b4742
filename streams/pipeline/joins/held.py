"""Readings that wait for others, which may have come in any number of batches."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import asdict, replace
from itertools import compress, pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitors.arrays import Ints
from streams.formats.field import Field, Scalar, joined, taken
from streams.pipeline.batch import Origin, Where
from streams.pipeline.flow import Flow
from streams.pipeline.state.names import Names, pack, unpack

#: Each batch's records get a range of numbers of their own: where it starts, what is added, and `where`.
_Range = tuple[int, int, Callable[[int], Where]]


class StoredReadings(msgspec.Struct, frozen=True):
    name_lengths: bytes
    names: bytes
    #: Little-endian int64 columns: the bits of the value, time, record, arrival, clock, guest and stamp.
    columns: bytes
    context: dict[str, list[Scalar]]
    #: Each range of records: its start, and what was added to the offsets of a partition or else a `source`.
    ranges: list[tuple[int, int, Where]]


class Run(NamedTuple):
    """Some readings that came together. `stamp` is the owner's, and `earliest` is their least time."""

    readings: Flow
    ranges: list[_Range]
    stamp: int
    earliest: int

    def take(self, at: Ints | slice) -> "Run":
        columns = {name: column[at] for name, column in _columns(self.readings).items()}
        readings = replace(self.readings, context=taken(self.readings.context, at), **columns)
        ranges = self.ranges
        if len(ranges) > 1:
            firsts = np.searchsorted(readings.records, [start for start, _, _ in ranges])
            ranges = list(compress(ranges, firsts < np.append(firsts[1:], len(readings))))
        return Run(readings, ranges, self.stamp, _earliest(readings))


class Held:
    """`runs` are in the order in which they came. A batch costs only what it adds and what it sets free."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self.runs: list[Run] = []

    def __len__(self) -> int:
        return sum(len(run.readings) for run in list(self.runs))

    @property
    def readings(self) -> Flow | None:
        """All of them as one."""
        return _joined(self.runs).readings if self.runs else None

    def add(self, new: Flow, stamp: int = 0) -> None:
        if not len(new):
            return
        start = int(self.runs[-1].readings.records[-1]) + 1 if self.runs else 0
        # A file's rows keep their numbers, which stand in for times that it lacks.
        shift = max(start - int(new.records[0]), 0)
        guests = np.zeros(len(new), np.bool_) if new.guests is None else new.guests
        ranges = [(start, shift, new.where)]
        new = replace(new, records=new.records + shift, guests=guests, where=_lookup(ranges))
        self.runs.append(Run(new, ranges, stamp, _earliest(new)))

    def together(self) -> Flow:
        """Make one run of them all, for `release`. There must be some."""
        self.runs = [_joined(self.runs)]
        return self.runs[0].readings

    def release(self, order: Ints) -> Flow:
        """Give up the readings at these places of the one run, in this order."""
        (run,) = self.runs
        if (count := len(order)) and order[-1] == count - 1 and (order[1:] > order[:-1]).all():
            # They go as they came, so only the few that stay are copied.
            self.runs = [run.take(np.arange(count, size))] if count < (size := len(run.readings)) else []
            return run.take(slice(count)).readings
        staying = np.ones(len(run.readings), np.bool_)
        staying[order] = False
        self.runs = [run.take(np.flatnonzero(staying))] if len(order) < len(staying) else []
        return run.readings.take(order)

    def release_before(self, limits: list[int]) -> Flow:
        """Give up the readings that are earlier than their run's limit, as they came. There must be a run."""
        going, staying = [], []
        for run, limit in zip(self.runs, limits, strict=True):
            if run.earliest >= limit:
                staying.append(run)
            elif (count := np.count_nonzero(free := run.readings.times < limit)) == len(free):
                going.append(run)
            elif free[:count].all():  # as when they came in order, and then nothing need be copied
                going.append(run.take(slice(count)))
                staying.append(run.take(slice(count, None)))
            else:
                going.append(run.take(np.flatnonzero(free)))
                staying.append(run.take(np.flatnonzero(~free)))
        self.runs = staying
        return _joined(going).readings if going else staying[0].readings.take(np.zeros(0, np.int64))

    def save(self) -> StoredReadings | None:
        if not self.runs:
            return None
        held, spans, _, _ = _joined(self.runs)
        ranges: list[tuple[int, int, Where]] = []
        ends = [*(start for start, _, _ in spans[1:]), int(held.records[-1]) + 1]
        for (start, shift, where), end in zip(spans, ends, strict=True):
            if isinstance(where, Origin):
                ranges.append((start, shift, asdict(where)))
            else:
                own = held.records[slice(*np.searchsorted(held.records, [start, end]))]
                ranges += [(record, -1, where(record - shift)) for record in np.unique(own).tolist()]
        absent = np.full(len(held), -1)
        clocks = (absent if column is None else column for column in (held.arrivals, held.clock))
        columns: list[Any] = [
            held.values.view(np.int64),
            held.times,
            held.records,
            *clocks,
            held.guests,
            np.repeat([run.stamp for run in self.runs], [len(run.readings) for run in self.runs]),
        ]
        stacked = np.stack(columns).astype("<i8").tobytes()
        context = {name: list(field) for name, field in held.context.items()}
        return StoredReadings(*pack(self._names.spans(held.keys)), stacked, context, ranges)

    def load(self, stored: StoredReadings | None, fields: tuple[str, ...]) -> None:
        """Hold these instead. `fields` are those of their messages that are now wanted."""
        self.runs = []
        if stored is None:
            return
        keys = self._names.ids(unpack(stored.name_lengths, stored.names))
        columns = np.frombuffer(stored.columns, "<i8").reshape(7, len(keys)).astype(np.int64)
        bits, times, records, arrivals, clock, guests, stamps = columns
        ranges: list[_Range] = []
        for start, shift, where in stored.ranges:
            origin = Origin(str(where["topic"]), int(where["partition"])) if shift >= 0 else _always(where)
            ranges.append((start, max(shift, 0), origin))
        context = {name: Field.of(stored.context.get(name, [None] * len(keys))) for name in fields}
        dated = clock[0] >= 0
        readings = Flow(
            keys,
            bits.view(np.float64),
            times,
            records,
            _lookup(ranges),
            context,
            arrivals if dated else None,
            clock if dated else None,
            guests > 0,
        )
        whole, cuts = Run(readings, ranges, 0, 0), np.flatnonzero(np.diff(stamps)) + 1
        for start, end in pairwise([0, *cuts.tolist(), len(stamps)]):
            self.runs.append(whole.take(slice(start, end))._replace(stamp=int(stamps[start])))


def _always(where: Where) -> Callable[[int], Where]:
    return lambda record: where


def _lookup(ranges: list[_Range]) -> Callable[[int], Where]:
    def where(record: int) -> Where:
        _, shift, own = ranges[bisect_right(ranges, record, key=lambda each: each[0]) - 1]
        return own(record - shift)

    return where


def _columns(readings: Flow) -> dict[str, Any]:
    names = ("keys", "values", "times", "records", "arrivals", "clock", "guests")
    return {name: column for name in names if (column := getattr(readings, name)) is not None}


def _earliest(readings: Flow) -> int:
    return int(readings.times.min())


def _joined(runs: list[Run]) -> Run:
    if len(runs) == 1:
        return runs[0]
    flows, ranges = [run.readings for run in runs], [each for run in runs for each in run.ranges]
    columns = _columns(flows[-1])
    columns |= {name: np.concatenate([getattr(flow, name) for flow in flows]) for name in columns}
    context = joined([(flow.context, len(flow)) for flow in flows])
    readings = replace(flows[-1], context=context, where=_lookup(ranges), **columns)
    return Run(readings, ranges, runs[-1].stamp, min(run.earliest for run in runs))
