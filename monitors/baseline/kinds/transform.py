"""The way from a reading to what the inner baseline is sent. A fit replays its baseline the same way.

A reading is first *measured*: left out, or made a rate or an unwrapped angle. It is then *placed*: compared
with its level or its pattern, or left out as resting at an end of its range.
"""

import math

import numpy as np

from monitors.arrays import Floats
from monitors.baseline import base
from monitors.baseline.base import AFTER_GAP
from monitors.baseline.kinds import pattern, states
from monitors.baseline.kinds.angle import DEGREES, across_north, unwrapped, whole_turns
from monitors.baseline.kinds.cells import (
    ANCHOR,
    ANCHOR_AT,
    ANGLE,
    CHARTED,
    CODE,
    CODED,
    COUNTER,
    FLAGS,
    FOUND,
    HIGH,
    INNER,
    KIND,
    LATE,
    LATEST,
    LEVEL,
    LEVELS,
    LOW,
    MEAN,
    ORIGIN,
    PATTERN,
    PERIOD,
    PLAIN_ABOVE,
    PLAIN_BELOW,
    PREVIOUS,
    RESTED_HIGH,
    RESTED_LOW,
    RESTING,
    SD,
    SENT,
    SENT_SIDE,
    SETPOINT,
    SHAPE,
    STATE,
    STEADY,
    TICK,
)
from monitors.baseline.kinds.codes import is_coded
from monitors.baseline.kinds.counter import rate
from monitors.baseline.kinds.ends import rests
from monitors.baseline.kinds.lateness import HOLE, is_late
from monitors.baseline.kinds.levels import place
from monitors.baseline.kinds.local_time import local
from monitors.baseline.kinds.pattern import expect, scale_at
from monitors.baseline.kinds.states import setpoint_score, state_score
from monitors.jit import Cells, Routine, call, cells, kernel, part
from monitors.words import FIRST_CODE

# The constants. The inner baseline's follow the time zone's.
INNER_PREPARE, INNER_CONSTANTS_AT, TRANSFORM, TABLE_AT, FOLLOWED_AT, SIDE_VALUES = range(6)
PATIENCE, LEARN, DECIDES, ZONE = range(6, 10)


@part
def _measure(model: Cells, x: float, time: float) -> float:
    """The reading as it is charted, or NaN."""
    kind = model[KIND]
    if (x >= FIRST_CODE and kind != STATE) or is_coded(model, x) or is_late(model, x, time):
        return math.nan
    model[PREVIOUS] = x
    if kind == LEVEL:
        return across_north(model, x) if model[PERIOD] else x
    if kind == COUNTER:
        return rate(model, x, time)
    return unwrapped(model, x) if kind == ANGLE else x


@part
def _send(model: Cells, table: Cells, value: float, repeat: bool, centre: float, scale: float) -> None:
    """A repeat stays a repeat under a slowly moving pattern, so that held and stuck values are seen."""
    deviation = (value - centre) / scale
    if not (repeat and model[SHAPE] == PATTERN and abs(deviation - model[SENT]) < 2 * table[pattern.NOISE]):
        model[SENT] = deviation


@part
def _is_due_to_rest(model: Cells, table: Cells, value: float, expected: float) -> bool:
    """Under a pattern, an end is a place to rest only when the pattern comes near it."""
    margin = pattern.NEAR * table[pattern.NOISE] * scale_at(table, expected)
    return abs(value - expected) <= margin or (expected > value) == (value > table[pattern.TROUGH] + margin)


@part
def _start_afresh(model: Cells, table: Cells) -> None:
    """A model that meets a stream's first reading was learned from a history, whose last one is no guide."""
    model[LATEST] = math.nan
    if model[KIND] == COUNTER:
        model[ANCHOR] = model[ORIGIN] = math.nan
    if model[KIND] == STATE:
        table[states.CURRENT], table[states.AT] = -1, math.nan


@part
def _bound_plain(model: Cells) -> None:
    """Note which readings would need nothing done to them, if they came next and on time."""
    above, below = -FIRST_CODE, FIRST_CODE
    if model[PERIOD]:
        reach = DEGREES - model[ANCHOR_AT]
        above, below = max(0.0, model[ORIGIN] - reach), min(DEGREES, model[ORIGIN] + reach)
    plain = (
        model[KIND] == LEVEL and model[SHAPE] == STEADY and math.isnan(model[CODE]) and model[RESTING] >= 0
    )
    model[PLAIN_ABOVE] = model[LOW] if model[LOW] > above else above
    model[PLAIN_BELOW] = (model[HIGH] if model[HIGH] < below else below) if plain else -math.inf


@Routine
def prepare(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    """The short way for an ordinary reading of a plain level. It does just what `transform` would."""
    value, elapsed = x[0], time - model[LATEST]
    if not model[PLAIN_ABOVE] < value < model[PLAIN_BELOW] or elapsed < 0 or elapsed > HOLE * model[TICK]:
        return call(int(constants[TRANSFORM]), (constants, model, x, z, index, time, flags))
    model[CHARTED], model[PREVIOUS], model[LATEST] = value, value, time
    inner, own = cells(model, INNER), cells(constants, int(constants[INNER_CONSTANTS_AT]))
    taken = call(int(constants[INNER_PREPARE]), (own, inner, x, z, index, time, flags))
    model[MEAN], model[FLAGS] = inner[MEAN], inner[FLAGS]
    return taken


@Routine
def transform(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    model[PLAIN_BELOW] = -math.inf
    inner, table = cells(model, INNER), cells(model, int(constants[TABLE_AT]))
    if index == 0:
        _start_afresh(model, table)
    before, repeat = model[CHARTED], x[0] == model[PREVIOUS]
    was, flags = (
        model[PREVIOUS],
        flags | AFTER_GAP * ((model[CODED] > 0) | (model[RESTING] < 0 and not constants[DECIDES])),
    )
    value = _measure(model, x[0], time)
    if math.isnan(value):
        if x[0] >= FIRST_CODE and model[KIND] != STATE:
            return base.NOT_A_NUMBER
        return base.NO_VALUE if x[0] == model[CODE] else base.LATE if model[LATE] else base.PASSED_OVER
    model[CHARTED] = value
    kind, centre, shown, scale, side = model[KIND], 0.0, 0.0, 1.0, math.nan
    sudden = False
    if kind >= STATE:
        if kind == SETPOINT:
            model[SENT] = setpoint_score(model, value, index, flags)
            sudden = not repeat
        else:
            model[SENT] = state_score(model, table, value, index, time, flags, False)
            sudden = table[states.CAUSE] == states.UNKNOWN and table[states.STAY] == 0
        if math.isnan(model[SENT]):
            return 0
        flags &= ~AFTER_GAP
    else:
        followed = inner[int(constants[FOLLOWED_AT]) + base.LEVEL] if constants[FOLLOWED_AT] else 0.0
        resting, telling = kind == LEVEL and rests(model, x[0], was, flags), True
        if model[SHAPE] == LEVELS:
            centre, scale, telling = place(table, value, before)
        elif model[SHAPE] == PATTERN:
            if math.isnan(time):
                return base.PASSED_OVER
            centre, telling = expect(table, value, local(cells(constants, ZONE), time))
            scale = scale_at(table, centre)
            resting = resting and _is_due_to_rest(model, table, value, centre + followed * scale)
        turns = whole_turns(model, centre + inner[MEAN] * scale + followed) if kind == ANGLE else 0.0
        model[CHARTED], shown = value - turns, centre - turns
        model[MEAN], model[SD] = shown + inner[MEAN] * scale, inner[SD] * scale
        if resting:
            model[FOUND] = int(model[FOUND]) | (RESTED_LOW if value == model[LOW] else RESTED_HIGH)
        else:
            model[RESTING] = max(model[RESTING], 0.0)
        if (resting or not telling) and not constants[DECIDES]:
            return base.PASSED_OVER
        flags |= (
            base.REPEATED * (value == before) | base.AT_AN_END * resting | base.NO_EVIDENCE * (not telling)
        )
        if telling:
            _send(model, table, value, repeat and kind != COUNTER, centre, scale)
        if constants[SIDE_VALUES] and kind == LEVEL:
            side = (x[1] - centre) / scale if value == x[0] else math.nan
    model[SENT_SIDE] = side
    own = cells(constants, int(constants[INNER_CONSTANTS_AT]))
    taken = call(int(constants[INNER_PREPARE]), (own, inner, cells(model, SENT), z, index, time, flags))
    model[FLAGS] = inner[FLAGS]
    if kind < STATE:
        model[MEAN] = shown + inner[MEAN] * scale
    _bound_plain(model)
    return base.SUDDEN if sudden and taken > 0 else taken


@kernel
def measured(model: Floats, values: Floats, times: Floats) -> Floats:
    """A baseline's readings as they are charted, with NaN for those that are left out."""
    found = np.empty(len(values))
    for i in range(len(values)):
        found[i] = _measure(cells(model, 0), values[i], times[i])
    return found


@kernel
def placed(
    whole: Floats, table_at: int, values: Floats, expected: Floats, sides: Floats, keeps_rests: bool
) -> Floats:
    """What the inner baseline is sent for measured `values`, or NaN. A pattern's `expected` is given.

    `sides`, the values that other streams lead one to expect, are placed alike.
    """
    model, table, found = cells(whole, 0), cells(whole, table_at), np.full(len(values), np.nan)
    for i in range(len(values)):
        value, before = values[i], values[i - 1] if i else math.nan
        resting, telling = model[KIND] == LEVEL and rests(model, value, before, 0), True
        centre, scale = 0.0, 1.0
        if model[SHAPE] == LEVELS:
            centre, scale, telling = place(table, value, before)
        elif model[SHAPE] == PATTERN:
            centre, telling = expected[i], not math.isnan(expected[i])
            scale = scale_at(table, centre)
            resting = resting and _is_due_to_rest(model, table, value, centre)
        if telling and (keeps_rests or not resting):
            _send(model, table, value, value == before and model[KIND] != COUNTER, centre, scale)
            found[i], sides[i] = model[SENT], (sides[i] - centre) / scale
    return found


@kernel
def time_stays(whole: Floats, table_at: int, values: Floats, times: Floats) -> None:
    """Let a state's model learn how long its stays last."""
    for i in range(len(values)):
        state_score(cells(whole, 0), cells(whole, table_at), values[i], i, times[i], 0, True)
