"""Speed and size of the worker on real Kafka, beside its peers. Times are for one reading."""

import argparse
import tempfile

from benchmarks.worker.measures import Bench
from tests.support.kafka import Broker

MEASURES = [
    "bank",
    "peers",
    "machines",
    "fleet",
    "arrays",
    "million",
    "latency",
    "restart",
    "soak",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--streams", nargs="+", type=int, default=[1000], help="the sizes for `fleet`")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        prompt_deletes = {"log.retention.check.interval.ms": 5000, "log.segment.delete.delay.ms": 1000}
        broker = Broker(folder, prompt_deletes, tuned=True)
        try:
            bench = Bench(broker, folder, chosen.streams)
            for measure in chosen.only:
                for name, figure, target in getattr(bench, measure)():
                    print(f"{name:<42}{figure}" + (f"   [target: {target}]" if target else ""), flush=True)
        finally:
            broker.stop()


if __name__ == "__main__":
    main()
