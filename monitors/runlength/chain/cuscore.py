"""Exact run lengths of a reflected sum whose normal increments change from step to step.

The sum has an atom at 0 and Gauss-Legendre nodes up to the limit (Nystrom's method). A Cuscore's increments
either repeat with a period, or depend on the time since the sum was last 0.
"""

import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, roots_legendre

from monitors.arrays import Floats
from monitors.runlength.chain import ChainRunLength
from monitors.runlength.result import RunLength

METHOD = "integral equation"
#: Larger problems are simulated: the nodes, the products over one period, and the ages of one excursion.
MAX_NODES = 700
MAX_PRODUCT = 4e9
MAX_AGES = 2400
#: A detector this small beside the largest is a rounded zero, such as sin(pi).
NEGLIGIBLE = 1e-9

_legendre = cache(roots_legendre)


def _node_count(span: float, sd: float) -> int:
    """Enough to put neighbours within one `sd` of each other, rounded up so that rules are reused."""
    return 8 * math.ceil((1.6 * span / sd + 12) / 8)


class _Nodes:
    """The atom at 0, then `count` nodes on (0, span)."""

    def __init__(self, span: float, count: int) -> None:
        nodes, weights = _legendre(count)
        self.points: Floats = np.append(0.0, span * (nodes + 1) / 2)
        self.weights: Floats = span * weights / 2

    def moves(self, sources: Floats, mean: float, sd: float, limit: float) -> tuple[Floats, Floats]:
        """The chances of going from `sources` to each point, and of a signal, by an N(mean, sd^2) step."""
        z = (self.points - (sources + mean)[:, None]) / sd
        moves = np.exp(-0.5 * np.minimum(z * z, 400))
        moves[:, 1:] *= self.weights / (sd * math.sqrt(2 * math.pi))
        moves[:, 0] = ndtr(z[:, 0])
        return moves, ndtr((sources + mean - limit) / sd)


class PeriodicRunLength(RunLength):
    """A chain from one period to the next. Column j of `alive` is the chance of lasting j more steps."""

    method = METHOD

    def __init__(self, transitions: Floats, exits: Floats, alive: Floats) -> None:
        self.periods = ChainRunLength(transitions, exits, np.eye(1, exits.size)[0])
        self.alive = alive
        self.period: int = alive.shape[1]
        self._squares = [transitions]

    @cached_property
    def arl(self) -> float:
        if math.isinf(self.periods.arl):
            return math.inf
        return self.periods.arl * float(self.periods.settled("cyclical") @ self.alive.sum(1))

    @cached_property
    def sdrl(self) -> float:
        if math.isinf(self.arl):
            return math.inf
        # E[N^2] = ARL + 2 sum(t P(N > t)), and t is some whole periods and a rest.
        visits = self.periods.settled("cyclical")
        again = ChainRunLength(self.periods.transitions, self.periods.exits, visits)
        twice = self.periods.arl * again.arl * float(again.settled("cyclical") @ self.alive.sum(1))
        rests = self.periods.arl * float(visits @ self.alive @ np.arange(self.period))
        square = self.arl + 2 * (self.period * (twice - self.arl) + rests)
        return math.sqrt(max(square - self.arl**2, 0.0))

    def survival(self, samples: ArrayLike) -> Floats:
        counts = np.asarray(samples, dtype=float).clip(0, 1e300)
        split = [divmod(int(count), self.period) for count in counts.flat]
        return np.reshape([self._within(whole)[rest] for whole, rest in split], counts.shape)

    def _quantile(self, p: float) -> int:
        whole = self.periods.quantile(p) - 1
        return whole * self.period + max(1, int((self._within(whole) > 1 - p).sum()))

    def _within(self, whole: int) -> Floats:
        """The survival at each step of the period that follows `whole` periods."""
        law = self.periods.start
        steps = min(whole, 2**16)  # by then only the mass changes, and not its shape
        for bit in range(steps.bit_length()):
            if bit == len(self._squares):
                square = self._squares[-1] @ self._squares[-1]
                self._squares.append(square / max(square.max(), 1e-300))
            if steps >> bit & 1:
                law = law @ self._squares[bit]
                law = law / max(law.sum(), 1e-300)
        return np.asarray(self.periods.survival(float(whole)) * (law @ self.alive))


def periodic(means: Floats, sds: Floats, limit: float) -> RunLength | None:
    """The run length from 0 when step j adds N(means[j], sds[j]^2) in rotation. None if too large."""
    moving = sds > NEGLIGIBLE * sds.max()
    count = _node_count(limit, sds[moving].min())
    if count > MAX_NODES or sds.size * (count + 100) ** 3 > MAX_PRODUCT:
        return None
    grid = _Nodes(limit, count)
    product, gone = np.eye(count + 1), np.zeros(count + 1)
    alive = np.empty((count + 1, sds.size))
    for step in range(sds.size):
        alive[:, step] = 1 - gone
        if moving[step]:
            moves, exits = grid.moves(grid.points, means[step], sds[step], limit)
            product, gone = product @ moves, gone + product @ exits
            product[product < 1e-100] = 0.0  # their products would be subnormal, which is slow
    return PeriodicRunLength(product, gone, alive)


def ramp(slope: float, scale: float, limit: float) -> RunLength | None:
    """The run length when the j-th step since 0 adds N(-u^2/2, (scale u)^2), with u = j `slope`.

    One excursion is followed to its end. Its age is then a Markov state for the whole run.
    """
    points, mass = np.zeros(1), np.ones(1)
    fates: list[tuple[float, float, float]] = []
    variance, exposed, signalled = 0.0, 1.0, 0.0
    while exposed > 1e-13 * signalled and exposed > 1e-100:
        u = slope * (len(fates) + 1)
        variance += (scale * u) ** 2
        span = min(limit, 12 * math.sqrt(variance))
        count = _node_count(span, scale * u)
        if len(fates) == MAX_AGES or count > MAX_NODES:
            return None
        grid = _Nodes(span, count)
        moves, exits = grid.moves(points, -u * u / 2, scale * u, limit)
        after, signals = mass @ moves, float(mass @ exits)
        goes_on = float(after[1:].sum())
        fates.append((after[0], goes_on, signals))
        signalled, exposed = signalled + exposed * signals, exposed * goes_on
        points, mass = grid.points[1:], after[1:] / goes_on
    returns, going, exits = np.array(fates).T
    transitions = np.diag(going[:-1], k=1)
    transitions[:, 0] = returns
    return ChainRunLength(transitions, exits, np.eye(1, exits.size)[0], METHOD)
