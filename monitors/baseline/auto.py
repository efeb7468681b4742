"""The baseline of `auto`: a model of each stream, and the tuning of the chart that suits it.

a modelled stream's cells | what counts as standing still | the share of fresh readings | the chart's tuning
"""

import math
from typing import Any

import numpy as np

from monitors.arrays import Floats
from monitors.baseline import cleaning, modelled, normal_scores, residuals
from monitors.baseline.base import HORIZON, gather_nothing
from monitors.baseline.modelled import TABLE, Modelled, Pieces, is_held
from monitors.baseline.normal_scores import normal_score
from monitors.baseline.plain import Given
from monitors.baseline.residuals import PREVIOUS, residual
from monitors.charts import auto
from monitors.charts.auto import INPUTS, MOST_K, SCORE, STILL
from monitors.jit import Cells, Routine, cells

STILLNESS = modelled.CELLS
FRESH = STILLNESS + 1
#: Input i of the chart, but for the score, is in cell TUNING + i.
TUNING = FRESH + 1 - STILL

#: Real sensors have slow swings that a short baseline cannot reveal, and a small k would take them for
#: faults. So k is at least (SHORT / readings) ** RESOLVING. The figures come from public sensor data.
SHORT, RESOLVING = 500, 1.1
#: Below this a CUSUM is too slow to matter.
LEAST_K = 0.15
#: A step is still if it is no larger than this share of the baseline's steps.
STILL_SHARE = 0.1
#: Runs of still readings in real sensors have long tails, so their evidence is discounted.
STILL_DISCOUNT = 0.5
#: The evidence in an exact repeat, if there is no baseline to say how common they are.
REPEAT_EVIDENCE = 0.2


@Routine
def _prepare(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    for i in range(STILL, INPUTS):
        z[i] = model[TUNING + i]
    z[STILL] *= abs(x[0] - model[PREVIOUS]) <= model[STILLNESS]
    held = is_held(model, x[0])
    z[SCORE] = math.nan if held else normal_score(cells(model, TABLE), residual(model, x[0], index, flags))
    return 1


class Tuned(Modelled):
    """Every piece of the model, tuned to catch a lasting `shift` in sd of the readings."""

    prepare = _prepare
    cells = TUNING + INPUTS

    def __init__(
        self, readings: int, pieces: Pieces | None = None, shift: float = 1.0, confidence: float = 0.9
    ) -> None:
        super().__init__(readings, pieces, confidence)
        self.shift = shift

    @property
    def inputs(self) -> int:
        return INPUTS

    def describe(self, model: Floats) -> dict[str, Any]:
        return super().describe(model) | {"k": float(model[TUNING + auto.K])}

    def detectable(self, model: Floats, limits: Floats, raised: float) -> float:
        """The step whose scores would, without noise, just take a track to its limit within the horizon."""
        k, h = model[TUNING + auto.K], limits[auto.MEAN_UP]
        readings = np.arange(1, max(HORIZON * model[FRESH], 2))
        knots = model[TABLE : TABLE + normal_scores.KNOTS]
        slope = 2 * normal_scores.EDGE / max(knots[-1] - knots[0], 1e-9) / model[TABLE + normal_scores.WIDTH]
        scores = np.cumsum(residuals.step_response(model, len(readings))) * slope
        needed = np.minimum(
            max(h + model[TUNING + auto.CREDIT], 1) / (2 * k) * raised + k * readings,
            limits[auto.JUMP_UP] / (2 * auto.JUMP_K) * raised + auto.JUMP_K * readings,
        )
        return float(model[residuals.SD] * np.min(needed / np.maximum(scores, 1e-100)))

    def _tune(self, models: Floats, readings: Floats, count: int) -> Floats:
        # After its first few readings, a step of one sd moves the residuals by this much.
        gain = (1 - models[:, residuals.PHI : residuals.LAGS].sum(axis=1)) / models[:, residuals.UNIT]
        least = max((SHORT / self.learn) ** RESOLVING, min(LEAST_K, self.shift / 2))
        # A followed level soon absorbs a shift, so only its first readings count, at their full size.
        wanders = models[:, residuals.WEIGHT] > 0
        k = np.where(wanders, max(self.shift, 1) / 2, np.maximum(self.shift * np.minimum(gain, 1) / 2, least))
        k = np.minimum(k, MOST_K)
        _set_reference(models, k, count / self.learn)
        steps = np.abs(np.diff(readings, axis=1))
        models[:, STILLNESS] = cleaning.quantile(np.sort(steps, axis=1), STILL_SHARE)
        still = steps <= models[:, STILLNESS, None]
        # If runs end at a steady rate, the longest of R is about log(R) over that rate.
        runs = (still[:, 1:] & ~still[:, :-1]).sum(axis=1)
        models[:, TUNING + STILL] = STILL_DISCOUNT * np.log(runs + 1) / (cleaning.longest_run(still) + 1)
        # The errors of the baseline's variance and of its mean, as they act on a CUSUM's exponent.
        variance: Floats = (2 + 1 / k**2) / count
        return variance


class TunedGiven(Tuned):
    """For independent normal readings of a known mean and sd."""

    gather = gather_nothing

    def __init__(self, given: Given, shift: float = 1.0) -> None:
        super().__init__(modelled.FEWEST_READINGS, Pieces(level="fixed"), shift)
        self.learn = self.scratch = 0
        self._model = model = np.zeros((1, self.cells))
        model[:, : residuals.FLAGS] = given.fit(model)[:, : residuals.FLAGS]
        model[:, [residuals.SPREAD, residuals.UNIT, residuals.GAP_UNIT]] = 1
        model[:, TABLE : modelled.CELLS] = normal_scores.NORMAL
        model[:, TUNING + STILL] = REPEAT_EVIDENCE
        _set_reference(model, np.array([min(shift / 2, MOST_K)]), 1.0)

    def fit(self, scratch: Floats) -> Floats:
        return np.tile(self._model, (len(scratch), 1))


def _set_reference(models: Floats, k: Floats, fresh: float) -> None:
    models[:, FRESH] = fresh
    models[:, TUNING + auto.K] = k
    models[:, TUNING + auto.CREDIT] = auto.credit(k, fresh)
