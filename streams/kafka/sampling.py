"""The latest messages of a topic, for `init` and `check`."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from confluent_kafka import Message, TopicPartition

from streams.config.kafka import KafkaSettings
from streams.formats.columns import Headers, Records, Spans
from streams.kafka import clients, reading


def sample(kafka: KafkaSettings, topic: str, count: int) -> list[Records]:
    """Up to `count` recent messages, shared among the partitions that have any: one `Records` each."""
    return list(by_partition(kafka, topic, count).values())


def by_partition(kafka: KafkaSettings, topic: str, count: int) -> dict[int, Records]:
    """The same, with the number of each partition."""
    numbers = clients.partitions(kafka, topic)
    with clients.explained(f"read {topic}"):
        with clients.borrowed(kafka) as consumer:
            ends = {
                n: consumer.get_watermark_offsets(TopicPartition(topic, n), clients.PATIENCE) for n in numbers
            }
        filled = sorted((end - first, number, end) for number, (first, end) in ends.items() if end > first)
        found = {}
        for done, (_, number, end) in enumerate(filled):
            if share := -(-count // (len(filled) - done)):
                # Twice the share, since transaction markers and compaction leave offsets with no message.
                messages = list(reading.read(kafka, topic, number, end - 2 * share))[-share:]
                count -= len(messages)
                found[number] = records_of(topic, messages)
    return {number: records for number, records in sorted(found.items()) if len(records)}


def records_of(topic: str, messages: Sequence[Message]) -> Records:
    """Messages of one partition, as columns."""
    return Records(
        topic,
        keys=Spans.of(message.key() for message in messages),
        values=Spans.of(message.value() for message in messages),
        offsets=np.array([message.offset() for message in messages], np.int64),
        times=np.array([message.timestamp()[1] for message in messages], np.int64) * 1_000_000,
        headers=lambda index: cast(Headers, messages[index].headers() or ()),
    )
