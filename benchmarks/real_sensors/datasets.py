"""The public data, as recordings of one asset each, in two halves. Rows count from 0.

The labels are their authors': SMD and ASD servers (Su et al. 2019; Li et al. 2021), the mast of the
brightwind package, 3W wells (Vargas et al. 2019), spacecraft (Hundman et al. 2018), SKAB (Katser and Kozitsin
2020), the simulated Tennessee Eastman plant (Russell, Chiang and Braatz 2000) and NAB (Numenta). The
transformer (Zhou et al. 2021) and the two solar plants have none.
"""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow
import pyarrow.csv
import pyarrow.parquet

from monitors.arrays import Bools, Floats, Ints

Span = tuple[int, int]
SHARED = Path(__file__).resolve().parents[3] / "shared"
SETS = ("long", "wells", "craft", "skab", "tep", "nab", "years")
#: The constants of `auto` were chosen on the first half. Of the other sets it has every second file.
HALVES = {
    "tuning": ("machine-1-6", "machine-2-7", "omi-1", "omi-5", "omi-9", "mast"),
    "reporting": ("machine-2-1", "machine-3-3", "omi-3", "omi-7", "omi-11", "ETTh2"),
}
#: Rows this near a labelled fault are not healthy.
MARGIN = 30
_NAB = {
    "machine": [(2126, 2693), (3703, 4270), (16057, 16624), (19232, 19799)],
    "ambient": [(3540, 3903), (5999, 6362)],
}
#: TEP's training run; the rows after it that are left out, as the runs do not join; and its faults' start.
_TEP_TRAINING, _TEP_JOIN, _TEP_FAULT = 500, 20, 160


class Recording(NamedTuple):
    """A column a sensor. Times are seconds."""

    name: str
    times: Ints
    values: Floats
    learn: int
    faults: list[Span]
    ignored: tuple[Span, ...] = ()

    @property
    def healthy(self) -> Bools:
        """For each row."""
        rows = np.arange(len(self.times)) >= self.learn
        for first, end in (*((max(a - MARGIN, 0), b + MARGIN) for a, b in self.faults), *self.ignored):
            rows[first:end] = False
        return rows

    def table(self, first: int, values: Floats) -> Any:
        """`values` as the rows from `first`."""
        times = pyarrow.array(self.times[first : first + len(values)], pyarrow.timestamp("s", "UTC"))
        return pyarrow.table({"time": times} | {f"s{i}": each for i, each in enumerate(values.T)})

    def row_of(self, time: str) -> int:
        return int(self.times.searchsorted(np.datetime64(time.rstrip("Z"), "s").astype(np.int64)))


def load(name: str, half: str, data: Path = SHARED / "data") -> list[Recording]:
    """One half of one of `SETS`."""
    place = list(HALVES).index(half)
    if name == "long":
        return [_long(data / "long", each) for each in HALVES[half]]
    if name == "skab":
        files = [
            *sorted(data.glob("skab/[ov]*/*.csv"))[place::2],
            *[data / "skab/anomaly-free/anomaly-free.csv"][place:],
        ]
        return [each for each in map(_skab, files) if all(a > each.learn for a, _ in each.faults)]
    if name == "tep":
        return [_tep(path) for path in sorted(data.glob("tep/d*_te.dat"))[place::2]]
    if name == "nab":
        return [_nab(data / "nab", list(_NAB)[place])]
    return list(_listed(data, name, place))


def _spans(marked: Bools) -> list[Span]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _recording(
    name: str, table: Any, learn: int, faults: list[Span], ignored: tuple[Span, ...] = ()
) -> Recording:
    clock, *sensors = (column for column in table.column_names if column != "fault")
    times = table[clock].to_numpy().astype("datetime64[s]").astype(np.int64)
    values = np.column_stack([table[each].to_numpy().astype(float) for each in sensors])
    return Recording(name, times, values, learn, faults, ignored)


def _long(folder: Path, name: str) -> Recording:
    if name == "ETTh2":
        return _recording(name, pyarrow.csv.read_csv(folder / f"{name}.csv"), 1000, [])
    table = pyarrow.parquet.read_table(folder / f"{name}.parquet")
    return _recording(name, table, 1000, _spans(table["fault"].to_numpy() > 0))


def _listed(data: Path, name: str, place: int) -> Iterator[Recording]:
    runs, events = (
        list(csv.DictReader((data / "faults" / f).read_text().splitlines()))
        for f in ("runs.csv", "events.csv")
    )
    for run in [each for each in runs if f"{name}/" in each["file"]][place::2]:
        faults, ignored = (
            [
                (int(e["first_row"]), int(e["end_row"]))
                for e in events
                if (e["file"], e["kind"]) == (run["file"], kind)
            ]
            for kind in ("fault", "ignore")
        )
        table = pyarrow.parquet.read_table(data / run["file"])
        yield _recording(run["file"], table, int(run["training_rows"]), faults, tuple(ignored))


def _evenly(count: int, seconds: int) -> Ints:
    return 1767225600 + seconds * np.arange(count)


def _skab(path: Path) -> Recording:
    """The rig may not have recovered after a fault, so a run ends with it."""
    free = "free" in path.name
    table = np.loadtxt(path, delimiter=";", skiprows=1, usecols=range(1, 9 if free else 10))
    faults = [] if free else _spans(table[:, 8] > 0)
    values = table[: faults[0][1] if faults else None, :8]
    return Recording(
        f"{path.parent.name}/{path.name}", _evenly(len(values), 1), values, 1000 if free else 400, faults
    )


def _tep(path: Path) -> Recording:
    values = np.vstack([np.loadtxt(path.with_name("d00.dat")).T, np.loadtxt(path)])
    faults = [] if path.name == "d00_te.dat" else [(_TEP_TRAINING + _TEP_FAULT, len(values))]
    join = (_TEP_TRAINING, _TEP_TRAINING + _TEP_JOIN)
    return Recording(path.name, _evenly(len(values), 180), values, _TEP_TRAINING, faults, (join,))


def _nab(folder: Path, name: str) -> Recording:
    path = folder / f"{name}_temperature_system_failure.csv"
    values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=[1], ndmin=2)
    return Recording(name, _evenly(len(values), 300 if name == "machine" else 3600), values, 2000, _NAB[name])
