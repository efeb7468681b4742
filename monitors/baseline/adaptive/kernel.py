"""What `auto`, version 2, does with one reading."""

import math

from monitors.baseline import base, residuals
from monitors.baseline.adaptive import cells as at
from monitors.baseline.adaptive import contrasts, peaks
from monitors.baseline.adaptive.contrasts import DOWN, SLOW, SUDDEN, UP
from monitors.baseline.adaptive.peaks import BLOCK, judge
from monitors.baseline.auto import STILLNESS, TUNING
from monitors.baseline.base import AFTER_GAP, IN_ALARM, LARGEST_VALUE, Flag
from monitors.baseline.modelled import TABLE, is_held
from monitors.baseline.normal_scores import normal_score
from monitors.baseline.residuals import bridging_residual
from monitors.charts import adaptive as sent
from monitors.charts import auto
from monitors.jit import Cells, Routine, cells, kernel, part

#: A flag of `prepare` beside the bank's: the reading is one of the baseline's own.
REPLAYED = 1 << 20

#: A series is judged once it has this many values.
WARM_UP = 200
#: Until it has this many, its levels are not judged and every block's peak is kept.
#: Later an excursion is one peak, unless it is long.
YOUNG, LONGEST_EXCURSION = 1000, 32 * BLOCK
#: The peaks stand for at most this many budgets' worth of readings, so that old ones fade.
REMEMBERED, LEAST_REMEMBERED = 8.0, 4000.0
#: A disturbance is an alarm and this many readings after it. Its peaks are not learned, so that one fault
#: does not hide the next, unless the stream's debt of disturbances is then above `MOST_FORGIVEN`.
DISTURBANCE, MOST_FORGIVEN, MOST_FORGIVEN_EXACT = 1000, 2.0, 3.0
#: A move that has been in alarm for this many readings is accepted as the stream's new level. A budget
#: of under 16 times as many makes it sooner, or the stream would spend much of its time in alarm.
ACCEPT_AFTER = 256
#: A burst looks like a wider spread too. It is the same fault until it has lasted this many readings.
BURST = 64
#: Readings after a stream's return in which the way back still shows in its statistics.
RETURN = 96
#: What is left after the expected value has at least this share of the reading's own deviation as a floor.
#: Siblings can explain a stream so closely that a trifle would be a surprise.
SHARED_FLOOR = 0.2
#: What a surprise is reduced by when there are two series to share the budget.
SHARING = 0.5
#: What siblings leave has a longer tail than its peaks show, since they fail too. So this share of its
#: surprise above `REST_FROM` is not believed.
REST_DOUBT, REST_FROM = 0.25, 9.5
#: A spike in what is left is as often a spike of whatever explains it.
REST_SPIKE_COST = 1.5
#: The floors and prior shapes of the scores and of their sums, and what each surprise is reduced by.
SCORE_FLOOR, SCORE_SHAPE, SUM_FLOOR, SUM_SHAPE = 1.0, 0.1, 3.0, 0.2
SCORE_COST, SUM_COST, SPREAD_COST, STILL_COST = 0.0, 1.5, 1.3, 1.3
#: In an alarm the sums lose this share at each reading, so that the wait for the clear is bounded.
LEAK = 1 / 32
#: Exact limits are forfeited when a statistic has had this many peaks, each of which had a chance of about
#: exp(-`UNLIKELY`) in all the stream's readings.
STRIKES, UNLIKELY = 3, 1.5
#: Or when as many alarms have been as brief as false ones, before this share of one was budgeted.
EARLY = 0.2
#: An alarm on a mean that moved by less than this share of the shift that was asked for counts as such a one.
#: The scores of a skewed stream make much of a trifle where its readings are dense.
TRIFLE = 0.5
#: The weight of the newest reading in the level of a forecast that was fixed until its limits were learned.
FOLLOWING = 0.02

_WANDERS, _OF_REST = int(Flag.WANDERS), int(Flag.OF_REST)
_NONE = 0  # as a LEADER: an exact track, or none


@part
def _tail(model: Cells, number: int) -> Cells:
    return cells(model, at.TAILS + number * peaks.CELLS)


@part
def is_anchored(constants: Cells, model: Cells) -> bool:
    """Whether a lasting move stays in alarm, and is never taken as the new level."""
    trusted = model[at.OF_REST] > 0 and (constants[at.DRIVEN] > 0 or model[at.LIMITS] < at.LEARNED)
    return constants[at.PINNED] > 0 or (constants[at.PINNED] == 0 and trusted)


@part
def watched(constants: Cells, model: Cells, series: int) -> int:
    """The statistics of a series that may raise an alarm. Exact limits need only what they cannot see."""
    young = model[series + contrasts.SEEN] < YOUNG and not is_anchored(constants, model)
    every = SUDDEN if constants[at.PINNED] < 0 or young else SUDDEN | SLOW
    forecast = (series == at.REST) == (model[at.OF_REST] > 0)
    if model[series + contrasts.SEEN] < min(WARM_UP, model[at.SCORED]):
        return 0
    if forecast and model[at.LIMITS] < at.LEARNED:
        return every & SLOW if model[at.FORECAST + residuals.WEIGHT] > 0 else 0
    return 0 if series == at.READING and constants[at.DRIVEN] * model[at.OF_REST] > 0 else every


@part
def least_floor(constants: Cells, model: Cells, series: int) -> float:
    shared = series == at.REST and constants[at.DRIVEN] == 0
    return SHARED_FLOOR * model[at.READING + contrasts.DEVIATION] if shared else 0.0


@part
def _offer(
    constants: Cells, model: Cells, z: Cells, side: int, surprise: float, move: float, series: int
) -> None:
    if constants[at.DRIVEN] == 0 and model[at.REST + contrasts.SEEN] > 0:
        surprise -= SHARING + REST_DOUBT * max(surprise - REST_FROM, 0.0) * (series == at.REST)
    if surprise > z[sent.SURPRISE + side]:
        if model[at.ALARM_AGE] == 0 and surprise > z[sent.SURPRISE + 1 - side]:
            model[at.LEADER] = series
        z[sent.SURPRISE + side], z[sent.MOVE + side] = surprise, (1 - 2 * side) * move * model[at.UNIT]


@part
def _from_home(model: Cells, series: int, value: float) -> float:
    """How far a value of a series is from where it was before the latest alarm, in the sensor's units."""
    if series == at.REST:
        return (value - model[series + contrasts.CENTRE]) * model[at.UNIT]
    return value * model[at.UNIT] + model[at.ORIGIN] - model[at.MEAN] - model[at.FOLLOWED + base.HOME]


@part
def _is_way_back(model: Cells, series: int, side: int, value: float) -> bool:
    """Whether a move to `value` only undoes that of the latest alarm."""
    moved = model[at.FOLLOWED + base.MOVED] * (2 * side - 1)
    return moved > 0 and (1 - 2 * side) * _from_home(model, series, value) < moved / 2


@kernel
def forfeit(model: Cells, kind: float) -> None:
    """Go over to learned limits. A lasting move is then the business of the series, not of the forecast."""
    model[at.LIMITS] = kind
    if model[at.FORECAST + residuals.WEIGHT] == 0:
        model[at.FORECAST + residuals.WEIGHT] = FOLLOWING


@part
def _is_trifle(constants: Cells, model: Cells) -> bool:
    """Whether the alarm that has just been raised is on the mean, which has hardly moved."""
    on_mean = max(model[at.SUM_UP], model[at.SUM_DOWN]) > model[at.SUM_SPREAD] + model[at.SUM_STILL]
    return on_mean and abs(model[at.FOLLOWED + base.MOVED]) < TRIFLE * constants[at.SHIFT] * model[at.SD]


@kernel
def _follow_alarm(constants: Cells, model: Cells, z: Cells, alarmed: bool) -> None:
    """Keep account of an alarm and of the disturbance that it begins. `z` is still the last reading's."""
    followed, age = cells(model, at.FOLLOWED), model[at.ALARM_AGE]
    if alarmed and age == 0:
        if max(z[sent.SURPRISE + UP], z[sent.SURPRISE + DOWN]) < z[sent.LIMIT]:
            model[at.LEADER] = _NONE
        if model[at.QUARANTINE] == 0:
            model[at.DEBT] = min(model[at.DEBT] + 1, 2 * MOST_FORGIVEN_EXACT)
            most = MOST_FORGIVEN if model[at.LIMITS] >= at.LEARNED else MOST_FORGIVEN_EXACT
            model[at.QUARANTINE], model[at.FORGIVEN] = DISTURBANCE, model[at.DEBT] <= most
    needless = age == 0 and _is_trifle(constants, model) if alarmed else 0 < age < BURST
    if needless and model[at.LIMITS] == at.EARNED:
        model[at.BRIEF] += 1
        if model[at.BRIEF] >= STRIKES and model[at.SCORED] < EARLY * z[sent.BUDGET]:
            forfeit(model, float(at.FORFEITED))
    model[at.ALARM_AGE] = age = (age + 1) * alarmed
    model[at.QUARANTINE] = max(model[at.QUARANTINE] - 1, 0.0)
    model[at.RETURNING] = max(model[at.RETURNING] - 1, 0.0)
    series = at.REST if model[at.LEADER] == at.REST else at.READING
    left = _from_home(model, series, model[series + contrasts.MEDIAN]) * followed[base.MOVED]
    if alarmed or (
        model[at.RETURNING] > 0 and model[at.QUARANTINE] > 0 and 3 * left > followed[base.MOVED] ** 2
    ):
        model[at.RETURNING] = RETURN
    if alarmed:
        model[at.FORECAST + residuals.HOME] = followed[base.HOME]
        wait = min(max(z[sent.BUDGET] // 16, BURST), ACCEPT_AFTER)
        if age % wait == 0 and not is_anchored(constants, model):
            contrasts.accept(cells(model, at.READING))
            contrasts.accept(cells(model, at.REST))


@kernel
def has_struck_out(model: Cells) -> bool:
    """Whether the peaks are larger than independent normal scores would give."""
    rare = math.log(max(model[at.SCORED], 1.0)) + UNLIKELY
    found = peaks.peak(_tail(model, at.SPREAD_TAIL), STRIKES - 1) - SUM_FLOOR > rare - auto.SPREAD_SLACK + 2
    found |= peaks.peak(_tail(model, at.STILL_TAIL), STRIKES - 1) - SUM_FLOOR > rare
    for side in range(2):
        found |= peaks.peak(_tail(model, at.JUMP_TAIL + side), STRIKES - 1) - SCORE_FLOOR > math.sqrt(
            2 * rare
        )
        most = rare + model[at.FORECAST + TUNING + auto.CREDIT]
        found |= peaks.peak(_tail(model, at.SUM_TAIL + side), STRIKES - 1) - SUM_FLOOR > most
    return found


@kernel
def _end_block(constants: Cells, model: Cells, first: int, budget: float, flags: int) -> None:
    """End a block of the forecast's tails or of a series, whichever is at `first`."""
    of_scores = first == at.TAILS
    counter = at.SCORED if of_scores else first + contrasts.READINGS
    tails = cells(model, first if of_scores else first + contrasts.TAILS)
    count = at.TAIL_COUNT if of_scores else contrasts.TAIL_COUNT
    readings, alarmed = model[counter], model[at.ALARM_AGE] > 0
    learning = not (model[at.QUARANTINE] > 0 and model[at.FORGIVEN] > 0)
    at_once = flags & REPLAYED > 0 or readings < YOUNG or readings % LONGEST_EXCURSION == 0
    # An alarm that stays open until its fault ends gives one peak at the most, and only then.
    lasting = alarmed and (is_anchored(constants, model) or (of_scores and model[at.LIMITS] < at.LEARNED))
    if lasting:
        model[at.QUARANTINE] = max(model[at.QUARANTINE], RETURN)
    if lasting and learning:
        return
    for number in range(count):
        stuck = of_scores and number == at.STILL_TAIL and model[at.SUM_STILL] > 0 and not flags & REPLAYED
        peaks.end_block(cells(tails, number * peaks.CELLS), learning, at_once and not stuck)
    if budget > 0 and readings > max(REMEMBERED * budget, LEAST_REMEMBERED):
        model[counter] = readings // (2 * BLOCK) * BLOCK
        for number in range(count):
            peaks.halve(cells(tails, number * peaks.CELLS))
    due = of_scores and readings % (8 * BLOCK) == 0 and not flags & REPLAYED
    if due and model[at.LIMITS] == at.EARNED and has_struck_out(model):
        forfeit(model, float(at.FORFEITED))


@part
def _weigh_score(constants: Cells, model: Cells, z: Cells, value: float, modelled: int) -> None:
    """Judge the forecast's score and its sums. `value` is the reading as a value of the `modelled` series."""
    score, k, count = z[auto.SCORE], z[auto.K], model[at.SCORED]
    near, learned = min(max(score, -auto.CLIP), auto.CLIP), model[at.LIMITS] >= at.LEARNED
    kept = 1 - LEAK * (model[at.ALARM_AGE] > 0)
    square = min((near - model[at.LAST_SCORE]) ** 2 / 2, auto.SPREAD_CLIP)
    model[at.SUM_SPREAD] = max(
        0.0, kept * model[at.SUM_SPREAD] + auto.SPREAD_WEIGHT * (square - auto.SPREAD_K)
    )
    model[at.LAST_SCORE] = near
    wild = judge(_tail(model, at.SPREAD_TAIL), model[at.SUM_SPREAD], SUM_FLOOR, count, SUM_SHAPE)
    z[sent.WILD] = (
        0.0 if 0 < model[at.ALARM_AGE] < BURST and model[at.LEADER] != _NONE else wild - SPREAD_COST
    )
    for side in range(2):
        sign = 1 - 2 * side
        total = max(0.0, kept * model[at.SUM_UP + side] + 2 * k * (sign * near - k))
        if model[at.RETURNING] > 0 and _is_way_back(model, modelled, side, value):
            model[at.SUM_UP + side] = 0.0
            if model[at.FORECAST + residuals.WEIGHT] > 0:  # the forecast has followed the stream away
                z[auto.SCORE] = sign * min(sign * z[auto.SCORE], k)
            continue
        model[at.SUM_UP + side] = total
        jump = judge(_tail(model, at.JUMP_TAIL + side), sign * score, SCORE_FLOOR, count, SCORE_SHAPE)
        drift = judge(_tail(model, at.SUM_TAIL + side), total, SUM_FLOOR, count, SUM_SHAPE)
        if learned and max(jump, drift) > 0:
            series = cells(model, modelled)
            error = abs(model[at.FORECAST + residuals.LAGS] - model[at.FORECAST + residuals.FORECAST])
            move = error * model[at.FORECAST + residuals.SD] / model[at.UNIT]
            if drift - SUM_COST > jump - SCORE_COST or move == 0:
                move = max(sign * (value - contrasts.earlier(series)), move)
            _offer(constants, model, z, side, max(jump - SCORE_COST, drift - SUM_COST), move, modelled)
    if learned and model[at.ALARM_AGE] == 0:
        z[sent.LEANING] = model[at.SUM_UP] - model[at.SUM_DOWN]


@part
def _weigh_series(constants: Cells, model: Cells, z: Cells, first: int, value: float, flags: int) -> None:
    series, alarmed = cells(model, first), model[at.ALARM_AGE] > 0
    if not math.isnan(value):
        floor, watching = least_floor(constants, model, first), watched(constants, model, first)
        side, spike = contrasts.take(series, value, floor, watching, not alarmed)
        spike -= REST_SPIKE_COST * (first == at.REST)
        if spike > 0 and not (model[at.RETURNING] > 0 and _is_way_back(model, first, side, value)):
            _offer(constants, model, z, side, spike, abs(value - series[contrasts.CENTRE]), first)
        if int(series[contrasts.READINGS]) % BLOCK == 0:
            _end_block(constants, model, first, z[sent.BUDGET], flags)
    elif not alarmed:  # without an expected value nothing is raised, and nothing is cleared
        return
    for side in range(2):
        surprise, move = contrasts.leading(series, side)
        if surprise > 0:
            if model[at.RETURNING] > 0 and _is_way_back(model, first, side, value):
                contrasts.silence(series, side)
            else:
                _offer(constants, model, z, side, surprise, move, first)


@part
def _publish(model: Cells, expected: float) -> None:
    """Tell the bank where the stream is, so that its events can say so."""
    forecast, followed = cells(model, at.FORECAST), cells(model, at.FOLLOWED)
    if model[at.OF_REST] > 0 and not math.isnan(expected):
        model[at.MEAN] = forecast[residuals.MEAN] + expected
    leader = int(model[at.LEADER]) if model[at.ALARM_AGE] > 0 else _NONE
    follows = leader != _NONE or forecast[residuals.WEIGHT] > 0
    model[at.FLAGS] = int(forecast[residuals.FLAGS]) | _WANDERS * follows | _OF_REST * int(model[at.OF_REST])
    followed[base.LEVEL], followed[base.SPREAD] = forecast[residuals.LEVEL], forecast[residuals.SPREAD]
    if leader != _NONE:
        followed[base.LEVEL] = followed[base.HOME] + _from_home(
            model, leader, model[leader + contrasts.MEDIAN]
        )


@Routine
def prepare(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    forecast, alarmed = cells(model, at.FORECAST), flags & IN_ALARM > 0
    if alarmed or model[at.ALARM_AGE] + model[at.QUARANTINE] + model[at.RETURNING] > 0:
        _follow_alarm(constants, model, z, alarmed)
    elif model[at.DEBT] > 0 and z[sent.BUDGET] > 0:
        model[at.DEBT] = max(model[at.DEBT] - 1 / z[sent.BUDGET], 0.0)
    expected = x[1] if constants[at.EXPECTS] > 0 and abs(x[1]) <= LARGEST_VALUE else math.nan
    reading = min(max((x[0] - model[at.ORIGIN]) / model[at.UNIT], -LARGEST_VALUE), LARGEST_VALUE)
    rest = math.nan
    if not math.isnan(expected):
        rest = min(max((x[0] - expected) / model[at.UNIT], -LARGEST_VALUE), LARGEST_VALUE)
    for i in range(sent.SURPRISE, sent.BUDGET):
        z[i] = 0.0
    z[sent.LEARNED] = model[at.LIMITS] >= at.LEARNED
    z[auto.K], z[auto.CREDIT] = forecast[TUNING + auto.K], forecast[TUNING + auto.CREDIT]

    still = abs(x[0] - model[at.PREVIOUS]) <= forecast[STILLNESS]
    z[auto.STILL], model[at.PREVIOUS] = forecast[TUNING + auto.STILL] * still, x[0]
    model[at.SUM_STILL] = (model[at.SUM_STILL] + z[auto.STILL]) * still
    stuck = judge(_tail(model, at.STILL_TAIL), model[at.SUM_STILL], SUM_FLOOR, model[at.SCORED], SUM_SHAPE)
    z[sent.FROZEN] = stuck - STILL_COST

    of_rest = model[at.OF_REST] > 0
    charted = x[0] - expected if of_rest else x[0]
    z[auto.SCORE] = math.nan
    if not math.isnan(charted) and not is_held(forecast, charted):
        gap = AFTER_GAP if model[at.UNFORECAST] > 0 else 0
        error = bridging_residual(forecast, charted, index + int(model[at.SALT]), flags | gap)
        z[auto.SCORE] = normal_score(cells(forecast, TABLE), error)
        model[at.SCORED] += 1
        _weigh_score(constants, model, z, rest if of_rest else reading, at.REST if of_rest else at.READING)
        if int(model[at.SCORED]) % BLOCK == 0:
            _end_block(constants, model, int(at.TAILS), z[sent.BUDGET], flags)
    model[at.UNFORECAST] = math.isnan(charted)

    for first in range(at.READING, at.CELLS, contrasts.CELLS):
        _weigh_series(constants, model, z, first, reading if first == at.READING else rest, flags)
    _publish(model, expected)
    return 1
