"""Shewhart's chart of independent readings: a signal when one sample's mean is h standard errors out."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from msgspec.structs import replace
from scipy.special import ndtri

from monitors.arrays import Floats
from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program, Rule, Sides, Track
from monitors.charts.classic import run_rules
from monitors.charts.classic.run_rules import LENGTHS, LONGEST, SHORTEST, PatternTest, apply_tests
from monitors.charts.panels import Panel, means
from monitors.charts.scores import mean_score, require
from monitors.charts.solving.search import (
    IN_CONTROL,
    OPEN,
    draft,
    find_limit,
    round_up,
    solved,
    within_budget,
)
from monitors.errors import ChartError
from monitors.jit import Cells, Routine, cells, kernel
from monitors.runlength.hazard import GivenHazards
from monitors.runlength.integral.page import SIGNS
from monitors.runlength.laws import Normal, mean_law
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

#: Samples in a row on the other side of the mean that end an alarm. Under a shift of 2 sd that is a chance
#: of 3e-7 a sample, and in control it takes 30 samples.
CALM = 4
#: The rule of 4 in 5 holds an alarm open by itself, until five points in a row are near the centre.
CALM_WITH_ZONES = 2
#: The share of a budget that rules of points in a row may spend before they are lengthened.
STREAK_SHARE = 0.5
#: Rates are added as if each test had long been running, which makes them a little low for a short ARL.
RATE_MARGIN = 1.05

# The constants. Those of each test follow. The tracks are the limits', the tests' and then a subclass's.
SIDES, SIGN, TESTS, TRACKS, HEAD = range(5)


@kernel
def chart_mean(constants: Cells, state: Cells, z: float) -> None:
    """Hold the point `z` against the limits and the run rules."""
    state[0] = max(0.0, constants[SIGN] * z)
    if constants[SIDES] > 1:
        state[1] = max(0.0, -z)
    if constants[TESTS]:
        tracks, memory = cells(state, int(constants[SIDES])), cells(state, int(constants[TRACKS]))
        apply_tests(cells(constants, HEAD), int(constants[TESTS]), tracks, memory, z)


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    chart_mean(constants, state, mean_score(sample, n))


class Shewhart(Chart, frozen=True, kw_only=True):
    """The chart with no memory: the quickest for a large jump, and the slowest for a small one.

    `rules` adds run rules. The last five parameters are the points in a row that those rules need.

    >>> round(Shewhart(h=3, rules="western_electric").exact(Process(), "zero").arl, 2)
    91.75
    """

    name: ClassVar[str] = "shewhart"
    limit_names: ClassVar[tuple[str, ...]] = ("h", *LENGTHS)

    h: float
    sides: Sides = "two"
    n: int = 1
    rules: str | tuple[str | int, ...] | None = None
    run: int | None = None
    trend: int | None = None
    alternating: int | None = None
    hugging: int | None = None
    mixture: int | None = None

    def __post_init__(self) -> None:
        scores.check_limit(self.h)
        scores.check_subgroup(self.n)
        patterns = self._patterns
        for name in LENGTHS:
            if (length := getattr(self, name)) is not None:
                require(SHORTEST <= length <= LONGEST, name, f"from {SHORTEST} to {LONGEST}", length)
                require(name in patterns, name, "left out unless `rules` has that rule", length)

    def program(self) -> Program:
        return self._program(step)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        tests = self._tests
        return self._by_zone(tests, process, start) if all(test.by_zone for test in tests) else None

    def nearly_exact(self, process: Process) -> RunLength | None:
        return self.exact(process, "zero") or self._summed(process)

    @property
    def rough_arl(self) -> Callable[[Process], float] | None:
        """A quick ARL, where a rule of points in a row makes the chain slow to solve."""
        return (lambda process: solved(self._summed(process), self).arl) if self._lengths else None

    def extrapolated(self, process: Process, start: Start) -> RunLength | None:
        return self.nearly_exact(process)

    def panels(self, samples: Floats, model: Floats, sizes: Floats | None = None) -> tuple[Panel, ...]:
        return (means(samples, model, self.h, self.sides, any(test.thirds for test in self._tests)),)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        chart = draft(cls, {"h": OPEN}, pinned)
        if "h" in pinned:
            return within_budget(chart, goal.arl)
        tail = 1 / (goal.arl * len(SIGNS[chart.sides]))
        require(tail < 0.5, "the ARL of one side", "above 2", goal.arl)
        chart = replace(chart, h=round_up(-float(ndtri(tail))))
        if cls is Shewhart and not chart._tests:
            return chart
        chart, left = chart._spend_on_spread(1 / goal.arl)
        chart = chart._lengthened(STREAK_SHARE * left)

        def arl_at(h: float) -> float:
            return solved(replace(chart, h=h).nearly_exact(IN_CONTROL), chart).arl

        if (most := arl_at(30.0)) < goal.arl:
            raise ChartError(f"{cls.name}: the pinned parameters keep the ARL below {most:.4g} at any limit")
        return replace(chart, h=find_limit(arl_at, goal.arl, chart.h))

    def _spend_on_spread(self, rate: float) -> tuple[Self, float]:
        """For a chart of the spread too: its limits for a share of this false-alarm rate, and the rest."""
        return self, rate

    def _spread_chance(self, process: Process) -> float | None:
        """For a chart of the spread too: the chance that a sample signals there."""
        return 0.0

    @property
    def _patterns(self) -> dict[str, str]:
        return {} if self.rules is None else run_rules.chosen(self.rules)

    @property
    def _lengths(self) -> dict[str, int]:
        usual = {pattern: run_rules.RULES[rule][1] for pattern, rule in self._patterns.items()}
        return {name: getattr(self, name) or usual[name] for name in LENGTHS if name in usual}

    @property
    def _tests(self) -> tuple[PatternTest, ...]:
        return run_rules.tests_of(self._patterns, self._lengths, self.sides)

    def _program(
        self,
        routine: Routine,
        more_constants: tuple[float, ...] = (),
        more_tracks: tuple[Track, ...] = (),
        more_memory: int = 0,
    ) -> Program:
        """A subclass's constants come first, and its tracks and memory last."""
        tests, patterns = self._tests, self._patterns
        name = patterns.get("beyond") or (patterns and next(iter(patterns.values()))[:-1] + "1")
        rule = Rule(name, "a point beyond the limit") if name else None
        limits = (Track(scores.MEAN_SIDES[sign], self.h, rule=rule) for sign in SIGNS[self.sides])
        tracks = (*limits, *(test.track for test in tests), *more_tracks)
        constants = (*more_constants, *scores.side_constants(self.sides), len(tests), len(tracks))
        return Program(
            routine,
            constants + tuple(value for test in tests for value in test.constants(self.h)),
            tracks,
            memory=(run_rules.MEMORY + len(tests) if tests else 0) + more_memory,
            size=self.n,
            ragged=self.n > 1,
            calm=CALM_WITH_ZONES if "four_of_five" in patterns else CALM,
        )

    def _by_zone(self, tests: tuple[PatternTest, ...], process: Process, start: Start) -> RunLength | None:
        def chances(process: Process) -> Floats | None:
            law, spread = mean_law(process, self.n), self._spread_chance(process)
            if law is None or spread is None:
                return None
            return np.array(run_rules.outcome_chances(law, self.h, self.sides, spread))

        if (after := chances(process)) is None:
            return None
        if not tests:
            return GivenHazards(after[-1], "formula")
        if (lattice := run_rules.automaton(tests)) is None:
            return None
        before = None if start == "zero" else chances(process.in_control)
        return lattice.chain(after, None if before is None else lattice.chain(before).settled(start))

    def _summed(self, process: Process) -> RunLength | None:
        """The rates of points in a row, added to the rest. Rules fire together, so it is on the safe side."""
        tests = self._tests
        windows = tuple(test for test in tests if test.window)
        law, rest = mean_law(process, self.n), self._by_zone(windows, process, "zero")
        if law is None or rest is None:
            return None
        rate = 1 / rest.arl + sum(test.rate(law, self.h) for test in tests if not test.window)
        return GivenHazards(min(RATE_MARGIN * rate, 1.0), "sum of the rules' rates")

    def _lengthened(self, rate: float) -> Self:
        """Lengthen whichever rule of points in a row signals most, until together they keep to `rate`."""
        patterns, lengths = self._patterns, self._lengths

        def spent(name: str) -> float:
            tests = run_rules.tests_of({name: patterns[name]}, lengths, self.sides)
            return sum(test.rate(Normal(), self.h) for test in tests)

        rates = {name: spent(name) for name in lengths if getattr(self, name) is None}
        while sum(rates.values()) > rate:
            worst = max(rates, key=rates.__getitem__)
            lengths[worst] += 1
            rates[worst] = spent(worst)
        return replace(self, **lengths)
