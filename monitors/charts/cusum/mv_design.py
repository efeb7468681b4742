"""Designing Yeh's M and V: a reference value for each change, and limits that share one budget."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

from msgspec.structs import replace
from scipy import special

from monitors.charts.base import Goal
from monitors.charts.cusum.mv_parameters import MVParameters
from monitors.charts.cusum.mv_run_length import score_laws, sum_run_length
from monitors.charts.cusum.transforms import uniform_reference
from monitors.charts.scores import USUAL_RATIO, target_shift
from monitors.charts.solving.search import IN_CONTROL, OPEN, draft, find_limit, in_control_arl, within_budget
from monitors.errors import ChartError
from monitors.runlength.integral.joint import Sum
from monitors.runlength.integral.page import siegmund_limit
from monitors.runlength.laws import ROOT3, Law

M = TypeVar("M", bound=MVParameters)

#: How far the total ARL of M and V may exceed the budget.
SLACK = 1e-4


def design_mv(cls: type[M], goal: Goal, pinned: Mapping[str, Any]) -> M:
    """The chart for `goal`. If one limit is pinned, the other gets what is left of the budget."""
    free = [f"h{s}" for s in ("", "_v") if f"h{s}" not in pinned and pinned.get(f"sides{s}") != "none"]
    quieter = {"sides_v": "two"} if (goal.scale or 1) < 1 else {}
    chart = _with_references(draft(cls, dict.fromkeys(free, OPEN) | quieter, pinned), goal)
    if not free:
        return within_budget(chart, goal.arl)
    laws = score_laws(chart, IN_CONTROL)
    assert laws is not None
    parts = {
        name: (part, law) for name, part, law in zip(("h", "h_v"), chart.sums, laws, strict=True) if part
    }
    guesses = {name: _guess(parts[name][0], goal.arl * len(parts)) for name in free}

    def sharing(each: float) -> M:
        guesses.update({name: _limit(*parts[name], each, guesses[name]) for name in free})
        return replace(chart, **guesses)

    if len(parts) == 1:
        return sharing(goal.arl)
    spent = sum(1 / _arl(*parts[name]) for name in parts if name not in free)
    if spent * goal.arl >= 1:
        raise ChartError(f"mv: the pinned limit alone gives an ARL of {1 / spent:.6g}, short of {goal.arl:g}")
    each, last = len(free) / (1 / goal.arl - spent) * (1 + SLACK / 2), None
    for _ in range(30):  # the secant method, on the logarithms of each chart's ARL and the total
        found = sharing(each)
        gap = math.log(in_control_arl(found) / goal.arl)
        if 0 <= gap <= SLACK:
            return found
        slope = (gap - last[1]) / math.log(each / last[0]) if last else 1.0
        last, each = (each, gap), each * math.exp((SLACK / 2 - gap) / min(max(slope, 0.02), 2.0))
    raise ChartError(f"mv: no limits give an ARL of {goal.arl:g} with {dict(pinned)}")


def _with_references(chart: M, goal: Goal) -> M:
    """Fills in each k that is left open, from the mean of the score after the change."""
    mean, spread = chart.sums
    if chart.form == "untruncated":
        return chart
    if mean and chart.k is None:
        moved = math.erf(target_shift(goal.shift, chart.n) / 2)
        chart = replace(chart, k=uniform_reference(ROOT3 * moved))
    if spread and chart.k_v is None:
        df, ratio = max(chart.n - 1, 1), goal.scale or USUAL_RATIO
        moved = 2 * float(special.fdtr(df, df, ratio**2)) - 1
        chart = replace(chart, k_v=uniform_reference(ROOT3 * moved))
    return replace(chart, sides_v=spread.sides) if spread else chart


def _guess(part: Sum, arl: float) -> float:
    return siegmund_limit(part.k, arl * len(part.signs)) if part.reflected else math.sqrt(arl)


def _arl(part: Sum, law: Law) -> float:
    if (found := sum_run_length(part, law)) is None:
        raise ChartError(f"mv: the run-length equation is too large at k={part.k:g}, h={part.h:.4g}")
    return found.arl


def _limit(part: Sum, law: Law, arl: float, guess: float) -> float:
    least = max(part.head_start, part.reflected * len(part.signs) * (part.head_start - part.k))
    return find_limit(lambda h: _arl(part._replace(h=h), law), arl, guess, least)
