"""Chung's (1985) figures through the library. `yardsticks` has the range chart and the chi-square CUSUM.

Smaller differences from the printed figures than those in docs/published-figures.md:

- Table 3.1, TPG with H = 4. Published: gauges 2.18 and 2.756; ARL 100. Ours: 1.6627 and 2.2967; 108.1. The
  printed gauges belong to H = 2.
- Tables 3.14, 3.15, 4.3. Published: ordinary CUSUM, such as 485. Ours: up to 6% away: 516.1. The printed
  values are approximate.
- Section 3.5.3. Published: a point past the outer gauge scores H + 1. Ours: it signals at once. H + 1 is too
  little from the far side of 0.
- Table 4.3. Published: G2 = 1.96; ARL 485. Ours: 611.6. The row fits G2 = 1.90.
- Tables 5.10 to 5.13. Published: MA(1) data, such as 104.3. Ours: 87.5. The X-bar and CSGS cells fit AR(1)
  data with phi = -psi.
- Table 6.1 and other in-control ARLs. Published: 498.6. Ours: 497.2. The programs take 1.414 for the root of
  2.
- Table 6.2, CSGS-SD. Published: G2 = 2.47. Ours: fits G2 = 2.40. A misprint.
- Table 6.2, TSGS. Published: 430.9. Ours: not reproduced. The header is scrambled, so the parameters are
  unknown.
- Table 4.1, as a design. Published: delay 12.9 at ARL 467 and 1 sd. Ours: 11.5. Gauges near 0.6 and 1.7 beat
  1.2 and 2.6. At 2 sd they are slower: 4.9 against 4.5.

The thesis was read from a scan, so a single wrong digit may be the scan's. Some cells differ by about 1% for
no known cause, such as 467.0 against 463.6 in Table 4.1 and 298.2 against 295.0 in Table 4.2.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

import monitors
from monitors.charts.gauging.msts import MSTS
from monitors.charts.solving.search import solved
from monitors.charts.solving.simulation import simulate
from monitors.runlength.arma import Arma
from monitors.runlength.process import Process
from monitors.runlength.result import Start

Row = dict[str, Any]

RUNS = 20_000
#: Table 3.10 gives p2 times the ARL, which is the same for every p2.
P2 = 0.01
#: The thesis numbers the quadrants anticlockwise; `MSTS.orthants` counts in binary.
QUADRANTS = {"p1": 0, "p2": 2, "p3": 3, "p4": 1}


def compute(row: Row) -> float | tuple[float, float] | None:
    """The row's figure, with its standard error if it was simulated. None if the row is not Chung's."""
    if not row["file"].startswith("chung") or row["chart"] in ("range", "chi2_cusum"):
        return None
    chart, measure = _chart(row), row["measure"]
    process = _process(row, chart)
    if measure == "arl_capped_600":
        law = simulate(chart, process, runs=RUNS, cap=600)
        return law.arl, law.standard_error or 0.0
    if isinstance(chart, MSTS) and measure != "arl":
        return _sign_figure(chart, process, measure)
    law = solved(chart.exact(process, "cyclical" if measure == "garl" else "zero"), chart)
    if measure.startswith("prob_rl_le_"):
        return 1 - float(law.survival(int(measure.rpartition("_")[2])))
    return law.sdrl if measure == "sdrl" else law.arl * _factor(row)


def simulated(row: Row) -> tuple[float, float] | None:
    """An exact row again, from the live step on random data, which shares nothing with the chain."""
    if row["measure"] not in ("arl", "garl", "observations", "p2_times_arl"):
        return None
    chart = _chart(row)
    start: Start = "cyclical" if row["measure"] == "garl" else "zero"
    law = simulate(chart, _process(row, chart), start, runs=5 * RUNS)
    return law.arl * _factor(row), (law.standard_error or 0.0) * _factor(row)


def _factor(row: Row) -> float:
    return float({"observations": row["params"].get("n", 1), "p2_times_arl": P2}.get(row["measure"], 1))


def _chart(row: Row) -> monitors.Chart:
    name = row["chart"]
    params = {{"dim": "dims"}.get(key, key.lower()): value for key, value in row["params"].items()}
    if "w" in params:
        w = params.pop("w")
        params |= {"k": params.pop("v") / w, "h": params.pop("u") / w}
    if "l" in params:
        params |= {"g1": -float(ndtri((params.pop("l") + 1) * P2)), "g2": -float(ndtri(P2))}
    if name in ("xbar", "cusum"):  # the thesis has their limits in the sd of one reading
        params |= {key: params[key] * math.sqrt(params.get("n", 1)) for key in "kh" if key in params}
        name = name.replace("xbar", "shewhart")
    elif name == "chi2":  # one point past the inner gauge signals
        name, params = "gchis", params | {"g1": params["h"], "g2": 2 * params["h"], "k": 0, "h": 1}
    elif name.startswith("gchis"):
        name, params["form"] = name.split("_")
    elif name.startswith("msts"):
        params = {"k": 1, "h": 1, "rho": row["process"]["rho"]} | params
    return monitors.chart(name, **params)


def _process(row: Row, chart: monitors.Chart) -> Process:
    given = row["process"]
    shift = given["mu"]
    if isinstance(chart, MSTS):
        shift = tuple(shift)
    elif isinstance(shift, list):
        shift = math.sqrt(shift @ np.linalg.inv([[1, given["rho"]], [given["rho"], 1]]) @ shift)
    phi, theta = (tuple(filter(None, [given.get(name)])) for name in ("phi", "psi"))
    # In the thesis the shocks have unit variance, not the series, and a series starts at its mean.
    scale = given.get("sigma", 1.0) * Arma(phi, theta).sd
    return Process(shift, scale, given.get("noise", "normal"), phi, theta, stationary=False)


def _sign_figure(chart: MSTS, process: Process, measure: str) -> float:
    if measure in QUADRANTS:
        return float(chart.orthants(process)[QUADRANTS[measure]])
    *chances, one_orthant = chart.law((), process)
    chances[-1] += one_orthant
    if measure == "mean_ps":
        return float(np.arange(len(chances)) @ chances)
    return float(chances[int(measure.rpartition("_")[2])])
