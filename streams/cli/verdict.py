"""`shiftwatch verdict`: say whether an incident was real."""

from enum import StrEnum
from typing import Annotated

import typer

from streams.cli.ack import By, Flood, IncidentId, WithNote, author, respond
from streams.cli.relearn import ConfigFile
from streams.incidents.responses import Response


class VerdictChoice(StrEnum):
    real = "real"
    false = "false"
    planned = "planned"


def verdict(
    config: ConfigFile,
    incident: IncidentId,
    verdict: Annotated[VerdictChoice, typer.Argument(help="Planned is for work that you expected to show.")],
    note: WithNote = None,
    by: By = None,
    flood: Flood = False,
) -> None:
    """Give an incident a verdict. Real and planned ones cost no sensitivity; false ones raise the limits."""
    response = Response(author(by), verdict=verdict.value, note=note)
    respond(config, incident, response, f"judged {verdict.value}", flood=flood)
