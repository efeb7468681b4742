"""A daily or weekly cycle, taken out of the readings before another baseline sees them.

The cycle is linear between one value for each hour, in UTC. The model's mean is what is expected now.

    mean | sd | flags | the last reading | the same without the cycle | the other model | the hourly values
"""

import math
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from monitors.arrays import Floats
from monitors.baseline import cleaning
from monitors.baseline.base import Baseline, Flag
from monitors.errors import ChartError
from monitors.findings import note
from monitors.jit import Cells, Routine, call, cells, named

Period = Literal["day", "week"]
HOURS = {"day": 24, "week": 168}
HOUR = 3600e6
MEAN, SD, FLAGS, PREVIOUS, ADJUSTED, INNER = range(6)
#: Cycles that the baseline must cover: two, but for a last interval or so.
FEWEST_CYCLES = 1.9
#: Residuals come from a fit that left out their own cycle, so that they show its error too.
FOLDS = 5
#: A pull between neighbouring hours, worth a small part of a reading. It fills hours that have none.
SMOOTHING = 0.01


class CycleConstants(NamedTuple):
    """`prepare` is the other baseline's, whose constants follow."""

    prepare: float
    hours: float
    profile_at: float


_INNER_CONSTANTS = len(CycleConstants._fields)


@Routine
def _gather(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    scratch[2 * seen], scratch[2 * seen + 1] = x[0], time


@Routine
def _prepare(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    own = named(CycleConstants, constants)
    hours, profile = int(own.hours), cells(model, int(own.profile_at))
    # A repeat stays a repeat, so that a held value and a stuck sensor are still seen as such.
    if x[0] != model[PREVIOUS]:
        offset = 0.0
        if not math.isnan(time):
            hour = math.floor(time / HOUR)
            past = time / HOUR - hour
            offset = profile[hour % hours] * (1 - past) + profile[(hour + 1) % hours] * past
        model[MEAN], model[PREVIOUS], model[ADJUSTED] = model[INNER] + offset, x[0], x[0] - offset
    inner = (
        cells(constants, _INNER_CONSTANTS),
        cells(model, INNER),
        cells(model, ADJUSTED),
        z,
        index,
        time,
        flags,
    )
    return call(int(own.prepare), inner)


class Cyclic(Baseline):
    """`inner` learns from, and is sent, the readings less their cycle."""

    gather = _gather
    prepare = _prepare
    kept = 2

    def __init__(self, inner: Baseline, period: Period) -> None:
        if inner.dims > 1 or not inner.learn:
            raise ChartError("a cycle needs a learned baseline of one value a reading")
        self.inner, self.period = inner, period
        self.learn, self.scratch = inner.learn, 2 * inner.learn
        self.followed_at = inner.followed_at and INNER + inner.followed_at
        self.peaks_at = None if inner.peaks_at is None else INNER + inner.peaks_at
        self._profile_at = INNER + inner.cells
        self.cells = self._profile_at + HOURS[period]

    @cached_property
    def constants(self) -> tuple[float, ...]:  # type: ignore[override]
        return (
            *CycleConstants(self.inner.prepare.address, HOURS[self.period], self._profile_at),
            *self.inner.constants,
        )

    @property
    def inputs(self) -> int:
        return self.inner.inputs

    def fit(self, scratch: Floats) -> Floats:
        models, gathered = np.zeros((len(scratch), self.cells)), np.zeros((len(scratch), self.inner.scratch))
        for line, (values, times) in enumerate(zip(scratch[:, ::2], scratch[:, 1::2], strict=True)):
            hours = times / HOUR
            if np.ptp(hours) >= FEWEST_CYCLES * HOURS[self.period]:
                models[line, self._profile_at :], offsets = _profile(values, hours, HOURS[self.period])
                latest_change = np.maximum.accumulate(np.arange(self.learn) * cleaning.fresh(values[None])[0])
                values = values - offsets[latest_change]
            else:
                models[line, FLAGS] = Flag.NO_CYCLE
            gathered[line] = self.inner.gathered(values, times)
        models[:, INNER : self._profile_at] = self.inner.fit(gathered)
        models[:, :PREVIOUS] += models[:, INNER : INNER + PREVIOUS]
        models[:, PREVIOUS] = models[:, ADJUSTED] = models[:, MEAN]
        return models

    def describe(self, model: Floats) -> dict[str, Any]:
        inner = model[INNER : self._profile_at].copy()
        inner[:PREVIOUS] = model[:PREVIOUS]
        found = self.inner.describe(inner)
        if swing := np.ptp(model[self._profile_at :]):
            found["findings"].append(note("cycle", swing=swing, period=self.period, zone="UTC"))
        return found

    def detectable(self, model: Floats, limits: Floats, raised: float) -> float | None:
        return self.inner.detectable(model[INNER : self._profile_at], limits, raised)


def _profile(values: Floats, hours: Floats, knots: int) -> tuple[Floats, Floats]:
    """The hourly values by least squares, about their mean, and each reading's from the other cycles."""
    weight = ~cleaning.outliers(values[None])[0]
    centred = (values - np.median(values)) * weight
    fold = ((hours - hours.min()) // knots).astype(np.int64) % FOLDS
    past = hours % 1
    before = np.floor(hours).astype(np.int64) % knots
    ends = ((before, 1 - past), ((before + 1) % knots, past))
    products, sums = np.zeros((FOLDS, knots, knots)), np.zeros((FOLDS, knots))
    for knot, share in ends:
        np.add.at(sums, (fold, knot), share * centred)
        for other, other_share in ends:
            np.add.at(products, (fold, knot, other), share * other_share * weight)
    step = np.eye(knots) - np.roll(np.eye(knots), 1, axis=1)
    all_products, all_sums = products.sum(axis=0) + SMOOTHING * step.T @ step, sums.sum(axis=0)
    whole = np.linalg.solve(all_products, all_sums)
    # The ridge keeps the system solvable if one cycle holds every reading that is not an outlier.
    others = np.linalg.solve(all_products - products + 1e-9 * np.eye(knots), (all_sums - sums)[..., None])[
        ..., 0
    ]
    others -= others.mean(axis=1, keepdims=True)
    return whole - whole.mean(), sum(
        (others[fold, knot] * share for knot, share in ends), np.zeros(len(values))
    )
