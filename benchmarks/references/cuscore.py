"""Box and Ramirez's (1991) Cuscore figures through the library.

Smaller differences from the printed figures than those in docs/published-figures.md:

- Series B. Published: signal at 239. Ours: price 240. The paper counts differences. The Cuscore is 0 at price
  239 and 320.74 at 240.
- Series B. Published: h = 260. Ours: 272.8 for alpha = 0.05. Neither alpha nor sigma is printed. The first
  half's residual variance is 26.41.
- Series B. Published: theta = -0.29. Ours: -0.275. Maximum likelihood on prices 1 to 184; the paper quotes
  Box and Jenkins.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

import monitors
from monitors.arrays import Floats
from monitors.bank import Bank
from monitors.charts.cuscore.base import Cuscore
from monitors.charts.cuscore.linear import CuscoreLinear, ReplayedSource
from monitors.charts.cuscore.signal import CuscoreRamp
from monitors.charts.solving.simulated import simulated_curve
from monitors.charts.solving.simulation import simulate
from monitors.runlength.arma import Arma
from monitors.runlength.process import Process
from monitors.runlength.sampler import Sampler

Figure = float | tuple[float, float]

NAMES = {
    "cuscore_vector": "cuscore_harmonic",
    "cuscore_slope": "cuscore_ramp",
    "cuscore_ima22": "cuscore_ima",
}
#: The prices of Series B from which the paper takes its in-control model.
FIRST_HALF = 184


def compute(row: dict[str, Any]) -> Figure | None:
    """The row's figure, with its standard error if it was simulated. None if it is not about a Cuscore."""
    if not row["chart"].startswith(("cuscore", "ima_fit")):
        return None
    if "data" in row["process"]:
        path = row["shared"] / "data" / row["process"]["data"]
        return _series_b(row, np.loadtxt(path, delimiter=",", skiprows=1)[:, 1])
    name, params = NAMES.get(row["chart"], row["chart"]), _model(row)
    if row["measure"] == "H":
        return _limit(name, params, row["params"]["arl0"])
    chart = _chart(name, params, row["params"])
    if row["measure"] == "h":
        return chart.limit / chart.unit
    if row["measure"] == "delay":
        return _late_ramp(row)
    # The published IMA runs start from rest. Ours start in the stationary law unless told otherwise.
    moved = tuple(np.array(row["process"].get("theta", chart.before)) - chart.before)
    process = Process(moved, row["process"].get("sigma", 1.0), stationary=False)
    found = chart.exact(process, "zero") or simulate(chart, process)
    return found.arl if found.standard_error is None else (found.arl, found.standard_error)


def _model(row: dict[str, Any]) -> dict[str, Any]:
    given = row["params"]
    params = {key: given[key] for key in ("theta0", "theta1", "period") if key in given}
    if given.get("component", "joint") != "joint":
        params["share"] = given["component"]
    if row["chart"] == "cuscore_linear":
        params |= {"theta1": given["delta"], "x": given["x"], "intercept": False}
    return params | ({"sigma": 1.0} if row["chart"].startswith(("cuscore_ima", "cuscore_linear")) else {})


def _chart(name: str, params: dict[str, Any], given: dict[str, Any]) -> Cuscore:
    limit = {"h": given["h"]} if "h" in given else {"alpha": given.get("alpha") or math.exp(-given["H"])}
    chart = monitors.chart(name, **params, **limit)
    assert isinstance(chart, Cuscore)
    return chart


def _limit(name: str, params: dict[str, Any], arl: float) -> Figure:
    if name != "cuscore_ima":
        return monitors.design(name, arl=arl, **params).chart.program().tracks[0].limit
    # A design adds a safety margin to this curve's answer, and the published figure has none.
    chart = _chart(name, params, {"h": 1.0})
    curve = simulated_curve(chart, arl, Process())
    limit, lower = curve.limit(math.log(arl)), curve.limit(math.log(arl) - curve.error)
    return limit * chart.unit, (limit - lower) * chart.unit


def _late_ramp(row: dict[str, Any]) -> Figure:
    """The delay for a ramp that begins late, with earlier false alarms restarting the chart."""
    slope, lead = row["process"]["ramp"], row["process"]["onset"] - 1
    times = np.arange(1.0, 5 * lead)

    class Restarting(CuscoreRamp, frozen=True, kw_only=True):
        def source(self, process: Process) -> Sampler:
            source = super().source(process)
            source.lead = lead
            return source

    class OnTime(CuscoreLinear, frozen=True, kw_only=True):
        def source(self, process: Process) -> Sampler:
            source = ReplayedSource(process, times, slope * (times - lead).clip(0), 1.0)
            source.lead = lead
            return source

    common = {"theta1": row["params"]["theta1"], "alpha": math.exp(-row["params"]["H"])}
    on_time = OnTime(x=tuple(times), intercept=False, sigma=1.0, **common)
    found = simulate(
        on_time if row["params"]["x"] == "t" else Restarting(**common), Process(slope), runs=5000
    )
    return found.arl, found.standard_error or 0.0


def _series_b(row: dict[str, Any], prices: Floats) -> float:
    given = row["params"]
    if row["chart"] == "ima_fit":
        return _fit(prices[given["prices"][0] - 1 : given["prices"][1]])
    residuals = lfilter([1.0], [1.0, -given["theta0"]], np.diff(prices[:FIRST_HALF]))
    params = _model(row) | {"sigma": math.sqrt(np.mean(residuals**2))}
    chart = _chart("cuscore_ima", params, given if "observation" not in given else {"h": 1e9})
    if row["measure"] == "h":
        return chart.limit / chart.unit
    bank = Bank(chart)
    events = bank.update(0, prices[: given.get("observation")])
    if row["measure"] == "path":
        return float(bank.view.block("tracks")[0, 0] / chart.unit)
    return events[0].reading + int(row["measure"] == "first_signal_counting_prices")


def _fit(prices: Floats) -> float:
    """Theta for IMA(0,1,1), by exact maximum likelihood."""
    differences = np.diff(prices)

    def deviance(theta: float) -> float:
        covariance = toeplitz(Arma(theta=(theta,)).autocovariance(differences.size - 1))
        squares = differences @ np.linalg.solve(covariance, differences)
        return float(differences.size * math.log(squares) + np.linalg.slogdet(covariance)[1])

    return float(minimize_scalar(deviance, bounds=(-0.95, 0.95), options={"xatol": 1e-8}).x)
