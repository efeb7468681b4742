"""The baseline of the gaps between rare events, each a time or a number of units."""

import numpy as np
from scipy import special

from monitors.arrays import Floats
from monitors.baseline.base import LARGEST_SCORE, NOT_A_COUNT, Baseline, Flag
from monitors.jit import Cells, Routine

#: Events are taken to cluster if chance would give gaps as uneven this seldom.
NOTICED = 0.05

ITEMS, TOTAL, SQUARES, FRACTIONS, SCRATCH = range(5)
# The model. A whole number of units or days stands for the half unit that follows it too.
MEAN, SD, FLAGS, CHARTED_MEAN, HALF, DISPERSION, MODEL = range(7)
# What the chart is sent: the gap in mean gaps, and its weight.
GAP, WEIGHT, INPUTS = range(3)

_NOT_COUNTS = int(Flag.NOT_COUNTS)


@Routine
def _gather(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    if x[0] >= 0:
        scratch[ITEMS] += 1
        scratch[TOTAL] += x[0]
        scratch[SQUARES] += x[0] * x[0]
        scratch[FRACTIONS] += x[0] != np.floor(x[0])


@Routine
def _scale(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    if x[0] < 0:
        model[FLAGS] = int(model[FLAGS]) | _NOT_COUNTS
        return NOT_A_COUNT
    z[GAP], z[WEIGHT] = min((x[0] + model[HALF]) / model[CHARTED_MEAN], LARGEST_SCORE), 1 / model[DISPERSION]
    return 1


class Gaps(Baseline):
    """The mean gap is given, or else learned and moved by its likely error towards the side watched.

    Gaps that are more uneven than exponential ones each count for less.
    """

    cells = MODEL
    scratch = SCRATCH
    gather = _gather
    prepare = _scale
    constants = (0.0,)

    def __init__(self, readings: int, mean: float | None, confidence: float | None, shorter: bool) -> None:
        self.learn = readings if mean is None else 0
        self._mean, self._confidence, self._shorter = mean, confidence, shorter

    @property
    def inputs(self) -> int:
        return INPUTS

    def fit(self, scratch: Floats) -> Floats:
        if self._mean is not None:
            return np.tile([self._mean, self._mean, 0, self._mean, 0, 1], (len(scratch), 1))
        items, half = np.maximum(scratch[:, ITEMS], 1), 0.5 * (scratch[:, FRACTIONS] == 0)
        mean = scratch[:, TOTAL] / items
        variance = np.maximum(scratch[:, SQUARES] - items * mean**2, 0) / np.maximum(items - 1, 1)
        charted = np.maximum(mean + half, 1e-100)
        found, error = variance / charted**2, 2 / np.sqrt(items)
        noticed = found > 1 - special.ndtri(NOTICED) * error
        margin = special.ndtri(self._confidence or 0.5) * error * np.sqrt((1 + found) / 2)
        dispersion = np.maximum(found, 1) * (1 + margin * noticed)
        if self._confidence:
            shape = items / dispersion
            share = self._confidence if self._shorter else 1 - self._confidence
            charted = charted * shape / np.maximum(special.gammaincinv(shape, share), 1e-9)
        flags = Flag.DISPERSED * noticed | Flag.NOT_COUNTS * (scratch[:, ITEMS] < self.learn)
        return np.column_stack([mean, np.sqrt(variance), flags, charted, half, dispersion])

    def phrase(self, model: Floats, side: str, was: float, now: float) -> str | None:
        return (
            f"has {'longer' if now >= was else 'shorter'} gaps between events ({now:.4g}, usually {was:.4g})"
        )
