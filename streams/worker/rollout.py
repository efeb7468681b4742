"""Which config is in force. The last one logged is, on every worker, whatever that worker's own file says."""

import logging
from collections.abc import Callable, Collection
from itertools import takewhile
from typing import NamedTuple

from streams.checkpoint import trial
from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.control import rollout
from streams.control.command_log import CommandLog
from streams.kafka import clients
from streams.runtime.context import Context
from streams.runtime.membership import Key

log = logging.getLogger("shiftwatch")


class Offer(NamedTuple):
    """How a worker came by its config: when the file was saved, and the code that confirms a loss."""

    edited_at: float = 0.0
    confirmed: str | None = None


def members(context: Context) -> list[str]:
    return [] if context.embedded else rollout.client_ids(context.admin, context.kafka.app_id)


def _is_due(
    kafka: KafkaSettings, commands: CommandLog, rules: Rules, offer: Offer, has_company: Callable[[], bool]
) -> bool:
    """Whether a worker's `rules` are to be put in force. A loss that is not confirmed is refused.

    A file that a rollout has replaced, and that has not been saved since, gives way. This blocks.
    """
    commands.refresh()
    if (last := commands.in_force) is None:
        return True
    own, configs = rules.on(1), commands.configs
    if last.rules.on(1) == own:
        return False
    since = [time for time, _ in takewhile(lambda each: each[1].on(1) == last.rules.on(1), configs[::-1])][-1]
    if any(was.on(1) == own for _, was in configs) and offer.edited_at < since and has_company():
        return False
    trial.insist(kafka, last, rules, offer.confirmed)
    return True


def vetted(
    admin: clients.Admin, kafka: KafkaSettings, commands: CommandLog, rules: Rules, offer: Offer
) -> Offer:
    """Refuse a config before its worker disturbs the group. One that passes need not be tried again.

    This blocks.
    """
    if clients.is_embedded(admin.cluster()):
        return offer
    due = _is_due(kafka, commands, rules, offer, lambda: bool(rollout.client_ids(admin, kafka.app_id)))
    last = commands.in_force
    if last and not due:  # its [kafka] table is its own, whatever config it follows
        trial.insist(kafka, last, last.rules, offer.confirmed)
    return offer._replace(confirmed=trial.code_of(kafka, last, rules)) if due and last else offer


def make(context: Context, offer: Offer) -> None:
    """Log this worker's config, if it is due. This blocks."""
    kafka, commands, own = context.kafka, context.commands, context.rules
    while _is_due(kafka, commands, own, offer, lambda: len(members(context)) > 1):
        last = commands.in_force
        if rollout.put_in_force(kafka, commands, rollout.configure(context.admin, kafka, own, last)) and last:
            log.warning(f"config {own.fingerprint} replaces {last.rules.fingerprint}")
    if (last := commands.in_force) and last.rules.on(1) != own.on(1):
        log.warning(
            f"the other workers have moved on from this config to {last.rules.fingerprint}, which this "
            "one follows too; to go back, save the file again and restart"
        )


def is_expected(context: Context, assigned: Collection[Key]) -> bool:
    """Whether the config in force was made for topics that have these partitions."""
    last = context.commands.in_force
    return not last or all(number < last.sizes.get(topic, number + 1) for topic, number in assigned)


def refit(context: Context, assigned: Collection[Key]) -> None:
    """Log the config again if its topics now have other partitions. This blocks."""
    context.commands.refresh()
    while (last := context.commands.in_force) and (
        config := rollout.resized(context.admin, context.kafka, last)
    ):
        if rollout.put_in_force(context.kafka, context.commands, config) and config.moves:
            log.warning("a topic has gained partitions, so streams move to the repartition topic's")
    if not is_expected(context, assigned):
        raise clients.failure("a broker does not yet know of the new partitions")
