"""How well and how fast alarms become incidents, and what verdicts do."""

import argparse
import os
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.incidents import grouping, load, verdicts
from streams.cli.figures import print_table
from tests.support.kafka import Broker

TABLES = {
    "plant": lambda data: grouping.plant(data / "tep"),
    "suspects": lambda data: grouping.suspects(data),
    "verdicts": lambda data: verdicts.plant(data / "tep"),
    "repeats": lambda data: verdicts.repeated(),
}
ON_KAFKA = {"storm": load.storm, "history": load.history}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[3] / "shared")
    parser.add_argument("--only", nargs="+", choices=[*TABLES, *ON_KAFKA], default=[*TABLES, *ON_KAFKA])
    options = parser.parse_args()
    for name in filter(TABLES.__contains__, options.only):
        if name != "repeats" and not (options.shared / "data").is_dir():
            parser.error(f"{options.shared / 'data'} is not a folder")
        print_table(TABLES[name](options.shared / "data"))
        print(flush=True)
    if measures := [ON_KAFKA[name] for name in options.only if name in ON_KAFKA]:
        with tempfile.TemporaryDirectory() as folder:
            broker = Broker(folder, tuned=True)
            try:
                for name, figure, target in (row for measure in measures for row in measure(broker, folder)):
                    print(f"{name:<32}{figure}" + (f"   [target: {target}]" if target else ""), flush=True)
            finally:
                broker.stop()


if __name__ == "__main__":
    main()
