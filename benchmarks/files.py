"""CPU time and memory to read a file of readings: `python -m benchmarks.files`.

The peer is Arrow's own CSV reader, on one thread, which gives typed columns and copes with no bad cell.
Each case runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from streams.formats.files import FileOptions, read

START = 1_767_225_600
SENSORS = 1000
PIECE = 500_000
#: The target for 10 million readings of plain CSV through all of `shiftwatch watch`, in seconds.
TARGET = 10.0


class Case(NamedTuple):
    name: str
    #: Readings in a row.
    width: int
    is_long: bool = False
    #: Turns plain CSV into this case's spelling.
    respell: Callable[[bytes], bytes] | None = None
    missing: float = 0.0


def german(text: bytes) -> bytes:
    return text.replace(b",", b";").replace(b".", b",").replace(b"\n", b"\r\n")


CASES = [
    Case("wide, 50 columns", 50),
    Case("long, 1,000 sensors", 1, is_long=True),
    Case("time and one value", 1),
    Case("wide, 2,000 columns", 2000),
    Case("wide, 90% empty", 50, missing=0.9),
    Case("wide, decimal commas", 50, respell=german),
    Case("wide, spaces", 50, respell=lambda text: text.replace(b",", b"  ")),
]


def write(path: Path, case: Case, cells: int) -> None:
    random = np.random.default_rng(1)
    names = ["sensor", "value"] if case.is_long else [f"sensor-{number}" for number in range(case.width)]
    respell = case.respell or bytes
    with path.open("wb") as file:
        file.write(respell(",".join(["time", *names]).encode() + b"\n"))
        for first in range(0, cells // case.width, PIECE // case.width):
            rows = np.arange(first, min(first + PIECE // case.width, cells // case.width))
            columns = [pa.array(START + (rows // SENSORS if case.is_long else rows), pa.timestamp("s"))]
            if case.is_long:
                columns.append(
                    pc.binary_join_element_wise("pump", pa.array(rows % SENSORS).cast(pa.string()), "-")
                )
            values = random.normal(50, 5, (case.width, len(rows))).round(4)
            columns += [pa.array(column, mask=random.random(len(rows)) < case.missing) for column in values]
            text = pa.BufferOutputStream()
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns, names=["time", *names]), text, options)
            file.write(respell(text.getvalue().to_pybytes()))


def ours(path: Path) -> tuple[float, int, float]:
    """CPU seconds, cells accounted for, and peak megabytes."""
    start = time.process_time()
    cells = sum(
        len(each) + len(each.rejects) for each in read(str(path), FileOptions(), note=lambda line: None)
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.process_time() - start, cells, peak


def peer(path: Path) -> float:
    start = time.process_time()
    for _ in pyarrow.csv.open_csv(path, pyarrow.csv.ReadOptions(use_threads=False, block_size=4 << 20)):
        pass
    return time.process_time() - start


def watch(path: Path) -> float:
    """CPU seconds of the whole command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-m", "streams", "watch", path, "--json"], check=True, capture_output=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=10_000_000, help="cells of readings in each file")
    parser.add_argument("--only", default="", help="run the cases whose name has this in it")
    parser.add_argument("--watch", action="store_true", help="also time `shiftwatch watch` on the first two")
    arguments = parser.parse_args()
    print(f"{'case':24}{'file MB':>9}{'CPU s':>8}{'peak MB':>9}{'Arrow s':>9}{'watch s':>9}")
    slowest = 0.0
    context = multiprocessing.get_context("forkserver")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        for case in (case for case in CASES if arguments.only in case.name):
            path = Path(folder, "readings.csv")
            write(path, case, arguments.cells)
            cpu, cells, peak = pool.apply(ours, [path])
            assert cells == arguments.cells // case.width * case.width, cells
            line = f"{case.name:24}{path.stat().st_size / 2**20:9.0f}{cpu:8.2f}{peak:9.0f}"
            line += f"{'-':>9}" if case.respell else f"{peer(path):9.2f}"
            if arguments.watch and case in CASES[:2]:
                slowest = max(slowest, whole := watch(path))
                line += f"{whole:9.2f}"
            print(line, flush=True)
    if slowest > TARGET * max(arguments.cells / 10_000_000, 1):
        sys.exit(f"watch took {slowest:.1f} s; the target is {TARGET:g} s for 10 million readings")


if __name__ == "__main__":
    main()
