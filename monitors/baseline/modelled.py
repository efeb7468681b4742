"""A baseline that models a stream, so that a chart sees independent standard normal values.

the filter's cells (residuals.py) | the table of normal scores (normal_scores.py) | the salt
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal, Self

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.baseline import cleaning, levelling, memory, normal_scores, residuals
from monitors.baseline.base import LARGEST_SCORE, Baseline, Flag, keep_reading
from monitors.baseline.normal_scores import CLIP, normal_score
from monitors.baseline.residuals import FLAGS, ORDER, PREVIOUS, residual
from monitors.errors import ChartError
from monitors.findings import note
from monitors.jit import Cells, Routine, call, cells, kernel

Level = Literal["auto", "fixed", "free"]
TABLE = residuals.CELLS
#: It is added to a reading's number, so that no two streams break their ties alike.
SALT = TABLE + normal_scores.CELLS
CELLS = SALT + 1
SCORES = 0  # the constant: 1 to map to normal scores
FEWEST_READINGS = 20
#: A wandering sensor has livelier spells than its baseline showed, so its scores are taken to have this many
#: times their variance. The figure comes from public sensor data.
WANDERING_MARGIN = 1.7
#: The long-run variance of well-fitted residuals often looks this much too high, by chance alone.
USUAL_EXCESS = 0.1
#: A resolution above this many sd is worth a note.
COARSE = 0.5
_HOLDS = int(Flag.HOLDS)
_CELLS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Pieces:
    """Which parts of the model are fitted. `level = "auto"` lets each stream's baseline decide."""

    memory: bool = True
    normal_scores: bool = True
    ties: bool = True
    level: Level = "auto"


@kernel
def is_held(model: Cells, x: float) -> bool:
    return x == model[PREVIOUS] and int(model[FLAGS]) & _HOLDS > 0


@Routine
def _prepare(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    if is_held(model, x[0]):
        return 0
    error = residual(model, x[0], index + int(model[SALT]), flags)
    table = cells(model, TABLE)
    plain = (error - table[normal_scores.CENTRE]) / table[normal_scores.WIDTH]
    z[0] = normal_score(table, error) if constants[SCORES] else plain
    return 1


@Routine
def _score(model: Cells, values: Cells, count: int) -> None:
    for index in range(count):
        values[index] = normal_score(cells(model, TABLE), values[index])


@kernel
def _each_line(routine: int, models: Floats, values: Floats) -> None:
    for line in range(len(models)):
        count = values.shape[1]
        call(routine, (cells(models, line * models.shape[1]), cells(values, line * count), count))


class Modelled(Baseline):
    """Learns from each stream's first `readings` readings, which it keeps until then.

    The scores allow for the error of the fitted memory, in a share `confidence` of baselines.
    """

    gather = keep_reading
    prepare = _prepare
    cells = CELLS
    kept = 1
    followed_at = residuals.FOLLOWED

    def __init__(self, readings: int, pieces: Pieces | None = None, confidence: float = 0.9) -> None:
        if readings < FEWEST_READINGS:
            raise ChartError(f"modelling a stream takes {FEWEST_READINGS} readings or more, not {readings}")
        self.learn = self.scratch = readings
        self.pieces = pieces or Pieces()
        self.constants = (self.pieces.normal_scores,)
        self._standard_errors = NormalDist().inv_cdf(confidence)

    def fit(self, scratch: Floats) -> Floats:
        models = np.zeros((len(scratch), self.cells))
        lines = max(_CELLS_AT_ONCE // self.learn, 1)  # few enough to stay in the processor's cache
        for first in range(0, len(scratch), lines):
            self._fit_readings(models[first : first + lines], scratch[first : first + lines])
        models[:, SALT] = residuals.salt(scratch)
        return models

    def retune(self, models: Floats, was: Self) -> None:
        counts = self._fitted_from(models)
        before = was._margin(models, counts)
        self._aim(models)
        steady = models[:, residuals.WEIGHT] == 0
        models[steady, TABLE + normal_scores.WIDTH] *= np.sqrt(self._margin(models, counts) / before)[steady]

    def describe(self, model: Floats) -> dict[str, Any]:
        found, flags = super().describe(model), Flag(int(model[FLAGS]))
        phi = np.trim_zeros(model[residuals.PHI : residuals.LAGS], "b")
        resolution = float(model[residuals.QUANTUM] * model[residuals.SD])
        findings = found["findings"]
        if not flags & (Flag.WANDERS | Flag.STEP | Flag.FLAT):
            findings.insert(0, note("steady") if self.pieces.level == "auto" else note("level_fixed"))
        if len(phi):
            findings.append(note("forecast", order=len(phi)))
        if model[residuals.QUANTUM] > COARSE:
            findings.append(note("rounded", step=resolution))
        level = "free" if Flag.WANDERS in flags else "fixed"
        return found | {"level": level, "phi": phi.tolist(), "resolution": resolution}

    def has_level(self, model: Floats) -> bool:
        return True

    def take_level(self, model: Floats, means: Floats, count: int, alarmed: bool) -> bool:
        if model[residuals.WEIGHT]:
            residuals.move_to(model, means[0])
            return False
        moved = count > levelling.FIRST or residuals.is_elsewhere(model, means[0], alarmed)
        if moved:
            residuals.shift(model, means[0] - model[residuals.MEAN])
        return moved

    def _fit_readings(self, models: Floats, readings: Floats) -> None:
        outlying = cleaning.outliers(readings)
        habit = cleaning.habit(readings, outlying)
        holds = cleaning.holding(readings) & self.pieces.ties
        kept = ~outlying & (cleaning.fresh(readings) | ~holds[:, None])
        models[:, FLAGS] = np.where(habit > 0, Flag.SPIKY, Flag.OUTLIERS * outlying.any(axis=1))
        models[:, FLAGS] += Flag.HOLDS * holds
        counts = kept.sum(axis=1)
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            some, sent = models[alike], readings[alike]
            errors = self._fit_filter(some, sent[kept[alike]].reshape(len(alike), count))
            scores = self._fit_scores(some, errors, habit[alike])
            self._tune(some, sent, count)
            self._allow_for_error(some, scores)
            models[alike] = some

    def _fit_filter(self, models: Floats, series: Floats) -> Floats:
        """Fit the forecasts, run them through the baseline, and return its residuals."""
        first = series[:, :1]  # taken out first, so that a flat stream's mean is exact
        mean = first[:, 0] + (series - first).sum(axis=1) / series.shape[1]
        sd = memory.rms(series - mean[:, None])
        standard = (series - mean[:, None]) / np.where(sd > 0, sd, 1)[:, None]
        phi = memory.autoregression(standard, ORDER)
        shocks = memory.errors(standard, phi)
        found = self._judge_level(standard, phi, shocks)
        found = np.where(sd > 0, found, Flag.FLAT)
        wanders = found & Flag.WANDERS > 0
        if not self.pieces.memory:
            phi, shocks = 0 * phi, standard[:, ORDER:]
        quantum = cleaning.quantum(standard) * self.pieces.ties
        dither = quantum / 12**0.5
        unit = np.abs(memory.centred(shocks)).sum(axis=1) / shocks.shape[1] / residuals.MEAN_SIZE
        unit = np.where(sd > 0, np.maximum(np.hypot(unit, dither), 1e-9), 1)
        ignorance = np.hypot(1, dither) / np.maximum(np.hypot(memory.rms(shocks), dither), 1e-9)
        # The sd of a wandering stream, which the cells are in, is that of its readings about their level.
        weight, local = memory.smoothing(standard)
        local = np.where(wanders, np.maximum(local, 1e-9), 1)
        models[:, residuals.MEAN], models[:, residuals.SD] = mean, sd * local
        models[:, FLAGS] += found
        models[:, residuals.QUANTUM] = quantum / local
        models[:, residuals.WEIGHT] = weight * wanders
        models[:, residuals.UNIT] = unit / local
        models[:, residuals.GAP_UNIT] = np.where(sd > 0, unit * ignorance, 1) / local
        models[:, residuals.SPREAD] = 1
        models[:, residuals.PHI : residuals.LAGS] = phi
        models[:, residuals.LAGS : residuals.CELLS] = standard[:, ORDER - 1 :: -1] / local[:, None]
        early = shocks[:, : memory.LONG_BATCH]
        models[:, residuals.BIAS] = wanders * early.sum(axis=1) / early.shape[1] / local
        models[:, residuals.LEVEL] = wanders * (series[:, ORDER - 1] - mean)
        errors = series[:, ORDER:].copy()
        _each_line(residuals.replay.address, models, errors)
        return errors

    def _judge_level(self, standard: Floats, phi: Floats, shocks: Floats) -> Ints:
        """Flags that say whether to follow each stream's level, and why."""
        worth = memory.worth(standard, phi, shocks)
        slow = worth < memory.LEAST_WORTH
        drifts = memory.drifts(shocks, worth) & ~slow
        if self.pieces.level == "fixed":
            return Flag.STEP * (drifts | slow)
        wanders = drifts | slow | (self.pieces.level == "free")
        flags: Ints = Flag.WANDERS * wanders + Flag.DRIFTS * drifts + Flag.SLOW * slow
        return flags

    def _fit_scores(self, models: Floats, errors: Floats, habit: Floats) -> Floats:
        """Fit the map from residuals to scores, and return the baseline's scores."""
        models[:, TABLE:SALT] = normal_scores.NORMAL
        if self.pieces.normal_scores:
            unit = np.maximum(models[:, residuals.SD] * models[:, residuals.UNIT], 1e-150)
            least_tail = np.minimum(habit / unit, LARGEST_SCORE) / CLIP
            models[:, TABLE:SALT] = normal_scores.fit(errors, least_tail)
            _each_line(_score.address, models, errors)
            errors = np.clip(errors, -CLIP, CLIP)
        centre = errors.sum(axis=1) / errors.shape[1]
        width = np.maximum(memory.rms(errors - centre[:, None]), 1e-9)
        models[:, TABLE + normal_scores.CENTRE] = centre
        models[:, TABLE + normal_scores.WIDTH] = np.where(models[:, residuals.SD] > 0, width, 1)
        return errors

    def _tune(self, models: Floats, readings: Floats, count: int) -> None:
        """Fit any cells after the table."""

    def _aim(self, models: Floats) -> None:
        """Set those of them that depend on the shift to catch."""

    def _tuning_error(self, models: Floats) -> Floats:
        """The variance of any error that the limits leave out."""
        return np.zeros(len(models))

    def _fitted_from(self, models: Floats) -> Floats:
        """How many readings each model rests on."""
        return np.full(len(models), float(self.learn))

    def _margin(self, models: Floats, counts: Floats | int) -> Floats:
        """The factor on the scores' variance that allows for what the fit may have got wrong."""
        of_forecast = memory.forecast_variance(models[:, residuals.PHI : residuals.LAGS], counts)
        return np.exp(self._standard_errors * np.sqrt(self._tuning_error(models) + of_forecast))

    def _allow_for_error(self, models: Floats, scores: Floats) -> None:
        """Shrink the scores by the memory that is left in them, and by what the fit may have got wrong."""
        phi, count = models[:, residuals.PHI : residuals.LAGS], scores.shape[1]
        left = memory.long_run_ratio(scores) if self.pieces.memory else np.ones(len(models))
        # Readings with no memory at short lags get the benefit of the doubt at longer ones.
        doubt = np.where(phi.any(axis=1), USUAL_EXCESS, 2 * memory.ratio_error(count))
        margin = self._margin(models, count)
        steady, wandering = np.maximum(left - doubt, 1) * margin, np.maximum(left, 1) * WANDERING_MARGIN
        widening = np.where(models[:, residuals.WEIGHT] > 0, wandering, steady)
        models[:, TABLE + normal_scores.WIDTH] *= np.sqrt(widening)
