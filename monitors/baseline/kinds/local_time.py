"""A time zone as a table that a kernel can read: each moment at which its clocks change, and their offset."""

import math
from datetime import datetime, tzinfo
from functools import cache

import numpy as np

from monitors.arrays import Floats
from monitors.baseline.kinds.cells import SECOND
from monitors.jit import Cells, part

_WEEK = 7 * 86400
#: From 1970 to 2100, in seconds.
_END = 4_102_444_800


@cache
def changes(zone: tzinfo) -> tuple[float, ...]:
    """How many spans there are, and then the start and the offset of each, in microseconds."""

    def offset(moment: int) -> float:
        shift = datetime.fromtimestamp(moment, zone).utcoffset()
        return shift.total_seconds() * SECOND if shift else 0.0

    spans = [-math.inf, offset(0)]
    for week in range(_WEEK, _END, _WEEK):
        if offset(week) != spans[-1]:
            before, after = week - _WEEK, week
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if offset(middle) == spans[-1] else (before, middle)
            spans += [after * SECOND, offset(after)]
    return (len(spans) // 2, *spans)


@part
def local(zone: Cells, time: float) -> float:
    """What the clocks of `zone` show at `time`."""
    low, high = 0, int(zone[0])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if zone[1 + 2 * middle] <= time else (low, middle)
    return time + zone[2 + 2 * low]


def all_local(zone: tzinfo, times: Floats) -> Floats:
    """The same for an array."""
    starts, offsets = np.reshape(changes(zone)[1:], (-1, 2)).T
    shown: Floats = times + offsets[np.searchsorted(starts, times, side="right") - 1]
    return shown
