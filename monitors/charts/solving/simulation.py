"""Run lengths by simulation, for any chart on any process. The same seed gives the same figures."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Floats, Ints
from monitors.charts.base import Chart
from monitors.charts.solving.paths import WARM_UP, Paths
from monitors.errors import ChartError
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.sampler import Sampler

Progress = Callable[[int, int], None]

# Work is counted in values drawn, of which one core manages some fifty million a second.
#: The default number of runs is what `USUAL_WORK` buys, within these bounds.
USUAL_RUNS = (200, 20_000)
USUAL_WORK = 1e8
#: With fewer runs than this, a chart's extrapolation is better than its simulation.
FEW_RUNS = 2000
MAX_RUNS = 10_000_000
MAX_WORK = 2e10
MAX_WORK_A_RUN = 3e8
PILOT_RUNS = 32
PILOT_WORK = 2e7
#: Paths that run side by side: enough to judge a warm-up by, and few enough to fit in memory.
SIDE_BY_SIDE = (2000, 20_000)
MAX_CELLS = 2**23
AT_THE_LIMIT = np.ones(1)


class SimulatedRunLength(RunLength):
    """The empirical law of simulated run lengths."""

    def __init__(self, lengths: Ints, method: str = "simulation") -> None:
        self.lengths = np.sort(lengths)
        self.method = method
        self.standard_error = self.sdrl / math.sqrt(lengths.size)

    @property
    def arl(self) -> float:
        return float(self.lengths.mean())

    @property
    def sdrl(self) -> float:
        return float(self.lengths.std(ddof=1))

    def survival(self, samples: ArrayLike) -> Floats:
        return np.asarray(1 - np.searchsorted(self.lengths, np.asarray(samples), "right") / self.lengths.size)

    def _quantile(self, p: float) -> int:
        return int(np.quantile(self.lengths, p, method="inverted_cdf"))


def simulate(
    chart: Chart,
    process: Process,
    start: Start = "zero",
    *,
    runs: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    cap: int | None = None,
) -> RunLength:
    """The run length of `chart` on `process`, from `runs` independent streams.

    By default `runs` is 20,000, or what a few seconds allow. `progress(done, total)` counts runs.
    With `cap`, a run ends there at the latest. Without it no run is cut short: a request that would take
    more than some minutes is refused, unless the chart can extrapolate and `runs` was left open.
    """
    _check(start, runs, seed, cap)
    arl = rough_arl(chart, process, seed, cap)
    cost = (arl + (start != "zero") * WARM_UP[0] + chart.source(process).lead) * sample_width(chart)
    if runs is None:
        affordable = int(USUAL_WORK / cost)
        if affordable < FEW_RUNS and cap is None and (law := chart.extrapolated(process, start)):
            return law
        runs = min(max(affordable, USUAL_RUNS[0]), USUAL_RUNS[1])
    if math.isinf(arl):
        raise _too_long(chart, f"a trial of {PILOT_WORK:,.0f} readings gave no signal")
    if runs * cost > MAX_WORK:
        raise _too_long(chart, f"{runs:,} runs of about {arl:.2g} samples need over {MAX_WORK:.0e} readings")
    lengths = first_passages(chart, process, start, runs, seed, progress=progress, cap=cap)[:, 0]
    return SimulatedRunLength(lengths, "simulation" if cap is None else f"simulation, cut at {cap}")


def first_passages(
    chart: Chart,
    process: Process,
    start: Start,
    runs: int,
    seed: int,
    *,
    levels: Floats = AT_THE_LIMIT,
    progress: Progress | None = None,
    cap: int | None = None,
) -> Ints:
    """When each run (a row) first passes each of `levels`, which are rising fractions of the limit."""
    program, source, before = chart.program(), chart.source(process), chart.source(process.in_control)
    rng = np.random.default_rng([seed, 1])
    most = min(SIDE_BY_SIDE[1], max(1, MAX_CELLS // (sample_width(chart) + program.memory)))
    found, done, work = [], 0, 0
    while done < runs:
        count = min(most, runs - done)
        warmed = count if start == "zero" else min(most, max(count, SIDE_BY_SIDE[0]))
        paths = Paths(program, before, rng, warmed, levels)
        if start != "zero":
            paths.settle(restart=start == "cyclical", budget=MAX_WORK * count / runs)
            paths.keep(np.arange(count))
        for finished in _finish(paths, source, cap):
            found.append(finished)
            done += len(finished)
            if progress and len(finished):
                progress(done, runs)
            if paths.age * sample_width(chart) > MAX_WORK_A_RUN or work + paths.work > 2 * MAX_WORK:
                raise _too_long(chart, f"{len(paths):,} runs had not signalled after {paths.age:,} samples")
        work += paths.work
    return np.concatenate(found)


def rough_arl(chart: Chart, process: Process, seed: int = 0, cap: int | None = None) -> float:
    """The ARL to within some tens of percent, in under a second. Infinite if nothing signalled."""
    source, before = chart.source(process), chart.source(process.in_control)
    paths = Paths(chart.program(), before, np.random.default_rng([seed, 0]), PILOT_RUNS, AT_THE_LIMIT)
    total = 0
    for finished in _finish(paths, source, cap):
        total += int(finished.sum())
        if paths.work > PILOT_WORK:
            break
    signals = PILOT_RUNS - len(paths)
    return min((total + len(paths) * paths.age) / signals if signals else math.inf, cap or math.inf)


def sample_width(chart: Chart) -> int:
    """The values drawn for one sample, those skipped included."""
    program = chart.program()
    return (program.size + program.skip) * program.dims


def _finish(paths: Paths, source: Sampler, cap: int | None) -> Iterator[Ints]:
    """Run every path to its end, yielding after each block the passages of those that ended in it."""
    while len(paths):
        ended = paths.advance(source, min(paths.stride, cap - paths.age) if cap else paths.stride)
        if paths.age == cap:
            paths.passages[np.arange(len(paths.limits)) >= paths.reached[:, None]] = cap
            ended[:] = True
        finished = paths.passages[ended]
        if len(finished):
            paths.keep(np.flatnonzero(~ended))
        yield finished


def _check(start: Start, runs: int | None, seed: int, cap: int | None) -> None:
    if start not in ("zero", "steady", "cyclical"):
        raise ChartError(f"start must be zero, steady or cyclical, not {start!r}")
    for name, value, least, most in (
        ("runs", runs, 2, MAX_RUNS),
        ("seed", seed, 0, 2**64),
        ("cap", cap, 1, 2**62),
    ):
        if value is not None and not (isinstance(value, int | np.integer) and least <= value <= most):
            raise ChartError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")


def _too_long(chart: Chart, reason: str) -> ChartError:
    return ChartError(f"{chart.name}: the run length is too long to simulate: {reason}")
