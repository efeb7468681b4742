"""`shiftwatch ack`: say that somebody has seen an incident."""

import getpass
from pathlib import Path
from typing import Annotated

import typer

from streams.cli.output import printable
from streams.cli.relearn import ConfigFile
from streams.config.load import load
from streams.control.commands import Respond, submit
from streams.errors import UserError
from streams.incidents.responses import Response
from streams.incidents.service.reading import incident_in, read_store
from streams.wording import counted

IncidentId = Annotated[str, typer.Argument(metavar="ID", help="As `shiftwatch incidents` lists it.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who says so.  [default: your user name]")]
WithNote = Annotated[str | None, typer.Option(metavar="TEXT", help="Add a note too.")]
Flood = Annotated[bool, typer.Option("--flood", help="Also the incidents that opened together with it.")]


def ack(
    config: ConfigFile, incident: IncidentId, note: WithNote = None, by: By = None, flood: Flood = False
) -> None:
    """Acknowledge an incident, so that it pages no more."""
    respond(config, incident, Response(author(by), acknowledge=True, note=note), "acknowledged", flood=flood)


def author(by: str | None) -> str:
    try:
        return getpass.getuser() if by is None else by
    except (KeyError, OSError):
        raise UserError("this user has no name; say who you are with --by NAME") from None


def respond(config: Path, name: str, response: Response, done: str, *, flood: bool) -> None:
    """Log a response for the workers of `config`, and say that it is `done`."""
    kafka = load(config).kafka
    store = read_store(kafka)
    incident = incident_in(store, name)
    try:
        response.check(incident)
    except ValueError as error:
        raise UserError(str(error)) from None
    names = store.archive.addressees(incident, flood=flood)
    submit(kafka, Respond(names, response))
    others = f", and so are {counted(len(names) - 1, 'other')} that opened with it" * (len(names) > 1)
    first = incident.acknowledged if response.acknowledge else None
    already = f"; {first.by} had acknowledged it at {first.at}, which stands" if first else ""
    print(printable(f"incident {incident.id} of {incident.asset} is {done}{others}{already}"))
