"""Waiting until every worker has charted what Kafka held at one moment.

Partitions are read at different speeds, above all in a backlog. Grouping the signals of one before those of
another have come would open incidents that must then be merged.
"""

import time
from collections.abc import Collection

from confluent_kafka import OFFSET_END, Consumer, TopicPartition

from streams.kafka import clients
from streams.kafka.tail import offsets_at
from streams.runtime.membership import Key
from streams.signals import Signal


class OffsetBarrier:
    """The ends of the `sources` now. What they forward ends up in the partitions `forwarded`. This blocks."""

    def __init__(self, consumer: Consumer, sources: Collection[Key], forwarded: Collection[Key]) -> None:
        self._consumer, self._forwarded = consumer, forwarded
        self._ends = self._awaited = offsets_at(consumer, sources, OFFSET_END)

    def is_reached(self) -> bool:
        """Whether the workers have committed all of it, so that its signals are on their topic."""
        wanted = [TopicPartition(*key) for key, end in self._awaited.items() if end > 0]
        found = self._consumer.committed(wanted, clients.ONE_TRY) if wanted else []
        if any(each.offset < self._awaited[each.topic, each.partition] for each in found):
            return False
        if not self._forwarded:
            return True
        self._awaited, self._forwarded = offsets_at(self._consumer, self._forwarded, OFFSET_END), ()
        return self.is_reached()

    def covers(self, signal: Signal) -> bool:
        key, offset = _origin(signal)
        return offset <= self._ends.get(key, offset)


def live_ones(
    consumer: Consumer, signals: list[Signal], sources: Collection[Key], hold: float
) -> list[Signal]:
    """The signals whose messages were stamped in the last `hold` seconds. The rest are from a backlog."""
    keys = {_origin(signal)[0] for signal in signals} & set(sources)
    firsts = offsets_at(consumer, keys, int(max(time.time() - hold, 0) * 1000))
    origins = ((signal, *_origin(signal)) for signal in signals)
    return [signal for signal, key, offset in origins if 0 <= firsts.get(key, 0) <= offset]


def _origin(signal: Signal) -> tuple[Key, int]:
    match signal.source:
        case {"topic": str(topic), "partition": int(partition), "offset": int(offset)}:
            return (topic, partition), offset
    return ("", 0), 0
