"""Finding the limit at which a chart meets its budget."""

import math
from collections.abc import Callable, Mapping
from decimal import ROUND_CEILING, Context
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from monitors.charts.base import Chart
from monitors.errors import ChartError
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength

C = TypeVar("C", bound=Chart)

IN_CONTROL = Process()
#: Stands for a limit that is yet to be found, so that the other parameters can be checked first.
OPEN = 1e300
_SEVEN_DIGITS = Context(prec=7, rounding=ROUND_CEILING)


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
            raise ChartError(f"an ARL of {arl:g} is too short: the least limit gives {found:.4g}")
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
    try:
        return msgspec.convert({**defaults, **pinned}, cls, strict=False)
    except msgspec.ValidationError as error:
        raise ChartError(f"{cls.name}: {error}") from None


def in_control_arl(chart: Chart) -> float:
    """The exact ARL from zero on the chart's own model."""
    return solved(chart.exact(IN_CONTROL, "zero"), chart).arl


def solved(found: RunLength | None, chart: Chart) -> RunLength:
    """An exact run length of `chart` that cannot be done without."""
    if found is None:
        params = " ".join(f"{name}={value}" for name, value in chart.params.items())
        raise ChartError(f"{chart.name}: the run length is out of exact reach at {params}")
    return found


def meet_budget(chart: C, arl: float, pinned: Mapping[str, Any], guess: float, least: float = 0.0) -> C:
    """`chart` with the h that gives `arl`. If h is pinned k is found instead, and if both are, checked."""
    if "h" not in pinned:
        return replace(chart, h=find_limit(lambda h: in_control_arl(replace(chart, h=h)), arl, guess, least))
    if "k" not in pinned and (k := chart.params.get("k")):
        return replace(chart, k=find_limit(lambda k: in_control_arl(replace(chart, k=k)), arl, k))
    return within_budget(chart, arl)


def within_budget(chart: C, arl: float) -> C:
    """`chart`, which has nothing left to choose, if it meets the budget."""
    if (found := in_control_arl(chart)) < arl * (1 - 1e-6):
        raise ChartError(f"{chart.name}: the pinned parameters give an ARL of {found:.6g}, short of {arl:g}")
    return chart
