"""A term's curve and lag. Learning and charting share this arithmetic."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Bools, Floats
from monitors.jit import kernel, part

LINE, SQUARE, CUBE, BEND, STEP = range(5)
SHAPES = ("line", "square", "cube", "bend", "step")
#: A pause of more than this many usual intervals hides what the drivers did meanwhile.
GAP = 10.0
#: A standardised driver is cut off here, so that its cube fits a float32.
LARGEST = 1e6


class Term(NamedTuple):
    """A curve of a standardised driver, through a first-order lag of `lag` usual intervals."""

    driver: int
    shape: int = LINE
    knot: float = 0.0
    lag: float = 0.0


@part
def curve(shape: int, knot: float, driver: float) -> float:
    beyond = driver - knot
    if shape == LINE:
        return beyond
    if shape == SQUARE:
        return beyond * beyond
    if shape == CUBE:
        return beyond * beyond * beyond
    return max(beyond, 0.0) if shape == BEND else 1.0 * (beyond > 0)


@part
def uptake(lag: float, elapsed: float) -> float:
    """The share of the way to its input that a lag goes in this time."""
    return elapsed / (lag + elapsed)


@kernel
def _trace(drivers: Floats, elapsed: Floats, wanted: Bools, terms: Floats, out: Floats) -> None:
    for line in range(len(out)):
        driver, shape, knot, lag = int(terms[line, 0]), int(terms[line, 1]), terms[line, 2], terms[line, 3]
        state, filled = curve(shape, knot, drivers[driver, 0]), 0
        for row in range(len(elapsed)):
            now = curve(shape, knot, drivers[driver, row])
            if lag > 0:
                share = uptake(lag, elapsed[row])
                now = state = state * (1 - share) + share * now
            if wanted[row]:
                out[line, filled] = now
                filled += 1


def traces(terms: ArrayLike, drivers: Floats, elapsed: Floats, wanted: Bools) -> Floats:
    """A line for each of some `Term`s, in their shape: its values at the `wanted` rows of a history."""
    table = np.asarray(terms, np.float64)
    out = np.empty((table.size // 4, np.count_nonzero(wanted)))
    _trace(np.ascontiguousarray(drivers), elapsed, wanted, table.reshape(-1, 4), out)
    return out.reshape(*(table.shape[:-1] if table.size else table.shape), out.shape[1])
