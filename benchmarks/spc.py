"""The run-length engine beside R's spc, on the same cases in the same run: `python -m benchmarks.spc`.

It needs Rscript and spc (Debian's r-cran-spc). Ours is timed through the public API, from the chart's name
on, with nothing cached. spc gets its default number of nodes, or the fewest in tens that give six digits.
The exit status is 1 if a target is missed.
"""

import argparse
import math
import os
import resource
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import monitors
from monitors.charts.cusum.mv_run_length import mv_run_length

Call = Callable[[], float]


def arl(name: str, shift: float = 0.0, scale: float = 1.0, start: Any = "zero", **params: Any) -> Call:
    """Our call for an ARL."""
    return lambda: monitors.run_length(monitors.chart(name, **params), shift, scale, start=start).arl


def limit(name: str, target: float, **params: Any) -> Call:
    """Our call for a limit. It also finds the ARLs in control and after the change, which spc's does not."""
    return lambda: float(monitors.design(name, arl=target, **params).chart.params["h"])


def median() -> float:
    """Our call for a quantile."""
    return monitors.run_length(monitors.chart("cusum", k=0.5, h=4, sides="upper")).median


SPEED = {
    'xcusum.arl(0.5, 4, 0, sided="one")': arl("cusum", k=0.5, h=4, sides="upper"),
    'xcusum.arl(0.5, 4.77, 0, sided="two")': arl("cusum", k=0.5, h=4.77),
    'xcusum.arl(0.5, 4.77, 1, sided="two")': arl("cusum", 1, k=0.5, h=4.77),
    'xcusum.arl(0.5, 17, 0, sided="two", r=40)': arl("cusum", k=0.5, h=17),
    'xcusum.arl(0.5, 4, 1, sided="Crosier")': arl("crosier", 1, k=0.5, h=4),
    'xcusum.ad(0.5, 4, 1, sided="one")': arl("cusum", 1, start="steady", k=0.5, h=4, sides="upper"),
    "xcusum.q(0.5, 4, 0, 0.5)": median,
    'xewma.arl(0.1, 2.7, 1, sided="two")': arl("ewma", 1, weight=0.1, h=2.7),
    "scusum.arl(1.46, 3.5, 1, 4)": arl("variance", k=1.46, h=3.5, n=5),
    'xcusum.crit(0.5, 370, sided="two")': limit("cusum", 370, k=0.5),
    'xcusum.crit(0.5, 1e6, sided="two")': limit("cusum", 1e6, k=0.5),
    'xcusum.crit(0.5, 1e9, sided="two", r=50)': limit("cusum", 1e9, k=0.5),
    'xewma.crit(0.1, 370, sided="two")': limit("ewma", 370, weight=0.1),
    "scusum.crit(1.46, 370, 1, 4)": limit("variance", 370, k=1.46, n=5),
    "scusum.crit(1.46, 370, 1, 1)": limit("variance", 370, k=1.46),
}
#: With the right answers, which were recomputed independently by subtraction-free elimination.
ACCURACY = {
    'xcusum.arl(0.5, 19.564951, 0, sided="two")': (arl("cusum", k=0.5, h=19.564951), 1e9),
    'xcusum.arl(0.5, 26.472706, 0, sided="two")': (arl("cusum", k=0.5, h=26.472706), 1e12),
    'xcusum.arl(0.5, 26.472706, 0, sided="two", r=100)': (arl("cusum", k=0.5, h=26.472706), 1e12),
    'xcusum.arl(0.25, 23.695071, 0, sided="two")': (arl("cusum", k=0.25, h=23.695071), 1e6),
    'xcusum.crit(0.25, 1e9, sided="two")': (limit("cusum", 1e9, k=0.25), 37.510475),
}
DESIGNS = [{"arl": 370}, {"arl": 1e6}, {"arl": 2.6e9}, {"arl": 1e12, "shift": 0.5}, {"arl": 1e6, "n": 5}]
COMMANDS = ["cusum k=0.5 h=4.77 --shift 0,1", "mv h=12.2 h_v=26.2 --shift 0,1"]


def in_r(calls: list[str], seconds: float) -> list[list[float]]:
    """Each call's value and CPU seconds."""
    command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(seconds)]
    done = subprocess.run(command, input="\n".join(calls) + "\n", capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"Rscript failed: {done.stderr.strip()}")
    return [[float(word.replace("NA", "nan")) for word in line.split()] for line in done.stdout.splitlines()]


def cpu(call: Callable[[], object], seconds: float) -> float:
    """CPU seconds a call, measured as spc.R does."""

    def batch(count: int) -> float:
        began = time.process_time()
        for _ in range(count):
            mv_run_length.cache_clear()
            call()
        return (time.process_time() - began) / count

    call()
    count = 1
    while batch(count) * count < seconds:
        count *= 2
    return statistics.median(batch(count) for _ in range(5))


def command_seconds(arguments: str) -> float:
    """CPU seconds of `shiftwatch arl` as a whole process, once its kernels are on disk."""
    used = []
    for _ in range(4):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(
            [sys.executable, "-m", "streams", "arl", *arguments.split()], capture_output=True, check=True
        )
        used.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return statistics.median(used[1:])


def main() -> int:
    """Print the three tables, and the targets that were missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=0.1, help="the least CPU time of a batch of calls")
    seconds, missed = parser.parse_args().seconds, []
    if not shutil.which("Rscript"):
        sys.exit("Rscript is missing; on Debian, install r-cran-spc")
    print(f"{'':52}{'spc ms':>10}{'ours ms':>10}{'times':>8}{'gap':>8}")
    for text, ours in SPEED.items():
        ((value, theirs),), mine = in_r([text], seconds), cpu(ours, seconds)
        gap = abs(ours() / value - 1)
        print(f"{text:52}{theirs * 1e3:10.3f}{mine * 1e3:10.3f}{theirs / mine:8.1f}{gap:8.0e}")
        missed += [text] * (mine > theirs or not gap < 2e-6)
    print(f"\n{'':52}{'spc':>14}{'ours':>14}{'right':>14}")
    for (text, (ours, right)), (value, _) in zip(ACCURACY.items(), in_r(list(ACCURACY), 0), strict=True):
        print(f"{text:52}{value:14.7g}{ours():14.7g}{right:14.7g}")
        missed += [text] * (not math.isclose(ours(), right, rel_tol=1e-6))
    timed = [
        (f"design mv {pins}", cpu(lambda p=pins: monitors.design("mv", **p), 0), 1.0) for pins in DESIGNS
    ]  # type: ignore[misc]
    timed += [(f"shiftwatch arl {arguments}", command_seconds(arguments), 1.5) for arguments in COMMANDS]
    print(f"\n{'':52}{'seconds':>10}{'target':>10}")
    for text, used, target in timed:
        print(f"{text:52}{used:10.2f}{target:10.1f}")
        missed += [text] * (used > target)
    print("\nmissed: " + "; ".join(missed) if missed else "\nall targets met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
