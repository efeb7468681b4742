"""From a budget to a limit, and from a limit to a forecast of false incidents.

Both rest on the *law of records*: a healthy stream with n readings behind it goes beyond its records by an
excess of e or more about `ALWAYS + SOMETIMES / (e + KNEE)` times in its next n readings. The constants were
fitted to public data from real machines. The law is so flat that no limit can keep a rare budget on a short
history, so the limit has a ceiling, and the forecast says what is to be expected instead.
"""

import math
from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats
from monitors.auto import cells as at
from monitors.auto import records, series
from monitors.auto.evidence import is_exact, is_steady, only_leaps, series_end
from monitors.auto.statistics import HELD, HOUR, LEVEL, PLAIN, STEP, TEXTURE, among
from monitors.baseline.decider import Situation
from monitors.jit import Cells, cells, kernel, named, part

ALWAYS, SOMETIMES, KNEE = 0.021, 0.175, 0.03
#: A stream that has siblings has two series, and so twice as many. But siblings that alarm together make one
#: incident, so beyond this many, an asset's incidents grow only as its streams to this power.
FEW, TOGETHER = 8, 2 / 3
#: The limit is never below the first, or much of a stream's life would pass in alarm; nor above the second.
LOWEST, CEILING = 0.5, 30.0
#: A level this many times the whole range outside that range is in plain sight, whatever the limit.
PLAIN_SIGHT = 0.9
#: A stream aims at this share of its budget, and spends as if it were so many readings older. A young one
#: gains most from a lower limit, and pays that back as its history grows.
AIM, ADVANCE = 0.63, 12000.0
#: Chance does not take a steady textbook stream of `MATURE` readings this far beyond the `TRUSTED` records.
STEADY_LIMIT, MATURE = 1.0, 1300.0
TRUSTED = TEXTURE | 1 << LEVEL | 1 << STEP | 1 << HOUR
#: Exact limits are designed to hold for most baselines, so on average they spend this share of the budget.
EXACT_SPENDS = 0.5
#: A CUSUM's peak is a near miss if its chance, in all the stream's readings, was exp(-`UNLIKELY`).
UNLIKELY = 2.5
#: A stream whose level wanders is not trusted to keep a budget, so its jumps need at least this evidence.
LEAP = 18.0
#: A sibling's evidence counts for this much of the stream's own.
BACKING = 0.2
#: A median that has moved by this share of `must_catch` raises an alarm.
MUST_SHARE = 0.75


class Budget(NamedTuple):
    """The chart's constants: the limits of its CUSUMs, the ARL, and what else it was asked for."""

    h: float
    h_stuck: float
    h_jump: float
    h_spread: float
    arl: float
    #: Bits: the sides that raise alarms.
    sides: float
    must_catch: float


@part
def age_of(model: Cells) -> float:
    return max(model[at.READING + series.AGE], 1.0)


@part
def must_series(model: Cells) -> int:
    """The series that `must_catch` applies to."""
    has_rest = series_end(model) > at.REST and model[at.UNEXPLAINED] == 0
    return at.REST if has_rest or model[at.DRIVEN] else at.READING


@part
def _must_excess(model: Cells, size: float) -> float:
    """The excess at which `must_catch` raises an alarm."""
    own = cells(model, must_series(model))
    record, centre = series.record_of(own, HELD), own[series.CENTRE]
    reach = max(record[records.NORMAL + 1] - centre, centre - record[records.NORMAL], 0.0)
    return max(MUST_SHARE * size - reach, 0.0) / (records.width(record) + own[series.FLOOR])


@part
def _weight(streams: float) -> float:
    return float(min(streams, 2.0) * min(FEW / streams, 1.0) ** (1 - TOGETHER))


@part
def limit_at(age: float, arl: float, streams: float, correction: float) -> float:
    """The excess that a stream of this age, in an asset of so many, reaches once in `arl` readings."""
    allowed = AIM * (age + ADVANCE) / arl / _weight(streams) / correction
    return min(max(SOMETIMES / max(allowed - ALWAYS, 1e-9) - KNEE, LOWEST), CEILING)


@part
def excursions(limit: float, streams: float) -> float:
    """The law of records: a stream's false incidents in as many readings again as it has had."""
    return (ALWAYS + SOMETIMES / (limit + KNEE)) * _weight(streams)


@part
def _limit(model: Cells, budget: Budget, situation: Situation, age: float) -> float:
    limit = limit_at(age, budget.arl * situation.sharers, situation.streams, situation.correction)
    return min(limit * situation.raised**2, CEILING)


@kernel
def rate_at(model: Cells, constants: Cells, now: Cells, age: float) -> float:
    """The false incidents to expect for each reading, once the stream is of this age."""
    budget, situation = named(Budget, constants), named(Situation, now)
    limit = _limit(model, budget, situation, age)
    if budget.must_catch:
        limit = min(limit, max(_must_excess(model, budget.must_catch), LOWEST / 4))
    exact = EXACT_SPENDS / (budget.arl * situation.sharers) * (is_exact(model) and not only_leaps(model))
    if model[at.EXACT] == at.GIVEN or (is_steady(model) and limit >= LOWEST):
        # Even a sensor that has been steady so far has its surprises.
        return (
            exact
            + (model[at.EXACT] != at.GIVEN)
            * excursions(CEILING, situation.streams)
            * situation.correction
            / age
        )
    return exact + excursions(limit, situation.streams) * situation.correction / age


@kernel
def refresh(model: Cells, constants: Cells, now: Cells) -> None:
    """Set the limits and the forecast for the stream's age."""
    budget, situation, age = named(Budget, constants), named(Situation, now), age_of(model)
    model[at.LIMIT] = _limit(model, budget, situation, age)
    model[at.FORECAST_RATE] = rate_at(model, constants, now, age)
    model[at.NEAR] = max(math.log(budget.arl * situation.sharers / age) - UNLIKELY, 0.0)
    for place in range(4):  # each CUSUM is a log likelihood ratio
        model[at.CUSUM_LIMITS + place] = constants[place] + math.log(situation.sharers)
    if only_leaps(model):
        model[at.CUSUM_LIMITS + 2] = max(model[at.CUSUM_LIMITS + 2], LEAP)
        model[at.NEAR] = 0


@part
def limit_of(model: Cells, statistic: int) -> float:
    """The excess at which a statistic with records raises an alarm by itself."""
    if statistic == PLAIN:
        return PLAIN_SIGHT
    # A fault of texture can cost a stream its exact limits on the way, so it keeps these.
    was_steady = model[at.EXACT] == at.FORFEITED and among(statistic, TEXTURE)
    if was_steady or (among(statistic, TRUSTED) and is_steady(model)):
        youth = max(MATURE / max(model[at.READING + series.LEARNED], 1.0), 1.0)
        return min(model[at.LIMIT], STEADY_LIMIT * youth * youth)
    return model[at.LIMIT]


@part
def share_of(model: Cells, statistic: int, excess: float, situation: Situation) -> float:
    """An excess, with its siblings' backing, as a share of its limit. No sibling counts for more than it."""
    if statistic == PLAIN:
        return excess / PLAIN_SIGHT
    if not situation.first:
        return excess / limit_of(model, statistic)
    # Rarities multiply, and by the law of records that of an excess is 1 + excess / KNEE.
    backing = (1 + min(situation.first, excess) / KNEE) * (1 + min(situation.second, excess) / KNEE)
    return float(((KNEE + excess) * backing**BACKING - KNEE) / limit_of(model, statistic))


@kernel
def expected_within(models: Floats, constants: Floats, situations: Floats, readings: Floats) -> Floats:
    """For each line, the false incidents to expect in its next `readings`, summed in steps of log age."""
    found = np.zeros(len(models))
    for line in range(len(models)):
        model = cells(models, line * models.shape[1])
        budget, now = (
            cells(constants, line * constants.shape[1]),
            cells(situations, line * situations.shape[1]),
        )
        age = age_of(model)
        growth = math.log1p(readings[line] / age)
        parts = int(4 * growth) + 1
        for part_ in range(parts):
            start, end = age * math.exp(growth * part_ / parts), age * math.exp(growth * (part_ + 1) / parts)
            found[line] += rate_at(model, budget, now, math.sqrt(start * end)) * (end - start)
    return found


@kernel
def history_needed(arl: Floats, streams: Floats) -> Floats:
    """For each, the age at which the ceiling is no longer in the way of a budget."""
    needed = np.empty(len(arl))
    for line in range(len(arl)):
        needed[line] = excursions(CEILING, streams[line]) * arl[line]
    return needed


@kernel
def expected_of_new(age: float, readings: float, arl: float, streams: float) -> float:
    """The false incidents of one irregular stream of this age, in its next `readings`."""
    growth, found = math.log1p(readings / age), 0.0
    parts = int(4 * growth) + 1
    for part_ in range(parts):
        found += excursions(
            limit_at(age * math.exp(growth * (part_ + 0.5) / parts), arl, streams, 1.0), streams
        )
    return found * growth / parts
