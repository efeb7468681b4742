"""The charts that fit one budget, ranked by how soon they catch the same change."""

from collections.abc import Mapping
from typing import Any

from monitors.charts import chart_type
from monitors.design.limits import Design, design
from monitors.errors import ChartError

#: The general-purpose rivals for each kind of change. Charts that need a model of the data are not here.
MEAN = ("cusum", "crosier", "ewma", "shewhart", "mv", "csgs", "page", "tpg", "opgsl", "munford", "tsgs")
SPREAD = ("variance", "mv", "csgs_sd", "page_sd", "tpg_sd", "tsgs")
VECTOR = ("gchis", "uchis", "msts", "msts_ad")


def ranked(
    goal: Mapping[str, Any], pinned: Mapping[str, Any], also: str | None = None
) -> tuple[list[Design], dict[str, str]]:
    """The designs for `goal`, quickest first, and the reason for each rival that has none.

    `goal` holds the keywords of `design`. Every rival gets the `pinned` parameters, and samples of one size.
    """
    rivals = VECTOR if "dims" in pinned else MEAN if goal.get("scale") is None else SPREAD
    designs, refusals = [], {}
    for name in dict.fromkeys([also, *rivals] if also else rivals):
        fields = chart_type(name).__struct_fields__
        if lacking := [pin for pin in pinned if pin not in fields]:
            refusals[name] = f"{name} has no parameter {lacking[0]!r}"
            continue
        try:
            designs.append(design(name, **goal, **{**({"n": 1} if "n" in fields else {}), **pinned}))
        except ChartError as error:
            refusals[name] = str(error)
    if not designs:
        raise ChartError(f"no chart fits: {next(iter(refusals.values()))}")
    return sorted(designs, key=lambda found: found.arl1), refusals
