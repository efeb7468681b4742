"""MSTS, the multivariate sign test scheme (Chung 1985, sections 7.3 and 7.4).

Each of a sample's n vectors falls in an orthant, by the signs of x - mu; zero counts as positive. PS is the
sum, over pairs of opposite orthants, of the difference between their counts. S += PS - K, S jumps to 0 at
or below -F, and the chart signals when S >= H. MSTS-AD also signals when all n vectors share one orthant.
"""

import math
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.charts.base import Goal, Program, Track
from monitors.charts.gauging.base import Gauged
from monitors.charts.gauging.rule import RULE, walked
from monitors.jit import Cells, Routine, cells, named
from monitors.runlength.chain.lattice import Lattice, walk
from monitors.runlength.noise import cdf
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start


class MstsRule(NamedTuple):
    dims: float
    k: float
    floor: float
    outright: float


@Routine
def _step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    rule = named(MstsRule, cells(constants, RULE))
    dims, k, floor, outright = int(rule.dims), rule.k, rule.floor, rule.outright
    ps, one_orthant = 0, False
    for orthant in range(2 ** (dims - 1)):
        difference = 0
        for i in range(n):
            signs = 0
            for component in range(dims):
                signs = 2 * signs + int(sample[i * dims + component] < 0)
            difference += int(signs == orthant) - int(signs == 2**dims - 1 - orthant)
        ps += abs(difference)
        one_orthant = one_orthant or abs(difference) == n
    position = walked(state[0] - state[1], ps - k, floor)
    if one_orthant and outright:
        position = max(position, outright)
    state[0], state[1] = max(position, 0.0), max(-position, 0.0)


class MSTS(Gauged, frozen=True, kw_only=True):
    """The sign chart. `f` is H by default. `rho` is the correlation of every two components in control."""

    name: ClassVar[str] = "msts"
    gauge_names: ClassVar[tuple[str, ...]] = ()
    largest_n: ClassVar[int] = 50
    _signals_outright: ClassVar[bool] = False
    n: int = 6
    k: int
    h: int
    f: int | None = None
    dims: int = 2
    rho: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("n", self.n, 2, self.largest_n)
        self._check("k", self.k, 0, self.n - 1)
        self._check("dims", self.dims, 1, 6)
        self._check("rho", self.rho, -0.99 if self.dims == 2 else 0, 0.99 if self.dims > 1 else 0)
        if self.f is not None:
            self._check("f", self.f, 1)

    def program(self) -> Program:
        rule = MstsRule(self.dims, self.k, floor=self.f or self.h, outright=self.h * self._signals_outright)
        return self._program(_step, rule, Track("joint", self.h), memory=1, dims=self.dims)

    def orthants(self, process: Process) -> Floats:
        """The chance of each orthant, its signs read as a binary number in which minus is 1."""
        means = self._means(process) / process.scale
        # Components that share one normal factor are independent given that factor.
        factor = np.linspace(-9, 9, 901) if self.rho else np.zeros(1)
        weights = np.exp(-(factor**2) / 2)
        loadings = math.sqrt(abs(self.rho)) * np.array([math.copysign(1, self.rho)] + [1] * (self.dims - 1))
        centres = (means + factor[:, None] * loadings) / math.sqrt(1 - abs(self.rho))
        signs = np.array(list(product((1, -1), repeat=self.dims)))
        return np.asarray(cdf(process.noise, signs[:, None] * centres).prod(axis=2) @ weights / weights.sum())

    def law(self, gauges: tuple[float, ...], process: Process) -> Floats:
        """The chances of PS = 0 to n, and last, set apart from PS = n, of one shared orthant."""
        orthants, n = self.orthants(process), self.n
        terms = orthants[:, None] ** np.arange(n + 1) / [float(math.factorial(i)) for i in range(n + 1)]
        # The multinomial sum, a pair of orthants at a time, by vectors used and by PS so far.
        ways = np.zeros((n + 1, n + 1))
        ways[0, 0] = math.factorial(n)
        for one, opposite in zip(terms[: len(terms) // 2], terms[::-1], strict=False):
            before, ways = ways, np.zeros_like(ways)
            for a, b in product(range(n), repeat=2):  # a count of n is the shared orthant
                if a + b <= n:
                    used, gap = a + b, abs(a - b)
                    ways[used:, gap:] += one[a] * opposite[b] * before[: n + 1 - used, : n + 1 - gap]
        return np.append(ways[n], (orthants**n).sum())

    def steps(self) -> Ints:
        far = 2 * self.h + (self.f or 0)  # enough to signal from any state
        return np.append(np.arange(self.n + 1) - self.k, far if self._signals_outright else self.n - self.k)

    def lattice(self) -> Lattice:
        return walk(self.steps(), self.h, self.f or self.h)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        return super().exact(process, start) if process.noise == "normal" or not self.rho else None

    def readings(self, noise: Floats, process: Process) -> Floats:
        values = noise @ np.linalg.cholesky(self._correlation).T * process.scale + self._means(process)
        return np.where(values < 0, -1.0, 1.0) if self.scores else values

    @classmethod
    def stand_ins(cls, pinned: dict[str, Any]) -> dict[str, Any]:
        return {"k": 0}

    def choices(self, goal: Goal) -> list[dict[str, Any]]:
        return [{"k": k, "f": 1} for k in range(1, self.n)]

    def _scores(self) -> tuple[int, ...]:
        return (-1, 1)

    def _means(self, process: Process) -> Floats:
        """The shift of each component. A Mahalanobis distance moves the first one alone."""
        means = process.mean(self.dims)
        return means if np.ndim(process.shift) else means / math.sqrt(np.linalg.inv(self._correlation)[0, 0])

    @property
    def _correlation(self) -> Floats:
        return self.rho + (1 - self.rho) * np.eye(self.dims)


class MSTSAD(MSTS, frozen=True, kw_only=True):
    """MSTS with the added rule. That rule alone caps the ARL, at 2^(dims (n - 1)) if `rho` is 0."""

    name: ClassVar[str] = "msts_ad"
    _signals_outright: ClassVar[bool] = True
