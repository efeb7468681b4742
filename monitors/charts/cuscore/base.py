"""What all Cuscore charts share (Box and Ramirez 1991, chapter 4).

A model turns each reading into a residual `a`, and has a detector `d = -da/dtheta`: the pattern that a
change of theta would leave in the residuals. With `u = (theta1 - theta0) . d / sigma`, the chart is

    C = max(0, C + u (a / sigma - u / 2)),    signalling at C >= H.

C is a log likelihood ratio, and rises for a change of either sign. The statistic and limit that are shown
are the paper's: `h = H sigma^2 / |theta1 - theta0|` for one parameter, and `h = H sigma^2` for several.
The `share` of parameter m puts its own part of u in place of the first u.
"""

import math
from typing import Any, ClassVar, Self

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Floats
from monitors.charts.base import Chart, Goal, Side, Track
from monitors.charts.scores import require
from monitors.charts.solving import simulated
from monitors.charts.solving.search import OPEN, draft, find_limit, round_up
from monitors.errors import ChartError
from monitors.jit import Cells, kernel
from monitors.runlength.arma import Terms, terms
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

#: The sizes of change, and of sigma, between which squares stay well inside floating point.
SIZES = (1e-30, 1e30)


@kernel
def accumulate(state: Cells, residual: float, u: float, part: float) -> None:
    """The Cuscore's step, for a residual over sigma. `part` is u, or one parameter's part of it."""
    state[0] = max(0.0, state[0] + part * (residual - u / 2))


class Cuscore(Chart, frozen=True, kw_only=True):
    """Looks for a move from `theta0` to `theta1`. The limit is `h`, or the paper's H = ln(1 / `alpha`)."""

    #: How many parameters the model may have.
    counts: ClassVar[range] = range(1, 2)
    #: Whether `shift` is in standard deviations. If not, it is a multiple of `theta1 - theta0`.
    standardised: ClassVar[bool] = True

    #: Zeros, if it is left out.
    theta0: Terms = ()
    theta1: Terms
    h: float | None = None
    alpha: float | None = None

    def __post_init__(self) -> None:
        count, least, most = len(terms(self.theta1)), self.counts[0], self.counts[-1]
        allowed = f"{least} to {most} numbers" if least < most else f"{least} number{'s' * (least > 1)}"
        require(count in self.counts, "theta1", allowed, self.theta1)
        require(len(terms(self.theta0)) in (0, count), "theta0", "as long as theta1", self.theta0)
        for name, value in (("theta0", self.theta0), ("theta1", self.theta1)):
            require(all(abs(term) < SIZES[1] for term in terms(value)), name, "finite", value)
        require(np.abs(self.delta).max() > SIZES[0], "theta1", "different from theta0", self.theta1)
        require(SIZES[0] < self.residual_sd < SIZES[1], "sigma", "positive and finite", self.residual_sd)
        require(0 <= self.watched <= count, "share", f"from 1 to {count}", self.watched)
        require(bool(self.part.any()), "share", "a parameter that changes", self.watched)
        if (self.h is None) == (self.alpha is None):
            raise ChartError("the limit is either h or alpha: give one of them")
        require(self.h is None or 0 < self.h < math.inf, "h", "positive and finite", self.h)
        require(self.alpha is None or 0 < self.alpha < 1, "alpha", "between 0 and 1", self.alpha)

    @property
    def residual_sd(self) -> float:
        """Sigma, which is 1 unless the chart takes raw readings."""
        return float(getattr(self, "sigma", 1.0))

    @property
    def watched(self) -> int:
        """The parameter whose share is charted, from 1, or 0 for the joint chart."""
        return int(getattr(self, "share", 0))

    @property
    def before(self) -> Floats:
        """Theta in control."""
        return np.array(terms(self.theta0) or [0.0] * len(terms(self.theta1)))

    @property
    def delta(self) -> Floats:
        """The change to look for."""
        return np.asarray(np.subtract(terms(self.theta1), self.before))

    @property
    def part(self) -> Floats:
        """`delta`, or for a share just that parameter's entry."""
        return np.asarray(self.delta * (np.eye(self.delta.size)[self.watched - 1] if self.watched else 1.0))

    @property
    def unit(self) -> float:
        """H over h."""
        return (abs(float(self.delta[0])) if self.delta.size == 1 else 1.0) / self.residual_sd**2

    @property
    def limit(self) -> float:
        """H."""
        return self.h * self.unit if self.h else -math.log(self.alpha or 1.0)

    def tracks(self, side: Side = "joint") -> tuple[Track, ...]:
        """The one statistic."""
        return (Track(side, self.limit, unit=self.unit),)

    def moved(self, process: Process) -> Floats:
        """Theta minus `theta0` under `process`. A list of shifts is that difference itself."""
        if np.ndim(process.shift) or (self.standardised and self.delta.size == 1):
            return process.mean(self.delta.size)
        length = np.linalg.norm(self.delta) if self.standardised else 1.0
        return np.asarray(process.mean(1) * self.delta / length)

    def extrapolated(self, process: Process, start: Start) -> RunLength | None:
        if process != Process() or (tail := self._tail()) is None:
            return None
        return simulated.extrapolate(self._at(1.0), self.limit / self.unit, tail, process)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """The limit that gives the ARL. A lone `theta1` in standard deviations defaults to the shift."""
        defaults: dict[str, Any] = {} if "alpha" in pinned else {"h": OPEN}
        if cls.standardised and cls.counts[-1] == 1 and "theta1" not in pinned:
            require(goal.shift != 0, "the shift to catch", "other than 0", goal.shift)
            usual = draft(cls, {**defaults, "theta1": -SIZES[1] / 2}, pinned).before
            defaults["theta1"] = float(f"{usual[0] + goal.shift:.12g}")
        chart = draft(cls, defaults, pinned)
        if "h" in pinned or "alpha" in pinned:
            return simulated.checked(chart, goal.arl)

        def exact_arl(h: float) -> float:
            found = replace(chart, h=h).exact(Process(), "zero")
            return found.arl if found else math.inf

        # A joint chart's ARL is at least exp(H), so its limit lies below this one.
        enough = round_up(math.log(goal.arl) / chart.unit)
        if goal.arl <= exact_arl(enough) < math.inf:
            return replace(chart, h=find_limit(exact_arl, goal.arl, 0.7 * enough))
        h = simulated.calibrate(chart._at(1.0), goal.arl, chart._tail())
        solvable = math.isfinite(exact_arl(1.05 * h))
        return replace(chart, h=find_limit(exact_arl, goal.arl, h) if solvable else h)

    def _at(self, limit: float) -> Self:
        return replace(self, h=limit / self.unit, alpha=None)

    def _tail(self) -> simulated.Tail | None:
        """The ARL of a sum of log likelihood ratios grows as exp(H). A share is no such sum."""
        return None if self.watched else lambda h: h * self.unit


class Periodic(Cuscore, frozen=True, kw_only=True):
    """A Cuscore whose detectors repeat, which makes its run length exact."""

    def detectors(self) -> Floats | None:
        """A row for each reading of one period, or None if they do not repeat soon."""
        raise NotImplementedError

    def exact(self, process: Process, start: Start) -> RunLength | None:
        from monitors.runlength.chain.cuscore import periodic

        if start != "zero" or not is_plain(process) or (detectors := self.detectors()) is None:
            return None
        u, part, mean = (
            np.array([self.delta, self.part, self.moved(process)]) @ detectors.T / self.residual_sd
        )
        return periodic(part * (mean - u / 2), np.abs(part) * process.scale, self.limit)


def is_plain(process: Process) -> bool:
    """Whether residuals are independent and normal."""
    return process.independent and process.noise == "normal"
