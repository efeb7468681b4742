"""Whether a reading raises an alarm, or ends one."""

import math

from monitors.auto import cells as at
from monitors.auto import episodes, limits, runs, series
from monitors.auto.episodes import cusum_limit, must_move, onset_of, place_before, place_now, run_of
from monitors.auto.evidence import (
    forecast_series,
    is_beyond,
    is_exact,
    is_frozen,
    is_steady,
    only_leaps,
    series_end,
    watched,
)
from monitors.auto.limits import MUST_SHARE, Budget, age_of, must_series, share_of
from monitors.auto.records import NORMAL, SEEN
from monitors.auto.series import BEYOND, HOME, LATEST, excess_of, record_of
from monitors.auto.statistics import (
    BUSY,
    CUSUM,
    HOUR,
    JUMP,
    LEVEL,
    MUST_CATCH,
    NOISE,
    PLAIN,
    RATE,
    RECORDED,
    STEP,
    STILL,
    SUDDEN,
    SWING,
    among,
    side_of,
)
from monitors.baseline.decider import (
    FORECAST_RATE,
    GOES_ON,
    MEAN_DOWN,
    MEAN_UP,
    NO_ALARM,
    QUIET,
    RAISES,
    SETTLED,
    SIDE_COUNT,
    SPREAD_DOWN,
    SPREAD_UP,
    Situation,
)
from monitors.charts import auto
from monitors.jit import Cells, Routine, cells, choose, kernel, lowest_bit, named, part

#: In an episode, a move is news once it has gone this many times as far as at the latest alarm.
WORSE = 3.0
#: For this many readings after an alarm, other statistics are taken to be catching up with the same fault.
CATCHING_UP = 48
#: After this many, all that the fault has shown is seen, so to go beyond that by a limit is news again.
SEEN_AFTER = 384
#: With `after_alarm = "restart"`, the statistics with records rest for this many readings after an alarm.
RESTING = 128
#: A statistic is drawn, and a CUSUM is held, at no more than this many times its limit.
MOST_SHARE = 2.0
#: An alarm without records repeats the last on its side if it comes within this share of the ARL.
SOON = 0.1
_MOSTLY_ZERO = SUDDEN | 1 << CUSUM + auto.STUCK


@part
def _advance_cusums(model: Cells, z: Cells, tracks: Cells, raised: float) -> bool:
    """True if one is at its limit."""
    auto.advance(cells(model, at.CUSUM_LIMITS), cells(model, at.CUSUMS), z)
    value, tripped = series.latest(cells(model, forecast_series(model)), 0), False
    near = lingers = False
    time = at.NO_TIME if math.isnan(z[at.TIME]) else z[at.TIME]
    for track in range(auto.LAST):
        onset, limit = onset_of(model, CUSUM + track), cusum_limit(model, track) * raised
        rests = among(CUSUM + track, _MOSTLY_ZERO) and not model[at.CUSUMS + track]
        if rests or not among(CUSUM + track, model[at.WATCHED]):
            model[at.CUSUMS + track] = onset[at.READINGS_SINCE] = 0.0
            continue
        total = model[at.CUSUMS + track] = min(model[at.CUSUMS + track], MOST_SHARE * limit)
        going = onset[at.READINGS_SINCE] > 0  # true about half the time
        onset[at.FIRST_TIME] = choose(going, onset[at.FIRST_TIME], time)
        onset[at.SUM] = choose(going, onset[at.SUM], 0.0) + value
        onset[at.READINGS_SINCE] = choose(total > 0, onset[at.READINGS_SINCE] + 1, 0.0)
        side = side_of(CUSUM + track, True)
        tracks[side] = max(tracks[side], total / limit)
        tripped |= total >= limit
        near |= total > limit - model[at.NEAR]
        lingers |= total > (limit - model[at.NEAR]) / 2
    if near or model[at.NEAR_MISS]:
        episodes.note_near_miss(model, near, lingers)
    return tripped


@part
def _stirring(model: Cells, budget: Budget, first: int) -> int:
    """The statistics of a series that are above zero, and may raise an alarm."""
    bits = int(model[first + BEYOND]) & watched(model, first)
    if budget.must_catch > 0 and first == must_series(model):
        bits |= watched(model, first) & 1 << MUST_CATCH
    for statistic in range(STILL, CUSUM if first == at.READING else STILL):
        bits |= (run_of(model, statistic)[runs.LENGTH] > run_of(model, statistic)[runs.NORMAL]) << statistic
    for track in range(auto.LAST if is_exact(model) and first == forecast_series(model) else 0):
        bits |= (model[at.CUSUMS + track] > 0) << CUSUM + track
    return bits & int(model[at.WATCHED])


@part
def _measure(
    model: Cells, budget: Budget, situation: Situation, first: int, statistic: int
) -> tuple[float, float]:
    """A statistic and its limit. The statistic is negative if it has moved down."""
    own = cells(model, first)
    if statistic < RECORDED:
        excess, limit = excess_of(own, statistic, NORMAL), limits.limit_of(model, statistic)
        return math.copysign(share_of(model, statistic, abs(excess), situation) * limit, excess), limit
    if statistic == MUST_CATCH:
        return must_move(model, own), MUST_SHARE * budget.must_catch
    if statistic < CUSUM:
        run = run_of(model, statistic)
        return run[runs.LENGTH], runs.bound(run, run[runs.NORMAL])
    track = statistic - CUSUM
    if only_leaps(model):  # it must still be there at the next reading, or it was only a spike
        before = place_before(model, first, statistic)
        stays = abs(series.latest(own, 0) - before) > abs(series.latest(own, 1) - before) / 2
        stays &= onset_of(model, statistic)[at.READINGS_SINCE] >= 2
        return model[at.CUSUMS + track] * stays, cusum_limit(model, track)
    return model[at.CUSUMS + track], cusum_limit(model, track) * situation.raised


@kernel
def _is_news(
    model: Cells, budget: Budget, situation: Situation, first: int, statistic: int, side: int
) -> bool:
    """Whether a statistic at its limit has gone where no earlier alarm went."""
    own = cells(model, first)
    if statistic < RECORDED:
        return share_of(model, statistic, abs(excess_of(own, statistic, SEEN)), situation) >= 1
    if statistic in (STILL, BUSY):
        run = run_of(model, statistic)
        return run[runs.LENGTH] >= runs.bound(run, run[runs.SEEN])
    last = model[at.LAST_ALARMS + side]
    if last == 0 or situation.restarts:
        return True
    if side <= MEAN_DOWN:
        recorded, sign = record_of(own, PLAIN if among(statistic, SUDDEN) else LEVEL), 1 - 2 * side
        normal, seen = recorded[NORMAL + 1 - side], recorded[SEEN + 1 - side]
        if min(sign * (seen - normal), sign * (place_now(model, first, statistic) - normal)) > 0:
            return False  # the records will say if it goes further than that earlier fault did
    return age_of(model) - last > SOON * budget.arl * situation.sharers


@kernel
def _matters(model: Cells, first: int, statistic: int, side: int, least: float) -> bool:
    """Whether a change is surely as large as `min_change`. A stuck sensor is never trivial."""
    if side == SPREAD_DOWN or statistic == BUSY:
        return True
    if side == SPREAD_UP:
        return episodes.recent_spread(cells(model, first), LATEST) - 2 * model[at.SD] >= least
    readings = onset_of(model, statistic)[at.READINGS_SINCE] if statistic >= CUSUM else LATEST
    move = place_now(model, first, statistic) - place_before(model, first, statistic)
    return abs(move) - 3 * model[at.SD] / math.sqrt(readings) >= least


@kernel
def _away_and_moved(model: Cells, first: int, statistic: int, side: int) -> tuple[float, float]:
    """How far the stream is from home on one side, and how far the statistic says that it has just moved.

    The series that raised an alarm on the mean knows where home is. The other may have wandered since.
    """
    sign, now, cause = 1 - 2 * side, place_now(model, first, statistic), int(model[at.SERIES])
    moved = max(sign * (now - place_before(model, first, statistic)), 0.0)
    if not int(model[at.SIDES]) & (1 << MEAN_UP | 1 << MEAN_DOWN) and among(statistic, SUDDEN):
        return moved, moved
    if cause != first and model[at.SIDE] <= MEAN_DOWN and watched(model, cause):
        first, now = cause, place_now(model, cause, JUMP if statistic == JUMP else LEVEL)
    return sign * (now - model[first + HOME]), moved


@kernel
def _adds_to_episode(model: Cells, first: int, statistic: int, side: int, news: bool, share: float) -> bool:
    """Whether a statistic at its limit says more than the open episode has."""
    if first == at.REST and is_frozen(model):
        return False
    unsaid, caught_up = not among(side, model[at.SIDES]), model[at.SINCE_ALARM] >= CATCHING_UP
    escalates = news and not unsaid and statistic < RECORDED
    escalates &= model[at.EPISODE] == at.REPEAT or model[at.SINCE_ALARM] > SEEN_AFTER
    if statistic == RATE:
        return escalates
    with_level = statistic == NOISE or (statistic == SWING and among(LEVEL, model[first + BEYOND]))
    if with_level and model[at.SIDE] <= MEAN_DOWN and share < WORSE:  # noise often goes with level
        return False
    if side > MEAN_DOWN:
        return escalates or (unsaid and (caught_up or statistic in (STILL, CUSUM + auto.STUCK)))
    away, moved = _away_and_moved(model, first, statistic, side)
    if away <= max(moved / 2, model[at.SD] * (statistic >= CUSUM)) or statistic == HOUR:
        return False  # it is only on its way back
    if escalates or model[at.EPISODE] == at.SILENT:
        return unsaid or escalates
    wild = among(SPREAD_UP, model[at.SIDES])
    if wild and among(statistic, SUDDEN):
        return False
    if away > WORSE * model[at.REACH] and statistic < RECORDED and (caught_up or among(statistic, SUDDEN)):
        return caught_up or model[at.SINCE_ALARM] > LATEST
    again = statistic == STEP and model[at.SINCE_STEP] >= CATCHING_UP and away > model[at.REACH] + moved / 2
    return caught_up and not wild and (unsaid or again)


@kernel
def _raise(model: Cells, budget: Budget, first: int, statistic: int, side: int, news: bool) -> None:
    own, opens = cells(model, first), model[at.EPISODE] in (at.QUIET, at.SILENT)
    was, now = place_before(model, first, statistic), place_now(model, first, statistic)
    told = among(side, budget.sides)
    if opens:
        episodes.begin(model, at.REPEAT if told else at.SILENT)
        own[HOME] = was
    further = not (opens or among(statistic, SUDDEN)) and side == model[at.SIDE]
    if further:  # the same change has gone on, so it keeps its onset
        model[at.WAS] = model[at.WAS] if first == model[at.SERIES] else own[HOME]
    else:
        model[at.WAS] = was if opens or among(statistic, SUDDEN) else own[HOME]
        model[at.ONSET] = episodes.readings_since_onset(model, first, statistic, was, now)
        model[at.BEGAN] = onset_of(model, statistic)[at.FIRST_TIME] if statistic >= CUSUM else at.NO_TIME
    # In an episode the seen records follow the stream, so a move that is much worse need only be beyond them.
    worse = side <= MEAN_DOWN and not opens and abs(now - own[HOME]) > WORSE * model[at.REACH]
    news |= worse and model[at.EPISODE] == at.NEWS and excess_of(own, LEVEL, SEEN) * (1 - 2 * side) > 0
    if told and news:
        model[at.EPISODE] = at.NEWS
    spread = episodes.recent_spread(own, LATEST) if side == SPREAD_UP else 0.0
    model[at.REACH] = max(abs(now - own[HOME]), spread, model[at.REACH] * (side > MEAN_DOWN))
    model[at.SIDES] = int(model[at.SIDES]) | 1 << side
    model[at.STATISTIC], model[at.SIDE], model[at.SERIES], model[at.NOW] = statistic, side, first, now
    model[at.IS_REPEAT] = not news
    model[at.SINCE_ALARM], model[at.CALM], model[at.LAST_ALARMS + side] = 0, 0, age_of(model)
    if side == SPREAD_DOWN and series_end(model) > at.REST and is_frozen(model):
        episodes.forget_rest(model)


@kernel
def _look(model: Cells, budget: Budget, situation: Situation, tracks: Cells) -> bool:
    """Go through the statistics, and raise an alarm for the most telling one that calls for it."""
    best, chosen, value, bound = 0.0, (0, 0, 0, False), 0.0, 0.0
    stepping = False
    resting = situation.restarts and model[at.SINCE_ALARM] < RESTING and model[at.SERIES] > 0
    for first in range(at.READING, series_end(model), at.REST - at.READING):
        left = _stirring(model, budget, first) & (-1 << CUSUM if resting else -1)
        while left:
            statistic, left = lowest_bit(left), left & left - 1
            found, limit = _measure(model, budget, situation, first, statistic)
            side, share = side_of(statistic, found > 0), abs(found) / limit
            tracks[side] = max(tracks[side], min(share, MOST_SHARE))
            if share < 1:
                continue
            stepping |= statistic == STEP
            news = _is_news(model, budget, situation, first, statistic, side)
            trivial = situation.min_change and not _matters(
                model, first, statistic, side, situation.min_change
            )
            if statistic < RECORDED and not trivial:
                series.mark_faulty(cells(model, first), 1 << statistic)
                model[at.MARKED] = 1
            unwanted = model[at.EPISODE] > 0 and not among(side, budget.sides)
            if (
                trivial
                or unwanted
                or (model[at.EPISODE] and not _adds_to_episode(model, first, statistic, side, news, share))
            ):
                _set_back(model, statistic, side, limit)
                continue
            # News comes first, and then whatever dates the change best.
            rank = (
                1.0 + 8 * news + 4 * (side > MEAN_DOWN and model[at.EPISODE] > 0) + 2 * (statistic >= CUSUM)
            )
            rank += among(statistic, SUDDEN) + 0.9 * share / (1 + share)
            if rank > best:
                best, chosen, value, bound = rank, (first, statistic, side, news), abs(found), limit
    model[at.SINCE_STEP] *= not stepping
    if not best:
        return False
    _raise(model, budget, chosen[0], chosen[1], chosen[2], chosen[3])
    model[at.VALUE], model[at.BOUND] = value, bound
    model[at.MARKED] = max(model[at.MARKED], 1.0 * (chosen[1] < CUSUM))
    return among(chosen[2], budget.sides)


@part
def _set_back(model: Cells, statistic: int, side: int, limit: float) -> None:
    """A CUSUM at its limit that raised nothing waits there a while, and then starts afresh."""
    if statistic >= CUSUM and not (model[at.EPISODE] and among(side, model[at.SIDES])):
        onset = onset_of(model, statistic)
        way_back = model[at.EPISODE] > 0 and side <= MEAN_DOWN
        model[at.CUSUMS + statistic - CUSUM] = 0.0 if way_back or onset[at.READINGS_SINCE] >= 100 else limit
        onset[at.READINGS_SINCE] *= model[at.CUSUMS + statistic - CUSUM] > 0


@kernel
def _follow_bank(model: Cells, open_side: float) -> None:
    """Go by the bank if it has closed the alarm, or has one open that no statistic raised."""
    if open_side == NO_ALARM:
        episodes.end(model)
        return
    episodes.begin(model, at.NEWS)
    first = at.REST if model[at.DRIVEN] else at.READING
    model[at.SIDES], model[at.SIDE], model[at.SERIES] = 1 << int(open_side), open_side, first
    model[at.STATISTIC], model[at.WAS] = LEVEL, model[first + HOME]
    model[at.REACH] = max(abs(series.latest(cells(model, first), 0) - model[at.WAS]), model[at.SD])
    model[at.SINCE_ALARM], model[at.ONSET], model[at.BEGAN] = 0, 1, at.NO_TIME


@kernel
def _go_on(model: Cells, budget: Budget, raised: float) -> int:
    first, statistic = int(model[at.SERIES]), int(model[at.STATISTIC])
    if model[at.SINCE_ALARM] % 64 == 1:
        for each in range(at.READING, series_end(model), at.REST - at.READING):
            series.mark_large(cells(model, each))
            if model[at.SINCE_ALARM] >= SEEN_AFTER - 64 and model[at.EPISODE] == at.NEWS:
                series.learn_waiting(cells(model, each), False)
    if model[at.SIDE] <= MEAN_DOWN and model[at.SINCE_ALARM] >= CATCHING_UP:
        for each in range(at.READING, series_end(model), at.REST - at.READING):
            series.forget_way_out(cells(model, each), model[at.SIDE] == MEAN_UP)
    settled = statistic == JUMP and model[at.SINCE_ALARM] >= LATEST
    model[at.NOW] = place_now(model, first, LEVEL if settled else statistic)
    model[at.CALM] = 0.0 if episodes.is_held(model, budget, raised) else model[at.CALM] + 1
    if not model[at.ACCEPTED] and model[at.CALM] < (auto.CALM if is_steady(model) else episodes.CALM):
        return QUIET if model[at.EPISODE] == at.SILENT else GOES_ON
    moved = model[at.ACCEPTED] > 0 or episodes.is_displaced(model, episodes.LEFT * 2 / 3)
    episodes.end(model)
    return SETTLED if moved else QUIET


@Routine
def decide(constants: Cells, tracks: Cells, z: Cells, model: Cells, now: Cells) -> int:
    budget, situation = named(Budget, constants), named(Situation, now)
    if situation.is_new:
        limits.refresh(model, constants, now)
    tracks[FORECAST_RATE] = model[at.FORECAST_RATE]
    for side in range(SIDE_COUNT):
        tracks[side] = 0.0
    if (model[at.EPISODE] in (at.REPEAT, at.NEWS)) != (situation.open_side != NO_ALARM):
        _follow_bank(model, situation.open_side)
    model[at.SINCE_ALARM] += 1
    model[at.SINCE_STEP] += 1
    model[at.ONSET] += 1
    notable = is_exact(model) and z[at.JUDGED] > 0 and _advance_cusums(model, z, tracks, situation.raised)
    for run in (at.STILL_RUN, at.BUSY_RUN):
        notable |= model[run + runs.LENGTH] > model[run + runs.NORMAL]
    notable |= budget.must_catch > 0 or is_beyond(model)
    if notable and not model[at.EPISODE] * model[at.ACCEPTED] and _look(model, budget, situation, tracks):
        return RAISES + int(model[at.SIDE])
    return _go_on(model, budget, situation.raised) if model[at.EPISODE] else QUIET
