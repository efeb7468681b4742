"""Reading a topic outside the consumer group."""

import heapq
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from streams.config.kafka import KafkaSettings
from streams.kafka import clients

#: A broker that sends nothing for this many seconds, before the end of a partition, has failed.
_SILENCE = 20.0
_OPENED_AT_ONCE = 32


def bounds(kafka: KafkaSettings, topic: str, partition: int) -> tuple[int, int]:
    """A partition's first offset, and its end with the transactions that are still open."""
    with clients.borrowed(kafka, {"isolation.level": "read_uncommitted"}) as consumer:
        return consumer.get_watermark_offsets(TopicPartition(topic, partition), clients.ONE_TRY)


def committed(kafka: KafkaSettings, topic: str, partition: int) -> int:
    """The offset that the workers last committed on a partition; negative if there is none."""
    with clients.borrowed(kafka) as consumer:
        return int(consumer.committed([TopicPartition(topic, partition)], clients.ONE_TRY)[0].offset)


def offset_at(kafka: KafkaSettings, topic: str, partition: int, time: int) -> int:
    """The offset of the first record stamped at or after `time`, in nanoseconds, or else the end."""
    stamp = time // 10**6
    with clients.borrowed(kafka) as consumer:
        _, end = consumer.get_watermark_offsets(TopicPartition(topic, partition), _SILENCE)
        (found,) = consumer.offsets_for_times([TopicPartition(topic, partition, stamp)], _SILENCE)
    if found.error:
        raise KafkaException(found.error)
    if found.offset >= 0:
        return found.offset
    # The embedded broker has no index of times, and always answers that there is no such record.
    if all(message.timestamp()[1] < stamp for message in read(kafka, topic, partition, end - 1)):
        return end
    later = (m.offset() or 0 for m in read(kafka, topic, partition) if m.timestamp()[1] >= stamp)
    return next(later, end)


def between(kafka: KafkaSettings, topic: str, partition: int, start: int, end: int) -> Iterator[Message]:
    """Those of a partition's records from `start` up to `end` that it still has."""
    for message in read(kafka, topic, partition, start) if start < end else ():
        if (offset := message.offset() or 0) >= end:
            return
        if offset >= start:
            yield message


def follow(kafka: KafkaSettings, topic: str, starts: Mapping[int, int]) -> Iterator[Message]:
    """Messages from each partition's given offset on, for ever."""
    with clients.borrowed(kafka) as consumer:
        consumer.assign([TopicPartition(topic, number, start) for number, start in starts.items()])
        while True:
            message = consumer.poll(0.25)
            if message is not None and not message.error():
                yield message


def merged_between(kafka: KafkaSettings, topic: str, spans: Mapping[int, range]) -> Iterator[Message]:
    """A range of offsets of each partition, in order of time."""
    partitions = [between(kafka, topic, number, span.start, span.stop) for number, span in spans.items()]
    with ThreadPoolExecutor(_OPENED_AT_ONCE) as threads:  # each has a client to make, and to log in
        begun = list(threads.map(lambda each: chain(list(islice(each, 1)), each), partitions))
    yield from heapq.merge(*begun, key=lambda message: message.timestamp()[1])


def spans_since(kafka: KafkaSettings, topic: str, time: int) -> dict[int, range]:
    """Each partition's offsets from `time`, in nanoseconds, to its present end."""
    return {
        number: range(offset_at(kafka, topic, number, time), bounds(kafka, topic, number)[1])
        for number in clients.partitions(kafka, topic)
    }


def read(
    kafka: KafkaSettings,
    topic: str,
    partition: int,
    start: int = 0,
    reaching: int = 0,
    silence: float = _SILENCE,
) -> Iterator[Message]:
    """One partition from `start`, or from its beginning if that offset is gone, to its present end.

    That end must be at least `reaching`, or the answer is from a broker that no longer leads.
    """
    with clients.borrowed(kafka) as consumer:
        first, end = consumer.get_watermark_offsets(TopicPartition(topic, partition), silence)
        if end < reaching:
            raise clients.failure(f"the broker that answered for {topic} is out of date")
        if first == end:
            return
        consumer.assign([TopicPartition(topic, partition, start if first <= start < end else first)])
        while True:
            message = consumer.poll(silence)
            if message is None:
                raise clients.failure(f"{topic} does not answer")
            if error := message.error():
                if error.code() == KafkaError._PARTITION_EOF and (message.offset() or 0) >= reaching:
                    return
                raise KafkaException(error)
            yield message
            if (message.offset() or 0) >= end - 1:
                return
