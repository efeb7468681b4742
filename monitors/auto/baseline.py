"""`auto` as the bank sees it: a baseline that keeps learning, and decides for itself."""

import math
from datetime import UTC, tzinfo
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from monitors.arrays import Bools, Floats
from monitors.auto import cells as at
from monitors.auto import (
    evidence,
    fitting,
    levelling,
    limits,
    moves,
    reporting,
    series,
    statistics,
    textbook,
    verdicts,
)
from monitors.auto.textbook import Tuned
from monitors.baseline import base, modelled, residuals
from monitors.baseline.base import LARGEST_VALUE, Baseline, Flag
from monitors.baseline.decider import Account, Decider, Ruling
from monitors.baseline.kinds.local_time import changes
from monitors.baseline.modelled import Pieces
from monitors.findings import note
from monitors.jit import Cells, Routine

#: What the expected value comes from. A move that `drivers` explain is no fault. One that `siblings` share
#: may be, so the reading itself is watched too. So it is among `peers`, but for the moves that they share.
Explainers = Literal["siblings", "peers", "drivers"]

_PINNED = {"fixed": 1, "auto": 0, "free": -1}
_LINES_AT_ONCE = 256
#: The records of a stream whose mean and sd are given start from this many normal values.
_IMAGINED = 4096
#: What the forecast says of a wandering level does not hold for the records.
_UNSAID = Flag.WANDERS | Flag.DRIFTS | Flag.SLOW


@Routine
def _gather(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    width = 2 + int(constants[evidence.EXPECTS])
    scratch[width * seen], scratch[width * seen + 1] = x[0], time
    if constants[evidence.EXPECTS]:
        scratch[width * seen + 2] = x[1]


class AutoBaseline(Baseline, Decider):
    """Learns from each stream's first `readings` readings, and from its quiet running ever after.

    With `explainers`, each reading is followed by its expected value, or by NaN if it has none.
    """

    gather = _gather
    prepare = evidence.prepare
    locate = moves.locate
    news_at = evidence.NEWS
    #: The statistics in use, as bits.
    watching = statistics.EVERY

    def __init__(
        self,
        readings: int,
        pieces: Pieces | None = None,
        shift: float = 1.0,
        confidence: float = 0.9,
        explainers: Explainers | None = None,
        zone: tzinfo = UTC,
    ) -> None:
        self._pieces, self._shift, self._confidence = pieces or Pieces(), shift, confidence
        self._forecast, self._driven = self._forecaster(readings, 1.0), explainers == "drivers"
        self._peered = explainers == "peers"
        self.decider = self
        self.side_values = int(explainers is not None)
        self.cells = at.CELLS if explainers else at.REST
        self.kept = 2 + self.side_values
        self.learn, self.scratch = readings, readings * self.kept
        self.constants = (self.side_values, *changes(zone))

    @property
    def inputs(self) -> int:
        return at.INPUTS

    def fit(self, scratch: Floats) -> Floats:
        models = np.zeros((len(scratch), self.cells))
        for first in range(0, len(scratch), _LINES_AT_ONCE):
            some = slice(first, first + _LINES_AT_ONCE)
            lines = scratch[some, : self.scratch].reshape(-1, self.learn, self.kept)
            expected = lines[..., 2] if self.side_values else np.full(self.learn, np.nan)
            rests = lines[..., 0] - np.where(np.abs(expected) <= LARGEST_VALUE, expected, np.nan)
            values = lines[..., 0].copy()
            # Named drivers account for the moves of the reading, however odd those look.
            flags, alone = fitting.mend(rests), np.isnan(rests).mean(axis=1) > 1 - fitting.LEAST_EXPLAINED
            alone |= not self._driven
            mended = values[alone]
            flags[alone] = fitting.mend(mended)
            values[alone] = mended
            # Siblings that were fitted to a spoilt baseline have learned what spoilt it.
            misled = (flags > 0) & (not (self._driven or self._peered))
            rests[misled] = np.nan
            models[some, at.DRIVEN], models[some, at.UNEXPLAINED] = self._driven, self.side_values - 1
            models[some, at.UNEXPLAINED][misled] = -1
            models[some, at.WATCHED] = self.watching
            if self._peered:
                models[some, at.REST + series.AMONG_PEERS] = 1
            fitting.fit_forecasts(models[some], values, rests, self._forecaster, peered=self._peered)
            self._start(models[some], values, rests, lines[..., 1].copy(), flags)
        return models

    def retune(self, models: Floats, was: Self) -> None:
        by_siblings = (models[:, at.OF_REST] > 0) & (not self._driven)
        for some, times_shift in ((~by_siblings, 1.0), (by_siblings, fitting.SIBLING_SHIFT)):
            forecasts = models[some, at.FORECAST : at.STILL_RUN]
            now, before = (each._forecaster(self.learn, times_shift) for each in (self, was))
            now.retune(forecasts, before)
            models[some, at.FORECAST : at.STILL_RUN] = forecasts

    def learn_runs(self, model: Floats, values: Floats) -> None:
        fitting.count_runs(model, values)

    def let_roam(self, model: Floats) -> None:
        model[at.PINNED], model[at.WATCHED] = _PINNED["free"], int(model[at.WATCHED]) & ~statistics.OF_PLACE

    def lend(self, model: Floats) -> None:
        levelling.forget_own(model[: self.cells])

    def take_scores(self, model: Floats) -> None:
        model[at.EXACT], model[at.WATCHED] = at.GIVEN, statistics.MEAN_CUSUMS

    def describe(self, model: Floats) -> dict[str, Any]:
        forecast = model[at.FORECAST : at.STILL_RUN].copy()
        forecast[residuals.FLAGS] = model[at.FLAGS]
        found, kind = self._forecast.describe(forecast), model[at.EXACT]
        exact = evidence.is_exact(model) and not evidence.only_leaps(model)
        steady, free = exact and bool(evidence.is_steady(model)), model[at.PINNED] < 0
        of_forecast = ("forecast", "rounded", "outliers", "spiky", "holds") * (not exact)
        unsaid = of_forecast + ("steady", "level_fixed") * (not steady)
        findings = [each for each in found["findings"] if each.code not in unsaid]
        if not exact and not int(model[at.FLAGS]) & Flag.FLAT:
            findings.append(note("became_irregular" if kind == at.FORFEITED else "irregular"))
        if self.side_values and not model[at.OF_REST] and model[at.REST + series.AGE]:
            findings.append(note("rest_too"))
        return found | {
            "findings": findings,
            "mean": float(model[at.MEAN]),
            "level": "free" if free else "fixed",
            "limits": "exact" if exact else "learned",
            "of_rest": bool(model[at.OF_REST]),
        }

    def account(self, model: Floats) -> Account:
        return reporting.account(model)

    def smallest_step(self, model: Floats, constants: Floats, situation: Floats) -> float:
        return reporting.smallest_step(model, constants, situation)

    def expected_within(
        self, models: Floats, constants: Floats, situations: Floats, readings: Floats
    ) -> Floats:
        return limits.expected_within(models, constants, situations, readings)

    def history_needed(self, arl: Floats, streams: Floats) -> Floats:
        return limits.history_needed(arl, np.ascontiguousarray(streams))

    def ages(self, models: Floats) -> Floats:
        return models[:, at.READING + series.AGE]

    def lacks_driver(self, models: Floats) -> Bools:
        return models[:, at.DRIVEN] * models[:, at.UNEXPLAINED] > 0

    def has_level(self, model: Floats) -> bool:
        return True

    def take_level(self, model: Floats, means: Floats, count: int, alarmed: bool) -> bool:
        return levelling.take_level(model[: self.cells], float(means[0]), count, alarmed)

    def lesson(self, model: Floats) -> bytes:
        return verdicts.lesson_of(model[: self.cells])

    def judge(self, model: Floats, ruling: Ruling, *, in_alarm: bool) -> None:
        verdicts.judge(model[: self.cells], ruling, in_alarm=in_alarm)

    def _forecaster(self, readings: int, times_shift: float) -> Tuned:
        return Tuned(readings, self._pieces, self._shift * times_shift, self._confidence)

    def _start(self, models: Floats, values: Floats, rests: Floats, times: Floats, flags: Floats) -> None:
        """Fill the rest of `models`, whose forecasts are fitted."""
        models[:, at.PINNED] = _PINNED[self._pieces.level]
        for model in models if self._pieces.level == "free" else ():
            self.let_roam(model)
        fitting.replay(models, np.array(self.constants[evidence.ZONE :]), values, rests, times)
        models[:, : at.EXPECTED] = models[:, at.FORECAST : at.FORECAST + at.EXPECTED]
        found = models[:, at.FLAGS].astype(np.int64) | flags.astype(np.int64)
        found &= ~int(Flag.DRIFTS | Flag.SLOW if self._pieces.level == "free" else _UNSAID)
        models[:, at.FLAGS] = found | Flag.OF_REST * models[:, at.OF_REST].astype(np.int64)


class AutoGiven(AutoBaseline):
    """For independent normal readings of a known mean and sd, whose limits are exact for good."""

    gather = base.gather_nothing

    def __init__(self, mean: float, sd: float, shift: float = 1.0, zone: tzinfo = UTC) -> None:
        super().__init__(modelled.FEWEST_READINGS, Pieces(level="fixed"), shift, zone=zone)
        self.learn = self.scratch = self.kept = 0
        self._known = mean, sd

    def fit(self, scratch: Floats) -> Floats:
        return np.tile(self._model, (len(scratch), 1))

    def retune(self, models: Floats, was: Self) -> None:
        textbook.set_reference(models[:, at.FORECAST : at.STILL_RUN], np.array([self._shift / 2]))

    @cached_property
    def _model(self) -> Floats:
        (mean, sd), model = self._known, np.zeros((1, self.cells))
        model[:, at.FORECAST : at.STILL_RUN], model[:, at.EXACT] = (
            textbook.given(mean, sd, self._shift),
            at.GIVEN,
        )
        model[:, at.UNEXPLAINED], model[:, at.WATCHED] = -1, self.watching
        values = mean + sd * np.random.RandomState(1).standard_normal((1, _IMAGINED))
        unknown = np.full(values.shape, math.nan)
        self._start(model, values, unknown, unknown, np.zeros(1))
        return model
