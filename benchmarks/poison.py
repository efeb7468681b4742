"""Peak memory under the shipped Kubernetes config, on the worst input: `python -m benchmarks.poison`."""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from streams.control.memory import COPIES, FIXED
from tests.support.kafka import Broker
from tests.support.workers import ROOT, App, reading, readings

_ONE_BATCH = {
    "compression.type": "zstd",
    "linger.ms": 1000,
    "batch.num.messages": 1_000_000,
    "queue.buffering.max.messages": 0,
    **dict.fromkeys(("batch.size", "message.max.bytes"), 60_000_000),
}


def learners(places):
    """As many streams as there are places, keyed and keyless, each just short of its baseline."""
    values = np.random.default_rng(0).standard_normal(330).round(6).tolist()
    text = json.dumps([{"sensor": "@", "value": value, "ts": 1767225600} for value in values])
    for _ in range(3):
        for number in range(places):
            yield b"k", text.replace("@", f"k{number}")
            yield None, text.replace("@", f"l{number}")


def floods(places):
    yield "every place taken by a stream that is learning", learners(places), {"compression.type": "lz4"}
    names = (reading(f"{number:0256}", 1) for number in range(250_000))
    yield "250,000 long names, each seen once", names, {"compression.type": "lz4"}
    array = json.dumps([{"sensor": "k0", "value": 1, "ts": 1767225600}] * 60_000)
    yield "a batch of 16 messages of 60,000 readings", [(b"k", array)] * 16, _ONE_BATCH
    yield "a batch of 16 arrays of 500,000 values", [(b"k", str([1] * 500_000))] * 16, _ONE_BATCH
    yield "a batch of 500,000 records of one byte", [(b"k", b"x")] * 500_000, _ONE_BATCH


def peak(worker):
    """In MB. Linux keeps the figure, so no peak is missed."""
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker.process.pid}/status").read_text())[1]) * 1024e-6
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory-mb", type=int, default=400, help="limits.memory_mb; the default fits 2 GiB")
    config = next(yaml.safe_load_all((ROOT / "deploy/kubernetes/shiftwatch.yml").read_text()))
    cap, shipped = parser.parse_args().memory_mb, config["data"]["shiftwatch.toml"]
    tables = f"[limits]\nmemory_mb = {cap}\n" + shipped[shipped.index("[[source]]") :]
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(folder)
        try:
            topic = broker.create_topic("plant.sensors")
            with App(broker, folder, tables) as app:
                worker = app.start()
                places = cap * 30  # keyed and keyless streams together are more than fit
                print(f"{peak(worker):5.0f} MB  at the start", flush=True)
                for name, messages, settings in floods(places):
                    broker.produce(topic, messages, **settings)
                    app.drain(topic, timeout=3000)
                    print(f"{peak(worker):5.0f} MB  after {name}", flush=True)
                most = peak(worker)
                worker.kill()
                worker = app.start()
                broker.produce(topic, readings("k1", [0]))
                app.drain(topic)
                print(f"{peak(worker):5.0f} MB  in the worker that took over after a kill")
                most = max(most, peak(worker))
        finally:
            broker.stop()
    limit = FIXED / 1e6 + COPIES * cap
    print(f"the limit for a cap of {cap} MB is {limit:.0f} MB")
    sys.exit(most > limit)


if __name__ == "__main__":
    main()
