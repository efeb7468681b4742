"""Which streams of a file stopped before the others did, or were long absent while those went on."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Ints, grown
from monitors.jit import kernel
from streams.formats.columns import Readings
from streams.pipeline.state.names import Names

#: A stream has stopped if the file goes on for this many of its usual intervals.
_INTERVALS = 10
#: One was absent if it missed this share of the rows at a stretch, and twice that many of its intervals.
_ABSENT = 0.1
_LATEST = np.iinfo(np.int64).max


class Stop(NamedTuple):
    """The last reading before a silence, its time in nanoseconds, and the silence's share of the whole."""

    reading: int
    time: int | None
    missing: float


@kernel
def _follow(ids: Ints, rows: Ints, times: Ints, counts: Ints, firsts: Ints, lasts: Ints, gaps: Ints) -> None:
    for i in range(len(ids)):
        stream, row, time = ids[i], rows[i], times[i]
        if not counts[stream]:
            firsts[stream, 0] = row
        elif row - lasts[stream, 0] > gaps[stream, 0]:
            gaps[stream, 0], gaps[stream, 1] = row - lasts[stream, 0], counts[stream] - 1
            gaps[stream, 2], gaps[stream, 3] = lasts[stream, 1], time - lasts[stream, 1]
        if NO_TIME < time < firsts[stream, 1]:
            firsts[stream, 1] = time
        lasts[stream, 0], lasts[stream, 1] = row, max(time, lasts[stream, 1])
        counts[stream] += 1


class Presence:
    def __init__(self) -> None:
        self._names = Names()
        self._counts = np.zeros(0, np.int64)
        #: Each stream's first row and time, and its last.
        self._firsts, self._lasts = np.zeros((2, 0, 2), np.int64)
        #: Of each stream's longest gap: its rows, the number and time of the reading before, and its length.
        self._gaps = np.zeros((0, 4), np.int64)
        self._row = self._rows_before = 0

    def add(self, readings: Readings) -> Ints:
        """Returns a number for each reading's stream."""
        ids = self._names.ids(readings.streams)
        if len(ids):
            if self._rows_before + readings.records[0] < self._row:  # the next file
                self._rows_before = self._row + 1
            rows, size = readings.records + self._rows_before, len(self._names)
            self._row, self._counts, self._gaps = (
                int(rows[-1]),
                grown(self._counts, size),
                grown(self._gaps, size),
            )
            self._firsts, self._lasts = grown(self._firsts, size, _LATEST), grown(self._lasts, size, NO_TIME)
            _follow(ids, rows, readings.times, self._counts, self._firsts, self._lasts, self._gaps)
        return ids

    def absent(self) -> dict[str, Stop]:
        """A gap that has no rows in it is the whole file's, and one that takes no time is none."""
        size = len(self._names)
        (rows, readings, times, lengths), span = self._gaps[:size].T, self.span
        others = (self._lasts[:size, 0] - self._firsts[:size, 0] - rows) / np.maximum(
            self._counts[:size] - 2, 1
        )
        shares = rows / (self._row + 1)
        if span:
            shares = np.minimum(shares, lengths / max(span[1] - span[0], 1))
        gone = np.flatnonzero((shares >= _ABSENT) & (rows > 2 * _INTERVALS * np.maximum(others, 1)))
        return {
            name.decode(): Stop(int(readings[at]), int(times[at]) if span else None, float(shares[at]))
            for at, name in zip(gone, self._names.texts(gone), strict=True)
        }

    @property
    def span(self) -> tuple[int, int] | None:
        """The earliest and the latest time, in nanoseconds."""
        last = int(self._lasts[:, 1].max(initial=NO_TIME))
        return None if last == NO_TIME else (int(self._firsts[:, 1].min()), last)

    def stopped(self) -> dict[str, Stop]:
        """By time if there are times. By rows, a stream that only made way for the next has not stopped."""
        size, timed = len(self._names), int(self.span is not None)
        known: Ints = np.flatnonzero(self._lasts[:size, timed] != NO_TIME)
        if not len(known):
            return {}
        first, last = (each[known, timed].astype(float) for each in (self._firsts, self._lasts))
        counts, end = self._counts[known], np.full(len(known), last.max())
        if not timed:
            order = np.argsort(first)
            end = np.maximum.accumulate(last[order])[np.searchsorted(first[order], last, "right") - 1]
        intervals = (last - first) / np.maximum(counts - 1, 1)
        intervals[intervals == 0] = np.median(intervals) or np.inf
        gone = np.flatnonzero(end - last > _INTERVALS * intervals)
        return {
            name.decode(): Stop(
                int(counts[place]) - 1,
                int(self._lasts[known[place], 1]) if timed else None,
                float((end[place] - last[place]) / (end[place] - first[place])),
            )
            for place, name in zip(gone, self._names.texts(known[gone]), strict=True)
        }
