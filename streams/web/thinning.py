"""A whole file's points in fixed memory: each bucket of readings keeps its lowest, its highest and its peaks.

When a stream outgrows its buckets, neighbours are merged and each covers twice as many readings.
"""

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.bank.trace import RAISED, READING, TRACKS, VALUE, Layout, Trace  # type: ignore[attr-defined]
from monitors.jit import Cells, cells, kernel

BUCKETS = 1024

# The cells of a bucket. Its lowest and highest points are each a reading's number, time and value.
_FILLED = 0
_LOW = 1
_HIGH = 4
_PEAKS = 7
_KEPT = 3


class Thinned:
    """The points of `rows`. Give `trace` to the bank, and `fold` before any row has `depth` new points."""

    def __init__(self, rows: Ints, depth: int, at: Layout) -> None:
        slots = np.full(rows.max(initial=-1) + 1, -1)
        slots[rows] = np.arange(len(rows))
        self.trace = Trace.of(len(rows), depth, at)._replace(slots=slots)
        self._buckets = np.zeros((len(rows), BUCKETS, _PEAKS + at.tracks))
        self._strides = np.ones(len(rows), np.int64)

    def has(self, row: int) -> bool:
        return row < len(self.trace.slots) and bool(self.trace.slots[row] >= 0)

    def fold(self) -> None:
        """Move the trace's points into the buckets."""
        one = np.zeros(self._buckets.shape[2])
        _fold(self.trace.points, self.trace.written, self._buckets, self._strides, one)

    def read(self, row: int) -> tuple[Floats, int]:
        """A row's points as a trace has them, and the readings in a bucket."""
        slot = self.trace.slots[row]
        buckets = self._buckets[slot][self._buckets[slot, :, _FILLED] > 0]
        rest = np.column_stack([np.ones(len(buckets)), buckets[:, _PEAKS:]])
        points = np.concatenate([np.hstack([buckets[:, at : at + _KEPT], rest]) for at in (_LOW, _HIGH)])
        return points[np.unique(points[:, READING], return_index=True)[1]], int(self._strides[slot])


@kernel
def _merge(into: Cells, other: Cells, width: int) -> None:
    """Add the bucket `other` to `into`, and empty it."""
    if not other[_FILLED]:
        return
    first = not into[_FILLED]
    lower = first or other[_LOW + VALUE] < into[_LOW + VALUE]
    higher = first or other[_HIGH + VALUE] > into[_HIGH + VALUE]
    for i in range(_KEPT):
        if lower:
            into[_LOW + i] = other[_LOW + i]
        if higher:
            into[_HIGH + i] = other[_HIGH + i]
    for i in range(_PEAKS, width):
        into[i] = other[i] if first else max(into[i], other[i])
    into[_FILLED], other[_FILLED] = 1.0, 0.0


@kernel
def _fold(points: Floats, written: Ints, buckets: Floats, strides: Ints, one: Floats) -> None:
    width = len(one)
    for slot in range(len(written)):
        own = cells(buckets, slot * BUCKETS * width)
        for place in range(min(written[slot], points.shape[1])):
            reading = int(points[slot, place, READING])
            while reading >= BUCKETS * strides[slot]:
                strides[slot] *= 2
                for bucket in range(1, BUCKETS):
                    _merge(cells(own, bucket // 2 * width), cells(own, bucket * width), width)
            one[_FILLED] = 1.0
            for i in range(_KEPT):
                one[_LOW + i] = one[_HIGH + i] = points[slot, place, i]
            for track in range(width - _PEAKS):
                one[_PEAKS + track] = points[slot, place, TRACKS + track] / max(
                    points[slot, place, RAISED], 1.0
                )
            _merge(cells(own, reading // strides[slot] * width), cells(one, 0), width)
        written[slot] = 0
