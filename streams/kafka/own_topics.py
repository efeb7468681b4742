"""The topics that a worker writes: creating them, and keeping their settings right."""

import logging
from collections.abc import Callable, Collection, Mapping
from itertools import compress, product
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
)
from confluent_kafka.cimpl import NewTopic

from monitors.detector.durations import seconds
from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.errors import UserError
from streams.kafka import clients, reading, topics
from streams.wording import lasting

log = logging.getLogger("shiftwatch")

_BROKERS_DEFAULT = -1
_SAFE_COPIES = 3
#: With one copy in step, an acknowledged checkpoint would be on one disk only.
_IN_STEP = {"min.insync.replicas": "2"}
#: The largest record that the state, a command or forwarded readings can make, with room to spare.
_LARGEST_RECORD = 750_000
_TUNING = {
    # Only closed segments are compacted, and most of the changelog is dead within seconds.
    "segment.bytes": str(64 << 20),
    "segment.ms": "3600000",
}
#: Every worker reads these topics whole when it starts.
_SMALL_SEGMENTS = _TUNING | {"segment.bytes": str(16 << 20)}
#: Longer than it takes to read a partition's state, so that no page goes from under a reader.
_COMPACTION_LAG = {"min.compaction.lag.ms": "120000"}
#: How a managed service refuses a setting or a replication factor.
_NOT_LIKE_THAT = (
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_REQUEST,
    KafkaError.INVALID_REPLICATION_FACTOR,
)
_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED)


class TopicShape(NamedTuple):
    partitions: int
    #: Settings that the worker cannot do without; then groups that it can, the most wanted first.
    needed: Mapping[str, str] = {}
    wanted: tuple[Mapping[str, str], ...] = ()
    #: Replication factors to try, in order.
    copies: tuple[int, ...] = (_BROKERS_DEFAULT,)


def prepare(admin: clients.Admin, kafka: KafkaSettings, rules: Rules) -> dict[str, int]:
    """Check the sources and create what is missing of our own topics. Returns the size of each.

    Charting can do without the topics of incidents and plots, so those are left out if they are refused.
    """
    cluster = admin.cluster()
    existing = cluster.topics
    sources = {name: existing[name].partitions for name in topics.sources(kafka, rules, existing)}
    sizes = [len(partitions) for partitions in sources.values()]
    copies = max(len(each.replicas) for partitions in sources.values() for each in partitions.values())
    copies = max(copies, min(len(cluster.brokers), _SAFE_COPIES))
    factors = (kafka.replication_factor,) if kafka.replication_factor else (copies, _BROKERS_DEFAULT)
    safety = (_IN_STEP,) if factors[0] >= _SAFE_COPIES else ()
    partitions = {
        kafka.changelog: min(sum(sizes) + max(sizes), 256),
        kafka.control: 1,
        kafka.repartition: max(sizes),
        kafka.incidents: 1,
        kafka.plots: 1 + min(sum(sizes) + max(sizes), 32),
    }
    missing = [name for name in kafka.own_topics if name not in existing]
    tuning: dict[str, tuple[Mapping[str, str], ...]] = {kafka.changelog: (_COMPACTION_LAG, _TUNING)}
    kept = (_retention(kafka), {"cleanup.policy": "compact,delete"}, _SMALL_SEGMENTS)
    tuning |= dict.fromkeys((kafka.incidents, kafka.plots), kept)
    own = list(kafka.own_topics)
    for name in missing:
        wanted = (*safety, *tuning.get(name, ()))
        shape = TopicShape(
            partitions.get(name, _BROKERS_DEFAULT), _needed(kafka).get(name, {}), wanted, factors
        )
        try:
            create(admin, name, shape)
        except UserError as error:
            if name not in (kafka.incidents, kafka.plots):
                raise
            lost = "there are no incidents" if name == kafka.incidents else "plots are not kept"
            log.error(f"{error}. Until then, and a restart, {lost}")
            own.remove(name)
    existing = admin.cluster().topics if missing else existing
    for name in own:
        if name not in existing or not existing[name].partitions:
            raise clients.failure(f"{name!r} exists but cannot be seen; allow this user to describe it")
    for name in own:
        if (held := min(len(each.replicas) for each in existing[name].partitions.values())) < min(
            factors[0], 2
        ):
            log.warning(
                f"{name} has {held} replica, so its broker's restart stops the worker; reassign it to more"
            )
    return {name: len(existing[name].partitions) for name in own}


def create(admin: clients.Admin, name: str, shape: TopicShape) -> None:
    """Create a topic unless it exists, with as much of `shape` as the service allows."""

    def refusal(client: AdminClient, topic: NewTopic) -> KafkaError | None:
        try:
            client.create_topics([topic], request_timeout=clients.PATIENCE)[name].result()
        except KafkaException as error:
            cause: KafkaError = error.args[0]
            if cause.code() in (*_NOT_LIKE_THAT, *_FORBIDDEN):
                return cause
            if cause.code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another worker was first
                raise
        return None

    refusals: list[KafkaError] = []
    for copies in shape.copies:
        # Two copies in step suit only the replication that they were chosen for.
        wanted = [group for group in shape.wanted if group != _IN_STEP or copies == shape.copies[0]]
        for choice in product((True, False), repeat=len(wanted)):
            config = {
                key: value
                for group in (shape.needed, *compress(wanted, choice))
                for key, value in group.items()
            }
            topic = NewTopic(name, shape.partitions, copies, config=config)
            if not (refused := admin.ask(lambda client, topic=topic: refusal(client, topic))):  # type: ignore[misc]
                if refusals:
                    lacks = [key for group in shape.wanted for key in group if key not in config]
                    lacks += ["replication factor"] * (copies != shape.copies[0])
                    log.warning(f"{name} was created without our {', '.join(lacks)}: {refusals[0].str()}")
                return
            refusals.append(refused)
            if refused.code() in (KafkaError.INVALID_REPLICATION_FACTOR, *_FORBIDDEN):
                break
    last = refusals[-1]
    advice = "create it, or allow this user to" if last.code() in _FORBIDDEN else "create it by hand"
    if last.code() == KafkaError.INVALID_REPLICATION_FACTOR:
        advice = "set kafka.replication_factor"
    raise UserError(f"cannot create the topic {name!r}: {last.str()}; {advice}")


def mend(admin: clients.Admin, kafka: KafkaSettings, names: Collection[str]) -> None:
    """Put right any setting of these topics that would lose state, or say how to. This blocks."""
    for name in names:
        found = admin.ask(lambda client, name=name: _settings_of(client, name))  # type: ignore[misc]
        if name not in _needed(kafka):  # what people read is theirs to set
            if name == kafka.signals and "compact" in found.get("cleanup.policy", ""):
                log.warning(f"{name} is compacted, so Kafka drops all but the last signal of each stream")
            continue
        wrong = {key: value for key, value in _needed(kafka)[name].items() if found.get(key, value) != value}
        if int(found.get("max.message.bytes", _LARGEST_RECORD)) < _LARGEST_RECORD:
            wrong["max.message.bytes"] = str(1 << 20)
        if not wrong:
            continue
        was, now = (", ".join(f"{key}={each[key]}" for key in wrong) for each in (found, wrong))
        harm = "" if name in (kafka.incidents, kafka.plots) else ", which can lose state"
        try:
            admin.ask(_setting(name, wrong))
            log.warning(f"{name} had {was}{harm}; it now has {now}")
        except KafkaException as error:
            log.error(f"{name} has {was}{harm}; set {now} ({error.args[0].str()})")


def _retention(kafka: KafkaSettings) -> dict[str, str]:
    return {"retention.ms": str(int(seconds(kafka.incidents_kept) * 1000))}


def _needed(kafka: KafkaSettings) -> dict[str, dict[str, str]]:
    # Without the key, a topic that was made by hand keeps the retention that it was given.
    retention = _retention(kafka) if kafka.keep_incidents else {}
    return {
        kafka.incidents: retention,
        kafka.plots: retention,
        kafka.changelog: {"cleanup.policy": "compact"},
        kafka.control: {"cleanup.policy": "delete", "retention.ms": "-1"},
        kafka.repartition: {"cleanup.policy": "delete"},
    }


def shortening(kafka: KafkaSettings) -> str | None:
    """In words, what `mend` would cost the incidents that are stored, if anything. This blocks."""
    if not kafka.keep_incidents:
        return None
    admin = clients.Admin(kafka)
    if kafka.incidents not in (cluster := admin.cluster()).topics or clients.is_embedded(cluster):
        return None
    now = seconds(kafka.keep_incidents)
    was = int(admin.ask(lambda client: _settings_of(client, kafka.incidents)).get("retention.ms", 0)) / 1000
    if 0 <= was <= now or not range(*reading.bounds(kafka, kafka.incidents, 0)):
        return None
    return f"kafka.keep_incidents is shorter than it was, and deletes incidents older than {lasting(now)}"


def _settings_of(client: AdminClient, name: str) -> dict[str, str]:
    """Empty if the service will not say."""
    (answer,) = client.describe_configs(
        [ConfigResource("topic", name)], request_timeout=clients.ONE_TRY
    ).values()
    try:
        return {key: entry.value for key, entry in answer.result().items() if entry.value is not None}
    except KafkaException as error:
        if error.args[0].code() not in (*_FORBIDDEN, *_NOT_LIKE_THAT, KafkaError._UNSUPPORTED_FEATURE):
            raise
        log.warning(f"the settings of {name} cannot be checked: {error.args[0].str()}")
        return {}


def _setting(name: str, settings: Mapping[str, str]) -> Callable[[AdminClient], object]:
    entries = [ConfigEntry(*pair, incremental_operation=AlterConfigOpType.SET) for pair in settings.items()]
    change = ConfigResource("topic", name, incremental_configs=entries)
    return lambda client: client.incremental_alter_configs([change], request_timeout=clients.PATIENCE)[
        change
    ].result()
