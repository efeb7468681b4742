"""`watch` on large files, and `init` on many streams: `python -m benchmarks.files`.

Each figure is of the whole command, with its kernels and its bytecode compiled. A file is read on one core
and charted on another, so the targets are in wall time, and need two cores that are otherwise idle.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from tests.support.kafka import Broker

START = 1_767_225_600
READINGS, PIECE = 10_000_000, 500_000
#: In seconds: `watch`; the same with a report and incidents; `init` on 10,000 streams or more.
WATCH, REPORT, INIT = 2.8, 4.3, 5.2


def plain_csv(table: Any, is_first: bool) -> bytes:
    text, options = (
        pa.BufferOutputStream(),
        pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"),
    )
    pyarrow.csv.write_csv(table, text, options)
    return (",".join(table.column_names).encode() + b"\n") * is_first + bytes(text.getvalue())


def german_csv(table: Any, is_first: bool) -> bytes:
    text = plain_csv(table, is_first).replace(b",", b";").replace(b".", b",").replace(b"\n", b"\r\n")
    for day in range(1, 4):
        text = text.replace(b"2026-01-%02d" % day, b"%02d.01.2026" % day)
    return text


def json_lines(table: Any, is_first: bool) -> bytes:
    time, sensor, value = (column.cast(pa.string()) for column in table)
    lines = pc.binary_join_element_wise(
        '{"time":', time, ',"sensor":"', sensor, '","value":', value, "}\n", ""
    )
    return "".join(lines.to_pylist()).encode()


class Case(NamedTuple):
    name: str
    streams: int
    is_long: bool = False
    #: None for Parquet.
    text: Callable[[Any, bool], bytes] | None = plain_csv
    has_epoch: bool = False
    is_grouped: bool = False
    with_report: bool = False


CASES = [
    Case("wide CSV, 50 streams", 50, with_report=True),
    Case("long CSV, 1,000 streams", 1000, is_long=True, with_report=True),
    Case("long CSV, 10 streams, epoch", 10, is_long=True, has_epoch=True),
    Case("long CSV, grouped by stream", 100, is_long=True, is_grouped=True),
    Case("wide CSV, German", 50, text=german_csv),
    Case("wide Parquet, 50 streams", 50, text=None),
    Case("long Parquet, 1,000 streams", 1000, is_long=True, text=None),
    Case("JSON Lines, 100 streams", 100, is_long=True, text=json_lines, has_epoch=True),
]


def tables(case: Case, readings: int) -> Iterator[Any]:
    random, names = np.random.default_rng(1), [f"pump-{number}" for number in range(case.streams)]
    for first in range(0, readings, PIECE):
        places = np.arange(first, min(first + PIECE, readings))
        values = random.normal(50, 5, len(places)).round(4)
        seconds, streams = np.divmod(places, case.streams)
        if case.is_grouped:
            streams, seconds = np.divmod(places, readings // case.streams)
        times = pa.array(START + seconds, pa.int64() if case.has_epoch else pa.timestamp("s"))
        if case.is_long:
            yield pa.table({"time": times, "sensor": pa.array(names).take(streams), "value": values})
        else:
            columns = values.reshape(-1, case.streams).T
            yield pa.table([times[:: case.streams], *columns], names=["time", *names])


def write(path: Path, case: Case, readings: int) -> None:
    pieces = tables(case, readings)
    if case.text:
        with path.open("wb") as file:
            file.writelines(case.text(table, not number) for number, table in enumerate(pieces))
    else:
        with pyarrow.parquet.ParquetWriter(path, (first := next(pieces)).schema) as writer:
            for table in chain([first], pieces):
                writer.write_table(table)


def fleet(streams: int) -> Iterator[tuple[str, str]]:
    """Machines of 10 tags, with more messages than `init` reads."""
    for at, value in enumerate(np.random.default_rng(1).normal(50, 5, min(60 * streams, 600_000)).round(3)):
        machine, tag = divmod(at % streams, 10)
        message = {"sensor": f"pump-{machine}/t{tag}", "value": value, "ts": START + at // streams}
        yield f"pump-{machine}", json.dumps(message)


def timed(folder: Path, expected: str, *arguments: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of a command that must say what is `expected`."""
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
    }
    command, began = [sys.executable, "-m", "streams", *map(str, arguments)], time.monotonic()
    with (folder / "said").open("w") as said:
        _, status, used = os.wait4(
            subprocess.Popen(command, stdout=said, stderr=said, env=environment).pid, 0
        )
    wall, text = time.monotonic() - began, (folder / "said").read_text()
    if status or expected not in text:
        sys.exit(f"{command} did not say {expected!r}:\n{text[-2000:]}")
    return (
        wall,
        used.ru_utime + used.ru_stime,
        used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    )


def measured(folder: Path, only: str) -> Iterator[tuple[str, float, tuple[float, float, float]]]:
    """Each case with its target. A small run of each comes first, to compile what it needs."""
    path, report = folder / "readings", ("--incidents", "--report", folder / "report.html")
    for case in (case for case in CASES if only in case.name):
        if case.with_report or case.text in (None, json_lines) or only:
            write(path, case, PIECE)
            timed(folder, "readings", "watch", path, *report * case.with_report)
        write(path, case, READINGS)
        yield case.name, WATCH, timed(folder, f"in {READINGS:,} readings", "watch", path)
        if case.with_report:
            yield (
                "  with --report --incidents",
                REPORT,
                timed(folder, "the report is in", "watch", path, *report),
            )
    if only in "init":
        broker = Broker(folder / "kafka")
        try:
            for number, streams in enumerate((1000, 1000, 10_000, 50_000)):
                broker.produce(topic := broker.create_topic(partitions=4), fleet(streams))
                flags = "--brokers", broker.addresses["PLAINTEXT"], "--output", folder / f"{topic}.toml"
                figures = timed(folder, f"{streams:,} streams", "init", topic, *flags)
                yield from [(f"init, {streams:,} streams", INIT, figures)] if number else ()
        finally:
            broker.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the cases whose name has this in it, or init")
    only, missed = parser.parse_args().only, 0
    print(f"{'case':30}{'wall s':>8}{'target':>8}{'CPU s':>8}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        for name, target, (wall, cpu, peak) in measured(Path(folder), only):
            print(f"{name:30}{wall:8.1f}{target:8.1f}{cpu:8.1f}{peak:9.0f}", flush=True)
            missed += wall > target
    if missed:
        sys.exit(f"{missed} missed their targets")


if __name__ == "__main__":
    main()
