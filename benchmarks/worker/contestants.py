"""The three programs that do the same job, and how one is timed on a backlog."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

import monitors
from benchmarks.worker.load import MEAN, SD, Listener
from tests.support.feeding import monitor
from tests.support.kafka import kafka_classpath, unique, wait_for
from tests.support.workers import COMMAND, ROOT, App, source

ARL = 1e8


class Speed(NamedTuple):
    """Microseconds a reading."""

    cpu: float
    wall: float


class Running(NamedTuple):
    process: psutil.Process
    listener: Listener
    #: Only shiftwatch has one.
    app: App | None = None

    @property
    def peak_memory(self):
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM"))

    def speed(self, first, last):
        """Wait until it has done `last` readings. Those before `first` are its warm-up."""

        def done():
            if self.process.status() == psutil.STATUS_ZOMBIE:
                raise RuntimeError(f"the contestant exited after {self.listener.progress:,} readings")
            return self.listener.progress >= last

        wait_for(done, f"{last:,} readings", 900)
        marks = [mark for mark in self.listener.marks if first <= mark[0] <= last]
        readings, wall, cpu = (end - start for start, end in zip(marks[0], marks[-1], strict=True))
        return Speed(cpu / readings * 1e6, wall / readings * 1e6)


@contextmanager
def _watching(cluster, signals, pid, app=None):
    process = psutil.Process(pid)

    def cpu():
        return sum(process.cpu_times()[:2]) if process.is_running() else 0.0

    listener = Listener(cluster, signals, cpu)
    try:
        yield Running(process, listener, app)
    finally:
        listener.stop()


@contextmanager
def shiftwatch(cluster, load, folder, auto=None, shared_budget=None, command=COMMAND):
    """Given the keys of an `auto` monitor, that charts the pumps, and the M and V charts only the markers.

    With `shared_budget`, that monitor has no budget of its own and takes this one from `[budget]`.
    """
    given, budget = f"baseline = {{ mean = {MEAN}, sd = {SD} }}", f"arl = {ARL}"
    tables = source(load.topic) + "[limits]\nstreams_per_partition = 300000\n"
    tables += monitor(given, 'streams = "marker/*"' if auto else "", budget=budget)
    if shared_budget:
        tables, budget = f'{tables}[budget]\nfalse_alarm_every = "{shared_budget}"\n', ""
    if auto:
        tables += monitor('streams = "pump-*"', auto, name="auto", chart="auto", budget=budget)
    with App(cluster, folder, tables) as app:
        signals = cluster.create_topic(f"{app.id}-signals")
        with _watching(cluster, signals, app.start(wait=False, command=command).process.pid, app) as running:
            yield running


@contextmanager
def _peer(command, cluster, load, folder):
    name, chart = unique("peer"), monitors.design("mv", arl=ARL).chart
    signals = cluster.create_topic(f"{name}-signals")
    arguments = [
        cluster.address,
        name,
        load.topic,
        Path(folder) / name,
        chart.k,
        chart.h,
        chart.k_v,
        chart.h_v,
    ]
    with (Path(folder) / f"{name}.log").open("w") as log:
        options = {"stdout": log, "stderr": log, "cwd": ROOT, "start_new_session": True}
        process = subprocess.Popen([*command, *map(str, arguments)], **options)
    try:
        with _watching(cluster, signals, process.pid) as running:
            yield running
    finally:
        process.kill()
        process.wait()


def kafka_streams(cluster, load, folder):
    program = Path(__file__).with_name("StreamsMv.java")
    java = ["java", "-Xms2g", "-Xmx2g", "-XX:+UseSerialGC", "-cp", kafka_classpath(), program]
    return _peer(java, cluster, load, folder)


def textbook_faust(cluster, load, folder):
    return _peer([sys.executable, "-m", "benchmarks.worker.textbook_faust"], cluster, load, folder)
