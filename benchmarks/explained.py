"""What a fleet under the config that `init` writes costs one pipeline, from its first reading.

    uv run python -m benchmarks.explained
    uv run python -m benchmarks.explained --streams 100000  # 3 minutes and 5 GB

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
LEARN = 1000
KINDS = ("related", "unrelated", "lagging", "peers")
#: Streams, tags of an asset, and kind.
FLEETS = [
    (10_000, 10, "related"),
    *((2000, tags, "related") for tags in (3, 50)),
    *((2000, 10, kind) for kind in KINDS[1:]),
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


def cost(taken):
    """In µs, of a reading in the median step."""
    return np.median(1e6 * taken[:, 2] / taken[:, 1])


def measure(streams, tags, kind):
    keys = ['explained_by = "*"', *['peers = "*"'] * (kind == "peers")]
    list(steps(pipeline_of(100, *keys), 30, 10, kind, 200))  # which loads the kernels
    pipeline, memory = pipeline_of(LEARN, *keys), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    taken = np.array(list(steps(pipeline, streams, tags, kind, LEARN + max(2_000_000 // streams, 50))))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory
    second, _, cpu, fitted = taken.T
    learning, after = (cost(taken[some & (fitted == 0)]) for some in (second < LEARN, second > LEARN))
    # What explaining adds is the difference from `auto` alone, in a fleet that is small enough to time twice.
    few = 500
    alone, explained = (steps(pipeline_of(LEARN, *each), few, tags, kind, 5 * LEARN) for each in ([], keys))
    alone, explained = (cost(np.array(list(each))[-10:]) for each in (alone, explained))
    state = pipeline.runners["m"].explaining.bytes_a_stream / 1000
    return (
        cpu.max(),
        1e3 * cpu[fitted > 0].sum() / streams,
        learning,
        after,
        explained - alone,
        memory / streams,
        state,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--streams", type=int, help="run only one fleet, of this size")
    parser.add_argument("--tags", type=int, default=10)
    parser.add_argument("--kind", choices=KINDS, default="related")
    given = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
    print("| streams | tags | kind |", " | ".join(COLUMNS), "|")
    print("| target | | |", " | ".join(COLUMNS.values()), "|")
    for fleet in [(given.streams, given.tags, given.kind)] if given.streams else FLEETS:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            figures = pool.submit(measure, *fleet).result()
        print("|", " | ".join([*map(str, fleet), *(f"{each:.3g}" for each in figures)]), "|", flush=True)


if __name__ == "__main__":
    main()
