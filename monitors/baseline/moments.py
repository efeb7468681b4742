"""Means and covariances in one pass and a small fixed space, safe from outliers.

The few items farthest from the rest wait in a *reserve*, and only the others enter the running sums
(Welford, 1962). At the end the reserve is added back, less the items that fail a generalised extreme
studentised deviate test (Rosner, 1983). So clean data give the plain estimates.

    count | dropped | means | co-moments | for each component, its history | reserve and one more item
"""

import math
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats
from monitors.jit import Cells, cells, kernel, named

COUNT, DROPPED, MEANS = range(3)

# A component's history: batch means for its memory, repeats for its resolution, and segments for a step.
BATCH_SUM, BATCH_MEAN, BATCH_SQUARES, PREVIOUS, REPEATS, SEGMENT_SUMS = range(6)
SEGMENTS = 8
HISTORY = SEGMENT_SUMS + SEGMENTS

RESERVE = 6
#: An outlier is at least this many sd away. Anything nearer may be an honest heavy tail.
OUTLYING = 6.0
#: The chance that a baseline of normal readings loses one.
FALSE_REJECTION = 1e-4
#: When outliers outnumber the reserve, those this many sd away are dropped at once.
ABSURD = 100.0
SETTLED = 20


class MomentConstants(NamedTuple):
    width: float
    reserve: float
    batch: float
    per_segment: float
    history_at: float
    reserve_at: float


class Shape(NamedTuple):
    """`items` vectors of `width` values are expected. Batch means are of `batch` items."""

    width: int
    items: int
    batch: int

    @property
    def reserve(self) -> int:
        return min(RESERVE, max(self.items - 2, 0) // 3)

    @property
    def history_at(self) -> int:
        return MEANS + self.width * (self.width + 1)

    @property
    def reserve_at(self) -> int:
        return self.history_at + self.width * HISTORY

    @property
    def cells(self) -> int:
        return self.reserve_at + (self.reserve + 1) * self.width

    @property
    def constants(self) -> MomentConstants:
        """What `add` needs to know."""
        per_segment = math.ceil((self.items - self.reserve) / SEGMENTS)
        return MomentConstants(
            self.width, self.reserve, self.batch, per_segment, self.history_at, self.reserve_at
        )


@kernel
def _distance(sums: Cells, item: Cells, width: int) -> float:
    """The farthest that any component is from its mean, in sd. A flat one goes by its size instead."""
    farthest = 0.0
    for i in range(width):
        sd = math.sqrt(sums[MEANS + width + i * width + i] / sums[COUNT])
        scale = sd if sd > 0 else abs(sums[MEANS + i]) + 1
        farthest = max(farthest, abs(item[i] - sums[MEANS + i]) / scale)
    return farthest


@kernel
def _most_central(sums: Cells, waiting: Cells, count: int, width: int) -> int:
    best, least = 0, math.inf
    for candidate in range(count):
        distance = 0.0
        if sums[COUNT] > 0:
            distance = _distance(sums, cells(waiting, candidate * width), width)
        else:
            for i in range(count * width):
                distance += abs(waiting[candidate * width + i % width] - waiting[i])
        if distance <= least:
            best, least = candidate, distance
    return best


@kernel
def _remember(history: Cells, value: float, before: int, batch: int, per_segment: int) -> None:
    history[REPEATS] += before > 0 and value == history[PREVIOUS]
    history[PREVIOUS] = value
    history[SEGMENT_SUMS + min(before // per_segment, SEGMENTS - 1)] += value
    history[BATCH_SUM] += value
    if (before + 1) % batch == 0:
        mean = history[BATCH_SUM] / batch
        step = mean - history[BATCH_MEAN]
        history[BATCH_MEAN] += step * batch / (before + 1)
        history[BATCH_SQUARES] += step * (mean - history[BATCH_MEAN])
        history[BATCH_SUM] = 0.0


@kernel
def add(constants: Cells, sums: Cells, item: Cells, seen: int) -> None:
    """Take in an item that follows `seen` others."""
    own = named(MomentConstants, constants)
    width, reserve, before = int(own.width), int(own.reserve), int(sums[COUNT])
    waiting = cells(sums, int(own.reserve_at))
    newest = cells(waiting, min(seen, reserve) * width)
    for i in range(width):
        newest[i] = item[i]
    if seen < reserve:
        return
    chosen = cells(waiting, _most_central(sums, waiting, reserve + 1, width) * width)
    for i in range(width):
        chosen[i], newest[i] = newest[i], chosen[i]
    if before >= SETTLED and _distance(sums, newest, width) > ABSURD:
        sums[DROPPED] += 1
        return
    for i in range(width * width):
        a, b = i // width, i % width
        product = (newest[a] - sums[MEANS + a]) * (newest[b] - sums[MEANS + b])
        sums[MEANS + width + i] += product * before / (before + 1)
    for i in range(width):
        sums[MEANS + i] += (newest[i] - sums[MEANS + i]) / (before + 1)
        history = cells(sums, int(own.history_at) + i * HISTORY)
        _remember(history, newest[i], before, int(own.batch), int(own.per_segment))
    sums[COUNT] = before + 1


class Moments(NamedTuple):
    """One line a stream. `squares` are the sums of products about the mean."""

    items: Floats
    mean: Floats
    squares: Floats

    @property
    def covariance(self) -> Floats:
        return self.squares / np.maximum(self.items - 1, 1)[:, None, None]

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))

    def distance(self, items: Floats) -> Floats:
        """As `_distance`, for `items[stream, item, component]`."""
        scale = np.where(self.sd > 0, self.sd, np.abs(self.mean) + 1)
        farthest: Floats = np.max(np.abs(items - self.mean[:, None]) / scale[:, None], axis=2)
        return farthest

    def including(self, item: Floats, wanted: Bools) -> "Moments":
        """With one more item for the `wanted` streams."""
        step, count = (item - self.mean) * wanted[:, None], self.items + wanted
        products = step[:, :, None] * step[:, None, :] * (self.items / count)[:, None, None]
        return Moments(count, self.mean + step / count[:, None], self.squares + products)


def core(shape: Shape, sums: Floats) -> Moments:
    """The moments without the reserve."""
    width = shape.width
    squares = sums[:, MEANS + width : shape.history_at].reshape(-1, width, width)
    return Moments(sums[:, COUNT], sums[:, MEANS : MEANS + width], squares)


def finish(shape: Shape, sums: Floats) -> tuple[Moments, Bools]:
    """The moments of all but the outliers, and whether there were any."""
    from scipy.special import stdtrit

    moments = core(shape, sums)
    waiting = sums[:, shape.reserve_at : shape.cells - shape.width].reshape(len(sums), -1, shape.width)
    order = np.argsort(moments.distance(waiting), axis=1, kind="stable")
    honest = np.ones(len(sums), np.bool_)
    for rank in range(shape.reserve):
        item = waiting[np.arange(len(sums)), order[:, rank]]
        # The items left are the closest of all, so the fewer they are the more they understate the sd.
        count = shape.items - shape.reserve + rank
        critical = -stdtrit(count - 1, FALSE_REJECTION / shape.items / shape.width) * shape.items / count
        honest &= moments.distance(item[:, None])[:, 0] <= max(critical, OUTLYING)
        moments = moments.including(item, honest)
    return moments, ~honest | (sums[:, DROPPED] > 0)
