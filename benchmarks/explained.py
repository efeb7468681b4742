"""What a fleet under the config that `init` writes costs one pipeline, from its first reading.

    uv run python -m benchmarks.explained
    uv run python -m benchmarks.explained --streams 100000 --tags 10 --kind related

Each fleet runs in a process of its own, and is fed directly, in the steps that a worker would take from a
backlog. Times are CPU times.
"""

import argparse
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from streams.formats.columns import Readings, Spans
from streams.pipeline.batch import Batch, Origin, Tally
from streams.pipeline.pipeline import Pipeline
from tests.support.feeding import START, monitor, rules

#: The readings in a fetch.
FETCH = 131_072
KINDS = ("related", "unrelated", "lagging", "peers")
#: Streams, tags of an asset, kind, and readings to learn from.
FLEETS = [
    (10_000, 10, "related", 1000),
    *((1000, tags, "related", 1000) for tags in (3, 10, 50)),
    *((1000, 10, kind, 1000) for kind in KINDS[1:]),
    *((streams, 10, "related", 100) for streams in (10_000, 100_000)),
]
COLUMNS = {
    "longest step, s": "1",
    "fit, ms a stream": "",
    "µs while learning": "",
    "µs after": "",
    "of it, explaining": "0.07",
    "KB at most": "",
    "explainer's KB": "0.6",
}


def ticks(streams, tags, kind):
    """Each second's readings. An asset's tags follow a wandering load, some of them slowly if `lagging`."""
    chance, assets = np.random.default_rng(0), np.arange(streams) // tags
    uptakes = np.where(np.arange(streams) % 2 * (kind == "lagging"), chance.uniform(0.03, 0.3, streams), 1)
    loads, levels = chance.standard_normal(assets[-1] + 1), np.zeros(streams)
    while True:
        loads = 0.98 * loads + 0.2 * chance.standard_normal(len(loads))
        levels += uptakes * (loads[assets] * (kind != "unrelated") - levels)
        yield (4.2 + 0.02 * levels + 0.004 * chance.standard_normal(streams)).round(5)


def steps(pipeline, streams, tags, kind, seconds):
    """Feed a fleet. Gives each step's first second, readings and time, and whether it fitted anything."""
    names = Spans.of(f"pump-{number // tags}/t{number % tags}".encode() for number in range(streams))
    source, waiting, done, runner = ticks(streams, tags, kind), np.zeros(0), 0, pipeline.runners["m"]
    while done < streams * seconds:
        count = pipeline.step(min(FETCH, streams * seconds - done))
        waiting = np.concatenate(
            [waiting, *(next(source) for _ in range(-((len(waiting) - count) // streams)))]
        )
        offsets, fits = done + np.arange(count), runner.fits
        times = (START + offsets // streams) * 10**9
        readings = Readings(names.take(offsets % streams), waiting[:count], times, offsets, {})
        began = time.process_time()
        pipeline.feed(Batch(readings, Origin("t", 0), times))
        yield done // streams, count, time.process_time() - began, runner.fits > fits
        waiting, done = waiting[count:], done + count


def pipeline_of(learn, *keys):
    tables = '[budget]\nfalse_alarm_every = "30d"\n'
    return Pipeline(
        rules(tables + monitor(f"baseline.learn = {learn}", *keys, chart="auto", budget="")), "t", Tally()
    )


def measure(streams, tags, kind, learn):
    keys = ['explained_by = "*"', *['peers = "*"'] * (kind == "peers")]
    list(steps(pipeline_of(100, *keys), 30, 10, kind, 200))  # which loads the kernels
    pipeline, memory = pipeline_of(learn, *keys), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    after = max(2_000_000 // streams, 20)
    second, count, cpu, fitted = np.array(list(steps(pipeline, streams, tags, kind, learn + after))).T
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory
    # `auto` alone is timed on a short baseline, as its readings cost the same after any.
    alone = np.array(
        list(
            steps(pipeline_of(100), min(streams, 10_000), tags, kind, 100 + 2_000_000 // min(streams, 10_000))
        )
    )
    learning, charting = (second > 0) & (second < learn) & (fitted == 0), (second > learn) & (fitted == 0)
    early, late = (
        np.median(1e6 * cpu[some] / count[some]) if some.any() else np.nan for some in (learning, charting)
    )
    extra = late - np.median(1e6 * alone[-8:, 2] / alone[-8:, 1]) if streams <= 10_000 else np.nan
    state = pipeline.runners["m"].explaining.bytes_a_stream / 1000
    return cpu.max(), 1e3 * cpu[fitted > 0].sum() / streams, early, late, extra, memory / streams, state


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--streams", type=int, help="run only one fleet, of this size")
    parser.add_argument("--tags", type=int, default=10)
    parser.add_argument("--kind", choices=KINDS, default="related")
    parser.add_argument("--learn", type=int, default=1000)
    given = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
    print("| streams | tags | kind | learn |", " | ".join(COLUMNS), "|")
    print("| target | | | |", " | ".join(COLUMNS.values()), "|")
    for fleet in [(given.streams, given.tags, given.kind, given.learn)] if given.streams else FLEETS:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            figures = pool.submit(measure, *fleet).result()
        print("|", " | ".join([*map(str, fleet), *(f"{each:.3g}" for each in figures)]), "|", flush=True)


if __name__ == "__main__":
    main()
