"""A baseline that puts what is left of each reading, after its expected value, in front of any chart.

The model's mean is what is expected now, so that signals are in the sensor's units.

    mean | sd | flags | whether the stream is charted alone | whether the last reading was left out |
    what is left | the other model
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from monitors.arrays import Floats
from monitors.baseline.base import AFTER_GAP, PASSED_OVER, Baseline, Flag, Measure, gather_nothing
from monitors.baseline.decider import Account
from monitors.errors import ChartError
from monitors.jit import Cells, Routine, call, cells

MEAN, SD, FLAGS, ALONE, SKIPPED, LEFT, INNER = range(7)
_PREPARE, _INNER_CONSTANTS = range(2)
_OF_REST = int(Flag.OF_REST)


@Routine
def _gather(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    scratch[3 * seen], scratch[3 * seen + 1], scratch[3 * seen + 2] = x[0], x[1], time


@Routine
def _prepare(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    expected = 0.0 if model[ALONE] else x[1]
    if math.isnan(expected):
        model[SKIPPED] = 1
        return PASSED_OVER
    flags |= AFTER_GAP * int(model[SKIPPED])
    model[SKIPPED], model[LEFT] = 0, x[0] - expected
    inner = (
        cells(constants, _INNER_CONSTANTS),
        cells(model, INNER),
        cells(model, LEFT),
        z,
        index,
        time,
        flags,
    )
    taken = call(int(constants[_PREPARE]), inner)
    model[MEAN], model[SD] = model[INNER + MEAN] + expected, model[INNER + SD]
    model[FLAGS] = model[INNER + FLAGS] + _OF_REST * (1 - model[ALONE])
    return taken


class Remainder(Baseline):
    """`learner(readings)` makes the baseline that learns from, and is sent, what is left.

    A stream whose baseline had no expected values is charted alone.
    """

    prepare = _prepare
    side_values = 1

    def __init__(self, learner: Callable[[int], Baseline], readings: int) -> None:
        self._learner, self.inner = learner, learner(readings)
        if self.inner.dims > 1 or self.inner.side_values:
            raise ChartError("explained_by is for a chart of one measured value a reading")
        self.learn = self.inner.learn
        self.kept, self.scratch = 3 * bool(self.learn), 3 * self.learn
        self.gather = _gather if self.learn else gather_nothing
        self.followed_at = self.inner.followed_at and INNER + self.inner.followed_at
        self.decider, self.decider_at = self.inner.decider, INNER + self.inner.decider_at
        self.cells, self.level_at = INNER + self.inner.cells, INNER + self.inner.level_at

    @cached_property
    def constants(self) -> tuple[float, ...]:  # type: ignore[override]
        return (self.inner.prepare.address, *self.inner.constants)

    @property
    def inputs(self) -> int:
        return self.inner.inputs

    def fit(self, scratch: Floats) -> Floats:
        models = np.zeros((len(scratch), self.cells))
        if self.learn:
            for model, readings in zip(models, scratch, strict=True):
                self._fit_one(model, *readings.reshape(-1, 3).T)
        else:
            models[:, INNER:] = self.inner.fit(np.zeros((len(scratch), self.inner.scratch)))
        models[:, :ALONE] += models[:, INNER : INNER + ALONE]
        return models

    def retune(self, models: Floats, was: Self) -> None:
        self.inner.retune(models[:, INNER:], was.inner)

    def describe(self, model: Floats) -> dict[str, Any]:
        return self.inner.describe(model[INNER:]) | {"mean": float(model[MEAN])}

    def account(self, model: Floats) -> Account:
        found = self.inner.account(model[INNER:])._replace(of_rest=not model[ALONE])
        return found.placed(model[INNER + MEAN], model[MEAN], 1.0)

    def step_as_sent(self, model: Floats, step: float) -> float | None:
        return self.inner.step_as_sent(model[INNER:], step)

    def measure(self, model: Floats) -> Measure | None:
        own = self.inner.measure(model[INNER:])
        return "expected" if own == "level" and not model[ALONE] else own

    def has_level(self, model: Floats) -> bool:
        return self.inner.has_level(model[INNER:])

    def take_level(self, model: Floats, means: Floats, count: int, alarmed: bool) -> bool:
        """An expected value finds a new level by itself, so only a decider then has anything to do."""
        if not (model[ALONE] or self.decider):
            return False
        return self.inner.take_level(model[INNER:], means, count, alarmed)

    def _fit_one(self, model: Floats, values: Floats, expected: Floats, times: Floats) -> None:
        known = ~np.isnan(expected)
        if not known.any():
            model[ALONE], expected, known = 1, np.zeros(len(values)), ~known
        left, times = (values - expected)[known], times[known]
        try:
            learner = self.inner if known.all() else self._learner(len(left))
        except ChartError:  # too few for this baseline, so some are used twice
            learner, left, times = self.inner, np.resize(left, self.learn), np.resize(times, self.learn)
        model[INNER:] = learner.fit(learner.gathered(left, times)[None])[0]
        model[MEAN] = expected[known][-1]
