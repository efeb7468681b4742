"""One worker and a fleet at 1 Hz, from its first reading. The learning is a backlog, and the rest is live."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from benchmarks.worker.load import PARTITIONS, Machines
from streams.checkpoint import table
from streams.config.load import load as load_config
from streams.pipeline.batch import Tally
from streams.pipeline.state.snapshot import restore
from tests.support.kafka import wait_for

#: Each stream's readings by when all have been learned. Then come so many more, or `_FEWEST` in all.
LEARNED, _MORE, _FEWEST = 1100, 300, 10_000_000
#: Readings from one set of markers to the next.
_SPACING = 200_000
#: Fewer bytes than this are the deletions that end a checkpoint.
_LEAST = 100_000


def from_first_reading(broker, folder, contestant, streams):
    """Yields rows of a name, a figure and its target."""
    with closing(Machines(broker, streams, mark_every=_SPACING // PARTITIONS)) as load:
        last = load.send(LEARNED * streams + max(_MORE * streams, _FEWEST)) // _SPACING * _SPACING
        steps = Path(folder) / f"{load.topic}.steps"
        timed = (sys.executable, "-m", "benchmarks.worker.timed", steps)
        with contestant(broker, load, folder, command=timed) as running:
            app, (worker,) = running.app, running.app.workers
            changelog = _Changelog(broker, app)
            learning, learned = running.speed(0, LEARNED * streams), running.speed(LEARNED * streams, last)
            written = changelog.size
            live_cpu, traffic, between = _live(load, running, changelog)
            charted, memory = worker.metric("streams", monitor="auto"), running.process.memory_info().rss
            peak, stalls = running.peak_memory, worker.log.count("not making progress")
            worker.stop()
            state = sum(_state_bytes(broker, app, (load.topic, number)) for number in range(PARTITIONS))
    for topic in (load.topic, changelog.topic):
        broker.delete_topic(topic)
    yield f"{streams:,} explained streams", f"{charted:,.0f} held, {stalls} stalls logged", "all, and none"
    yield "  a reading, to the end of learning", f"{learning.cpu:.3g} µs CPU", "alike from 10,000 up"
    yield "  a reading, afterwards", f"{learned.cpu:.3g} µs CPU", "alike from 10,000 up"
    noted = np.loadtxt(steps)
    _, wall, cpu = np.diff(noted[noted[:, 0] < last], axis=0).max(axis=0)
    yield "  the longest that nothing is charted", f"{wall:.2f} s, and {cpu:.2f} s of CPU", "1 s"
    yield "  memory", f"{peak / 1e6:,.0f} MB at the peak, and {memory / 1e6:,.0f} MB at the end", ""
    yield "  state for a stream", f"{state / streams:,.0f} bytes", "2,500"
    yield "  changelog in the backlog", f"{written / 1e6:,.0f} MB", ""
    yield "  live: CPU", f"{live_cpu:.1%} of a core, of which up to 25% finds the markers' plots", ""
    yield "  live: changelog", f"{traffic / 1e6:.3f} MB/s, every {between:.0f} s", "0.15 MB/s for 1,000"


class _Changelog:
    """Its segments on the broker's disk. Compaction shrinks them, so each counts at its largest."""

    def __init__(self, broker, app):
        self.topic, self._data, self._sizes = f"{app.id}-state-changelog", broker.folder / "data", {}

    @property
    def size(self):
        for segment in self._data.glob(f"{self.topic}-*/*.log"):
            with suppress(FileNotFoundError):
                self._sizes[segment] = max(self._sizes.get(segment, 0), segment.stat().st_size)
        return sum(self._sizes.values())

    def next_checkpoint(self):
        """Wait for one to begin, and return the time and the size before it."""
        while True:
            before = self.size
            time.sleep(3)
            if self.size == before:
                wait_for(lambda before=before: self.size > before + _LEAST, "a checkpoint", 200)
                return time.monotonic(), before


def _live(load, running, changelog):
    """Over the time from one checkpoint to the next: the share of a core, and the bytes a second."""
    done = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        paced = pool.submit(load.pace, load.streams, done)
        try:
            ends = [(*changelog.next_checkpoint(), sum(running.process.cpu_times()[:2])) for _ in range(2)]
        finally:
            done.set()
    if paced.result() < 0.95 * load.streams:
        raise RuntimeError(f"only {paced.result():,.0f} readings a second could be sent")
    seconds, size, cpu = np.subtract(ends[1], ends[0])
    return cpu / seconds, size / seconds, seconds


def _state_bytes(broker, app, key):
    kafka = load_config(app.config).kafka
    stored = table.find(kafka, *key, len(broker.partitions(kafka.changelog)))
    pipeline = restore(stored.pages, key[0], Tally())
    return pipeline.runners["auto"].bytes_used
