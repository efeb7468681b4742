"""The latest readings and statistics of some streams, for plots. It is bounded, and is not saved."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.bank import layout as cell
from monitors.bank import subgroups
from monitors.bank.layout import Layout
from monitors.jit import Cells, part

# The cells of a point. Then come each track, guards included, and the reading's further values.
READING = 0
TIME = 1
VALUE = 2
RAISED = 3  # 0 if the reading went into a baseline
TRACKS = 4
# If the chart takes subgroups, the cells that number them end it.
SUBGROUP = subgroups.NUMBER - subgroups.CELLS


class Trace(NamedTuple):
    """A ring of points for each slot. `slots` maps streams to slots; -1, or past its end, is untraced."""

    slots: Ints
    written: Ints
    points: Floats

    @classmethod
    def of(cls, slots: int, depth: int, at: Layout) -> "Trace":
        """Room for `depth` points, a power of two, on each of streams 0 to `slots` - 1."""
        return cls(np.arange(slots), np.zeros(slots, np.int64), np.zeros((slots, depth, width_of(at))))

    def carried(self, streams: Ints, layouts: tuple[Layout, Layout] | None = None) -> "Trace":
        """The trace of a bank that goes on from `streams` of this one's, renumbered from 0.

        With the old and new `layouts`, the bank has new statistics, and only the readings are kept.
        """
        slots = np.full(len(streams), -1)
        known = streams < len(self.slots)
        slots[known] = self.slots[streams[known]]
        free, lacking = np.setdiff1d(np.arange(len(self.written)), slots), np.flatnonzero(slots < 0)
        given = min(len(free), len(lacking))
        slots[lacking[:given]] = free[:given]
        written, points = self.written.copy(), self.points
        written[free] = 0
        if layouts is not None:
            old, new = layouts
            points = np.zeros((*points.shape[:2], width_of(new)))
            points[..., :TRACKS] = self.points[..., :TRACKS]
            for place in range(1, new.dims + new.side_values):
                known_before = place < min(old.dims, new.dims)
                points[..., value_at(new, place)] = (
                    self.points[..., value_at(old, place)] if known_before else np.nan
                )
        return Trace(np.concatenate([slots, free[given:]]), written, points)

    def read(self, stream: int) -> Floats:
        """A stream's points, oldest first."""
        if stream >= len(self.slots) or (slot := self.slots[stream]) < 0:
            return np.zeros((0, self.points.shape[2]))
        depth, written = self.points.shape[1], self.written[slot]
        points: Floats = self.points[slot, np.arange(max(0, written - depth), written) % depth]
        return points


def width_of(at: Layout) -> int:
    """The cells of a point."""
    return value_at(at, 1) + at.dims + at.side_values - 1 + (subgroups.CELLS if at.size > 1 else 0)


def value_at(at: Layout, place: int) -> int:
    """Where a point has a reading's component, or after those its side value."""
    return TRACKS + at.tracks + place - 1 if place else VALUE


@part
def record(at: Layout, row: Cells, x: Cells, point: Cells, charted: bool) -> None:
    point[READING], point[TIME] = row[cell.COUNT] - 1, row[cell.TIME]
    point[VALUE], point[RAISED] = row[cell.LAST], row[cell.RAISED] * charted
    for track in range(at.tracks):
        point[TRACKS + track] = row[cell.HEADER + track]
    for place in range(1, at.dims + at.side_values):
        point[TRACKS + at.tracks + place - 1] = x[place]
