"""`auto` on public data from real machines, beside a textbook CUSUM. `protocol.py` says how it is scored.

The figures depend on no hardware. A half takes some minutes, and the exit status is 1 if a target is missed.
`simulated.py` has textbook streams, and `ablation.py` what each rule earns.
"""

import argparse
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.real_sensors import datasets, figures
from benchmarks.real_sensors.protocol import Keys
from streams.cli.figures import print_table

DETECTORS: dict[str, Keys] = {"auto": {}, "alone": {"explained_by": []}, "cusum": {"chart": "cusum"}}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=datasets.HALVES, default="reporting")
    parser.add_argument("--detectors", nargs="+", choices=DETECTORS, default=["auto", "cusum"])
    parser.add_argument("--arl", nargs="+", type=float, default=list(figures.TARGETS))
    parser.add_argument("--sets", nargs="+", choices=datasets.SETS[1:], default=datasets.SETS[1:])
    parser.add_argument("--trials", type=int, default=4, help="faults of each kind added to each long stream")
    options = parser.parse_args()
    if not (datasets.SHARED / "data").is_dir():
        parser.error(f"{datasets.SHARED / 'data'} is not a folder")
    missed = []
    for arl in options.arl:
        for name in options.detectors:
            keys = DETECTORS[name] | {"arl": arl}
            sets = figures.by_set(options.half, keys, ["long", *options.sets])
            found = figures.of_real(sets, arl)
            if options.trials and name != "cusum":
                found |= figures.of_added(figures.load("long", options.half), keys, options.trials)
            print(f"\n{name} at an ARL of {arl:g}, on the {options.half} half")
            print_table(
                [{"set": key} | {k: round(v, 1) for k, v in each.items()} for key, each in sets.items()]
            )
            print_table([figures.shown(found)])
            missed += figures.missed(found, arl) * (name == "auto")
    print("\n" + ("\n".join(f"missed: {target}" for target in missed) or "every target is met"))
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
