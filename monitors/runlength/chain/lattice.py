"""Chung's update rules as tables of moves on the whole numbers, and the Markov chains that they make."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.errors import ChartError
from monitors.runlength.chain import MOST_DENSE, ChainRunLength

SIGNAL = -1
MOST_STATES = 20_000
_MOST_MOVES = 2_000_000


@dataclass(frozen=True)
class Lattice:
    """`moves[state, outcome]` is the state that a sample's outcome leads to, or `SIGNAL`.

    States are in the order of their `levels`, the value that is held against the limit. So the same rule
    with a lower limit is the first rows of the table.
    """

    moves: Ints
    levels: Ints
    start: int = 0
    #: Where given, each move also adds this state and takes away state 0. See `two_sided_cusum`.
    other_side: Ints | None = None

    def chain(self, chances: Floats, start: Floats | None = None) -> ChainRunLength:
        """The run length when outcomes are independent and have these `chances`."""
        size = len(self.moves)
        live = self.moves != SIGNAL
        rows, outcomes = np.nonzero(live)
        columns, weights = self.moves[live], chances[outcomes]
        if self.other_side is not None:
            rows = np.tile(rows, 3)
            columns = np.concatenate([columns, self.other_side[live], np.zeros_like(columns)])
            weights = np.concatenate([weights, weights, -weights])
        if start is None:
            start = np.eye(1, size, self.start)[0]
        if size <= MOST_DENSE:
            dense = np.bincount(rows * size + columns, weights, size * size).astype(float)
            return ChainRunLength(dense.reshape(size, size), ~live @ chances, start)
        from scipy.sparse import csr_array

        return ChainRunLength(csr_array((weights, (rows, columns)), (size, size)), ~live @ chances, start)

    def merged(self) -> "Lattice":
        """The same rule with one state for all that have the same future. Levels lose their order."""
        kinds = np.zeros(len(self.moves), np.int64)
        while True:
            moves = np.where(self.moves == SIGNAL, SIGNAL, kinds[self.moves])
            futures = np.column_stack([kinds, moves])
            _, firsts, finer = np.unique(futures, axis=0, return_index=True, return_inverse=True)
            if len(firsts) == kinds.max() + 1:
                return Lattice(moves[firsts], self.levels[firsts], int(kinds[self.start]))
            kinds = finer.ravel()


@lru_cache(maxsize=1024)
def fraction(k: float) -> Fraction:
    """The fraction v/w that a typed K stands for: 0.3333 is 1/3, but 0.333 is 333/1000."""
    for denominator, slack in ((20, 4.9e-5), (1000, 5e-7)):
        near = Fraction(k).limit_denominator(denominator)
        if abs(float(near) - k) <= slack:
            return near
    return Fraction(k).limit_denominator(10**6)


def lattice_limit(h: float, unit: int) -> int:
    """The first whole number of steps of 1/`unit` that reaches H, which may have been rounded up."""
    return max(1, math.ceil(h * unit - min(5e-5 * unit, 0.005)))


def walk(steps: Ints, limit: int, floor: int) -> Lattice:
    """Walk(H, F): add the step, jump to 0 at or below -F, and signal at H. With F = 1 it is a CUSUM."""
    _check_size(limit + floor - 1, len(steps))
    levels = np.arange(1 - floor, limit)
    sums = levels[:, None] + steps
    sums[sums <= -floor] = 0
    return Lattice(np.where(sums < limit, sums + floor - 1, SIGNAL), levels, floor - 1)


def two_sided_walk(steps: Ints, limit: int) -> Lattice:
    """Walk(H): add the step, and signal at H or -H. The states are 0, 1, -1, 2, -2 and so on."""
    _check_size(2 * limit - 1, len(steps))
    states = np.arange(2 * limit - 1)
    levels = (states + 1) // 2
    sums = np.where(states % 2, levels, -levels)[:, None] + steps
    return Lattice(np.where(np.abs(sums) < limit, 2 * np.abs(sums) - (sums > 0), SIGNAL), levels)


def two_sided_cusum(up_steps: Ints, down_steps: Ints, limit: int) -> Lattice:
    """Two CUSUMs on the same outcomes, exactly, in 2H - 1 states where the joint chain has H^2.

    The steps add up to -2K <= 0, so whenever one side signals the other stands at 0 (Van Dobben de Bruyn,
    1968). The law of each side alone then moves on linearly, and the pair (i, j) has the same future as
    the signed mixture (i, 0) + (0, j) - (0, 0). Only the states on the two axes are kept.
    """
    _check_size(2 * limit - 1, len(up_steps))
    axis, zeros = np.arange(1, limit), np.zeros(limit - 1, dtype=np.int64)
    upper, lower = np.concatenate([[0], axis, zeros]), np.concatenate([[0], zeros, axis])
    up, down = np.maximum(upper[:, None] + up_steps, 0), np.maximum(lower[:, None] + down_steps, 0)
    moves = np.where(np.maximum(up, down) < limit, up, SIGNAL)
    return Lattice(moves, upper + lower, other_side=np.where(down > 0, down + limit - 1, 0))


def joint(first: Lattice, second: Lattice) -> Lattice:
    """Two rules on the same outcomes, either of which signals. The levels are those of the first."""
    size = len(second.moves)
    _check_size(len(first.moves) * size, first.moves.shape[1])
    one, other = first.moves[:, None], second.moves[None]
    moves = np.where((one == SIGNAL) | (other == SIGNAL), SIGNAL, one * size + other)
    start = first.start * size + second.start
    return Lattice(moves.reshape(-1, moves.shape[-1]), first.levels.repeat(size), start)


def most_states(outcomes: int) -> int:
    """The largest lattice that is solved."""
    return min(MOST_STATES, _MOST_MOVES // outcomes)


def _check_size(states: int, outcomes: int) -> None:
    if states > most_states(outcomes):
        raise ChartError(
            f"the Markov chain would have {states:,} states and at most {most_states(outcomes):,} are solved;"
            " lower the limit, or make k a simpler fraction"
        )
