"""GCHIS, the gauged chi-square chart for a vector of means (Chung 1985, section 7.2).

A sample of n vectors gives q = n (xbar - mu)' inv(Sigma) (xbar - mu). The gauges are on q, not its root.

    form     q < G1    G1 <= q < G2    q >= G2    rule
    cusum    0         1               2          S = max(0, S + score - K)
    walk     -1        1               2          S += score, and S = 0 if S <= -F

Either signals when S >= H. For normal data q is noncentral chi-square with `dims` degrees of freedom.
"""

from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from monitors.arrays import Floats, Ints
from monitors.charts.base import Goal, Program, Track
from monitors.charts.gauging.base import Gauged
from monitors.charts.gauging.rule import RULE, Gauges, band, reference_values, walked
from monitors.errors import ChartError
from monitors.jit import Cells, Routine, cells, named
from monitors.runlength.chain.bands import chi_square_bands, folded, signed_bands
from monitors.runlength.chain.lattice import Lattice, fraction, lattice_limit, walk
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.sampler import Sampler


class GchisRule(NamedTuple):
    """The walk's step for each band follows. `dims` is 0 for ready-made scores."""

    dims: float
    floor: float


_STEPS = RULE + len(GchisRule._fields)


@Routine
def _step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    g1, g2 = named(Gauges, constants)
    rule = named(GchisRule, cells(constants, RULE))
    dims, floor = int(rule.dims), rule.floor
    q = sample[0] if dims == 0 else 0.0  # a ready-made score stands for q
    for component in range(dims):
        total = 0.0
        for i in range(n):
            total += sample[i * dims + component]
        q += total * total / n
    # The second cell is how far the walk is below 0.
    position = walked(state[0] - state[1], constants[_STEPS + band(q, g1, g2)], floor)
    state[0], state[1] = max(position, 0.0), max(-position, 0.0)


class GCHIS(Gauged, frozen=True, kw_only=True):
    """The gauged chi-square chart. The CUSUM form needs `k`; the walk has `f`, 1 by default.

    >>> round(GCHIS(g1=4.2, g2=5.55, k=0.25, h=4, dims=2).exact(Process(shift=1), "zero").arl, 1)
    21.4
    """

    name: ClassVar[str] = "gchis"
    largest_n: ClassVar[int] = 10_000
    g1: float
    g2: float
    k: float | str | None = None
    h: float
    f: int | None = None
    dims: int = 2
    form: Literal["cusum", "walk"] = "cusum"

    @classmethod
    def implied(cls, learn: int | None) -> dict[str, Any]:
        return {"dims": 1}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("dims", self.dims, 1, 1000)
        unused = "f" if self.form == "cusum" else "k"
        if getattr(self, unused) is not None:
            raise ChartError(
                f"{self.name}: the {self.form} form has no {unused}; leave it out or change form"
            )
        if self.form == "walk":
            self._check("f", self._floor, 1)
        elif self.k is None:
            raise ChartError(f"{self.name}: the cusum form needs k; give one, or form=walk")
        else:
            self._check_k(self.k, 2)
        if self.scores and self.n > 1:
            raise ChartError(
                f"{self.name}: a ready-made score is a whole sample's, so n must be 1, not {self.n}"
            )

    def program(self) -> Program:
        rule = (*GchisRule(dims=0 if self.scores else self.dims, floor=self._floor), *self.steps())
        track = Track("joint", lattice_limit(self.h, self.unit), unit=self.unit)
        dims = 1 if self.scores else self.dims
        return self._program(_step, rule, track, memory=1, dims=dims, takes="whitened")

    def law(self, gauges: tuple[float, ...], process: Process) -> Floats:
        if process.noise != "normal" and self.dims == self.n == 1:
            return folded(signed_bands(tuple(np.sqrt(gauges)), process))
        distance = min(float(np.linalg.norm(process.mean(self.dims))) / process.scale, 1e100)
        return chi_square_bands(np.array(gauges) / process.scale**2, self.dims, self.n * distance**2)

    def steps(self) -> Ints:
        if self.k is None:
            return np.array([-1, 1, 2])
        return self.unit * np.arange(3) - fraction(float(self.k)).numerator

    def lattice(self) -> Lattice:
        return walk(self.steps(), lattice_limit(self.h, self.unit), self._floor)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        known = process.noise == "normal" or self.dims == self.n == 1
        return super().exact(process, start) if known else None

    def readings(self, noise: Floats, process: Process) -> Floats:
        if not self.scores:
            return super().readings(noise, process)
        # One value of noise picks the band, since the station sends one score for the whole vector.
        edges = np.cumsum(self.law(self.gauges, process))[:2]
        return np.array(self._scores(), dtype=float)[np.searchsorted(edges, ndtr(noise))]

    def source(self, process: Process) -> Sampler:
        if self.scores and process != replace(Process(), shift=process.shift, scale=process.scale):
            raise ChartError(
                f"{self.name}: for other noise or memory, leave out scores; the run length is equal"
            )
        return super().source(process)

    @property
    def unit(self) -> int:
        return 1 if self.k is None else fraction(float(self.k)).denominator

    @classmethod
    def stand_ins(cls, pinned: dict[str, Any]) -> dict[str, Any]:
        return {} if pinned.get("form") == "walk" else {"k": 0}

    def choices(self, goal: Goal) -> list[dict[str, Any]]:
        return reference_values(2, 1) if self.form == "cusum" else [{"f": 1}]

    def gauge_at(self, z: float) -> float:
        return float(chdtri(self.dims, 2 * ndtr(-z)))

    def _scores(self) -> tuple[int, ...]:
        return (0, 1, 2) if self.form == "cusum" else (-1, 1, 2)

    @property
    def _floor(self) -> int:
        return 1 if self.f is None else self.f
