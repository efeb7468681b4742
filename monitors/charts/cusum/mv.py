"""CUSUM M and V (Yeh, Lin and Venkataramani 2004): the mean and the spread on one uniform scale.

A sample's mean and its variance each go through their in-control distribution function, which gives u and v,
uniform on (0, 1). A single reading has v = |2u - 1|. The scores, sqrt(12) (u - 1/2) and the same of v, are
bounded, so no spike can raise an alarm alone. The paper sums them without end (`form="untruncated"`); by
default each goes into Page's recursion, C = max(0, C + score - k).
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from monitors import jit
from monitors.arrays import Floats
from monitors.charts import scores
from monitors.charts.base import Goal, Program, Track
from monitors.charts.cdfs import fisher_cdf, gamma_cdf
from monitors.charts.cusum.centred_cdf import centred_cdf
from monitors.charts.cusum.mv_parameters import MVParameters
from monitors.charts.cusum.transforms import textbook_cdf
from monitors.charts.scores import mean_score, page_update, set_signed, sum_of_squares
from monitors.jit import Cells, Routine, named
from monitors.runlength.laws import ROOT3
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start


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


class MV(MVParameters, frozen=True, kw_only=True):
    """The chart itself."""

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
        from monitors.charts.cusum.mv_run_length import mv_run_length

        return mv_run_length(self, process, start)

    def rough_arl(self, process: Process) -> float:
        """The ARL to a percent or so, but as if M and V were independent. It is many times quicker."""
        from monitors.charts.cusum.mv_run_length import mv_rough_arl

        return mv_rough_arl(self, process)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """M and V get equal ARLs, such that together they meet the budget."""
        from monitors.charts.cusum.mv_design import design_mv

        return design_mv(cls, goal, pinned)
