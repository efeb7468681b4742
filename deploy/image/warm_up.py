"""Fill numba's cache with the kernels that a worker uses, by doing a little of all that a worker does.

A kernel is compiled for the types that it is called with, so it has to be called as a worker calls it.
"""

import json
import pkgutil
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import msgspec
import numpy as np
from aiokafka.record.default_records import DefaultRecordBatchBuilder

import monitors
from monitors.charts import CHARTS
from monitors.errors import ChartError
from monitors.jit import Routine
from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.formats.columns import Spans
from streams.formats.messages import decoder
from streams.kafka.batches import Chunk, Fetch, FetchSplitter
from streams.pipeline.batch import Tally
from streams.pipeline.names import Names
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.snapshot import Snapshots, restore
from streams.worker.processor import Processor
from streams.worker.stored import Manifest

TOPIC = "readings"
KAFKA = KafkaSettings()
SOURCES: list[dict[str, Any]] = [
    {"format": "json", "stream": "{sensor}", "value": "value", "drop_duplicates": True},
    {"format": "influx"},
]
#: Between them these reach the kernels of the bank and of every kind of baseline.
MONITORS: list[dict[str, Any]] = [
    {},
    {"baseline": {"cycle": "day"}},
    {"chart": "mv"},
    {"chart": "csgs"},
    {"chart": "cusum", "baseline": {"residuals": True, "normal_scores": True}},
    {"chart": "gchis", "fields": ["x", "y"]},
]


def compile_routines() -> None:
    """Every chart's step and every baseline's. Their types are declared, so they need no call."""
    for found in pkgutil.walk_packages(monitors.__path__, "monitors."):
        for value in list(vars(import_module(found.name)).values()):
            if isinstance(value, Routine):
                _ = value.address


def design_charts() -> None:
    """The run-length engines, exact and simulated."""
    for name in CHARTS:
        with suppress(ChartError):  # it has a parameter that no design can choose
            monitors.design(name, arl=100)
    monitors.run_length(monitors.design("cusum", arl=100).chart, phi=(0.5,), runs=100)
    for name in ("cusum", "crosier", "ewma", "mv", "variance"):
        monitors.design(name, arl=1e9)


def messages(format: str) -> Iterator[str]:
    """Two sensors that are learned, go wrong and recover."""
    values = np.random.default_rng(0).standard_normal((1500, 2))
    values[1100:1200] += 5
    for x, y in values.tolist():
        if format == "influx":
            yield f"pump x={x},y={y}"
        else:
            yield from (json.dumps({"sensor": f"pump/{n}", "value": v}) for n, v in (("x", x), ("y", y)))


def fetched(records: list[tuple[bytes | None, bytes]]) -> Chunk:
    """Keys and values, by way of the bytes that a broker would send."""
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
    for offset, (key, value) in enumerate(records):
        builder.append(offset, 1000 * offset, key, value, [])
    return next(FetchSplitter().chunks(Fetch(TOPIC, 0, 0, bytes(builder.build()))))


def process(source: dict[str, Any]) -> None:
    """Messages with keys and without, through the repartition topic, a snapshot and its restoring."""
    tables = [table | {"name": str(i), "false_alarm_every": "30d"} for i, table in enumerate(MONITORS)]
    rules = msgspec.convert({"sources": [source | {"topic": TOPIC}], "monitors": tables}, Rules)
    decoder(rules.sources[0], rules.wanted)(fetched([]).records)  # an empty batch starts the scanner
    direct, indirect = (
        Processor((topic, 0), Pipeline(rules, topic, Tally()), Manifest(offset=0), KAFKA, 1)
        for topic in (TOPIC, KAFKA.repartition)
    )
    for key in (b"pump", None):
        outcome = direct.process(fetched([(key, text.encode()) for text in messages(source["format"])]))
        indirect.process(fetched([(None, parcel) for parcel in outcome.parcels.get(0, [])]))
    restore(Snapshots(direct.pipeline).take(full=True)[1], TOPIC, Tally())


if __name__ == "__main__":
    compile_routines()
    design_charts()
    Names().ids(Spans.of(b"%d" % number for number in range(5000)))  # enough for the table to grow
    for each in SOURCES:
        process(each)
