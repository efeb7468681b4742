"""Yeh's M chart for a vector of means: Page's CUSUM of the uniform score of chi-square.

A sample of n vectors gives q = n (xbar - mu)' inv(Sigma) (xbar - mu); the paper leaves out the n. In control
u = Chi2(q) is uniform, and C = max(0, C + sqrt(12) (u - 1/2) - k) signals at h.
"""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from msgspec.structs import replace
from scipy import special

from monitors.arrays import Floats
from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program, Track
from monitors.charts.cdfs import gamma_cdf
from monitors.charts.cusum.transforms import uniform_reference
from monitors.charts.scores import page_update
from monitors.charts.solving.search import OPEN, draft, meet_budget, solved
from monitors.jit import Cells, Routine, named
from monitors.runlength.integral.mesh import gauss
from monitors.runlength.integral.page import page_run_length, siegmund_limit
from monitors.runlength.laws import ROOT3, Gamma, Law, Uniform, uniform_score
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

MAX_DIMS = 1000


class UchisConstants(NamedTuple):
    k: float
    dims: float


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    own = named(UchisConstants, constants)
    k, dims, q = own.k, int(own.dims), 0.0
    for component in range(dims):
        total = 0.0
        for i in range(n):
            total += sample[i * dims + component]
        q += total * total / n
    page_update(state, 0, 1.0, ROOT3 * (2 * gamma_cdf(dims / 2, q / 2) - 1), k)


class _Noncentral(Law):
    """The squared length of a normal vector with this `sd` in each direction, centred `distance` out."""

    support, kinks = (0.0, math.inf), (0.0,)

    def __init__(self, dims: int, distance: float, sd: float) -> None:
        self.dims, self.variance, self.noncentrality = dims, sd**2, min(distance / sd, 1e4) ** 2

    def cdf(self, y: Floats) -> Floats:
        return special.chndtr(y / self.variance, self.dims, self.noncentrality)

    def sf(self, y: Floats) -> Floats:
        return 1 - self.cdf(y)


class UCHIS(Chart, frozen=True, kw_only=True):
    """The uniform chi-square chart. Its limits are those of V, whatever `dims` is."""

    name: ClassVar[str] = "uchis"

    k: float = 0.25
    h: float
    head_start: float = 0.0
    dims: int = 2
    n: int = 1

    def __post_init__(self) -> None:
        scores.check_reference(self.k, ROOT3)
        scores.check_limit(self.h, self.head_start)
        scores.check_subgroup(self.n)
        scores.require(1 <= self.dims <= MAX_DIMS, "dims", f"from 1 to {MAX_DIMS:,}", self.dims)

    def program(self) -> Program:
        constants, tracks = (
            UchisConstants(k=self.k, dims=self.dims),
            (Track("joint", self.h, self.head_start),),
        )
        return Program(
            step, constants, tracks, size=self.n, ragged=self.n > 1, dims=self.dims, takes="whitened"
        )

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if not process.independent or process.noise != "normal":
            return None
        law = self._law(process)
        return page_run_length(law, self.k, self.h, head_start=self.head_start, start=start, before=Uniform())

    def rough_arl(self, process: Process) -> float:
        """The ARL on a normal process, to a percent or so, and many times quicker."""
        found = page_run_length(self._law(process), self.k, self.h, head_start=self.head_start, rough=True)
        return solved(found, self).arl

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """k suits the mean of the score after a shift of the given Mahalanobis distance."""
        chart = draft(cls, {"h": OPEN}, pinned)
        if "k" not in pinned:
            scores.target_shift(goal.shift, chart.n)
            points, weights = gauss(32)
            above = chart._law(Process(goal.shift)).sf(ROOT3 * (2 * points - 1))
            chart = replace(chart, k=uniform_reference(ROOT3 * (2 * float(above @ weights) - 1)))
        return meet_budget(chart, goal.arl, pinned, siegmund_limit(chart.k, goal.arl), chart.head_start)

    def _law(self, process: Process) -> Law:
        distance = float(np.linalg.norm(process.mean(self.dims))) * math.sqrt(self.n)
        if distance == 0 and process.scale == 1:
            return Uniform()
        half, sd = self.dims / 2, process.scale
        squares = _Noncentral(self.dims, distance, sd) if distance else Gamma(half, 2 * sd**2)
        return uniform_score(squares, Gamma(half, 2.0).cdf, lambda u: 2 * special.gammaincinv(half, u), sd**2)
