"""King's (2008) charts for the subgroup means of a stationary ARMA process, sampled with gaps.

Measure `n` readings, skip `gap`, repeat. With z the subgroup's mean over its standard error, the charts are
the ordinary Shewhart chart and CUSUM of z. The memory changes that standard error, and links one z to the
next, so the limit is found for the gap in use. Readings are standardised by their marginal mean and sd.
"""

import dataclasses
import math
from bisect import bisect_left
from typing import Any, ClassVar, Literal, Self

import numpy as np
from msgspec.structs import replace
from scipy.special import log_ndtr, logsumexp

from monitors.arrays import Floats
from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program, Sides
from monitors.charts.classic.shewhart import Shewhart
from monitors.charts.cusum.page import Cusum
from monitors.charts.solving import simulated
from monitors.charts.solving.search import OPEN, draft, find_limit, in_control_arl, short
from monitors.errors import ChartError
from monitors.runlength.arma import Arma, Terms, terms
from monitors.runlength.chain import forecast
from monitors.runlength.integral.page import SIGNS
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.sampler import Sampler

MAX_GAP = 100_000


class ArmaChart(Chart, frozen=True, kw_only=True):
    """`k` and `h` are in standard errors of a subgroup's mean.

    That is the exact one. With `se="independent"` it is one reading's sd over sqrt(n), as in King's tables.
    """

    phi: Terms = ()
    theta: Terms = ()
    n: int = 1
    gap: int = 0
    h: float
    sides: Sides = "two"
    se: Literal["exact", "independent"] = "exact"

    def __post_init__(self) -> None:
        scores.require(0 <= self.gap <= MAX_GAP, "gap", f"from 0 to {MAX_GAP:,}", self.gap)
        self._plain(1.0)
        Arma(terms(self.phi), terms(self.theta))

    @property
    def model(self) -> Arma:
        """The process in control."""
        return Arma(terms(self.phi), terms(self.theta))

    def program(self) -> Program:
        plain = self._plain(unit := self._unit).program()
        tracks = tuple(dataclasses.replace(track, unit=unit) for track in plain.tracks)
        return dataclasses.replace(plain, tracks=tracks, skip=self.gap, ragged=False)

    def source(self, process: Process) -> Sampler:
        return Sampler(self._own(process), 1, self.readings)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        """That of the plain chart, if the gap is so long that subgroups are independent."""
        process = self._own(process)
        model = Arma(process.phi, process.theta)
        if not model.padded.any():
            return self._plain(self._unit).exact(Process(process.shift, process.scale, process.noise), start)
        plainly_normal = process.noise == "normal" and process.stationary and not process.in_shocks
        if self.gap < model.memory(1e-14) or not plainly_normal:
            return None
        inflation = model.inflation(self.n)
        moved = Process(float(process.mean(1)[0]) / inflation, process.scale)
        return self._plain(self._unit / inflation).exact(moved, start)

    def sufficient_gap(self, tolerance: float = 0.01) -> int:
        """The least gap at which the in-control ARL is within `tolerance` of that for independent subgroups.

        It is exact for a Shewhart chart on ARMA(1, 1). Otherwise it rests on a stand-in that errs long.
        """
        scores.require(0 < tolerance < 1, "tolerance", "between 0 and 1", tolerance)
        independent = in_control_arl(self._plain(self._unit / self.model.inflation(self.n)))

        def suffices(gap: int) -> bool:
            return abs(replace(self, gap=gap)._arl_with_memory() / independent - 1) <= tolerance

        longest = min(MAX_GAP, self.model.memory(tolerance * 1e-8))
        if not suffices(longest):
            raise ChartError(f"{self.name}: no gap up to {longest:,} makes subgroups independent enough")
        return bisect_left(range(longest), True, key=suffices)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """With `gap="auto"`, the gap is the least at which the limit for independent subgroups would do."""
        automatic = pinned.get("gap") == "auto"
        chart = draft(cls, {"h": OPEN}, {**pinned, "gap": 0} if automatic else pinned)
        chart = chart._aimed(goal, pinned)
        if automatic:
            apart = chart if "h" in pinned else replace(chart, h=chart._independent_limit(goal.arl))
            chart = replace(chart, gap=apart.sufficient_gap())
        if "h" in pinned:
            return simulated.checked(chart, goal.arl)
        guess = chart._independent_limit(goal.arl)
        if replace(chart, h=1.1 * guess).exact(Process(), "zero") is None:
            return replace(chart, h=simulated.calibrate(chart._template, goal.arl, chart._tail(0.0, 1.0)))
        return replace(chart, h=find_limit(lambda h: in_control_arl(replace(chart, h=h)), goal.arl, guess))

    def extrapolated(self, process: Process, start: Start) -> RunLength | None:
        drift = float(process.mean(1)[0]) * math.sqrt(self.n) / self._unit
        # A sum that drifts towards its limit has no thin tail to follow.
        climbs = np.max(np.array(SIGNS[self.sides]) * drift) >= self.params.get("k", math.inf)
        if climbs or process != Process(process.shift, process.scale):
            return None
        return simulated.extrapolate(self._template, self.h, self._tail(drift, process.scale), process)

    @property
    def _unit(self) -> float:
        """The chart's standard error over that of independent readings."""
        return self.model.inflation(self.n) if self.se == "exact" else 1.0

    @property
    def _template(self) -> Self:
        """The same chart whatever `h` is, so that a design and its run length share one simulation."""
        return replace(self, h=1.0 + self.params.get("head_start", 0.0))

    def _own(self, process: Process) -> Process:
        if not process.independent:
            return process
        return dataclasses.replace(process, phi=terms(self.phi), theta=terms(self.theta))

    def _covariances(self) -> Floats:
        """Those of z, from lag 0 until they have died away."""
        model = self.model
        apart = model.memory(1e-9) // (self.n + self.gap) + 2
        return model.mean_covariance(self.n, self.gap, apart) * self.n / (model.sd * self._unit) ** 2

    def _independent_limit(self, arl: float) -> float:
        unit = self._unit / self.model.inflation(self.n)
        least = self._template.h - 1
        return find_limit(lambda h: in_control_arl(replace(self, h=h)._plain(unit)), arl, 3 / unit, least)

    def _aimed(self, goal: Goal, pinned: dict[str, Any]) -> Self:
        """With whatever else suits the shift to catch."""
        return self

    def _plain(self, unit: float) -> Chart:
        """The chart for independent readings, with this one's parameters times `unit`."""
        raise NotImplementedError

    def _tail(self, drift: float, scale: float) -> simulated.Tail:
        """Minus the log of the union bound on a signal at one sample, when z has mean `drift`."""
        raise NotImplementedError

    def _arl_with_memory(self) -> float:
        """The in-control ARL, or one that is further from the ARL of independent subgroups."""
        raise NotImplementedError


class ArmaShewhart(ArmaChart, frozen=True, kw_only=True):
    """Signals when z reaches `h` (King's k). Exact on ARMA(1, 1), and simulated on higher orders."""

    name: ClassVar[str] = "arma_shewhart"

    def exact(self, process: Process, start: Start) -> RunLength | None:
        limit = self.h * self._unit / math.sqrt(self.n)
        low = -math.inf if self.sides == "upper" else -limit
        high = math.inf if self.sides == "lower" else limit
        found = super().exact(process, start)
        return found or forecast.shewhart(self._own(process), start, self.n, self.gap, low, high)

    def _plain(self, unit: float) -> Chart:
        return Shewhart(h=self.h * unit, sides=self.sides, n=self.n)

    def _tail(self, drift: float, scale: float) -> simulated.Tail:
        sd, drifts = scale * math.sqrt(self._covariances()[0]), drift * np.array(SIGNS[self.sides])
        return lambda h: -float(logsumexp(log_ndtr((drifts - h) / sd)))

    def _arl_with_memory(self) -> float:
        if found := self.exact(Process(), "zero"):
            return found.arl
        # The stand-in is an AR(1) series of means that is at least as correlated at every lag.
        variance, *later = self._covariances()
        phi = min(0.99, max(abs(c / variance) ** (1 / lag) for lag, c in enumerate(later, 1)))
        return in_control_arl(ArmaShewhart(phi=phi, h=self.h / math.sqrt(variance), sides=self.sides))


class ArmaCusum(ArmaChart, frozen=True, kw_only=True):
    """Page's CUSUM of z. Simulated, unless the gap makes subgroups independent."""

    name: ClassVar[str] = "arma_cusum"

    k: float = 0.5
    head_start: float = 0.0

    def _aimed(self, goal: Goal, pinned: dict[str, Any]) -> Self:
        if "k" in pinned:
            return self
        return replace(self, k=short(scores.target_shift(goal.shift, self.n) / (2 * self._unit)))

    def _plain(self, unit: float) -> Chart:
        k, h, head_start = self.k * unit, self.h * unit, self.head_start * unit
        return Cusum(k=k, h=h, head_start=head_start, sides=self.sides, n=self.n)

    def _tail(self, drift: float, scale: float) -> simulated.Tail:
        # The sum is past h when some last m scores add up to h + m k, and that total is normal.
        # Long windows are taken on a thinning grid, each standing for its neighbours.
        covariances = scale**2 * self._covariances()
        growth = 2 * np.cumsum(covariances) - covariances[0]
        windows = np.unique(np.geomspace(1, 1e12, 3000).round())
        known = np.minimum(windows, growth.size).astype(int)
        sds = np.sqrt(np.cumsum(growth)[known - 1] + (windows - known) * growth[-1])
        means = np.outer(drift * np.array(SIGNS[self.sides]) - self.k, windows)
        return lambda h: -float(logsumexp(log_ndtr((means - h) / sds), b=np.gradient(windows)))

    def _arl_with_memory(self) -> float:
        # The stand-in has independent scores with the variance that long sums of z would show.
        covariances = np.abs(self._covariances())
        return in_control_arl(self._plain(1 / math.sqrt(2 * covariances.sum() - covariances[0])))
