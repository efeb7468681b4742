"""Which streams of a file stopped before the others did, or were long absent while those went on."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Ints, grown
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


class Presence:
    """The first and last of each stream's rows and times."""

    def __init__(self) -> None:
        self._names = Names()
        self._counts = np.zeros(0, np.int64)
        self._firsts, self._lasts = ([np.zeros(0, np.int64)] * 2 for _ in range(2))
        #: Of each stream's longest gap: its rows, the number and time of the reading before, and its length.
        self._gaps = np.zeros((0, 4), np.int64)
        self._row = self._rows_before = 0

    def add(self, readings: Readings) -> None:
        if not len(readings):
            return
        ids = self._names.ids(readings.streams)
        if self._rows_before + readings.records[0] < self._row:  # the next file
            self._rows_before = self._row + 1
        rows = readings.records + self._rows_before
        self._row, size = int(rows[-1]), len(self._names)
        self._counts = grown(self._counts, size)
        self._lasts = [grown(each, size, NO_TIME) for each in self._lasts]
        self._note_gaps(ids, rows, readings.times)
        self._counts[:size] += np.bincount(ids, minlength=size)
        timed = readings.times != NO_TIME
        for clock, (whose, places) in enumerate([(ids, rows), (ids[timed], readings.times[timed])]):
            self._firsts[clock] = grown(self._firsts[clock], size, _LATEST)
            np.minimum.at(self._firsts[clock], whose, places)
            np.maximum.at(self._lasts[clock], whose, places)

    def _note_gaps(self, ids: Ints, rows: Ints, times: Ints) -> None:
        self._gaps = grown(self._gaps, len(self._names))
        order = np.argsort(ids, kind="stable")
        ids, rows, times = ids[order], rows[order], times[order]
        starts = np.flatnonzero(np.diff(ids, prepend=-1))
        rows_before, times_before = np.roll(rows, 1), np.roll(times, 1)
        rows_before[starts], times_before[starts] = (each[ids[starts]] for each in self._lasts)
        gaps = np.where(rows_before == NO_TIME, 0, rows - rows_before)
        longest = np.repeat(np.maximum.reduceat(gaps, starts), np.diff(starts, append=len(ids)))
        at = np.flatnonzero((gaps == longest) & (gaps > self._gaps[ids, 0]))
        numbers = self._counts[ids[at]] + at - np.searchsorted(ids, ids[at]) - 1
        self._gaps[ids[at]] = np.column_stack(
            [gaps[at], numbers, times_before[at], times[at] - times_before[at]]
        )

    def absent(self) -> dict[str, Stop]:
        """A gap that has no rows in it is the whole file's, and one that takes no time is none."""
        size = len(self._names)
        (rows, readings, times, lengths), span = self._gaps[:size].T, self.span
        others = (self._lasts[0][:size] - self._firsts[0][:size] - rows) / np.maximum(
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
        last = int(self._lasts[1].max(initial=NO_TIME))
        return None if last == NO_TIME else (int(self._firsts[1].min()), last)

    def stopped(self) -> dict[str, Stop]:
        """By time if there are times. By rows, a stream that only made way for the next has not stopped."""
        size, timed = len(self._names), self.span is not None
        known: Ints = np.flatnonzero(self._lasts[timed][:size] != NO_TIME)
        if not len(known):
            return {}
        first, last = (each[timed][known].astype(float) for each in (self._firsts, self._lasts))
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
                int(self._lasts[1][known[place]]) if timed else None,
                float((end[place] - last[place]) / (end[place] - first[place])),
            )
            for place, name in zip(gone, self._names.texts(known[gone]), strict=True)
        }
