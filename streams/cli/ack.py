"""`shiftwatch ack`: say that somebody has seen an incident."""

import getpass
from pathlib import Path
from typing import Annotated

import typer

from streams.cli.output import ConfigFile, printable
from streams.config.load import load
from streams.control.commands import Respond, submit
from streams.errors import UserError
from streams.incidents.responses import Response
from streams.incidents.service.reading import incident_in, read_store

IncidentId = Annotated[str, typer.Argument(metavar="ID", help="As `shiftwatch incidents` lists it.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who says so.  [default: your user name]")]
WithNote = Annotated[str | None, typer.Option(metavar="TEXT", help="Add a note too.")]
Flood = Annotated[bool, typer.Option("--flood", help="Also the incidents that opened together with it.")]
Except = Annotated[
    list[str] | None,
    typer.Option("--except", metavar="ASSET|ID", help="Leave this one of the flood out. Repeat it for more."),
]


def ack(
    config: ConfigFile,
    incident: IncidentId,
    note: WithNote = None,
    by: By = None,
    flood: Flood = False,
    leave_out: Except = None,
) -> None:
    """Acknowledge an incident, so that it pages no more."""
    response = Response(author(by), acknowledge=True, note=note, flood=flood)
    respond(config, incident, response, "is acknowledged", leave_out)


def author(by: str | None) -> str:
    try:
        return getpass.getuser() if by is None else by
    except (KeyError, OSError):
        raise UserError("this user has no name; say who you are with --by NAME") from None


def respond(
    config: Path, name: str, response: Response, done: str, leave_out: list[str] | None = None
) -> None:
    """Log a response for the workers of `config`, and say of each incident that it is `done`, or why not."""
    if leave_out and not response.flood:
        raise UserError("--except leaves incidents out of a flood, so it needs --flood")
    kafka, unwanted = load(config).kafka, set(leave_out or ())
    store = read_store(kafka)
    archive, incident = store.archive, incident_in(store, name)
    cards = archive.flood(incident.flood) if response.flood else archive.named(incident.id)
    if unknown := unwanted - {each for card in cards for each in (card.id, card.asset)}:
        raise UserError(f"--except {min(unknown)!r} is neither the asset nor the id of one of this flood")
    wanted = {card.id for card in cards if unwanted.isdisjoint((card.id, card.asset))}
    try:
        names = archive.addressees(incident, response, wanted)
    except ValueError as error:
        raise UserError(str(error)) from None
    submit(kafka, Respond(names, response))
    for each in archive.opened(cards):
        if each.id not in wanted:
            outcome = "is left out"
        elif each.id not in names:
            outcome = f"keeps its verdict of {each.verdict}" if each.verdict else "has no verdict"
        elif response.acknowledge and (first := each.acknowledged):
            outcome = f"{done}; {first.by} had acknowledged it at {first.at}, which stands"
        else:
            outcome = done
        print(printable(f"incident {each.id} of {each.asset} {outcome}"))
