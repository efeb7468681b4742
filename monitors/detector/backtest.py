"""Setting a stream's baseline and limits from a long healthy history, and testing that on a part held back.

The procedure is run twice. On the first two thirds it gives a result to test on the last third. On the
whole history it gives the result to use, of which that test is a fair forecast.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Floats, Ints
from monitors.bank import Bank, Plan, Policy, Saved
from monitors.baseline.base import HORIZON, Baseline
from monitors.findings import Finding

FEWEST_READINGS = 300
#: The factors on the limits that are tried in turn.
RAISES = (1, 1.05, 1.1, 1.2, 1.35, 1.5, 1.75, 2, 2.5, 3, 4, 6, 10, 20, 50)
#: Few alarms prove nothing if they never clear.
MOST_IN_ALARM = 0.05
#: Readings that bring a model from the end of its history back to the start.
WARM_UP = 50
#: Places in the history at which steps are tried.
TRIALS = 24


class History(NamedTuple):
    """One stream's readings as `Bank.update` takes them. Values are NaN where it was not to be charted."""

    values: Floats
    times: Ints
    groups: Floats
    #: As `[reading, value]`, for a baseline that takes side values.
    sides: Floats

    @property
    def usable(self) -> Ints:
        """The places of the readings to learn from."""
        return np.flatnonzero(~np.isnan(self.values).any(axis=1))

    def part(self, which: slice | Ints) -> "History":
        return History._make(column[which] for column in self)


class Trial(NamedTuple):
    """What some readings raised, the false alarms that they were allowed, and their share in alarm."""

    readings: int
    alarms: int
    budgeted: float
    in_alarm: float

    @property
    def within_budget(self) -> bool:
        return self.alarms <= self.budgeted and self.in_alarm <= MOST_IN_ALARM


@dataclass(frozen=True)
class Calibration:
    """How to chart a stream, and what to expect of it."""

    readings: int
    model: Floats
    raised: float
    #: Seconds between readings, or 0 if they have no times.
    interval: float
    fitted: Trial
    backtest: Trial
    #: The smallest step, in the sensor's units, that is caught 9 times in 10 within `HORIZON` samples.
    detectable: float | None
    findings: list[Finding]


def calibrate(
    history: History,
    plans: Callable[[float], Plan] | Plan,
    learner: Callable[[int], Baseline],
    policy: Policy,
) -> Calibration:
    """`learner(n)` is the baseline that learns from n readings. `history` has `FEWEST_READINGS` or more."""
    policy = replace(policy, low=-np.inf, high=np.inf, feedback=False)
    cut = int(history.usable[len(history.usable) * 2 // 3])
    early = _Fit(history.part(slice(cut)), plans, learner, policy)
    backtest = early.replay(history.part(slice(cut, None)), early.model, early.raised)
    whole = _Fit(history, plans, learner, policy)
    findings = whole.bank.baseline.describe(whole.model)["findings"]
    found = (whole.model, whole.raised, whole.interval, whole.outcome)
    return Calibration(len(history.usable), *found, backtest, whole.detectable(), findings)


class _Fit:
    """A model of one history, and the least raise of the limits that keeps that history within budget."""

    def __init__(
        self,
        history: History,
        plans: Callable[[float], Plan] | Plan,
        learner: Callable[[int], Baseline],
        policy: Policy,
    ) -> None:
        usable = history.part(history.usable)
        baseline = learner(len(usable.values))
        times = np.where(usable.times == NO_TIME, np.nan, usable.times // 1000)
        self.model = baseline.fit(baseline.gathered(np.hstack([usable.values, usable.sides]), times)[None])[0]
        self.interval = _interval(times)
        self.bank = Bank(plans, baseline, policy)
        self.replay(history.part(slice(WARM_UP)), self.model, 1.0)
        self._start = self.bank.model(0)
        self._rest = history.part(slice(WARM_UP, None))
        for self.raised in RAISES:
            self.outcome = self.replay(self._rest, self._start, self.raised)
            if self.outcome.within_budget:
                break

    def replay(self, history: History, model: Floats, raised: float) -> Trial:
        self._begin(model, raised)
        self._feed(0, history)
        view, readings = self.bank.view, len(history.usable)
        in_alarm = 1 - view.exposure[0] / max(readings, 1)
        return Trial(readings, int(view.alarms[0]), float(view.budgeted[0]), float(in_alarm))

    def detectable(self) -> float | None:
        """Add steps to the history's first component, and bisect on their size. None if none is caught.

        A decider has learned that very history, so it is asked instead. So it is for a counter.
        """
        if self.bank.baseline.decider or not self.bank.baseline.is_level(self.model):
            self._begin(self.model, self.raised)
            known: float | None = self.bank.describe(0)["detectable"]
            return known
        sd = self.model[self.bank.layout.dims]
        states, places = self._quiet_places()
        if sd == 0 or not len(places):
            return 0.0 if sd == 0 else None
        trials = self.bank.add(len(places))
        streams, after = np.repeat(trials, places.shape[1]), self._rest.part(places.ravel())
        direction = np.eye(after.values.shape[1])[0] * (1 if "mean_up" in self.bank.plans.sides else -1)

        def caught(step: float) -> bool:
            self.bank.load(trials, states)
            before = self.bank.view.alarms[trials]
            self._feed(streams, after._replace(values=after.values + step * direction))
            return bool(np.mean(self.bank.view.alarms[trials] > before) >= 0.9)

        low, high = 1e-2 * sd, 1e4 * max(sd, self.bank.policy.min_change)
        if not caught(high):
            return None
        while high > 1.03 * low:
            middle = np.sqrt(low) * np.sqrt(high)
            low, high = (low, middle) if caught(middle) else (middle, high)
        return float(high)

    def _quiet_places(self) -> tuple[Saved, Ints]:
        """The stream's state at some places with no alarm open, and the places that follow each."""
        count = len(self._rest.values)
        horizon = min(HORIZON * self.bank.layout.size, count // 2)
        starts = np.linspace(0, count - horizon, TRIALS + 1).astype(np.int64)
        self._begin(self._start, self.raised)
        states, quiet = [], np.zeros(TRIALS, np.bool_)
        for trial in range(TRIALS):
            self._feed(0, self._rest.part(slice(starts[trial], starts[trial + 1])))
            states.append(self.bank.save(np.zeros(1, np.int64)))
            quiet[trial] = not self.bank.view.in_alarm[0]
        rows = np.concatenate([state.rows for state in states])
        return states[0]._replace(rows=rows[quiet]), starts[1:][quiet, None] + np.arange(horizon)

    def _begin(self, model: Floats, raised: float) -> None:
        first = np.zeros(1, np.int64)
        self.bank.rewind(first)
        self.bank.resume(first, model[None], np.array([raised], float), np.array([self.interval]))

    def _feed(self, streams: int | Ints, history: History) -> None:
        self.bank.update(streams, history.values, history.times, groups=history.groups, sides=history.sides)


def _interval(times: Floats) -> float:
    """The mean of the intervals but for the longest few, which are gaps. Times are in microseconds."""
    steps = np.diff(times)
    steps = np.sort(steps[steps >= 0])
    return float(steps[: len(steps) - len(steps) // 100].mean()) / 1e6 if len(steps) else 0.0
