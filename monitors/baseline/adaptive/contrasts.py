"""Four ways in which a series can leave its own past, each judged upwards and downwards by its peaks.

| statistic | is | sees |
|---|---|---|
| range | a reading, less the long-run centre | a spike |
| step | the median of the last 20 or so readings, less the same 16 to 32 readings before | a sudden move |
| level | that median, less the centre | a move beyond the usual swings |
| held | the nearest to the centre of 8 such medians, which span 128 readings | a smaller move that lasts |

Medians are cascaded: every 4th reading takes the median of the last 5, and then of the last 5 of those.
Values are in the units of the series divided by its `unit`.
"""

import math

from monitors.arrays import Floats
from monitors.baseline.adaptive import peaks
from monitors.baseline.adaptive.peaks import judge
from monitors.jit import Cells, cells, kernel, part

UP, DOWN = 0, 1
RANGE, STEP, LEVEL, HELD = range(4)
#: Sets of statistics, as bits.
SUDDEN = 1 << RANGE | 1 << STEP
SLOW = 1 << LEVEL | 1 << HELD

FAST_EVERY, SLOW_EVERY, SPAN = 4, 16, 8

SEEN = 0  # values taken
READINGS = 1  # how many the peaks stand for
CENTRE = 2
DEVIATION = 3  # the mean distance from the centre
MEDIAN = 4
MIDDLE = 5  # the mean of the medians
SWAY = 6  # their mean distance from it
SWINGS = 7  # how often they have swung across it; negative if the last swing was down
FITTED = 8  # the values that the centre and the deviation began from
ACCEPTED = 9  # for each side, a distance from the centre that has been reported and is now taken as given
FOUND = ACCEPTED + 2  # for each side, the surprise and the move of its fast, and then its slow, statistics
VALUES = FOUND + 8
MEDIANS = VALUES + 5
SLOW_MEDIANS = MEDIANS + 5
TAILS = SLOW_MEDIANS + SPAN
TAIL_COUNT = 8
CELLS = TAILS + TAIL_COUNT * peaks.CELLS

#: The centre and the deviation are those of at most this many values.
MEMORY = 20_000
#: No value moves them by more than one this many deviations away would, once they rest on `SETTLED` values.
FARTHEST, SETTLED = 10.0, 50
#: The floor of every statistic, in deviations, and the least that it can be.
FLOOR, LEAST_FLOOR = 0.4, 1e-5
#: The prior shapes of the tails. A level's is shorter, since most quantities have a range.
STEP_SHAPE, LEVEL_SHAPE = 0.2, 0.1
#: A series whose median has seldom swung across its middle, by `SWING` sways, has not shown its range. This
#: much, over the number of its swings, is added to the shape of its levels. A median that sways by less than
#: `STEADY` deviations has no range to show.
UNEXPLORED, SWING, STEADY = 1.6, 0.5, 0.1
#: What each statistic's surprise is reduced by, which gives it a smaller share of the budget.
RANGE_COST, STEP_COST, LEVEL_COST, HELD_COST = 0.0, 1.5, 0.5, 0.5
#: An accepted distance shrinks towards the present one by this share every `SLOW_EVERY` values.
RELAXING = 1 / 16


@part
def _median(ring: Cells) -> float:
    low = max(min(ring[0], ring[1]), min(ring[2], ring[3]))
    high = min(max(ring[0], ring[1]), max(ring[2], ring[3]))
    return max(min(ring[4], low), min(max(ring[4], low), high))


@part
def tail_of(series: Cells, statistic: int, side: int) -> Cells:
    return cells(series, TAILS + (2 * statistic + side) * peaks.CELLS)


@part
def floor_of(series: Cells, least: float) -> float:
    return FLOOR * series[DEVIATION] + least + LEAST_FLOOR


@part
def level_shape(series: Cells) -> float:
    return LEVEL_SHAPE + UNEXPLORED / max(abs(series[SWINGS]), 1.0)


@part
def earlier(series: Cells) -> float:
    """The median as it was 17 to 32 values ago."""
    return series[SLOW_MEDIANS + ((int(series[SEEN]) - 1) // SLOW_EVERY + SPAN - 1) % SPAN]


@part
def _count_swings(series: Cells, median: float) -> None:
    seen, away, swings = series[SEEN], median - series[MIDDLE], series[SWINGS]
    steady = series[SWAY] <= STEADY * series[DEVIATION] and seen % (SPAN * SLOW_EVERY) == 0
    if steady or away * math.copysign(1, -swings) > SWING * series[SWAY]:
        series[SWINGS] = math.copysign(abs(swings) + 1, away)
    weight = SLOW_EVERY / min(seen, MEMORY)
    series[MIDDLE] += weight * away
    series[SWAY] += weight * (abs(median - series[MIDDLE]) - series[SWAY])


@kernel
def _weigh_medians(series: Cells, floor: float, watched: int, following: bool) -> None:
    seen, readings, centre = int(series[SEEN]), series[READINGS], series[CENTRE]
    series[MEDIANS + seen // FAST_EVERY % 5] = _median(cells(series, VALUES))
    median = series[MEDIAN] = _median(cells(series, MEDIANS))
    before, shape = earlier(series), level_shape(series)
    slow = seen % SLOW_EVERY == 0
    if slow:
        series[SLOW_MEDIANS + seen // SLOW_EVERY % SPAN] = median
        if following:
            _count_swings(series, median)
    for side in range(2):
        sign, found, accepted = 1 - 2 * side, cells(series, FOUND + 4 * side), series[ACCEPTED + side]
        moved, away = sign * (median - before), sign * (median - centre)
        step = judge(tail_of(series, STEP, side), moved, floor, readings, STEP_SHAPE) - STEP_COST
        level = judge(tail_of(series, LEVEL, side), away - accepted, floor, readings, shape) - LEVEL_COST
        step, level = step * (watched >> STEP & 1), level * (watched >> LEVEL & 1)
        found[0], found[1] = max(step, level), moved if step > level else away
        if slow:
            least = away
            for older in range(SPAN):
                least = min(least, sign * (series[SLOW_MEDIANS + older] - centre))
            held = judge(tail_of(series, HELD, side), least - accepted, floor, readings, shape)
            found[2], found[3] = (held - HELD_COST) * (watched >> HELD & 1), least
            series[ACCEPTED + side] -= RELAXING * max(accepted - max(away, 0.0), 0.0)


@part
def take(series: Cells, value: float, least_floor: float, watched: int, following: bool) -> tuple[int, float]:
    """Move on past `value`. Returns the side of the centre that it is on, and its surprise as a spike.

    Statistics that are not `watched` learn their peaks, and report no surprise.
    """
    if series[READINGS] == 0:
        series[MEDIAN] = value
        for cell in range(VALUES, TAILS):
            series[cell] = value
    series[SEEN] += 1
    series[READINGS] += 1
    seen, floor, away = int(series[SEEN]), floor_of(series, least_floor), value - series[CENTRE]
    series[VALUES + seen % 5] = value
    side = int(away < 0)
    beyond = abs(away) - series[ACCEPTED + side]
    spike = (
        judge(tail_of(series, RANGE, side), beyond, floor, series[READINGS], level_shape(series)) - RANGE_COST
    )
    if seen % FAST_EVERY == 0:
        _weigh_medians(series, floor, watched, following)
    if following and seen > series[FITTED]:
        weight = 1 / min(seen, MEMORY)
        bound = FARTHEST * series[DEVIATION] if seen > SETTLED and series[DEVIATION] > 0 else abs(away)
        near = min(max(away, -bound), bound)
        series[CENTRE] += weight * near
        series[DEVIATION] += weight * (abs(near) - series[DEVIATION])
    return side, spike * (watched >> RANGE & 1)


@part
def leading(series: Cells, side: int) -> tuple[float, float]:
    """The greatest surprise among the medians on one side, and the move behind it."""
    found = cells(series, FOUND + 4 * side)
    return (found[0], found[1]) if found[0] >= found[2] else (found[2], found[3])


@part
def silence(series: Cells, side: int) -> None:
    """Drop what the medians have found on one side, until they are next weighed."""
    series[FOUND + 4 * side] = series[FOUND + 4 * side + 2] = 0.0


@part
def accept(series: Cells) -> None:
    """Measure further moves on this side from where the series is now, for as long as it stays there."""
    away = series[MEDIAN] - series[CENTRE]
    side = int(away < 0)
    series[ACCEPTED + side] = max(series[ACCEPTED + side], abs(away))
    for either in range(2):
        silence(series, either)


def smallest_step(series: Floats, surprise: float, least_floor: float, watched: int) -> float:
    """The step, taken upwards and downwards alike, that would just reach `surprise`."""
    floor = FLOOR * series[DEVIATION] + least_floor + LEAST_FLOOR
    tails = series[TAILS:CELLS].reshape(-1, 2, peaks.CELLS)
    ways = (
        (RANGE, level_shape(series), RANGE_COST),
        (STEP, STEP_SHAPE, STEP_COST),
        (LEVEL, LEVEL_SHAPE, LEVEL_COST),
        (HELD, LEVEL_SHAPE, HELD_COST),
    )
    sizes = [
        sum(peaks.needed(tail, surprise + cost, floor, series[READINGS], shape) for tail in tails[statistic])
        / 2
        for statistic, shape, cost in ways
        if watched >> statistic & 1
    ]
    return min(sizes, default=float("inf"))
