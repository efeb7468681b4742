"""The statistics of one series: a stream's readings, or what their expected values leave of them.

Medians are cascaded, so a reading costs little and a spike moves none of them. Every 4th value takes the
median of the last 5, and then the median of the last 5 of those, which is the *level*. Every 16th takes the
median of 5 levels, and every 64th the median of 5 of those.
"""

import math

from monitors.auto import records
from monitors.auto.records import NEWER, NORMAL, OLDER, SEEN, VALUE
from monitors.auto.statistics import (
    DRIFT,
    HELD,
    HOUR,
    JUMP,
    LEVEL,
    NOISE,
    PLAIN,
    RATE,
    RECORDED,
    STEP,
    SWING,
    TEXTURE,
    WEIGHTS,
    among,
)
from monitors.jit import Cells, cells, choose, kernel, part

#: Values in the ring of the latest ones, and levels in the ring from which steps are taken.
LATEST, LEVELS_KEPT = 16, 8
(
    AGE,  # values taken
    BEYOND,  # bits: the statistics that are beyond their normal records
    FAULTY_NEWER,  # bits: those whose waiting blocks are not to be learned as normal
    FAULTY_OLDER,
    GRAIN,  # the baseline's usual move between values, plus its smallest
    FLOOR,  # added to the width of every statistic that is in the sensor's units
    LEAST,  # a part of the floor that does not come from this series
    CENTRE,  # the baseline's median
    HOME,  # where it was before the open episode
    WAS_NORMAL,  # the age at which its level was last within the normal records
    WAS_USUAL,  # and its noise and its swing
    LEARNED,  # the values that its records stand for
    FAST,  # the median of the last 5 values
    MOVES,  # the recent mean size of a move between values
    RISES,  # the recent mean square of the rises of `FAST` over 16 values, and of its falls
    FALLS,
    AMONG_PEERS,  # 1 if it is what peers leave, so that no season is in it
    VALUES,
) = range(18)
FASTS = VALUES + LATEST
LEVELS = FASTS + 5
SLOW_LEVELS = LEVELS + LEVELS_KEPT
HELDS = SLOW_LEVELS + 5
RATES = HELDS + 5
RECORDS = RATES + 5
CELLS = RECORDS + RECORDED * records.CELLS

#: As `WAS_USUAL`: the next value may come at any time after the last, or before it.
INTERRUPTED = -1.0
#: Values in a block. The slowest statistics have longer ones, so that a slow ramp outruns them, and
#: that of the time of day waits for a new day.
BLOCK, SLOW_BLOCK = 512, 2048
SLOW = 1 << DRIFT | 1 << PLAIN
#: A step is the change of level over this many values, and a rate the change over the second number.
STEP_SPAN, RATE_SPAN = 24, 16
#: The values that `MOVES` remembers, and that `RISES` and `FALLS` do. Each is judged once it has so many.
MOVES_SPAN, SWINGS_SPAN = 128, 256
#: The floor has this share of the level's width, so that a narrow record of a wide series means little.
FLOOR_SHARE = 0.1
#: In an episode, nothing that is this many widths beyond the normal records is learned.
LARGE = 1.0
#: Sizes of moves are judged as logarithms, once this share of the grain is added. The second is their floor.
LEAST_MOVE, LOG_FLOOR = 0.05, 0.1


@part
def record_of(series: Cells, statistic: int) -> Cells:
    return cells(series, RECORDS + statistic * records.CELLS)


@part
def value_of(series: Cells, statistic: int) -> float:
    return record_of(series, statistic)[VALUE]


@part
def latest(series: Cells, back: int) -> float:
    """The value `back` before the newest."""
    return series[VALUES + (int(series[AGE]) - 1 - back) % LATEST]


@part
def median(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(e, low), min(max(e, low), high))


@part
def _pushed(series: Cells, ring: int, turn: int, value: float) -> float:
    """Put a value into a ring of five, and give their median."""
    for place in range(5):  # a store to a place that is still being worked out would hold up the loads
        series[ring + place] = choose(place == turn % 5, value, series[ring + place])
    return median(series[ring], series[ring + 1], series[ring + 2], series[ring + 3], series[ring + 4])


@part
def floor_of(series: Cells, statistic: int) -> float:
    if among(statistic, TEXTURE):
        return LOG_FLOOR + SWINGS_SPAN / 4 / max(series[LEARNED], 1.0)  # a short history has shown few spells
    if statistic == PLAIN:
        return LEAST_MOVE * series[GRAIN] + series[LEAST]
    if statistic == DRIFT and series[AMONG_PEERS]:  # records of many blocks need less of one
        youth = min(SLOW_BLOCK / max(series[LEARNED], 1.0), 1.0)
        least = max(series[FLOOR] - series[GRAIN] - series[LEAST], series[GRAIN] / 2)
        return least + (series[FLOOR] - least) * youth**2
    rate = record_of(series, RATE)
    one_way = statistic == RATE and rate[NORMAL] * rate[NORMAL + 1] > 0  # its range says nothing of its pace
    return series[GRAIN] + series[LEAST] if one_way else series[FLOOR]


@part
def excess_of(series: Cells, statistic: int, pair: int) -> float:
    """A statistic's weighted excess over its `NORMAL` or its `SEEN` records, with its sign."""
    weight = 1.0 if statistic == DRIFT and series[AMONG_PEERS] else WEIGHTS[statistic]
    return weight * records.excess(record_of(series, statistic), pair, floor_of(series, statistic))


@part
def note(series: Cells, statistic: int, value: float, judged: float) -> None:
    """`value` waits to be learned, and `judged` is compared with what has been."""
    record = record_of(series, statistic)
    record[VALUE] = judged
    records.widen(record, NEWER, value, value)
    beyond = (judged < record[NORMAL]) | (judged > record[NORMAL + 1])
    if beyond != among(statistic, series[BEYOND]):
        series[BEYOND] = int(series[BEYOND]) ^ 1 << statistic


@part
def least_move(series: Cells) -> float:
    return LEAST_MOVE * (series[GRAIN] + series[LEAST])


@part
def _capped(series: Cells, statistic: int, move: float) -> float:
    """No move counts for more than twice the largest normal one, so that one step is not taken for noise."""
    record = record_of(series, statistic)
    largest = max(record[NORMAL + 1], -record[NORMAL])
    return min(abs(move), 2 * largest) if largest >= 0 else abs(move)


@kernel
def begin(series: Cells, level: float) -> None:
    """Start a series that has been at `level`."""
    for cell in range(VALUES, RATES):
        series[cell] = level
    series[FAST] = series[CENTRE] = series[HOME] = level
    for statistic in (LEVEL, HELD, DRIFT, PLAIN):
        record_of(series, statistic)[VALUE] = level


@part
def _take_slow(series: Cells, age: int, level: float, rate: float) -> None:
    held = _pushed(series, SLOW_LEVELS, age // 16, level)
    note(series, HELD, held, held)
    rate = _pushed(series, RATES, age // 16, rate)
    if age >= MOVES_SPAN:
        noise = math.log(series[MOVES] + least_move(series))
        note(series, RATE, rate, rate)
        note(series, NOISE, noise, noise)
    if age >= SWINGS_SPAN:
        # A step or a ramp goes one way only, and is no swing. So a lack of swings says nothing.
        swing = math.log(math.sqrt(min(series[RISES], series[FALLS])) + least_move(series))
        note(series, SWING, swing, max(swing, records.within(record_of(series, SWING), swing)))
    if not int(series[BEYOND]) & TEXTURE:
        series[WAS_USUAL] = age
    if age % 64 == 0:
        drift = _pushed(series, HELDS, age // 64, held)
        note(series, DRIFT, drift, drift)


@part
def _take_level(series: Cells, age: int, resting: bool) -> None:
    turn = age // 4
    fast = median(
        latest(series, 0), latest(series, 1), latest(series, 2), latest(series, 3), latest(series, 4)
    )
    if not resting:
        move, weight = fast - series[FASTS + (turn + 1) % 5], 4 / min(age, SWINGS_SPAN)
        size = _capped(series, STEP, move) ** 2
        series[RISES] += (size * (move > 0) - series[RISES]) * weight
        series[FALLS] += (size * (move < 0) - series[FALLS]) * weight
    level = _pushed(series, FASTS, turn, fast)
    step = level - series[LEVELS + (turn - STEP_SPAN // 4) % LEVELS_KEPT]
    rate = level - series[LEVELS + (turn - RATE_SPAN // 4) % LEVELS_KEPT]
    series[FAST], series[LEVELS + turn % LEVELS_KEPT] = fast, level
    note(series, LEVEL, level, level)
    note(series, STEP, step, step)
    note(series, PLAIN, level, level)
    if not among(LEVEL, series[BEYOND]):
        series[WAS_NORMAL] = age
    if age % 16 == 0:
        _take_slow(series, age, level, rate)


@part
def _rejoin(series: Cells, value: float) -> None:
    """Where a history ended says nothing of where the stream is now, so a move within normal is no step."""
    level = series[FAST] = records.within(record_of(series, LEVEL), value)
    for cell in range(VALUES, SLOW_LEVELS):
        series[cell] = level
    series[WAS_USUAL] = series[AGE]


@part
def take(series: Cells, value: float, after_gap: bool, resting: bool) -> None:
    """Move on past `value`. One that is `resting` at the end of its range says nothing of the noise."""
    if series[WAS_USUAL] == INTERRUPTED:
        _rejoin(series, value)
    age = int(series[AGE]) + 1
    move = 0.0 if after_gap or age == 1 else value - latest(series, 0)
    series[AGE], series[VALUES + (age - 1) % LATEST] = age, value
    note(series, JUMP, move, move)
    records.widen(record_of(series, PLAIN), NEWER, value, value)
    if not (resting or after_gap):
        series[MOVES] += (_capped(series, JUMP, move) - series[MOVES]) / min(age, MOVES_SPAN)
    if age % 4 == 0:
        _take_level(series, age, resting)


@part
def _set_floor(series: Cells) -> None:
    series[FLOOR] = FLOOR_SHARE * records.width(record_of(series, LEVEL)) + series[GRAIN] + series[LEAST]


@kernel
def end_block(series: Cells, new_day: bool) -> None:
    due = ~0 if int(series[AGE]) % SLOW_BLOCK == 0 else ~SLOW
    due &= ~((not new_day) << HOUR)
    newer, older = int(series[FAULTY_NEWER]), int(series[FAULTY_OLDER])
    for statistic in range(RECORDED):
        if due >> statistic & 1:
            records.end_block(record_of(series, statistic), not among(statistic, older))
    series[FAULTY_NEWER], series[FAULTY_OLDER] = newer & ~due, older & ~due | newer & due
    series[LEARNED] = max(series[LEARNED], series[AGE] - BLOCK)
    _set_floor(series)


@kernel
def learn_waiting(series: Cells, as_normal: bool) -> None:
    """Let all that waits be seen at once, and with `as_normal` be normal too."""
    for statistic in range(RECORDED):
        record = record_of(series, statistic)
        for pair in (NEWER, OLDER):
            records.widen(record, SEEN, record[pair], record[pair + 1])
            if as_normal:
                records.widen(record, NORMAL, record[pair], record[pair + 1])
    _set_floor(series)


@part
def mark_faulty(series: Cells, bits: int) -> None:
    """Keep what waits of some statistics out of their normal records."""
    series[FAULTY_NEWER], series[FAULTY_OLDER] = (
        int(series[FAULTY_NEWER]) | bits,
        int(series[FAULTY_OLDER]) | bits,
    )


@kernel
def mark_large(series: Cells) -> None:
    """In an episode, whatever waits and is well beyond the normal records is part of the fault."""
    for statistic in range(RECORDED):
        record = record_of(series, statistic)
        low, high = min(record[NEWER], record[OLDER]), max(record[NEWER + 1], record[OLDER + 1])
        beyond = max(high - record[NORMAL + 1], record[NORMAL] - low)
        if LARGE * (records.width(record) + floor_of(series, statistic)) < beyond < records.EMPTY / 2:
            mark_faulty(series, 1 << statistic)


@kernel
def forget_episode(series: Cells, of_spread: bool) -> None:
    """Take an episode that has ended out of the slower statistics, or they would report it again."""
    mark_large(series)
    learn_waiting(series, False)
    for statistic in range(RECORDED):
        if among(statistic, series[FAULTY_OLDER]):
            records.empty(record_of(series, statistic), OLDER)
        if among(statistic, series[FAULTY_NEWER]):
            records.empty(record_of(series, statistic), NEWER)
    series[FAULTY_NEWER] = series[FAULTY_OLDER] = 0
    level = value_of(series, LEVEL)
    for place in range(LEVELS_KEPT):
        series[LEVELS + place] = level
    for statistic, ring in ((HELD, SLOW_LEVELS), (DRIFT, HELDS), (RATE, RATES)):
        record = record_of(series, statistic)
        record[VALUE] = records.within(record, record[VALUE] if statistic == RATE else level)
        for place in range(5):
            series[ring + place] = record[VALUE]
    for statistic, cell, power in ((NOISE, MOVES, 1), (SWING, RISES, 2), (SWING, FALLS, 2)):
        record = record_of(series, statistic)
        size = math.log(series[cell] ** (1 / power) + least_move(series))
        if of_spread and records.within(record, size) != size:
            record[VALUE] = records.middle(record)
            series[cell] = max(math.exp(record[VALUE]) - least_move(series), 0.0) ** power
    series[BEYOND] = 0


@part
def forget_way_out(series: Cells, upwards: bool) -> None:
    """A fault's way out and its way back are no swing, so the way out counts only as far as it is matched."""
    series[RISES if upwards else FALLS] = min(series[RISES], series[FALLS])
