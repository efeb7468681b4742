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
    "cusum": "cusum.page:Cusum",
    "mv": "cusum.mv:MV",
    "crosier": "cusum.crosier:Crosier",
    "shewhart": "classic.shewhart:Shewhart",
    "xbar_r": "classic.paired:XbarR",
    "xbar_s": "classic.paired:XbarS",
    "i_mr": "classic.paired:Individuals",
    "p": "classic.attributes:PChart",
    "np": "classic.attributes:NPChart",
    "c": "classic.attributes:CChart",
    "u": "classic.attributes:UChart",
    "poisson": "counts.cusum:Poisson",
    "binomial": "counts.cusum:Binomial",
    "between": "counts.between:Between",
    "ewma": "classic.ewma:EWMA",
    "variance": "cusum.variance:Variance",
    "uchis": "cusum.uchis:UCHIS",
    "csgs": "gauging.csgs:CSGS",
    "csgs_sd": "gauging.csgs:CSGSSD",
    "page": "gauging.csgs:Page",
    "page_sd": "gauging.csgs:PageSD",
    "gchis": "gauging.gchis:GCHIS",
    "gtsq": "gauging.gtsq:GTSQ",
    "tpg": "gauging.tpg:TPG",
    "tpg_sd": "gauging.tpg:TPGSD",
    "munford": "gauging.tpg:Munford",
    "opgsl": "gauging.tpg:OPGSL",
    "tsgs": "gauging.tsgs:TSGS",
    "msts": "gauging.msts:MSTS",
    "msts_ad": "gauging.msts:MSTSAD",
    "arma_shewhart": "arma:ArmaShewhart",
    "arma_cusum": "arma:ArmaCusum",
    "cuscore_mean": "cuscore.signal:CuscoreMean",
    "cuscore_ramp": "cuscore.signal:CuscoreRamp",
    "cuscore_sine": "cuscore.signal:CuscoreSine",
    "cuscore_harmonic": "cuscore.signal:CuscoreHarmonic",
    "cuscore_ima": "cuscore.ima:CuscoreIma",
    "cuscore_linear": "cuscore.linear:CuscoreLinear",
    "cuscore_recursive": "cuscore.linear:CuscoreRecursive",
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
