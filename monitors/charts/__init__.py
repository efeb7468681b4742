"""The registry. A new chart is a file in its family's folder, and is named below."""

from collections.abc import Callable
from difflib import get_close_matches
from typing import Any

from monitors.charts.base import Chart
from monitors.charts.parameters import build
from monitors.errors import ChartError

Family = list[type[Chart]]


def _auto() -> Family:
    from monitors.charts.auto import Auto

    return [Auto]


def _cusum() -> Family:
    from monitors.charts.cusum.crosier import Crosier
    from monitors.charts.cusum.mv import MV
    from monitors.charts.cusum.page import Cusum
    from monitors.charts.cusum.uchis import UCHIS
    from monitors.charts.cusum.variance import Variance

    return [Cusum, MV, Crosier, Variance, UCHIS]


def _classic() -> Family:
    from monitors.charts.classic.attributes import CChart, NPChart, PChart, UChart
    from monitors.charts.classic.ewma import EWMA
    from monitors.charts.classic.paired import Individuals, XbarR, XbarS
    from monitors.charts.classic.shewhart import Shewhart

    return [Shewhart, XbarR, XbarS, Individuals, PChart, NPChart, CChart, UChart, EWMA]


def _counts() -> Family:
    from monitors.charts.counts.between import Between
    from monitors.charts.counts.cusum import Binomial, Poisson

    return [Poisson, Binomial, Between]


def _gauging() -> Family:
    from monitors.charts.gauging.csgs import CSGS, CSGSSD, Page, PageSD
    from monitors.charts.gauging.gchis import GCHIS
    from monitors.charts.gauging.gtsq import GTSQ
    from monitors.charts.gauging.msts import MSTS, MSTSAD
    from monitors.charts.gauging.tpg import OPGSL, TPG, TPGSD, Munford
    from monitors.charts.gauging.tsgs import TSGS

    return [CSGS, CSGSSD, Page, PageSD, GCHIS, GTSQ, TPG, TPGSD, Munford, OPGSL, TSGS, MSTS, MSTSAD]


def _arma() -> Family:
    from monitors.charts.arma import ArmaCusum, ArmaShewhart

    return [ArmaShewhart, ArmaCusum]


def _cuscore() -> Family:
    from monitors.charts.cuscore.ima import CuscoreIma
    from monitors.charts.cuscore.linear import CuscoreLinear, CuscoreRecursive
    from monitors.charts.cuscore.signal import CuscoreHarmonic, CuscoreMean, CuscoreRamp, CuscoreSine

    return [
        CuscoreMean,
        CuscoreRamp,
        CuscoreSine,
        CuscoreHarmonic,
        CuscoreIma,
        CuscoreLinear,
        CuscoreRecursive,
    ]


#: The family of each name, which is imported when one of its charts is first asked for.
CHARTS: dict[str, Callable[[], Family]] = {
    "auto": _auto,
    **dict.fromkeys(["cusum", "mv", "crosier", "variance", "uchis"], _cusum),
    **dict.fromkeys(["shewhart", "xbar_r", "xbar_s", "i_mr", "p", "np", "c", "u", "ewma"], _classic),
    **dict.fromkeys(["poisson", "binomial", "between"], _counts),
    **dict.fromkeys(
        [
            "csgs",
            "csgs_sd",
            "page",
            "page_sd",
            "gchis",
            "gtsq",
            "tpg",
            "tpg_sd",
            "munford",
            "opgsl",
            "tsgs",
            "msts",
            "msts_ad",
        ],
        _gauging,
    ),
    **dict.fromkeys(["arma_shewhart", "arma_cusum"], _arma),
    **dict.fromkeys(
        [
            "cuscore_mean",
            "cuscore_ramp",
            "cuscore_sine",
            "cuscore_harmonic",
            "cuscore_ima",
            "cuscore_linear",
            "cuscore_recursive",
        ],
        _cuscore,
    ),
}


def chart_type(name: str) -> type[Chart]:
    """The class of the chart `name`."""
    if name not in CHARTS:
        near = get_close_matches(name.lower(), CHARTS, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"the charts are {', '.join(CHARTS)}"
        raise ChartError(f"no chart is named {name!r}; {hint}")
    return next(cls for cls in CHARTS[name]() if cls.name == name)


def chart(name: str, /, **params: Any) -> Chart:
    """The chart `name` with these parameters, checked."""
    return build(chart_type(name), params)
