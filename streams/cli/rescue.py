"""`shiftwatch rescue`: the way out of a crash loop."""

from contextlib import suppress
from functools import partial
from typing import Annotated

import typer

from streams.cli.output import ConfigFile
from streams.cli.run import Confirm
from streams.config.load import load_for_worker
from streams.control import commands, rollout
from streams.control.command_log import CommandLog
from streams.errors import UserError
from streams.kafka import clients, reading, topics
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.wording import counted


def rescue(
    config: ConfigFile,
    partition: Annotated[
        str | None, typer.Argument(metavar="[TOPIC[:N]]", help="Only this topic, or this partition of it.")
    ] = None,
    skip_to: Annotated[
        str | None, typer.Option(metavar="OFFSET|end", help="Leave the messages before this uncharted.")
    ] = None,
    forget: Annotated[bool, typer.Option("--forget", help="Drop all streams; each learns again.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before --forget.")] = False,
    confirm: Confirm = None,
) -> None:
    """End a crash loop: put this config in force before the backlog, skip messages, or drop state."""
    settings, rules = load_for_worker(config)
    kafka, (topic, _, number) = settings.kafka, (partition or "").partition(":")
    if skip_to not in (None, "end") and not (number and (skip_to or "").isdecimal()):
        raise UserError("--skip-to takes `end`, or an offset together with one partition, such as sensors:0")
    Pipeline(rules, "", Tally())  # a config that cannot be designed must never reach the log
    admin = clients.Admin(kafka)
    existing = clients.persist(admin.cluster, "list the topics").topics
    read = [name for name in (*topics.sources(kafka, rules, existing), kafka.repartition) if name in existing]
    chosen = [
        (name, each)
        for name in read
        for each in sorted(existing[name].partitions)
        if topic in ("", name) and number in ("", str(each))
    ]
    if not chosen:
        known = ", ".join(f"{name}:0 to {len(existing[name].partitions) - 1}" for name in read)
        raise UserError(f"the workers read no partition {partition!r}, only {known}")

    def target(name: str, each: int) -> int:
        if skip_to is None:
            return 0
        _, end = clients.persist(lambda: reading.bounds(kafka, name, each), f"find the end of {name}")
        if skip_to != "end" and int(skip_to) > end:
            raise UserError(f"--skip-to: {name}[{each}] ends at offset {end}")
        if skip_to == "end":
            return end
        done = clients.persist(
            lambda: reading.committed(kafka, name, each), f"find the workers' place in {name}"
        )
        if int(skip_to) < done:
            raise UserError(f"--skip-to: {name}[{each}] is already at offset {done}, and never goes back")
        return int(skip_to)

    offsets: dict[str, dict[int, int]] = {}
    for name, each in chosen:
        offsets.setdefault(name, {})[each] = target(name, each)
    log = CommandLog(kafka)
    if kafka.control in existing:
        clients.persist(log.refresh, f"read {kafka.control}")
    last = log.in_force
    edited = last is not None and last.rules.on(1) != rules
    if last and edited:
        from streams.checkpoint import trial  # only now: it imports Faust, which takes a second

        insist = partial(trial.insist, kafka, last, rules, confirm, chosen if forget else ())
        clients.persist(insist, "compare this config with the one in force")
    if forget and not yes:
        _ask(f"{counted(len(chosen), 'partition')} of the app {kafka.app_id!r}")
    if edited:
        wanted = clients.persist(partial(rollout.configure, admin, kafka, rules, last), "look at the sources")
        clients.persist(partial(rollout.put_in_force, kafka, log, wanted), f"write to {kafka.control}")
        if not log.in_force or log.in_force.rules != wanted.rules:
            raise UserError("a worker has put another config in force meanwhile; try again")
    commands.submit(kafka, commands.Rescue(offsets, forget))
    for name, each in chosen:
        place = f"from offset {offsets[name][each]}" if skip_to else "from where it is"
        print(f"{name}[{each}] will go on {place} under this config{', with no streams' if forget else ''}")


def _ask(whose: str) -> None:
    question = f"Drop every baseline on {whose}? That cannot be undone"
    with suppress(typer.Abort):  # nobody is there to answer
        if typer.confirm(question, err=True):
            return
    raise UserError("nothing was changed; answer y, or add --yes")
