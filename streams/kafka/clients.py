"""confluent-kafka clients for a config, with failures told as a person needs them."""

import atexit
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]

from streams.config.kafka import KafkaSettings
from streams.errors import UserError
from streams.kafka.login import tokens_for

T = TypeVar("T")

#: Seconds that a broker may take over a first answer before it counts as unreachable.
PATIENCE = 10.0
#: Seconds for one try at a call that will be tried again. A frozen broker never answers, and never refuses.
ONE_TRY = 4.0

#: Words in librdkafka's errors, and what they mean. The first that fits is given.
_CAUSES = {
    "certificate verify failed": "its certificate is not trusted, or is another host's; check kafka.tls",
    # A broker gives any of these alerts, both when our certificate is missing and when it is not trusted.
    **dict.fromkeys(
        ("certificate required", "bad certificate", "certificate unknown", "unknown ca"),
        "the broker wants another client certificate; check kafka.tls.cert_file and key_file",
    ),
    "unsupported sasl mechanism": "the broker does not offer this SASL mechanism; check kafka.sasl.mechanism",
    **dict.fromkeys(
        ("invalid_token", "insufficient_scope"),
        "the broker refuses the token; check kafka.sasl.scope, and the broker's issuer and audience",
    ),
    "access denied": "MSK refuses these AWS credentials; check kafka.sasl.region and the IAM policy",
    "sasl authentication error": "the user name or password is wrong; check kafka.sasl",
    "ssl handshake failed": "the TLS handshake failed; is this port a TLS listener?",
    "failed to resolve": "the host name is unknown; check kafka.brokers",
    "connection refused": "nothing is listening there; start the broker or correct kafka.brokers",
}
_SILENT = "no answer; check kafka.brokers, and whether the listener needs [kafka.tls] or [kafka.sasl]"

#: With a token, confluent-kafka sleeps for a second in each new client. So some are kept between calls, by
#: their settings, but not for so long that what they know of the cluster is out of date.
_spares: defaultdict[str, list[tuple[float, Consumer]]] = defaultdict(list)
_MOST_SPARES, _SPARE_SECONDS = 8, 30.0
_admins: dict[str, AdminClient] = {}

_quiet = logging.getLogger("librdkafka")
_quiet.disabled = True


def _settings(kafka: KafkaSettings) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "bootstrap.servers": ",".join(kafka.servers),
        "security.protocol": kafka.protocol,
        "client.id": "shiftwatch",
        "reconnect.backoff.max.ms": 1000,
        "socket.timeout.ms": int(PATIENCE * 1000),
        "socket.connection.setup.timeout.ms": int(PATIENCE * 1000),
        "log_level": 0,
        "logger": _quiet,
    }
    if tls := kafka.tls:
        files = {"ca": tls.ca_file, "certificate": tls.cert_file, "key": tls.key_file}
        settings |= {f"ssl.{kind}.location": path for kind, path in files.items() if path}
    if tokens := tokens_for(kafka):
        extensions = kafka.sasl and kafka.sasl.extensions
        tokens.current()  # a failure is told here, since the client would only go on waiting
        settings["sasl.mechanism"] = "OAUTHBEARER"
        settings["oauth_cb"] = lambda _: (*tokens.current(), "", extensions or {})
    elif sasl := kafka.sasl:
        settings |= {"sasl.mechanism": sasl.mechanism, "sasl.username": sasl.username}
        settings["sasl.password"] = sasl.password
    return settings


def admin(kafka: KafkaSettings) -> AdminClient:
    """An admin client that has reached a broker."""
    with suppress(KeyError, KafkaException):
        _admins[repr(kafka)].list_topics(timeout=2)
        return _admins[repr(kafka)]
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
            return _kept(kafka, client)
        except KafkaException:
            client.poll(0)
        said = " ".join(error.str() for error in errors).lower()
        cause = next((cause for words, cause in _CAUSES.items() if words in said), None)
        # With several brokers, one that is down says nothing of the others.
        if (cause and len(kafka.servers) == 1) or time.monotonic() > deadline:
            raise UserError(f"cannot connect to Kafka at {', '.join(kafka.servers)}: {cause or _SILENT}")


def _kept(kafka: KafkaSettings, client: AdminClient) -> AdminClient:
    if tokens_for(kafka):
        _admins[repr(kafka)] = client
    return client


class Admin:
    """An admin client that is replaced when it fails, since it would go on asking a broker that is gone."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._client: AdminClient | None = admin(kafka)

    def ask(self, question: Callable[[AdminClient], T]) -> T:
        """This blocks."""
        if (client := self._client) is None:
            client = self._client = AdminClient(_settings(self._kafka))
        try:
            client.poll(0)  # which clears its events
            return question(client)
        except KafkaException:
            self._client = None
            raise

    def cluster(self) -> ClusterMetadata:
        """The brokers that are up, and every topic that this user may see."""
        return self.ask(lambda client: client.list_topics(timeout=ONE_TRY))


def is_embedded(cluster: ClusterMetadata) -> bool:
    """Whether this is the demo's broker, which answers no admin request."""
    return (cluster.cluster_id or "").startswith("mockCluster")


def failure(text: str) -> KafkaException:
    """A failure that may pass if the call is tried again."""
    return KafkaException(KafkaError(KafkaError._TIMED_OUT, text))


def persist(call: Callable[[], T], doing: str, seconds: float = 30.0) -> T:
    """Try a call for long enough that the cluster can replace a lost broker."""
    deadline = time.monotonic() + seconds
    with explained(doing):
        while True:
            try:
                return call()
            except KafkaException:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)


@contextmanager
def explained(doing: str) -> Iterator[None]:
    """Tell a Kafka failure in the block as a UserError."""
    try:
        yield
    except KafkaException as error:
        raise UserError(f"cannot {doing}: {error.args[0].str()}") from None


def cluster(client: AdminClient) -> ClusterMetadata:
    """Every topic that this user may see. Asking for all of them creates none."""
    return persist(lambda: client.list_topics(timeout=ONE_TRY), "list the topics")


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
    return lazy_producer(kafka, **settings)


def lazy_producer(kafka: KafkaSettings, **settings: Any) -> Producer:
    """The same, but it has not yet looked for a broker."""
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
        "max.partition.fetch.bytes": 4 << 20,
        "queued.max.messages.kbytes": 16 << 10,
    }
    return Consumer(_settings(kafka) | ours | (settings or {}))


@contextmanager
def borrowed(kafka: KafkaSettings, settings: dict[str, Any] | None = None) -> Iterator[Consumer]:
    """Such a consumer, for the length of the block."""
    spares, client = _spares[repr((kafka, settings))], None
    with suppress(IndexError):
        while client is None:
            made, spare = spares.pop()
            if time.monotonic() < made + _SPARE_SECONDS:
                client = spare
            else:
                spare.close()
    if client is None:
        made, client = time.monotonic(), consumer(kafka, settings)
    is_wanted = bool(kafka.sasl and kafka.sasl.uses_tokens)
    try:
        yield client
    except Exception:
        is_wanted = False
        raise
    finally:
        if is_wanted and len(spares) < _MOST_SPARES:
            client.unassign()
            spares.append((made, client))
        else:
            client.close()


@atexit.register
def _let_go() -> None:
    """A client's thread must not ask for a token while Python shuts down."""
    _admins.clear()
    for spares in _spares.values():
        while spares:
            spares.pop()[1].close()
