"""King's (2008) figures through the library: ARMA covariances, gaps and run lengths."""

import math
from typing import Any

import numpy as np

import monitors
from monitors.charts.arma import ArmaShewhart
from monitors.charts.solving.simulation import simulate
from monitors.runlength.arma import Arma
from monitors.runlength.process import Process

Figure = float | tuple[float, float]


def compute(row: dict[str, Any]) -> Figure | None:
    """The row's figure, with its standard error if it was simulated. None if the row is not King's."""
    if row["chart"] not in ("arma", "gap", "shewhart_xbar", "cusum_xbar"):
        return None
    params, process = row["params"], row["process"]
    model = Arma(tuple(process["phi"]), tuple(process["theta"]))
    match row["measure"]:
        case "autocovariance":
            return float(model.autocovariance(params["lag"])[-1])
        case "process_sd":
            return model.sd
        case "k_I_over_k_D":  # the limit for large subgroups
            covariances = model.autocovariance(model.memory(1e-15))
            return math.sqrt(2 * covariances.sum() / covariances[0] - 1)
        case "gap":
            return _gap(model, params)
    return _arl(_chart(model, params), Process(process["shock_shift"], in_shocks=True))


def _chart(model: Arma, params: dict[str, Any]) -> monitors.Chart:
    common = {"phi": model.phi, "theta": model.theta, "n": params["n"], "gap": params["gap"]}
    if "h" in params:
        return monitors.chart("arma_cusum", k=params["k"], h=params["h"], se=params["scale"], **common)
    return monitors.chart("arma_shewhart", h=params["k"], se=params["scale"], **common)


def _arl(chart: monitors.Chart, process: Process) -> Figure:
    found = chart.exact(process, "zero") or simulate(chart, process)
    return found.arl if found.standard_error is None else (found.arl, found.standard_error)


def _gap(model: Arma, params: dict[str, Any]) -> int:
    if params["rule"].startswith("Shewhart"):
        return ArmaShewhart(phi=model.phi, theta=model.theta, n=params["n"], h=params["k"]).sufficient_gap()
    tolerance = params["eps"] / np.square(model.sd if params["rule"].startswith("covariance") else 1.0)
    return model.gap(tolerance, params.get("n", 1))
