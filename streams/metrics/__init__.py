"""The worker's Prometheus metrics. They are built from its arrays at each scrape, never for each reading."""

from weakref import WeakKeyDictionary

from prometheus_client import generate_latest

from streams.metrics.collector import Memory, WorkerCollector
from streams.worker.worker import Worker

__all__ = ["CONTENT_TYPE", "scrape"]

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_memories: WeakKeyDictionary[Worker, Memory] = WeakKeyDictionary()


def scrape(worker: Worker, url: str = "") -> bytes:
    """The body of `/metrics`, whose links lead to `url`. This blocks, and only reads, so use a thread."""
    memory = _memories.setdefault(worker, Memory())
    with memory.lock:
        return generate_latest(WorkerCollector(worker, memory, url))
