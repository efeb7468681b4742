"""Incidents for each fault of the Tennessee Eastman plant, and suspects for faults added to real machines."""

import copy
from collections import Counter
from pathlib import Path

import msgspec
import numpy as np

import shiftwatch
from benchmarks.real_sensors.datasets import HALVES, load
from benchmarks.real_sensors.protocol import ADDED, fed, trials_of
from streams.config.settings import Rules
from streams.incidents.grouper import group
from streams.incidents.record import Alarm
from streams.pipeline.sizing import all_open_sizes
from streams.signals import Signal
from tests.support.machines import PLANT, Machine

#: The row at which each fault starts, and the rows in a day.
FAULT, DAY = 1620, 480
MONITORS = {
    "as `init` writes it": PLANT,
    "without explained_by": PLANT.replace('explained_by = "*"', ""),
    "arl = 1e4": '[[monitor]]\nname = "all"\narl = 1e4\nexplained_by = "*"\n',
}
FAULTS = ("1 sd step", "3 sd step", "ramp")
SUSPECTED = {
    "as `watch` has it": {"arl": 1e5, "explained_by": "*"},
    "arl = 1e4": {"arl": 1e4, "explained_by": "*"},
    "and no explained_by": {"arl": 1e4},
}


def plant(folder: Path) -> list[dict[str, object]]:
    """A fault is caught if an alarm opens in its first day. Every incident with such an alarm counts."""
    lines = []
    for name, tables in MONITORS.items():
        healthy, alarms, incidents = Machine(tables, 180), [], []
        healthy.send(np.vstack([np.loadtxt(folder / "d00.dat").T, np.loadtxt(folder / "d00_te.dat")]))
        for path in sorted(folder.glob("d*_te.dat"))[1:]:
            machine = healthy.copy()
            machine.send(np.loadtxt(path)[: FAULT + DAY - healthy.rows])
            if count := sum(each.kind == "alarm" and each.reading >= FAULT for each in machine.signals):
                alarms.append(count)
                incidents.append(sum(each.alarms[-1].reading >= FAULT for each in machine.incidents()))
        lines.append(
            {
                "monitor": name,
                "faults caught": len(alarms),
                "alarms a fault": round(np.mean(alarms)),
                "incidents a fault": f"{np.mean(incidents):.2f}",
                "at most": max(incidents),
            }
        )
    return lines


def suspects(data: Path, trials: int = 4) -> list[dict[str, object]]:
    """Of the faults that raise an alarm on their own stream: how often that is its incident's suspect."""
    lines = []
    for monitor, keys in SUSPECTED.items():
        for half in HALVES:
            counts = sum((_tally(each, keys, trials) for each in load("long", half, data)), Counter[str]())
            line: dict[str, object] = {"monitor": monitor, "half": half, "faults caught": counts["all"]}
            line |= {kind: f"{counts[kind, 'right'] / counts[kind]:.0%}" for kind in ("all", *FAULTS)}
            lines.append(line | {"only others alarmed": counts["others"]})
    return lines


def _is_in(alarm: Alarm, signal: Signal) -> bool:
    """The middle ones of many alarms are listed as one."""
    is_among = alarm.count > 1 and alarm.reading <= signal.reading <= (alarm.clear_reading or 0)
    return alarm.id == signal.id or (is_among and alarm.stream == signal.stream)


def _tally(recording, keys: dict, trials: int) -> Counter:
    def send(detector, first, values):
        return [msgspec.convert(each, Signal) for each in fed(detector, recording, first, values)]

    def key(signal):
        return signal.stream, signal.time, signal.side

    values, detector = recording.values, shiftwatch.Detector(**keys)
    signals, tried, done = [], [], 0
    for trial in trials_of(recording, trials, range(2000, len(values)), 1000):
        row, sensor = trial.row, trial.sensor
        signals += send(detector, done, values[done:row])
        done = row
        for kind in FAULTS:
            length, change = ADDED[kind]
            changed = values[row : row + length].copy()
            changed[:, sensor] = change(trial, changed[:, sensor])
            found = send(other := copy.copy(detector), row, changed)
            sizes = list(all_open_sizes(other._pipeline.runners.values()))
            tried.append((kind, f"s{sensor}", len(signals), found, sizes))
    signals += send(detector, done, values[done:])
    counts, anyway = Counter(), {key(each) for each in signals if each.kind == "alarm"}
    for kind, stream, before, found, sizes in tried:
        caused = [each for each in found if each.kind == "alarm" and key(each) not in anyway]
        if not (own := next((each for each in caused if each.stream == stream), None)):
            counts["others"] += bool(caused)
            continue
        incidents = group(signals[:before] + found, Rules(), sizes)
        incident = next(each for each in incidents if any(_is_in(alarm, own) for alarm in each.alarms))
        counts.update([kind, "all", *[(kind, "right"), ("all", "right")] * (incident.suspect == stream)])
    return counts
