"""Fitting a stream's baseline to a sample of its history, and finding the limits that this history needs."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Floats, Ints
from monitors.bank import Bank, Saved
from monitors.baseline.base import HORIZON, Baseline
from monitors.detector.detectors import Detectors

#: The factors that are tried on a named chart's limits.
RAISES = np.array([1, 1.05, 1.1, 1.2, 1.35, 1.5, 1.75, 2, 2.5, 3, 4, 6, 10, 20, 50])
#: Few alarms prove nothing if they never clear.
MOST_IN_ALARM = 0.05
#: Readings that bring a model from the end of its history back to the start.
WARM_UP = 50
#: Places in the sample at which steps are tried.
TRIALS = 24
_MOST_FITS = 20_000


class Sample(NamedTuple):
    """Readings as `Bank.update` takes them."""

    values: Floats
    times: Ints
    groups: Floats
    #: As `[reading, value]`, for a baseline that takes side values.
    sides: Floats

    def part(self, which: slice | Ints) -> "Sample":
        return Sample._make(column[which] for column in self)

    def feed(self, bank: Bank, streams: int | Ints) -> None:
        bank.update(streams, self.values, self.times, groups=self.groups, sides=self.sides)


def gathered(learner: Baseline, sample: Sample) -> Floats:
    """What `learner`, which takes as many readings as the sample has, fits one stream's model to."""
    times = np.where(sample.times == NO_TIME, np.nan, sample.times // 1000)
    return learner.gathered(np.hstack([sample.values, sample.sides]), times)[None]


class Fits:
    """Models by what they were fitted to. The periods of a backtest all begin with the same readings."""

    def __init__(self) -> None:
        self._models: dict[bytes, Floats] = {}

    def fit(self, learner: Baseline, scratch: Floats) -> Floats:
        keys = [hashlib.sha1(line.tobytes(), usedforsecurity=False).digest() for line in scratch]
        known = {key: self._models[key] for key in keys if key in self._models}
        if new := [at for at, key in enumerate(keys) if key not in known]:
            known.update(zip((keys[at] for at in new), learner.fit(scratch[new]), strict=True))
        if len(self._models) < _MOST_FITS:
            self._models |= known
        return np.array([known[key] for key in keys]).reshape(len(keys), learner.cells)


class Ladder:
    """Runs a named chart over a history at each of `RAISES`, to find the least that keeps the budget."""

    def __init__(self, detectors: Detectors, rows: Ints, samples: list[Sample]) -> None:
        """The `rows` of `detectors` are charting, and `samples` are what they were fitted to."""
        self._bank, self._rungs = _trial_bank(detectors), np.arange(len(RAISES))
        self._first = np.full(len(detectors), -1)
        self._first[rows] = np.arange(len(rows)) * len(RAISES)
        for row, sample in zip(rows.tolist(), samples, strict=True):
            _begin(self._bank, self._bank.add(len(RAISES)), detectors, row, sample, RAISES)

    def feed(self, rows: Ints, readings: Sample) -> None:
        known = np.flatnonzero(self._first[rows] >= 0)
        first, readings = self._first[rows[known]], readings.part(known)
        for rung in self._rungs if len(known) else ():
            readings.feed(self._bank, first + rung)

    def raises(self) -> Floats:
        """For each of its rows. The last of `RAISES` stands for a history that no limit suits."""
        view = self._bank.view
        holds = (view.alarms <= view.budgeted) & (view.exposure >= (1 - MOST_IN_ALARM) * view.count)
        holds = holds.reshape(-1, len(RAISES))
        holds[:, -1] = True
        least: Floats = RAISES[holds.argmax(axis=1)]
        return least


def detectable(detectors: Detectors, row: int, sample: Sample) -> float | None:
    """The smallest step that a named chart catches 9 times in 10 within `HORIZON` samples, if any is.

    Steps are added to the first component of the sample, and their size is bisected.
    """
    bank, model = _trial_bank(detectors), detectors.model(row)
    sd, own = model[bank.layout.dims], bank.add(1)
    if not bank.baseline.is_level(model):
        return None
    _begin(bank, own, detectors, row, sample, detectors.view.raised[[row]])
    states, places = _quiet_places(bank, sample.part(slice(WARM_UP, None)))
    if sd == 0 or not len(places):
        return 0.0 if sd == 0 else None
    trials = bank.add(len(places))
    streams, after = np.repeat(trials, places.shape[1]), sample.part(WARM_UP + places.ravel())
    direction = np.eye(after.values.shape[1])[0] * (1 if "mean_up" in bank.plans.sides else -1)

    def caught(step: float) -> bool:
        bank.load(trials, states)
        before = bank.view.alarms[trials]
        after._replace(values=after.values + step * direction).feed(bank, streams)
        return bool(np.mean(bank.view.alarms[trials] > before) >= 0.9)

    low, high = 1e-2 * sd, 1e4 * max(sd, bank.policy.min_change)
    if not caught(high):
        return None
    while high > 1.03 * low:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (low, middle) if caught(middle) else (middle, high)
    return float(high)


def _trial_bank(detectors: Detectors) -> Bank:
    """An empty bank of the same chart, with no hard limits and no feedback."""
    blueprint, policy = (
        detectors.blueprint,
        replace(detectors.policy, low=-np.inf, high=np.inf, feedback=False),
    )
    plans = blueprint.plan if blueprint.by_interval else blueprint.plan()
    return Bank(plans, detectors.baseline, policy, streams=0)


def _begin(bank: Bank, streams: Ints, detectors: Detectors, row: int, sample: Sample, raised: Floats) -> None:
    """Start `streams` on the model of a `row`, brought back to the start of its sample."""
    model, intervals = detectors.model(row), np.full(len(streams), detectors.view.pace[row] / 1e6)
    bank.resume(streams, model[None], raised, intervals)
    sample.part(slice(WARM_UP)).feed(bank, int(streams[0]))
    model = bank.model(int(streams[0]))
    bank.rewind(streams)
    bank.resume(streams, model[None], raised, intervals)


def _quiet_places(bank: Bank, sample: Sample) -> tuple[Saved, Ints]:
    """The first stream's state at some places with no alarm open, and the places that follow each."""
    count = len(sample.values)
    horizon = min(HORIZON * bank.layout.size, count // 2)
    starts = np.linspace(0, count - horizon, TRIALS + 1).astype(np.int64)
    states, quiet = [], np.zeros(TRIALS, np.bool_)
    for trial in range(TRIALS):
        sample.part(slice(starts[trial], starts[trial + 1])).feed(bank, 0)
        states.append(bank.save(np.zeros(1, np.int64)))
        quiet[trial] = not bank.view.in_alarm[0] and horizon > 0
    rows = np.concatenate([state.rows for state in states])
    return states[0]._replace(rows=rows[quiet]), starts[1:][quiet, None] + np.arange(horizon)
