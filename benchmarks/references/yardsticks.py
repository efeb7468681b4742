"""The two ungauged charts that Chung (1985) compares with. They are not ours, but our solvers cover them."""

import math
from typing import Any

import numpy as np
from scipy import stats

from monitors.arrays import Floats
from monitors.runlength.chain import ChainRunLength
from monitors.runlength.integral.page import page_run_length
from monitors.runlength.laws import Gamma


class ChiSquare(Gamma):
    """The noncentral chi-square law, whose density is as smooth as the central one's."""

    def __init__(self, df: int, noncentrality: float) -> None:
        super().__init__(df / 2, 2.0)
        self._law = stats.ncx2(df, noncentrality)

    def cdf(self, y: Floats) -> Floats:
        return np.asarray(self._law.cdf(y))

    def sf(self, y: Floats) -> Floats:
        return np.asarray(self._law.sf(y))


def compute(row: dict[str, Any]) -> float | None:
    """The row's figure, or None if it is about another chart."""
    params, process = row["params"], row["process"]
    if (row["chart"], row["measure"]) == ("range", "observations"):
        return float(params["n"] * _range_arl(params["H"] / process.get("sigma", 1), params["n"]))
    if (row["chart"], row["measure"]) == ("chi2_cusum", "arl"):
        shift, rho = np.array(process["mu"]), process["rho"]
        law = ChiSquare(params["dim"], shift @ np.linalg.solve([[1, rho], [rho, 1]], shift))
        found = page_run_length(law, params["K"], params["H"])
        return found.arl if found else None
    return None


def _range_arl(limit: float, n: int) -> float:
    """Samples until the range of `n` standard normal readings passes `limit`: a chain of one state."""
    beyond = stats.studentized_range.sf(limit, n, math.inf)
    return ChainRunLength(np.array([[1 - beyond]]), np.array([beyond]), np.ones(1), "geometric").arl
