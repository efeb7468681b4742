"""What `check` and `preview` say of the config in force, which a file would replace."""

from functools import partial

import msgspec

from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.control.command_log import CommandLog
from streams.control.commands import Configure
from streams.kafka import clients, own_topics


class EditCosts(msgspec.Struct):
    """`confirm` is the code that the edit needs, if it loses anything."""

    lines: list[str]
    confirm: str | None = None


def in_force(kafka: KafkaSettings) -> Configure | None:
    """This blocks."""
    log = CommandLog(kafka)
    if kafka.control in clients.cluster(clients.admin(kafka)).topics:
        clients.persist(log.refresh, f"read {kafka.control}")
    return log.in_force


def edit_costs(kafka: KafkaSettings, last: Configure, rules: Rules) -> EditCosts:
    """This blocks."""
    shortening = clients.persist(partial(own_topics.shortening, kafka), f"look at {kafka.incidents}")
    if last.rules.on(1) == rules and not shortening:
        return EditCosts([f"this is the config in force for {kafka.app_id!r}, so it changes nothing"])
    from streams.checkpoint import trial  # only now: it imports Faust, which takes a second

    heading = f"in place of the config in force for {kafka.app_id!r}"
    costs = clients.persist(partial(trial.costs_of, kafka, last, rules), "read the workers' state")
    if not (costs or shortening):
        return EditCosts([f"{heading}, this one keeps every baseline and open alarm"])
    lines = [f"{heading}:", *(f"  {cost}" for cost in (*costs, shortening) if cost)]
    if not (shortening or any(cost.is_loss for cost in costs)):
        return EditCosts(lines)
    code = trial.code_of(kafka, last, rules)
    return EditCosts([*lines, f"`run` refuses that loss unless it is given --confirm {code}"], code)
