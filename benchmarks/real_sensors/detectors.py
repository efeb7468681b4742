"""Running a detector over a table of sensors, to get its episodes."""

import contextlib
import io
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow
import pyarrow.parquet

from monitors.arrays import Floats
from streams.cli.main import application

#: A detector that never clears is in alarm for this many rows after a signal.
QUIET_ROWS = 30


class Episode(NamedTuple):
    """One page: from the row of the alarm to the row of its clear."""

    sensor: int
    first: int
    end: int


#: From the values and the baseline's length.
Detector = Callable[[Floats, int], list[Episode]]


def watch(*flags: str) -> Detector:
    """`shiftwatch watch` on a file of the values, run in this process."""

    def detect(values: Floats, learn: int) -> list[Episode]:
        output = io.TextIOWrapper(io.BytesIO())
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "sensors.parquet"
            table = pyarrow.table({f"s{i}": column for i, column in enumerate(values.T)})
            pyarrow.parquet.write_table(table, path, use_dictionary=False, compression="none")
            arguments = ["watch", str(path), "--json", "--learn", str(learn), *flags]
            with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()):
                application(arguments)(arguments, standalone_mode=False)
        output.seek(0)
        episodes: list[Episode] = []
        latest = {}
        for signal in map(json.loads, output):
            sensor = int(signal["stream"][1:])
            if signal["kind"] == "alarm":
                latest[sensor] = len(episodes)
                episodes.append(Episode(sensor, signal["reading"], len(values)))
            else:
                episodes[latest[sensor]] = episodes[latest[sensor]]._replace(end=signal["reading"])
        return episodes

    return detect


def river(make: Callable[[], Any]) -> Detector:
    """One of river's drift detectors at its defaults. Signals within the baseline do not count."""

    def detect(values: Floats, learn: int) -> list[Episode]:
        episodes: list[Episode] = []
        for sensor, column in enumerate(values.T.tolist()):
            detector, end = make(), 0
            for row, value in enumerate(column):
                detector.update(value)
                if detector.drift_detected and row >= learn:
                    first = episodes.pop().first if row < end else row
                    end = row + QUIET_ROWS
                    episodes.append(Episode(sensor, first, end))
        return episodes

    return detect
