"""The registry. A new chart is a file in its family's folder, and is named below."""

from collections.abc import Callable
from difflib import get_close_matches
from typing import Any

from monitors.charts.base import Chart
from monitors.charts.parameters import build
from monitors.errors import ChartError

#: A monitor's version covers its chart and the transforms in front of it, and is stored with its state.
NEWEST_VERSION = 2

#: Charts, with the versions of one name oldest first.
Family = list[type[Chart]]


def _auto() -> Family:
    from monitors.charts.adaptive import AdaptiveAuto
    from monitors.charts.auto import Auto

    return [Auto, AdaptiveAuto]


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


def versions_of(name: str) -> list[type[Chart]]:
    """The classes registered under `name`, oldest first."""
    if name not in CHARTS:
        near = get_close_matches(name.lower(), CHARTS, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"the charts are {', '.join(CHARTS)}"
        raise ChartError(f"no chart is named {name!r}; {hint}")
    return [cls for cls in CHARTS[name]() if cls.name == name]


def chart_type(name: str, version: int | None = None) -> type[Chart]:
    """The class of the chart `name` as of `version`, which by default is the newest."""
    if version not in (None, *range(1, NEWEST_VERSION + 1)):
        raise ChartError(f"version must be from 1 to {NEWEST_VERSION}, not {version!r}")
    known = [cls for cls in versions_of(name) if cls.version <= (version or NEWEST_VERSION)]
    if not known:
        raise ChartError(f"{name} has no version {version}")
    return known[-1]


def chart(name: str, /, *, version: int | None = None, **params: Any) -> Chart:
    """The chart `name` with these parameters, checked."""
    return build(chart_type(name, version), params)
