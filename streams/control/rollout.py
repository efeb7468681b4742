"""The command that puts a config in force, and which workers are there to take it."""

import logging
from collections.abc import Callable
from functools import cache

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from msgspec.structs import replace

from streams.config.kafka import KafkaSettings
from streams.config.monitor import Monitor
from streams.config.resolved import Spread, resolve_after
from streams.config.settings import Rules
from streams.control import commands
from streams.control.command_log import CommandLog
from streams.control.commands import Configure
from streams.control.spread import spread_of
from streams.errors import UserError
from streams.formats.columns import Records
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


def configure(admin: clients.Admin, kafka: KafkaSettings, rules: Rules, last: Configure | None) -> Configure:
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
        except UserError as error:
            log.warning(f"monitor {monitor.name!r} is repartitioned, as its input cannot be sampled: {error}")
            return "unknown"

    existing = admin.cluster().topics
    config = _following(kafka, last, rules, topics.sizes_read(kafka, rules, existing), seen)
    if kafka.start == "earliest" and not all(monitor.learn_from for monitor in rules.monitors):
        return config
    starts = {
        topic: [reading.bounds(kafka, topic, number)[1] for number in sorted(existing[topic].partitions)]
        for topic in topics.sources(kafka, rules, existing)
    }
    return replace(config, starts=starts)


def resized(admin: clients.Admin, kafka: KafkaSettings, last: Configure) -> Configure | None:
    """The `last` config again, if its topics' partitions are not those that it was made for. This blocks."""
    sizes = last.sizes | topics.sizes_read(kafka, last.rules, admin.cluster().topics)
    return None if sizes == last.sizes else _following(kafka, last, last.rules, sizes, lambda _: "unknown")


def put_in_force(kafka: KafkaSettings, logged: CommandLog, config: Configure) -> bool:
    """Log a config. False if another has got in since the one that it was made to follow. This blocks."""
    command = commands.new_command(config)
    commands.write(kafka, command)
    logged.refresh()
    return logged.holds(command.id)


def _following(
    kafka: KafkaSettings,
    last: Configure | None,
    rules: Rules,
    sizes: dict[str, int],
    seen: Callable[[Monitor], Spread],
) -> Configure:
    last = last or Configure(Rules(), {}, {})
    changed = {topic: was for topic, was in last.sizes.items() if sizes.get(topic, was) != was}
    grown = {topic: was for topic, was in changed.items() if topic != kafka.repartition}
    pairs = [(last.rules.source_of(topic), rules.source_of(topic)) for topic in sizes]
    switched = [now.repartition for was, now in pairs if was and now and was.repartition != now.repartition]
    settled = resolve_after(
        rules, last.rules, last.resolved, seen, scattered=bool(grown) or not all(switched)
    )
    rerouted = any(settled[name].route != each.route for name, each in last.resolved.items())
    cuts = {topic: _cuts(kafka, topic, was, sizes[topic]) for topic, was in grown.items()}
    regrouped = bool(last.resolved) and last.rules.asset_mark != rules.asset_mark
    moves = rerouted or regrouped or bool(changed or switched)
    # Only the partitions that can hold streams share the budget.
    gathered = all(settled[name].route.gathers == "always" for name in rules.sharing)
    if gathered or all(source.repartition for source in rules.sources):
        rules = rules.on(sizes.get(kafka.repartition, 1))
    else:
        rules = rules.on(sum(sizes.values()))
    return Configure(rules, {}, settled, last.number + 1, sizes, moves, cuts)


def _cuts(kafka: KafkaSettings, topic: str, was: int, now: int) -> list[int]:
    """Where each old partition was when the new ones began. Before that, streams are where their state is."""
    firsts = (next(reading.read(kafka, topic, number), None) for number in range(was, now))
    if not (stamps := [first.timestamp()[1] for first in firsts if first is not None]):
        return []
    began = min(stamps) * 10**6
    return [reading.offset_at(kafka, topic, number, began) for number in range(min(was, now))]
