"""Kernels that turn a stream's tracks into episodes: one alarm, and later one clear."""

import math

from monitors.bank.layout import (
    CALM,
    HEADER,
    JOINT,
    LAST,
    MEAN_DOWN,
    MEAN_UP,
    OPEN,
    RAISED,
    SINCE,
    SPREAD_DOWN,
    SUMS,
    Layout,
)
from monitors.baseline.base import HOME, HOME_SPREAD, MOVED, SPREAD, Flag
from monitors.jit import Cells, cells, part

#: While an alarm is open a track is held to this many times its limit, so that the wait for the clear does
#: not grow with the fault. It is above 1 so that a lasting shift is very unlikely to clear by chance.
CEILING = 2.0
#: A change below `min_change` is weighed for this many readings before the track starts afresh.
TRIVIAL_FOR = 100
#: The mean flips to its other side only after this many samples with no evidence for the first. Else wild
#: noise would raise a new alarm at every swing.
FLIP_AFTER = 4
NONE = -1
_WANDERS = int(Flag.WANDERS)


@part
def limit_of(at: Layout, row: Cells, limits: Cells, track: int) -> float:
    return limits[track] if track < at.guards else limits[track] * row[RAISED]


@part
def restart(at: Layout, row: Cells, starts: Cells, track: int) -> None:
    row[HEADER + track] = starts[track]
    for i in range(at.block):
        row[at.evidence_at + track * at.block + i] = 0.0


@part
def matters(at: Layout, row: Cells, track: int, side: int, min_change: float) -> bool:
    """Whether the change since the track's onset exceeds `min_change` by three standard errors."""
    evidence = cells(row, at.evidence_at + track * at.block)
    n = max(evidence[SINCE], 1.0)
    for i in range(at.dims):
        sd = row[at.model_at + at.dims + i]
        shift = evidence[SUMS + 2 * i] / n
        spread = math.sqrt(max(evidence[SUMS + 2 * i + 1] / n - shift * shift, 0.0))
        error = 3 * sd / math.sqrt(n)
        if at.followed_at:
            shift -= evidence[at.block - 1]
        if (side <= MEAN_DOWN or side == JOINT) and abs(shift) - error >= min_change:
            return True
        if side > MEAN_DOWN and spread - sd - error >= min_change:
            return True
    return side == SPREAD_DOWN  # a stuck sensor is never trivial


@part
def wanders(at: Layout, row: Cells) -> bool:
    return int(row[at.model_at + 2 * at.dims]) & _WANDERS > 0


@part
def _swings(at: Layout, row: Cells, track: int, sides: Cells) -> bool:
    """Whether a track opposite to the open alarm shows only wild noise, or a followed stream's way home."""
    if row[CALM] < FLIP_AFTER or not wanders(at, row):
        return row[CALM] < FLIP_AFTER
    beyond = row[LAST] - row[at.model_at] - row[at.followed_at + HOME]
    overshoot = max(abs(row[at.followed_at + MOVED]) / 2, 3 * row[at.model_at + 1])
    return (beyond if sides[track] == MEAN_UP else -beyond) < overshoot


@part
def tripped(at: Layout, row: Cells, limits: Cells, starts: Cells, sides: Cells, min_change: float) -> int:
    """The track that should raise an alarm now, or NONE. Hard limits come first, then the chart's order."""
    held = int(row[OPEN]) - 1
    for track in range(at.tracks):
        limit = limit_of(at, row, limits, track)
        if row[HEADER + track] < limit or track == held:
            continue
        if track < at.guards:
            return track
        if held != NONE and sides[track] == sides[held]:
            continue
        opposite = held != NONE and sides[track] + sides[held] == MEAN_UP + MEAN_DOWN
        if opposite and _swings(at, row, track, sides):
            continue
        if min_change == 0 or matters(at, row, track, int(sides[track]), min_change):
            return track
        row[HEADER + track] = limit
        if row[at.evidence_at + track * at.block + SINCE] >= TRIVIAL_FOR:
            restart(at, row, starts, track)
    return NONE


@part
def mark_home(at: Layout, row: Cells, track: int) -> None:
    """Note where a followed stream was before its alarm, so that the clear can tell whether it came back."""
    evidence, followed = cells(row, at.evidence_at + track * at.block), cells(row, at.followed_at)
    followed[HOME], followed[HOME_SPREAD] = evidence[at.block - 1], followed[SPREAD]
    followed[MOVED] = evidence[SUMS] / max(evidence[SINCE], 1.0) - followed[HOME]


@part
def hold(at: Layout, row: Cells, limits: Cells, starts: Cells, sides: Cells) -> bool:
    """Keep the tracks of a stream in alarm within bounds. True if the alarm is over."""
    held = int(row[OPEN]) - 1
    side = int(sides[held])
    evident = False
    for track in range(at.tracks):
        if sides[track] == side and row[HEADER + track] >= limit_of(at, row, limits, track):
            evident = True
    breached = held < at.guards and row[HEADER + held] > 0
    quiet = True
    brewing = False
    for track in range(at.tracks):
        limit = limit_of(at, row, limits, track)
        value = row[HEADER + track] = min(row[HEADER + track], CEILING * limit)
        flip = side <= MEAN_DOWN and sides[track] == MEAN_UP + MEAN_DOWN - side
        if sides[track] == side:
            # A sensor that holds or rounds its values is always a little stuck.
            quiet &= value <= (limit / 3 if side == SPREAD_DOWN and at.calm > 1 else 0.0)
        elif track >= at.guards and (breached or (evident and not flip and not sides[at.tracks + track])):
            # A shifted mean also looks like a wider spread, and the reverse. It is still one fault.
            restart(at, row, starts, track)
        else:
            brewing |= value > max(limit / 2, starts[track])
    row[CALM] = row[CALM] + 1 if quiet else 0.0
    # A stream that is about to alarm on another side has not recovered.
    return row[CALM] >= at.calm and not brewing
