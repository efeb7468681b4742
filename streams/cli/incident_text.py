"""Incidents and their review as lines for a terminal."""

import sys
from collections.abc import Iterable, Iterator

import typer

from monitors.detector.durations import spell
from streams.cli.output import printable
from streams.incidents.record import Incident
from streams.incidents.review import Review
from streams.wording import counted


def standing_of(incident: Incident) -> str:
    """Whether it is open, and what people have said."""
    said = incident.verdict or ("acknowledged" if incident.acknowledged else "")
    is_replaced = incident.alarms and incident.last_to_clear.clear_reason == "superseded"
    closed = "closed as a newer incident took over" if is_replaced else "closed"
    return ", ".join(filter(None, ("open" if incident.is_open else closed, said)))


def line_of(incident: Incident) -> str:
    first = incident.alarms[0]
    when = incident.opened or (f"subgroup {first.subgroup}" if first.subgroup else f"reading {first.reading}")
    return f"{when}  {incident.id}  [{standing_of(incident)}]  {incident.summary}"


def show_incidents(incidents: Iterable[Incident], json: bool) -> None:
    """One line an incident on stdout."""
    for incident in incidents:
        if json:
            sys.stdout.buffer.write(incident.encode() + b"\n")
        else:
            typer.echo(printable(line_of(incident)))
    sys.stdout.flush()


def in_full(incident: Incident) -> Iterator[str]:
    yield line_of(incident)
    yield f"began {incident.began}, opened {incident.opened}" + f", closed {incident.closed}" * (
        not incident.is_open
    )
    if stamp := incident.acknowledged:
        yield f"acknowledged by {stamp.by} at {stamp.at}"
    for change in incident.trail:
        what = f"judged {change.verdict}" if change.verdict else "verdict withdrawn"
        others = f", with {counted(change.together - 1, 'other')}" * (change.together > 1)
        yield f"{what} by {change.by} at {change.at}{others}"
    for note in incident.notes:
        yield f"note by {note.by} at {note.at}:"
        yield from (f"  {line}" for line in note.text.splitlines())
    yield "streams, in order of onset:"
    for each in incident.streams:
        size = "" if each.size is None else f" {each.size:+.3g} sd"
        first = next(alarm for alarm in incident.alarms if alarm.stream == each.stream)
        move = each.change or first.change or f"{each.side}{size}"
        marks = ", still in alarm" * each.open + ", the likeliest cause" * (each.stream == incident.suspect)
        yield f"  {each.began}  {each.stream}  {move}, {counted(each.alarms, 'alarm')}{marks}"


def review_lines(review: Review) -> Iterator[str]:
    verdicts = ", ".join(f"{count:,} {kind}" for kind, count in review.verdicts.items() if count)
    period = f" in {review.days:.1f} days, or {review.per_day:.3g} a day" if review.days > 1 else ""
    yield f"{counted(review.incidents, 'incident')} opened{period}" + f": {verdicts}" * bool(verdicts)
    if len(review.by_day) > 1:
        yield "by day: " + ", ".join(f"{day} {count:,}" for day, count in list(review.by_day.items())[-14:])
    if review.incidents:
        yield f"still open: {review.open:,}; never acknowledged: {review.unacknowledged:,}"
    if review.median_to_acknowledge is not None:
        median, longest = (
            spell(max(each or 0, 1)) for each in (review.median_to_acknowledge, review.longest_to_acknowledge)
        )
        yield f"time to acknowledge: a median of {median}, and at most {longest}"
    for each in review.alarms:
        budget = f", where its share of the budget is about {each.budgeted:.2g} false" * bool(each.budgeted)
        if each.budgeted and each.unit == "incidents":
            budget += f" and {each.expected:.2g} were forecast"
        counts = (
            f"{each.false:,} false, {each.real:,} real, {each.planned:,} planned, {each.unjudged:,} unjudged"
        )
        yield f"{each.unit} of monitor {each.monitor!r}: {counts}{budget}"
    if review.noisiest:
        yield "noisiest streams:"
    for noisy in review.noisiest:
        false = f", {noisy.false:,} of them false" * bool(noisy.false)
        counts = f"{counted(noisy.alarms, 'alarm')} in {counted(noisy.incidents, 'incident')}"
        yield f"  {noisy.stream}  {counts}{false}"
    yield f"alarms that have stood for over a day: {review.standing_count:,}"
    for alarm in review.standing:
        yield f"  {alarm.stream}  for {spell(alarm.seconds)}, in incident {alarm.incident}"
