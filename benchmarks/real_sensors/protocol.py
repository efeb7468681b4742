"""How a detector is scored on one recording. Every function gives counts, to be pooled over many.

Unlabelled events count against the detector. A false incident is a new one that opens in healthy rows, and a
real fault is caught if a new incident opens in it. A fault that is added to a stream is caught if an alarm
opens on that stream.
"""

import copy
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np

import shiftwatch
from benchmarks.real_sensors.datasets import Recording
from monitors.arrays import Floats
from streams.incidents.audit import audit_of
from streams.incidents.grouper import group
from streams.signals import Signal

#: A labelled fault counts if it has this many rows. It is caught early if an alarm comes in the second many.
SHORTEST, EARLY = 30, 100
RARE = 1.3e9

Keys = dict[str, Any]
Counts = Counter[str]


class Trial(NamedTuple):
    """Where a fault is added: before it the stream has the step that it states, and a range."""

    row: int
    sensor: int
    sign: int
    sd: float
    width: float = 0.0
    stated: float = 0.0


def _step(size: Callable[[Trial], float]) -> Callable[[Trial, Floats], Floats]:
    return lambda trial, values: values + trial.sign * size(trial)


def _ramp(size: Callable[[Trial], float]) -> Callable[[Trial, Floats], Floats]:
    return lambda trial, values: (
        values + trial.sign * size(trial) * np.arange(1, len(values) + 1) / len(values)
    )


#: By name: the rows that a fault lasts, and what it makes of them.
Faults = dict[str, tuple[int, Callable[[Trial, Floats], Floats]]]
ADDED: Faults = {
    "1 sd step": (200, _step(lambda trial: trial.sd)),
    "3 sd step": (200, _step(lambda trial: 3 * trial.sd)),
    "ramp": (1000, _ramp(lambda trial: 3 * trial.sd)),
    "1.25 stated": (200, _step(lambda trial: 1.25 * trial.stated)),
    "0.5 stated": (200, _step(lambda trial: 0.5 * trial.stated)),
}
PLAIN: Faults = {
    "plain step": (200, _step(lambda trial: 2 * trial.width)),
    "plain ramp": (2000, _ramp(lambda trial: 2 * trial.width)),
    "frozen": (1000, lambda trial, values: np.full(len(values), values[0])),
}


def detector_for(recording: Recording, keys: Keys) -> shiftwatch.Detector:
    """As `watch` would set it up."""
    siblings = {"explained_by": "*"} if recording.values.shape[1] > 1 and "chart" not in keys else {}
    return shiftwatch.Detector(**siblings | {"baseline": {"learn": recording.learn}} | keys)


def fed(
    detector: shiftwatch.Detector, recording: Recording, first: int, values: Floats
) -> list[dict[str, Any]]:
    return detector.update(recording.table(first, values)) if len(values) else []


def real(recording: Recording, keys: Keys) -> Counts:
    """False incidents, their forecast, and the labelled faults."""
    detector, healthy = detector_for(recording, keys), recording.healthy
    signals = fed(detector, recording, 0, recording.values)
    pipeline = detector._pipeline
    incidents = [
        each for each in group(msgspec.convert(signals, list[Signal]), pipeline.rules) if each.alarms
    ]
    opened = np.array([recording.row_of(each.alarms[0].time or "") for each in incidents], int)
    raised, held = np.zeros((2, len(healthy)), int)
    for signal in signals:
        raised[row := recording.row_of(signal["time"])] += signal["kind"] == "alarm"
        held[row] += 1 if signal["kind"] == "alarm" else -1
    faults = [(a, b) for a, b in recording.faults if b - a >= SHORTEST and a >= recording.learn]
    return Counter(
        rows=int(healthy.sum()),
        readings=int(np.isfinite(recording.values[healthy]).sum()),
        false=int(healthy[opened].sum()),
        expected=audit_of(pipeline, incidents).expected * healthy.sum() / (len(healthy) - recording.learn),
        alarms=int(raised[healthy].sum()),
        in_alarm=int(held.cumsum()[healthy].sum()),
        faults=len(faults),
        caught=sum(bool(((opened >= a) & (opened < b)).any()) for a, b in faults),
        early=sum(bool(raised[a : a + EARLY].any()) for a, _ in faults),
    )


def trials_of(recording: Recording, each: int, rows: range, length: int) -> list[Trial]:
    """So many for each sensor, in order. Each begins in `rows`, and is healthy for `length` rows."""
    rng, found = np.random.default_rng(0), []
    for sensor, values in enumerate(recording.values.T):
        healthy = recording.healthy & np.isfinite(values)
        ill, places = np.cumsum(~healthy), np.arange(rows.start, min(rows.stop, len(values) - length))
        places = places[ill[places + length - 1] == ill[places - 1]]
        for row in rng.choice(places, each).tolist() if len(places) else ():
            width = float(np.nanmax(values[:row]) - np.nanmin(values[:row]))
            found.append(Trial(row, sensor, int(rng.choice([-1, 1])), float(values[healthy].std()), width))
    return sorted(found)


def added(recording: Recording, keys: Keys, trials: list[Trial], faults: Faults) -> Counts:
    """How many of each fault are tried and caught, and how often an alarm comes with nothing added."""
    detector, counts, done = detector_for(recording, keys), Counts(), 0
    signals: list[dict[str, Any]] = []
    tried = []
    for trial in trials:
        signals += fed(detector, recording, done, recording.values[done : trial.row])
        done, stream = trial.row, f"s{trial.sensor}"
        (runner,) = detector._pipeline.runners.values()
        trial = trial._replace(
            stated=runner.bank.view.smallest_step(int(runner.stream_index.find(stream)[0])) or 0.0
        )
        seldom_repeats = np.mean(np.diff(recording.values[:done, trial.sensor]) == 0) < 0.1
        for name, (length, change) in faults.items():
            if ("stated" in name and not trial.stated) or (name == "frozen" and not seldom_repeats):
                continue
            values = recording.values[done : done + length].copy()
            values[:, trial.sensor] = change(trial, values[:, trial.sensor])
            found = fed(copy.copy(detector), recording, done, values)
            counts[name] += any(each["kind"] == "alarm" and each["stream"] == stream for each in found)
            tried.append((name, stream, done, done + length))
    signals += fed(
        detector, recording, done, recording.values[done : max((end for *_, end in tried), default=0)]
    )
    alarms = [(each["stream"], recording.row_of(each["time"])) for each in signals if each["kind"] == "alarm"]
    for name, stream, first, end in tried:
        counts[f"{name} tried"] += 1
        counts[f"{name} by chance"] += any(own == stream and first <= row < end for own, row in alarms)
    return counts


def net_of_chance(counts: Counts, name: str) -> float:
    chance = counts[f"{name} by chance"]
    return (counts[name] - chance) / max(counts[f"{name} tried"] - chance, 1)
