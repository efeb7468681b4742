"""What one reading adds to a stream's statistics."""

import math

from monitors.auto import cells as at
from monitors.auto import hours, records, runs, series, statistics, textbook
from monitors.auto.records import SEEN
from monitors.auto.series import AGE, BEYOND, BLOCK
from monitors.auto.statistics import HELD, HOUR, PLAIN, among
from monitors.baseline import residuals
from monitors.baseline.base import (
    AFTER_GAP,
    AT_AN_END,
    IN_ALARM,
    LARGEST_VALUE,
    NO_EVIDENCE,
    REPEATED,
    VOUCHED,
)
from monitors.baseline.decider import SPREAD_DOWN
from monitors.baseline.kinds.local_time import local
from monitors.charts import auto
from monitors.jit import Cells, Routine, cells, kernel, lowest_bit, part

#: The constants: 1 if each reading is followed by its expected value, and then the time zone.
EXPECTS, ZONE = range(2)
#: Where the stream's evidence for its siblings goes, after the chart's inputs.
NEWS = auto.INPUTS
_EXACT = 1 << at.EARNED | 1 << at.GIVEN


@part
def is_exact(model: Cells) -> bool:
    return among(int(model[at.EXACT]), _EXACT)


@part
def only_leaps(model: Cells) -> bool:
    """Whether its noise is textbook but its level is not, so that of the CUSUMs it has only the jumps'."""
    return not among(statistics.CUSUM + auto.MEAN_UP, model[at.WATCHED])


@part
def is_steady(model: Cells) -> bool:
    """Whether it has exact limits about a level that is fixed."""
    return is_exact(model) and model[at.FORECAST + residuals.WEIGHT] == 0


@part
def forecast_series(model: Cells) -> int:
    return at.REST if model[at.OF_REST] else at.READING


@part
def series_end(model: Cells) -> int:
    """`range(READING, series_end(model), REST - READING)` is the series that the stream has."""
    return at.REST + 1 if model[at.UNEXPLAINED] >= 0 else at.REST


@part
def watched(model: Cells, first: int) -> int:
    """The statistics of a series that may raise an alarm just now."""
    bits = int(model[at.WATCHED])
    if first == at.REST:
        # Among peers a reading's own range takes in the weather, so the range of the rest counts too.
        unfit = statistics.NOT_OF_SIBLINGS & ~(int(model[at.REST + series.AMONG_PEERS]) << PLAIN)
        return 0 if model[at.UNEXPLAINED] else bits if model[at.DRIVEN] else bits & ~unfit
    return bits & int(model[at.UNEXPLAINED]) << PLAIN if model[at.DRIVEN] else bits


@part
def stands_still(model: Cells) -> bool:
    """Whether it has not moved for longer than is normal."""
    return model[at.STILL_RUN + runs.LENGTH] > max(model[at.STILL_RUN + runs.NORMAL], runs.REST)


@part
def is_frozen(model: Cells) -> bool:
    """Whether it is in alarm for that. Its rest is then only what it should have done, and says no more."""
    return model[at.EPISODE] > 0 and among(SPREAD_DOWN, model[at.SIDES]) and stands_still(model)


@part
def count_runs(model: Cells, repeated: bool, at_an_end: bool, judged: bool) -> None:
    still, busy = cells(model, at.STILL_RUN), cells(model, at.BUSY_RUN)
    still[runs.ENDED] += not repeated
    if at_an_end and repeated and still[runs.NORMAL] < runs.REST:
        still[runs.NEAR] = 0  # repeats that were only rounding are no habit of resting
    runs.take(still, repeated, judged and not (at_an_end and still[runs.NEAR] < runs.HABIT))
    rests = still[runs.LENGTH] >= runs.REST
    busy[runs.ENDED] += rests and busy[runs.LENGTH] > 0
    runs.take(busy, not rests, judged and busy[runs.NEAR] >= runs.HABIT)


@kernel
def _accept_cycle(model: Cells) -> None:
    """What a stream has done at the same time on each of its first days is no fault, but its cycle."""
    for first in range(at.READING, series_end(model), at.REST - at.READING):
        series.learn_waiting(cells(model, first), False)
        for statistic in range(statistics.RECORDED):
            record = series.record_of(cells(model, first), statistic)
            records.widen(record, records.NORMAL, record[SEEN], record[SEEN + 1])
    model[at.ACCEPTED] = model[at.EPISODE] > 0
    if model[at.EXACT] == at.EARNED and not model[at.OF_REST]:
        model[at.EXACT] = at.IRREGULAR


@part
def take_reading(model: Cells, zone: Cells, value: float, time: float, flags: int) -> None:
    readings, table = cells(model, at.READING), cells(model, at.HOURS)
    series.take(readings, value, flags & AFTER_GAP > 0, flags & AT_AN_END > 0)
    if int(readings[AGE]) % 4 == 0 and not math.isnan(time):
        days = table[hours.DAYS]
        away = hours.distance(table, readings[series.FAST], local(zone, time), model[at.EPISODE] == at.QUIET)
        series.note(readings, HOUR, away, away * (table[hours.DAYS] > hours.JUDGED_AFTER))
        if days == hours.MEASURED_AFTER < table[hours.DAYS] and hours.shows_cycle(table):
            _accept_cycle(model)


@part
def take_rest(model: Cells, value: float, flags: int) -> None:
    rest = cells(model, at.REST)
    if rest[AGE] == 0:
        series.begin(rest, value)
    series.take(rest, value, flags & AFTER_GAP > 0 or model[at.UNEXPLAINED] > 0, flags & AT_AN_END > 0)


@kernel
def _accept_shared(model: Cells) -> None:
    """Where its peers have gone too is normal at once. So is its texture, unless that of the rest is new."""
    readings, doubted = cells(model, at.READING), int(model[at.REST + BEYOND]) & statistics.TEXTURE
    for statistic in range(statistics.RECORDED):
        if among(statistic, int(readings[BEYOND]) & ~doubted):
            record = series.record_of(readings, statistic)
            for pair in (records.NORMAL, SEEN):
                records.widen(record, pair, record[records.VALUE], record[records.VALUE])
    readings[BEYOND] = int(readings[BEYOND]) & doubted


@kernel
def _news(model: Cells) -> float:
    """The greatest excess over the seen records."""
    found = 0.0
    for first in range(at.READING, series_end(model), at.REST - at.READING):
        own = cells(model, first)
        bits = int(own[BEYOND]) & watched(model, first) & ~(1 << PLAIN)
        while bits:
            found, bits = max(found, abs(series.excess_of(own, lowest_bit(bits), SEEN))), bits & bits - 1
    return found


@part
def is_beyond(model: Cells) -> bool:
    """Whether any statistic is beyond its normal records."""
    return model[at.READING + BEYOND] > 0 or (model[at.UNEXPLAINED] == 0 and model[at.REST + BEYOND] > 0)


@part
def _usual(model: Cells) -> float:
    """What the stream should read now."""
    first = at.REST if model[at.DRIVEN] else forecast_series(model) if is_exact(model) else at.READING
    own = cells(model, first)
    if is_steady(model):
        usual = model[at.FORECAST + residuals.MEAN]
    else:
        usual = own[series.HOME] if model[at.EPISODE] else series.value_of(own, HELD)
    return usual + model[at.EXPECTED] * (first == at.REST)


@part
def _is_plausible(readings: Cells, expected: float) -> bool:
    """Siblings that expect what the stream has never been near have been taken beyond what they know."""
    whole = series.record_of(readings, PLAIN)
    low, high = min(whole[SEEN], readings[series.FAST]), max(whole[SEEN + 1], readings[series.FAST])
    return low - (high - low) / 2 <= expected <= high + (high - low) / 2


@Routine
def prepare(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    forecast, readings = cells(model, at.FORECAST), cells(model, at.READING)
    move = x[0] - series.latest(readings, 0)
    count_runs(
        model, flags & REPEATED > 0 or (move == 0 and not flags & NO_EVIDENCE), flags & AT_AN_END > 0, True
    )
    # A wandering sensor may be still for a while, as one that a historian interpolates is.
    may_stick = is_steady(model) and not flags & (NO_EVIDENCE | AT_AN_END)
    textbook.tune(forecast, z, move * (not flags & REPEATED) if may_stick else math.inf)
    z[NEWS], z[at.TIME], z[at.JUDGED] = 0.0, time, not flags & NO_EVIDENCE
    if flags & NO_EVIDENCE:
        return 1
    explained = model[at.UNEXPLAINED] >= 0 and abs(x[1]) <= LARGEST_VALUE
    explained = explained and (model[at.DRIVEN] > 0 or flags & VOUCHED > 0 or _is_plausible(readings, x[1]))
    has_rest = explained and not is_frozen(model)
    # The score is a long chain of divisions. It comes first, so that the series are worked on meanwhile.
    if is_exact(model) and not flags & AT_AN_END and (has_rest or not model[at.OF_REST]):
        after_gap = AFTER_GAP * (model[at.OF_REST] * model[at.UNEXPLAINED] > 0)
        how = flags & ~IN_ALARM | IN_ALARM * (model[at.EPISODE] > 0) | after_gap
        z[auto.SCORE] = textbook.score(forecast, x[0] - x[1] if model[at.OF_REST] else x[0], index, how)
    take_reading(model, cells(constants, ZONE), x[0], time, flags)
    if int(readings[AGE]) % BLOCK == 0:
        days = model[at.HOURS + hours.DAYS]
        series.end_block(readings, days != model[at.HOURS + hours.BLOCK_DAY])
        model[at.HOURS + hours.BLOCK_DAY] = days
    if model[at.UNEXPLAINED] >= 0:
        if explained:
            model[at.EXPECTED] = x[1]
        if has_rest:
            take_rest(model, x[0] - x[1], flags)
            if int(model[at.REST + AGE]) % BLOCK == 0:
                series.end_block(cells(model, at.REST), False)
        model[at.UNEXPLAINED] = not explained
        if (
            flags & VOUCHED
            and readings[BEYOND]
            and not (model[at.EPISODE] and model[at.SERIES] == at.READING)
        ):
            _accept_shared(model)
    if is_beyond(model):
        z[NEWS] = _news(model)
    model[at.MEAN] = _usual(model)
    return 1
