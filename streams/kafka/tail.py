"""Following a topic outside the consumer group, a bounded piece at a time."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, Message, TopicPartition

from streams.config.kafka import KafkaSettings
from streams.kafka import clients

_AT_ONCE = 2000


def offsets_at(consumer: Consumer, keys: Iterable[tuple[str, int]], stamp: int) -> dict[tuple[str, int], int]:
    """Each partition's first offset from a time in milliseconds, or negative if there is none.

    `OFFSET_END` in place of a time gives the ends.
    """
    asked = [TopicPartition(topic, number, stamp) for topic, number in keys]
    found = consumer.offsets_for_times(asked, clients.ONE_TRY) if asked else []
    if error := next((each.error for each in found if each.error), None):
        raise KafkaException(error)
    return {(each.topic, each.partition): each.offset for each in found}


class Tail:
    """Every call blocks, and only one thread may call at a time. After a failure it goes on where it was."""

    def __init__(self, kafka: KafkaSettings, topic: str, starts: Mapping[int, int] | None = None) -> None:
        #: The next offset of each partition that is followed.
        self.next = dict(starts or {})
        self._kafka, self._topic = kafka, topic
        self._consumer: Consumer | None = None

    def include(self, partitions: Collection[int]) -> None:
        """Follow these too, from their beginnings."""
        if new := set(partitions) - self.next.keys():
            self.next |= dict.fromkeys(new, 0)
            self.close()

    def take(self, wait: float) -> list[Message]:
        """Some of the next messages, after waiting up to so many seconds for more."""
        with self._connected() as consumer:
            messages, reached = [], {}
            for message in consumer.consume(_AT_ONCE, wait):
                if (error := message.error()) and error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                reached[message.partition() or 0] = (message.offset() or 0) + (not error)
                if not error:
                    messages.append(message)
            self.next |= reached
            return messages

    def to_end(self) -> Iterator[list[Message]]:
        """All that the topic holds now, and perhaps some more."""
        with self._connected() as consumer:
            ends = offsets_at(consumer, [(self._topic, number) for number in self.next], OFFSET_END)
        waited = 0.0
        while any(self.next[number] < end for (_, number), end in ends.items()):
            before = dict(self.next)
            yield self.take(0.02)
            if (waited := (waited + 0.02) * (self.next == before)) > clients.ONE_TRY:
                self.close()
                raise clients.failure(f"{self._topic} does not answer")

    def close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
        self._consumer = None

    @contextmanager
    def _connected(self) -> Iterator[Consumer]:
        try:
            if self._consumer is None:
                self._consumer = clients.consumer(self._kafka)
                self._consumer.assign([TopicPartition(self._topic, *each) for each in self.next.items()])
            yield self._consumer
        except KafkaException:
            self.close()  # it may go on believing for minutes that a topic is gone
            raise
