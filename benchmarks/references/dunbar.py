"""Dunbar's (2007) figures through the library: the piston rings, and run lengths on a learned baseline."""

import math
from typing import Any

import numpy as np

import monitors
from benchmarks.references import spc
from benchmarks.references.spc import Row
from monitors.baseline.estimators import estimate
from monitors.charts.base import Goal
from monitors.design.estimated import corrected
from monitors.runlength.estimated import Estimates, arl_quantile, mean_arl
from monitors.runlength.unbiasing import c4

#: Figures over baselines are interpolated, ours and the table's alike. These are their relative errors: the
#: coarse one for a quantile of the ARL, and for a limit that the table gives only to 0.5%.
ERROR, COARSE_ERROR = 1e-4, 1e-3


def compute(row: Row) -> float | tuple[float, float] | None:
    """The row's figure. None if it is not about one of the thesis's charts."""
    if row["process"].get("data") == "piston-rings":
        return _piston_rings(row)
    if row["chart"] not in ("page", "crosier", "shewhart"):
        return None
    given = row["params"]
    if "m" not in given:
        return spc.compute(row)
    return learned(row, *spc.translated(row), Estimates(given["m"] * given["n"], given["n"], unbiased=True))


def learned(row: Row, name: str, params: dict[str, Any], estimates: Estimates) -> tuple[float, float]:
    """A figure of the chart `name` over all the baselines that `estimates` describes, and its error."""
    measure, given = row["measure"], row["params"]
    if measure.startswith("h_"):
        known = monitors.design(name, arl=given["arl0"], **params).chart
        found = corrected(known, Goal(given["arl0"]), estimates, given.get("guarantee"), params).params
        h = float(found.get("h") or found["h_v"])
        return h, h * (COARSE_ERROR if "test to 0.5%" in row["note"] else ERROR)
    chart = monitors.chart(name, **params)
    if measure == "arl_unconditional":
        arl = mean_arl(chart, estimates, *spc.change(row))
        return arl, arl * ERROR
    arl = arl_quantile(chart, estimates, float(measure.removeprefix("conditional_arl_quantile_")))
    return arl, arl * COARSE_ERROR


def _piston_rings(row: Row) -> float:
    given, measure = row["params"], row["measure"]
    m, n = given["m"], given["n"]
    path = row["shared"] / "data" / "piston-rings.csv"
    rings = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1).reshape(-1, n)
    mean, sd = map(float, estimate(rings[:m].ravel(), n, "unbiased"))
    if row["chart"] == "shewhart":
        return float(mean + {"lcl": -1, "ucl": 1}[measure] * given["c"] * sd / math.sqrt(n))
    if measure == "subgroup_mean":
        return float(rings[given["t"] - 1].mean())
    if row["chart"] == "baseline":
        return {"mean": mean, "sigma": sd, "c4": c4(m * (n - 1))}[measure]
    program = monitors.chart(spc.translated(row)[0], k=given["k"], h=1e6, n=n).program()
    state = np.zeros(2)
    for index, sample in enumerate((rings[m : given["t"]] - mean) / sd):
        program.step.function(program.constants, state, sample, n, index)
    return float({"upper": state[0], "lower": -state[1], "statistic": state[0] - state[1]}[measure])
