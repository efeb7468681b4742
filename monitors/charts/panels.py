"""A chart as it is drawn on paper: a statistic, a centre line and limits, all in the sensor's units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Floats


@dataclass(frozen=True)
class Panel:
    """Each array has one value a sample, since limits may step. NaN is no point, or no such limit."""

    title: str
    values: Floats
    centre: Floats
    low: Floats
    high: Floats
    #: Whether run rules divide the way from the centre to each limit into thirds.
    zones: bool = False


def panel(
    title: str, values: Floats, centre: ArrayLike, low: ArrayLike, high: ArrayLike, zones: bool = False
) -> Panel:
    """A panel, any of whose lines may be one number."""
    centres, lows, highs = (np.full(values.shape, line, float) for line in (centre, low, high))
    return Panel(title, values, centres, lows, highs, zones)


def means(samples: Floats, model: Floats, h: float, sides: str = "two", zones: bool = False) -> Panel:
    """The mean of each row of `samples`, with limits `h` standard errors from the model's mean."""
    n, sizes = samples.shape[1], np.maximum(np.isfinite(samples).sum(axis=1), 1)
    reach = h * model[1] / np.sqrt(sizes)
    low = np.nan if sides == "upper" else model[0] - reach
    high = np.nan if sides == "lower" else model[0] + reach
    title = f"Mean of {n}" if n > 1 else "Individual readings"
    return panel(title, np.nansum(samples, axis=1) / sizes, model[0], low, high, zones)
