"""The long chaos run, on a real Kafka broker of its own: `python -m benchmarks.chaos --faults 112`."""

import argparse
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.chaos import harness


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=112)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="an empty folder in which to leave the logs")
    options = parser.parse_args()
    logging.disable()  # the calm pass would announce each edit
    faults = harness.plan(options.faults, options.seed)
    with tempfile.TemporaryDirectory() as folder:
        verdict, crashes = harness.run(
            options.keep or Path(folder), faults, options.seed, lambda line: print(line, flush=True)
        )
    print(
        f"faults: {dict(Counter(faults))}\n{verdict}\nworkers that exited unasked: {len(crashes)}",
        *crashes,
        sep="\n",
    )
    sys.exit(0 if verdict.exact and not crashes else 1)


if __name__ == "__main__":
    main()
