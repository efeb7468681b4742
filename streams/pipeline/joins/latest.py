"""For each reading, the last value at or before it of another stream: one of its asset, or a whole name."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.jit import Cells, cells, kernel, part
from streams.pipeline.assets import Assets, Derived
from streams.pipeline.flow import Flow, Joined
from streams.pipeline.state.register import USED, Register

#: Why there is no value to go by.
TROUBLES = ("missing", "too_old", "ahead")
_MISSING, _TOO_OLD, _AHEAD = 1, 2, 3

# An entry's cells. A value is what a reading stands for, such as whether it opens a gate.
_TIME, _READING, _VALUE, _SINCE, _BEFORE, _BEFORE_SINCE, _LONGEST, _INTERVALS, _PERIODIC = range(
    USED + 1, USED + 10
)
WIDTH = _PERIODIC + 1

#: A stream that is sent periodically is too old after this many of its longest recent intervals, or a minute.
_TOO_OLD_AFTER, _AT_LEAST = 10, 60e6
#: The intervals that it takes to know that, and how much of the longest is remembered at each reading.
_ENOUGH, _MEMORY = 8, 0.95


class Sought(NamedTuple):
    """One entry a reading: the entry that it feeds, and the two that it may meet; -1 for none."""

    feeds: Ints
    own: Ints
    whole: Ints


@part
def _feed(entry: Cells, time: float, reading: float, value: float) -> None:
    if time < entry[_TIME]:
        return
    if math.isnan(entry[_TIME]):
        entry[_LONGEST] = entry[_INTERVALS] = entry[_PERIODIC] = 0.0
    else:
        entry[_LONGEST] = max(time - entry[_TIME], entry[_LONGEST] * _MEMORY)
        entry[_INTERVALS] += 1
    # A state that is sent only when it changes holds for as long as nothing else is said.
    if reading == entry[_READING] or reading % 1:
        entry[_PERIODIC] = 1.0
    if value != entry[_VALUE]:
        entry[_BEFORE], entry[_BEFORE_SINCE] = entry[_VALUE], entry[_SINCE]
        entry[_VALUE], entry[_SINCE] = value, time
    entry[_TIME], entry[_READING] = time, reading


@part
def _look(entry: Cells, time: float, met: Joined, i: int) -> None:
    if time >= entry[_SINCE]:
        met.values[i], met.since[i] = entry[_VALUE], entry[_SINCE]
        known = entry[_PERIODIC] > 0 and entry[_INTERVALS] >= _ENOUGH
        late = time - entry[_TIME] > max(_TOO_OLD_AFTER * entry[_LONGEST], _AT_LEAST)
        met.trouble[i] = _TOO_OLD if known and late else 0
    elif time >= entry[_BEFORE_SINCE]:
        met.values[i], met.since[i], met.trouble[i] = entry[_BEFORE], entry[_BEFORE_SINCE], 0
    else:
        met.trouble[i] = _AHEAD


@kernel
def _meet(
    entries: Floats, changed: Bools, sought: Sought, moments: Ints, columns: tuple[Floats, ...], met: Joined
) -> None:
    times, used, readings, values = columns
    first = 0
    for end in range(1, len(moments) + 1):
        if end < len(moments) and moments[end] == moments[first]:
            continue
        for i in range(first, end):
            row = sought.feeds[i]
            if row >= 0:
                _feed(cells(entries, row * WIDTH), times[i], readings[i], values[i])
                entries[row, USED], changed[row] = used[i], True
        for i in range(first, end):
            row = sought.own[i]
            if row < 0 or math.isnan(entries[row, _TIME]):
                row = sought.whole[i]
            if row >= 0 and not math.isnan(entries[row, _TIME]):
                _look(cells(entries, row * WIDTH), times[i], met, i)
                entries[row, USED], changed[row] = used[i], True
        first = end


class Latest:
    """Follows the streams that answer to `name`. `meaning` turns their readings into the values to meet."""

    def __init__(
        self, name: str, assets: Assets, register: Register, meaning: Callable[[Floats], Floats]
    ) -> None:
        self.name, wanted = name, name.encode()
        #: What each stream is filed under, if it is one of those followed.
        self.filed = Derived(assets.names, partial(assets.filed_as, name=wanted))
        self._own = Derived(assets.names, partial(assets.within, name=wanted))
        self._whole = Derived(assets.names, lambda key, stream: wanted)
        self._register, self._meaning = register, meaning

    def meet(self, flow: Flow) -> Joined:
        register, count, keys = self._register, len(flow), flow.keys
        met = Joined(np.full(count, np.nan), np.full(count, np.nan), np.full(count, _MISSING))
        feeds = register.enrol(self.filed(keys))
        if len(register) and flow.moments is not None:
            sought = Sought(feeds, register.find(self._own(keys)), register.find(self._whole(keys)))
            values = np.full(count, np.nan)
            values[feeds >= 0] = self._meaning(flow.values[feeds >= 0])
            columns = (flow.microseconds, flow.used, np.array(flow.values), values)
            _meet(register.cells, register.changed, sought, flow.moments, columns, met)
        return met
