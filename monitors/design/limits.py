"""From a false-alarm budget to a chart."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from monitors.charts import chart_type
from monitors.charts.base import Chart, Goal
from monitors.charts.parameters import plain
from monitors.charts.solving.engine import run_length
from monitors.errors import ChartError

MAX_ARL = 1e18
SPREAD_SIDES = ("spread_up", "spread_down")


@dataclass(frozen=True)
class Design:
    """A chart that meets a budget, and what it does when the baseline is known exactly."""

    chart: Chart
    #: The ARL in control. For a learned baseline it exceeds the budget by the safety margin.
    arl0: float
    #: The ARL after the change that the chart was designed to catch.
    arl1: float
    #: How `arl0` was got, and its standard error if it was simulated.
    method: str
    standard_error: float | None = None


def design(
    name: str,
    /,
    *,
    arl: float,
    shift: float = 1.0,
    scale: float | None = None,
    baseline: int | None = None,
    confidence: float | None = 0.9,
    **pinned: Any,
) -> Design:
    """The chart `name` that false-alarms once in `arl` samples, and is quickest at the change to catch.

    That change is a `shift` of the mean in standard deviations, or a ratio `scale` of standard deviations.
    Any parameter of the chart may be pinned by name.

    If mean and sd are learned from `baseline` readings, the limits are widened until the budget holds for
    a share `confidence` of such baselines. With `confidence=None` it holds on average over them.

    >>> design("cusum", arl=370).chart
    Cusum(k=0.5, h=4.773834, sides='two', head_start=0.0, n=1)
    """
    arl, shift, scale, baseline, confidence = plain([arl, shift, scale, baseline, confidence])
    optional = {"scale": scale, "baseline": baseline, "confidence": confidence}
    for key, value in {"arl": arl, "shift": shift, **optional}.items():
        if not (isinstance(value, float | int | Real) or (value is None and key in optional)):
            raise ChartError(f"{key} must be a number, not {value!r}")
    pinned = {key: plain(value) for key, value in pinned.items() if value is not None}
    goal = _goal(arl, shift, scale)
    chart = chart_type(name).design(goal, **pinned)
    if baseline is not None:
        from monitors.design.estimated import corrected
        from monitors.runlength.estimated import Estimates

        program = chart.program()
        chart = corrected(chart, goal, Estimates(baseline, program.size, program.dims), confidence, pinned)
    calm = run_length(chart)
    changed = run_length(chart, *_change(chart, goal))
    return Design(chart, calm.arl, changed.arl, calm.method, calm.standard_error)


def _goal(arl: float, shift: float, scale: float | None) -> Goal:
    if not 1 < arl <= MAX_ARL:
        raise ChartError(f"arl must be above 1 and at most {MAX_ARL:g}, not {arl}")
    if not abs(shift) <= 100:
        raise ChartError(f"shift must be at most 100 standard deviations, not {shift}")
    if scale is not None and not (0.01 <= scale <= 100 and scale != 1):
        raise ChartError(f"scale must be a ratio from 0.01 to 100, other than 1, not {scale}")
    return Goal(float(arl), float(shift), scale)


def _change(chart: Chart, goal: Goal) -> tuple[float, float]:
    """The shift and scale at which to quote the delay: a change of a kind and sign that the chart watches."""
    sides = {track.side for track in chart.program().tracks if track.limit < math.inf}
    if sides.issubset(SPREAD_SIDES):
        return 0.0, goal.scale or (1.5 if "spread_up" in sides else 1 / 1.5)
    if goal.scale and not sides.isdisjoint(SPREAD_SIDES):
        return 0.0, goal.scale
    if ("mean_up" in sides) != ("mean_down" in sides):
        return math.copysign(goal.shift, 1 if "mean_up" in sides else -1), 1.0
    return goal.shift, 1.0
