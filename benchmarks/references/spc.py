"""The figures of R's spc package through the library, and the rows of the other tables that are like them."""

from typing import Any

import monitors
from monitors import Chart, RunLength

Row = dict[str, Any]

NAMES = {"page": "cusum", "page-s": "variance", "page-s2": "variance", "pit-ewma": "ewma"}
CHARTS = (*NAMES, "crosier", "shewhart", "ewma")
RENAMED = {"sided": "sides", "lambda": "weight", "c": "h"}
KEPT = ("k", "h", "sides", "head_start", "n", "weight")


def compute(row: Row) -> float | None:
    """The row's figure. None unless it is about a classical chart on normal data with a known baseline."""
    if row["chart"] not in CHARTS or "m" in row["params"] or not set(row["process"]) <= {"delta", "sigma"}:
        return None
    name, params = translated(row)
    if row["measure"] in ("h", "c"):
        return float(monitors.design(name, arl=row["params"]["arl0"], **params).chart.params["h"])
    return measured(row, monitors.chart(name, **params))


def translated(row: Row) -> tuple[str, dict[str, Any]]:
    """Our name and parameters for the row's chart."""
    given = {RENAMED.get(key, key): value for key, value in row["params"].items()}
    params = {key: value for key, value in given.items() if key in KEPT}
    if "df" in given:  # one degree of freedom is a single reading about a known mean
        params["n"] = given["df"] + 1 if given["df"] > 1 else 1
    if row["chart"] == "crosier":
        params.pop("sides", None)
    params |= {"page-s": {"statistic": "sd"}, "pit-ewma": {"score": "m"}}.get(row["chart"], {})
    return NAMES.get(row["chart"], row["chart"]), params


def change(row: Row) -> tuple[float, float]:
    """The row's shift and scale."""
    return row["process"].get("delta", 0.0), row["process"].get("sigma", 1.0)


def measured(row: Row, chart: Chart) -> float:
    """The row's measure of the run length of `chart`."""
    steady = row["measure"] == "steady_state_arl"
    found: RunLength = monitors.run_length(chart, *change(row), start="steady" if steady else "zero")
    kind, _, at = row["measure"].partition("_")
    if kind == "quantile":
        return found.quantile(float(at))
    if kind == "survival":
        return float(found.survival(int(at)))
    return found.sdrl if kind == "sdrl" else found.arl
