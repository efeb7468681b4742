"""Whether a stream's plot shows that it moved while its baseline was learned."""

from weakref import WeakKeyDictionary

import numpy as np

from monitors.arrays import Floats
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.standing import Standing
from streams.views.points import Points

#: A baseline moved if a part of it lies this many sd from its first quarter, by the calmer end's sd.
_FAR = 6.0
_PARTS, _LEAST = 8, 40
#: Plots that are looked through for one request.
_AT_ONCE = 100


class MovedBaselines:
    """Looks once at each baseline that a live plot holds, so that a stream's row says what its panel does."""

    def __init__(self) -> None:
        #: By row: the count at which the baseline ended, and its move if it had one.
        self._seen: WeakKeyDictionary[MonitorRunner, dict[int, tuple[float, tuple[float, float] | None]]]
        self._seen = WeakKeyDictionary()

    def mark(self, standings: list[tuple[MonitorRunner, Standing]]) -> None:
        """Put those that moved in doubt, for as long as their plots reach back to their baselines."""
        left = _AT_ONCE
        for runner, standing in standings:
            trace, view, before = runner.bank.trace, standing.survey.view, self._seen.get(runner, {})
            rows = np.flatnonzero(trace.slots[: len(view)] >= 0)
            ages = view.count[rows] - view.started[rows]
            rows = rows[view.charting[rows] & (ages > 0) & (ages < trace.points.shape[1])]
            seen = self._seen[runner] = {}
            for row, started in zip(rows.tolist(), view.started[rows].tolist(), strict=True):
                if row in before and before[row][0] == started:
                    seen[row] = before[row]
                elif left:
                    seen[row] = started, moved_while_learning(Points(runner, row, trace.read(row)))
                    left -= 1
            standing.doubt({row: move for row, (_, move) in seen.items() if move})

    def keep(self, runner: MonitorRunner, standing: Standing) -> None:
        """Remember the moves that a stream's panel has found since."""
        for row, move in standing.moved.items():
            self._seen.setdefault(runner, {})[row] = float(standing.survey.view.started[row]), move


def moved_while_learning(points: Points) -> tuple[float, float] | None:
    """The level at the start of the latest baseline, and the furthest from it, if they are far apart."""
    stretches = points.learned_from()
    # Peers explain the weather, which moves a baseline's readings but spoils nothing.
    if points.of_rest or points.runner.monitor.peers or points.kind != "level":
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
