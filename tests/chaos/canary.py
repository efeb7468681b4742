"""Timing the whole path from a reading to its alarm, on every partition."""

import itertools
import json
import time

from tests.support.kafka import QUICK_FAILOVER
from tests.support.workers import readings


class Canary:
    def __init__(self, cluster, app, topic):
        self._cluster, self._signals, self._topic = cluster, f"{app.id}-signals", topic
        self._partitions = cluster.partitions(topic)
        self._producer = cluster.producer(**QUICK_FAILOVER)
        self._consumer = None
        self._names = (f"canary{number}." for number in itertools.count())

    def wait(self, timeout=240):
        """Make a new stream go wrong on each partition, and a keyless one too, and wait for their alarms."""
        if self._consumer is None:
            self._consumer = self._cluster.consumer(**QUICK_FAILOVER, **{"fetch.wait.max.ms": 200})
            self._consumer.assign(self._cluster.beginning(self._signals))
        awaited, deadline = set(), time.monotonic() + timeout
        for partition, keyed in itertools.product(self._partitions, (True, False)):
            awaited.add(name := next(self._names))
            for key, value in readings(name, [9.0] * 3, keyed=keyed):
                self._producer.produce(self._topic, value, key, partition)
        while awaited:
            assert time.monotonic() < deadline, f"no alarm of {awaited} came in {timeout} s"
            for message in self._consumer.consume(1000, 0.1):
                if not message.error() and (signal := json.loads(message.value()))["monitor"] == "canary":
                    awaited.discard(signal["stream"])
        self._producer.flush(60)

    def close(self):
        if self._consumer is not None:
            self._consumer.close()
