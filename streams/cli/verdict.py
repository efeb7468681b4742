"""`shiftwatch verdict`: say whether an incident was real."""

from enum import StrEnum
from typing import Annotated, cast

import typer

from monitors.baseline.decider import Verdict
from streams.cli.ack import By, Except, Flood, IncidentId, WithNote, author, respond
from streams.cli.output import ConfigFile
from streams.incidents.responses import Response


class VerdictChoice(StrEnum):
    real = "real"
    false = "false"
    planned = "planned"
    withdraw = "withdraw"


def verdict(
    config: ConfigFile,
    incident: IncidentId,
    verdict: Annotated[VerdictChoice, typer.Argument(help="Planned is for work that you expected to show.")],
    note: WithNote = None,
    by: By = None,
    flood: Flood = False,
    leave_out: Except = None,
) -> None:
    """Give an incident a verdict, or withdraw it. What is judged false becomes normal."""
    given = None if verdict is VerdictChoice.withdraw else cast(Verdict, verdict.value)
    response = Response(author(by), verdict=given, note=note, withdraw=not given, flood=flood)
    respond(config, incident, response, f"is judged {given}" if given else "is no longer judged", leave_out)
