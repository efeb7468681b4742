"""Finding the limit at which a chart meets its budget."""

import math
from collections.abc import Callable, Mapping
from decimal import ROUND_CEILING, Context
from typing import Any, TypeVar

from msgspec.structs import replace

from monitors.charts.base import Chart
from monitors.charts.parameters import build
from monitors.errors import ChartError
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength

C = TypeVar("C", bound=Chart)

IN_CONTROL = Process()
#: Stands for a limit that is yet to be found, so that the other parameters can be checked first.
OPEN = 1e300
_SEVEN_DIGITS = Context(prec=7, rounding=ROUND_CEILING)


class TooShort(ChartError):
    """Even the least limit gives more than the ARL that was asked for."""


def round_up(value: float) -> float:
    """The least number of seven significant digits that is not below `value`."""
    return float(_SEVEN_DIGITS.create_decimal(repr(float(value))))


def short(value: float) -> float:
    """`value` to four significant digits, for a parameter that need not be sharp."""
    return float(f"{value:.4g}")


def find_limit(
    arl_at: Callable[[float], float], arl: float, guess: float, least: float = 0.0, tolerance: float = 2e-7
) -> float:
    """A short number above `least` at which the rising function `arl_at` is `arl`, or very little more.

    It is the secant method on the logarithm, kept inside a bracket. `arl_at` may be infinite.
    """
    low, high = least, math.inf
    x, last = round_up(max(guess, least * 1.05)), None
    for _ in range(200):
        found = arl_at(x)
        gap = math.log(found / arl) if found > 0 else -math.inf
        low, high = (low, x) if gap >= 0 else (x, high)
        if 0 <= gap <= tolerance:
            return x
        if high - least < 1e-6 * guess:
            raise TooShort(f"an ARL of {arl:g} is too short: the least limit gives {found:.4g}")
        slope = (gap - last[1]) / (x - last[0]) if last else math.log(max(found, 3.0)) / (x + 1)
        step = x - (gap - tolerance / 4) / slope if 0 < slope < math.inf else math.nan
        if gap > 0 and low > least and round_up(step) >= x and math.isfinite(gap) and gap < 1e-3:
            return x
        if not low < step < min(high, 4 * x):
            step = (low + high) / 2 if high < math.inf else 2 * x
        last, x = (x, gap), round_up(step)
        if x >= high:
            return high
    raise ChartError(f"no limit gives an ARL of {arl:g}")


def draft(cls: type[C], defaults: Mapping[str, Any], pinned: Mapping[str, Any]) -> C:
    """A checked chart with the `pinned` parameters, and `defaults` for the rest."""
    return build(cls, {**defaults, **pinned})


def in_control_arl(chart: Chart) -> float:
    """The exact ARL from zero on the chart's own model."""
    return solved(chart.nearly_exact(IN_CONTROL), chart).arl


def solved(found: RunLength | None, chart: Chart) -> RunLength:
    """An exact run length of `chart` that cannot be done without."""
    if found is None:
        params = " ".join(f"{name}={value}" for name, value in chart.params.items())
        raise ChartError(f"{chart.name}: the run length is out of exact reach at {params}")
    return found


def meet_budget(
    chart: C, arl: float, pinned: Mapping[str, Any], guess: float, least: float = 0.0, k_sign: int = 1
) -> C:
    """`chart` with the h that gives `arl`. If h is pinned k is found instead, and if both are, checked.

    `k_sign` is -1 if a higher k shortens the ARL.
    """
    k = None if "k" in pinned else getattr(chart, "k", None)
    if "h" in pinned:
        return _solve_for(chart, "k", arl, k, 0.0) if k and k_sign > 0 else within_budget(chart, arl)
    try:
        return _solve_for(chart, "h", arl, guess, least)
    except TooShort:
        if least or not k:
            raise
    # The change is so large that one sample shows it, and k alone is past the limit that the budget allows.
    low = replace(chart, h=k / 20)
    eased = find_limit(lambda x: in_control_arl(replace(low, k=x**k_sign)), arl, k**k_sign)
    return _solve_for(replace(chart, k=short(eased**k_sign)), "h", arl, k / 20, least)


def _solve_for(chart: C, name: str, arl: float, guess: float, least: float) -> C:
    unsolved = set()

    def arl_at(value: float) -> float:
        if found := replace(chart, **{name: value}).exact(IN_CONTROL, "zero"):
            return found.arl
        unsolved.add(value)  # a guess that is far too high, most likely
        return math.inf

    value = find_limit(arl_at, arl, guess, least)
    chart = replace(chart, **{name: value})
    return within_budget(chart, arl) if value in unsolved else chart


def within_budget(chart: C, arl: float) -> C:
    """`chart`, which has nothing left to choose, if it meets the budget."""
    if (found := in_control_arl(chart)) < arl * (1 - 1e-6):
        raise ChartError(f"{chart.name}: the pinned parameters give an ARL of {found:.6g}, short of {arl:g}")
    return chart
