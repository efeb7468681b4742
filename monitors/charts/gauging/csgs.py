"""CSGS, the CUSUM of gauging scores (Chung 1985, chapter 4), and Page's one-gauge charts that it extends.

    score               |x| < G1    G1 <= |x| < G2    |x| >= G2
    c, for the mean     0           sign(x)           2 sign(x)
    a, for the spread   0           1                 2

With y the sum of a sample's n scores, S = max(0, S + y - K), and the chart signals when S >= H. The lower
side does the same with -c. For K = v/w the cells hold w S, a whole number, so that the limit is hit exactly.
"""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Floats, Ints
from monitors.charts.base import Goal, Program, Side, Sides, Track
from monitors.charts.gauging.base import Gauged
from monitors.charts.gauging.rule import RULE, Gauges, band, mean_score, reference_values
from monitors.jit import Cells, Routine, cells, named
from monitors.runlength.chain.bands import folded, signed_bands, summed
from monitors.runlength.chain.lattice import Lattice, fraction, lattice_limit, two_sided_cusum, walk
from monitors.runlength.process import Process


class CsgsRule(NamedTuple):
    """The reference value is v / w."""

    v: float
    w: float
    sign: float
    two_sided: float


@Routine
def _mean_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    g1, g2 = named(Gauges, constants)
    v, w, sign, two_sided = named(CsgsRule, cells(constants, RULE))
    y = 0
    for i in range(n):
        y += mean_score(sample[i], g1, g2)
    state[0] = max(0.0, state[0] + sign * w * y - v)
    if two_sided:
        state[1] = max(0.0, state[1] - w * y - v)


@Routine
def _spread_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    g1, g2 = named(Gauges, constants)
    v, w, _, _ = named(CsgsRule, cells(constants, RULE))
    y = 0
    for i in range(n):
        y += band(abs(sample[i]), g1, g2)
    state[0] = max(0.0, state[0] + w * y - v)


class _ScoreCusum(Gauged, frozen=True, kw_only=True):
    k: float | str
    h: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_k(self.k, self._top)

    @property
    def unit(self) -> int:
        return fraction(float(self.k)).denominator

    @classmethod
    def stand_ins(cls, pinned: dict[str, Any]) -> dict[str, Any]:
        return {"k": 0}

    def choices(self, goal: Goal) -> list[dict[str, Any]]:
        return reference_values(self._top, self.n)

    @property
    def _top(self) -> int:
        return self.n * len(self.gauges)

    @property
    def _v(self) -> int:
        return fraction(float(self.k)).numerator

    @property
    def _u(self) -> int:
        return lattice_limit(self.h, self.unit)

    def _track(self, side: Side) -> Track:
        return Track(side, self._u, unit=self.unit)


class _MeanCusum(_ScoreCusum, frozen=True, kw_only=True):
    sides: Sides = "two"

    def program(self) -> Program:
        up, down = self._track("mean_up"), self._track("mean_down")
        tracks = {"two": (up, down), "upper": (up,), "lower": (down,)}[self.sides]
        return self._program(
            _mean_step, CsgsRule(self._v, self.unit, self._sign, two_sided=self.sides == "two"), *tracks
        )

    def law(self, gauges: tuple[float, ...], process: Process) -> Floats:
        return summed(signed_bands(gauges, process), self.n)

    def steps(self) -> Ints:
        return self._sign * self.unit * np.arange(-self._top, self._top + 1) - self._v

    def lattice(self) -> Lattice:
        steps = self.steps()
        return (
            two_sided_cusum(steps, steps[::-1], self._u) if self.sides == "two" else walk(steps, self._u, 1)
        )

    def one_side(self) -> tuple[Self, int]:
        return (replace(self, sides="upper"), 2) if self.sides == "two" else (self, 1)

    @property
    def _sign(self) -> int:
        return -1 if self.sides == "lower" else 1


class _SpreadCusum(_ScoreCusum, frozen=True, kw_only=True):
    watches: ClassVar = "spread"

    def program(self) -> Program:
        return self._program(
            _spread_step, CsgsRule(self._v, self.unit, sign=1, two_sided=False), self._track("spread_up")
        )

    def law(self, gauges: tuple[float, ...], process: Process) -> Floats:
        return summed(folded(signed_bands(gauges, process)), self.n)

    def steps(self) -> Ints:
        return self.unit * np.arange(self._top + 1) - self._v

    def lattice(self) -> Lattice:
        return walk(self.steps(), self._u, 1)


class CSGS(_MeanCusum, frozen=True, kw_only=True):
    """The CUSUM of the scores c (4.2), and with `n` above 1 CSGS(n) (4.4).

    >>> round(CSGS(g1=1.2, g2=2.6, k=0.2, h=3.4).exact(Process(shift=1), "zero").arl, 1)
    12.9
    """

    name: ClassVar[str] = "csgs"
    g1: float
    g2: float


class CSGSSD(_SpreadCusum, frozen=True, kw_only=True):
    """The CUSUM of the scores a, for a rise in spread (4.3), and with `n` above 1 CSGS(n)-SD."""

    name: ClassVar[str] = "csgs_sd"
    g1: float
    g2: float


class Page(_MeanCusum, frozen=True, kw_only=True):
    """Page's (1962) gauging chart: CSGS with one pair of gauges, at +-g."""

    name: ClassVar[str] = "page"
    gauge_names: ClassVar[tuple[str, ...]] = ("g",)
    g: float


class PageSD(_SpreadCusum, frozen=True, kw_only=True):
    """Page's gauging chart for the spread: CSGS-SD with one pair of gauges, at +-g."""

    name: ClassVar[str] = "page_sd"
    gauge_names: ClassVar[tuple[str, ...]] = ("g",)
    g: float
