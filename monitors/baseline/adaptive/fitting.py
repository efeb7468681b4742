"""Starting a stream's model from its baseline, and saying what the model has become."""

import math
from typing import Any, Literal

import numpy as np

from monitors.arrays import Bools, Floats
from monitors.baseline import base, cleaning, memory, modelled, residuals
from monitors.baseline.adaptive import cells as at
from monitors.baseline.adaptive import contrasts
from monitors.baseline.adaptive.kernel import (
    ACCEPT_AFTER,
    REPLAYED,
    forfeit,
    has_struck_out,
    is_anchored,
    least_floor,
    prepare,
    watched,
)
from monitors.baseline.auto import STILLNESS, TUNING, Tuned, TunedGiven
from monitors.baseline.base import AFTER_GAP, LARGEST_VALUE, Baseline, Flag, keep_reading
from monitors.baseline.modelled import Pieces
from monitors.baseline.plain import Given
from monitors.charts import adaptive as sent
from monitors.charts import auto
from monitors.findings import note
from monitors.jit import Cells, Routine, call, cells, kernel

#: What the expected value comes from. A move that `drivers` explain is no fault. One that `siblings` share
#: may be, so the reading itself is watched too.
Explainers = Literal["siblings", "drivers"]

#: Scores are textbook if neither they nor their sizes cluster more than this many standard errors.
MOST_CLUSTERING = 3.0
#: What is left is forecast only if this share of the baseline had an expected value.
LEAST_EXPLAINED = 0.5
#: What siblings leave can earn exact limits if its deviation is at most this share of the reading's.
MOST_LEFT = 0.35
#: And only if it remembers no more than this share of one reading. A longer memory is the work of a driver
#: that nobody measures, and does not stay as its baseline was.
MOST_CARRIED = 0.85
#: Siblings drift apart a little even when all is well, so those limits are for a shift this much larger.
SIBLING_SHIFT = 2.0
_PINNED = {"fixed": 1, "auto": 0, "free": -1}
_LINES_AT_ONCE = 256
_WANDERS = int(Flag.WANDERS)


@Routine
def _keep_both(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    scratch[2 * seen], scratch[2 * seen + 1] = x[0], x[1]


@kernel
def _replay(routine: int, constants: Floats, models: Floats, readings: Floats, scores: Floats) -> None:
    """Take each line of readings and expected values through its model, and note the scores."""
    count, sample = readings.shape[1], np.zeros(sent.INPUTS)
    for line in range(len(models)):
        model = cells(models, line * at.CELLS)
        for index in range(count):
            x, flags = cells(readings, 2 * (line * count + index)), REPLAYED | AFTER_GAP * (index == 0)
            call(routine, (cells(constants, 0), model, x, cells(sample, 0), index, math.nan, flags))
            scores[line, index] = sample[auto.SCORE]


@kernel
def _choose_limits(models: Floats, textbook: Bools) -> None:
    for line in range(len(models)):
        model = cells(models, line * at.CELLS)
        if not textbook[line] or has_struck_out(model):
            forfeit(model, float(at.LEARNED))
            model[at.FLAGS] = int(model[at.FLAGS]) | _WANDERS


@kernel
def _watching(constants: Floats, model: Floats, series: int) -> tuple[int, float, bool]:
    given, row = cells(constants, 0), cells(model, 0)
    return watched(given, row, series), least_floor(given, row, series), is_anchored(given, row)


def _is_textbook(scores: Floats) -> bool:
    """Whether a baseline's scores could be independent. They are NaN for readings that have none."""
    found = np.clip(scores[~np.isnan(scores)][residuals.ORDER :], -auto.CLIP, auto.CLIP)
    if len(found) < 8:
        return False
    clustering = memory.long_run_ratio(np.array([found, np.abs(found)])).max()
    # The ratio is skewed as a chi-square is, so its cube root is nearly normal. A short baseline gets more
    # room still, since it has too few peaks to learn limits from.
    error = memory.ratio_error(len(found))
    return bool(np.cbrt(clustering) < 1 - (error / 3) ** 2 + (MOST_CLUSTERING + error) * error / 3)


class Adaptive(Baseline):
    """Learns from each stream's first `readings` readings, and from its peaks ever after.

    With `explainers`, each reading is followed by its expected value, or by NaN if it has none.
    """

    prepare = prepare
    cells = at.CELLS
    followed_at = at.FOLLOWED
    peaks_at = 0

    def __init__(
        self,
        readings: int,
        pieces: Pieces | None = None,
        shift: float = 1.0,
        confidence: float = 0.9,
        explainers: Explainers | None = None,
    ) -> None:
        self._forecast = Tuned(readings, pieces, shift, confidence)
        self._confidence = confidence
        self.side_values = int(explainers is not None)
        self.kept = 1 + self.side_values
        self.learn, self.scratch = readings, readings * self.kept
        self.gather = _keep_both if explainers else keep_reading
        pinned = _PINNED[self._forecast.pieces.level]
        self.constants = (self.side_values, explainers == "drivers", pinned, shift)

    @property
    def inputs(self) -> int:
        return sent.INPUTS

    def fit(self, scratch: Floats) -> Floats:
        models = np.zeros((len(scratch), self.cells))
        for first in range(0, len(scratch), _LINES_AT_ONCE):
            lines = scratch[first : first + _LINES_AT_ONCE, : self.scratch].reshape(-1, self.learn, self.kept)
            readings = np.full((len(lines), self.learn, 2), np.nan)
            readings[..., : self.kept] = np.where(np.abs(lines) <= LARGEST_VALUE, lines, np.nan)
            models[first : first + len(lines)] = self._fit_lines(readings)
        return models

    def describe(self, model: Floats) -> dict[str, Any]:
        found = self._forecast.describe(model[at.FORECAST : at.TAILS])
        findings, kind = found["findings"], model[at.LIMITS]
        anchored = _watching(np.array(self.constants, float), model, at.READING)[2]
        free = self.constants[at.PINNED] < 0
        if not free and (kind >= at.LEARNED or found["level"] == "free"):
            stale = {"wanders", "steady", "level_fixed"} | ({"step"} if kind >= at.LEARNED else set())
            lasts = note("alarm_lasts") if anchored else note("alarm_accepted", readings=ACCEPT_AFTER)
            findings[:] = [lasts, *(each for each in findings if each.code not in stale)]
            found["level"] = "fixed" if anchored else "free"
        if model[at.OF_REST]:
            findings.append(note("of_rest"))
        elif model[at.REST + contrasts.SEEN]:
            findings.append(note("rest_too"))
        if kind >= at.LEARNED:
            findings.append(note("irregular" if kind == at.LEARNED else "became_irregular"))
        limits = "learned" if kind >= at.LEARNED else "exact"
        return found | {"mean": float(model[at.MEAN]), "limits": limits, "of_rest": bool(model[at.OF_REST])}

    def detectable(self, model: Floats, limits: Floats, raised: float) -> float:
        """The least of the steps that the exact tracks, or any statistic of a series, would just catch."""
        surprise, sizes = limits[sent.LEARNED_UP] + sent.SOFTENING * math.log(raised), []
        if model[at.LIMITS] < at.LEARNED:
            sizes.append(
                self._forecast.detectable(model[at.FORECAST : at.TAILS], limits[sent.EXACT :], raised)
            )
        for series in (at.READING, at.REST):
            watching, floor, _ = _watching(np.array(self.constants, float), model, series)
            size = contrasts.smallest_step(
                model[series : series + contrasts.CELLS], surprise, floor, watching
            )
            sizes.append(size * model[at.UNIT])
        return float(min(sizes))

    def _fit_lines(self, readings: Floats) -> Floats:
        values = np.ascontiguousarray(readings[..., 0])
        forecasts, rests = self._forecast.fit(values), values - readings[..., 1]
        counts = (~np.isnan(rests)).sum(axis=1)
        enough = counts >= max(LEAST_EXPLAINED * self.learn, modelled.FEWEST_READINGS)
        driven, models = bool(self.constants[at.DRIVEN]), self._started(forecasts, readings, of_rest=False)
        left, whole = (models[:, series + contrasts.DEVIATION] for series in (at.REST, at.READING))
        wanted = enough & (driven | (left < MOST_LEFT * whole))
        pieces, shift = self._forecast.pieces, self._forecast.shift * (1 if driven else SIBLING_SHIFT)
        for count in np.unique(counts[wanted]).tolist():
            alike = np.flatnonzero(wanted & (counts == count))
            known = rests[alike][~np.isnan(rests[alike])].reshape(len(alike), count)
            fitted = Tuned(count, pieces, shift, self._confidence).fit(known)
            of_reading = [STILLNESS, TUNING + auto.STILL]  # it is the sensor that sticks
            fitted[:, of_reading] = forecasts[alike][:, of_reading]
            others = self._started(fitted, readings[alike], of_rest=True)
            phi = fitted[:, residuals.PHI : residuals.LAGS]
            noise = (phi[:, 0] <= MOST_CARRIED) & ~phi[:, 1:].any(axis=1) & (fitted[:, residuals.WEIGHT] == 0)
            better = driven | (noise & (others[:, at.LIMITS] == at.EARNED))
            models[alike[better]] = others[better]
        return models

    def _started(self, forecasts: Floats, readings: Floats, *, of_rest: bool) -> Floats:
        """Models that have taken their baselines, so that they know its peaks and which limits it earns."""
        values = readings[..., 0]
        ordered = np.sort(values, axis=1)
        models = _around(forecasts, cleaning.quantile(ordered, 0.5))
        models[:, at.LIMITS], models[:, at.OF_REST], models[:, at.PREVIOUS] = at.EARNED, of_rest, values[:, 0]
        models[:, at.SALT] = residuals.salt(values)
        _centre(models, at.READING, (values - models[:, at.ORIGIN, None]) / models[:, at.UNIT, None])
        if self.side_values:
            _centre(models, at.REST, (values - readings[..., 1]) / models[:, at.UNIT, None])
        scores = np.zeros(values.shape)
        _replay(prepare.address, np.array(self.constants, float), models, readings, scores)
        models[:, at.FORECAST : at.TAILS] = forecasts
        # A sensor that nearly always rests at one value has too few others to show their law.
        irregular = cleaning.quantile(ordered, 0.1) == cleaning.quantile(ordered, 0.9)
        _choose_limits(models, np.array([_is_textbook(line) for line in scores]) & ~irregular)
        return models


class AdaptiveGiven(Adaptive):
    """For independent normal readings of a known mean and sd, whose limits are exact for good."""

    def __init__(self, given: Given, shift: float = 1.0) -> None:
        super().__init__(modelled.FEWEST_READINGS, Pieces(level="fixed"), shift)
        self.gather = base.gather_nothing
        self.learn = self.scratch = self.kept = 0
        forecast = TunedGiven(given, shift).fit(np.zeros((1, 0)))
        self._model = _around(forecast, forecast[:, residuals.MEAN])
        self._model[:, at.LIMITS] = at.GIVEN

    def fit(self, scratch: Floats) -> Floats:
        return np.tile(self._model, (len(scratch), 1))


def _around(forecasts: Floats, origins: Floats) -> Floats:
    """Models of these forecasts that have seen nothing else."""
    models = np.zeros((len(forecasts), at.CELLS))
    models[:, at.FORECAST : at.TAILS] = forecasts
    models[:, : at.SALT] = forecasts[:, : at.SALT]
    sd = forecasts[:, residuals.SD]
    # A flat stream has only its size to go by.
    unit = np.where(sd > 0, sd, np.where(origins != 0, 1e-3 * np.abs(origins), 1e-3))
    models[:, at.ORIGIN], models[:, at.UNIT] = origins, np.maximum(unit, 1e-150)
    return models


def _centre(models: Floats, series: int, values: Floats) -> None:
    """Start a series from the centre and deviation of its baseline, with the wildest values pulled in."""
    present = ~np.isnan(values)
    counts, lines = present.sum(axis=1), np.arange(len(values))
    ordered = np.sort(values, axis=1)
    low, high = (ordered[lines, (share * counts).astype(int), None] for share in (0.02, 0.98))
    near = np.where(present, np.clip(values, low, high), 0)
    centre = near.sum(axis=1) / np.maximum(counts, 1)
    models[:, series + contrasts.CENTRE], models[:, series + contrasts.FITTED] = centre, counts
    spread = np.abs(near - centre[:, None]) * present
    models[:, series + contrasts.DEVIATION] = spread.sum(axis=1) / np.maximum(counts, 1)
