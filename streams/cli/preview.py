"""`shiftwatch preview`: try an edit on the topics' history, without touching the live app."""

import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from streams.cli.edit_costs import edit_costs, in_force
from streams.cli.incident_text import line_of
from streams.cli.output import Json, printable, say
from streams.cli.progress import progress_bar
from streams.config.kafka import KafkaSettings
from streams.config.load import load_for_worker
from streams.config.resolved import resolve_after
from streams.config.settings import Rules
from streams.control.commands import Configure
from streams.errors import UserError
from streams.history.past import spans_since
from streams.history.preview import LEAD, Difference, Replay, compare, replay
from streams.incidents.record import Incident
from streams.incidents.service.reading import read_store
from streams.kafka import clients
from streams.since import SINCE_HELP, moment_of
from streams.views.review import review
from streams.wording import counted


def preview(
    config: Annotated[Path, typer.Argument(help="The edited config. Its [kafka] table names the live app.")],
    since: Annotated[str, typer.Option(metavar="WHEN", help=SINCE_HELP)] = "7d",
    json: Json = False,
) -> None:
    """Show the incidents that an edited config would add and remove, with the verdicts that are known."""
    start = moment_of(since)
    settings, rules = load_for_worker(config)
    kafka = settings.kafka
    last = in_force(kafka)
    costs = edit_costs(kafka, last, rules).lines if last else []
    live, raised = _live_app(kafka, last, start / 1e9)
    settled = resolve_after(rules, live.rules, live.resolved)
    with clients.explained("read the source topics"):
        spans = spans_since(
            kafka, [rules, live.rules] if live.rules.sources else [rules], max(start - LEAD, 0)
        )
        if not any(spans.values()):
            raise UserError(f"the source topics hold no message from --since {since}, or the month before")
        after = before = _replay(kafka, rules, Configure(rules, {}, settled), spans, "the edit")
        if live.rules != rules:
            before = _replay(kafka, rules, live, spans, "the config in force")

    def within(made: Replay) -> list[Incident]:
        return [each for each in made.incidents if max(a.cleared for a in each.alarms) >= start / 1e9]

    differences = compare(raised, within(before), within(after))
    for line in review(after.pipeline, time.time()):
        say(line)
    for each in differences:
        if json:
            print(
                msgspec.json.encode(
                    {"change": each.outcome, "raised": each.raised, "previewed": each.previewed}
                ).decode()
            )
        elif each.outcome != "kept":
            print(printable(f"{each.outcome:7}  {_line(each)}"))
    for line in (*_totals(differences), *map(printable, costs)):
        say(line) if json else print(line)


def _live_app(kafka: KafkaSettings, last: Configure | None, since: float) -> tuple[Configure, list[Incident]]:
    """The config in force, and what it has raised."""
    if last is None:
        say(f"no worker has run as {kafka.app_id!r} on these brokers, so every incident counts as added")
        return Configure(Rules(), {}, {}), []
    archive = read_store(kafka).archive
    as_one_log = msgspec.structs.replace(last, rules=last.rules.on(1))
    return as_one_log, list(archive.opened(archive.matching(since=since)))


def _replay(
    kafka: KafkaSettings, own: Rules, config: Configure, spans: dict[tuple[str, int], range], what: str
) -> Replay:
    work = f"charting {sum(map(len, spans.values())):,} messages under {what}"
    say(work)
    with progress_bar() as bar:
        return replay(kafka, own, config.rules, config.resolved, spans, partial(bar, what))


def _line(difference: Difference) -> str:
    if difference.raised:
        return line_of(difference.raised)
    (added,) = difference.previewed
    return f"{added.opened}  {added.summary}"


def _totals(differences: list[Difference]) -> Iterator[str]:
    def of(outcome: str) -> str:
        own = [each for each in differences if each.outcome == outcome]
        verdicts = Counter(each.raised.verdict or "unjudged" for each in own if each.raised)
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in sorted(verdicts.items()))
        return counted(len(own), "incident") + f" ({kinds})" * bool(kinds)

    yield f"the edit would add {of('added')}, remove {of('removed')} and keep {of('kept')}"
    if missed := sum(
        e.outcome == "removed" and bool(e.raised and e.raised.verdict == "real") for e in differences
    ):
        yield f"it would have missed {counted(missed, 'real incident')}"
    if any(each.outcome == "unknown" for each in differences):
        yield (
            f"it is unknown what becomes of {of('unknown')}, which the config in force does not raise again "
            "either: it may have been relearned or edited since, or its first readings may be gone"
        )
