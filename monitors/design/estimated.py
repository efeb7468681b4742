"""Limits that allow for a learned baseline.

The chart is designed as if mean and sd were known, but for a longer, nominal ARL. That is chosen so that the
budget holds for most baselines (Gandy and Kvaloy 2013) or on average over them (Dunbar 2007).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from monitors.charts.base import Chart, Goal
from monitors.charts.solving.search import IN_CONTROL, in_control_arl
from monitors.errors import ChartError
from monitors.runlength.estimated import Estimates, arl_quantile, mean_arl
from monitors.runlength.process import Process
from monitors.runlength.sampler import Sampler

MAX_NOMINAL = 1e25
#: How far the ARL that is promised may exceed the budget: little, unless it comes from rough solutions.
SLACK, ROUGH_SLACK = 6e-5, 2e-3


def corrected(
    chart: Chart, goal: Goal, estimates: Estimates, confidence: float | None, pinned: Mapping[str, Any]
) -> Chart:
    """`chart`, which meets `goal` on a known baseline, with its limits moved to meet it on a learned one."""
    if confidence is not None and not 0.5 <= confidence <= 0.999:
        raise ChartError(f"confidence must be from 0.5 to 0.999, not {confidence}")
    _check_model(chart)
    limits = {*chart.limit_names, getattr(chart, "limit_name", "h")}.intersection(chart.params)
    kept = pinned if limits <= pinned.keys() else {k: v for k, v in chart.params.items() if k not in limits}

    def achieved(chart: Chart) -> float:
        return (
            mean_arl(chart, estimates)
            if confidence is None
            else arl_quantile(chart, estimates, 1 - confidence)
        )

    def designed(nominal: float) -> Chart:
        return type(chart).design(replace(goal, arl=nominal), **{**kept, **pinned})

    try:
        return _search(chart, designed, achieved, goal.arl)
    except ChartError as error:
        advice = "learn from more readings, or ask for less"
        raise ChartError(
            f"a baseline of {estimates.readings} readings is too short here ({error}): {advice}"
        ) from None


def _search(
    chart: Chart, designed: Callable[[float], Chart], achieved: Callable[[Chart], float], arl: float
) -> Chart:
    """The secant method on the logarithms of the nominal and the achieved ARL. A lattice moves in jumps."""
    slack = ROUGH_SLACK if getattr(chart, "rough_arl", None) else SLACK
    low, high, best, last = 0.0, math.inf, None, None
    for _ in range(40):
        x, y = math.log(in_control_arl(chart)), math.log(achieved(chart))
        gap = y - math.log(arl)
        if 0 <= gap <= slack:
            return chart
        if 0 < gap < math.inf:
            best = chart
        low, high = (low, x) if gap > 0 else (x, high)
        slope = (y - last[1]) / (x - last[0]) if last and x != last[0] else y / x
        step = x - (gap - slack / 2) / slope if 0 < slope < math.inf else math.nan
        if not low < step < high:
            step = (low + high) / 2 if high < math.inf else 2 * x
        if x > math.log(MAX_NOMINAL) - 0.01 and gap < 0:
            raise ChartError(f"no usable limit holds an ARL of {arl:g}")
        last, previous = (x, y), chart
        chart = designed(min(math.exp(min(step + 1e-6, 700)), MAX_NOMINAL))
        if chart in (best, previous):
            break
    if best is None:
        raise ChartError("the mean ARL over baselines is infinite")
    return best


def _check_model(chart: Chart) -> None:
    """The sampling law of the estimates is known only for independent normal readings."""
    program = chart.program()
    if program.takes == "raw":
        raise ChartError(f"{chart.name} takes its readings as they are sent, so it learns no baseline")
    noise = np.linspace(-1.0, 1.0, 3 * program.dims).reshape(1, 3, -1)
    plain = np.allclose(chart.readings(noise, Process(scale=2.0)), 2 * noise)
    source = chart.source(IN_CONTROL)
    if not (
        plain and type(source) is Sampler and source.process.independent and chart.nearly_exact(IN_CONTROL)
    ):
        raise ChartError(
            f"{chart.name} cannot allow for a learned baseline: that needs an exact run length "
            "on independent normal readings"
        )
