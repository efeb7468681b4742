"""What forked workers inherit: imports, kernels and the designs of the chaos run. It starts no thread."""

import gc
import itertools

import numpy as np

import streams.cli.run
import streams.service  # noqa: F401
from streams.checkpoint.stored import Manifest
from streams.config.kafka import KafkaSettings
from streams.formats.columns import Records, Spans
from streams.kafka.batches import Chunk, Fetch, FetchSplitter
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.worker.processor import Processor
from tests.chaos import traffic
from tests.support.feeding import rules


def _warm_up(edition):
    values = [value for _, value in itertools.islice(traffic.messages(0), 10_000)]
    texts = Spans.of(value.encode() if isinstance(value, str) else value for value in values)
    records = Records("t", Spans.of([b"k"] * len(values)), texts, *[np.arange(len(values))] * 2)
    pipeline = Pipeline(rules(traffic.tables("t", edition)), "t", Tally())
    Processor(("t", 0), pipeline, Manifest(offset=0), KafkaSettings(), 1).process(
        Chunk(records, len(values), [])
    )


_warm_up(0)
_warm_up(1)
list(FetchSplitter().chunks(Fetch("t", 0, 0, b"")))
gc.freeze()
