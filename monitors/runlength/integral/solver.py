"""Solving a chart's integral equation, once it is a matrix.

The ARL comes from excursions: the mean time to return to zero or signal, over the chance of signalling.
Elimination follows Grassmann, Taksar and Heyman (1985): a pivot is the sum of the ways out of a state, never
1 minus the way to stay, so an ARL of 1e12 is as accurate as one of 100.

A two-sided Page chart needs no second dimension. One side is at zero whenever the other signals, so it is
enough to follow each side's own law and take the other side's signals out of its zero.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.errors import ChartError
from monitors.jit import kernel
from monitors.runlength.hazard import HazardRunLength
from monitors.runlength.integral.mesh import LADDER, ROUGH, Resolution, TooFine
from monitors.runlength.laws import Law, Normal
from monitors.runlength.result import Start

METHOD = "integral equation"
#: Two resolutions that agree this well end the search. The finer one is some tens of times better.
AGREEMENT = 3e-6
SETTLED = 1e-11
NEGLIGIBLE = 1e-14
MAX_STEPS = 400_000
MAX_WORK = 1e10


class Operator(NamedTuple):
    """One step of one side: weights among the states, and each state's chance of a signal.

    State 0 is the statistic at zero, and `first` is the state in which the chart starts.
    """

    weights: Floats
    exits: Floats
    first: int = 0


#: Gives the operators of a chart's sides for each of some laws, on meshes that the laws share.
Builder = Callable[[Sequence[Law], Resolution], list[list[Operator]]]


class IntegralRunLength(HazardRunLength):
    """The run length of one side, or of the two sides of a Page chart, from laws over their states."""

    method = METHOD

    def __init__(self, sides: list[Operator], starts: Floats | None = None) -> None:
        self.sides, self.starts = sides, starts
        rate, credit = 0.0, 0.0
        for index, side in enumerate(sides):
            if index == 0 or side is not sides[0]:
                found = np.empty((2, side.exits.size))
                own_rate = _excursions(side.weights.copy(), side.exits, found)
            rate += own_rate
            if starts is not None:
                steps, signals = (found @ starts[index, : side.exits.size]).tolist()
                credit += steps * own_rate - signals
            elif side.first:
                credit += float(found[0, side.first] * own_rate - found[1, side.first])
        self._arl = max((1 + credit) / rate, 1.0) if rate > 1e-300 else math.inf

    @property
    def arl(self) -> float:
        return self._arl

    def find_hazards(self) -> Floats:
        return follow(self.sides, self.starts, NEGLIGIBLE)[0]


def follow(sides: list[Operator], starts: Floats | None, negligible: float) -> tuple[Floats, Floats, Floats]:
    """The hazards, each side's last law, and each side's laws summed over a whole run."""
    work = np.zeros((3, len(sides), max(side.exits.size for side in sides)))
    if starts is None:
        for index, side in enumerate(sides):
            work[0, index, side.first] = 1.0
    else:
        work[0] = starts
    one, other = ((s.weights, s.exits, np.empty((s.exits.size, 2), np.int64)) for s in (sides[0], sides[-1]))
    hazards = np.empty(MAX_STEPS)
    if not (count := _follow(one, other, work, hazards, negligible)):
        raise ChartError("the run length's distribution settles too slowly to follow; raise k or lower h")
    return hazards[:count].copy(), work[0], work[1]


def settled(sides: list[Operator], start: Start) -> Floats:
    """Each side's law after a long run: without a signal, or with a restart at each."""
    if start == "steady":
        return follow(sides, None, 0.0)[1]
    visits = follow(sides, None, NEGLIGIBLE)[2]
    return np.asarray(visits / visits.sum(axis=1, keepdims=True))


def solve(
    build: Builder, law: Law, before: Law, start: Start, rough: bool = False
) -> IntegralRunLength | None:
    """The run length when scores follow `law`, having followed `before` while in control.

    The resolution rises until the ARL stops changing. None if that takes too many nodes.
    """
    laws = [law] if start == "zero" else [law, before]
    once = rough or all(type(each) is Normal for each in laws)
    best, change = None, math.inf
    for resolution in (ROUGH,) if once else LADDER:
        try:
            sides, *in_control = build(laws, resolution)
        except TooFine:
            break
        starts = settled(in_control[0], start) if in_control else None
        previous, best = best, IntegralRunLength(sides, starts)
        if previous is not None:
            change = 0.0 if min(best.arl, previous.arl) > 1e30 else abs(previous.arl / best.arl - 1)
        if once or change < AGREEMENT:
            return best
    if best is None or not change < 0.01:
        return None
    if change > 10 * AGREEMENT:
        best.method = f"{METHOD}, to {change:.0e}"
    return best


@kernel
def _find_bands(side: tuple[Floats, Floats, Ints]) -> int:
    # For each row, the range of columns beyond the first that hold anything. Returns their total.
    weights, exits, bands = side
    total = 0
    for i in range(exits.size):
        low, high = 1, exits.size
        while low < high and weights[i, low] == 0.0:
            low += 1
        while low < high and weights[i, high - 1] == 0.0:
            high -= 1
        bands[i, 0], bands[i, 1] = low, high
        total += high - low + 1
    return total


@kernel
def _excursions(weights: Floats, exits: Floats, found: Floats) -> float:
    # Fills `found` with each state's mean time to reach zero or signal, and its chance of signalling first.
    # Returns signals per sample from zero. `weights` is used up.
    steps, signals, size = found[0], found[1], exits.size
    for i in range(size):
        steps[i], signals[i] = 1.0, exits[i]
    for last in range(size - 1, 0, -1):
        low = 1
        while low < last and weights[last, low] == 0.0:
            low += 1
        row = weights[last, low:last]
        leaving = signals[last] + weights[last, 0]
        for j in range(row.size):
            leaving += row[j]
        weights[last, last] = leaving
        for i in range(last):
            if weights[i, last] != 0.0:
                share = weights[i, last] / leaving
                steps[i] += share * steps[last]
                signals[i] += share * signals[last]
                weights[i, 0] += share * weights[last, 0]
                target = weights[i, low:last]
                for j in range(row.size):
                    target[j] += share * row[j]
    for i in range(1, size):
        for j in range(1, i):
            steps[i] += weights[i, j] * steps[j]
            signals[i] += weights[i, j] * signals[j]
        steps[i] /= weights[i, i]
        signals[i] /= weights[i, i]
    rate = signals[0] / steps[0]
    return rate if rate > 0.0 else 0.0


@kernel
def _push(side: tuple[Floats, Floats, Ints], law: Floats, moved: Floats) -> float:
    # One step of one side. Returns its chance of a signal.
    weights, exits, bands = side
    signal = 0.0
    for j in range(moved.size):
        moved[j] = 0.0
    for i in range(exits.size):
        mass = law[i]
        signal += mass * exits[i]
        moved[0] += mass * weights[i, 0]
        for column in range(np.uint64(bands[i, 0]), np.uint64(bands[i, 1])):  # unsigned loops are vectorised
            moved[column] += mass * weights[i, column]
    return signal


@kernel
def _follow(
    one: tuple[Floats, Floats, Ints],
    other: tuple[Floats, Floats, Ints],
    work: Floats,
    hazards: Floats,
    negligible: float,
) -> int:
    # Steps until the laws settle or the chance of getting so far is negligible. Returns the count,
    # or 0 if that is too much work.
    laws, visits, moved = work[0], work[1], work[2]
    alive, count, most = 1.0, 0, min(hazards.size, MAX_WORK / (_find_bands(one) + _find_bands(other)))
    while count < most:
        hazard = _push(one, laws[0], moved[0])
        if laws.shape[0] == 2:
            second = _push(other, laws[1], moved[1])
            moved[0, 0] -= second
            moved[1, 0] -= hazard
            hazard += second
        hazards[count] = hazard
        count += 1
        ended = negligible > 0.0 and not alive * (1.0 - hazard) > negligible
        change = 0.0
        for side in range(laws.shape[0]):
            total = 0.0
            for j in range(laws.shape[1]):
                total += moved[side, j]
                visits[side, j] += alive * laws[side, j]
            scale = 1.0 / total
            for j in range(0 if ended else laws.shape[1]):
                change += abs(moved[side, j] * scale - laws[side, j])
                laws[side, j] = moved[side, j] * scale
        alive *= 1.0 - hazard
        if ended:
            return count
        steady = count > 1 and abs(hazard - hazards[count - 2]) <= SETTLED * abs(hazard)
        if change < SETTLED and steady and (hazard != 0.0 or count > 1000):
            break
    else:
        return 0
    for side in range(laws.shape[0]):
        for j in range(laws.shape[1]):
            visits[side, j] += alive * laws[side, j] / max(hazards[count - 1], 1e-300)
    return count
