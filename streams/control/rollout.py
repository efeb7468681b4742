"""Which config is in force. The last one logged is, on every worker, whatever that worker's own file says."""

import logging
from functools import cache

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from monitors.charts import NEWEST_VERSION
from streams.config.kafka import KafkaSettings
from streams.config.monitor import Monitor
from streams.config.resolved import Spread, resolve_after
from streams.config.settings import Rules
from streams.control import commands, memory
from streams.control.spread import spread_of
from streams.errors import UserError
from streams.formats.columns import Records
from streams.formats.messages import Unavailable
from streams.kafka import clients, reading, sampling, topics
from streams.runtime.context import Context

log = logging.getLogger("shiftwatch")

#: Messages of each of so many topics show whether a join needs its streams gathered.
_SAMPLE, _SAMPLED_TOPICS = 500, 10
_WILL_NOT_SAY = (
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.GROUP_ID_NOT_FOUND,
    KafkaError._UNSUPPORTED_FEATURE,
)


def members(context: Context) -> list[str]:
    return [] if context.embedded else client_ids(context.admin, context.kafka.app_id)


def client_ids(admin: clients.Admin, group: str) -> list[str]:
    """The client id of each worker in the group; none if the broker will not say. This blocks."""

    def describe(client: AdminClient) -> list[str]:
        described = client.describe_consumer_groups([group], request_timeout=clients.ONE_TRY)[group]
        try:
            return [member.client_id for member in described.result().members]
        except KafkaException as error:
            if error.args[0].code() in _WILL_NOT_SAY:
                return []
            raise

    return admin.ask(describe)


def offer(context: Context, edited_at: float) -> None:
    """Log this worker's config, unless it is one that a rollout under way has replaced. This blocks."""
    _offer(context, edited_at)
    if config := context.commands.in_force:
        for monitor in config.rules.monitors:
            version = config.resolved[monitor.name].version
            if version < NEWEST_VERSION and not monitor.version and monitor.baseline.mean is None:
                log.info(
                    f"monitor {monitor.name!r} goes on with version {version} of its statistics; "
                    f"`version = {NEWEST_VERSION}` moves it to the newest, which may learn its streams again"
                )


def _offer(context: Context, edited_at: float) -> None:
    context.commands.refresh()
    configs = context.commands.configs
    if configs and configs[-1][1] == context.rules:
        return
    replaced = any(rules == context.rules for _, rules in configs) and edited_at < configs[-1][0]
    if replaced and len(members(context)) > 1:
        log.warning(
            f"the other workers have moved on from this config to {configs[-1][1].fingerprint}, which this "
            "one follows too; to go back, save the file again and restart"
        )
        return
    config = configure(context.admin, context.kafka, context.rules, context.commands.in_force)
    commands.write(context.kafka, commands.new_command(config))
    context.commands.refresh()
    if configs:
        log.warning(f"config {context.rules.fingerprint} replaces {configs[-1][1].fingerprint}")


def refit(context: Context) -> None:
    """Log a lower number of streams if there are now too many partitions for the memory cap. This blocks."""
    context.commands.refresh()
    if (last := context.commands.in_force) and last.rules.limits.memory_mb:
        try:
            rules = memory.fitted(
                last.rules, topics.partitions_read(context.admin, context.kafka, last.rules)
            )
        except UserError as error:
            log.error(f"the memory cap may not hold: {error}")
            return
        if rules != last.rules:
            config = configure(context.admin, context.kafka, rules, last)
            commands.write(context.kafka, commands.new_command(config))
            log.warning(
                f"there are more partitions, so each now takes {rules.limits.streams_per_partition:,} streams"
            )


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
