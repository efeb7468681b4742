"""Which streams have their latest readings kept for plots, under one cap for the whole worker.

The bank's kernel writes to a trace from another thread and checks no index. So a trace is replaced whole,
and only its free slots are written from here.
"""

import threading
import time
from bisect import bisect_right
from weakref import WeakKeyDictionary

import numpy as np

from monitors.arrays import Floats, Ints, grown
from monitors.bank import Bank
from monitors.bank.trace import READING, Trace, width_of
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.standing import Standing, highest

CAP = 32 << 20
#: Readings kept of a stream: the most that lets every stream have them, or else the last.
_DEPTHS = (2048, 1024, 512, 256)
#: This share of the cap keeps the readings that led up to open alarms, after the ring has moved on.
_FOR_ALARMS, _LEAD_UP = 1 / 8, 512
#: A stream that was looked at keeps its slot for this many seconds.
_LOOKED_FOR = 600.0
#: A stream needs this much more urgency than another to take its slot.
_TENURE = 0.4
_SPARE_SLOTS = 4
#: Streams of a runner whose plots lose nothing when their trace is replaced in the middle of a batch.
_RESCUED = 8


class TraceBuffers:
    """Every stream is traced while all fit; beyond that, those being looked at and the most urgent."""

    def __init__(self, cap: int = CAP) -> None:
        self._for_alarms = int(cap * _FOR_ALARMS)
        self._for_rings = cap - self._for_alarms
        self._looked: WeakKeyDictionary[MonitorRunner, dict[int, float]] = WeakKeyDictionary()
        self._lead_ups: dict[str, Floats] = {}
        #: Traces replaced since the last turn. A batch that was under way went on writing to them.
        self._replaced: WeakKeyDictionary[MonitorRunner, list[Trace]] = WeakKeyDictionary()
        #: What they held of the streams being looked at.
        self._rescued: WeakKeyDictionary[MonitorRunner, dict[int, Floats]] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def fit(self, runners: list[MonitorRunner]) -> None:
        """Share the cap among `runners`, with room for streams to come."""
        banks: list[Bank] = [runner.bank for runner in runners]
        with self._lock:
            slots, depth = _shares(banks, self._for_rings)
            for runner, bank, count in zip(runners, banks, slots, strict=True):
                if bank.trace.points.shape[:2] != (count, depth):
                    self._replaced.setdefault(runner, []).append(bank.trace)
                    bank.trace = _resized(bank, count, depth, list(self._looked.get(runner, ())))

    def tend(self, standings: list[tuple[MonitorRunner, Standing]]) -> None:
        """Move slots to the streams that need them. Call it about once a second."""
        self._rescue()
        self.fit([runner for runner, _ in standings])
        for runner, standing in standings:
            with self._lock:
                if len(standing) > len(runner.bank.trace.written):
                    self._reassign(runner, standing)
        self._keep_lead_ups([runner for runner, _ in standings])

    def look(self, runner: MonitorRunner, row: int) -> Floats:
        """A stream's points, oldest first. If it was not traced, it is from its next batch on."""
        with self._lock:
            self._looked.setdefault(runner, {})[row] = time.monotonic()
            if row not in _traced(runner.bank):
                self._make_room(runner, row)
            points = self._read(runner, row)
        earlier = self._lead_ups.get(runner.ledger.alarm_id(row), points[:0])
        if earlier.shape[1] != points.shape[1]:  # the monitor has been edited
            return points
        first = points[0, READING] if len(points) else np.inf
        return np.concatenate([earlier[earlier[:, READING] < first], points])

    def _read(self, runner: MonitorRunner, row: int) -> Floats:
        trace = runner.bank.trace
        parts = [_ordered(each.read(row)) for each in (trace, *self._replaced.get(runner, ()))]
        parts.append(self._rescued.get(runner, {}).get(row, parts[0][:0]))
        if len(parts[0]) == trace.points.shape[1]:
            return parts[0]
        points = np.concatenate(parts)
        return points[np.unique(points[:, READING], return_index=True)[1]][-trace.points.shape[1] :]

    def _rescue(self) -> None:
        with self._lock:
            for runner in list(self._replaced):
                rows = list(self._looked.get(runner, ()))[-_RESCUED:]
                self._rescued[runner] = {row: self._read(runner, row) for row in rows}
            self._replaced.clear()

    def _make_room(self, runner: MonitorRunner, row: int) -> None:
        """Give a stream a slot now. If none is free, the trace grows past its share until the next turn."""
        bank = runner.bank
        trace = bank.trace._replace(slots=grown(bank.trace.slots[: len(bank)].copy(), len(bank), -1))
        if not len(_free(trace)):
            depth = max(trace.points.shape[1], _DEPTHS[-1])
            self._replaced.setdefault(runner, []).append(bank.trace)
            trace = _resized(bank, len(trace.written) + _SPARE_SLOTS, depth, [])
        if trace.slots[row] < 0:
            _give(trace, np.array([row]), _free(trace))
        bank.trace = trace

    def _reassign(self, runner: MonitorRunner, standing: Standing) -> None:
        old, recently = runner.bank.trace, time.monotonic() - _LOOKED_FOR
        looked = {row: when for row, when in self._looked.get(runner, {}).items() if when > recently}
        self._looked[runner] = looked
        held = np.full(len(standing), -1)
        held[: len(old.slots)] = old.slots[: len(held)]
        need = np.maximum(standing.urgency, 0) + _TENURE * (held >= 0)
        for row, when in looked.items():
            need[row : row + 1] = 1e6 + when - recently
        wanted = highest(need, len(old.written) - min(_SPARE_SLOTS, len(old.written) // 4))
        slots = np.full(len(held), -1)
        slots[wanted] = held[wanted]
        # A batch under way may still write to a slot that is given up now, so it rests until the next turn.
        trace = old._replace(slots=slots)
        _give(trace, wanted[slots[wanted] < 0], _free(old))
        runner.bank.trace = trace

    def _keep_lead_ups(self, runners: list[MonitorRunner]) -> None:
        alarmed: dict[str, tuple[MonitorRunner, int]] = {}
        for runner in runners:
            rows = _traced(runner.bank)
            alarmed |= {
                runner.ledger.alarm_id(row): (runner, row) for row in rows[runner.bank.view.in_alarm[rows]]
            }
        kept = {name: points for name, points in self._lead_ups.items() if name in alarmed}
        room = self._for_alarms - sum(points.nbytes for points in kept.values())
        for name, (runner, row) in alarmed.items():
            if name not in kept and room >= _LEAD_UP * _point_bytes(runner.bank):
                kept[name] = _ordered(runner.bank.trace.read(row))[-_LEAD_UP:].copy()
                room -= kept[name].nbytes
        self._lead_ups = kept


def _shares(banks: list[Bank], cap: int) -> tuple[list[int], int]:
    """Slots for each bank, and their depth. Small banks get all they want, and large ones the same each."""
    wants = np.array([_with_room(len(bank)) for bank in banks], np.int64)
    sizes = np.array([_point_bytes(bank) for bank in banks], np.int64)
    depth = next((depth for depth in _DEPTHS if depth * (wants @ sizes) <= cap), _DEPTHS[-1])
    limits = range(wants.max(initial=0) + 1)
    most = bisect_right(limits, cap, key=lambda most: depth * int(np.minimum(wants, most) @ sizes)) - 1
    # What is left over goes to streams yet to come, so that they are traced from their first readings.
    floors = (1024, 256, 64, 16)
    least = next((least for least in floors if depth * (np.maximum(wants, least) @ sizes) <= cap), 0)
    return np.maximum(np.minimum(wants, most), least).tolist(), depth


def _with_room(streams: int) -> int:
    """A few more than `streams`, in steps of a quarter at most, so that traces are seldom made again."""
    step = 1 << max(streams.bit_length() - 3, 2)
    return max((streams // step + 1) * step, 8)


def _point_bytes(bank: Bank) -> int:
    return 8 * width_of(bank.layout)


def _resized(bank: Bank, count: int, depth: int, looked: list[int]) -> Trace:
    """A new trace, with what fits of the old: first the streams `looked` at, then those in alarm."""
    rows, size = _traced(bank), len(bank)
    trace = Trace.of(count, depth, bank.layout)
    if size > count:
        rows = rows[highest(2.0 * np.isin(rows, looked) + bank.view.in_alarm[rows], count)]
        trace = trace._replace(slots=np.full(size, -1))
        trace.slots[rows] = np.arange(len(rows))
    for row in rows.tolist():
        points, slot = _ordered(bank.trace.read(row))[-depth:], trace.slots[row]
        trace.points[slot, : len(points)], trace.written[slot] = points, len(points)
    return trace


def _traced(bank: Bank) -> Ints:
    return np.flatnonzero(bank.trace.slots[: len(bank)] >= 0)


def _free(trace: Trace) -> Ints:
    return np.setdiff1d(np.arange(len(trace.written)), trace.slots[trace.slots >= 0])


def _give(trace: Trace, rows: Ints, free: Ints) -> None:
    count = min(len(rows), len(free))
    trace.written[free[:count]] = 0
    trace.slots[rows[:count]] = free[:count]


def _ordered(points: Floats) -> Floats:
    """Without the oldest points, if the kernel wrote over them while they were being copied."""
    steps_back = np.flatnonzero(np.diff(points[:, READING]) <= 0)
    return points[steps_back[-1] + 1 :] if len(steps_back) else points
