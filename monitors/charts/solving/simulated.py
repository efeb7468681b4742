"""Limits and long run lengths for charts that only simulation can judge.

Each in-control path runs once and notes when it first passes each of many limits, which gives the ARL as
a curve in the limit. Past the reach of simulation the curve follows the chart's large-deviation tail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Floats
from monitors.charts.base import Chart
from monitors.charts.solving.engine import run_length
from monitors.charts.solving.search import C, round_up
from monitors.charts.solving.simulation import USUAL_RUNS, USUAL_WORK, first_passages, sample_width
from monitors.errors import ChartError
from monitors.runlength.hazard import GivenHazards
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength

#: For a limit, the log of a number that comes to be proportional to the ARL as the limit grows.
Tail = Callable[[float], float]

#: Not the seed of `simulate`, so that the ARL reported for a design is an independent check of it.
SEED = 1991
#: The longest ARL that is simulated, in values drawn, and in samples if a sample has very many.
REACH = 15_000
LEAST_REACH = 50
SCOUTS = 200
#: A limit is set this many standard errors on the safe side.
MARGIN = 2.0


@dataclass(frozen=True)
class Curve:
    """The log of the ARL at rising `limits`, with standard error `error` at the last."""

    limits: Floats
    logs: Floats
    error: float

    def log_arl(self, limit: float, tail: Tail | None = None) -> float:
        """Interpolated, and past the last limit extrapolated along `tail`."""
        top = float(self.limits[-1])
        if limit <= top or tail is None:
            return float(np.interp(limit, self.limits, self.logs))
        # The excess over the tail tends to a constant. Where it still falls, signals come in clusters that
        # thin out further on, so it is let go on falling at the same rate.
        lower = min(int(np.searchsorted(self.logs, self.logs[-1] - 2.5)), self.limits.size - 2)
        early, late, wanted = tail(float(self.limits[lower])), tail(top), tail(limit)
        before, excess = self.logs[lower] - early, self.logs[-1] - late
        if before - 2 * self.error > excess > 0:
            excess *= (excess / before) ** ((wanted - late) / (late - early))
        return float(wanted + excess)

    def limit(self, log_arl: float, tail: Tail | None = None) -> float:
        """The inverse of `log_arl`."""
        from scipy.optimize import brentq

        top = float(self.limits[-1])
        if log_arl <= self.logs[-1] or tail is None:
            return float(np.interp(log_arl, self.logs, self.limits))
        high = 2 * top
        while self.log_arl(high, tail) < log_arl:
            high *= 2
        return float(brentq(lambda limit: self.log_arl(limit, tail) - log_arl, top, high))


def calibrate(chart: Chart, arl: float, tail: Tail | None) -> float:
    """The `h` at which `chart` has an in-control ARL of `arl`, or a little more. Its own `h` is a guess."""
    reach = _reach(chart)
    if tail is None and arl > reach:
        raise ChartError(f"{chart.name}: this form is only simulated, up to an ARL of {reach:,}, not {arl:g}")
    curve = simulated_curve(chart, min(arl, reach), Process())
    if curve.logs[0] > math.log(arl):
        least = math.exp(curve.logs[0])
        raise ChartError(f"{chart.name}: no limit gives an ARL as short as {arl:g}; the least is {least:.3g}")
    return round_up(curve.limit(math.log(arl) + MARGIN * curve.error, tail))


def checked(chart: C, arl: float) -> C:
    """`chart`, whose limit is pinned, unless it misses the budget by more than sampling error."""
    found = run_length(chart)
    if found.arl + MARGIN * (found.standard_error or 0.0) < arl * (1 - 1e-6):
        raise ChartError(f"{chart.name}: the pinned limit gives an ARL of {found.arl:.4g}, short of {arl:g}")
    return chart


def extrapolate(chart: Chart, limit: float, tail: Tail, process: Process) -> RunLength | None:
    """The run length of `chart` with `h` at `limit`, if it lies past the reach of simulation."""
    curve = simulated_curve(chart, _reach(chart), process)
    if limit <= curve.limits[-1] or (log_arl := curve.log_arl(limit, tail)) > 300:
        return None
    # A run so long soon forgets its start, which makes it geometric.
    return GivenHazards(math.exp(-log_arl), "extrapolated from simulation", math.exp(log_arl) * curve.error)


@lru_cache(maxsize=64)
def simulated_curve(chart: Chart, arl: float, process: Process) -> Curve:
    """The curve up to a little past `arl`. The search for that point starts from the chart's own `h`."""

    def measure(limit: float, levels: Floats, runs: int, cap: int | None) -> Curve:
        passages = first_passages(
            replace(chart, h=limit), process, "zero", runs, SEED, levels=levels, cap=cap
        )
        error = passages[:, -1].std() / passages[:, -1].mean() / math.sqrt(runs)
        return Curve(limit * levels, np.log(passages.mean(0)), float(error))

    limit, wanted = float(chart.params["h"]), math.log(1.4 * arl)
    wide = np.geomspace(1e-4, 1, 200)
    # Scouting runs are cut short, which can only put the top of the curve a little too high.
    while (scout := measure(limit, wide, SCOUTS, math.ceil(8 * arl))).logs[-1] < wanted:
        limit *= 2
    if scout.logs[0] > wanted:
        raise ChartError(f"{chart.name}: even the least limit gives an ARL above {arl:g}")
    runs = int(np.clip(USUAL_WORK / (1.4 * arl * sample_width(chart)), *USUAL_RUNS))
    return measure(scout.limit(wanted), np.append(wide[0], np.linspace(0, 1, 65)[1:]), runs, None)


def _reach(chart: Chart) -> int:
    return max(LEAST_REACH, REACH // sample_width(chart))
