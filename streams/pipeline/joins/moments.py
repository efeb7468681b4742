"""Grouping one log's readings into moments: those of one asset and one time, which must see one another.

A reading is held until its asset moves on to another time, or the log's time has gone on by `WAIT`. One whose
message holds all that it needs is not held at all. No batch's bounds change what is released, or when.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitors.arrays import Ints, grown
from monitors.jit import kernel, part
from streams.pipeline.flow import Flow
from streams.pipeline.joins.held import Held

#: In nanoseconds.
WAIT = 10**9

# What a reading needs before it can go.
NEEDS_OTHERS = 0
NEEDS_A_SIBLING = 1  # nothing, if its message has another reading of its asset
NEEDS_NOTHING = 2
SHARED = 3  # nothing; and other assets meet it, so their earlier moments must go first

# The cells of a moment.
_TIME, _OPENED, _RANK, _TRIGGER, _RECORD, _TOGETHER = range(6)


class Waiting(NamedTuple):
    """One entry a reading. `homes` are the keys of their assets."""

    keys: Ints
    homes: Ints
    times: Ints
    clock: Ints
    records: Ints
    needs: Ints


@part
def _close(moments: Ints, moment: int, trigger: int, closed: int) -> int:
    if moments[moment, _RANK] >= 0:
        return closed
    moments[moment, _RANK], moments[moment, _TRIGGER] = closed, trigger
    return closed + 1


@kernel
def _group(waiting: Waiting, flush: bool, of_home: Ints, of_key: Ints, moments: Ints, own: Ints) -> int:
    """Fill `moments`, and each reading's `own`. `of_home` and `of_key` are -1 before, and again after."""
    keys, homes, times, clock, records, needs = waiting
    count = closed = oldest = first = 0
    for i in range(len(keys)):
        while oldest < count and (
            moments[oldest, _RANK] >= 0
            or clock[i] > moments[oldest, _OPENED] + WAIT
            or (needs[i] == SHARED and moments[oldest, _TIME] < times[i])
        ):
            closed = _close(moments, oldest, i, closed)
            oldest += 1
        moment = of_home[homes[i]]
        if moment >= 0 and (moments[moment, _TIME] != times[i] or of_key[keys[i]] == moment):
            closed = _close(moments, moment, i, closed)
        if moment < 0 or moments[moment, _RANK] >= 0:
            moment, count = count, count + 1
            moments[moment, _TIME], moments[moment, _OPENED], moments[moment, _RANK] = times[i], clock[i], -1
            moments[moment, _RECORD] = -1
        own[i] = of_home[homes[i]] = of_key[keys[i]] = moment
        moments[moment, _TOGETHER] = moments[moment, _RECORD] == records[i]
        moments[moment, _RECORD] = records[i]
        if i + 1 == len(keys) or records[i + 1] != records[i]:
            for j in range(first, i + 1):
                if needs[j] == SHARED:
                    closed = _close(moments, own[j], i, closed)
            for j in range(first, i + 1):
                if needs[j] + moments[own[j], _TOGETHER] >= NEEDS_NOTHING:
                    closed = _close(moments, own[j], i, closed)
            first = i + 1
    for moment in range(count if flush else 0):
        closed = _close(moments, moment, len(keys) - 1, closed)
    for i in range(len(keys)):
        of_home[homes[i]] = of_key[keys[i]] = -1
    return closed


@kernel
def _arrange(moments: Ints, own: Ints, closed: int) -> tuple[Ints, Ints, Ints]:
    """The places of the readings that go, in order, with the rank and the trigger of each one's moment."""
    starts = np.zeros(closed + 1, np.int64)
    for moment in own:
        if moments[moment, _RANK] >= 0:
            starts[moments[moment, _RANK] + 1] += 1
    starts = np.cumsum(starts)
    order, ranks, triggers = (
        np.empty(starts[-1], np.int64),
        np.empty(starts[-1], np.int64),
        np.empty(starts[-1], np.int64),
    )
    for i in range(len(own)):
        rank = moments[own[i], _RANK]
        if rank >= 0:
            at = starts[rank]
            order[at], ranks[at], triggers[at] = i, rank, moments[own[i], _TRIGGER]
            starts[rank] += 1
    return order, ranks, triggers


class MomentOrder:
    """Decides which of the `held` readings may go."""

    def __init__(self, held: Held) -> None:
        self._held = held
        self._of_home = self._of_key = np.zeros(0, np.int64)

    def release(self, readings: Flow, homes: Ints, needs: Ints, *, flush: bool = False) -> Flow:
        """`readings` are all that are held. The `triggers` of the result are places among them."""
        size = int(max(homes.max(initial=0), readings.keys.max(initial=0))) + 1
        self._of_home, self._of_key = grown(self._of_home, size, -1), grown(self._of_key, size, -1)
        clock = np.zeros(len(readings), np.int64) if readings.clock is None else readings.clock
        waiting = Waiting(readings.keys, homes, readings.times, clock, readings.records, needs)
        moments, own = np.empty((len(readings), _TOGETHER + 1), np.int64), np.empty(len(readings), np.int64)
        closed = _group(waiting, flush, self._of_home, self._of_key, moments, own)
        order, ranks, triggers = _arrange(moments, own, closed)
        return replace(self._held.release(order), moments=ranks, triggers=triggers)
