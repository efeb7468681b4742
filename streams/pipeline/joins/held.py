"""Readings that wait for others, which may have come in any number of batches."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import msgspec
import numpy as np

from monitors.arrays import Ints
from streams.formats.field import Field, Scalar, joined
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


class Held:
    """`readings` are in the order in which they came, each with one of `stamps`, which is the owner's."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self.readings: Flow | None = None
        self.stamps = np.zeros(0, np.int64)
        self._ranges: list[_Range] = []

    def __len__(self) -> int:
        return len(self.stamps)

    def add(self, new: Flow, stamp: int = 0) -> Flow:
        """Hold `new` too, and return all that are held."""
        old = self.readings
        if old is not None and not len(new):
            return old
        start = 0 if old is None else int(old.records[-1]) + 1
        # A file's rows keep their numbers, which stand in for times that it lacks.
        shift = max(start - int(new.records[0]), 0) if len(new) else 0
        self._ranges = [*self._ranges, (start, shift, new.where)]
        new = replace(new, records=new.records + shift, where=_lookup(self._ranges))
        if new.guests is None:
            new = replace(new, guests=np.zeros(len(new), np.bool_))
        self.readings = new if old is None else _joined(old, new)
        self.stamps = np.concatenate([self.stamps, np.full(len(new), stamp)])
        return self.readings

    def release(self, order: Ints) -> Flow:
        """Give up the readings at these places, in this order."""
        assert self.readings is not None
        readings, staying = self.readings, np.ones(len(self), np.bool_)
        staying[order] = False
        left = np.flatnonzero(staying)
        self.stamps = self.stamps[left]
        if not len(left):
            self.readings, self._ranges = None, []
        elif len(order):
            starts = np.array([start for start, _, _ in self._ranges])
            firsts = np.searchsorted(readings.records[left], starts)
            used = firsts < np.append(firsts[1:], len(left))
            self._ranges = [each for each, keep in zip(self._ranges, used.tolist(), strict=True) if keep]
            self.readings = replace(readings.take(left), where=_lookup(self._ranges))
        return readings.take(order)

    def save(self) -> StoredReadings | None:
        if (held := self.readings) is None:
            return None
        ranges: list[tuple[int, int, Where]] = []
        ends = [*(start for start, _, _ in self._ranges[1:]), int(held.records[-1]) + 1]
        for (start, shift, where), end in zip(self._ranges, ends, strict=True):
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
            self.stamps,
        ]
        stacked = np.stack(columns).astype("<i8").tobytes()
        context = {name: list(field) for name, field in held.context.items()}
        return StoredReadings(*pack(self._names.spans(held.keys)), stacked, context, ranges)

    def load(self, stored: StoredReadings | None, fields: tuple[str, ...]) -> None:
        """Hold these instead. `fields` are those of their messages that are now wanted."""
        self.readings, self.stamps, self._ranges = None, self.stamps[:0], []
        if stored is None:
            return
        keys = self._names.ids(unpack(stored.name_lengths, stored.names))
        columns = np.frombuffer(stored.columns, "<i8").reshape(7, len(keys)).astype(np.int64)
        bits, times, records, arrivals, clock, guests, self.stamps = columns
        for start, shift, where in stored.ranges:
            origin = Origin(str(where["topic"]), int(where["partition"])) if shift >= 0 else _always(where)
            self._ranges.append((start, max(shift, 0), origin))
        context = {name: Field.of(stored.context.get(name, [None] * len(keys))) for name in fields}
        dated = clock[0] >= 0
        self.readings = Flow(
            keys,
            bits.view(np.float64),
            times,
            records,
            _lookup(self._ranges),
            context,
            arrivals if dated else None,
            clock if dated else None,
            guests > 0,
        )


def _always(where: Where) -> Callable[[int], Where]:
    return lambda record: where


def _lookup(ranges: list[_Range]) -> Callable[[int], Where]:
    def where(record: int) -> Where:
        _, shift, own = ranges[bisect_right(ranges, record, key=lambda each: each[0]) - 1]
        return own(record - shift)

    return where


def _joined(old: Flow, new: Flow) -> Flow:
    names = ("keys", "values", "times", "records", "arrivals", "clock", "guests")
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(old, name), getattr(new, name)])
        for name in names
        if getattr(new, name) is not None
    }
    return replace(new, context=joined([(each.context, len(each)) for each in (old, new)]), **columns)
