"""`shiftwatch relearn`: accept a new normal."""

from pathlib import Path
from typing import Annotated

import typer

from streams.config.load import load
from streams.errors import UserError
from streams.worker.commands import Pause, Relearn, submit

ConfigFile = Annotated[Path, typer.Argument(help="The workers' config file.")]
Streams = Annotated[str, typer.Argument(help="A stream's name, or a glob such as 'pump-7/*'.")]
OnlyMonitor = Annotated[str | None, typer.Option(help="Only under this monitor.")]


def relearn(config: ConfigFile, streams: Streams, monitor: OnlyMonitor = None) -> None:
    """Clear the alarms of some streams, and learn their baselines again from the next readings."""
    give(config, Relearn(streams, monitor))
    print(f"streams that match {streams!r} will be learned again")


def give(config: Path, action: Relearn | Pause) -> None:
    """Log a command for the workers of `config`."""
    settings = load(config)
    names = [each.name for each in settings.monitor]
    if action.monitor not in (None, *names):
        raise UserError(f"{config} has no monitor {action.monitor!r}; it has {', '.join(map(repr, names))}")
    submit(settings.kafka, action)
