"""Finding the stretches in which a stream is unlike all the rest of its history.

The history is cut into blocks. Each has a level, which is of what the expected values leave if there are any,
and a spread. A season is one of many such blocks, whereas a fault is far outside the middle half of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints, grown
from monitors.baseline.base import LARGEST_VALUE
from monitors.jit import kernel
from streams.calibration.history import History
from streams.pipeline.flow import Flow
from streams.wording import roughly

#: A history has up to this many blocks, or this many over all its streams. None has fewer readings than this.
_BLOCKS, _ALL_BLOCKS, _SHORTEST = 256, 2_000_000, 16
#: With fewer blocks than this, a stream has no usual range.
_FEWEST = 12
#: What a stream does this many times is a habit.
_HABIT = 4
#: A run must add up to as much as this many blocks that are far out.
_LASTING = 3
#: A step across an event is plain if it is this many usual ranges.
_PLAIN_STEP = 3.0
#: Added to the usual range of the spread's logarithm; and to that of the level, as a share of the spread.
_SPREAD_FLOOR, _LEVEL_FLOOR = 0.25, 0.25


class _Levels(NamedTuple):
    blocks: Ints
    means: Floats
    floor: float
    of_rest: bool


class Oddity(NamedTuple):
    start: int
    end: int
    #: What follows the stream's name.
    words: str


@kernel
def add_up(
    sums: Floats, origins: Floats, edges: Floats, rows: Ints, times: Floats, values: Floats, rests: Floats
) -> None:
    """Values are summed as distances from their stream's first, which keeps the digits of their squares."""
    block = 0
    for at in range(len(rows)):
        if at == 0 or times[at] != times[at - 1]:
            block = int(np.searchsorted(edges, times[at], side="right"))
        if abs(values[at]) <= LARGEST_VALUE:
            row = rows[at]
            origins[row] = values[at] if np.isnan(origins[row]) else origins[row]
            for which, value in enumerate((values[at] - origins[row], rests[at])):
                if abs(value) <= LARGEST_VALUE:
                    sums[row, block, which, 0] += 1
                    sums[row, block, which, 1] += value
                    sums[row, block, which, 2] += value * value


class Blocks:
    """Sums of one monitor's readings in the first `share` of a history."""

    def __init__(self, history: History, share: float, *, is_explained: bool) -> None:
        self._is_explained = is_explained
        most = min(_BLOCKS, _ALL_BLOCKS // len(history.streams), history.usual_length * share / _SHORTEST)
        self._edges = history.times_at(np.linspace(0, share, int(max(most, 1)) + 1))
        #: For each stream and block, of its readings and then of their rests: the count, sum and squares.
        self._sums, self._origins = np.zeros((0, len(self._edges) - 1, 2, 3)), np.zeros(0)

    def add(self, flow: Flow, streams: int) -> None:
        self._sums, self._origins = grown(self._sums, streams), grown(self._origins, streams, np.nan)
        values = np.ascontiguousarray(flow.charted.reshape(len(flow), -1)[:, 0])
        expected = flow.sides[:, 0] if self._is_explained and flow.sides is not None else np.nan
        columns = flow.streams, flow.microseconds, values, values - expected
        add_up(self._sums, self._origins, (self._edges[1:-1] // 1000).astype(np.float64), *columns)

    def oddities(self, row: int, far: float) -> Iterator[Oddity]:
        """Those that go `far` widths of the middle half beyond that half, in order."""
        if levels := self._levels(row):
            blocks, _, sd = _moments(self._sums[row, :, 0])
            found = [
                self._oddity(blocks[run], "swung far more than usual" if move > 0 else "stood still")
                for run, move in _runs(np.log(sd / np.median(sd) + 0.01), _SPREAD_FLOOR, far)
            ]
            for run, move in _runs(levels.means, levels.floor, far):
                than = f"{'more' if move > 0 else 'less'} than {'expected' if levels.of_rest else 'usual'}"
                found.append(self._oddity(levels.blocks[run], f"read up to {roughly(abs(move))} {than}"))
            yield from sorted(found, key=lambda each: (each.start, -each.end))

    def step_across(self, row: int, start: int, end: int) -> float | None:
        """How far the level moved between two times, if it plainly did, and has stayed there."""
        if not (levels := self._levels(row)):
            return None
        before = levels.means[self._edges[levels.blocks + 1] <= start][-2 * _FEWEST :]
        after = levels.means[self._edges[levels.blocks] >= end]
        if min(len(before), len(after)) < _LASTING:
            return None
        low, middle, high = np.transpose([np.quantile(each, [0.25, 0.5, 0.75]) for each in (before, after)])
        move = float(middle[1] - middle[0])
        return move if abs(move) > _PLAIN_STEP * (np.mean(high - low) + levels.floor) else None

    def _levels(self, row: int) -> _Levels | None:
        if row >= len(self._sums):
            return None
        own, rests = _moments(self._sums[row, :, 0]), _moments(self._sums[row, :, 1])
        if len(own[0]) < _FEWEST or not (usual := float(np.median(own[2]))):
            return None
        blocks, means, sd = rests if (of_rest := 2 * len(rests[0]) > len(own[0])) else own
        return _Levels(blocks, means, _LEVEL_FLOOR * max(float(np.median(sd)), 0.01 * usual), of_rest)

    def _oddity(self, blocks: Ints, words: str) -> Oddity:
        """It may have begun in the block before, and ended in the one after."""
        first, last = max(blocks[0] - 1, 0), min(blocks[-1] + 2, len(self._edges) - 1)
        return Oddity(int(self._edges[first]), int(self._edges[last]), words)


def _moments(sums: Floats) -> tuple[Ints, Floats, Floats]:
    """The blocks that have enough readings, with their means and their sds."""
    full = np.flatnonzero(sums[:, 0] >= _SHORTEST / 2)
    mean, square = sums[full, 1:].T / sums[full, 0]
    return full, mean, np.sqrt(np.maximum(square - mean * mean, 0))


def _runs(values: Floats, floor: float, far: float) -> Iterator[tuple[Ints, float]]:
    """Each run on one side of the middle half that goes far beyond it, and its greatest move."""
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    width = high - low + floor
    for beyond in ((values - high) / width, (low - values) / width):
        if beyond.max() > far:
            runs = [run for run in _stretches(beyond > 0.5) if beyond[run].max() > far]
            for run in runs if len(runs) < _HABIT else ():
                if beyond[run].sum() > _LASTING * far:
                    yield run, float(values[run[beyond[run].argmax()]] - middle)


def _stretches(marked: Bools) -> list[Ints]:
    places = np.flatnonzero(marked)
    return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
