"""The search for the gauges, K and H of a gauging chart, which Chung (1985) found by trial and error.

Every ARL here is exact. The limit is a whole number of lattice steps, so the search goes in three stages:
1. Try a grid of gauges with each K, as if the limit could lie between two steps.
2. Polish the gauges of the best few.
3. For the whole limits nearby, slide the gauges until the budget is just met, and keep the quickest.
With all gauges pinned, it is enough to take the lowest limit that meets the budget for each K.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Floats
from monitors.charts.base import Goal
from monitors.charts.gauging.rule import GaugeRule
from monitors.charts.parameters import build
from monitors.errors import ChartError
from monitors.runlength.chain.ladder import Ladder
from monitors.runlength.chain.lattice import lattice_limit, most_states
from monitors.runlength.process import Process

G = TypeVar("G", bound=GaugeRule)
#: Free gauges in normal units: where the inner one stands, and how much further out the outer one does.
Place = tuple[float, float]

_PLACES = (0.1, 0.3, 0.5, 0.75, 1.0, 1.25, 1.5, 1.8, 2.1, 2.5, 3.0, 3.5, 4.2, 5.0, 6.0, 7.5, 10.0)
_SPACINGS = (0.3, 0.6, 1.0, 1.5, 2.2)
_NEAREST, _FURTHEST = 0.02, 12.0
_FINALISTS = 4
#: The most lattice steps in a point of score, and between the lowest score of a sample and the highest.
_FINEST, _WIDEST = 100, 1600
#: With a pinned limit, finer lattices are tried only while the limit times the square of the steps in a
#: point, which is about the cost of one ARL, stays below this.
_HEAVIEST = 100_000
#: A tiny shift needs a huge lattice. The best gauges then differ little from the first ones tried, so the
#: search stops widening after this many multiplications.
_ENOUGH_WORK = 6e8
#: A finer lattice must be quicker by this share for each step in a point of score.
_PRICE_OF_A_STEP = 2e-4


@dataclass(frozen=True)
class _Candidate:
    """One choice of everything but the gauges and the limit."""

    chart: GaugeRule
    #: The lowest and highest limit allowed, in lattice steps.
    least: int
    most: int

    @cached_property
    def ladder(self) -> Ladder:
        return Ladder(self.with_limit(self.most).one_side()[0].lattice())

    def with_limit(self, limit: int) -> GaugeRule:
        unit = self.chart.unit
        return replace(self.chart, **{self.chart.limit_name: round(limit / unit, 7) if unit > 1 else limit})


class _Attempt(NamedTuple):
    delay: float
    rule: _Candidate
    limit: int
    place: Place


class _Laws(NamedTuple):
    quiet: Floats
    changed: list[Floats]


def search(kind: type[G], goal: Goal, pinned: dict[str, Any]) -> G:
    """The quickest chart of this `kind` that meets `goal` and has the `pinned` parameters."""
    return _Search(kind, goal, pinned).best()


class _Search(Generic[G]):
    def __init__(self, kind: type[G], goal: Goal, pinned: dict[str, Any]) -> None:
        self.goal, self.pinned = goal, pinned
        self.template = _template(kind, pinned)
        self.free = [name for name in kind.gauge_names if name not in pinned]
        if self.free and self.template.scores:
            needed = " and ".join(kind.gauge_names)
            raise ChartError(f"{kind.name}: with scores, give {needed}: where the station's gauges stand")
        self.changes = self.template.changes(goal)
        self.target = goal.arl * self.template.one_side()[1] * (1 + 1e-11)
        self.rules = _rules(self.template, goal, pinned)
        self.in_control = Process()

    def best(self) -> G:
        """Run the stages that the pins leave."""
        spacings: tuple[float, ...] = _SPACINGS if len(self.free) == 2 else (1.0,)
        if not self.free:
            trials = self._scan([(0.0, 0.0)])
        elif self.template.limit_name in self.pinned:
            places = [(1.0, d) for d in spacings[::2]]
            rough = [min((self._fit(r, r.most, place) for place in places), key=_delay) for r in self.rules]
            trials = [self._respace(trial) for trial in _finalists(rough)]
        else:
            grid = sorted(((t, d) for t in _PLACES for d in spacings), key=lambda p: math.dist(p, (0.8, 1)))
            trials = []
            for trial in _finalists(self._scan(grid)):
                trials.append(self._settle(self._polish(trial)))
                if self._spent():
                    break
        if not (found := _finalists(trials)):
            pins = " ".join(f"{name}={value}" for name, value in self.pinned.items())
            hint = f" with {pins}; pin less, or ask for less" if pins else "; ask for less"
            raise ChartError(f"{self.template.name} cannot reach an ARL of {self.goal.arl:g} samples{hint}")
        if found[0].delay > 1000 * self.target:
            raise ChartError(
                f"{self.template.name} with these pins would need {found[0].delay:.2g} samples to catch the"
                f" change, against a budget of {self.goal.arl:g}; gauges are in standard deviations"
            )
        return self._rounded(found[0])

    def _scan(self, grid: list[Place]) -> list[_Attempt]:
        """Each rule's best place on the grid, giving up early on those far behind the leader."""
        best: dict[int, _Attempt] = {}
        steps = np.array([rule.chart.steps() / rule.chart.unit for rule in self.rules])
        bound = math.inf
        for place in grid:
            laws = self._laws(place)
            # A good K makes the statistic fall in control about as fast as it rises after the change.
            balance = np.abs(steps @ (laws.quiet + laws.changed[0]))
            cutoff = np.sort(balance)[:8][-1] if self.free else math.inf
            for index in np.flatnonzero(balance <= cutoff).tolist():
                trial = self._reach(self.rules[index], place, laws, bound)
                if index not in best or trial.delay < best[index].delay:
                    best[index], bound = trial, min(bound, 1.1 * trial.delay)
            if bound < math.inf and self._spent():
                break
        return list(best.values())

    def _spent(self, times: float = 1) -> bool:
        return sum(rule.ladder.work for rule in self.rules if "ladder" in vars(rule)) > times * _ENOUGH_WORK

    def _reach(self, rule: _Candidate, place: Place, laws: _Laws, bound: float = math.inf) -> _Attempt:
        """The lowest limit that meets the budget. If gauges are free, the delay is that between limits."""
        top = rule.most
        if bound < math.inf and len(laws.changed) == 1:
            top = len(rule.ladder.arls(laws.changed[0], top, bound))
        quiet = rule.ladder.arls(laws.quiet, top, self.target)
        limit = max(len(quiet), rule.least)
        if quiet[-1] < self.target or limit > top:
            return _Attempt(math.inf, rule, limit, place)
        delays = self._delays(rule, limit, laws.changed)
        delay = float(delays[-1])
        if self.free and len(quiet) > rule.least:
            spare = math.log(quiet[-1] / self.target) / math.log(quiet[-1] / quiet[-2])
            delay -= spare * float(delays[-1] - delays[-2])
        return _Attempt(delay, rule, limit, place)

    def _polish(self, trial: _Attempt) -> _Attempt:
        """Move the gauges by shrinking steps while that helps."""
        size = 0.125
        while size > 0.005 and not self._spent(3):
            (t, d), before = trial.place, trial
            moves = [(size, 0.0), (-size, 0.0)]
            if len(self.free) == 2:
                moves += [(0.0, 2 * size), (0.0, -2 * size), (size, -2 * size), (-size, 2 * size)]
            for place in ((t + dt, d + dd) for dt, dd in moves):
                if min(place) >= _NEAREST and max(place) <= _FURTHEST:
                    other = self._reach(trial.rule, place, self._laws(place), 1.1 * trial.delay)
                    if other.delay < trial.delay * (1 - 1e-5):
                        trial = other
                        break
            size /= 2 if trial is before else 1
        return trial

    def _settle(self, trial: _Attempt) -> _Attempt:
        """The best of the whole limits near the trial's, each with gauges that just meet the budget."""
        rule, reach = trial.rule, 2 if trial.limit < 40 else 0
        limits = range(max(rule.least, trial.limit - 1 - reach), min(rule.most, trial.limit + reach) + 1)
        fits = sorted((self._fit(rule, limit, trial.place) for limit in limits), key=_delay)
        return min([fits[0], *map(self._respace, fits[: reach + (trial.limit < 200)])], key=_delay)

    def _respace(self, trial: _Attempt) -> _Attempt:
        """Tune the room between two free gauges."""
        size = 0.16
        while len(self.free) == 2 and size > 0.015 and trial.delay < math.inf:
            t, d = trial.place
            rooms = [room for room in (d + size, d - size) if _NEAREST <= room <= _FURTHEST]
            others = (self._fit(trial.rule, trial.limit, (t, room)) for room in rooms)
            better = next((other for other in others if other.delay < trial.delay * (1 - 1e-5)), None)
            trial, size = (better, size) if better else (trial, size / 2)
        return trial

    def _fit(self, rule: _Candidate, limit: int, near: Place) -> _Attempt:
        """Slide the free gauges together until the budget is just met."""

        def surplus(t: float) -> float:
            return math.log(self._arl0(rule, limit, self._gauges((t, near[1]))) / self.target)

        t = _root(surplus, near[0])
        if t is None:
            return _Attempt(math.inf, rule, limit, near)
        place = (t, near[1])
        return _Attempt(float(self._delays(rule, limit, self._laws(place).changed)[-1]), rule, limit, place)

    def _rounded(self, trial: _Attempt) -> G:
        """The chart with gauges of 7 digits that still meet the budget."""
        (t, d), nudge, names = trial.place, 1e-8, self.template.gauge_names
        while True:
            exact = dict(zip(names, self._gauges((t, d)), strict=True))
            gauges = exact | {name: float(f"{exact[name]:.7g}") for name in self.free}
            if not self.free or self._arl0(trial.rule, trial.limit, tuple(gauges.values())) >= self.target:
                found = trial.rule.with_limit(trial.limit)
                return build(type(self.template), found.params | gauges)
            t, nudge = t + nudge, 2 * nudge

    def _gauges(self, place: Place) -> tuple[float, ...]:
        if not self.free:
            return self.template.gauges
        given, gauge = self.template.gauges, max(self.template.gauge_at(place[0]), 1e-6)
        if len(given) == 1:
            return (gauge,)
        if self.free == ["g1"]:
            return min(gauge, given[1] * 0.9999), given[1]
        if self.free == ["g2"]:
            return given[0], max(gauge, given[0] * 1.0001)
        return gauge, self.template.gauge_at(sum(place))

    def _laws(self, place: Place) -> _Laws:
        gauges, law = self._gauges(place), self.template.law
        return _Laws(law(gauges, self.in_control), [law(gauges, change) for change in self.changes])

    def _arl0(self, rule: _Candidate, limit: int, gauges: tuple[float, ...]) -> float:
        return float(rule.ladder.arls(self.template.law(gauges, self.in_control), limit)[-1])

    def _delays(self, rule: _Candidate, limit: int, changed: list[Floats]) -> Floats:
        """The ARL after the change at each limit; the geometric mean, if there are several changes."""
        delays = [rule.ladder.arls(law, limit) for law in changed]
        return delays[0] if len(delays) == 1 else np.exp(np.log(delays).mean(axis=0))


def _template(kind: type[G], pinned: dict[str, Any]) -> G:
    """A chart with the pins, which checks them, and with stand-ins for what is to be searched."""
    inner_outer = (1e-9, 1e6)[: len(kind.gauge_names)]
    stand_ins: dict[str, Any] = dict(zip(kind.gauge_names, inner_outer, strict=True))
    return build(kind, stand_ins | {kind.limit_name: 1} | kind.stand_ins(pinned) | pinned)


def _rules(template: GaugeRule, goal: Goal, pinned: dict[str, Any]) -> list[_Candidate]:
    rules: dict[tuple[Any, ...], _Candidate] = {}
    for choice in template.choices(goal):
        free = {name: value for name, value in choice.items() if name not in pinned}
        if (key := tuple(free.values())) in rules:
            continue
        variant = replace(template, **free)
        if variant.unit > _FINEST or np.ptp(variant.steps()) > _WIDEST:
            raise ChartError(
                f"{template.name}: k={pinned.get('k')} makes steps of 1/{variant.unit}, too fine a lattice to"
                " design on; pin a simpler fraction"
            )
        # A barrier further down than the limit is up would only flatter the zero-state ARL.
        least = free.get("f", 1)
        most = min(template.highest_limit, most_states(len(variant.steps())) // 4)
        if template.limit_name in pinned:
            limit = lattice_limit(getattr(template, template.limit_name), variant.unit)
            if least <= limit and (not rules or limit * variant.unit**2 <= _HEAVIEST):
                rules[key] = _Candidate(variant, limit, limit)
        elif least <= most:
            rules[key] = _Candidate(variant, least, most)
    return list(rules.values())


def _delay(trial: _Attempt) -> float:
    return trial.delay * (1 + _PRICE_OF_A_STEP * trial.rule.chart.unit)


def _finalists(trials: list[_Attempt]) -> list[_Attempt]:
    return sorted((trial for trial in trials if trial.delay < math.inf), key=_delay)[:_FINALISTS]


def _root(rising: Callable[[float], float], guess: float) -> float | None:
    """Where a rising function turns positive: the nearest place if it always is, None if it never is."""
    from scipy.optimize import brentq

    above, size = rising(guess) >= 0, 0.03
    while True:
        other = min(max(guess - size if above else guess + size, _NEAREST), _FURTHEST)
        if (rising(other) >= 0) != above:
            return float(brentq(rising, guess, other, xtol=1e-8))
        if other in (_NEAREST, _FURTHEST):
            return other if above else None
        guess, size = other, 3 * size
