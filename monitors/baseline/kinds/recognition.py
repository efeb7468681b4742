"""Deciding what a stream is from its baseline, and filling in its model."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal

import numpy as np

from monitors.arrays import Bools, Floats
from monitors.baseline import cleaning
from monitors.baseline.base import LARGEST_VALUE, Flag
from monitors.baseline.kinds import (
    angle,
    codes,
    counter,
    ends,
    levels,
    pattern,
    pattern_fit,
    states,
    transform,
)
from monitors.baseline.kinds import cells as cell
from monitors.baseline.kinds import glance as seen
from monitors.baseline.kinds.local_time import all_local
from monitors.words import FIRST_CODE, is_word

Kind = Literal["auto", "level", "counter", "angle", "state"]
Period = Literal["day", "week"]
#: Cycles that the baseline must cover: two, but for a last interval or so.
FEWEST_CYCLES = 1.9
#: A step of this many times the mean step is a jump.
JUMP = 6.0
FEWEST = 20


@dataclass(frozen=True)
class Declared:
    """What the settings say of a monitor's streams."""

    kind: Kind = "auto"
    range: tuple[float, float] | None = None
    zone: tzinfo = UTC
    cycle: Period | None = None
    #: Whether levels, patterns, ends and codes are looked for.
    searching: bool = True
    #: Whether named drivers account for levels and patterns, so that none is looked for.
    driven: bool = False
    #: Whether the inner baseline is sent the readings that rest at an end of the range.
    keeps_rests: bool = False

    @property
    def stated(self) -> dict[str, object]:
        """The settings that a model depends on, as JSON values."""
        return {"kind": self.kind, "range": self.range and list(self.range), "timezone": str(self.zone)}

    @property
    def profiles(self) -> int:
        """The most kinds of day that a pattern can have."""
        return {"day": 1, "week": 7, None: 3}[self.cycle]


def begin_as_levels(models: Floats, glances: Floats, declared: Declared) -> None:
    """Make each of `models` that of a plain level."""
    unknown = (cell.PREVIOUS, cell.LATEST, cell.LOW, cell.HIGH, cell.CODE, cell.SUSPECT, cell.HOLE_FROM)
    models[:, [*unknown, cell.HOLE_TO]] = np.nan
    models[:, cell.TICK] = glances[:, seen.USUAL_INTERVAL]
    models[:, cell.STEP] = JUMP * glances[:, seen.USUAL_STEP]
    least, most, mean, sd = glances[:, [seen.LEAST, seen.MOST, seen.AVERAGE, seen.SPREAD]].T
    if declared.range:
        models[:, [cell.LOW, cell.HIGH]], models[:, cell.FOUND] = declared.range, cell.ENDS_KNOWN
    elif declared.searching:
        # A baseline that repeated its extremes is coarse, and its repeats are measurements.
        fine = glances[:, seen.SIGNS].astype(np.int64) & seen.PILED == 0
        low, high = ends.USUAL
        models[:, cell.LOW] = np.where(fine & (least >= low) & (sd > 0), low, np.nan)
        models[:, cell.HIGH] = np.where(fine & (least >= low) & (most <= high) & (sd > 0), high, np.nan)
    if declared.kind == "auto" and not declared.range:
        reach = np.minimum(angle.NEAR_NORTH * sd, angle.DEGREES / 4)
        near = (np.minimum(mean, angle.DEGREES - mean) < reach) & (least >= 0) & (most <= angle.DEGREES)
        models[:, cell.PERIOD] = angle.DEGREES * (near & (np.abs(glances[:, seen.SKEW]) < 0.5) & (sd > 0.5))
        models[:, cell.ORIGIN], models[:, cell.ANCHOR_AT] = mean, reach


def is_plain(glances: Floats, declared: Declared) -> Bools:
    """Which streams need no closer look."""
    telling = -1 if declared.searching else seen.BACKWARDS | seen.PILED
    signs = glances[:, seen.SIGNS].astype(np.int64) & telling
    simple = declared.kind in ("auto", "level") and not declared.cycle
    plain: Bools = (signs == 0) & (glances[:, seen.MOST] < FIRST_CODE) & simple
    return plain


def examine(
    model: Floats, table_at: int, values: Floats, times: Floats, sides: Floats, declared: Declared
) -> tuple[Floats, Floats] | None:
    """Fill the head and table of one `model`. Gives what the inner baseline is to learn from, with NaN for
    the readings that are left out, and all that were measured; or None for a state, which has no such.

    `sides` has each reading's expected value, and is changed to match.
    """
    numbers = ~is_word(values)
    worded = bool(numbers.mean() < 0.5 or (declared.kind == "state" and not numbers.all()))
    coding = codes.find(values[numbers]) if declared.searching and not worded else codes.NONE
    kept = (numbers | worded) & (values != coding.code)
    found = seen.glance(values[kept], times[kept])
    begin_as_levels(model[None], found[None], declared)
    model[[cell.CODE, cell.SUSPECT, cell.CODED_AT_MOST]] = coding
    if int(found[seen.SIGNS]) & seen.BACKWARDS and not worded:
        in_order = kept & ~np.isnan(transform.measured(model.copy(), values, times))
        if in_order.sum() >= FEWEST:
            kept, found = in_order, seen.glance(values[in_order], times[in_order])
    _choose_kind(model, table_at, values[kept], times[kept], int(found[seen.SIGNS]), worded, declared)
    if model[cell.KIND] >= cell.STATE:
        return None
    charted = transform.measured(model, values, times)
    kept = ~np.isnan(charted)
    if kept.sum() < min(FEWEST, len(values) / 2):  # hardly anything is left, so nothing is left out
        sent = np.where(numbers, values, np.nan) if model[cell.KIND] == cell.LEVEL else np.zeros(len(values))
        return sent, sent[~np.isnan(sent)]
    expected = _choose_shape(model, table_at, charted[kept], times[kept], declared)
    # An expected value says nothing of a rate or an angle.
    own = sides[kept] + (0 if model[cell.KIND] == cell.LEVEL else np.nan)
    measured = charted[kept]
    charted[kept] = transform.placed(model, table_at, measured, expected, own, declared.keeps_rests)
    sides[kept] = own
    return charted, measured


def likely_kind(values: Floats) -> str:
    """The name of the kind that some readings in order suggest."""
    if is_word(values).mean() > 0.5:
        return "state"
    values = values[np.abs(values) <= LARGEST_VALUE]
    if len(values) < 2:
        return "level"
    signs = int(seen.glance(values, np.zeros_like(values))[seen.SIGNS])
    if signs & seen.RISES and counter.is_counter(values):
        return "counter"
    if signs & seen.FEW_CHANGES and (state := states.kind_of(values)):
        return cell.KINDS[state]
    return "angle" if signs & seen.WRAPS and angle.range_of(values) else "level"


def _choose_kind(
    model: Floats, table_at: int, values: Floats, times: Floats, signs: int, worded: bool, declared: Declared
) -> None:
    pinned, signs = declared.kind, signs * (declared.kind == "auto")
    state = states.kind_of(values) if signs & seen.FEW_CHANGES and not worded else None
    if pinned == "counter" or (signs & seen.RISES and not worded and counter.is_counter(values)):
        counter.begin(model, values, times)
    elif worded or pinned == "state" or state:
        states.begin(model, model[table_at:], values, times, state)
        if model[cell.KIND] == cell.STATE:
            transform.time_stays(model, table_at, values, times)
    elif pinned == "angle":
        angle.begin(model, values, *(declared.range or angle.range_of(values) or angle.usual_range(values)))
    elif signs & seen.WRAPS and (wrapping := angle.range_of(values)):
        angle.begin(model, values, *wrapping)


def _choose_shape(model: Floats, table_at: int, values: Floats, times: Floats, declared: Declared) -> Floats:
    """Look for a pattern, else for levels. Gives what the pattern expects, if there is one."""
    table, signs = model[table_at:], int(seen.glance(values, times)[seen.SIGNS]) * declared.searching
    if signs & seen.PILED and model[cell.KIND] == cell.LEVEL and not declared.range:
        ends.recognise(model, values)
    signs *= not declared.driven
    wanted = bool(signs & seen.DAILY)
    if declared.cycle:
        # A week is learned as kinds of day, so each day need only have been seen once.
        least = 7 if declared.cycle == "week" else FEWEST_CYCLES
        wanted = bool(np.ptp(times) + model[cell.TICK] >= least * cell.DAY)
    if wanted and len(values) >= cleaning.FEWEST:
        moments = all_local(declared.zone, times)
        expected = pattern_fit.learn(table, values, moments, declared.profiles, forced=bool(declared.cycle))
        if expected is not None:
            model[cell.SHAPE], model[cell.PERIOD] = cell.PATTERN, model[cell.PERIOD] * (model[cell.KIND] > 0)
            return expected
    model[cell.FOUND] += cell.REPEATS * table[pattern.PLAIN_TO_SEE]
    table[:] = 0
    model[cell.FLAGS] = Flag.NO_CYCLE * bool(declared.cycle)
    if signs & seen.SPLIT and levels.recognise(table, values):
        model[cell.SHAPE], model[cell.PERIOD] = cell.LEVELS, model[cell.PERIOD] * (model[cell.KIND] > 0)
    return np.zeros(0)
