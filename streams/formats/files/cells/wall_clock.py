"""Local times -> true times, through the hour that the clocks repeat in autumn."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from monitors.arrays import NO_TIME, Bools, Ints
from streams.formats import times
from streams.formats.files.cells.dates import SECOND

HOUR = 3600 * SECOND


class WallClock:
    """Reads one column's times in a zone, a block of rows after another."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        #: The last times so far, if they are in the repeated hour.
        self._open = np.zeros(0, np.int64)

    def read(self, local: Ints) -> Ints:
        if self._zone is UTC or not (known := local != NO_TIME).any():
            return local
        wall = np.concatenate([self._open, local[known]])
        moments = times.localize(wall, self._zone)
        hours, which = np.unique(wall // HOUR, return_inverse=True)
        repeats = np.array([self._repeat(hour) for hour in hours.tolist()], np.int64)[which]
        carried, self._open = len(self._open), wall[:0]
        if repeats.any():
            steps = np.diff(wall)
            is_forward = bool(np.sign(steps).sum() >= 0)
            edges = np.flatnonzero(np.diff(repeats > 0, prepend=False, append=False))
            for start, end in edges.reshape(-1, 2):
                part = slice(start, end)
                moments[part] += repeats[part] * _second_pass(wall[part], is_forward)
                self._open = wall[part] if end == len(wall) else self._open
        local[known] = moments[carried:]
        return local

    def _repeat(self, hour: int) -> int:
        """How long after its first coming this hour comes again, or 0."""
        first = datetime(1970, 1, 1, tzinfo=self._zone) + timedelta(hours=hour, minutes=59)
        return max(round(first.replace(fold=1).timestamp() - first.timestamp()), 0) * SECOND


def _second_pass(wall: Ints, is_forward: bool) -> Bools:
    """Which rows of the repeated hour come after the clocks go back. Hourly rows have one time twice."""
    if not is_forward:
        return _second_pass(wall[::-1], True)[::-1]
    steps = np.diff(wall)
    turn = int(steps.argmin()) + 1 if (steps < 0).any() else len(wall) if steps.any() else -(-len(wall) // 2)
    return np.arange(len(wall)) >= turn
