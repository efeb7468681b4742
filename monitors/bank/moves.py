"""How far a stream in alarm is from where it was: at the alarm, now, and at its furthest.

This is the one place where a move is measured. It is stored with the stream, and needs no plot to be kept.
A large move is followed reading by reading. A small one is averaged until the noise is a small share of it.
"""

import math
from dataclasses import dataclass
from typing import Literal

from monitors.arrays import Floats
from monitors.bank.layout import LAST, OPEN, SINCE, SPREAD_DOWN, SPREAD_UP, SUMS, Layout
from monitors.baseline import base, place
from monitors.jit import Cells, call, cells, kernel, part

Trend = Literal["growing", "steady", "recovering"]

# The cells of a move follow those of its place. All are distances, in the sensor's units, but the first five.
(
    SIDE,
    FIELD,  # the component that had moved most at the alarm
    TAKEN,  # readings since the alarm
    WAS,  # the level before
    VARIANCE,  # of the latest readings, about `MEAN`
    MEAN,
    EXTREME,  # the highest that their sd has been or, if the alarm is for less noise, the lowest
    AT_ALARM,
    NOW,
    PEAK,
    SWING,  # the furthest that it has gone on the other side
    LATELY,  # averages over a small share of the move's life, and over a larger one
    EARLIER,
    PREVIOUS,  # the two readings before, so that a spike is passed over
    _,
    CELLS,
) = range(place.CELLS, place.CELLS + 16)

#: `NOW` is averaged until chance adds about this share to the peak, but over about so many readings at most.
_PRECISION, _MOST_AVERAGED = 0.17, 256
#: And it lags by no more than this many sd.
_MOST_LAG = 3.0
#: A difference is real if it is this many standard errors.
_SURE = 3.5
#: The readings behind an sd, and the fewest that give one or a trend.
_SPREAD_SPAN, _FEWEST = 96, 24
#: `LATELY` and `EARLIER` remember the move's life divided by these.
_LATELY_PARTS, _EARLIER_PARTS = 24, 4
#: A move is growing if it has lately gained this share of its peak. It is near its peak above the second
#: share of it, and has eased below the third.
_GAINED, _NEAR, EASED = 0.05, 0.8, 0.5
#: The readings that raise an alarm may by chance overstate a small move by this many sd.
_CHANCE = 1.5
#: A stream is back if no more than this share of its peak is left.
_BACK = 1 / 3
_OF_REST = int(base.Flag.OF_REST)


@dataclass(frozen=True)
class Move:
    """Distances in the sensor's units, from the level `was` or, if that is None, from the expected value."""

    field: int
    was: float | None
    alarm: float
    now: float
    peak: float
    trend: Trend | None
    #: The sd of the latest readings, and the furthest that it has gone. None until there are enough.
    spreads: tuple[float, float] | None

    def is_back(self, sd: float) -> bool | None:
        """Whether the stream is where it was. None if the move is too near the noise `sd` to say."""
        if abs(self.now) <= _BACK * abs(self.peak):
            return True
        return False if abs(self.now) > max(_SURE * sd, EASED * abs(self.peak)) else None


def move_of(at: Layout, row: Floats, *, is_replaced: bool = False) -> Move:
    """That of the latest alarm. If it `is_replaced`, a swing the other way is the next alarm's move."""
    move = row[at.extras_at :][:CELLS].tolist()
    move[PEAK] = max(move[PEAK], move[SWING] * (not is_replaced), key=abs)
    field, is_known = int(move[FIELD]), move[TAKEN] >= _FEWEST
    sd, now = float(row[at.model_at + at.dims + field]), move[NOW]
    trend = _trend(move, sd)
    if trend == "steady" and abs(now - move[LATELY]) < min(_PRECISION * abs(move[PEAK]), _SURE * sd):
        now = min(move[LATELY], math.copysign(move[PEAK], now), key=abs)  # which is the calmer figure
    return Move(
        field=field,
        was=None if move[place.BY_EXPECTED] else move[WAS],
        alarm=move[AT_ALARM],
        now=now,
        peak=move[PEAK],
        trend=trend,
        spreads=(math.sqrt(move[VARIANCE]), move[EXTREME]) if is_known else None,
    )


def _trend(move: list[float], sd: float) -> Trend | None:
    peak, sign = abs(move[PEAK]), math.copysign(1, move[PEAK])
    now, lately, earlier = (move[cell] * sign for cell in (NOW, LATELY, EARLIER))
    life = max(move[place.READINGS] + move[TAKEN], _LATELY_PARTS)
    least = max(_GAINED * peak, _SURE * sd * math.sqrt(_LATELY_PARTS / 2 / life))
    has_eased = now < min(EASED * peak, peak - _CHANCE * sd)
    is_known, falls = move[TAKEN] >= _FEWEST, earlier - max(now, lately) > least
    if now < EASED / 2 * peak or (now < _NEAR * peak and falls and (is_known or has_eased)):
        return "recovering"
    if not is_known:
        return None
    return "growing" if lately - earlier > least and now >= _NEAR * peak else "steady"


@part
def _scale(at: Layout, row: Cells) -> float:
    """The sensor's units in one of the decider's."""
    own = row[at.decider_at + 1]
    return row[at.model_at + 1] / own if own > 0 else 1.0


@part
def _start(move: Cells, distance: float, life: float) -> None:
    """An alarm that replaces one of this `life`, on the same side and about as far out, keeps its trend."""
    goes_on = life > 0 and abs(distance - move[NOW]) < _BACK * abs(distance)
    move[AT_ALARM] = move[PEAK] = distance
    if goes_on:
        move[SWING] = 0.0
        move[place.READINGS] = life - move[TAKEN]
        move[PEAK] = move[NOW] if abs(move[NOW]) > abs(distance) else distance
        return
    for cell in range(MEAN, CELLS):
        move[cell] = distance
    move[TAKEN] = move[VARIANCE] = move[EXTREME] = move[SWING] = 0.0


@part
def _start_as_located(at: Layout, row: Cells, move: Cells, life: float) -> None:
    scale = _scale(at, row)
    move[WAS] = row[at.model_at] + (move[place.HOME] - row[at.decider_at]) * scale
    _start(move, move[place.DISTANCE] * scale, life)


@kernel
def begin_move(at: Layout, row: Cells, locate: int, track: int, side: float) -> None:
    """Start measuring at an alarm on `track`. `locate` is the address of the decider's routine."""
    move = cells(row, at.extras_at)
    life = (move[place.READINGS] + move[TAKEN]) * (row[OPEN] > 0 and move[SIDE] == side)
    move[SIDE], move[FIELD] = side, 0
    if at.decider_at and track >= at.guards:
        call(locate, (cells(row, at.decider_at), move, 1))
        _start_as_located(at, row, move, life)
        return
    evidence = cells(row, at.evidence_at + track * at.block)
    readings, most = max(evidence[SINCE], 1.0), 0.0
    for field in range(at.dims):
        size = abs(evidence[SUMS + 2 * field]) / max(row[at.model_at + at.dims + field], 1e-150)
        if size > most and track >= at.guards:
            move[FIELD], most = field, size
    field = int(move[FIELD])
    home = row[at.followed_at + base.HOME] if at.followed_at else 0.0
    move[place.HOME], move[place.READINGS], move[WAS] = home, readings, row[at.model_at + field] + home
    move[place.BY_EXPECTED] = int(row[at.model_at + 2 * at.dims]) & _OF_REST > 0
    shift = row[LAST] - row[at.model_at] if track < at.guards else evidence[SUMS + 2 * field] / readings
    _start(move, shift - home, life)


@kernel
def follow_move(at: Layout, row: Cells, locate: int, track: int, charted: Cells) -> None:
    """Take a reading of a stream that has an alarm open on `track`."""
    move = cells(row, at.extras_at)
    if not move[place.READINGS]:  # an earlier release raised the alarm
        return
    field = int(move[FIELD])
    if at.decider_at and track >= at.guards:
        if call(locate, (cells(row, at.decider_at), move, 0)):
            _start_as_located(at, row, move, 0.0)
            move[AT_ALARM] = move[place.OWN_AT_ALARM] * _scale(at, row)
            move[PEAK] = move[place.OWN_PEAK] * _scale(at, row)
        distance = move[place.DISTANCE] * _scale(at, row)
    else:
        distance = charted[field] - row[at.model_at + field] - move[place.HOME]
    if not abs(distance) <= 2 * base.LARGEST_VALUE:
        return
    move[TAKEN] += 1
    _take_spread(move, distance)
    first, second = move[PREVIOUS], move[PREVIOUS + 1]
    move[PREVIOUS], move[PREVIOUS + 1] = distance, first
    distance = max(min(first, second), min(max(first, second), distance))
    noise = row[at.model_at + at.dims + field]
    if move[SIDE] == SPREAD_UP:
        noise = max(noise, math.sqrt(move[VARIANCE]))
    life = max(move[place.READINGS] + move[TAKEN], _LATELY_PARTS)
    size = min(max(abs(move[PEAK]), abs(move[SWING])) / max(noise, 1e-50), 1e6)
    # The largest of n normal errors is about sqrt(2 ln n) of them.
    variance = (_PRECISION * size) ** 2 / (2 * math.log(life))
    weight = max(min(2 * variance / (1 + variance), 1.0), 2 / min(life, 2 * _MOST_AVERAGED))
    now = move[NOW] + weight * (distance - move[NOW])
    move[NOW] = min(max(now, distance - _MOST_LAG * noise), distance + _MOST_LAG * noise)
    furthest = PEAK if move[NOW] * move[PEAK] >= 0 else SWING
    if abs(move[NOW]) > abs(move[furthest]):
        move[furthest] = move[NOW]
    move[LATELY] += (distance - move[LATELY]) * _LATELY_PARTS / life
    move[EARLIER] += (distance - move[EARLIER]) * _EARLIER_PARTS / life


@part
def _take_spread(move: Cells, distance: float) -> None:
    weight, apart = 1 / min(move[TAKEN], _SPREAD_SPAN), distance - move[MEAN]
    move[MEAN] += weight * apart
    move[VARIANCE] = (1 - weight) * (move[VARIANCE] + weight * apart * apart)
    spread = math.sqrt(move[VARIANCE])
    if move[TAKEN] <= _FEWEST or (spread < move[EXTREME]) == (move[SIDE] == SPREAD_DOWN):
        move[EXTREME] = spread
