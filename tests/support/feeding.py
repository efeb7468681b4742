"""A pipeline fed by hand, with no broker and no file."""

import tomllib
from pathlib import Path

import numpy as np

from streams.config.load import convert, rules_of
from streams.config.settings import Config
from streams.formats.columns import Readings, Spans
from streams.formats.field import Field
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.editing import edit
from streams.pipeline.pipeline import Pipeline

START = 1767225600
GIVEN = "baseline = { mean = 0, sd = 1 }"


def monitor(*lines, name="m", chart="mv", budget="arl = 1e6"):
    return "\n".join(["[[monitor]]", f'name = "{name}"', f'chart = "{chart}"', budget, *lines, ""])


def rules(toml):
    return rules_of(convert(tomllib.loads(toml), Config, "test"), Path())


def noise(count, shift=0.0, seed=0):
    return np.random.default_rng(seed).standard_normal(count) + shift


class Log:
    """Numbers the messages that it feeds, one reading each unless `records` says, and one a second."""

    def __init__(self, toml, pipeline=None):
        self.pipeline = pipeline or Pipeline(rules(toml), "t", Tally())
        self.offset = 0
        self.rejects = []

    def feed(self, streams, values, seconds=None, records=None, **context):
        values = np.array(values, float)
        streams = [streams] * len(values) if isinstance(streams, str) else streams
        offsets = self.offset + np.array(range(len(values)) if records is None else records, np.int64)
        times = ((START + (offsets if seconds is None else np.array(seconds))) * 1000).astype(
            np.int64
        ) * 10**6
        self.offset = int(offsets[-1]) + 1
        context = {name: Field.of(each) for name, each in context.items()}
        readings = Readings(Spans.of(name.encode() for name in streams), values, times, offsets, context)
        signals, rejects, _ = self.pipeline.feed(Batch(readings, self.where, times))
        self.rejects += rejects
        return signals

    def where(self, offset):
        return {"topic": "t", "partition": 0, "offset": offset}

    def edit(self, toml):
        signals, costs, _ = edit(self.pipeline, rules(toml), self.where(self.offset))
        self.costs = list(map(str, costs))
        return signals


def story(signals):
    """Each signal as its stream and then its side, or the reason of a clear."""
    return [(signal.stream, signal.reason or signal.side) for signal in signals]
