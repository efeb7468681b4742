"""The classic pairs: a Shewhart chart of the mean above one of the range, the sd or the moving range.

The spread's limits are `h_spread` of its own standard deviations above its mean, and `h_spread_down` below.
Left out, both are `h`, which with h = 3 gives the textbook's D3 and D4, or B3 and B4.
"""

import math
from typing import ClassVar, Self

import numpy as np
from msgspec.structs import replace
from scipy import special

from monitors.arrays import Floats
from monitors.baseline.estimators import Method
from monitors.charts import scores
from monitors.charts.base import Program, Rule, Track
from monitors.charts.classic.run_rules import LENGTHS, MEMORY
from monitors.charts.classic.shewhart import TESTS, TRACKS, Shewhart, chart_mean
from monitors.charts.panels import Panel, panel
from monitors.charts.scores import mean_score, require, sum_of_squares
from monitors.charts.solving.search import find_limit
from monitors.jit import Cells, Routine, cells
from monitors.runlength.chain import ChainRunLength
from monitors.runlength.chain.ranges import d3, moving_range_chain, range_tails
from monitors.runlength.laws import Law, mean_law
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.unbiasing import c4, d2

#: The spread's share of a budget.
SPREAD_SHARE = 0.5

RANGE, SD, MOVING_RANGE = range(3)
# The constants, ahead of those of the mean's chart.
STATISTIC, FULL, CENTRE, SIGMA, SPREAD_TRACKS, MEAN_CHART = range(6)
# The memory of a moving range, after that of the rules.
HAS_LAST, LAST, MOVING_MEMORY = range(3)


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    mean_chart = cells(constants, MEAN_CHART)
    chart_mean(mean_chart, state, mean_score(sample, n))
    tracks, tests = int(mean_chart[TRACKS]), int(mean_chart[TESTS])
    if n < constants[FULL]:  # the spread's limits are for a whole subgroup
        spread = constants[CENTRE]
    elif constants[STATISTIC] == RANGE:
        low = high = sample[0]
        for i in range(1, n):
            low, high = min(low, sample[i]), max(high, sample[i])
        spread = high - low
    elif constants[STATISTIC] == SD:
        spread = math.sqrt(sum_of_squares(sample, n) / (n - 1))
    else:
        memory = cells(state, tracks + (MEMORY + tests if tests else 0))
        spread = abs(sample[0] - memory[LAST]) * memory[HAS_LAST]
        memory[HAS_LAST], memory[LAST] = 1.0, sample[0]
    score, first = (spread - constants[CENTRE]) / constants[SIGMA], tracks - int(constants[SPREAD_TRACKS])
    state[first] = max(0.0, score)
    if constants[SPREAD_TRACKS] > 1:
        state[first + 1] = max(0.0, -score)


class Paired(Shewhart, frozen=True, kw_only=True):
    """What the three pairs share. `sides` and `rules` are for the chart of the mean."""

    limit_names: ClassVar[tuple[str, ...]] = ("h", "h_spread", "h_spread_down", *LENGTHS)
    statistic: ClassVar[int]
    spread_name: ClassVar[str]
    #: How the textbook estimates the sd for this chart.
    estimator: ClassVar[Method] = "range"

    h: float = 3.0
    h_spread: float | None = None
    h_spread_down: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.statistic == MOVING_RANGE:
            require(self.n == 1, "n", "1 (xbar_r and xbar_s take subgroups)", self.n)
            require(self.h_spread_down is None, "h_spread_down", "left out", self.h_spread_down)
        else:
            require(self.n > 1, "n", "2 or more (i_mr takes single readings)", self.n)
        for suffix, limit in (("_spread", self.h_spread), ("_spread_down", self.h_spread_down)):
            if limit is not None:
                scores.check_limit(limit, suffix=suffix)

    def spreads(self, samples: Floats) -> Floats:
        """The spread of each row of `samples`."""
        raise NotImplementedError

    def program(self) -> Program:
        (up, down), name, apart = self._spread_limits, self.spread_name, self.statistic != MOVING_RANGE

        def rule(where: str) -> Rule:
            return Rule(name.replace(" ", "_"), f"the {name} is {where} its limit")

        tracks = [Track("spread_up", up, distinct=apart, rule=rule("above"))]
        if down is not None:
            tracks.append(Track("spread_down", down, distinct=True, rule=rule("below")))
        constants = (self.statistic, self.n, *self._moments, len(tracks))
        return self._program(step, constants, tuple(tracks), 0 if apart else MOVING_MEMORY)

    def panels(self, samples: Floats, model: Floats, sizes: Floats | None = None) -> tuple[Panel, ...]:
        low, high = self._spread_bounds
        title = self.spread_name.capitalize() + (f" of {self.n}" if self.n > 1 else "")
        lines = model[1] * np.array([self._moments[0], low or np.nan, high])
        return (*super().panels(samples, model), panel(title, self.spreads(samples), *lines))

    @property
    def _moments(self) -> tuple[float, float]:
        """The spread's mean and sd, for readings whose sd is 1."""
        return d2(max(self.n, 2)), d3(max(self.n, 2))

    def _tails(self, spread: float) -> tuple[float, float]:
        """The chances of a spread below this one and above it, for readings whose sd is 1."""
        return range_tails(spread, max(self.n, 2))

    def _reaches_down(self, limit: float) -> bool:
        centre, sigma = self._moments
        return self.statistic != MOVING_RANGE and centre > limit * sigma

    @property
    def _spread_limits(self) -> tuple[float, float | None]:
        if self.h_spread is None and self.h_spread_down is None:
            return self.h, self.h if self._reaches_down(self.h) else None
        return self.h_spread or self.h, self.h_spread_down

    @property
    def _spread_bounds(self) -> tuple[float, float]:
        (centre, sigma), (up, down) = self._moments, self._spread_limits
        return 0.0 if down is None else max(centre - down * sigma, 0.0), centre + up * sigma

    def _spread_chance(self, process: Process) -> float | None:
        if process.noise != "normal":
            return None
        low, high = self._spread_bounds
        below = self._tails(low / process.scale)[0] if low else 0.0
        return min(below + self._tails(high / process.scale)[1], 1.0)

    def _spend_on_spread(self, rate: float) -> tuple[Self, float]:
        """There is a lower limit only where the textbook has one: a gauge often reads few parts all alike."""
        chart, (centre, sigma) = self, self._moments
        if self.h_spread is None:
            lower = self.h_spread_down is None and self._reaches_down(3.0)
            arl = max((1 + lower) / (SPREAD_SHARE * rate), 3.0)

            def rarity(tail: int, spread: float) -> float:
                return 1 / max(self._tails(spread)[tail], 1e-300)

            chart = replace(chart, h_spread=find_limit(lambda h: rarity(1, centre + h * sigma), arl, 3.0))
            if lower:
                down = find_limit(lambda h: rarity(0, max(centre - h * sigma, 0.0)), arl, 2.0)
                chart = replace(chart, h_spread_down=down)
        return chart, rate * (1 - SPREAD_SHARE)


class XbarR(Paired, frozen=True, kw_only=True):
    """The means and ranges of subgroups of `n`."""

    name: ClassVar[str] = "xbar_r"
    statistic: ClassVar[int] = RANGE
    spread_name: ClassVar[str] = "range"

    n: int = 5

    def spreads(self, samples: Floats) -> Floats:
        return np.asarray(np.ptp(samples, axis=1))


class XbarS(Paired, frozen=True, kw_only=True):
    """The means and standard deviations of subgroups of `n`."""

    name: ClassVar[str] = "xbar_s"
    statistic: ClassVar[int] = SD
    spread_name: ClassVar[str] = "standard deviation"
    estimator: ClassVar[Method] = "sbar"

    n: int = 5

    def spreads(self, samples: Floats) -> Floats:
        return np.asarray(samples.std(axis=1, ddof=1))

    @property
    def _moments(self) -> tuple[float, float]:
        return c4(self.n - 1), math.sqrt(1 - c4(self.n - 1) ** 2)

    def _tails(self, spread: float) -> tuple[float, float]:
        squares = (self.n - 1) * spread * spread
        return float(special.chdtr(self.n - 1, squares)), float(special.chdtrc(self.n - 1, squares))


class Individuals(Paired, frozen=True, kw_only=True):
    """Single readings, and the distance of each from the one before."""

    name: ClassVar[str] = "i_mr"
    statistic: ClassVar[int] = MOVING_RANGE
    spread_name: ClassVar[str] = "moving range"

    def spreads(self, samples: Floats) -> Floats:
        return np.asarray(np.abs(np.diff(samples[:, 0], prepend=np.nan)))

    def exact(self, process: Process, start: Start) -> RunLength | None:
        law, before = mean_law(process, 1), mean_law(process.in_control, 1)
        if self._tests or law is None or before is None:
            return None
        first = None if start == "zero" else self._chain(before).settled(start)
        return self._chain(law, first)

    def _chain(self, law: Law, start: Floats | None = None) -> ChainRunLength:
        low, high = (
            (-math.inf if self.sides == "upper" else -self.h),
            (math.inf if self.sides == "lower" else self.h),
        )
        return moving_range_chain(law, low, high, self._spread_bounds[1], start)
