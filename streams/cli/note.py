"""`shiftwatch note`: write something down on an incident."""

from typing import Annotated

import typer

from streams.cli.ack import By, IncidentId, author, respond
from streams.cli.output import ConfigFile
from streams.incidents.responses import Response


def note(
    config: ConfigFile, incident: IncidentId, text: Annotated[str, typer.Argument()], by: By = None
) -> None:
    """Add a note to an incident. This does not acknowledge it."""
    respond(config, incident, Response(author(by), note=text), "is given the note")
