"""Booleans, states and setpoints, which have no noise to chart.

What is charted of a state is how long each stay in it lasts. The cube root of a duration is close to normal
(Wilson and Hilferty, 1931), and each is scored against the stays before it (Hawkins, 1987), so the chart is
sent one standard normal value a stay. A stay that goes on too long is scored before it ends.
"""

import math

import numpy as np

from monitors.arrays import Floats
from monitors.baseline import cleaning
from monitors.baseline.base import IN_ALARM
from monitors.baseline.kinds.cells import (
    CHARTED,
    DAY,
    HIGH,
    HOUR,
    KIND,
    LOW,
    MEAN,
    MINUTE,
    SD,
    SECOND,
    SETPOINT,
    STATE,
    STEP,
    TICK,
)
from monitors.baseline.residuals import dither
from monitors.findings import Finding, note
from monitors.jit import Cells, cells, part
from monitors.words import FIRST_CODE, as_numbers, is_word, word_of

MOST = 8
# The table.
COUNT, POOLED, REGULAR, OTHER, CURRENT, VALUE_NOW, AT, STAY, WHOLE, DUE, CAUSE, STATES = range(12)
# For each state. Durations are in usual intervals, and the three averages are of their cube roots.
VALUE, SHOWN, STAYS, AVERAGE, VARIANCE, RECENT, LONGEST, OVERLONG, WIDTH = range(9)
TABLE_CELLS = STATES + MOST * WIDTH
# CAUSE: what the last large score was for.
DUTY, UNKNOWN, OVERDUE = range(3)

#: Stays that the averages remember.
MEMORY = 1000
#: The sd of the cube root over its mean: for stays that end at random, and the least that is believed.
RANDOM, CLOCKWORK = 0.36, 0.04
#: Stays that vary by more than this have no usual length, as those of a relay that follows the weather.
ERRATIC = 0.45
#: One stay decides nothing, unless it is overdue: unlikely, and this much longer than any before.
CLIP, UNLIKELY, LONGER = 3.0, 3.5, 1.5
#: Uneven stays have long tails, so this many times their spread over their mean is added to that.
LONGER_IF_UNEVEN = 4.0
#: With no usual length to go by, one is overdue only at this many times the longest.
FAR_LONGER = 8.0
FEWEST_STAYS = 5
SURE = 8.0


def kind_of(values: Floats) -> int | None:
    """STATE or SETPOINT, if the numbers are one of these and not a sensor that is coarse or slow."""
    distinct, starts = np.unique(values), np.flatnonzero(cleaning.fresh(values[None])[0])
    if len(distinct) == 2 and distinct[0] == 0 and distinct[1] >= 1:
        return STATE
    lengths, steps = np.diff(starts), np.abs(np.diff(values[starts]))
    if len(starts) < 2 or len(starts) > len(values) / 10 or np.quantile(lengths, 0.2) < 3:
        return None
    if _are_codes(distinct):
        return STATE
    # A coarse sensor, or one with a deadband, moves by about the same step each time.
    is_round = all(float(f"{value:.3g}") == value or value % 0.5 == 0 for value in distinct.tolist())
    creeps = np.quantile(steps, 0.8) < 1.9 * steps.min() and (steps.min() <= 1 or len(distinct) > 6)
    is_polled = len(lengths) > 4 and np.ptp(lengths[1:]) <= 2 and len(distinct) > 3
    is_fine = np.diff(distinct).min() < 0.02 * np.ptp(distinct) or len(distinct) > 2 * MOST
    return (
        SETPOINT
        if is_round and lengths[1:].min(initial=3) > 2 and not (creeps or is_polled or is_fine)
        else None
    )


def _are_codes(distinct: Floats) -> bool:
    return len(distinct) <= MOST and distinct[0] in (0, 1) and distinct[-1] < 16 and not np.any(distinct % 1)


def begin(model: Floats, table: Floats, values: Floats, times: Floats, kind: int | None) -> None:
    """Make `model` that of a state or a setpoint. With no `kind`, the values decide which."""
    distinct, counts = np.unique(values, return_counts=True)
    words = bool(is_word(distinct).any())
    if kind is None:
        two = len(distinct) <= 2 and distinct[0] in (0, 1)
        kind = STATE if words or two or _are_codes(distinct) else SETPOINT
    model[KIND], model[STEP] = kind, 0
    if kind == SETPOINT:
        # A setpoint may go as far again beyond those that were seen, and at least by a quarter.
        room = max(np.ptp(distinct), np.abs(distinct).max() / 4)
        model[[LOW, HIGH, MEAN, SD]] = distinct[0] - room, distinct[-1] + room, values[-1], values.std()
        return
    usual = np.argsort(-counts, kind="stable")[:MOST]
    shown = as_numbers(distinct[usual])
    if words and (np.isnan(shown).any() or len(set(shown)) < len(shown)):
        shown = np.arange(len(usual), dtype=np.float64)
    states = table[STATES : STATES + WIDTH * len(usual)].reshape(-1, WIDTH)
    states[:, VALUE], states[:, SHOWN] = distinct[usual], shown
    model[MEAN] = mean = np.average(shown, weights=counts[usual])
    model[SD] = math.sqrt(np.average((shown - mean) ** 2, weights=counts[usual]))
    table[COUNT], table[POOLED] = len(usual), len(distinct) > MOST
    table[OTHER] = 0 if shown.tolist() == [1] else shown.max() + 1
    table[REGULAR] = not model[TICK] or np.mean(np.abs(np.diff(times) / model[TICK] - 1) < 0.5) > 0.8
    table[REGULAR] *= cleaning.fresh(values[None]).mean() < 0.95
    table[CURRENT], table[AT] = -1, math.nan


@part
def _calm(index: int) -> float:
    """A small score, which lets an alarm clear and does not look stuck."""
    return 2 * dither(index)


@part
def _is_regular(state: Cells) -> bool:
    """Whether a state has had enough stays, and like enough, to judge another by."""
    return state[STAYS] >= FEWEST_STAYS and state[VARIANCE] <= (ERRATIC * state[AVERAGE]) ** 2


@part
def _score(state: Cells, root: float) -> float:
    """Student's t for a new stay, as a normal score (Wallace, 1959). Few stays borrow some spread."""
    stays = state[STAYS]
    borrowed = 2 / stays * (RANDOM * state[AVERAGE]) ** 2
    variance = (state[VARIANCE] * stays + borrowed) / (stays - 1 + 2 / stays)
    spread = max(math.sqrt(variance), CLOCKWORK * state[AVERAGE], 1e-9) * math.sqrt(1 + 1 / stays)
    t = (root - state[AVERAGE]) / spread
    return math.copysign(math.sqrt((stays - 0.5) * math.log1p(t * t / stays)), t)


@part
def _end_stay(table: Cells, state: Cells, index: int, flags: int) -> float:
    """Score the stay that has just ended, and learn from it if it was ordinary."""
    stay, overdue = table[STAY], table[DUE] > 0
    # An overdue stay becomes ordinary once it has happened twice, as a weekend does.
    state[LONGEST] = max(state[LONGEST], min(stay, state[OVERLONG]) if overdue else stay)
    if overdue:
        state[OVERLONG] = max(stay, state[OVERLONG])
    if overdue or not table[WHOLE]:
        return math.nan
    root = max(stay - table[REGULAR] * (0.5 + dither(index)), 0.0) ** (1 / 3)
    score = _score(state, root) if _is_regular(state) else math.nan
    state[RECENT] += (root - state[RECENT]) * (0.3 if state[STAYS] else 1.0)
    if not flags & IN_ALARM:
        state[STAYS] = min(state[STAYS] + 1, MEMORY)
        distance = root - state[AVERAGE]
        state[AVERAGE] += distance / state[STAYS]
        state[VARIANCE] += (distance * (root - state[AVERAGE]) - state[VARIANCE]) / state[STAYS]
    return score if math.isnan(score) else min(max(score, -CLIP), CLIP)


@part
def _overdue(table: Cells, state: Cells, commonest: bool) -> float:
    """The score of a stay that goes on, each time that it has grown by a tenth; else NaN."""
    stay = table[STAY]
    longer = LONGER + LONGER_IF_UNEVEN * math.sqrt(state[VARIANCE]) / max(state[AVERAGE], 1e-9)
    if stay <= max(longer * state[LONGEST], table[DUE]) or (commonest and state[STAYS] < 3):
        return math.nan
    score = _score(state, stay ** (1 / 3)) if _is_regular(state) else 0.0
    if stay > FAR_LONGER * max(state[LONGEST], 1.0):
        score = max(score, UNLIKELY + 1)
    if score < UNLIKELY:
        return math.nan
    table[DUE], table[CAUSE] = 1.1 * stay, OVERDUE
    return min(score, SURE)


@part
def _find(table: Cells, x: float) -> int:
    for slot in range(int(table[COUNT])):
        if table[STATES + slot * WIDTH + VALUE] == x:
            return slot
    return MOST - 1 if table[POOLED] else -1


@part
def state_score(
    model: Cells, table: Cells, x: float, index: int, time: float, flags: int, fit: bool
) -> float:
    """What to send the chart for this reading, or NaN for nothing. While it is `fit`, no stay is overdue."""
    elapsed = (time - table[AT]) / model[TICK] if model[TICK] > 0 else 1.0
    if not elapsed >= 0 or (table[REGULAR] and elapsed > 10):
        elapsed = 1.0  # nothing is known of a gap
    table[AT], table[STAY], table[VALUE_NOW] = time, table[STAY] + elapsed, x
    slot, was = _find(table, x), int(table[CURRENT])
    state = cells(table, STATES + max(was, 0) * WIDTH)
    score, first = math.nan, slot != was
    if first:
        score = _end_stay(table, state, index, flags) if was >= 0 else math.nan
        table[CURRENT], table[STAY], table[DUE], table[WHOLE] = slot, 0, 0, was >= 0
    elif slot >= 0 and fit:
        state[LONGEST] = max(state[LONGEST], table[STAY])
    elif slot >= 0:
        score = _overdue(table, state, slot == 0)
    if slot < 0:
        word = x >= FIRST_CODE
        model[CHARTED], table[CAUSE] = table[OTHER] if word else x, UNKNOWN
        # A number that comes once may be a count that is rarely above 1.
        size = (CLIP if first and not word else SURE) + dither(index)
        return math.copysign(size, model[CHARTED] - model[MEAN])
    model[CHARTED] = table[STATES + slot * WIDTH + SHOWN]
    if table[CAUSE] != DUTY and not table[DUE]:
        if flags & IN_ALARM:
            return _calm(index)
        table[CAUSE] = DUTY
    return score if state[SHOWN] > model[MEAN] else -score


@part
def setpoint_score(model: Cells, x: float, index: int, flags: int) -> float:
    """Only a setpoint far from all the usual ones is news."""
    model[CHARTED] = x
    if x < model[LOW] or x > model[HIGH]:
        return math.copysign(SURE + dither(index), x - model[LOW])
    model[MEAN] = x
    return _calm(index) if flags & IN_ALARM else math.nan


def finding(model: Floats, table: Floats) -> Finding:
    if model[KIND] == SETPOINT:
        return note("setpoint", low=model[LOW], high=model[HIGH])
    states = [word_of(value) if is_word(value) else value for value in _states(table)[:, VALUE].tolist()]
    return note("state", states=states, more=bool(table[POOLED]))


def movement(model: Floats, table: Floats, side: str) -> str:
    """What a state did to raise an alarm."""
    if model[KIND] == SETPOINT:
        return f"is set to {model[CHARTED]:g}, far from its usual settings,"
    states, now = _states(table), _name(table[VALUE_NOW])
    if table[CAUSE] == UNKNOWN:
        return f"is {now}, which it never was in its baseline,"
    if table[CAUSE] == OVERDUE:
        longest = _lasting(model, states[int(table[CURRENT]), LONGEST])
        return f"has stayed {now} for {_lasting(model, table[STAY])}, against {longest} at most before,"
    states = states[states[:, STAYS] > 0]
    moves = (states[:, RECENT] / np.maximum(states[:, AVERAGE], 1e-9) - 1) * np.sign(
        states[:, SHOWN] - model[MEAN]
    )
    state = states[np.argmax({"mean_up": moves, "mean_down": -moves}.get(side, np.abs(moves)))]
    # The mean of a cube, for a normal root; the dither took half an interval from each stay.
    spread = 1 + 3 * state[VARIANCE] / max(state[AVERAGE] ** 2, 1e-18)
    recent, usual = (
        _lasting(model, root**3 * spread + table[REGULAR] / 2) for root in state[[RECENT, AVERAGE]]
    )
    return f"has a new duty cycle: {_name(state[VALUE])} for about {recent} at a time (was {usual})"


def _states(table: Floats) -> Floats:
    return table[STATES : STATES + WIDTH * int(table[COUNT])].reshape(-1, WIDTH)


def _name(value: float) -> str:
    return repr(word_of(value)) if is_word(value) else f"{value:g}"


def _lasting(model: Floats, intervals: float) -> str:
    if not model[TICK]:
        return f"{intervals:.3g} readings"
    length = intervals * model[TICK]
    units = ((DAY, "d"), (HOUR, "h"), (MINUTE, "m"))
    unit, name = next((each for each in units if length >= 2 * each[0]), (SECOND, "s"))
    return f"{length / unit:.3g}{name}"
