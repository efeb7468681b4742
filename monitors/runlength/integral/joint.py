"""The run length of Yeh's M and V on single readings, where one score drives both.

V's score is 2|y| - sqrt(3) of M's score y, so a run of high readings feeds both and they signal together
more often than independent charts would. Each chart's own law is known exactly, and only the dependence is
taken from a lattice: the hazard of independent exact charts is multiplied by the lattice's ratio of the
joint hazard to the independent one. The lattice's own error all but cancels in that ratio.

As for one Page chart, a side is at zero whenever its opposite signals. So the joint law needs only one table
for each pair of a side of M and a side of V.
"""

import math
from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.jit import cells, kernel
from monitors.runlength.hazard import GivenHazards, HazardRunLength, aligned, either, first_of
from monitors.runlength.integral.page import SIGNS
from monitors.runlength.laws import ROOT3, Law
from monitors.runlength.result import Start

METHOD = "integral equation and markov chain, to about 3 digits"
#: Cells along each axis. A short run turns on the exact size of a few steps, and can afford twice as many.
CELLS, SHORT_RUN = 56, 15
WIDEST_CELL = 0.6
SETTLED = 1e-7
MAX_STEPS = 100_000
MAX_WORK = 1e10


class Sum(NamedTuple):
    """One of the two charts."""

    sides: str
    k: float
    h: float
    head_start: float
    reflected: bool

    @property
    def signs(self) -> tuple[float, ...]:
        """The sign that each side gives the score."""
        return SIGNS[self.sides]


class _Axis:
    """A chart's statistic rounded to cells. Cell number `cells` stands for a signal."""

    def __init__(self, chart: Sum | None, cells: int) -> None:
        self.signs: tuple[float, ...] = (0.0,)
        self.k, self.width = 0.0, 1.0
        self.cells, self.first, self.floor = 1, 0, 0
        if chart is None:
            return
        self.k, self.cells = chart.k, max(cells, math.ceil(chart.h / WIDEST_CELL))
        if chart.reflected:
            self.signs, self.width = chart.signs, chart.h / (self.cells - 0.5)
            self.first = min(round(chart.head_start / self.width), self.cells - 1)
        else:
            self.cells |= 1
            self.signs, self.width, self.floor = (1.0,), 2 * chart.h / self.cells, self.cells
            self.first = int((chart.h + chart.head_start) / self.width)

    def cuts(self, sign: float) -> Floats:
        """The scores at which the rounded move changes."""
        reach = min(math.ceil((ROOT3 + self.k) / self.width), self.cells + 1)
        return sign * (self.k + self.width * (np.arange(-reach, reach) + 0.5))

    def moves(self, sign: float, scores: Floats) -> Floats:
        """The move in cells for each score."""
        return np.clip(np.rint((sign * scores - self.k) / self.width), -self.cells, self.cells)


def dependent_run_length(
    exact: tuple[HazardRunLength, HazardRunLength],
    charts: tuple[Sum, Sum],
    law: Law,
    before: Law,
    start: Start,
) -> HazardRunLength | None:
    """The first signal of M and V, given each one's `exact` run length and the `law` of M's score.

    None if the lattice would take too long to settle.
    """
    independent = first_of(*exact)
    quicker, slower = sorted(part.arl for part in exact)
    if slower > 1e5 * quicker and independent.arl > quicker * (1 - 1e-5):  # one of them hardly ever counts
        return GivenHazards(independent.hazards, METHOD)
    cells = CELLS * (2 if independent.arl < SHORT_RUN else 1)
    m, v, idle = _Axis(charts[0], cells), _Axis(charts[1], cells), _Axis(None, cells)
    coarse = []
    for pair in ((m, v), (m, idle), (idle, v)):
        if (hazards := _hazards(*pair, law, before, start)) is None:
            return None
        coarse.append(hazards)
    joint, apart, hazards = aligned([coarse[0], either(coarse[1:]), independent.hazards])
    ratio = np.divide(joint, apart, out=np.ones_like(joint), where=apart > 1e-250)
    return GivenHazards(hazards * ratio, METHOD)


def _hazards(m: _Axis, v: _Axis, law: Law, before: Law, start: Start) -> Floats | None:
    # On a symmetric law the lower side of M mirrors the upper, and needs no tables of its own.
    mirrored = start == "zero" and law.negated() is law
    signs = m.signs[:1] if mirrored else m.signs
    tables, visits = np.zeros((2, len(signs), len(v.signs), m.cells + 1, v.cells + 1))
    tables[:, :, m.first, v.first] = 1.0

    def follow(law: Law, negligible: float) -> Floats | None:
        chances, moves = _stencils(m, signs, v, law)
        hazards = np.empty(int(min(MAX_STEPS, MAX_WORK / (tables.size * chances.shape[2]))) + 1)
        shape = (len(m.signs), m.floor, v.floor)
        count = _follow(tables, np.empty_like(tables), visits, chances, moves, shape, hazards, negligible)
        return hazards[:count] if count < hazards.size else None

    if start != "zero":
        if follow(before, 0.0 if start == "steady" else 1e-10) is None:
            return None
        if start == "cyclical":
            tables[:] = visits / visits.sum(axis=(2, 3), keepdims=True)
    return follow(law, 1e-10)


def _stencils(m: _Axis, signs: tuple[float, ...], v: _Axis, law: Law) -> tuple[Floats, Ints]:
    """For each table, the chance of each pair of moves, padded with zeros."""
    most = m.cuts(1.0).size + 2 * v.cuts(1.0).size + 1
    chances = np.zeros((len(signs), len(v.signs), most))
    moves = np.zeros((*chances.shape, 2), dtype=np.int64)
    for a, b in np.ndindex(len(signs), len(v.signs)):
        folds = (v.cuts(v.signs[b]) + ROOT3) / 2
        cuts = np.concatenate((m.cuts(signs[a]), folds[folds > 0], -folds[folds > 0]))
        cuts = np.concatenate(([-ROOT3], np.unique(cuts[np.abs(cuts) < ROOT3]), [ROOT3]))
        scores, count = (cuts[1:] + cuts[:-1]) / 2, cuts.size - 1
        chances[a, b, :count] = np.diff(np.concatenate(([0.0], law.cdf(cuts[1:-1]), [1.0])))
        moves[a, b, :count, 0] = m.moves(signs[a], scores)
        moves[a, b, :count, 1] = v.moves(v.signs[b], 2 * np.abs(scores) - ROOT3)
    return chances, moves


@kernel
def _push(table: Floats, moved: Floats, chances: Floats, moves: Ints, floors: tuple[int, int]) -> None:
    rows, columns = table.shape[0] - 1, table.shape[1] - 1
    for i in range(rows + 1):
        for j in range(columns + 1):
            moved[i, j] = 0.0
    for i in range(rows):
        source = table[i]
        for s in range(chances.size):
            chance, to, shift = chances[s], i + moves[s, 0], moves[s, 1]
            if chance == 0.0:
                continue
            target = moved[floors[0] if to < 0 else min(to, rows)]
            low, high = max(0, -shift), min(columns, columns - shift)
            spilt = 0.0
            for j in range(low):
                spilt += source[j]
            for j in range(high, columns):
                spilt += source[j]
            target[floors[1] if shift < 0 else columns] += chance * spilt
            for j in range(high - low):  # unsigned, so that the loop is vectorised
                target[np.uint64(low + shift + j)] += chance * source[np.uint64(low + j)]


@kernel
def _take_signals(tables: Floats, moved: Floats, two_m: bool) -> tuple[float, float]:
    # Fills `tables` with what is left of `moved` after every side's signals, scaled to a total of 1.
    # Returns the chance of a signal, and how much the tables changed.
    sides_m, sides_v, rows, columns = moved.shape[0], moved.shape[1], moved.shape[2] - 1, moved.shape[3] - 1
    hazard, change = 0.0, 0.0
    for a in range(sides_m):
        for b in range(sides_v):
            own, other_m, other_v = moved[a, b], moved[sides_m - 1 - a, b], moved[a, sides_v - 1 - b]
            hazard, total = own[rows, columns], 0.0
            for j in range(columns):
                hazard += own[rows, j] + two_m * other_m[rows, j]
                own[0, j] -= two_m * other_m[rows, j]
            for i in range(rows):
                hazard += own[i, columns] + (sides_v - 1) * other_v[i, columns]
                own[i, 0] -= (sides_v - 1) * other_v[i, columns]
            twice = two_m * (sides_v - 1) * moved[sides_m - 1 - a, sides_v - 1 - b, rows, columns]
            own[0, 0] += twice
            hazard -= twice
            for i in range(rows):
                for j in range(columns):
                    total += own[i, j]
            scale = 1.0 / max(total, 1e-300)
            for i in range(rows):
                for j in range(columns):
                    change += abs(own[i, j] * scale - tables[a, b, i, j])
                    tables[a, b, i, j] = own[i, j] * scale
    return hazard, change


@kernel
def _follow(
    tables: Floats,
    moved: Floats,
    visits: Floats,
    chances: Floats,
    moves: Ints,
    shape: tuple[int, int, int],
    hazards: Floats,
    negligible: float,
) -> int:
    # Steps until the tables settle or the chance of getting so far is negligible. Returns the count.
    alive, count, settled = 1.0, 0, False
    flat, summed = cells(tables, 0), cells(visits, 0)
    while count < hazards.size and not settled and alive >= negligible:
        for i in range(tables.size):
            summed[i] += alive * flat[i]
        for a in range(tables.shape[0]):
            for b in range(tables.shape[1]):
                _push(tables[a, b], moved[a, b], chances[a, b], moves[a, b], (shape[1], shape[2]))
        hazard, change = _take_signals(tables, moved, shape[0] == 2)
        steady = count > 0 and abs(hazard - hazards[count - 1]) <= SETTLED * hazard
        settled = change < SETTLED and steady and (hazard > 0.0 or count > 200)
        hazards[count] = hazard
        alive *= max(1.0 - hazard, 0.0)
        count += 1
    for i in range(tables.size):
        summed[i] += alive * flat[i] / max(hazards[count - 1], 1e-300)
    return count
