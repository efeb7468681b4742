"""What each feature of a config costs: the CPU for a reading, from the fetched bytes to the signals."""

import argparse
import time

import numpy as np

from streams.checkpoint.stored import Manifest
from streams.config.kafka import KafkaSettings
from streams.config.resolved import resolve_after
from streams.config.settings import Rules
from streams.formats.columns import Records, Spans
from streams.kafka.batches import Chunk
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.worker.processor import Processor
from tests.support.feeding import monitor, rules
from tests.support.workers import source

ASSETS, TAGS, SECONDS_A_STEP, LEARNING, TIMED = 20, 8, 400, 2, 3
AUTO, GATE = "auto", 'when = { field = "state", equals = "running" }'
#: The keys of the source, those of the monitor, and its chart. The first is what the others are held against.
FEATURES = {
    "auto": ("", "", AUTO),
    "when, by a field": ("", GATE, AUTO),
    "when, by a stream": ("", 'when = { field = "t0", above = 0 }\nsettle = "10s"', AUTO),
    "baseline_per": ("", 'baseline_per = "recipe"', AUTO),
    "asset, by a field": ('asset = "{line}"', "", AUTO),
    "range and hard limits": ("", "range = [0, 100]\nlow = 0\nhigh = 99", AUTO),
    "explained_by siblings": ("", 'explained_by = "*"', AUTO),
    "explained_by a driver": ("", 'explained_by = ["t0"]', AUTO),
    "siblings behind a gate": (
        "",
        'explained_by = "*"\n' + GATE,
        AUTO,
    ),
    "subgroup_by": ("", 'subgroup_by = "lot"', "xbar_s"),
    "fields": ("", 'fields = ["t0", "t1", "t2", "t3"]', "gchis"),
    "out_of": ("", 'out_of = "made"', "binomial"),
}
#: No feature should cost more than this many times plain `auto`.
TARGET = 3


def steps(whole_numbers=False):
    chance, offset = np.random.default_rng(3), 0
    names = [(asset, tag) for asset in range(ASSETS) for tag in range(TAGS)]
    for step in range(LEARNING + TIMED):
        loads = np.repeat(chance.normal(size=(SECONDS_A_STEP, ASSETS)), TAGS, axis=1)
        lines = (50 + loads + 0.2 * chance.normal(size=loads.shape)).round(0 if whole_numbers else 4).tolist()
        texts = [
            b'{"sensor":"m%d/t%d","value":%a,"ts":%d,"state":"running","recipe":"R%d","line":"m%d","lot":%d,'
            b'"made":500}' % (asset, tag, value, 1767225600 + second, asset % 3, asset, second // 5)
            for second, line in enumerate(lines, step * SECONDS_A_STEP)
            for (asset, tag), value in zip(names, line, strict=True)
        ]
        keys = Spans.of([b"m%d" % asset for asset, _ in names] * SECONDS_A_STEP)
        offsets, offset = np.arange(offset, offset + len(texts)), offset + len(texts)
        stamps = (1767225600 + offsets // len(names)) * 10**9
        yield Chunk(Records("t", keys, Spans.of(texts), offsets, stamps), offset, [])


def cost(chunks, source_keys, keys, chart):
    """Nanoseconds of CPU for a reading, once the baselines are learned."""
    config = rules(
        source("t", source_keys) + monitor("baseline.learn = 400", keys, budget="arl = 1e8", chart=chart)
    )
    pipeline = Pipeline(config, "t", Tally(), resolve_after(config, Rules(), {}, lambda _: "one_key"))
    processor, costs = Processor(("t", 0), pipeline, Manifest(offset=0), KafkaSettings(), 1), []
    for chunk in chunks:
        began = time.thread_time()
        forwarded = [step.forwarded for step in processor.steps(chunk)]
        costs.append((time.thread_time() - began) / len(chunk.records) * 1e9)
        assert not any(forwarded)
    assert any(runner.bank.view.charting.any() for runner in pipeline.runners.values())
    return float(np.median(costs[LEARNING:]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FEATURES, default=FEATURES)
    chosen, measured = parser.parse_args().only, list(steps())
    plain = cost(measured, *FEATURES["auto"])
    for name in chosen:
        found = cost(steps(whole_numbers=True) if name == "out_of" else measured, *FEATURES[name])
        print(f"{name:<26}{found:6.0f} ns, {found / plain:4.1f} times auto   [target: {TARGET}]", flush=True)


if __name__ == "__main__":
    main()
