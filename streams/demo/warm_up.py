"""Fills numba's cache by doing a little of all that a worker does. The demo does it on a second core.

A kernel is compiled for the types that it is called with, so it has to be called as a worker calls it.
"""

import itertools
import json
from importlib.resources import as_file, files

import numpy as np
from msgspec.structs import replace

from streams.checkpoint.stored import Manifest
from streams.config.kafka import KafkaSettings
from streams.config.load import load
from streams.config.settings import Rules
from streams.demo import plant
from streams.kafka.batches import Chunk, Fetch, FetchSplitter
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.pipeline.status.forecast import forecast_of
from streams.runtime.aiokafka_seam import record_batch
from streams.worker.processor import Processor

_KAFKA = KafkaSettings()
_DEMO_TICKS = plant.HISTORY + 100


def rehearse(rules: Rules, messages: list[str], keys: tuple[bytes | None, ...] = (b"pump", None)) -> None:
    """Send messages on the demo's topic under each key, through all that a worker does with them."""
    direct, indirect = (
        Processor((topic, 0), Pipeline(rules, topic, Tally()), Manifest(offset=0), _KAFKA, 1)
        for topic in (plant.TOPIC, _KAFKA.repartition)
    )
    for key in keys:
        outcome = direct.process(fetched([(key, text.encode()) for text in messages]))
        indirect.process(fetched([(None, record) for record in outcome.forwarded.get(0, [])]))
    for runner in (*direct.pipeline.runners.values(), *indirect.pipeline.runners.values()):
        forecast_of(runner)
        for row in np.flatnonzero(runner.bank.view.charting).tolist():
            runner.describe(row)
    restore(Snapshots(direct.pipeline).take(full=True)[1], plant.TOPIC, Tally())


def demo_rules(monitors: slice = slice(None)) -> Rules:
    """The demo's source, and some of its monitors."""
    with as_file(files("streams.demo") / "demo.toml") as path:
        config = load(path)
    return replace(config, monitor=config.monitor[monitors]).rules


def demo_messages() -> list[str]:
    """Those of the pump that goes wrong, until it has."""
    ticks = enumerate(itertools.islice(plant.ticks(lambda story: None), _DEMO_TICKS))
    return [
        json.dumps(message | {"ts": int(1e12 + 1000 * plant.INTERVAL * tick)})
        for tick, messages in ticks
        for message in messages
        if message["pump"] == plant.FAULTY
    ]


def fetched(records: list[tuple[bytes | None, bytes]]) -> Chunk:
    """Keys and values, by way of the bytes that a broker would send."""
    return next(FetchSplitter().chunks(Fetch(plant.TOPIC, 0, 0, record_batch(records))))


if __name__ == "__main__":
    # The last monitor only: the demo is meanwhile designing the limits of the others.
    rehearse(demo_rules(slice(-1, None)), demo_messages(), (b"pump",))
