"""The figures for the charts of Yeh, Lin and Venkataramani (2004) through the library.

Some recomputed ARLs of V, and of M with V, at a doubled sd are 0.05% to 0.3% below the library's, and a
simulation that shares no code with it sides with the library. The paper's S chart has the same constants for
every n, but they suit only n = 4: at n = 8 its in-control ARL is 14,817. The paper halves one chart's ARL to
get the pair's, which needs nearly geometric run lengths: at H = 2.6514 it is 6.14 beside 10.16.
"""

import math
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtr, chdtri, ndtr, ndtri

import monitors
from benchmarks.references import dunbar, spc
from benchmarks.references.spc import Row
from monitors.arrays import Floats
from monitors.charts.base import Chart, Program, Track
from monitors.charts.cusum.transforms import named_transform
from monitors.charts.solving.simulation import simulate
from monitors.jit import Cells, Routine
from monitors.runlength.estimated import Estimates
from monitors.runlength.hazard import HazardRunLength, first_of
from monitors.runlength.integral.page import page_run_length
from monitors.runlength.laws import ROOT3, Folded, Mapped, Normal
from monitors.runlength.process import Process

#: The parameter suffixes of the parts that each of the table's charts has.
PARTS = {
    "pit-m": [""],
    "pit-v": ["_v"],
    "pit-v-fold": ["_v"],
    "pit-m+v": ["", "_v"],
    "pit-m+v-fold": ["", "_v"],
}
#: The table's figures after a change are said to carry about four digits. This stands for their error.
SHIFTED_ERROR = 1e-4
PATHS, REPEATS = 2**15, 16


def compute(row: Row) -> float | tuple[float, float] | None:
    """The row's figure, with its standard error if it was simulated. None if the row is not of this paper."""
    given = row["params"]
    if row["process"].get("law") == "student-t":
        arl = _heavy_tails(row)
        return arl, SHIFTED_ERROR * arl
    if row["chart"] == "page+s":
        return _mean_and_sd(row)
    if row["chart"] == "pit-v-moving-range":
        found = simulate(_MovingRange(k=given["k"], h=given["h"]), Process(), runs=40_000)
        return found.arl, found.standard_error or 0.0
    if given.get("transform") == "self-starting t":
        return _self_starting(given["k"], given["h"])
    if given.get("scale") == "normal score":
        return _normal_score(row)
    if row["chart"] not in PARTS:
        return spc.compute(row)
    params = _params(row)
    if "m" in given:
        return dunbar.learned(row, "mv", params, Estimates(given["m"]))
    if row["measure"] == "h":
        return float(monitors.design("mv", arl=given["arl0"], **params).chart.params["h"])
    arl = spc.measured(row, monitors.chart("mv", **params))
    return arl if spc.change(row) == (0, 1) else (arl, SHIFTED_ERROR * arl)


def simulated(row: Row) -> tuple[float, float] | None:
    """A second opinion on a short run on subgroups, with its standard error. It uses no library code."""
    given = row["params"]
    one_sum = given.get("form") == "untruncated" or given.get("sided") == "upper"
    if row["chart"] not in ("pit-v", "pit-m+v") or not one_sum or float(row["recomputed"]) > 100:
        return None
    (shift, scale), n, rng = spc.change(row), given.get("n", 2), np.random.default_rng(0)
    levels = (np.arange(PATHS * 16) + 0.5) / (PATHS * 16)
    uniforms = [chdtr(n - 1, scale**2 * chdtri(n - 1, 1 - levels))]
    if row["chart"] == "pit-m+v":
        uniforms.append(ndtr(shift * math.sqrt(n) + scale * ndtri(levels)))
    arls = [np.prod([_survival(u, given, rng) for u in uniforms], axis=0).sum() for _ in range(REPEATS)]
    return float(np.mean(arls)), float(np.std(arls, ddof=1) / math.sqrt(REPEATS))


def _survival(uniforms: Floats, given: dict[str, Any], rng: np.random.Generator) -> Floats:
    """The share of paths alive after each sample, given the quantiles of u or v.

    Sorted paths take evenly spread draws (array-RQMC, L'Ecuyer, Lecot and Tuffin 2008), which cuts the error.
    """
    sums, alive = np.full(PATHS, float(given.get("head_start", 0))), np.zeros(2000)
    for t in range(alive.size):
        if not sums.size:
            break
        alive[t] = sums.size / PATHS
        draws = (np.arange(sums.size) * (math.sqrt(5) - 1) / 2 + rng.random()) % 1
        sums = np.sort(sums) + math.sqrt(12) * (uniforms[(draws * uniforms.size).astype(int)] - 0.5)
        if given["form"] == "reflected":
            sums = np.maximum(sums - given["k"], 0)
        sums = sums[np.abs(sums) < given["h"]]
    return alive


def _params(row: Row) -> dict[str, Any]:
    given, parts = row["params"], PARTS[row["chart"]]
    # Where the paper gives no subgroup size it means M and V to be independent, as for any n above 1.
    params = {"form": given["form"], "n": given.get("n", 2), "m": given.get("m")}
    params |= {"sides": "none", "sides_v": "none"}
    for suffix in parts:
        for key, ours in (("k", "k"), ("h", "h"), ("sided", "sides"), ("head_start", "head_start")):
            if key in given:
                params[ours + suffix] = given.get(key + suffix, given[key])
    return params


def _heavy_tails(row: Row) -> float:
    given = row["params"]
    law = named_transform("student", row["process"]["df"]).law()
    if row["chart"] == "pit-m":
        law = named_transform("normal", None).score(law)
    found = page_run_length(law, given["k"], given["h"], given["sided"])
    return found.arl if found else math.nan


def _normal_score(row: Row) -> float:
    """V with v taken on to a normal score."""
    law = Mapped(
        Folded(Normal(*spc.change(row))),
        lambda size: -ndtri(2 * ndtr(-size)),
        lambda score: -ndtri(ndtr(-score) / 2),
        1.0,
    )
    found = page_run_length(law, row["params"]["k"], row["params"]["h"])
    return found.arl if found else math.nan


def _self_starting(k: float, h: float) -> float:
    """Scoring each reading against all before it makes the u independent, as if the baseline were known."""
    return monitors.run_length(monitors.chart("mv", k=k, h=h)).arl


def _mean_and_sd(row: Row) -> float:
    given = row["params"]
    mean = monitors.chart("cusum", k=given["k"], h=given["h"], n=given["n"])
    sd = monitors.chart("variance", k=given["k_s"], h=given["h_s"], n=given["n"], statistic="sd")
    parts = [monitors.run_length(chart, *spc.change(row)) for chart in (mean, sd)]
    return first_of(*(part for part in parts if isinstance(part, HazardRunLength))).arl


@Routine
def _moving_range_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    if state[2]:
        v = math.erf(abs(sample[0] - state[1]) / 2)
        state[0] = max(0.0, state[0] + ROOT3 * (2 * v - 1) - constants[0])
    state[1], state[2] = sample[0], 1.0


class _MovingRange(Chart, frozen=True, kw_only=True):
    """V on overlapping differences. Its scores are dependent, which is why the library does not offer it."""

    name: ClassVar[str] = "moving_range"
    k: float
    h: float

    def program(self) -> Program:
        return Program(_moving_range_step, (self.k,), (Track("spread_up", self.h),), memory=2)
