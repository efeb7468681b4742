"""Box and Ramirez's (1991) variance CUSUM through the library.

Of the 1,900 printed cells, 1,764 are within 1% of the recomputed ones. Eight are isolated slips, such as
4887.96 for 11027.66, and the rest are nearly all long in-control ARLs at h = 12 or 15.
"""

import math
from typing import Any

import monitors
from monitors.charts.cusum.variance import Variance, exponential_power
from monitors.runlength.integral.page import page_run_length
from monitors.runlength.laws import Gamma, Mapped


def compute(row: dict[str, Any]) -> float | None:
    """The row's figure. None if it is about another chart."""
    if row["chart"] != "variance_cusum":
        return None
    given, process = row["params"], row["process"]
    gamma, ratio = given["gamma"], given["ratio"]
    k = Variance(k=1, h=1, gamma=gamma).reference(ratio)
    power, rate = exponential_power(gamma)
    log_likelihood = rate * (1 - ratio**-power)  # what one unit of h is in the paper's H
    if row["measure"] == "H":
        h = monitors.design("variance", arl=given["arl0"], k=k, gamma=gamma).chart.params["h"]
        return float(h * log_likelihood)
    h = given.get("h") or given["H"] / log_likelihood
    if process.get("gamma", gamma) == gamma:
        return monitors.run_length(Variance(k=k, h=h, gamma=gamma), scale=process.get("sigma", 1.0)).arl
    true_power, true_rate = exponential_power(process["gamma"])
    exponent = power / true_power
    law = Mapped(
        Gamma(1 / true_power, 1 / true_rate), lambda x: x**exponent, lambda y: y ** (1 / exponent), 0.5
    )
    found = page_run_length(law, k, h)
    return found.arl if found else math.nan
