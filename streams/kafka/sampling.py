"""The latest messages of a topic, for `init` and `check`."""

from collections.abc import Sequence
from itertools import islice
from typing import cast

import numpy as np
from confluent_kafka import Message, TopicPartition

from streams.config.kafka import KafkaSettings
from streams.formats.columns import Headers, Records, Spans
from streams.kafka import clients, reading
from streams.wording import Progress, no_progress

_AT_ONCE = 10_000


def sample(kafka: KafkaSettings, topic: str, count: int, progress: Progress = no_progress) -> list[Records]:
    """Up to `count` recent messages, shared among the partitions that have any: one `Records` each."""
    return list(by_partition(kafka, topic, count, progress).values())


def by_partition(
    kafka: KafkaSettings, topic: str, count: int, progress: Progress = no_progress
) -> dict[int, Records]:
    """The same, with the number of each partition."""
    numbers = clients.partitions(kafka, topic)
    with clients.explained(f"read {topic}"):
        with clients.borrowed(kafka) as consumer:
            ends = {
                n: consumer.get_watermark_offsets(TopicPartition(topic, n), clients.PATIENCE) for n in numbers
            }
        filled = sorted((end - first, number, end) for number, (first, end) in ends.items() if end > first)
        found, asked, work = {}, count, f"reading up to {count:,} messages of {topic}"
        for done, (size, number, end) in enumerate(filled):
            if share := -(-count // (len(filled) - done)):
                # Transaction markers and compaction leave offsets with no message.
                for reach in (share + share // 16, 2 * share):
                    messages: list[Message] = []
                    coming = reading.read(kafka, topic, number, end - reach)
                    while some := list(islice(coming, _AT_ONCE)):
                        messages += some
                        progress(work, (asked - count + min(len(messages), share)) / asked)
                    if len(messages) >= share or reach >= size:
                        break
                found[number] = records_of(topic, messages[-share:])
                count -= len(found[number])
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
