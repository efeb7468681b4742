"""`shiftwatch incidents`: the incidents in Kafka, and the review for a morning meeting."""

import math
import time
from enum import StrEnum
from typing import Annotated

import msgspec
import typer

from streams.cli.incident_text import in_full, review_lines, show_incidents
from streams.cli.output import ConfigFile, Json, printable, say
from streams.config.load import load
from streams.incidents.review import review_of
from streams.incidents.service.reading import incident_in, read_store, ungrouped
from streams.since import SINCE_HELP, moment_of


class VerdictFilter(StrEnum):
    real = "real"
    false = "false"
    planned = "planned"
    unjudged = "unjudged"


def incidents(
    config: ConfigFile,
    incident: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Show only this one, in full.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="WHEN", help=SINCE_HELP)] = None,
    asset: Annotated[str, typer.Option(help="Only assets whose names hold this text.")] = "",
    verdict: Annotated[VerdictFilter | None, typer.Option(help="Only those with this verdict.")] = None,
    review: Annotated[bool, typer.Option("--review", help="Print the review alone.")] = False,
    json: Json = False,
) -> None:
    """List the incidents, and review them. It needs no running worker."""
    start = None if since is None else moment_of(since) / 1e9
    kafka = load(config).kafka
    store = read_store(kafka, budgets=incident is None and (review or not json))
    if waiting := ungrouped(kafka):
        say(f"{waiting:,} signals have yet to be grouped into incidents, which a worker does")
    if incident is not None:
        found = incident_in(store, incident)
        return show_incidents([found], json) if json else print(*map(printable, in_full(found)), sep="\n")
    archive = store.archive
    cards = archive.matching(asset, start or -math.inf, verdict=verdict and verdict.value)  # type: ignore[arg-type]
    if not review:
        show_incidents(archive.opened(cards), json)
    if not cards:
        others = len(archive.matching())
        kept = f"; {others:,} others are kept, and --since goes by the readings' own times" if others else ""
        say(f"no incident matches{kept}" if others else "there are no incidents")
    if review or not json:
        budgets, forecasts = list(store.budgets.values()), list(store.forecasts.values())
        if asset or verdict:  # neither is known by asset
            budgets, forecasts = [], [{name: {} for name in each} for each in forecasts]
        made = review_of(archive.opened(cards), budgets, start, time.time(), forecasts)
        if json:
            return print(msgspec.json.encode(made).decode())
        print(*[""] * bool(cards and not review), *map(printable, review_lines(made)), sep="\n")
    return None
