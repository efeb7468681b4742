"""The baseline that goes around another, and sends it each stream as a plain level."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.baseline.base import AFTER_GAP, HURRIED, Baseline, Measure
from monitors.baseline.decider import Account
from monitors.baseline.kinds import (
    angle,
    codes,
    counter,
    gathering,
    levels,
    pattern,
    recognition,
    transform,
    wording,
)
from monitors.baseline.kinds import cells as cell
from monitors.baseline.kinds import glance as seen
from monitors.baseline.kinds.gathering import GAP_MARK, READINGS, SEEN
from monitors.baseline.kinds.local_time import changes
from monitors.baseline.kinds.recognition import Declared
from monitors.baseline.kinds.states import TABLE_CELLS
from monitors.errors import ChartError
from monitors.jit import call, cells, kernel

#: A state's scores are standard normal, so the inner baseline learns them from this many such values.
_SCORES = 4000
#: A tag that reports on change may end its baseline after a day for each so many readings of `learn`.
_READINGS_A_DAY = 1000


@kernel
def _gather_all(
    gather: int, constants: Floats, kept: Floats, lines: Ints, width: int, scratch: Floats
) -> None:
    """Send an inner baseline the readings in some `lines` of `kept`, which is laid out as a scratch."""
    x = np.zeros(width)
    for place in range(len(lines)):
        row, own = kept[lines[place]], cells(scratch, place * scratch.shape[1])
        for index in range(int(row[SEEN])):
            at = READINGS + index * width
            x[0], time = row[at], np.floor(row[at + 1])
            for side in range(2, width):
                x[side - 1] = row[at + side]
            flags = AFTER_GAP * (row[at + 1] > time)
            call(gather, (cells(constants, 0), own, cells(x, 0), index, time, flags))


class ByKind(Baseline):
    """Finds what kind of tag each stream is, and takes that out before the inner baseline sees it.

    `learner(n)` is the inner baseline for n readings, since some may be left out. Its models must be alike.
    """

    prepare = transform.prepare
    charted_at = cell.CHARTED
    takes_words = True

    def __init__(self, learner: Callable[[int], Baseline], readings: int, declared: Declared) -> None:
        self.inner = inner = learner(readings)
        if inner.dims > 1:
            raise ChartError("kind and range are for one value a reading, so they do not go with fields")
        if not inner.learn and (declared.kind == "state" or declared.cycle):
            raise ChartError("a state or a cycle is learned, so it does not go with a given mean and sd")
        self.declared, self._learner = declared, learner
        self.learn, self.side_values = inner.learn, inner.side_values
        if self.learn:
            self.gather, self.kept, self.ends_early = gathering.gather, 2 + inner.side_values, True
            self.scratch = READINGS + self.kept * self.learn
        self.followed_at = inner.followed_at and cell.INNER + inner.followed_at
        self.decider, self.decider_at = inner.decider, cell.INNER + inner.decider_at
        self.level_at, self._table_at = cell.INNER + inner.level_at, cell.INNER + inner.cells
        self.seldom_read = max(pattern.table_cells(declared.profiles), TABLE_CELLS)
        self.cells = self._table_at + self.seldom_read

    @cached_property
    def constants(self) -> tuple[float, ...]:  # type: ignore[override]
        zone, inner = changes(self.declared.zone), self.inner
        own = {
            transform.INNER_PREPARE: inner.prepare.address,
            transform.INNER_CONSTANTS_AT: transform.ZONE + len(zone),
            transform.TRANSFORM: transform.transform.address,
            transform.TABLE_AT: self._table_at,
            transform.FOLLOWED_AT: inner.followed_at,
            transform.SIDE_VALUES: inner.side_values,
            transform.PATIENCE: cell.DAY * max(self.learn / _READINGS_A_DAY, 1),
            transform.LEARN: self.learn,
            transform.DECIDES: self.decider is not None,
        }
        return (*(own[place] for place in range(transform.ZONE)), *zone, *inner.constants)

    @property
    def inputs(self) -> int:
        return self.inner.inputs

    def fit(self, scratch: Floats) -> Floats:
        if not self.learn:
            return np.tile(self._given, (len(scratch), 1))
        models, scratch = np.zeros((len(scratch), self.cells)), np.require(scratch, np.float64, ("C", "W"))
        glances = seen.glance_at_all(scratch, scratch[:, SEEN].copy(), READINGS, self.kept)
        recognition.begin_as_levels(models, glances, self.declared)
        early = (scratch[:, SEEN] < self.learn) & (scratch[:, gathering.ENOUGH] != HURRIED)
        closer = ~recognition.is_plain(glances, self.declared)
        last = READINGS + (scratch[:, SEEN].astype(np.int64) - 1) * self.kept
        lines = np.arange(len(scratch))
        models[:, cell.PREVIOUS] = models[:, cell.CHARTED] = scratch[lines, last]
        models[:, cell.LATEST] = np.floor(scratch[lines, last + 1])
        scratch = scratch.copy() if closer.any() else scratch
        whole = {line: self._examine(models[line], scratch[line]) for line in np.flatnonzero(closer).tolist()}
        inner, is_state = models[:, cell.INNER : self._table_at], models[:, cell.KIND] >= cell.STATE
        for count in np.unique(scratch[~is_state, SEEN]).astype(int).tolist():
            alike = np.flatnonzero((scratch[:, SEEN] == count) & ~is_state)
            inner[alike] = self._fit_inner(scratch, alike, count)
        for line, values in whole.items():
            if self.decider and values is not None:
                self.decider.learn_runs(models[line, self.decider_at :], values)
                if models[line, cell.KIND] == cell.ANGLE and math.isinf(models[line, cell.ANCHOR_AT]):
                    self.decider.let_roam(models[line, self.decider_at :])
        if is_state.any():
            inner[is_state] = self._for_scores
        models[~is_state, : cell.FLAGS] = inner[~is_state, : cell.FLAGS]
        inner[:, cell.FLAGS] = models[:, cell.FLAGS] = models[:, cell.FLAGS] + inner[:, cell.FLAGS]
        models[early, cell.FOUND] += cell.ENDED_EARLY
        return models

    def retune(self, models: Floats, was: Self) -> None:
        self.inner.retune(models[:, cell.INNER : self._table_at], was.inner)

    def describe(self, model: Floats) -> dict[str, Any]:
        table, inner = model[self._table_at :], model[cell.INNER : self._table_at].copy()
        if model[cell.KIND] >= cell.STATE:
            found: dict[str, Any] = super().describe(model) | {"findings": []}
        else:
            inner[: cell.FLAGS] = model[: cell.FLAGS]
            found = self.inner.describe(inner)
        findings = [*wording.findings(model, table, str(self.declared.zone)), *found["findings"]]
        shaped = bool(model[cell.SHAPE] != cell.STEADY)
        return found | {"kind": wording.kind(model), "shaped": shaped, "findings": findings}

    def account(self, model: Floats) -> Account:
        inner = model[cell.INNER : self._table_at]
        found = self.inner.account(inner)
        if found.began is None and model[cell.TICK] and not math.isnan(model[cell.LATEST]):
            found = found._replace(began=float(model[cell.LATEST] - (found.readings - 1) * model[cell.TICK]))
        if model[cell.KIND] >= cell.STATE:  # its scores have no units
            mean, sd, now = model[[cell.MEAN, cell.SD, cell.CHARTED]].tolist()
            return found._replace(was=mean, now=now, sd=sd, own_sd=sd, rates=None)
        scale = model[cell.SD] / inner[cell.SD] if inner[cell.SD] else 1.0
        return found.placed(float(inner[cell.MEAN]), float(model[cell.MEAN]), float(scale))

    def step_as_sent(self, model: Floats, step: float) -> float | None:
        table = model[self._table_at :]
        if model[cell.KIND] >= cell.STATE:
            return None
        if model[cell.SHAPE] == cell.LEVELS:
            return levels.surest_step(table, step)
        if model[cell.SHAPE] == cell.PATTERN:
            return step * float(table[pattern.SCALE] + max(table[pattern.GROWTH], 0))
        return step

    def is_level(self, model: Floats) -> bool:
        return wording.kind(model) == "level"

    def measure(self, model: Floats) -> Measure | None:
        if model[cell.KIND] == cell.COUNTER:
            return "rate"
        if model[cell.KIND] >= cell.STATE or codes.looks_like_code(model[cell.PREVIOUS]):
            return None
        is_steady = model[cell.SHAPE] == cell.STEADY
        return self.inner.measure(model[cell.INNER : self._table_at]) if is_steady else "expected"

    def has_level(self, model: Floats) -> bool:
        has_one = model[cell.KIND] < cell.STATE and model[cell.SHAPE] != cell.LEVELS
        return bool(has_one) and self.inner.has_level(model[cell.INNER : self._table_at])

    def take_level(self, model: Floats, means: Floats, count: int, alarmed: bool) -> bool:
        return self.inner.take_level(model[cell.INNER : self._table_at], means, count, alarmed)

    def phrase(self, model: Floats, side: str, was: float, now: float) -> str | None:
        return wording.phrase(model, model[self._table_at :], side, was, now)

    def _examine(self, model: Floats, scratch: Floats) -> Floats | None:
        """Fill one model's own cells, and leave in its scratch what the inner baseline is to learn from.

        Gives the readings as they are charted, those that tell nothing included; or None for a state.
        """
        readings = scratch[READINGS:].reshape(-1, self.kept)[: int(scratch[SEEN])]
        values, times = readings[:, 0].copy(), np.floor(readings[:, 1])
        sides = readings[:, -1].copy()
        if not (examined := recognition.examine(model, self._table_at, values, times, sides, self.declared)):
            return None
        sent, measured = examined
        readings[:, 2:] = sides[:, None]
        readings[:, 0], kept = sent, np.flatnonzero(~np.isnan(sent))
        after_gap = np.diff(kept, prepend=-1) > 1
        readings[kept[after_gap], 1] = times[kept[after_gap]] + GAP_MARK
        readings[: len(kept)], scratch[SEEN] = readings[kept], len(kept)
        return measured

    def _fit_inner(self, scratch: Floats, lines: Ints, count: int) -> Floats:
        try:
            inner = self.inner if count == self.learn else self._learner(count)
        except ChartError:  # too few for it, so they are gone through again
            inner, scratch, lines = self.inner, scratch[lines], np.arange(len(lines))
            readings = scratch[:, READINGS:].reshape(len(lines), -1, self.kept)
            scratch[:, READINGS:] = readings[:, np.arange(self.learn) % max(count, 1)].reshape(len(lines), -1)
            scratch[:, SEEN] = self.learn
        gathered, constants = np.zeros((len(lines), inner.scratch)), np.array(inner.constants, np.float64)
        _gather_all(inner.gather.address, constants, scratch, lines, self.kept, gathered)
        return inner.fit(gathered)

    @cached_property
    def _for_scores(self) -> Floats:
        """The inner model of independent standard normal values."""
        scratch = np.full((1, READINGS + self.kept * _SCORES), math.nan)
        scores = np.random.RandomState(1).standard_normal(_SCORES)
        scratch[0, SEEN], scratch[0, READINGS :: self.kept] = _SCORES, (scores - scores.mean()) / scores.std()
        model: Floats = self._fit_inner(scratch, np.zeros(1, np.int64), _SCORES)[0]
        if self.decider:
            self.decider.take_scores(model[self.inner.decider_at :])
        return model

    @cached_property
    def _given(self) -> Floats:
        """The model around a given mean and sd. Those of a counter are for each second."""
        model, inner = np.zeros(self.cells), self.inner.fit(np.zeros((1, 0)))[0]
        model[: cell.CHARTED], model[cell.INNER : self._table_at] = inner[: cell.CHARTED], inner
        glance = np.zeros((1, seen.USUAL_INTERVAL + 1))
        glance[:, seen.USUAL_STEP] = inner[cell.SD]
        recognition.begin_as_levels(model[None], glance, self.declared)
        if self.declared.kind == "counter":
            counter.begin(model, np.zeros(0), np.zeros(0))
        elif self.declared.kind == "angle":
            angle.begin(model, inner[:1], *(self.declared.range or angle.usual_range(inner[:1])))
            model[cell.ORIGIN] = model[cell.ANCHOR] = inner[cell.MEAN]
        return model
