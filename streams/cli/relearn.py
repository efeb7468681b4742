"""`shiftwatch relearn`: accept a new normal."""

import asyncio
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from confluent_kafka import KafkaException
from msgspec import UNSET

from monitors.baseline.levelling import FIRST
from streams.cli.output import ConfigFile, say
from streams.config.load import load
from streams.config.settings import Config
from streams.control.commands import Pause, Relearn, ResetLevel, submit
from streams.control.rollout import client_ids
from streams.errors import UserError
from streams.kafka.clients import Admin
from streams.signals import timestamp
from streams.since import SINCE_HELP, moment_of
from streams.views.models import Matches
from streams.web.peers import Peers
from streams.web.readers import pass_for

Streams = Annotated[str, typer.Argument(help="A stream's name, or a glob such as 'pump-7/*'.")]
OnlyMonitor = Annotated[str | None, typer.Option(help="Only under this monitor.")]


def relearn(
    config: ConfigFile,
    streams: Streams,
    monitor: OnlyMonitor = None,
    since: Annotated[
        str | None, typer.Option(metavar="WHEN", help=f"Learn from the topic's history too. {SINCE_HELP}")
    ] = None,
    level: Annotated[
        bool, typer.Option("--level", help="After a repair: keep the model, and learn only the new level.")
    ] = False,
) -> None:
    """Clear the alarms of some streams, and learn their baselines again from the next readings."""
    if level and since is not None:
        raise UserError("--level goes by the next readings, and --since learns from history; drop one")
    if level:
        effect = f"will take the level of their next {FIRST} readings as normal"
        give(config, ResetLevel((streams,), monitor), streams, effect)
        return
    start = UNSET if since is None else moment_of(since)
    history = "" if start is UNSET else f", from their readings since {timestamp(start // 10**9 * 10**9)}"
    give(config, Relearn(streams, monitor, start), streams, f"will be learned again{history}")


def give(config: Path, action: Relearn | ResetLevel | Pause, streams: str, effect: str) -> None:
    """Log a command for the workers of `config`, and say its `effect` on the glob `streams`."""
    settings = load(config)
    names = [each.name for each in settings.monitor]
    if action.monitor not in (None, *names):
        raise UserError(f"{config} has no monitor {action.monitor!r}; it has {', '.join(map(repr, names))}")
    submit(settings.kafka, action)
    matches = _matches(settings, streams, action.monitor)
    if matches is False:
        within = f"{streams}/*"
        advice = (
            f"try {within!r}" if _matches(settings, within, action.monitor) else "the page lists their names"
        )
        say(f"no stream matches {streams!r} at present; {advice}")
        return
    if matches is None:
        doubt = f"it is not known whether any stream matches {streams!r}, as not every worker could be asked"
        say(doubt)
    print(f"streams that match {streams!r} {effect}")


def _matches(settings: Config, streams: str, monitor: str | None) -> bool | None:
    """Only the workers know the streams, so they are asked. None if some could not be."""
    kafka, token = settings.kafka, None
    with suppress(UserError):  # a command goes through Kafka, and needs no token
        token = settings.web.token
    try:
        names = client_ids(Admin(kafka), kafka.app_id)
    except KafkaException:
        names = []
    query = {"streams": streams} | ({"monitor": monitor} if monitor else {})
    peers = Peers("", lambda: names, pass_for(token, kafka.app_id))
    answers, silent = asyncio.run(peers.ask("/api/matches", query, Matches))
    if any(answer.count for answer in answers):
        return True
    return False if answers and not silent else None
