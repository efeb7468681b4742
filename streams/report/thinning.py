"""One stream of a whole file, in bounded memory: every point around its alarms, and elsewhere extremes.

Points are only ever kept whole, so each has its own time and evidence. So are subgroups.
"""

from collections.abc import Sequence
from copy import copy
from functools import reduce

import numpy as np

from monitors.arrays import Bools, Floats
from monitors.bank.trace import RAISED, READING, SUBGROUP, TRACKS

BUCKETS = 1024
#: Readings kept before an onset and after a clear.
AROUND = 200
#: Of a long episode, this many readings are kept after its alarm, and before its end.
_AT_EACH_END = 2000


class Thinned:
    """`values` are the places of a point's values, and `limits` those of its tracks' statistics.

    The latest `tail` points wait whole, since an alarm's onset lies in the past. Beyond those, `room`
    points are kept for alarms.
    """

    def __init__(self, values: Sequence[int], limits: Floats, size: int, *, tail: int, room: int) -> None:
        self._values, self._limits, self._size = values, limits, size
        self._buckets = max(BUCKETS // (len(values) * size), 64)
        self._tail, self._room = tail, room
        self._latest: Floats | None = None
        self._overview: list[Floats] = []
        self._around_alarms: list[Floats] = []
        self._wanted: list[tuple[int, int]] = []

    def alarm(self, onset: int, reading: int) -> None:
        """Keep the readings around an alarm. Call this and `clear` before adding the points after them."""
        self._want(max(onset, reading - _AT_EACH_END) - AROUND, reading + _AT_EACH_END)

    def clear(self, alarm: int, reading: int) -> None:
        """Keep those around the end of the alarm that was raised at the reading `alarm`."""
        if self._wanted and self._wanted[-1][1] > reading + AROUND:
            self._wanted[-1] = (self._wanted[-1][0], reading + AROUND)
        self._want(max(alarm, reading - _AT_EACH_END), reading + AROUND)

    def add(self, points: Floats) -> None:
        latest = points if self._latest is None else np.concatenate([self._latest, points])
        cut = len(latest) - self._tail
        if self._size > 1 and cut > 0:
            cut = int(np.searchsorted(np.abs(latest[:, SUBGROUP]), abs(latest[cut, SUBGROUP])))
        if cut > 0:
            self._let_go(latest[:cut])
        self._latest = latest[max(cut, 0) :].copy()

    def read(self, whole_up_to: int, *, in_alarm: bool) -> tuple[Floats | None, int]:
        """The points, and the readings that a few of them stand for."""
        latest = self._latest
        if latest is None or (not self._overview and len(latest) <= whole_up_to):
            return latest, 1
        last = int(latest[-1, READING])
        ended = copy(self)
        ended._around_alarms = self._around_alarms[:]
        ended._let_go(latest)
        end = latest[self._with_subgroups(latest, latest[:, READING] > last - (AROUND if in_alarm else 1))]
        points = np.concatenate([*ended._overview, *ended._around_alarms, end])
        return points[np.unique(points[:, READING], return_index=True)[1]], self._stride(last)

    def _want(self, first: int, last: int) -> None:
        while self._wanted and first <= self._wanted[-1][1]:
            start, end = self._wanted.pop()
            first, last = min(first, start), max(last, end)
        self._wanted.append((first, last))

    def _let_go(self, points: Floats) -> None:
        readings = points[:, READING]
        if self._wanted and self._room > 0:
            first, last = np.array(self._wanted).T
            place = np.searchsorted(first, readings, "right") - 1
            near = points[self._with_subgroups(points, (place >= 0) & (readings <= last[place]))]
            self._around_alarms.append(near[: self._room - self._room % self._size])
            self._room -= len(near)
        self._wanted = [span for span in self._wanted if span[1] > readings[-1]]
        self._overview = [self._extremes(np.concatenate([*self._overview, points]))]

    def _stride(self, last: int) -> int:
        """A power of two, so that each bucket is made of whole earlier ones."""
        return 1 << (last // self._buckets).bit_length()

    def _extremes(self, points: Floats) -> Floats:
        """Of each bucket of readings: the lowest and highest of each value, and the strongest evidence."""
        readings = points[:, READING].astype(np.int64)
        stride = self._stride(int(readings[-1]))
        starts = np.unique(readings.searchsorted(np.arange(0, readings[-1] + 1, stride)))
        lengths = np.diff(starts, append=len(points))
        shares = (points[:, track] / limit for track, limit in enumerate(self._limits, TRACKS))
        scores = [reduce(np.maximum, shares) / np.maximum(points[:, RAISED], 1.0)]
        for place in self._values:
            values = points[:, place].copy()
            if self._size > 1:
                which = np.unique(points[:, SUBGROUP], return_inverse=True)[1]
                means = (np.bincount(which, values) / np.bincount(which))[which]
                scores += [means, -means]
            scores += [values, -values]
        # The ends of a stretch of learning are kept too, so that it is shaded exactly.
        turns = np.diff(points[:, RAISED] == 0)
        kept = np.append(True, turns) | np.append(turns, False)
        for score in scores:
            best = np.flatnonzero(score == np.repeat(np.maximum.reduceat(score, starts), lengths))
            kept[best[np.diff(readings[best] // stride, prepend=-1) > 0]] = True
        return points.compress(self._with_subgroups(points, kept), axis=0)

    def _with_subgroups(self, points: Floats, kept: Bools) -> Bools:
        return np.isin(points[:, SUBGROUP], points[kept, SUBGROUP]) if self._size > 1 else kept
