"""The run length of a finite absorbing Markov chain (Brook and Evans, 1972).

With R the transitions among live states, the ARL is start' inv(I - R) 1. Solved as it stands, that
loses a digit for each digit of the ARL, because the tiny chance of a signal is hidden in 1 - sum(R).
So the chain is cut into cycles between visits to one busy state, the hub. A cycle is short, which makes
its equations well conditioned, and its chance of ending in a signal is built up from the exit
probabilities, never by a subtraction from 1.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dgetrf, dgetrs

from monitors.arrays import Floats
from monitors.errors import ChartError
from monitors.runlength.chain.distribution import Distribution, Matrix, distribution
from monitors.runlength.result import RunLength, Start

#: An ARL beyond this is reported as infinite: its square would overflow.
_ENDLESS = 1e150
#: Cycles longer than this cost digits, so a busier hub is sought.
_LONG_CYCLE = 1e5
#: A chain with few moves from each state is best given as a sparse matrix if it has more states than this.
MOST_DENSE = 250


class ChainRunLength(RunLength):
    """The run length of a chain, with full relative accuracy however long it is.

    `transitions` (dense or scipy-sparse) moves among the live states, `exits` is each state's chance of
    a signal at the next sample, and `start` is the law of the first state. The diagonal is taken to be
    whatever makes a row and its exit add up to 1.
    """

    def __init__(
        self, transitions: Matrix, exits: ArrayLike, start: ArrayLike, method: str = "markov chain"
    ) -> None:
        self.transitions = transitions
        self.exits = np.asarray(exits, dtype=float)
        self.start = np.asarray(start, dtype=float)
        self.method = method

    @cached_property
    def arls(self) -> Floats:
        """The ARL from each state."""
        return self._cycles.totals(np.ones_like(self.exits))

    @cached_property
    def arl(self) -> float:
        if not self.exits.any():
            return math.inf
        used = self.start != 0
        mean = float(self.start[used] @ self.arls[used])
        return mean if abs(mean) < _ENDLESS else math.inf

    @cached_property
    def sdrl(self) -> float:
        if math.isinf(self.arl):
            return math.inf
        used = self.start != 0
        square = 2 * float(self.start[used] @ self._cycles.totals(self.arls)[used]) - self.arl
        return math.sqrt(max(square - self.arl**2, 0.0))

    def survival(self, samples: ArrayLike) -> Floats:
        counts = np.floor(np.asarray(samples, dtype=float))
        chances = [self._distribution.survival(max(count, 0)) for count in counts.flat]
        return np.clip(chances, 0.0, 1.0).reshape(counts.shape)

    def _quantile(self, p: float) -> int:
        if math.isinf(self.arl):
            raise ChartError("the chart never signals on such data, so its run length has no quantiles")
        return self._distribution.quantile(p)

    def settled(self, start: Start) -> Floats:
        """The law of the state when a change comes, this being the in-control chain."""
        if start == "zero":
            return self.start
        # One round gives the share of a run spent in each state, which is the cyclical steady state.
        # More rounds are inverse iteration towards the quasi-stationary law.
        law = self.start
        for _ in range(1 if start == "cyclical" else 2000):
            law, last = self._cycles.occupancy(law), law
            if np.abs(law - last).sum() < 1e-13:
                break
        return law

    @cached_property
    def _cycles(self) -> "_Cycles":
        cycles = _Cycles(self.transitions, self.exits, int(self.start.argmax()))
        if not cycles.longest < _LONG_CYCLE:
            visits = _factor(_generator(self.transitions, self.exits + 1e-9))(self.start, True)
            cycles = _Cycles(self.transitions, self.exits, int(visits.argmax()))
        if cycles.cycle_signals < 1e-18 and len(self.exits) <= MOST_DENSE:
            cycles = _Cycles(self.transitions, self.exits, cycles.hub, strict=True)
        return cycles

    @cached_property
    def _distribution(self) -> Distribution:
        return distribution(self.transitions, self.exits, self.start)


class _Cycles:
    """Products with inv(I - R), by way of the cycles that begin at the state `hub`."""

    def __init__(self, transitions: Matrix, exits: Floats, hub: int, strict: bool = False) -> None:
        self.hub = hub
        self.away = np.ones_like(exits)
        self.away[hub] = 0.0
        # With the hub's row of I - R made a unit row, a solution is a sum up to the return to the hub.
        self.solve = _factor(_generator(transitions, exits, hub), strict)
        self.first_step = ((1 - self.away) @ transitions) * self.away
        self.signals_first = self.solve(exits * self.away, False)
        self.cycle_signals = exits[hub] + self.first_step @ self.signals_first
        self.longest = float(np.abs(self.solve(self.away, False)).max())

    def totals(self, rewards: Floats) -> Floats:
        """From each state, the expected sum of `rewards` over the states visited before the signal."""
        before_hub = self.solve(rewards * self.away, False)
        with np.errstate(all="ignore"):
            from_hub = (rewards[self.hub] + self.first_step @ before_hub) / self.cycle_signals
            return np.asarray(before_hub + (1 - self.signals_first) * from_hub)

    def occupancy(self, start: Floats) -> Floats:
        """The share of a run from `start` that is spent in each state."""
        reaches_hub = start @ (1 - self.signals_first)
        entries = self.cycle_signals * start * self.away + reaches_hub * self.first_step
        visits = self.solve(entries, True)
        visits[self.hub] = reaches_hub
        return np.asarray(visits / visits.sum())


def _generator(transitions: Matrix, exits: Floats, hub: int | None = None) -> Matrix:
    """I - R with a diagonal that is a sum, not a difference. The `hub` is cut off from the other states."""
    keep = np.ones_like(exits)
    if hub is not None:
        keep[hub] = 0.0
    if isinstance(transitions, np.ndarray):
        matrix = -transitions
        np.fill_diagonal(matrix, 0.0)
        diagonal = np.maximum(exits - matrix.sum(axis=1), 1e-300)
        if hub is not None:
            matrix[hub] = matrix[:, hub] = 0.0
        np.fill_diagonal(matrix, diagonal * keep + (1 - keep))
        return matrix
    from scipy.sparse import csr_array, diags_array

    moves = csr_array(transitions) - diags_array(transitions.diagonal())
    diagonal = np.maximum(exits + moves.sum(axis=1), 1e-300)
    return diags_array(diagonal * keep + (1 - keep)) - diags_array(keep) @ moves @ diags_array(keep)


def _factor(matrix: Matrix, strict: bool = False) -> Callable[[Floats, bool], Floats]:
    """A solver of `matrix` x = b or, if told so, of the transposed system."""
    # Without row swaps the smallest parts of a solution keep their digits. So the transpose is factored:
    # its columns are diagonally dominant, unless the chain has negative weights. Swaps then leave errors
    # of about 1e-32, and `strict` forbids them at some cost in speed.
    factors: Any
    if isinstance(matrix, np.ndarray):
        factors = dgetrf(matrix.T)[:2]
        in_order = np.arange(len(matrix), dtype=factors[1].dtype)
        if strict and (factors[1] != in_order).any():
            factors = _eliminated(matrix.T.copy()), in_order
    else:
        from scipy.sparse.linalg import splu

        factors = splu(matrix.T.tocsc(), diag_pivot_thresh=0.0)

    def once(right: Floats, transposed: bool) -> Floats:
        if isinstance(factors, tuple):
            return np.asarray(dgetrs(*factors, right, trans=int(not transposed))[0])
        return np.asarray(factors.solve(right, "N" if transposed else "T"))

    def refined(right: Floats, transposed: bool) -> Floats:
        rough = once(right, transposed)
        if not np.isfinite(rough).all():
            return rough
        return rough + once(right - (rough @ matrix if transposed else matrix @ rough), transposed)

    return refined


def _eliminated(matrix: Floats) -> Floats:
    """The LU factors with no row swaps, in place and in LAPACK's layout."""
    for i in range(len(matrix) - 1):
        matrix[i + 1 :, i] /= matrix[i, i] or 1e-300
        matrix[i + 1 :, i + 1 :] -= matrix[i + 1 :, i, None] * matrix[i, i + 1 :]
    return matrix
