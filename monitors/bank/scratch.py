"""Room for streams that are learning. It grows with the readings held, and is given back at the fit."""

import numpy as np

from monitors.arrays import Floats, Ints, extended, grown
from monitors.baseline.base import Baseline
from monitors.jit import kernel

#: Readings that a new stream has room for at the least, and the factor by which that grows.
_FIRST_ROOM, _GROWTH = 16, 8


@kernel
def _copy(source: Floats, starts: Ints, lengths: Ints, target: Floats, places: Ints) -> None:
    for line in range(len(starts)):
        for i in range(lengths[line]):
            target[places[line] + i] = source[starts[line] + i]


class Scratch:
    """A learning stream has the `cells` from `starts[stream]` on, enough for `rooms[stream]` readings.

    Cells are zero until they are written. A stream that is not learning has a room of 0.
    """

    def __init__(self, baseline: Baseline) -> None:
        self._baseline = baseline
        self.cells = np.zeros(0)
        self.starts = np.zeros(0, np.int64)
        self.rooms = np.zeros(0, np.int64)
        self._used = self._lent = 0

    def length(self, readings: Ints) -> Ints:
        """The cells in use once so many readings have been gathered."""
        baseline = self._baseline
        lacking: Ints = np.maximum(baseline.learn - readings, 0)
        return baseline.scratch - baseline.kept * lacking

    def lend(self, streams: Ints, readings: Ints | int = 0) -> None:
        """Give each of `streams` zeros, with room for `readings` or more."""
        self.release(streams)
        self._place(streams, np.broadcast_to(readings, streams.shape), np.zeros_like(streams))

    def widen(self, streams: Ints, readings: Ints) -> None:
        """Make room for `readings` in all, keeping what is there."""
        rooms = self.rooms[streams]
        self._place(streams, np.maximum(readings, _GROWTH * rooms), self.length(rooms))

    def release(self, streams: Ints) -> None:
        """Take back the room that any of `streams` hold."""
        size = int(streams.max(initial=-1)) + 1
        self.starts, self.rooms = grown(self.starts, size), grown(self.rooms, size)
        self._lent -= int(self._held(streams).sum())
        self.rooms[streams] = 0
        if self._lent < self._used // 4:
            self._repack()

    def read(self, streams: Ints, lengths: Ints) -> Floats:
        """The first `lengths` cells of each of `streams`, end to end."""
        found = np.empty(int(lengths.sum()))
        _copy(self.cells, self.starts[streams], lengths, found, np.cumsum(lengths) - lengths)
        return found

    def write(self, streams: Ints, cells: Floats, lengths: Ints) -> None:
        """Put back what `read` gave, as far as each stream has room."""
        fitting = np.minimum(lengths, self._held(streams))
        source = np.require(cells, np.float64, ("C", "W"))
        _copy(source, np.cumsum(lengths) - lengths, fitting, self.cells, self.starts[streams])

    def _held(self, streams: Ints) -> Ints:
        rooms = self.rooms[streams]
        return self.length(rooms) * (rooms > 0)

    def _place(self, streams: Ints, readings: Ints, keep: Ints) -> None:
        """Move `streams` to new room at the end, with the first `keep` cells of each."""
        # Rooms differ, so that a fleet that began together does not take all its memory at one moment.
        rooms = np.maximum(readings, _FIRST_ROOM + streams % _FIRST_ROOM)
        whole = (rooms >= self._baseline.learn // 4) | (self._baseline.kept == 0)
        rooms = np.where(whole, np.iinfo(np.int64).max, rooms)
        lengths = self.length(rooms)
        total = int(lengths.sum())
        self.cells = extended(self.cells, self._used + total)
        places = self._used + np.cumsum(lengths) - lengths
        _copy(self.cells, self.starts[streams], keep, self.cells, places)
        self._lent += total - int(self._held(streams).sum())
        self.starts[streams], self.rooms[streams] = places, rooms
        self._used += total

    def _repack(self) -> None:
        """In place, since there may be no memory for a copy."""
        holders = np.flatnonzero(self.rooms)
        holders = holders[np.argsort(self.starts[holders])]
        lengths, self.cells = self._held(holders), np.require(self.cells, requirements="O")
        places = np.cumsum(lengths) - lengths
        _copy(self.cells, self.starts[holders], lengths, self.cells, places)
        self.cells.resize(self._lent, refcheck=False)
        self.starts[holders], self._used = places, self._lent
