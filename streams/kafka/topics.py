"""The topics that a worker reads."""

import fnmatch
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, TopicMetadata  # type: ignore[attr-defined]

from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules, topics_of
from streams.errors import UserError
from streams.kafka import clients

#: What a broker gives as the id of a topic that has none yet: 16 zero bytes.
NO_ID = "A" * 22


class Identity(NamedTuple):
    #: A topic made again under the same name has another. Empty if the brokers have given it none.
    id: str
    partitions: int


def is_pattern(topic: str) -> bool:
    return any(mark in topic for mark in "*?[")


def subscription(kafka: KafkaSettings, rules: Rules) -> list[str] | str:
    """The topics to consume: their names, or a regular expression if any source has a pattern."""
    listed = [topic for source in rules.sources for topic in topics_of(source)]
    if not any(map(is_pattern, listed)):
        return sorted({*listed, kafka.repartition})
    own = "|".join(map(re.escape, kafka.own_topics))
    return (
        rf"{re.escape(kafka.repartition)}\Z|(?!(?:{own})\Z|__)(?:{'|'.join(map(fnmatch.translate, listed))})"
    )


def is_readable(kafka: KafkaSettings, topic: str) -> bool:
    """Whether a pattern may take a topic for a source."""
    return topic not in kafka.own_topics and not topic.startswith("__")


def sources(kafka: KafkaSettings, rules: Rules, existing: Collection[str]) -> list[str]:
    """The source topics among `existing`. One that is named outright must be there, and so must some."""
    listed = [topic for source in rules.sources for topic in topics_of(source)]
    for topic in listed:
        if not is_pattern(topic) and topic not in existing:
            raise clients.missing_topic(topic, existing)
    found = [topic for topic in existing if rules.source_of(topic) and is_readable(kafka, topic)]
    if not found:
        raise UserError(f"no topic matches {', '.join(listed)}; create one, or correct the pattern")
    return sorted(found)


def sizes_read(kafka: KafkaSettings, rules: Rules, existing: Mapping[str, TopicMetadata]) -> dict[str, int]:
    """The partitions of each of the `existing` topics that the workers share among them."""
    read = (name for name in sorted(existing) if rules.source_of(name) and is_readable(kafka, name))
    sizes = {name: len(existing[name].partitions) for name in (*read, kafka.repartition) if name in existing}
    return {name: size for name, size in sizes.items() if size}


def identities(admin: AdminClient, topics: Collection[str]) -> dict[str, Identity]:
    """Each of `topics` that exists."""
    found = {}
    asked = admin.describe_topics(TopicCollection(list(topics)), request_timeout=clients.ONE_TRY)
    for name, answer in asked.items():
        try:
            topic = answer.result()
            found[name] = Identity(str(topic.topic_id or "").replace(NO_ID, ""), len(topic.partitions))
        except KafkaException as error:
            if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise
    return found
