"""What the page and a scrape cost a worker with a large fleet and many incidents. It needs no broker.

uv run python -m benchmarks.page [STREAMS] [INCIDENTS]
"""

import sys
import time
from contextlib import closing
from functools import partial
from statistics import median
from unittest.mock import patch

import numpy as np

from benchmarks.incidents.load import past_incidents
from streams import metrics
from streams.kafka import signal_topic
from streams.worker import rollout
from tests.streams.metrics.test_metrics import Scraped
from tests.streams.web.support import Served
from tests.support.feeding import GIVEN, monitor

AUTO = monitor(GIVEN, chart="auto")
#: CPU milliseconds. Every second the page asks for the fleet, the incidents and the open view.
TARGETS = {"fleet": 50, "incidents": 50, "machines": 50, "stream": 50, "review": 500, "/metrics": 200}


def cpu_of(call):
    """In milliseconds."""
    began = time.process_time()
    call()
    return 1000 * (time.process_time() - began)


def main(streams=100_000, incidents=20_000):
    names = [f"pump-{number // 10}/t{number % 10}" for number in range(streams)]
    values = np.random.default_rng(0).normal(size=(8, streams))
    values[4:, ::500] += 30
    alone = patch.object(rollout, "members", lambda context: [])
    no_broker = patch.object(signal_topic, "latest", lambda kafka, count: [])
    with alone, no_broker, closing(Served(AUTO)) as served:
        served.send(names, values)
        for incident in past_incidents(incidents):
            served.store.archive.put(incident)
        scraped = Scraped(AUTO)
        scraped.held[0].pipeline, scraped.grouping.store = served.pipeline, served.store
        calls = {path: partial(served.ask, path) for path in TARGETS}
        calls |= {"stream": partial(served.ask, "stream", name=names[-1])}
        calls |= {"/metrics": partial(metrics.scrape, scraped)}
        print(f"CPU ms with {streams:,} streams and {incidents:,} incidents")
        print(f"{'':12}{'first':>8}{'later':>8}{'target':>8}")
        for name, call in calls.items():
            first, *later = (cpu_of(call) for _ in range(6))
            print(f"{name:12}{first:8.0f}{median(later):8.0f}{TARGETS[name]:8}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
