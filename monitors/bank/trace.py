"""The latest readings and statistics of some streams, for plots. It is bounded, and is not saved."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.bank import layout as cell
from monitors.jit import Cells, cells, part

# The cells of a point: then each track, guards included.
READING = 0
TIME = 1
VALUE = 2
RAISED = 3
TRACKS = 4


class Trace(NamedTuple):
    """A ring of points for each slot. `slots` maps streams to slots; -1, or past its end, is untraced."""

    slots: Ints
    written: Ints
    points: Floats

    @classmethod
    def of(cls, slots: int, depth: int, tracks: int) -> "Trace":
        """Room for `depth` points, a power of two, on each of streams 0 to `slots` - 1."""
        return cls(np.arange(slots), np.zeros(slots, np.int64), np.zeros((slots, depth, TRACKS + tracks)))

    def carried(self, streams: Ints, tracks: int | None = None) -> "Trace":
        """The trace of a bank that goes on from `streams` of this one's, renumbered from 0.

        With `tracks`, the bank has that many new statistics, and only the readings are kept.
        """
        slots = np.full(len(streams), -1)
        known = streams < len(self.slots)
        slots[known] = self.slots[streams[known]]
        free, lacking = np.setdiff1d(np.arange(len(self.written)), slots), np.flatnonzero(slots < 0)
        given = min(len(free), len(lacking))
        slots[lacking[:given]] = free[:given]
        written, points = self.written.copy(), self.points
        written[free] = 0
        if tracks is not None:
            points = np.zeros((*points.shape[:2], TRACKS + tracks))
            points[..., :TRACKS] = self.points[..., :TRACKS]
        return Trace(np.concatenate([slots, free[given:]]), written, points)

    def read(self, stream: int) -> Floats:
        """A stream's points, oldest first."""
        if stream >= len(self.slots) or (slot := self.slots[stream]) < 0:
            return np.zeros((0, self.points.shape[2]))
        depth, written = self.points.shape[1], self.written[slot]
        points: Floats = self.points[slot, np.arange(max(0, written - depth), written) % depth]
        return points


@part
def record(row: Cells, ring: Cells, place: int, tracks: int) -> None:
    point = cells(ring, place * (TRACKS + tracks))
    point[READING], point[TIME] = row[cell.COUNT] - 1, row[cell.TIME]
    point[VALUE], point[RAISED] = row[cell.LAST], row[cell.RAISED]
    for track in range(tracks):
        point[TRACKS + track] = row[cell.HEADER + track]
