"""Waiting: for the first run after an install, for a command to start, and for the library's calls.

    uv run python -m benchmarks.startup [first] [demo] [commands] [library]

A first run has an empty cache of kernels. pip compiles Python's bytecode as it installs, and uv leaves that
to the first run too, so both are timed. The CPU time includes that of the process which helps to compile.
"""

import os
import resource
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np

import shiftwatch

COMMAND = [sys.executable, "-m", "streams"]
ROOT = Path(__file__).parents[1]


def show(what, figure, unit, target=None, more=""):
    print(
        f"{what:<52}{figure:8.2f} {unit:<3}{f'  (target {target})' if target else '':<15}{more}", flush=True
    )


def table(rows, columns=3):
    random = np.random.default_rng(0)
    load = 10 + 0.1 * random.standard_normal(rows).cumsum()
    sensors = {f"s{each}": each * load + random.standard_normal(rows) for each in range(columns)}
    return {"time": np.datetime64("2026-01-01T00:00:00") + 60 * np.arange(rows)} | sensors


def write(path, rows):
    columns = table(rows)
    lines = (
        ",".join([str(when), *(f"{x:.3f}" for x in rest)])
        for when, *rest in zip(*columns.values(), strict=True)
    )
    path.write_text("\n".join([",".join(columns), *lines]))
    return str(path)


def children_cpu():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def settings(folder, *, cold=False):
    found = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    found["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
    return found | ({"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} if cold else {})


def run(arguments, environment):
    began, cpu = time.perf_counter(), children_cpu()
    done = subprocess.run([*COMMAND, *arguments], env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, f"{children_cpu() - cpu:.2f} CPU s", done.stderr


def first(folder):
    arguments = ["watch", write(folder / "small.csv", 3000)]
    subprocess.run(
        [sys.executable, "-c", "import shiftwatch, typer, filelock"], env=settings(folder), check=True
    )
    for place in (sysconfig.get_path("purelib"), ROOT):
        shutil.rmtree(folder / "bytecode" / Path(place).relative_to(ROOT.anchor), ignore_errors=True)
    for installer in ("uv", "pip"):  # the one leaves the bytecode for the other
        took, cpu, said = run(arguments, settings(folder, cold=True))
        assert said.count("compiling") == 1, said
        show(f"the first watch of 9,000 readings, after {installer}", took, "s", 10, cpu)


def demo(folder):
    arguments = [*COMMAND, "demo", "--port", "0", "--json", "--seconds", "120"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "start_new_session": True}
    began, cpu = time.perf_counter(), children_cpu()
    with subprocess.Popen(arguments, env=settings(folder, cold=True), **pipes) as running:
        line, took = running.stdout.readline(), time.perf_counter() - began
        running.send_signal(signal.SIGINT)
    assert b'"alarm"' in line
    show("the demo's first alarm", took, "s", 15, f"{children_cpu() - cpu:.2f} CPU s")


def commands(folder):
    for arguments in (
        ["--help"],
        ["watch", write(folder / "100-rows.csv", 100)],
        ["design", "cusum", "--arl", "1e4"],
        ["arl", "cusum", "k=0.5", "h=4"],
        ["check", "--offline", str(files("streams.demo") / "demo.toml")],
    ):
        took, cpu, _ = min(run(arguments, settings(folder)) for _ in range(3))
        show(" ".join(Path(each).name for each in arguments), took, "s", None, cpu)


def cpu_of(call, *arguments, **keys):
    call(*arguments, **keys)
    began = time.process_time()
    call(*arguments, **keys)
    return time.process_time() - began


def updates(keys, readings, times):
    """CPU microseconds a call, once the detector has learned."""
    update, calls = shiftwatch.Detector(**keys).update, list(zip(readings, times, strict=False))
    for reading, moment in calls[:-1000]:
        update(reading, moment)
    began = time.thread_time()
    for reading, moment in calls[-1000:]:
        update(reading, moment)
    return 1e3 * (time.thread_time() - began)


def library(folder):
    values = np.random.default_rng(1).standard_normal((2200, 10))
    moments = [datetime.fromisoformat("2026-01-01T00:00Z") + timedelta(seconds=each) for each in range(2200)]
    for chart in ("auto", "cusum", "ewma", "mv"):
        for kind, times in (("no time", [None] * len(moments)), ("a datetime", moments)):
            took = updates({"chart": chart}, values[:, 0].tolist(), times)
            show(f"Detector.update: {chart}, one reading, {kind}", took, "µs", 25)
    rows = [dict(zip("abcdefghij", row, strict=True)) for row in values.tolist()]
    show("Detector.update: a row of 10 streams", updates({}, rows, moments), "µs")
    show("Detector.update: the same, explained", updates({"explained_by": "*"}, rows, moments), "µs")
    vectors = updates({"chart": "uchis", "fields": ["x", "y"]}, values[:, :2], moments)
    show("Detector.update: uchis, one vector", vectors, "µs")
    show("Detector.update: an array of 10", updates({}, values, [None] * 1200), "µs")
    show(
        "Detector.update: an array of a million",
        cpu_of(shiftwatch.Detector().update, table(10**6)["s0"]),
        "s",
    )
    for count in (1000, 100_000):
        data = table(count, 10)
        show(f"watch: {count:,} rows of 10", cpu_of(shiftwatch.watch, data), "s")
        show(f"calibrate: {count:,} rows of 10", cpu_of(shiftwatch.calibrate, data, learn=200), "s")
        show(f"capability: {count:,} readings", cpu_of(shiftwatch.capability, data["s0"], lsl=-4, usl=4), "s")
    show("design: cusum", cpu_of(shiftwatch.design, "cusum", arl=1e4), "s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for measure in (first, demo, commands, library):
            if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
                measure(Path(scratch))
