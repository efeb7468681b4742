"""False alarms and power on long real runs: `python -m benchmarks.real_sensors.long_runs`.

Each file is one asset, and goes through a `shiftwatch.Detector` with its times. A stream learns from its
first 1,000 rows. Rows are healthy unless they are within 30 of a labelled fault, so unlabelled events count
against the detector. For power, a copy of the detector is given one added fault on one stream.

SMD and ASD servers: Su et al. (2019) and Li et al. (2021). The mast: the brightwind package. The transformer:
Zhou et al. (2021). The labels are theirs.
"""

import argparse
import copy
import os
import sys
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pyarrow
import pyarrow.csv
import pyarrow.parquet

import shiftwatch
from monitors.arrays import Bools, Floats, Ints
from streams.cli.figures import print_table

#: The constants of `auto` were chosen on the first half, and are reported on the second.
HALVES = {
    "tuning": ("machine-1-6", "machine-2-7", "omi-1", "omi-5", "omi-9", "mast"),
    "reporting": ("machine-2-1", "machine-3-3", "omi-3", "omi-7", "omi-11", "ETTh2"),
}
DETECTORS: dict[str, dict[str, Any]] = {
    "explained": {"explained_by": "*"},
    "alone": {},
    "version-1": {"version": 1},
}
LEARN, MARGIN, FIRST_FAULT = 1000, 30, 2000
STEP, RAMP, APART = 200, 1000, 2000
#: What is added to a stream, in the sd of its healthy rows, and the rows in which an alarm catches it.
FAULTS = {
    "1 sd step": (np.ones(STEP), {"1 sd step": (0, STEP)}),
    "3 sd steps": (
        3.0 * (np.arange(APART + STEP) % APART < STEP),
        {"3 sd step": (0, STEP), "second 3 sd step": (APART, APART + STEP)},
    ),
    "ramp": (3 * np.arange(1, RAMP + 1) / RAMP, {"ramp": (0, RAMP)}),
}


class Recording(NamedTuple):
    """One file: a column a sensor."""

    times: Ints
    values: Floats
    faulty: Bools

    @property
    def healthy(self) -> Bools:
        """For each reading."""
        near = np.convolve(self.faulty, np.ones(2 * MARGIN + 1), "same") > 0
        return np.isfinite(self.values) & ~near[:, None]

    def signals(self, detector: shiftwatch.Detector, first: int, values: Floats) -> list[dict[str, Any]]:
        """Send `values` as the rows from `first`."""
        if not len(values):
            return []
        table = {
            "time": pyarrow.array(self.times[first : first + len(values)], pyarrow.timestamp("s", "UTC"))
        }
        return detector.update(pyarrow.table(table | {f"s{i}": each for i, each in enumerate(values.T)}))

    def feed(self, detector: shiftwatch.Detector, first: int, values: Floats) -> list[tuple[int, int, bool]]:
        """The same, with each signal as its row, its sensor, and True for an alarm."""
        signals = self.signals(detector, first, values)
        times = np.array([signal["time"].rstrip("Z") for signal in signals], "datetime64[s]").astype(np.int64)
        rows = np.searchsorted(self.times, times).tolist()
        return [
            (row, int(s["stream"][1:]), s["kind"] == "alarm") for row, s in zip(rows, signals, strict=True)
        ]


def read(folder: Path, name: str) -> Recording:
    path = folder / f"{name}.parquet"
    table = (
        pyarrow.parquet.read_table(path) if path.exists() else pyarrow.csv.read_csv(folder / f"{name}.csv")
    )
    clock, *sensors = (column for column in table.column_names if column != "fault")
    faulty = (
        table["fault"].to_numpy() > 0 if "fault" in table.column_names else np.zeros(len(table), np.bool_)
    )
    times = table[clock].to_numpy().astype("datetime64[s]").astype(np.int64)
    return Recording(
        times, np.column_stack([table[each].to_numpy().astype(float) for each in sensors]), faulty
    )


def places_of(recording: Recording, trials: int) -> list[tuple[int, int, int]]:
    """The row, sensor and sign of each trial, in order. Its windows are all healthy."""
    rng, places = np.random.default_rng(0), []
    for sensor, healthy in enumerate(recording.healthy.T):
        ill, rows = np.cumsum(~healthy), np.arange(FIRST_FAULT, len(healthy) - APART - STEP)
        rows = rows[(ill[rows + RAMP] == ill[rows - 1]) & (ill[rows + APART + STEP] == ill[rows + APART])]
        places += [(int(rng.choice(rows)), sensor, int(rng.choice([-1, 1]))) for _ in range(trials)]
    return sorted(places)


def tally(recording: Recording, keys: dict[str, Any], trials: int) -> Counter[str]:
    """The counts of one file, to be pooled with those of others."""
    values, healthy, places = recording.values, recording.healthy, places_of(recording, trials)
    detector, counts = shiftwatch.Detector(**keys), Counter[str]()
    signals, done = [], 0
    for row, sensor, sign in places:
        signals += recording.feed(detector, done, values[done:row])
        done, size = row, sign * values[healthy[:, sensor], sensor].std()
        for shape, windows in FAULTS.values():
            changed = values[row : row + len(shape)].copy()
            changed[:, sensor] += size * shape
            found = recording.feed(copy.copy(detector), row, changed)
            opened = [at - row for at, which, alarm in found if alarm and which == sensor]
            counts.update(name for name, (a, b) in windows.items() if any(a <= at < b for at in opened))
    signals += recording.feed(detector, done, values[done:])

    alarms, held = np.zeros((2, *values.shape), np.int64)
    for row, sensor, alarm in signals:
        alarms[row, sensor] += alarm
        held[row, sensor] += 1 if alarm else -1
    for _, windows in FAULTS.values():
        for name, (a, b) in windows.items():
            counts[f"chance of {name}"] = sum(
                bool(alarms[row + a : row + b, s].any()) for row, s, _ in places
            )
    healthy[:LEARN] = False
    labels = np.cumsum(np.diff(recording.faulty.astype(int), prepend=0) > 0) * recording.faulty
    counts.update(
        trials=len(places),
        readings=int(healthy.sum()),
        alarms=int(alarms[healthy].sum()),
        in_alarm=int((held.cumsum(axis=0) > 0)[healthy].sum()),
        labelled=len(set(labels[LEARN:]) - {0}),
        labelled_caught=len(set(labels[alarms.any(axis=1)]) - {0}),
    )
    return counts


def figures(counts: Counter[str], arl: float) -> dict[str, object]:
    """Power is net of chance, which is an alarm in the same window with nothing added."""
    found: dict[str, object] = {
        "alarms": counts["alarms"],
        "budgets": f"{counts['alarms'] / counts['readings'] * arl:.2f}",
        "in alarm": f"{counts['in_alarm'] / counts['readings']:.2%}",
    }
    for name in (name for _, windows in FAULTS.values() for name in windows if counts["trials"]):
        chance = counts[f"chance of {name}"]
        found[name] = f"{(counts[name] - chance) / max(counts['trials'] - chance, 1):.0%}"
    return found | {"labelled": f"{counts['labelled_caught']}/{counts['labelled']}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[3] / "shared")
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--detectors", nargs="+", choices=DETECTORS, default=list(DETECTORS))
    parser.add_argument("--arl", nargs="+", type=float, default=[1e4, 1e5])
    parser.add_argument("--trials", type=int, default=4, help="faults of each kind added to each stream")
    options = parser.parse_args()
    if not (folder := options.shared / "data" / "long").is_dir():
        parser.error(f"{folder} is not a folder")
    recordings, lines, counts = [read(folder, name) for name in HALVES[options.half]], [], Counter[str]()
    for arl in options.arl:
        for name in options.detectors:
            keys = DETECTORS[name] | {"arl": arl}
            counts = sum((tally(each, keys, options.trials) for each in recordings), Counter[str]())
            lines.append({"detector": name, "ARL": arl} | figures(counts, arl))
            print(*lines[-1].values(), file=sys.stderr)
    print(
        f"The {options.half} half: {counts['readings']:,} healthy readings, {counts['trials']} trials a fault"
    )
    print_table(lines)


if __name__ == "__main__":
    main()
