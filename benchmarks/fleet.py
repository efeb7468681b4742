"""A wind farm is calibrated on 146 days and watched for 247: what is caught, and what else is raised.

    uv run python -m benchmarks.fleet

The simulator is the turbine case's, beside the public data, and its weather is the real mast's. Fleet 0 is
that case. Each other has its own weather, noise and turbines for the same nine faults.
"""

import argparse
import runpy
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import shiftwatch
from benchmarks.real_sensors.datasets import SHARED

CASE = SHARED / "cases/turbine-fleet/make.py"
HISTORY, WATCHED = 146, 247
#: Of nine faults, and of other incidents in 30 days.
LEAST_CAUGHT, MOST_OTHERS = 8, 1.25
CONFIG = """
[budget]
false_alarm_every = "30d"

[[monitor]]
name = "turbines"
explained_by = "*"
peers = "*"
when = { field = "state", equals = "running" }
baseline = { calibration = "fleet.json" }
"""


class Result(NamedTuple):
    caught: list[str]
    missed: list[str]
    #: Incidents in 30 days on a turbine that had no fault and no repair, and those that were forecast.
    others: float
    forecast: float
    apart: list[str]


def simulated(number: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The readings and the log of events."""
    case: dict[str, Any] = runpy.run_path(str(CASE))
    if not number:
        return case["fleet"]()  # type: ignore[no-any-return]
    rng, (past, *later, newcomer) = np.random.default_rng(number), case["FAULTS"]
    turbines, faults = [f"T0{n}" for n in rng.permutation(6) + 1], []
    for turn, which in enumerate(rng.permutation(len(later))):
        _, tag, shape, size, first, end = later[which]
        start = HISTORY + 4 + 27 * turn + int(rng.integers(10))
        faults.append((turbines[turn % 6], tag, shape, size, start, start + end - first))
    faults += [(turbines[0], *past[1:]), newcomer]
    return case["fleet"](faults, number, int(rng.integers(38_000)))  # type: ignore[no-any-return]


def measure(number: int) -> Result:
    readings, events = simulated(number)
    cut = readings.time.min() + pd.Timedelta(days=HISTORY)
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "fleet.toml")).write_text(CONFIG)
        learned = shiftwatch.calibrate(readings[readings.time < cut], config=config, events=events)
        learned.save(Path(folder, "fleet.json"))
        found = shiftwatch.watch(readings[readings.time >= cut], config=config)
    incidents = found.incidents.to_pandas()
    opened, others = pd.to_datetime(incidents.opened, utc=True), np.ones(len(incidents), np.bool_)
    caught, missed = list[str](), list[str]()
    for event in events[pd.to_datetime(events.start) >= cut].itertuples():
        during = (incidents.asset == event.asset) & opened.between(event.start, event.end)
        others &= ~during.to_numpy()
        if event.verdict == "real":
            (caught if during.any() else missed).append(f"{event.asset} {event.note}")
    apart = [each["stream"] for each in found.findings if each["code"] == "apart"]
    return Result(caught, missed, others.sum() * 30 / WATCHED, found.audit["expected"] * 30 / WATCHED, apart)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleets", nargs="*", type=int, default=[0, *range(11, 19)])
    print(f"target: {LEAST_CAUGHT} of 9 faults, at no more than {MOST_OTHERS} other incidents a month")
    for number in parser.parse_args().fleets:
        caught, missed, others, forecast, apart = measure(number)
        print(
            f"fleet {number}: {len(caught)} caught, {others:.2f} others a month (forecast {forecast:.2f});"
            f" missed {missed}; apart {apart}",
            flush=True,
        )


if __name__ == "__main__":
    main()
