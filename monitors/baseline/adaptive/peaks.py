"""How rare a value of a statistic is, judged by the largest peaks that the statistic has had.

Above the least of the kept peaks the tail is taken to be Pareto. Its index has a gamma prior, so the
predictive law allows for how few peaks there are (Hill 1975; Davison and Smith 1990). The *surprise* of a
value is the logarithm of its return period in readings.

The cells of one statistic are a *tail*. Peaks are kept as logarithms of 13 bits, four to a cell, largest
first. A cell holds them as a whole number, so it survives any storage that a float does.
"""

import math
from typing import cast

from monitors.arrays import Floats
from monitors.jit import Cells, cells, kernel, part

KEPT = 8
_BITS, _IN_A_CELL = 13, 4
_LARGEST_CODE = (1 << _BITS) - 1
#: A code is this many to a factor of e, and code 0 is e to the minus `_ORIGIN`.
_STEPS, _ORIGIN = 256, 14.0

PENDING = 0  # the peak of the excursion under way; negative if it was not above LEAST in this block
LEAST = 1  # the least of the kept peaks
CODES = 2
CELLS = CODES + KEPT // _IN_A_CELL

#: Readings in a block. An excursion is over once a whole block has stayed below the kept peaks.
BLOCK = 32
#: The prior is worth this many peaks.
PRIOR = 4.0


@part
def _code(size: float) -> float:
    return min(max((math.log(size) + _ORIGIN) * _STEPS, 0.0), _LARGEST_CODE)


@part
def _size(code: float) -> float:
    return math.exp(code / _STEPS - _ORIGIN)


@part
def _read(tail: Cells, rank: int) -> int:
    return int(tail[CODES + rank // _IN_A_CELL]) >> _BITS * (rank % _IN_A_CELL) & _LARGEST_CODE


@part
def _write(tail: Cells, rank: int, code: int) -> None:
    tail[CODES + rank // _IN_A_CELL] += (code - _read(tail, rank)) << _BITS * (rank % _IN_A_CELL)


@part
def peak(tail: Cells, rank: int) -> float:
    """The peak that has `rank` larger ones."""
    return _size(_read(tail, rank))


@part
def _fitted(tail: Cells, floor: float, readings: float, shape: float) -> tuple[int, float, float]:
    """How many peaks are used, the code that they exceed, and their log excesses summed with the prior's."""
    count = max(min(KEPT - 1, int(readings) // (2 * BLOCK)), 1)
    threshold, excess = max(_read(tail, count), _code(floor)), 0.0
    for rank in range(count):
        excess += max(_read(tail, rank) - threshold, 0.0)
    return count, threshold, PRIOR * shape + excess / _STEPS


@kernel
def _surprise(tail: Cells, size: float, floor: float, readings: float, shape: float) -> float:
    count, threshold, excess = _fitted(tail, floor, readings, shape)
    beyond = (_code(size) - threshold) / _STEPS
    if beyond <= 0 or readings < 2 * BLOCK:
        return 0.0
    return math.log(readings / count) + (count + PRIOR) * math.log1p(beyond / excess)


@part
def judge(tail: Cells, value: float, floor: float, readings: float, shape: float) -> float:
    """Take a value of the statistic, and return its surprise, or 0 if it is below the kept peaks.

    `floor` is added to every value, so that among tiny ones a large ratio means little. `shape` is the
    prior's mean log excess.
    """
    size = value + floor
    if size <= max(tail[LEAST], floor):
        return 0.0
    tail[PENDING] = max(abs(tail[PENDING]), size)
    return _surprise(tail, size, floor, readings, shape)


@kernel
def needed(tail: Floats, surprise: float, floor: float, readings: float, shape: float) -> float:
    """The value that `judge` would give this surprise."""
    count, threshold, excess = _fitted(cells(tail, 0), floor, readings, shape)
    beyond = excess * math.expm1(max(surprise - math.log(max(readings, 1.0) / count), 0.0) / (count + PRIOR))
    return _size(min(threshold + beyond * _STEPS, _LARGEST_CODE)) - floor


@kernel
def _keep(tail: Cells, size: float) -> None:
    code, rank = math.ceil(_code(size)), KEPT - 1
    while rank and _read(tail, rank - 1) < code:
        _write(tail, rank, _read(tail, rank - 1))
        rank -= 1
    _write(tail, rank, max(code, _read(tail, rank)))
    tail[LEAST] = peak(tail, KEPT - 1)


@part
def end_block(tail: Cells, learning: bool, at_once: bool) -> None:
    """Keep the peak of an excursion that is over, or with `at_once` of any. Unless `learning`, drop it."""
    pending = tail[PENDING]
    if pending == 0:
        return
    over = pending < 0 or at_once
    if learning and over:
        _keep(tail, abs(pending))
    tail[PENDING] = -pending if learning and not over else 0.0


@kernel
def halve(tail: Cells) -> None:
    """Make the peaks those of half as many readings: every other one, and then more at their spacing."""
    half = KEPT // 2
    spacing = (_read(tail, half - 1) - _read(tail, KEPT - 1)) // half
    for rank in range(KEPT):
        code = _read(tail, 2 * rank + 1) if rank < half else max(_read(tail, rank - 1) - spacing, 0)
        _write(tail, rank, code)
    tail[LEAST] = peak(tail, KEPT - 1)


def codes_of(tail: Floats) -> list[int]:
    """The kept peaks, largest first."""
    return [_read(cast(Cells, tail), rank) for rank in range(KEPT)]


def pending_code(tail: Floats) -> float:
    """The code that the excursion under way would be kept as. It is infinite if there is none."""
    return math.ceil(_code(abs(tail[PENDING]))) if tail[PENDING] else math.inf


def replace(tail: Floats, codes: list[int]) -> None:
    """Make the first of `codes` the kept peaks."""
    own = cast(Cells, tail)
    for rank, code in enumerate(sorted(codes[:KEPT], reverse=True)):
        _write(own, rank, code)
    tail[LEAST] = peak(own, KEPT - 1)
