"""`shiftwatch relearn`: accept a new normal."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec import UNSET

from streams.config.load import load
from streams.errors import UserError
from streams.signals import timestamp
from streams.since import SINCE_HELP, moment_of
from streams.worker.commands import Pause, Relearn, submit

ConfigFile = Annotated[Path, typer.Argument(help="The workers' config file.")]
Streams = Annotated[str, typer.Argument(help="A stream's name, or a glob such as 'pump-7/*'.")]
OnlyMonitor = Annotated[str | None, typer.Option(help="Only under this monitor.")]


def relearn(
    config: ConfigFile,
    streams: Streams,
    monitor: OnlyMonitor = None,
    since: Annotated[
        str | None, typer.Option(metavar="WHEN", help=f"Learn from the topic's history too. {SINCE_HELP}")
    ] = None,
) -> None:
    """Clear the alarms of some streams, and learn their baselines again from the next readings."""
    start = UNSET if since is None else moment_of(since)
    give(config, Relearn(streams, monitor, start))
    history = "" if start is UNSET else f", from their readings since {timestamp(start // 10**9 * 10**9)}"
    print(f"streams that match {streams!r} will be learned again{history}")


def give(config: Path, action: Relearn | Pause) -> None:
    """Log a command for the workers of `config`."""
    settings = load(config)
    names = [each.name for each in settings.monitor]
    if action.monitor not in (None, *names):
        raise UserError(f"{config} has no monitor {action.monitor!r}; it has {', '.join(map(repr, names))}")
    submit(settings.kafka, action)
