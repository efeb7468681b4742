"""The public data sets, cut into baselines, healthy rows and faults. Rows count from 0.

SKAB: Katser and Kozitsin (2020). Tennessee Eastman (simulated): Downs and Vogel (1993), run by Russell,
Chiang and Braatz (2000). NAB: Numenta. The labels are theirs. Timestamps are ignored.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats

Span = tuple[int, int]

#: A fault is caught if any sensor raises an alarm in its first rows; in NAB, anywhere in its window.
CATCH_WITHIN = 100
NAB_CHANCE_WITHIN = 360
NAB_WINDOWS = {
    "machine": [(2126, 2693), (3703, 4270), (16057, 16624), (19232, 19799)],
    "ambient": [(3540, 3903), (5999, 6362)],
}
#: TEP's training run; the rows after it that are left out, as the runs do not join; and its faults' start.
TEP_TRAINING, TEP_JOIN, TEP_FAULT = 500, 20, 160


class Run(NamedTuple):
    """One file: a column a sensor."""

    values: Floats
    healthy: list[Span]
    faults: list[Span]

    def starting(self, first: int, learn: int) -> "Run":
        """Without its `first` rows, and with the next `learn` as the baseline."""
        healthy = [(max(a - first, learn), b - first) for a, b in self.healthy if b - first > learn]
        faults = [(a - first, b - first) for a, b in self.faults if a - first >= learn]
        return Run(self.values[first:], healthy, faults)


class Dataset(NamedTuple):
    runs: list[Run]
    chance_within: int = CATCH_WITHIN


def load(folder: Path) -> dict[str, Dataset]:
    return {
        "runs": Dataset(_skab_runs(folder / "skab")),
        "long": Dataset([_skab_long(folder / "skab")]),
        "TEP": Dataset(_tep(folder / "tep")),
        "NAB": Dataset([_nab(folder / "nab", name) for name in NAB_WINDOWS], NAB_CHANCE_WITHIN),
    }


def _skab_runs(folder: Path) -> list[Run]:
    runs = []
    for path in sorted(folder.glob("[ov]*/*.csv")):
        table = np.loadtxt(path, delimiter=";", skiprows=1, usecols=range(1, 10))
        fault = int(np.argmax(table[:, 8] > 0))
        if fault > 400:  # other/2 has its fault inside the baseline
            runs.append(Run(table[: fault + CATCH_WITHIN, :8], [(0, fault)], [(fault, fault + CATCH_WITHIN)]))
    return runs


def _skab_long(folder: Path) -> Run:
    values = np.loadtxt(
        folder / "anomaly-free/anomaly-free.csv", delimiter=";", skiprows=1, usecols=range(1, 9)
    )
    return Run(values, [(0, len(values))], [])


def _tep(folder: Path) -> list[Run]:
    training, runs = np.loadtxt(folder / "d00.dat").T, []
    fault, first = TEP_TRAINING + TEP_FAULT, TEP_TRAINING + TEP_JOIN
    for path in sorted(folder.glob("d*_te.dat")):
        values = np.vstack([training, np.loadtxt(path)])
        if path.name == "d00_te.dat":
            runs.append(Run(values, [(first, len(values))], []))
        else:
            runs.append(
                Run(values[: fault + CATCH_WITHIN], [(first, fault)], [(fault, fault + CATCH_WITHIN)])
            )
    return runs


def _nab(folder: Path, name: str) -> Run:
    values = np.loadtxt(
        folder / f"{name}_temperature_system_failure.csv", delimiter=",", skiprows=1, usecols=1
    )
    edges = [0, *(edge for window in NAB_WINDOWS[name] for edge in window), len(values)]
    return Run(values[:, None], list(zip(edges[::2], edges[1::2], strict=True)), NAB_WINDOWS[name])
