"""Leaving out the readings that an earlier file held too, as downloads that overlap do."""

import numpy as np

from streams.formats.columns import Readings
from streams.formats.files.readings.stream_names import StreamNumbers

_MIX = np.uint64(0x9E3779B97F4A7C15)


class Overlap:
    """Remembers a digest of each reading that a later file could repeat: its stream, time and value."""

    def __init__(self) -> None:
        self.left_out = 0
        self._streams = StreamNumbers()
        self._earlier = np.zeros(0, np.uint64)
        self._own: list[np.typing.NDArray[np.uint64]] = []
        self._reached = self._own_reach = self._next_start = 0

    def begin(self, next_start: int) -> None:
        """A file begins. No later one has a reading before `next_start`."""
        if self._own:
            self._earlier = np.sort(np.concatenate([self._earlier, *self._own]), kind="stable")
        self._own, self._reached, self._next_start = [], self._own_reach, next_start

    def new(self, readings: Readings) -> Readings:
        """Those of this file's next readings that no earlier file held."""
        times = readings.times
        at = np.flatnonzero((times <= self._reached) | (times >= self._next_start))
        self._own_reach = int(times.max(initial=self._own_reach))
        if not len(at):
            return readings
        digests = np.zeros(len(at), np.uint64)
        for column in (self._streams.of(readings.streams.take(at)), times[at], readings.values[at]):
            digests = (digests ^ column.view(np.uint64)) * _MIX
            digests ^= digests >> np.uint64(32)
        is_old = np.searchsorted(self._earlier, digests, "right") > np.searchsorted(self._earlier, digests)
        self._own.append(digests[~is_old & (times[at] >= self._next_start)])
        self.left_out += int(np.count_nonzero(is_old))
        return readings.take(np.delete(np.arange(len(readings)), at[is_old])) if is_old.any() else readings
