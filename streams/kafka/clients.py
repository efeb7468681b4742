"""confluent-kafka clients for a config, with failures told as a person needs them."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]

from streams.config.kafka import KafkaSettings
from streams.errors import UserError

#: Seconds that a broker may take over a first answer before it counts as unreachable.
PATIENCE = 10.0

#: Words in librdkafka's errors, and what they mean. The first that fits is given.
_CAUSES = {
    "certificate verify failed": "its certificate is not trusted, or is another host's; check kafka.tls",
    # A broker gives any of these alerts, both when our certificate is missing and when it is not trusted.
    **dict.fromkeys(
        ("certificate required", "bad certificate", "certificate unknown", "unknown ca"),
        "the broker wants another client certificate; check kafka.tls.cert_file and key_file",
    ),
    "unsupported sasl mechanism": "the broker does not offer this SASL mechanism; check kafka.sasl.mechanism",
    "sasl authentication error": "the user name or password is wrong; check kafka.sasl",
    "ssl handshake failed": "the TLS handshake failed; is this port a TLS listener?",
    "failed to resolve": "the host name is unknown; check kafka.brokers",
    "connection refused": "nothing is listening there; start the broker or correct kafka.brokers",
}
_SILENT = "no answer; check kafka.brokers, and whether the listener needs [kafka.tls] or [kafka.sasl]"

_quiet = logging.getLogger("librdkafka")
_quiet.disabled = True


def _settings(kafka: KafkaSettings) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "bootstrap.servers": ",".join(kafka.servers),
        "security.protocol": kafka.protocol,
        "client.id": "shiftwatch",
        "reconnect.backoff.max.ms": 1000,
        "log_level": 0,
        "logger": _quiet,
    }
    if tls := kafka.tls:
        files = {"ca": tls.ca_file, "certificate": tls.cert_file, "key": tls.key_file}
        settings |= {f"ssl.{kind}.location": path for kind, path in files.items() if path}
    if sasl := kafka.sasl:
        settings |= {"sasl.mechanism": sasl.mechanism, "sasl.username": sasl.username}
        settings["sasl.password"] = sasl.password
    return settings


def admin(kafka: KafkaSettings) -> AdminClient:
    """An admin client that has reached a broker."""
    errors: list[KafkaError] = []
    settings: dict[str, Any] = _settings(kafka) | {"error_cb": errors.append}
    try:
        client = AdminClient(settings)
    except KafkaException as error:
        raise UserError(f"kafka.tls: a certificate or key cannot be used: {error.args[0].str()}") from None
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            client.list_topics(timeout=2)
            return client
        except KafkaException:
            client.poll(0)
        said = " ".join(error.str() for error in errors).lower()
        cause = next((cause for words, cause in _CAUSES.items() if words in said), None)
        # With several brokers, one that is down says nothing of the others.
        if (cause and len(kafka.servers) == 1) or time.monotonic() > deadline:
            raise UserError(f"cannot connect to Kafka at {', '.join(kafka.servers)}: {cause or _SILENT}")


@contextmanager
def explained(doing: str) -> Iterator[None]:
    """Tell a Kafka failure in the block as a UserError."""
    try:
        yield
    except KafkaException as error:
        raise UserError(f"cannot {doing}: {error.args[0].str()}") from None


def cluster(client: AdminClient) -> ClusterMetadata:
    """Every topic that this user may see. Asking for all of them creates none."""
    with explained("list the topics"):
        return client.list_topics(timeout=PATIENCE)


def partitions(kafka: KafkaSettings, topic: str) -> list[int]:
    """The partitions of a topic that must exist."""
    topics = cluster(admin(kafka)).topics
    if topic not in topics:
        raise missing_topic(topic, topics)
    return sorted(topics[topic].partitions)


def missing_topic(topic: str, existing: Iterable[str]) -> UserError:
    """The error for a topic that is not there."""
    near = get_close_matches(topic, list(existing), 1)
    hint = f"did you mean {near[0]!r}?" if near else "create it, or correct the name"
    return UserError(f"the topic {topic!r} does not exist; {hint}")


def producer(kafka: KafkaSettings, **settings: Any) -> Producer:
    """A producer that keeps order, places keys as Java clients do, and has reached a broker."""
    admin(kafka)
    return Producer(
        _settings(kafka) | {"enable.idempotence": True, "partitioner": "murmur2_random"} | settings
    )


def consumer(kafka: KafkaSettings, settings: dict[str, Any] | None = None) -> Consumer:
    """A consumer for partitions assigned by hand. It never joins the app's group or commits."""
    ours = {
        "group.id": kafka.app_id,
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": 100,
        "fetch.queue.backoff.ms": 10,
        "max.partition.fetch.bytes": 8 << 20,
    }
    return Consumer(_settings(kafka) | ours | (settings or {}))
