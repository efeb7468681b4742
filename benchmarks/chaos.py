"""The long chaos run, on a controller and three Kafka brokers of its own: `python -m benchmarks.chaos`."""

import argparse
import logging
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from statistics import median

from tests.chaos import harness, traffic
from tests.support.kafka import ThreeBrokers
from tests.support.workers import ROOT, source_at

#: Seconds from a broker's loss within which every partition must give alarms again.
_ALARMS_AGAIN = 30


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=312)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rate", type=int, default=traffic.RATE, help="messages a second")
    parser.add_argument("--keep", type=Path, help="an empty folder in which to leave the logs")
    options = parser.parse_args()
    logging.disable()  # the calm pass would announce each edit
    faults = harness.plan(options.faults, options.seed)
    # Where the tests keep it, so that its kernels are compiled once.
    release = source_at(harness.RELEASED, ROOT / ".pytest_cache" / "d" / f"release-{harness.RELEASED}")
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        cluster = ThreeBrokers(folder)
        try:
            tell = partial(print, flush=True)
            verdict, crashes, outages = harness.run(
                cluster, folder, faults, options.seed, tell, options.rate, release
            )
        finally:
            cluster.stop()
    print(f"faults: {dict(Counter(faults))}\n{verdict}")
    for fault in dict(outages):
        seconds = [each for kind, each in outages if kind == fault]
        print(f"{fault}: alarms again after {median(seconds):.1f} s (median), {max(seconds)} s (longest)")
    print(f"workers that exited unasked: {len(crashes)}", *crashes, sep="\n")
    prompt = all(seconds <= _ALARMS_AGAIN for _, seconds in outages)
    sys.exit(0 if verdict.exact and prompt and not crashes else 1)


if __name__ == "__main__":
    main()
