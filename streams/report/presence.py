"""Which streams of a file stopped before the others did."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Ints, grown
from streams.formats.columns import Readings
from streams.pipeline.state.names import Names

#: A stream has stopped if the file goes on for this many of its usual intervals.
_INTERVALS = 10
_LATEST = np.iinfo(np.int64).max


class Stop(NamedTuple):
    """A stream's last reading, with its time in nanoseconds, and the share of its life that comes after."""

    reading: int
    time: int | None
    missing: float


class Presence:
    """The first and last of each stream's rows and times."""

    def __init__(self) -> None:
        self._names = Names()
        self._counts = np.zeros(0, np.int64)
        self._firsts, self._lasts = ([np.zeros(0, np.int64)] * 2 for _ in range(2))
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
        self._counts[:size] += np.bincount(ids, minlength=size)
        timed = readings.times != NO_TIME
        for clock, (whose, places) in enumerate([(ids, rows), (ids[timed], readings.times[timed])]):
            self._firsts[clock] = grown(self._firsts[clock], size, _LATEST)
            self._lasts[clock] = grown(self._lasts[clock], size, NO_TIME)
            np.minimum.at(self._firsts[clock], whose, places)
            np.maximum.at(self._lasts[clock], whose, places)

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
