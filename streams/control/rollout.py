"""The command that puts a config in force, and which workers are there to take it."""

import logging
from functools import cache

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from streams.config.kafka import KafkaSettings
from streams.config.monitor import Monitor
from streams.config.resolved import Spread, resolve_after
from streams.config.settings import Rules
from streams.control import commands
from streams.control.spread import spread_of
from streams.errors import UserError
from streams.formats.columns import Records
from streams.formats.messages import Unavailable
from streams.kafka import clients, reading, sampling, topics

log = logging.getLogger("shiftwatch")

#: Messages of each of so many topics show whether a join needs its streams gathered.
_SAMPLE, _SAMPLED_TOPICS = 500, 10
#: librdkafka aborts the process if a group's coordinator comes back after a request for it has timed out.
#: So the request gets all the seconds that it may have, and we stop waiting for it.
_LONGEST_REQUEST = 3600.0
_WILL_NOT_SAY = (
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.GROUP_ID_NOT_FOUND,
    KafkaError._UNSUPPORTED_FEATURE,
)


def client_ids(admin: clients.Admin, group: str) -> list[str]:
    """The client id of each worker in the group; none if the broker will not say. This blocks."""

    def describe(client: AdminClient) -> list[str]:
        described = client.describe_consumer_groups([group], request_timeout=_LONGEST_REQUEST)[group]
        try:
            return [member.client_id for member in described.result(clients.ONE_TRY).members]
        except TimeoutError:
            raise clients.failure(f"the coordinator of group {group} does not answer") from None
        except KafkaException as error:
            if error.args[0].code() in _WILL_NOT_SAY:
                return []
            raise

    return admin.ask(describe)


def configure(
    admin: clients.Admin, kafka: KafkaSettings, rules: Rules, last: commands.Configure | None
) -> commands.Configure:
    """The command that puts `rules` in force after the `last` config. This blocks."""

    @cache
    def samples() -> list[Records]:
        names = topics.sources(kafka, rules, admin.cluster().topics)
        return [
            records for name in names[:_SAMPLED_TOPICS] for records in sampling.sample(kafka, name, _SAMPLE)
        ]

    def seen(monitor: Monitor) -> Spread:
        try:
            return spread_of(monitor, rules, samples())
        except (Unavailable, UserError) as error:
            log.warning(f"monitor {monitor.name!r} is repartitioned, as its input cannot be sampled: {error}")
            return "unknown"

    settled = resolve_after(rules, last.rules if last else Rules(), last.resolved if last else {}, seen)
    if kafka.start == "earliest" and not all(monitor.learn_from for monitor in rules.monitors):
        return commands.Configure(rules, {}, settled)
    existing = admin.cluster().topics
    starts = {
        topic: [reading.bounds(kafka, topic, number)[1] for number in sorted(existing[topic].partitions)]
        for topic in topics.sources(kafka, rules, existing)
    }
    return commands.Configure(rules, starts, settled)
