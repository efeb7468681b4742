"""How `arl` and `design` show their figures: as JSON, or as a table."""

import json
import math
from collections.abc import Sequence
from typing import Any

from monitors.charts.base import Chart


def print_json(document: dict[str, Any]) -> None:
    """Print strict JSON, in which an infinite figure is null."""
    print(json.dumps(_finite(document), allow_nan=False))


def print_table(rows: Sequence[dict[str, Any]]) -> None:
    """Print rows under their keys, with numbers to the right and text to the left."""
    columns = []
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = [name, *(figure(row.get(name)) for row in rows)]
        align = str.ljust if any(isinstance(row.get(name), str) for row in rows) else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def figure(value: Any) -> str:
    """A value to about five digits."""
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.5g}"


def settings(chart: Chart) -> str:
    """The chart's parameters, as the words that `shiftwatch arl` takes."""
    return " ".join(
        f"{name}={value if isinstance(value, str) else _compact(value)}"
        for name, value in chart.params.items()
    )


def _compact(value: Any) -> str:
    if isinstance(value, list | tuple) and value and all(isinstance(part, int | float) for part in value):
        return ",".join(map(_compact, value))
    if isinstance(value, list | tuple) and value and all(isinstance(part, str) for part in value):
        return ",".join(value)
    return json.dumps(value, separators=(",", ":")).removesuffix(".0")


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
