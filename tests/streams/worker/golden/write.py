"""Writes the golden file of the current format, once: `python -m tests.streams.worker.golden.write`.

It holds what a partition stores for every chart and kind of baseline, with streams that are learning, in
alarm and part way through a subgroup, and the signals that the rest of the log then gives.
"""

import gzip
import json
import random
from pathlib import Path

import msgspec
import numpy as np

from monitors.charts import CHARTS
from streams.config.kafka import KafkaSettings
from streams.formats.columns import Records, Spans
from streams.kafka.batches import Chunk
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.snapshot import Snapshots
from streams.worker import commands, stored
from streams.worker.processor import Processor
from tests.monitors.test_contract import REQUIRED
from tests.support.feeding import monitor, rules

FOLDER = Path(__file__).parent
KAFKA = KafkaSettings()
STORED_AT, END = 1003, 1400
_VECTORS = ("gchis", "gtsq", "msts", "msts_ad", "uchis", "cuscore_linear", "cuscore_recursive")
_BASELINES = [
    ("auto", "baseline = { learn = 100 }\nlow = -50\nhigh = 50\nmin_change = 0.1"),
    ("auto", "baseline = { mean = 0, sd = 1 }"),
    ("cusum", 'baseline = { learn = 200, cycle = "day", confidence = false }'),
    ("cusum", "baseline = { learn = 100, residuals = true, normal_scores = true, ties = true }"),
    ("cusum", 'params = { n = 4 }\nbaseline = { learn = 100, estimator = "range", confidence = false }'),
    ("csgs", 'params = { n = 5 }\nbaseline = { learn = 100, confidence = false }\nbaseline_per = "lot"'),
]


def config():
    toml = '[[source]]\ntopic = "t"\nstream = "{pump}"\nvalue = ["x", "y"]\ntime = "ts"\n'
    toml += "drop_duplicates = true\n"
    for chart in CHARTS:
        # Differences of independent readings are a moving average with theta 1, so that is the way to watch.
        pins = (REQUIRED | {"cuscore_ima": {"theta0": 0, "theta1": 0.5, "sigma": 1}}).get(chart, {})
        lines = [f"params.{name} = {json.dumps(value)}" for name, value in pins.items()]
        lines.append('fields = ["x", "y"]' if chart in _VECTORS else 'streams = "*/x"')
        if chart == "cuscore_ima":  # or its one alarm would stay open to the end
            lines.append('after_alarm = "restart"')
        if chart == "cuscore_linear":
            lines = ["params = { theta0 = [0, 0], theta1 = [0.5, 0.1], sigma = 1, x = [1, -1] }", lines[-1]]
        toml += monitor(
            *lines,
            "baseline = { learn = 100, confidence = false }",
            name=chart,
            chart=chart,
            budget="arl = 60",
        )
    for number, (chart, lines) in enumerate(_BASELINES):
        toml += monitor(
            'streams = "*/x"', lines, name=f"b{number}", chart=chart, budget='false_alarm_every = "30d"'
        )
    return rules(toml)


def log(start, end, keyed=True):
    """Pump a shifts before the state is stored and b after it; c begins so late that it is still learning."""
    chance, messages = random.Random(1), []
    for offset in range(end):
        pump = "abc"[offset % 3 if offset > 900 else offset % 2]
        x, y = (round(sum(chance.random() for _ in range(12)) - 6, 3) for _ in "xy")
        shifted = (pump == "a" and 850 < offset < 1100) or (pump == "b" and offset > 1200)
        messages.append(
            json.dumps(
                {"pump": pump, "x": x + 3 * shifted, "y": y, "lot": 1, "ts": 1767225600 + 900 * offset}
            ).encode()
        )
    offsets, keys = np.arange(start, end), Spans.of([b"k" if keyed else None] * (end - start))
    return Chunk(
        Records("t", keys, Spans.of(messages[start:]), offsets, (1767225600 + offsets) * 10**9), end, []
    )


def main():
    processor = Processor(("t", 0), Pipeline(config(), "t", Tally()), stored.Manifest(offset=0), KAFKA, 7)
    snapshots = Snapshots(processor.pipeline)
    processor.process(log(0, STORED_AT - 1))
    pages = stored.paginate(snapshots.take(full=True)[1])
    processor.process(log(STORED_AT - 1, STORED_AT))
    pages += stored.paginate(snapshots.take(full=False)[1])
    processor.advance(next_page=len(pages))
    prefix, chain = stored.prefix_of("t", 0), stored.Chain(1, 1)
    changelog = [
        (stored.key_of(prefix, chain, stored.PAGE, number), page) for number, page in enumerate(pages)
    ]
    manifest = msgspec.json.encode(processor.progress)
    changelog.append((stored.key_of(prefix, chain, stored.MANIFEST, len(pages)), manifest))
    actions = [
        commands.Configure(config(), {"t": [3]}, processor.pipeline.pins),
        commands.Relearn("a/*", "mv"),
        commands.Pause("b/*", 5),
    ]
    golden = {
        "changelog": changelog,
        "control": [
            r
            for n, action in enumerate(actions)
            for r in commands.records_of(commands.Command(f"c{n}", 0, action))
        ],
        "signals": [signal.encode() for signal in processor.process(log(STORED_AT, END)).signals],
        "parcels": processor.process(log(END, END + 6, keyed=False)).parcels,
    }
    with (FOLDER / f"format-{stored.FORMAT}.msgpack.gz").open("xb") as file:
        file.write(gzip.compress(msgspec.msgpack.encode(golden), mtime=0))


if __name__ == "__main__":
    main()
