"""CPU time and memory to calibrate a year of 1,000 streams at 10 minutes: `python -m benchmarks.calibrate`.

The fleet is that of the second tutorial, with more machines. Each case is the whole command, in a process of
its own: reading the file, the backtest, and the calibration.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyarrow.parquet

from streams.demo import fleet

#: The target for 125 machines, in CPU seconds and in bytes.
SECONDS, MEMORY = 120, 2e9
CASES = {
    "alone": "",
    "explained": 'explained_by = "*"\nwhen = { field = "state", equals = "running" }',
}


def write(folder: Path, machines: int) -> None:
    pyarrow.parquet.write_table(fleet.readings(machines, fleet.YEAR), folder / "history.parquet")
    (folder / "events.csv").write_text(fleet.events())


def measure(folder: Path, case: str) -> None:
    config = f'[budget]\nfalse_alarm_every = "30d"\n[[monitor]]\nname = "fleet"\n{CASES[case]}\n'
    (folder / "c.toml").write_text(config)
    arguments = ["calibrate", "history.parquet", "--config", "c.toml", "--events", "events.csv", "--json"]
    arguments += ["--ignore", "state"] if case == "alone" else []
    with (folder / "out.json").open("w") as out:
        process = subprocess.Popen([sys.executable, "-m", "streams", *arguments], cwd=folder, stdout=out)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{case}: calibrate failed")
    figures = json.loads((folder / "out.json").read_text())
    seconds, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024
    outcomes, size = [each["outcome"] for each in figures["failures"]], (folder / "calibration.json").stat()
    within = "within" if seconds <= SECONDS and memory <= MEMORY else "OVER"
    print(f"{case}: {figures['history']['readings']:,} readings, a file of {size.st_size / 1e6:.1f} MB")
    print(f"  {seconds:.0f} CPU s and {memory / 1e9:.2f} GB, which is {within} the target")
    false = figures["backtest"]["a_month"]["incidents"]
    print(f"  {outcomes.count('caught')} of {len(outcomes)} failures, at {false:.2f} false incidents a month")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=int, default=125, help="each has 8 streams")
    parser.add_argument("--only", choices=CASES)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as apart:  # a child's peak memory starts from its parent's
            apart.submit(write, Path(folder), options.machines).result()
        for case in [options.only] if options.only else CASES:
            measure(Path(folder), case)


if __name__ == "__main__":
    main()
