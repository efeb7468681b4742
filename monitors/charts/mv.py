"""CUSUM M and V (Yeh, Lin and Venkataramani 2004): the mean and the spread on one uniform scale.

A sample's mean and its variance each go through their in-control distribution function, which gives u and v,
uniform on (0, 1). A single reading has v = |2u - 1|. The scores, sqrt(12) (u - 1/2) and the same of v, are
bounded, so no spike can raise an alarm alone. The paper sums them without end (`form="untruncated"`); by
default each goes into Page's recursion, C = max(0, C + score - k).
"""

import math
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from monitors import jit
from monitors.arrays import Floats
from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program, Track
from monitors.charts.cdfs import fisher_cdf, gamma_cdf
from monitors.charts.centred_cdf import centred_cdf
from monitors.charts.scores import mean_score, page_update, require, set_signed, sum_of_squares
from monitors.charts.transforms import STUDENT, LawName, Transform, named_transform, textbook_cdf
from monitors.jit import Cells, Routine, named
from monitors.runlength.joint import Sum
from monitors.runlength.laws import ROOT3
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

Watched = Literal["two", "upper", "lower", "none"]

#: The best reference values for a shift of 1 sd and a spread ratio of 1.5, in single readings.
USUAL_K, USUAL_K_V = 0.5, 0.25


class MVConstants(NamedTuple):
    """Those of M's sums and of V's, the readings behind a learned baseline, and the law's transform."""

    tracks: float
    sign: float
    k: float
    tracks_v: float
    sign_v: float
    k_v: float
    reflected: float
    learned: float
    df: float
    law: float
    shape: float
    stretch: float
    offset: float


@jit.part
def _reflect(constants: Cells, state: Cells, y: float, y_v: float) -> None:
    own = named(MVConstants, constants)
    page_update(state, 0, own.tracks, own.sign * y, own.k)
    page_update(state, int(own.tracks), own.tracks_v, own.sign_v * y_v, own.k_v)


@Routine
def plain_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    # `step` for single normal readings in the reflected form, which is nearly all that runs in production.
    y = ROOT3 * centred_cdf(sample[0])
    _reflect(constants, state, y, 2 * abs(y) - ROOT3)


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    own = named(MVConstants, constants)
    count, count_v, learned, stretch = own.tracks, own.tracks_v, own.learned, own.stretch
    if learned:
        stretch = 1.0 / math.sqrt(1.0 + n / learned)
    u = textbook_cdf(own.law, own.shape, stretch * mean_score(sample, n) + own.offset)
    if n == 1 or not count_v:
        v = abs(2 * u - 1)
    elif learned:
        v = fisher_cdf(n - 1.0, own.df, sum_of_squares(sample, n) / (n - 1))
    else:
        v = gamma_cdf((n - 1) / 2, sum_of_squares(sample, n) / 2)
    y, y_v = ROOT3 * (2 * u - 1), ROOT3 * (2 * v - 1)
    if own.reflected:
        _reflect(constants, state, y, y_v)
        return
    if count:
        set_signed(state, 0, state[0] - state[1] + y)
    if count_v:
        set_signed(state, int(count), state[int(count)] - state[int(count) + 1] + y_v)


class MV(Chart, frozen=True, kw_only=True):
    """M has `k`, `h`, `sides` and `head_start`; V has the same names ending in `_v`.

    A chart runs if it has a limit. To design one alone, pin the other's sides to "none".
    """

    name: ClassVar[str] = "mv"

    k: float | None = None
    h: float | None = None
    sides: Watched = "two"
    head_start: float = 0.0
    k_v: float | None = None
    h_v: float | None = None
    #: "upper" unless the form is untruncated. The lower side catches a sensor that is stuck.
    sides_v: Watched | None = None
    head_start_v: float = 0.0
    n: int = 1
    form: Literal["reflected", "untruncated"] = "reflected"
    #: The in-control law of single readings.
    law: LawName = "normal"
    shape: float | None = None
    #: The paper's Student and Fisher transforms, for a baseline learned from m subgroups of n.
    m: int | None = None

    def __post_init__(self) -> None:
        scores.check_subgroup(self.n)
        require(self.law == "normal" or self.n == 1, "n", f"1 for the {self.law} law", self.n)
        require(self.m is None or 2 <= self.m <= 10**6, "m", "from 2 to 1,000,000", self.m)
        require(self.m is None or self.law == "normal", "m", f"left out for the {self.law} law", self.m)
        named_transform(self.law, self.shape)
        require(any(self.sums), "h or h_v", "given, for sides that are watched", self.h)
        for suffix, part, h in zip(("", "_v"), self.sums, (self.h, self.h_v), strict=True):
            require(part is not None or h is None, f"h{suffix}", f"left out if sides{suffix} is none", h)
            if part is not None:
                scores.check_limit(part.h, part.head_start, suffix)
                scores.check_reference(part.k, ROOT3, suffix)
                if not part.reflected:
                    require(part.k == 0, f"k{suffix}", "0 in the untruncated form", part.k)
                    require(len(part.signs) == 2, f"sides{suffix}", "two in the untruncated form", "one")

    @property
    def sums(self) -> tuple[Sum | None, Sum | None]:
        """M and V with their defaults filled in, or None for one that does not run."""
        reflected = self.form == "reflected"

        def part(sides: str, k: float | None, usual: float, h: float | None, head_start: float) -> Sum | None:
            if h is None or sides == "none":
                return None
            return Sum(sides, usual * reflected if k is None else k, h, head_start, reflected)

        sides_v = self.sides_v or ("upper" if reflected else "two")
        return (
            part(self.sides, self.k, USUAL_K, self.h, self.head_start),
            part(sides_v, self.k_v, USUAL_K_V, self.h_v, self.head_start_v),
        )

    @property
    def df(self) -> int:
        """The degrees of freedom of the baseline's variance, or 0 if it counts as known."""
        return 0 if self.m is None else self.m * (self.n - 1) or self.m - 1

    @property
    def transform(self) -> Transform:
        """What makes u of a full sample's mean."""
        if self.m is None:
            return named_transform(self.law, self.shape)
        return Transform(STUDENT, self.df, 1 / math.sqrt(1 + 1 / self.m))

    def program(self) -> Program:
        constants: list[float] = []
        tracks: list[Track] = []
        for names, part in zip((scores.MEAN_SIDES, scores.SPREAD_SIDES), self.sums, strict=True):
            constants += [*scores.side_constants(part.sides), part.k] if part else [0.0, 0.0, 0.0]
            if part:
                tracks += scores.tracks(names, part.sides, part.h, part.head_start, signed=not part.reflected)
        learned = (self.m or 0) * self.n
        own = MVConstants(
            *map(float, (*constants, self.form == "reflected", learned, self.df, *self.transform))
        )
        if (self.n, self.form, self.law, self.m) == (1, "reflected", "normal", None):
            return Program(plain_step, own, tuple(tracks))
        return Program(step, own, tuple(tracks), size=self.n, ragged=self.n > 1)

    def readings(self, noise: Floats, process: Process) -> Floats:
        if self.law != "normal" and process.noise == "normal":
            noise = self.transform.quantile(ndtr(np.clip(noise, -8, 8)))
        return super().readings(noise, process)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        from monitors.runlength.uniform import mv_run_length

        return mv_run_length(self, process, start)

    def rough_arl(self, process: Process) -> float:
        """The ARL to a percent or so, but as if M and V were independent. It is many times quicker."""
        from monitors.runlength.uniform import mv_rough_arl

        return mv_rough_arl(self, process)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """M and V get equal ARLs, such that together they meet the budget."""
        from monitors.design.uniform import design_mv

        return design_mv(cls, goal, pinned)
