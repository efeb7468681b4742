"""TPG, the random walk of scores from two pairs of gauges (Chung 1985, chapter 3), and its relatives.

    score               |x| < G1    G1 <= |x| < G2    |x| >= G2
    c, for the mean     0           sign(x)           2 sign(x)
    d, for the spread   -1          1                 2

S += the sum of a sample's n scores. Two-sided, the chart signals when |S| >= H. One-sided, it signals
when S >= H, and S jumps to 0 at or below -F. Nothing else pulls the walk back, so in control the ARL grows
only as H^2: these charts suit modest budgets, and CSGS is quicker for large ones.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.charts.base import Goal, Program, Sides, Track
from monitors.charts.gauging.base import Gauged
from monitors.charts.gauging.rule import RULE, Gauges, band, eased, mean_score, still_held, walked
from monitors.errors import ChartError
from monitors.jit import Cells, Routine, cells, named
from monitors.runlength.chain.bands import folded, signed_bands, summed
from monitors.runlength.chain.lattice import Lattice, two_sided_walk, walk
from monitors.runlength.process import Process

_BARRIERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64, 100, 150, 250)


class TpgRule(NamedTuple):
    sign: float
    limit: float
    floor: float
    outright: float
    pull: float
    calm: float


class TpgSpreadRule(NamedTuple):
    from_scores: float


@Routine
def _mean_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    # The first two cells are how far the walk is above 0 and below it. The third is `still_held`.
    g1, g2 = named(Gauges, constants)
    sign, limit, floor, outright, pull, calm = named(TpgRule, cells(constants, RULE))
    y = 0.0
    for i in range(n):
        y += sign * mean_score(sample[i], g1, g2)
    state[2] = still_held(state[2], state[0] - state[1], limit, floor, calm)
    position = eased(state[0] - state[1], state[2], pull, index // n)
    if not outright or abs(y) < 2:
        position = walked(position, y, floor)
    elif y > 0:
        position = max(position, limit)
    elif floor == math.inf:
        position = min(position, -limit)
    else:
        position = walked(position, -1.0, floor)
    state[0], state[1] = max(position, 0.0), max(-position, 0.0)


@Routine
def _spread_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    g1, g2 = named(Gauges, constants)
    from_scores = named(TpgSpreadRule, cells(constants, RULE)).from_scores
    y = 0
    for i in range(n):
        passed = band(sample[i] if from_scores else abs(sample[i]), g1, g2)
        y += passed if passed else -1
    state[0] = walked(state[0], y, 1.0)


class _MeanWalk(Gauged, frozen=True, kw_only=True):
    highest_limit: ClassVar[int] = 400
    #: Whether a reading past the outer gauge signals at once, in place of scoring 2.
    _outright: ClassVar[bool] = False
    h: int
    #: The barrier of a one-sided chart. Left out, it is H, as the thesis advises.
    f: int | None = None
    sides: Sides = "two"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.f is not None:
            self._check("f", self.f, 1)
            if self.sides == "two":
                raise ChartError(f"{self.name}: f={self.f} needs sides=upper or sides=lower")

    def program(self) -> Program:
        up, down = Track("mean_up", self.h), Track("mean_down", self.h)
        tracks = {"two": (up, down), "upper": (up,), "lower": (down,)}[self.sides]
        floor = math.inf if self.sides == "two" else self.f or self.h
        steps = self.steps().clip(-1, 1) if self._outright else self.steps()
        rule = TpgRule(
            self._sign, self.h, floor, self._outright, pull=self._pull(steps), calm=self._calm(self.h)
        )
        return self._program(_mean_step, rule, *tracks, memory=3 - len(tracks))

    def law(self, gauges: tuple[float, ...], process: Process) -> Floats:
        return summed(signed_bands(gauges, process), self.n)

    def steps(self) -> Ints:
        top = self.n * len(self.gauges)
        return self._sign * np.arange(-top, top + 1)

    def lattice(self) -> Lattice:
        if self.sides == "two":
            return two_sided_walk(self.steps(), self.h)
        return walk(self.steps(), self.h, self.f or self.h)

    def choices(self, goal: Goal) -> list[dict[str, Any]]:
        return [{}] if self.sides == "two" else [{"f": f} for f in (*_BARRIERS, self.h)]

    @property
    def _sign(self) -> int:
        return -1 if self.sides == "lower" else 1


class TPG(_MeanWalk, frozen=True, kw_only=True):
    """The walk of the scores c (3.2 to 3.4), and with `n` above 1 TPG(n) (3.7).

    >>> round(TPG(g1=1.82, g2=2.462, h=7).exact(Process(shift=3), "zero").arl, 2)
    4.75
    """

    name: ClassVar[str] = "tpg"
    g1: float
    g2: float


class Munford(_MeanWalk, frozen=True, kw_only=True):
    """Munford's (1980) chart: TPG with one pair of gauges, at +-g."""

    name: ClassVar[str] = "munford"
    gauge_names: ClassVar[tuple[str, ...]] = ("g",)
    g: float


class OPGSL(_MeanWalk, frozen=True, kw_only=True):
    """Munford's chart on G1, with Shewhart limits at G2: one reading past them signals at once (3.5)."""

    name: ClassVar[str] = "opgsl"
    largest_n: ClassVar[int] = 1
    _outright: ClassVar[bool] = True
    g1: float
    g2: float

    def steps(self) -> Ints:
        far = 2 * self.h + (self.f or 0)  # enough to signal from any state
        return np.array([-far if self.sides == "two" else -1, -1, 0, 1, far])[:: self._sign]


class TPGSD(Gauged, frozen=True, kw_only=True):
    """The walk of the scores d, held at 0 from below, for a rise in spread (3.6)."""

    name: ClassVar[str] = "tpg_sd"
    watches: ClassVar = "spread"
    g1: float
    g2: float
    h: int

    def program(self) -> Program:
        return self._program(_spread_step, TpgSpreadRule(self.scores), Track("spread_up", self.h))

    def law(self, gauges: tuple[float, ...], process: Process) -> Floats:
        inside, between, outside = folded(signed_bands(gauges, process))
        return summed(np.array([inside, 0.0, between, outside]), self.n)

    def steps(self) -> Ints:
        return np.arange(-self.n, 2 * self.n + 1)

    def lattice(self) -> Lattice:
        return walk(self.steps(), self.h, 1)

    def readings(self, noise: Floats, process: Process) -> Floats:
        values = super().readings(noise, process)
        return np.where(values == 0, -1.0, np.abs(values)) if self.scores else values

    def _scores(self) -> tuple[int, ...]:
        return (-1, 1, 2)
