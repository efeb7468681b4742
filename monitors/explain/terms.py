"""A term's curve and lag. Learning and charting share this arithmetic."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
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
def _trace(drivers: Floats, elapsed: Floats, wanted: Bools, kinds: Ints, sizes: Floats, out: Floats) -> None:
    for line in range(len(out)):
        driver, shape, knot, lag = kinds[line, 0], kinds[line, 1], sizes[line, 0], sizes[line, 1]
        state, filled = curve(shape, knot, drivers[driver, 0]), 0
        for row in range(len(elapsed)):
            share = uptake(lag, elapsed[row]) if lag > 0 else 1.0
            state = state * (1 - share) + share * curve(shape, knot, drivers[driver, row])
            if wanted[row]:
                out[line, filled] = state
                filled += 1


def traces(terms: list[Term], drivers: Floats, elapsed: Floats, wanted: Bools) -> Floats:
    """A line for each term: its values at the `wanted` rows of a history."""
    table = np.array(terms, np.float64).reshape(-1, 4)
    out = np.empty((len(terms), np.count_nonzero(wanted)))
    _trace(drivers, elapsed, wanted, table[:, :2].astype(np.int64), table[:, 2:].copy(), out)
    return out
