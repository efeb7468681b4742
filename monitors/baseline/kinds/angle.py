"""Angles, which wrap: 359 degrees and 1 degree are 2 apart."""

import math

import numpy as np

from monitors.arrays import Floats
from monitors.baseline.kinds.cells import (
    ANCHOR,
    ANCHOR_AT,
    ANGLE,
    FOUND,
    KIND,
    ORIGIN,
    PERIOD,
    SIGNED,
    WRAPPED,
)
from monitors.jit import Cells, part

DEGREES = 360.0
_RANGES = ((0.0, DEGREES), (-DEGREES / 2, DEGREES / 2), (0.0, math.tau), (-math.pi, math.pi))
#: The weight of each reading in the heading that the next is unwrapped around.
_FOLLOWING = 0.3
#: A level within this many sd of north may turn out to be an angle.
NEAR_NORTH = 12


def range_of(values: Floats) -> tuple[float, float] | None:
    """The range that the values wrap in, if they leap from end to end and nowhere else."""
    steps = np.diff(values)
    for low, high in _RANGES:
        turn = high - low
        inside = low - turn / 1000 <= values.min() and values.max() <= high + turn / 1000
        if not inside or np.ptp(values) < 0.96 * turn:
            continue
        leaps, short = np.abs(steps) > turn / 2, np.abs(_shortest(steps, turn))
        if not leaps.any() or leaps.all() or np.mean(values == low) > 0.2:
            continue
        usual = max(short[~leaps].mean(), turn / 360)
        if usual < turn / 10 and np.median(short[leaps]) < min(5 * usual, turn / 6):
            return low, high
    return None


def usual_range(values: Floats) -> tuple[float, float]:
    """The range of an angle that has not been seen to wrap."""
    return _RANGES[bool(values.min() < 0)]


def begin(model: Floats, values: Floats, low: float, high: float) -> None:
    """Make `model` an angle's. One that stayed on one side is never taken to have gone right round."""
    turn = high - low
    heading = np.angle(np.exp(1j * math.tau * values / turn).sum()) * turn / math.tau
    stays = np.quantile(np.abs(_shortest(values - heading, turn)), 0.99) < turn / 4
    model[KIND], model[PERIOD], model[ANCHOR_AT] = ANGLE, turn, turn / 3 if stays else math.inf
    model[ORIGIN] = model[ANCHOR] = low + (heading - low) % turn
    model[FOUND] = int(model[FOUND]) | SIGNED * (low < 0)


def _shortest(steps: Floats, turn: float) -> Floats:
    shortest: Floats = steps - turn * np.rint(steps / turn)
    return shortest


@part
def unwrapped(model: Cells, x: float) -> float:
    """`x`, give or take whole turns, nearest to where the angle has been."""
    near = x - model[PERIOD] * np.rint((x - model[ANCHOR]) / model[PERIOD])
    heading = model[ANCHOR] + _FOLLOWING * (near - model[ANCHOR])
    model[ANCHOR] = min(max(heading, model[ORIGIN] - model[ANCHOR_AT]), model[ORIGIN] + model[ANCHOR_AT])
    return float(near)


@part
def across_north(model: Cells, x: float) -> float:
    """For a level near 0 or 360 whose baseline never wrapped: a reading just across is unwrapped.

    An exact 0 is what a dead sensor reads, and a reading outside the circle shows that this is no angle.
    """
    if not 0 <= x <= DEGREES:
        model[PERIOD] = 0
    elif abs(x - model[ORIGIN]) > DEGREES - model[ANCHOR_AT] and (x > 0 or int(model[FOUND]) & WRAPPED):
        model[FOUND] = int(model[FOUND]) | WRAPPED
        return x + (DEGREES if x < model[ORIGIN] else -DEGREES)
    return x


@part
def whole_turns(model: Cells, heading: float) -> float:
    """What to take from an unwrapped `heading` to bring it into the sensor's range."""
    low = -model[PERIOD] / 2 if int(model[FOUND]) & SIGNED else 0.0
    return float(model[PERIOD] * np.floor((heading - low) / model[PERIOD]))
