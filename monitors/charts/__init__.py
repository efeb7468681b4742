"""The registry. A new chart is one file here and one line below."""

from difflib import get_close_matches
from importlib import import_module
from typing import Any

from monitors.charts.base import Chart
from monitors.charts.parameters import build
from monitors.errors import ChartError

#: A monitor's version covers its chart and the transforms in front of it, and is stored with its state.
NEWEST_VERSION = 2

#: Name -> "module:class", with one such for each version of the chart, oldest first and spaces between.
#: A module is imported when its chart is first asked for.
CHARTS = {
    "auto": "auto:Auto adaptive:AdaptiveAuto",
    "cusum": "cusum:Cusum",
    "mv": "mv:MV",
    "crosier": "crosier:Crosier",
    "shewhart": "shewhart:Shewhart",
    "xbar_r": "paired:XbarR",
    "xbar_s": "paired:XbarS",
    "i_mr": "paired:Individuals",
    "p": "attributes:PChart",
    "np": "attributes:NPChart",
    "c": "attributes:CChart",
    "u": "attributes:UChart",
    "poisson": "count_cusum:Poisson",
    "binomial": "count_cusum:Binomial",
    "between": "between:Between",
    "ewma": "ewma:EWMA",
    "variance": "variance:Variance",
    "uchis": "uchis:UCHIS",
    "csgs": "csgs:CSGS",
    "csgs_sd": "csgs:CSGSSD",
    "page": "csgs:Page",
    "page_sd": "csgs:PageSD",
    "gchis": "gchis:GCHIS",
    "gtsq": "gtsq:GTSQ",
    "tpg": "tpg:TPG",
    "tpg_sd": "tpg:TPGSD",
    "munford": "tpg:Munford",
    "opgsl": "tpg:OPGSL",
    "tsgs": "tsgs:TSGS",
    "msts": "msts:MSTS",
    "msts_ad": "msts:MSTSAD",
    "arma_shewhart": "arma:ArmaShewhart",
    "arma_cusum": "arma:ArmaCusum",
    "cuscore_mean": "cuscore_signal:CuscoreMean",
    "cuscore_ramp": "cuscore_signal:CuscoreRamp",
    "cuscore_sine": "cuscore_signal:CuscoreSine",
    "cuscore_harmonic": "cuscore_signal:CuscoreHarmonic",
    "cuscore_ima": "cuscore_ima:CuscoreIma",
    "cuscore_linear": "cuscore_linear:CuscoreLinear",
    "cuscore_recursive": "cuscore_linear:CuscoreRecursive",
}


def versions_of(name: str) -> list[type[Chart]]:
    """The classes registered under `name`, oldest first."""
    if name not in CHARTS:
        near = get_close_matches(name.lower(), CHARTS, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"the charts are {', '.join(CHARTS)}"
        raise ChartError(f"no chart is named {name!r}; {hint}")
    homes = (home.split(":") for home in CHARTS[name].split())
    return [getattr(import_module(f"{__name__}.{module}"), cls) for module, cls in homes]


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
