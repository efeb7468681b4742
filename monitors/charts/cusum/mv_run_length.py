"""The run length of Yeh's M and V: the laws of their scores on a process, and the first signal of the two."""

import math
from functools import lru_cache

from scipy import special

from monitors.charts.cusum.mv_parameters import MVParameters
from monitors.errors import ChartError
from monitors.runlength.hazard import HazardRunLength, first_of
from monitors.runlength.integral.joint import Sum, dependent_run_length
from monitors.runlength.integral.page import page_run_length
from monitors.runlength.integral.signed import linear_run_length
from monitors.runlength.integral.solver import IntegralRunLength
from monitors.runlength.laws import (
    ROOT3,
    Folded,
    Law,
    Mapped,
    Uniform,
    mean_law,
    scalar_shift,
    uniform_score,
    variance_law,
)
from monitors.runlength.process import Process
from monitors.runlength.result import Start


def score_laws(chart: MVParameters, process: Process) -> tuple[Law, Law] | None:
    """The laws of M's score and V's. None where only simulation serves."""
    if chart.law != "normal" and process.noise != "normal":
        raise ChartError(
            f"mv: law={chart.law} already says how the readings are distributed, so a run length under"
            f" noise={process.noise} is not offered; leave out one of the two"
        )
    readings, shift = mean_law(process, chart.n), scalar_shift(process)
    if readings is None:
        return None
    if chart.law != "normal":
        readings = chart.transform.law(shift, process.scale)
    if readings.support[0] < chart.transform.law().support[0]:
        return None  # readings that the chart's law rules out all score the same, and the law has an atom
    usual_spread = process.noise == "normal" and process.scale == 1 and chart.m is None
    mean = Uniform() if usual_spread and shift == 0 else chart.transform.score(readings)
    if usual_spread and (shift == 0 or chart.n > 1):
        return mean, Uniform()
    if chart.n == 1:
        folded = Folded(mean)
        spread = Mapped(folded, lambda y: 2 * y - ROOT3, lambda y: (y + ROOT3) / 2, mean.width)
        spread.cusps = tuple(at for at in spread.kinks if at > -ROOT3)
        return mean, spread
    variances, top, bottom = variance_law(process, chart.n), chart.n - 1, chart.df
    assert variances is not None
    return mean, uniform_score(
        variances,
        lambda s2: special.fdtr(top, bottom, s2) if bottom else special.gammainc(top / 2, top * s2 / 2),
        lambda v: special.fdtri(top, bottom, v) if bottom else special.gammaincinv(top / 2, v) * 2 / top,
        process.scale**2,
    )


def sum_run_length(
    part: Sum, law: Law, before: Law | None = None, start: Start = "zero", rough: bool = False
) -> IntegralRunLength | None:
    """The run length of M alone or of V alone."""
    sides, k, h, head_start, reflected = part
    if reflected:
        return page_run_length(
            law, k, h, sides, head_start=head_start, start=start, before=before, rough=rough
        )
    return linear_run_length(law, 1.0, h, head_start=head_start, start=start, before=before, rough=rough)


@lru_cache(maxsize=4)  # a design ends by asking again for the run length that it has just found
def mv_run_length(chart: MVParameters, process: Process, start: Start) -> HazardRunLength | None:
    """The run length of everything that `chart` can raise."""
    laws, before = score_laws(chart, process), score_laws(chart, process.in_control)
    if laws is None or before is None:
        return None
    parts = []
    for part, law, earlier in zip(chart.sums, laws, before, strict=True):
        if part is not None:
            if (found := sum_run_length(part, law, earlier, start)) is None:
                return None
            parts.append(found)
    mean, spread = chart.sums
    if mean is None or spread is None:
        return parts[0]
    if chart.n == 1:
        return dependent_run_length((parts[0], parts[1]), (mean, spread), laws[0], before[0], start)
    # A normal subgroup's mean and variance are independent, but a restart ties the two charts together.
    return None if start == "cyclical" else first_of(*parts)


def mv_rough_arl(chart: MVParameters, process: Process) -> float:
    """One over the sum of M's and V's rates of signalling on a normal process, each solved coarsely."""
    laws = score_laws(chart, process)
    assert laws is not None
    rate = 0.0
    for part, law in zip(chart.sums, laws, strict=True):
        if part is not None:
            if (found := sum_run_length(part, law, rough=True)) is None:
                raise ChartError(f"mv: the run-length equation is too large at k={part.k:g}, h={part.h:.4g}")
            rate += 1 / found.arl
    return 1 / rate if rate else math.inf
