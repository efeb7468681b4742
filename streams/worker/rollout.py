"""Which config is in force. The last one logged is, on every worker, whatever that worker's own file says."""

import logging

from confluent_kafka import KafkaException

from monitors.charts import NEWEST_VERSION
from streams.config.pins import pins_after
from streams.config.settings import Rules
from streams.kafka import clients, topics
from streams.worker import commands
from streams.worker.context import Context

log = logging.getLogger("shiftwatch")


def members(context: Context) -> list[str]:
    """The client id of each worker in the group; none if the broker will not say. This blocks."""
    group = context.kafka.app_id
    try:
        if context.embedded:
            return []
        described = context.admin.describe_consumer_groups([group], request_timeout=clients.PATIENCE)[group]
        return [member.client_id for member in described.result().members]
    except KafkaException:
        return []


def offer(context: Context, edited_at: float) -> None:
    """Log this worker's config, unless it is one that a rollout under way has replaced. This blocks."""
    _offer(context, edited_at)
    if config := context.commands.in_force:
        for monitor in config.rules.monitors:
            version = config.pinned[monitor.name].version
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
    last = context.commands.in_force
    pins = (
        pins_after(context.rules, last.rules, last.pinned) if last else pins_after(context.rules, Rules(), {})
    )
    commands.submit(context.kafka, commands.Configure(context.rules, _starts(context), pins))
    context.commands.refresh()
    if configs:
        log.warning(f"config {context.rules.fingerprint} replaces {configs[-1][1].fingerprint}")


def _starts(context: Context) -> dict[str, list[int]]:
    if context.kafka.start == "earliest":
        return {}
    existing = clients.cluster(context.admin).topics
    return {
        topic: [context.extent(topic, number).end for number in sorted(existing[topic].partitions)]
        for topic in topics.sources(context.kafka, context.rules, existing)
    }
