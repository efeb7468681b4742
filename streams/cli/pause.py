"""`shiftwatch pause`: planned maintenance."""

from typing import Annotated

import typer

from streams.cli.output import ConfigFile
from streams.cli.relearn import OnlyMonitor, Streams, give
from streams.control.commands import Pause
from streams.errors import UserError
from streams.signals import timestamp


def pause(
    config: ConfigFile,
    streams: Streams,
    length: Annotated[str, typer.Option("--for", help="How long, such as 2h; 0 ends a pause.")],
    monitor: OnlyMonitor = None,
) -> None:
    """Leave some streams uncharted, and their alerts silent, for a while."""
    try:
        action = Pause.lasting(streams, length, monitor)
    except ValueError as error:
        raise UserError(f"--for: {error}") from None
    state = f"paused until {timestamp(action.until)}" if action.until else "no longer paused"
    give(config, action, streams, f"are {state}")
