"""CUSUMs for the spread: Box and Ramirez's (1991) on single readings, and those of S^2 and S on subgroups.

The upper side is C = max(0, C + score - k), and the lower C = max(0, C + k - score). For a single reading of
known mean the score is |z|^p, the log likelihood ratio for noise with density proportional to exp(-c |z|^p).
There p = 2 / (1 + gamma): gamma is 0 for normal noise and 1 for Laplace noise.
"""

import math
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from msgspec.structs import replace
from scipy import special

from monitors.arrays import Floats
from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program
from monitors.charts.scores import USUAL_RATIO, page_update, require, sum_of_squares
from monitors.charts.solving.search import OPEN, draft, meet_budget, short
from monitors.jit import Cells, Routine, named
from monitors.runlength.integral.page import page_run_length
from monitors.runlength.laws import (
    Folded,
    Gamma,
    Law,
    Mapped,
    Symmetric,
    mean_law,
    scalar_shift,
    variance_law,
)
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

#: A score is cut off here, so that no reading can make the sum infinite.
LARGEST_SCORE = 1e100


def exponential_power(gamma: float) -> tuple[float, float]:
    """p and c of the noise with this `gamma` and unit variance."""
    p = 2 / (1 + gamma)
    return p, math.exp((math.lgamma(3 / p) - math.lgamma(1 / p)) * p / 2)


class VarianceConstants(NamedTuple):
    sign: float
    k: float
    exponent: float


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    own = named(VarianceConstants, constants)
    sign, k, exponent = own.sign, own.k, own.exponent
    square = sample[0] ** 2 if n == 1 else sum_of_squares(sample, n) / (n - 1)
    score = square if exponent == 1.0 else square**exponent
    page_update(state, 0, 1.0, sign * min(score, LARGEST_SCORE), sign * k)


class Variance(Chart, frozen=True, kw_only=True):
    """`k` and `h` are in the score's units, with the in-control sd as 1. Subgroups take a `statistic`."""

    name: ClassVar[str] = "variance"

    k: float
    h: float
    sides: Literal["upper", "lower"] = "upper"
    head_start: float = 0.0
    n: int = 1
    statistic: Literal["variance", "sd"] = "variance"
    gamma: float = 0.0

    def __post_init__(self) -> None:
        scores.check_reference(self.k)
        scores.check_limit(self.h, self.head_start)
        scores.check_subgroup(self.n)
        require(-0.8 <= self.gamma <= 1, "gamma", "from -0.8 to 1", self.gamma)
        require(self.n == 1 or self.gamma == 0, "gamma", "0 for subgroups", self.gamma)
        require(self.n > 1 or self.statistic == "variance", "n", "above 1 for the sd statistic", self.n)

    @property
    def power(self) -> float:
        """p: the score is this power of |z| or of S."""
        return 1.0 if self.statistic == "sd" else 2 / (1 + self.gamma)

    def reference(self, ratio: float) -> float:
        """The k that is best for this ratio of standard deviations."""
        p, c = exponential_power(self.gamma)
        k = math.log(ratio) / (c * (1 - ratio**-p))
        return float(k ** (self.power / p))

    def program(self) -> Program:
        tracks = scores.tracks(scores.SPREAD_SIDES, self.sides, self.h, self.head_start)
        return Program(
            step, VarianceConstants(sign=self._sign, k=self.k, exponent=self.power / 2), tracks, size=self.n
        )

    def readings(self, noise: Floats, process: Process) -> Floats:
        if self.gamma and process.noise == "normal":
            powers = special.gammainccinv(1 / self.power, 2 * special.ndtr(-np.abs(noise))) / self._rate
            noise = np.sign(noise) * powers ** (1 / self.power)
        return super().readings(noise, process)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if (law := self._law(process)) is None:
            return None
        k, before = self._sign * self.k, self._law(process.in_control)
        return page_run_length(
            law, k, self.h, self.sides, head_start=self.head_start, start=start, before=before
        )

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """For the ratio `goal.scale`, which picks the side too. It is 1.5 if not given."""
        ratio = goal.scale or USUAL_RATIO ** (-1 if pinned.get("sides") == "lower" else 1)
        side = "upper" if ratio > 1 else "lower"
        chart = draft(cls, {"k": 1.0, "h": OPEN, "sides": side}, pinned)
        require(chart.sides == side, "sides", f"{side} for a scale of {ratio:g}", chart.sides)
        if "k" not in pinned:
            chart = replace(chart, k=short(chart.reference(ratio)))
        guess = math.log(goal.arl) / abs(1 - ratio**-2) / max(chart.n - 1, 1)
        return meet_budget(chart, goal.arl, pinned, guess, chart.head_start, int(chart._sign))

    @property
    def _sign(self) -> float:
        return 1.0 if self.sides == "upper" else -1.0

    @property
    def _rate(self) -> float:
        return exponential_power(self.gamma)[1]

    def _law(self, process: Process) -> Law | None:
        p = self.power
        if self.n > 1:
            law = variance_law(process, self.n)
            if law is None or self.statistic == "variance":
                return law
            root = Mapped(law, np.sqrt, np.square, process.scale / math.sqrt(2 * (self.n - 1)))
            root.cusps = ()
            return root
        if (law := mean_law(process, 1)) is None or abs(p * math.log10(process.scale)) > 200:
            return None
        central = Gamma(1 / p, process.scale**p / self._rate)
        if process.noise == "normal" and not scalar_shift(process):
            return central
        if process.noise == "normal" and self.gamma:
            law = Symmetric(self._lower_tail, scalar_shift(process), process.scale, 1.0, peaked=True)
        return Mapped(
            Folded(law), lambda x: x**p, lambda y: y ** (1 / p), central.width * law.width / process.scale
        )

    def _lower_tail(self, x: Floats) -> Floats:
        beyond = special.gammaincc(1 / self.power, self._rate * np.abs(x) ** self.power) / 2
        return np.where(x < 0, beyond, 1 - beyond)
