"""Charts for a linear model `y = theta . x + a` (Box and Ramirez 1991, 4.2.2 and 4.4).

A reading is the raw response followed by its regressors. With `intercept`, a constant comes first in x.
"""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Floats
from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program, Sides
from monitors.charts.cuscore.base import SIZES, Periodic, accumulate
from monitors.charts.cusum.page import Cusum
from monitors.charts.scores import page_update, require
from monitors.charts.solving.search import OPEN, draft
from monitors.jit import Cells, Routine, cells, kernel, named
from monitors.runlength.arma import Terms, terms
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.sampler import Block, Sampler

MAX_TERMS = 20
MAX_WARM_UP = 100_000
#: What is left of a regressor after the earlier ones explain it is rounding error below this share.
COLLINEAR = 1e-9


class LinearConstants(NamedTuple):
    """A `Regressor` follows for each."""

    terms: float
    intercept: float
    sigma: float


class Regressor(NamedTuple):
    theta0: float
    delta: float
    watched: float


class RecursiveConstants(NamedTuple):
    tracks: float
    sign: float
    k: float
    sigma: float
    warm_up: float
    terms: float
    intercept: float
    limit: float


_TERMS, _TERM = len(LinearConstants._fields), len(Regressor._fields)


@Routine
def linear_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    own = named(LinearConstants, constants)
    count, intercept, sigma = int(own.terms), int(own.intercept), own.sigma
    residual, u, part = sample[0], 0.0, 0.0
    for term in range(count):
        x = 1.0 if term < intercept else sample[1 + term - intercept]
        weights = named(Regressor, cells(constants, _TERMS + _TERM * term))
        residual -= weights.theta0 * x
        u += weights.delta * x
        part += weights.watched * x
    accumulate(state, residual / sigma, u / sigma, part / sigma)


@kernel
def rotate_in(triangle: Cells, row: Cells, count: int, keep: bool) -> bool:
    """Add `row`, which is x and then y, to the fit by Givens rotations of the triangular factor of [X y].

    That leaves the recursive residual in place of y. False if the row had a new direction, and so none.
    Without `keep`, the fit stays as it was.
    """
    for i in range(count):
        line = cells(triangle, i * (count + 1))
        if line[i] == 0:
            explained = 0.0
            for above in range(i):
                explained = max(explained, abs(triangle[above * (count + 1) + i]))
            if abs(row[i]) <= COLLINEAR * explained:
                continue
        is_new, length = line[i] == 0, math.hypot(line[i], row[i])
        cos, sin = line[i] / length, row[i] / length
        for j in range(i, count + 1):
            fitted, row[j] = cos * line[j] + sin * row[j], cos * row[j] - sin * line[j]
            line[j] = fitted if keep or is_new else line[j]
        if is_new:
            return False
    return True


@Routine
def recursive_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    """The memory is the count of readings, a row to work in, and the triangular factor."""
    own = named(RecursiveConstants, constants)
    tracks, sign, k, sigma, warm_up = own.tracks, own.sign, own.k, own.sigma, own.warm_up
    count, intercept, limit = int(own.terms), int(own.intercept), own.limit
    seen, row = cells(state, int(tracks)), cells(state, int(tracks) + 1)
    for term in range(count):
        row[term] = 1.0 if term < intercept else sample[1 + term - intercept]
    row[count] = sample[0]
    seen[0] += 1
    healthy = max(state[0], state[int(tracks) - 1]) < limit
    if rotate_in(cells(row, count + 1), row, count, healthy) and seen[0] > warm_up:
        page_update(state, 0, tracks, sign * row[count] / sigma, k)


class ReplayedSource(Sampler):
    """Rows of regressors in rotation, each with its mean response plus noise."""

    def __init__(self, process: Process, rows: Floats, means: Floats, sigma: float) -> None:
        super().__init__(process.unshifted, 1)
        self.table, self.sigma = np.column_stack([means, rows]), sigma

    def draw(self, block: Block) -> Floats:
        readings = self.table[(block.index[:, None] + np.arange(block.length)) % len(self.table)]
        readings[..., :1] += self.sigma * super().draw(block)
        return readings


class RandomRegressorSource(Sampler):
    """Standard normal regressors, and a response that does not depend on them."""

    def __init__(self, process: Process, regressors: int, sigma: float, lead: int) -> None:
        super().__init__(process, 1)
        self.regressors, self.sigma, self.lead = regressors, sigma, lead

    def draw(self, block: Block) -> Floats:
        x = block.rng.standard_normal((block.index.size, block.length, self.regressors))
        return np.concatenate([self.sigma * super().draw(block), x], axis=-1)


class CuscoreLinear(Periodic, frozen=True, kw_only=True):
    """The detectors are the regressors, and `sigma` is the sd of the noise.

    The false-alarm rate depends on the regressors. So `x` lists healthy ones, row after row, and run lengths
    hold for those rows in rotation. The live chart does not read it.
    """

    name: ClassVar[str] = "cuscore_linear"
    counts: ClassVar[range] = range(1, MAX_TERMS + 1)
    standardised: ClassVar[bool] = False

    sigma: float
    x: Terms
    intercept: bool = True
    #: The response and its regressors. It follows from theta, and is checked if it is given.
    dims: int | None = None
    share: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        width, values = self.delta.size - self.intercept, np.array(terms(self.x))
        require(width > 0, "theta1", "an intercept and at least one slope", self.theta1)
        require(self.dims in (None, width + 1), "dims", f"{width + 1} for this theta", self.dims)
        require(
            values.size > 0 == values.size % width, "the length of x", f"a multiple of {width}", values.size
        )
        require(np.abs(values).max() < SIZES[1], "x", "finite", float(np.abs(values).max()))
        require(bool((self.detectors() @ self.part).any()), "x", "such that the change shows", self.x)

    def detectors(self) -> Floats:
        rows = np.reshape(self.x, (-1, self.delta.size - self.intercept))
        return np.hstack([np.ones((len(rows), int(self.intercept))), rows])

    def program(self) -> Program:
        by_term = np.column_stack([self.before, self.delta, self.part])
        constants = (*LinearConstants(self.delta.size, float(self.intercept), self.sigma), *by_term.flat)
        dims = 1 + self.delta.size - self.intercept
        return Program(linear_step, constants, self.tracks(), dims=dims, takes="raw")

    def source(self, process: Process) -> Sampler:
        detectors = self.detectors()
        means = detectors @ (self.before + self.moved(process))
        return ReplayedSource(process, detectors[:, int(self.intercept) :], means, self.sigma)


class CuscoreRecursive(Chart, frozen=True, kw_only=True):
    """Page's CUSUM of the recursive residuals of Brown, Durbin and Evans (1975), over `sigma`.

    Each is the error in predicting y from all earlier readings, scaled to the sd of the noise. In control
    they are independent whatever theta and x are. The paper's own score (4.21) is never negative, so it
    could never reset. The fit slowly absorbs a change, so charting waits for `warm_up` readings, and the
    fit stands still while an alarm is held.
    """

    name: ClassVar[str] = "cuscore_recursive"

    #: The response and its regressors.
    dims: int = 2
    intercept: bool = True
    sigma: float
    k: float = 0.5
    h: float
    sides: Sides = "two"
    warm_up: int = 0

    def __post_init__(self) -> None:
        require(
            1 <= self._terms <= MAX_TERMS and self.dims > 0, "dims", "enough for 1 to 20 terms", self.dims
        )
        require(SIZES[0] < self.sigma < SIZES[1], "sigma", "positive and finite", self.sigma)
        require(0 <= self.warm_up <= MAX_WARM_UP, "warm_up", f"from 0 to {MAX_WARM_UP:,}", self.warm_up)
        self._page()

    @property
    def _terms(self) -> int:
        return self.dims - 1 + self.intercept

    def _page(self) -> Cusum:
        return Cusum(k=self.k, h=self.h, sides=self.sides)

    def program(self) -> Program:
        model = (self.sigma, self.warm_up, self._terms, float(self.intercept))
        constants = RecursiveConstants(*scores.side_constants(self.sides), self.k, *model, limit=self.h)
        tracks, memory = self._page().program().tracks, 1 + (self._terms + 1) ** 2
        return Program(
            recursive_step, constants, tracks, memory, dims=self.dims, takes="raw", warm_up=self.warm_up
        )

    def source(self, process: Process) -> Sampler:
        return RandomRegressorSource(process, self.dims - 1, self.sigma, max(self.warm_up, self._terms))

    def exact(self, process: Process, start: Start) -> RunLength | None:
        return self._page().exact(process, start) if process == Process() else None

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """The CUSUM's design, after a warm-up so long that the shift is caught well before it is absorbed."""
        chart = draft(cls, {"h": OPEN}, pinned)
        page = Cusum.design(goal, **{key: pinned[key] for key in ("k", "h", "sides") if key in pinned})
        delay = 2 * page.h / scores.target_shift(goal.shift, 1)
        enough = min(MAX_WARM_UP, math.ceil(30 * (delay + chart._terms)))
        return replace(chart, k=page.k, h=page.h, warm_up=chart.warm_up if "warm_up" in pinned else enough)
