"""Counters and totalisers, which are charted as rates."""

import math

import numpy as np

from monitors.arrays import Bools, Floats
from monitors.baseline.kinds.cells import (
    ANCHOR,
    ANCHOR_AT,
    COUNTER,
    DAY,
    HOUR,
    KIND,
    MINUTE,
    ORIGIN,
    PERIOD,
    SECOND,
    TICK,
)
from monitors.jit import Cells, part

FEWEST_RISES = 15
#: A meter may dip, by no more than its usual gain, once in this many rises.
RISES_A_DIP = 50
#: Each unit of a rate, and the interval below which it is used.
_UNITS = ((SECOND, 30 * SECOND), (MINUTE, 10 * MINUTE), (HOUR, DAY / 2), (DAY, math.inf))
_PER = {0: "a reading", SECOND: "a second", MINUTE: "a minute", HOUR: "an hour", DAY: "a day"}


def is_counter(values: Floats) -> bool:
    """Whether the values rise often, and fall only to start again or by a rare dip."""
    before, steps = values[:-1], np.diff(values)
    rises, falls = np.flatnonzero(steps > 0), steps < 0
    if len(rises) < FEWEST_RISES or falls.sum() > len(rises) / 4 or np.ptp(rises) < len(steps) / 4:
        return False
    dips = falls & (-steps <= np.minimum(1.01 * np.median(steps[rises]), np.abs(before) / 2))
    if dips.sum() <= len(rises) / RISES_A_DIP:
        falls &= ~dips
    if falls.any():
        return bool(np.all(-steps[falls] > np.abs(before[falls]) / 2) and _starts_again(values, falls))
    return bool(values[0] >= 0 or np.all(values % 1 == 0)) and not _is_curve(values)


def _starts_again(values: Floats, falls: Bools) -> bool:
    """Falls end near zero, or at the far end of a signed integer. A sawtooth about a level does neither."""
    after = values[1:][falls]
    return bool(np.all((after >= 0) | (after < -100)))


def _is_curve(values: Floats) -> bool:
    """A sensor that warms up only rises too, but its slope changes, and its noise does not add up."""
    edges = np.linspace(0, len(values) - 1, 5).astype(np.int64)
    slopes = np.diff(values[edges]) / np.diff(edges)
    if slopes.max() < 1.3 * slopes.min():
        return False
    places, scaled = np.linspace(-1, 1, len(values)), (values - values[0]) / np.ptp(values)
    left = scaled - np.polynomial.Chebyshev.fit(places, scaled, 7)(places)
    return bool(left.std() < max(0.75 * np.diff(scaled, 2).std(), 1e-4))


def begin(model: Floats, values: Floats, times: Floats) -> None:
    """Make `model` a counter's. Its rate is for the unit of time that is nearest to its interval."""
    tick, steps = model[TICK], np.diff(values)
    rises = steps[steps > 0]
    on_change = len(rises) > 0.9 * len(steps) and np.ptp(np.quantile(rises, [0.1, 0.9])) < 1e-3 * rises.min()
    if not tick:
        unit = 0.0 if len(times) else SECOND
    elif on_change and np.nanstd(np.diff(times)) > 0.01 * tick:
        unit = HOUR  # a meter that sends each step: kWh an hour are kW
    else:
        unit = next(unit for unit, below in _UNITS if tick < below)
    model[KIND], model[PERIOD] = COUNTER, unit
    model[ANCHOR] = model[ANCHOR_AT] = model[ORIGIN] = math.nan


@part
def rate(model: Cells, x: float, time: float) -> float:
    """The gain since the last reading, for each unit of time. NaN across a reset, a rollover or a dip."""
    last, elapsed = model[ANCHOR], time - model[ANCHOR_AT]
    timed = model[PERIOD] > 0 and not math.isnan(time)
    if timed and elapsed == 0:
        return math.nan  # a coarse clock: the gain counts when the time moves on
    if timed and 0 < last - x <= abs(last) / 2 and elapsed < 1.5 * model[TICK]:
        return math.nan  # the next reading makes it good, or shows that the meter runs backwards
    model[ANCHOR], model[ANCHOR_AT] = x, time
    if last - x > abs(last) / 2:
        model[ORIGIN] = last
        return math.nan
    if x != last:
        # A counter that read zero for a while, and is now back where it was, has not gained all that.
        came_back, model[ORIGIN] = x >= model[ORIGIN], math.nan
        if came_back:
            return math.nan
    if timed and not elapsed > 0:
        return math.nan
    # Equal gains must be equal floats, whatever the size of the total.
    digits = 10.0 ** max(13 - math.ceil(math.log10(max(abs(x), 1e-9))), 0)
    gain = np.rint((x - last) * digits) / digits
    return float(gain * (model[PERIOD] / elapsed) if timed else gain)


def per(model: Floats) -> str:
    """The unit of the rate, in words."""
    return _PER[float(model[PERIOD])]
