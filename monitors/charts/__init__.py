"""The registry. A new chart is one file here and one line below."""

from difflib import get_close_matches
from importlib import import_module
from typing import Any

from monitors.charts.base import Chart
from monitors.charts.parameters import build
from monitors.errors import ChartError

#: Name -> "module:class". A module is imported when its chart is first asked for.
CHARTS = {
    "cusum": "cusum:Cusum",
    "mv": "mv:MV",
    "crosier": "crosier:Crosier",
    "shewhart": "shewhart:Shewhart",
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


def chart_type(name: str) -> type[Chart]:
    """The class registered under `name`."""
    if name not in CHARTS:
        near = get_close_matches(name.lower(), CHARTS, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"the charts are {', '.join(CHARTS)}"
        raise ChartError(f"no chart is named {name!r}; {hint}")
    module, _, cls = CHARTS[name].partition(":")
    found: type[Chart] = getattr(import_module(f"{__name__}.{module}"), cls)
    return found


def chart(name: str, /, **params: Any) -> Chart:
    """The chart `name` with these parameters, checked."""
    return build(chart_type(name), params)
