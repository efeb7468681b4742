"""Why a stream with no alarm may still not be fine, in plain words."""

import numpy as np

from monitors.arrays import Floats
from monitors.baseline.base import DOUBTFUL, Flag
from streams.signals import short
from streams.views.points import Points

MOVED = "it moved while its baseline was learned"
_OF_FLAGS = {
    Flag.STEP: f"{MOVED}, so a real change may have been learned as normal",
    Flag.MEMORY: "each reading depends on those before it, so expect more false alarms than promised; "
    "the chart auto allows for that",
    Flag.COARSE: "its values are coarse or repeat, which its limits do not allow for; the chart auto does",
    Flag.SINGULAR: "some of its fields follow exactly from others, so any break in that relation is an alarm",
    Flag.NO_CYCLE: "its baseline covers less than two cycles, so the cycle was not learned",
}
#: A baseline moved if a part of it lies this many sd from its first quarter, by the calmer end's sd.
_FAR = 6.0
_PARTS, _LEAST = 8, 40


def doubts_of(points: Points, flags: int) -> list[str]:
    """What the baseline's own `flags` say, and whether its readings moved, as far as they are kept."""
    found = [words for flag, words in _OF_FLAGS.items() if flag & flags & DOUBTFUL]
    if flags & DOUBTFUL and not found:
        found = [
            "its baseline does not fit its readings well, so the promised rate of false alarms is in doubt"
        ]
    if move := moved_while_learning(points):
        before, after = _told_apart(*move)
        moved = f"{MOVED}, from {before} to {after}, so a real change may have been learned as normal"
        found = [moved, *(words for words in found if not words.startswith(MOVED))]
    return found


def moved_while_learning(points: Points) -> tuple[float, float] | None:
    """The level at the start of the latest baseline, and the furthest from it, if they are far apart."""
    stretches = points.learned_from()
    if points.is_driven or points.kind != "level":
        return None
    if not stretches or stretches[-1][1] == points.reading[-1] or points.runner.monitor.baseline.cycle:
        return None
    span = points.between(*stretches[-1])
    moves = (_move(points.field(place)[span]) for place in range(points.runner.bank.layout.dims))
    return next(filter(None, moves), None)


def _move(values: Floats) -> tuple[float, float] | None:
    if len(values) < _LEAST:
        return None
    start, end = values[: len(values) // 4], values[-len(values) // 4 :]
    before = float(np.median(start))
    levels = np.array([np.median(part) for part in np.array_split(values, _PARTS)])
    furthest = float(levels[np.abs(levels - before).argmax()])
    # A coarse sensor that flickers between two neighbouring values has not moved.
    resolution = np.diff(np.unique(values)).min(initial=np.inf)
    noise = max(min(_spread(start), _spread(end)), resolution / 3)
    # One that swings, and ends where it began, has taught the baseline its swings.
    lasting = abs(np.median(end) - before) > _FAR / 2 * noise
    return (before, furthest) if lasting and abs(furthest - before) > _FAR * noise else None


def _spread(values: Floats) -> float:
    low, high = np.quantile(values, [0.1, 0.9])
    return float(high - low) / 2.563


def _told_apart(one: float, other: float) -> tuple[str, str]:
    """Both, with two digits of their difference."""
    digits = 2 + max(0, int(np.ceil(np.log10(max(abs(one), abs(other)) / abs(one - other)))))
    return (short(one), short(other)) if digits <= 3 else (f"{one:.{digits}g}", f"{other:.{digits}g}")
