"""An episode runs from an alarm until the stream is back. This is what it says, and when it is over."""

import math

from monitors.auto import cells as at
from monitors.auto import records, runs, series
from monitors.auto.evidence import (
    forecast_series,
    is_exact,
    is_steady,
    only_leaps,
    series_end,
    stands_still,
    watched,
)
from monitors.auto.limits import MUST_SHARE, Budget, limit_of
from monitors.auto.records import NORMAL
from monitors.auto.series import AGE, HOME, LATEST, latest, record_of, value_of
from monitors.auto.statistics import (
    BUSY,
    CUSUM,
    DRIFT,
    HELD,
    HOUR,
    JUMP,
    LEVEL,
    MUST_CATCH,
    OF_PLACE,
    PLAIN,
    RATE,
    RECORDED,
    STILL,
    TEXTURE,
    among,
    side_of,
)
from monitors.baseline import residuals
from monitors.baseline.decider import MEAN_DOWN, SPREAD_DOWN, SPREAD_UP
from monitors.charts import auto
from monitors.jit import Cells, cells, kernel, part

#: A stream is back once less than this share of its move is left, and of each statistic's limit.
LEFT = 0.5
#: For this many readings in a row. Disturbances come in clusters, and each cluster should be one alarm.
CALM = 24
#: Exact limits are lost after this many near misses, false verdicts, and repeats that no record confirmed.
MOST_STRIKES = 3
#: The readings by which the level, the held level and the drift lag a step.
_LEVEL_LAG, _HELD_LAG, _DRIFT_LAG = 12, 52, 212


@part
def cusum_limit(model: Cells, track: int) -> float:
    """Before it is raised."""
    return model[at.CUSUM_LIMITS + (2, 2, 0, 0, 3, 1)[track]]


@part
def onset_of(model: Cells, statistic: int) -> Cells:
    return cells(model, at.ONSETS + (statistic - CUSUM) * at.ONSET_CELLS)


@part
def run_of(model: Cells, statistic: int) -> Cells:
    return cells(model, at.STILL_RUN if statistic == STILL else at.BUSY_RUN)


@part
def must_move(model: Cells, own: Cells) -> float:
    """How far the held level is from the baseline's, or from where it has lately been."""
    held = value_of(own, HELD)
    lately, always = held - value_of(own, DRIFT), (held - own[series.CENTRE]) * (model[at.PINNED] >= 0)
    return lately if abs(lately) > abs(always) else always


@part
def _median_behind(statistic: int) -> int:
    return DRIFT if statistic == DRIFT else HELD if statistic in (HELD, MUST_CATCH) else LEVEL


@kernel
def place_now(model: Cells, first: int, statistic: int) -> float:
    """Where a series is, as that statistic sees it."""
    own = cells(model, first)
    if CUSUM <= statistic < CUSUM + auto.SPREAD and onset_of(model, statistic)[at.READINGS_SINCE]:
        onset = onset_of(model, statistic)
        return onset[at.SUM] / onset[at.READINGS_SINCE]
    if statistic in (JUMP, STILL):
        return latest(own, 0)
    return own[series.FAST] if statistic == HOUR else value_of(own, _median_behind(statistic))


@kernel
def place_before(model: Cells, first: int, statistic: int) -> float:
    """Where the series was before the move that a statistic has found."""
    own, slower = cells(model, first), DRIFT if _median_behind(statistic) != LEVEL else HELD
    if is_steady(model) and first == forecast_series(model) and not model[at.EPISODE]:
        return model[at.FORECAST + residuals.MEAN]
    if statistic == JUMP:
        return series.median(latest(own, 1), latest(own, 1), latest(own, 1), latest(own, 2), latest(own, 3))
    if statistic >= CUSUM and only_leaps(model):
        return latest(own, int(min(onset_of(model, statistic)[at.READINGS_SINCE], LATEST - 1)))
    if statistic == HOUR:
        return own[series.FAST] - value_of(own, HOUR)
    if statistic == MUST_CATCH:
        return value_of(own, HELD) - must_move(model, own)
    before, normal = value_of(own, slower), record_of(own, LEVEL)
    if among(statistic, OF_PLACE) and (statistic == DRIFT or records.within(normal, before) != before):
        return records.middle(normal)  # it has crept there
    return before


@kernel
def readings_since_onset(model: Cells, first: int, statistic: int, was: float, now: float) -> float:
    own = cells(model, first)
    if statistic >= CUSUM:
        return onset_of(model, statistic)[at.READINGS_SINCE]
    if statistic in (STILL, BUSY):
        return run_of(model, statistic)[runs.LENGTH]
    unlearned = max(own[AGE] - own[series.LEARNED], 1.0)  # no fault began in the baseline
    if statistic == RATE:
        return min(_HELD_LAG, unlearned)
    if among(statistic, TEXTURE):
        return min(own[AGE] - own[series.WAS_USUAL] + _HELD_LAG, unlearned)
    if statistic == JUMP:
        return 1
    slower = _median_behind(statistic)
    if slower != LEVEL:
        return min(_HELD_LAG if slower == HELD else _DRIFT_LAG, unlearned)
    # The latest values that are, on the whole, nearer to where it is than to where it was.
    best, total, most = 1, 0.0, 0.0
    for back in range(LATEST):
        total += 1 if abs(latest(own, back) - now) < abs(latest(own, back) - was) else -1
        best, most = (back + 1, total) if total > most else (best, most)
    lag = _LEVEL_LAG * (own[series.WAS_NORMAL] > own[series.LEARNED])
    return best if best < LATEST else max(own[AGE] - own[series.WAS_NORMAL] + lag, LATEST)


@kernel
def begin(model: Cells, kind: float) -> None:
    for first in range(at.READING, series_end(model), at.REST - at.READING):
        model[first + HOME] = place_before(model, first, LEVEL)
    forecast = cells(model, at.FORECAST)
    forecast[residuals.HOME] = model[forecast_series(model) + HOME] - forecast[residuals.MEAN]
    model[at.EPISODE], model[at.SIDES], model[at.REACH] = kind, 0, 0
    model[at.MARKED] = model[at.ACCEPTED] = model[at.CALM] = 0


@part
def _strike(model: Cells) -> None:
    model[at.STRIKES] += 1
    if model[at.EXACT] == at.EARNED and model[at.STRIKES] >= MOST_STRIKES:
        model[at.EXACT] = at.FORFEITED
        for track in range(auto.LAST):
            model[at.CUSUMS + track] = 0.0


@kernel
def note_near_miss(model: Cells, near: bool, lingers: bool) -> None:
    """A CUSUM that went too high for chance, and came down with no alarm, counts against exact limits."""
    missed = model[at.NEAR_MISS] > 0 and not lingers
    model[at.NEAR_MISS] = (near or lingers) and not model[at.EPISODE]
    if missed and not model[at.EPISODE]:
        _strike(model)


@kernel
def end(model: Cells) -> None:
    if is_exact(model) and model[at.EPISODE] == at.REPEAT and not model[at.MARKED]:
        _strike(model)
    for first in range(at.READING, series_end(model), at.REST - at.READING):
        series.forget_episode(cells(model, first), model[at.SIDES] >= 1 << SPREAD_UP)
    if is_exact(model) and not is_steady(model):  # the forecast has followed the stream away
        residuals.move_to(cells(model, at.FORECAST), value_of(cells(model, forecast_series(model)), LEVEL))
    for track in range(auto.LAST):
        model[at.CUSUMS + track] = onset_of(model, CUSUM + track)[at.READINGS_SINCE] = 0.0
    model[at.EPISODE] = at.QUIET


@kernel
def forget_rest(model: Cells) -> None:
    """A stream is found to be frozen, so what its rest has done meanwhile was no move and no noise."""
    rest = cells(model, at.REST)
    series.begin(rest, rest[HOME])
    series.forget_episode(rest, True)
    for track in range(auto.STUCK * int(model[at.OF_REST])):
        model[at.CUSUMS + track] = onset_of(model, CUSUM + track)[at.READINGS_SINCE] = 0.0


@kernel
def is_displaced(model: Cells, share: float) -> bool:
    """Whether a share of the move behind an alarm on the mean is still there."""
    own, statistic, side = cells(model, int(model[at.SERIES])), int(model[at.STATISTIC]), model[at.SIDE]
    if side > MEAN_DOWN or statistic in (RATE, HOUR) or (is_steady(model) and statistic >= CUSUM):
        return False
    away = (value_of(own, _median_behind(statistic)) - own[HOME]) * (1 - 2 * side)
    return away > share * model[at.REACH]


@part
def _is_outward(model: Cells) -> bool:
    """Whether it has moved away from the middle of its records. A move towards that is no lasting fault."""
    own = cells(model, int(model[at.SERIES]))
    middle = records.middle(record_of(own, LEVEL))
    return abs(value_of(own, LEVEL) - middle) > abs(own[HOME] - middle)


@part
def _is_only_ebbing(model: Cells) -> bool:
    """Whether its own cycle or wandering has brought it partway back, with the fault still there."""
    own, side = cells(model, int(model[at.SERIES])), model[at.SIDE]
    if side > MEAN_DOWN or model[at.STATISTIC] == RATE:
        return False
    sign = 1 - 2 * side
    if series.excess_of(own, LEVEL, NORMAL) * sign > 0 and is_displaced(model, LEFT / 3):
        return True
    return value_of(own, HOUR) * sign > LEFT * max(model[at.REACH], own[series.FLOOR])


@kernel
def is_held(model: Cells, budget: Budget, raised: float) -> bool:
    """Whether anything keeps the episode open. What does is kept out of the normal records."""
    first, cause, sides = int(model[at.SERIES]), int(model[at.STATISTIC]), model[at.SIDES]
    own, free = cells(model, first), model[at.PINNED] < 0
    if first == at.REST and (model[at.UNEXPLAINED] or stands_still(model)):
        return True
    held = is_displaced(model, LEFT) and not free
    if model[at.PINNED] == 0 and cause != MUST_CATCH:
        held &= among(_median_behind(cause), own[series.BEYOND]) or (
            not among(cause, OF_PLACE) and _is_outward(model)
        )
    held |= not free and _is_only_ebbing(model)
    faulty = OF_PLACE * held
    for statistic in range(RECORDED):
        if among(statistic, watched(model, first) & (1 << cause | 1 << LEVEL | 1 << PLAIN)):
            excess = series.excess_of(own, statistic, NORMAL)
            if among(side_of(statistic, excess > 0), sides) and abs(excess) > LEFT * limit_of(
                model, statistic
            ):
                held, faulty = True, faulty | 1 << statistic
    series.mark_faulty(own, faulty)
    for statistic in (STILL, BUSY):
        run = run_of(model, statistic)
        held |= among(side_of(statistic, True), sides) and run[runs.LENGTH] > run[runs.NORMAL] + runs.GRACE
    if cause == MUST_CATCH:
        held |= abs(must_move(model, own)) > MUST_SHARE * budget.must_catch
    for track in range(auto.LAST):
        side = side_of(CUSUM + track, True)
        # A sensor that holds or rounds its values is always a little stuck, as one that wanders is off.
        least = cusum_limit(model, track) * raised / 3 if side == SPREAD_DOWN or not is_steady(model) else 0.0
        held |= among(side, sides) and model[at.CUSUMS + track] > least
    return held


@kernel
def recent_spread(own: Cells, readings: float) -> float:
    """The sd of the latest values, or NaN if there is only one."""
    count, total, squares = int(min(readings, LATEST)), 0.0, 0.0
    for back in range(count):
        distance = latest(own, back) - latest(own, 0)
        total, squares = total + distance, squares + distance * distance
    return math.sqrt(max(squares - total * total / count, 0.0) / (count - 1)) if count > 1 else math.nan
