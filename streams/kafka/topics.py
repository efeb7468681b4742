"""The topics that a worker reads, and those that it owns and creates."""

import fnmatch
import re
import time
from collections.abc import Collection, Mapping

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules, topics_of
from streams.errors import UserError
from streams.kafka import clients

_BROKERS_DEFAULT = -1
_CHANGELOG = {
    "cleanup.policy": "compact",
    # Only closed segments are compacted, and most of this topic is dead within seconds.
    "segment.bytes": str(64 << 20),
    "segment.ms": "3600000",
    # Longer than it takes to read a partition's state, so that no page goes from under a reader.
    "min.compaction.lag.ms": "120000",
}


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


def sources(kafka: KafkaSettings, rules: Rules, existing: Collection[str]) -> list[str]:
    """The source topics among `existing`. One that is named outright must be there, and so must some."""
    listed = [topic for source in rules.sources for topic in topics_of(source)]
    for topic in listed:
        if not is_pattern(topic) and topic not in existing:
            raise clients.missing_topic(topic, existing)
    found = [
        t for t in existing if rules.source_of(t) and t not in kafka.own_topics and not t.startswith("__")
    ]
    if not found:
        raise UserError(f"no topic matches {', '.join(listed)}; create one, or correct the pattern")
    return sorted(found)


def prepare(admin: AdminClient, kafka: KafkaSettings, rules: Rules) -> dict[str, int]:
    """Check the sources and create what is missing of our own topics. Returns those topics' sizes."""
    existing = clients.cluster(admin).topics
    sizes = [len(existing[topic].partitions) for topic in sources(kafka, rules, existing)]
    wanted = {
        kafka.signals: (_BROKERS_DEFAULT, {}),
        kafka.dead_letters: (_BROKERS_DEFAULT, {}),
        kafka.changelog: (min(sum(sizes) + max(sizes), 256), _CHANGELOG),
        kafka.control: (1, {"cleanup.policy": "delete", "retention.ms": "-1"}),
        kafka.repartition: (max(sizes), {"cleanup.policy": "delete"}),
    }
    create(admin, {name: shape for name, shape in wanted.items() if name not in existing})
    deadline = time.monotonic() + 30
    while waiting := [t for t in kafka.own_topics if t not in existing or not existing[t].partitions]:
        if time.monotonic() > deadline:
            raise UserError(
                f"the topic {waiting[0]!r} exists but cannot be seen; allow this user to describe it"
            )
        time.sleep(0.1)
        existing = clients.cluster(admin).topics
    return {topic: len(existing[topic].partitions) for topic in kafka.own_topics}


def create(admin: AdminClient, wanted: Mapping[str, tuple[int, dict[str, str]]]) -> None:
    """Create topics, each from its partitions and settings, with the broker's default replication."""
    new = [NewTopic(name, partitions, config=config) for name, (partitions, config) in wanted.items()]
    for name, created in admin.create_topics(new, request_timeout=30).items() if new else ():
        try:
            created.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another worker was first
                advice = "create it, or allow this user to"
                raise UserError(
                    f"cannot create the topic {name!r}: {error.args[0].str()}; {advice}"
                ) from None


def identities(admin: AdminClient, topics: Collection[str]) -> dict[str, str]:
    """Kafka's id of each topic that exists. A topic made again under the same name has another."""
    found = {}
    for name, described in admin.describe_topics(TopicCollection(list(topics)), request_timeout=10).items():
        try:
            found[name] = str(described.result().topic_id)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise
    return found
