"""A simulated fleet of compressors, for the second tutorial: `python -m streams.demo.fleet`.

It writes a year of history, the log of its failures, and the week that follows, in which a bearing runs hot.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from monitors.arrays import Floats
from monitors.explain.terms import Term, traces

#: Readings in a day, and the days of the history.
DAY, YEAR = 144, 365
START = np.datetime64("2025-01-01T00:00", "s")
TAGS = ("load", "air", "current", "pressure", "oil", "bearing", "winding", "vibration")


class Fault(NamedTuple):
    """A tag that reads too high, by a `size` that it reaches after `growing` days. Times are days."""

    machine: int
    tag: str
    size: float
    start: int
    end: int
    growing: float
    note: str


FAULTS = (
    Fault(2, "bearing", 12, 95, 115, 20, "bearing seized"),
    Fault(4, "oil", 7, 200, 210, 0.2, "oil cooler blocked"),
    Fault(1, "vibration", 2, 290, 304, 14, "coupling broke"),
    Fault(3, "bearing", 8, YEAR + 4, YEAR + 7, 0.2, ""),
)


def readings(machines: int, days: int) -> pa.Table:
    """A row for each machine every 10 minutes. All share the weather and the plant's demand."""
    random, day = np.random.default_rng(1985), np.arange(days * DAY) / DAY
    air = (
        12 - 10 * np.cos(2 * np.pi * day / YEAR) - 4 * np.cos(2 * np.pi * day) + 3 * _wander(random, day, 400)
    )
    demand = 60 - 15 * np.cos(2 * np.pi * day) + 8 * _wander(random, day, 30)
    columns = np.empty((len(TAGS), len(day), machines), np.float32)
    for machine in range(machines):
        columns[:, :, machine] = _machine(machine + 1, day, air, demand)
    names = pa.array([f"C{number + 1}" for number in range(machines)])
    return pa.table(
        {
            "time": np.repeat(START + np.arange(len(day)) * 600, machines),
            "machine": names.take(np.tile(np.arange(machines), len(day))),
            "state": pa.array(["stopped", "running"]).take((columns[0].ravel() > 0).astype(np.int8)),
            **{tag: column.ravel() for tag, column in zip(TAGS, columns, strict=True)},
        }
    )


def events() -> str:
    """The log of the history's failures, each followed by two days of repair."""

    def date(day: int) -> str:
        return str((START + day * 86400).astype("datetime64[D]"))

    lines = ["asset,start,end,verdict,note"]
    for fault in (each for each in FAULTS if each.end < YEAR):
        lines.append(f"C{fault.machine},{date(fault.start)},{date(fault.end)},real,{fault.note}")
        lines.append(f"C{fault.machine},{date(fault.end)},{date(fault.end + 2)},planned,repair")
    return "\n".join(lines) + "\n"


def _machine(number: int, day: Floats, air: Floats, demand: Floats) -> Floats:
    random = np.random.default_rng([1985, number])
    faults = [fault for fault in FAULTS if fault.machine == number]
    running = _wander(random, day, 40) > -1.5
    for fault in faults:
        running &= (day < fault.end) | (day >= fault.end + 2)
    load = np.clip(demand + 6 * _wander(random, day, 10), 20, 100) * running
    true = {
        "load": load,
        "air": air + 0.3 * _wander(random, day, 20),
        "current": 15 * running + 1.1 * load,
        "pressure": running * (7.5 - 0.008 * load + 0.05 * _wander(random, day, 5)),
        "oil": _lagged(air * 0.5 + 15 + running * (25 + 0.25 * load), 6) + 0.4 * _wander(random, day, 60),
        "bearing": _lagged(air * 0.7 + 10 + running * (20 + 0.35 * load), 4) + 0.4 * _wander(random, day, 60),
        "winding": _lagged(air + 5 + running * (20 + 0.6 * load), 8) + 0.5 * _wander(random, day, 60),
        "vibration": running * (1.5 + 0.02 * load + 0.05 * _wander(random, day, 60)),
    }
    for fault in faults:
        grown = np.clip((day - fault.start) / fault.growing, 0, 1) * (day < fault.end)
        true[fault.tag] = true[fault.tag] + fault.size * grown * running
    noise = np.array([0, 0.1, 1, 0.02, 0.15, 0.15, 0.2, 0.08])[:, None] * random.normal(size=(8, len(day)))
    values: Floats = np.round([true[tag] for tag in TAGS] + noise, 2)
    return values


def _lagged(values: Floats, lag: float) -> Floats:
    line: Floats = traces([Term(0, lag=lag)], values[None], np.ones(len(values)), np.ones(len(values), bool))[
        0
    ]
    return line


def _wander(random: np.random.Generator, day: Floats, lag: float) -> Floats:
    """Noise with an sd of 1 that remembers about `lag` readings."""
    return _lagged(np.append(0.0, random.normal(0, np.sqrt(2 * lag + 1), len(day) - 1)), lag)


def main() -> None:
    machines = 5
    whole = readings(machines, YEAR + 7)
    pyarrow.parquet.write_table(whole[: machines * YEAR * DAY], "history.parquet")
    pyarrow.csv.write_csv(whole[machines * YEAR * DAY :], "week.csv")
    Path("events.csv").write_text(events())
    print("wrote history.parquet, events.csv and week.csv")


if __name__ == "__main__":
    main()
