"""Check the library against every reference row that has a `recomputed` value.

Each other module of this package is an adapter for some rows. `compute(row)` gives the library's figure,
with its standard error if it has one, or None for a row that is not the adapter's. An adapter may also
have `simulated(row)`, a second opinion as (mean, standard error). A disagreement is settled when that
sides with the library, and any other makes the command fail.
"""

import argparse
import csv
import json
import math
import os
import pkgutil
import sys
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from monitors.errors import ChartError

Row = dict[str, Any]

#: Standard errors by which simulated figures may differ. Chance does it once in 16,000 rows.
SIGMAS = 4.0
#: Parameters in the tables are rounded to six digits or so, which moves an ARL by about this share.
RELATIVE = 1e-5
VERDICTS = ("agree", "settled", "unsettled", "not computed")


def rows(path: Path, shared: Path) -> Iterator[Row]:
    """The file's rows that have a recomputed value. Under "shared" each says where the public data are."""
    with path.open(newline="", encoding="utf-8") as file:
        for line, row in enumerate(csv.DictReader(file), 2):
            if row["recomputed"]:
                parsed = {name: json.loads(row[name] or "{}") for name in ("params", "process")}
                yield row | parsed | {"file": path.stem, "line": line, "shared": shared}


def agrees(figure: tuple[float, float], text: str, error: str = "") -> bool:
    """Whether a figure and its standard error fit the one written as `text`, within its last digit."""
    (value, own_error), written = figure, float(text)
    if not (math.isfinite(value) and math.isfinite(written)):
        return value == written
    # A short number such as 12 is one whose zeros were dropped, not one known to two digits.
    rounding = min(0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent), 5e-4 * abs(written))
    sampling = SIGMAS * math.hypot(own_error, float(error or 0))
    return abs(value - written) <= rounding + RELATIVE * abs(written) + sampling + 1e-12


def judge(row: Row, adapters: list[ModuleType], printed: bool) -> str:
    """The row's verdict. A disagreement is printed."""
    for adapter in adapters:
        try:
            found = adapter.compute(row)
        except ChartError as error:
            print(f"unsettled  {_describe(row)}: refused: {error}")
            return "unsettled"
        if found is not None:
            figure = found if isinstance(found, tuple) else (found, 0.0)
            if not agrees(figure, row["recomputed"], row["recomputed_se"]):
                return _settle(row, figure, adapter, "recomputed")
            if printed and row["status"] in ("misprint", "differs") and hasattr(adapter, "simulated"):
                return _settle(row, figure, adapter, "printed")
            return "agree"
    return "not computed"


def _settle(row: Row, figure: tuple[float, float], adapter: ModuleType, column: str) -> str:
    second = adapter.simulated(row) if hasattr(adapter, "simulated") else None
    line = f"{_describe(row)}: ours {figure[0]:.7g}, {column} {row[column]}"
    settled = False
    if second:
        line += f", simulated {second[0]:.7g} +- {second[1]:.2g}"
        ours = abs(figure[0] - second[0]) <= SIGMAS * math.hypot(figure[1], second[1]) + 1e-4 * second[0]
        settled = ours and not agrees(second, row[column], row[f"{column}_se"])
        if ours and not settled and column == "printed":
            return "agree"  # too near the printed figure for a simulation to tell them apart
    elif column == "printed":
        return "agree"
    verdict = "settled" if settled else "unsettled"
    print(f"{verdict:10} {line}", flush=True)
    return verdict


def _describe(row: Row) -> str:
    settings = " ".join(f"{name}={value}" for name, value in (row["params"] | row["process"]).items())
    return f"{row['file']}:{row['line']} {row['chart']} {row['measure']} {settings}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.references", description=__doc__)
    parser.add_argument("files", nargs="*", help="only the files whose names begin so, such as chung")
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[3] / "shared")
    parser.add_argument("--printed", action="store_true", help="also simulate where the paper itself differs")
    options = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    folder = options.shared / "reference"
    paths = [
        path for path in sorted(folder.glob("*.csv")) if path.name.startswith(tuple(options.files) or "")
    ]
    if not paths:
        parser.error(f"no matching CSV file in {folder}")
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    adapters = [import_module(f"{__package__}.{name}") for name in names if not name.startswith("_")]
    counts: dict[str, Counter[str]] = {path.stem: Counter() for path in paths}
    skipped: Counter[str] = Counter()
    for row in (row for path in paths for row in rows(path, options.shared)):
        verdict = judge(row, adapters, options.printed)
        counts[row["file"]][verdict] += 1
        if verdict == "not computed":
            skipped[f"{row['file']} {row['chart']} {row['measure']}"] += 1
    for kind, number in skipped.items():
        print(f"not computed: {number} of {kind}")
    counts["total"] = sum(counts.values(), Counter())
    print(f"\n{'':20}" + "".join(f"{title:>14}" for title in ("rows", *VERDICTS)))
    for name, count in counts.items():
        print(f"{name:20}" + "".join(f"{n:>14}" for n in (count.total(), *(count[v] for v in VERDICTS))))
    return int(counts["total"]["unsettled"] > 0)


if __name__ == "__main__":
    sys.exit(main())
