"""The incidents for a command, which reads them from Kafka with no worker's help."""

from difflib import get_close_matches

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, TopicPartition

from streams.config.kafka import KafkaSettings
from streams.control.command_log import CommandLog
from streams.errors import UserError
from streams.incidents.record import Incident
from streams.incidents.service.store import IncidentStore
from streams.kafka import clients
from streams.kafka.tail import offsets_at


def read_store(kafka: KafkaSettings, *, budgets: bool = False) -> IncidentStore:
    """With what people have said, even if no worker has yet written that into the incidents."""
    existing = clients.cluster(clients.admin(kafka)).topics
    if kafka.incidents not in existing:
        raise UserError(
            f"no worker of this release has run as {kafka.app_id!r} on these brokers: "
            f"{kafka.incidents} does not exist"
        )
    log = CommandLog(kafka)
    store = IncidentStore(kafka, {kafka.incidents: len(existing[kafka.incidents].partitions)}, log)
    clients.persist(log.refresh, f"read {kafka.control}")
    clients.persist(store.read_incidents, f"read {kafka.incidents}")
    if budgets and kafka.plots in existing:
        clients.persist(store.read_pictures, f"read {kafka.plots}")
    return store


def judged_incidents(kafka: KafkaSettings) -> list[Incident]:
    """Those that have a verdict. An app that has never run has none."""
    if kafka.incidents not in clients.cluster(clients.admin(kafka)).topics:
        return []
    archive = read_store(kafka).archive
    return [each for each in archive.opened(archive.matching()) if each.verdict]


def incident_in(store: IncidentStore, name: str) -> Incident:
    if incident := store.archive.get(name.strip().lower()):
        return incident
    near = get_close_matches(name, [card.id for card in store.archive.cards()], 1, 0.8)
    hint = f"did you mean {near[0]}?" if near else "`shiftwatch incidents CONFIG` lists them"
    raise UserError(f"there is no incident {name!r}; {hint}")


def ungrouped(kafka: KafkaSettings) -> int:
    """How many records of the signal topic no worker has taken yet."""
    keys = [(kafka.signals, number) for number in clients.partitions(kafka, kafka.signals)]
    with clients.explained(f"read {kafka.signals}"), clients.borrowed(kafka) as consumer:
        firsts, ends = (offsets_at(consumer, keys, end) for end in (OFFSET_BEGINNING, OFFSET_END))
        done = consumer.committed([TopicPartition(*key) for key in keys], clients.PATIENCE)
    return sum(max(ends[key] - max(at.offset, firsts[key]), 0) for key, at in zip(keys, done, strict=True))
