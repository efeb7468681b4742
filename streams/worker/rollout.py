"""Which config is in force. The last one logged is, on every worker, whatever that worker's own file says."""

import logging

from streams.control import commands
from streams.control.rollout import client_ids, configure
from streams.kafka import topics
from streams.runtime.context import Context

log = logging.getLogger("shiftwatch")


def members(context: Context) -> list[str]:
    return [] if context.embedded else client_ids(context.admin, context.kafka.app_id)


def offer(context: Context, edited_at: float) -> None:
    """Log this worker's config, unless it is one that a rollout under way has replaced. This blocks."""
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
    """Log the config again if more partitions now share its budget. This blocks."""
    context.commands.refresh()
    if not ((last := context.commands.in_force) and last.rules.sharing):
        return
    partitions = topics.partitions_read(context.admin, context.kafka, last.rules)
    rules = last.rules.on(partitions)
    if rules != last.rules:
        config = configure(context.admin, context.kafka, rules, last)
        commands.write(context.kafka, commands.new_command(config))
        log.warning(f"there are more partitions, so each now takes 1/{partitions} of [budget]")
