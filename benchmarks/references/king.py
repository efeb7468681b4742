"""King's (2008) figures through the library: ARMA covariances, gaps and run lengths.

Smaller differences from the printed figures than those in docs/published-figures.md:

- Table 4.3.1, end of 4.4.1. Published: 28 at n = 2; 14 at a shift of 0.5. Ours: 26.41; 12.85. About one too
  long, as the listing's way of counting would make them. Ours are exact.
- Table 4.3.4. Published: gap 125 for phi = 0.9. Ours: 125, but 16 is enough. The table's gaps bring a
  covariance below 1e-5. A Shewhart ARL is within 1% far sooner, and at 13 or 5 for n = 5 or 20.
- Section 4.3. Published: gap 28 for single items. Ours: 26. 28 is for their covariance, not their
  correlation.
- Section 4.3. Published: k_I / k_D tends to 10. Ours: 2.171. The limit is sqrt((1 + phi) / (1 - phi)).
"""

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
