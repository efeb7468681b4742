"""Compiles the bank into the cache. On a first run the demo does this on a second core while it designs."""

import numpy as np

from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.formats.columns import Readings, Spans
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.pipeline import Pipeline

if __name__ == "__main__":
    order = np.arange(2000)
    readings = Readings(Spans.of([b"stream"] * len(order)), np.sin(order**2), order, order)
    rules = Rules(monitors=(Monitor(name="warm-up", arl=1e6),))
    Pipeline(rules, "", Tally()).feed(Batch(readings, lambda record: {}, order))
