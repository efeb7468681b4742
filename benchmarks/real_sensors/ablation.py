"""What each rule of `auto` earns on the public data: `python -m benchmarks.real_sensors.ablation`.

Each is switched off in turn. It takes about a minute for each rule.
"""

import argparse
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.real_sensors import datasets, figures
from monitors.auto import fitting, statistics, textbook
from monitors.auto.baseline import AutoBaseline
from monitors.bank import Bank
from streams.cli.figures import print_table


def switches() -> Iterator[tuple[str, AbstractContextManager[Any]]]:
    yield "nothing", nullcontext()
    for number, name in enumerate(statistics.NAMES[: statistics.CUSUM]):
        if number != statistics.MUST_CATCH:
            yield name, patch.object(AutoBaseline, "watching", statistics.EVERY & ~(1 << number))
    yield "exact limits", patch.object(textbook, "is_textbook", lambda *_, **__: False)
    yield "pooling", patch.object(Bank, "pool", lambda *_: None)
    yield "mending", patch.object(fitting, "mend", lambda lines: np.zeros(len(lines)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=datasets.HALVES, default="tuning")
    parser.add_argument("--arl", type=float, default=1e5)
    parser.add_argument("--trials", type=int, default=2)
    parser.add_argument("--rules", nargs="+", help="only these")
    options, lines = parser.parse_args(), []
    keys = {"arl": options.arl}
    for name, switch in switches():
        if options.rules and name not in options.rules:
            continue
        with switch:
            sets = figures.by_set(options.half, keys, figures.LABELLED)
            total, long = figures.pooled(sets.values()), figures.load("long", options.half)
            added = figures.of_added(long, keys, options.trials, ("1 sd step", "3 sd step", "ramp"))
        lines.append(
            {"without": name, "caught": total["caught"], "false": total["false"]} | figures.shown(added)
        )
        print(*lines[-1].values(), flush=True)
    print_table(lines)


if __name__ == "__main__":
    main()
