"""The parts of a report that need no script, so that a mail preview shows its warnings and alarms."""

from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from html import escape
from urllib.parse import urlencode

from streams.incidents.record import Incident
from streams.report.content import ListedEpisode
from streams.report.warnings import Caveat, Mention
from streams.views.models import ChartName, MonitorView
from streams.wording import counted

#: Streams that one warning names.
_NAMED = 20


def time_tag(time: str, zone: tzinfo, *, fine: bool = False) -> str:
    """A time that the report's script can put into another zone."""
    wall = datetime.fromisoformat(time).astimezone(zone).replace(tzinfo=None)
    return (
        f'<time datetime="{escape(time)}">{wall.isoformat(" ", "milliseconds" if fine else "seconds")}</time>'
    )


def warning_box(caveats: Sequence[Caveat], zone: tzinfo) -> str:
    def mention(each: Mention) -> str:
        query = {key: value for key in ("stream", "monitor", "recipe") if (value := getattr(each.name, key))}
        link = f'<a href="#{escape(urlencode(query))}" data-reveals>{_title(each.name)}</a>'
        return " ".join(filter(None, [link, escape(each.words), each.time and time_tag(each.time, zone)]))

    def line(caveat: Caveat) -> str:
        named, rest = ", ".join(map(mention, caveat.streams[:_NAMED])), len(caveat.streams) - _NAMED
        return (
            escape(caveat.text) + (f": {named}" if named else "") + f" and {rest:,} more" * (rest > 0) + "."
        )

    title = f"<h2>{counted(len(caveats), 'warning')}</h2>"
    return f'<section class="notice warnings">{title}{_list(map(line, caveats))}</section>' if caveats else ""


def incident_section(incidents: Sequence[Incident], total: int, zone: tzinfo) -> str:
    """The report's script puts a list that can be chosen from in place of this one."""

    def line(each: Incident) -> str:
        when = time_tag(each.opened, zone) if each.opened else f"reading {each.alarms[0].reading:,}"
        return f"{when}{', still open' * each.is_open}: {escape(each.summary)}"

    if not incidents:
        return ""
    title = counted(total, "incident") + f", of which {len(incidents):,} are listed" * (
        len(incidents) < total
    )
    listed = _list(map(line, incidents), ' class="notes"')
    return (
        f'<section id="incidents"><h2>{title}</h2><div class="columns incidents">'
        f'<div class="card" id="incident-list">{listed}</div>'
        '<div class="card incident" id="incident" hidden><div id="incident-head"></div>'
        '<figure id="picture" class="plots"></figure><div id="incident-facts"></div></div></div></section>'
    )


def episode_section(episodes: Sequence[ListedEpisode], alarms: int, zone: tzinfo) -> str:
    def row(each: ListedEpisode) -> str:
        def moment(time: str | None, reading: int | None, subgroup: int | None = None) -> str:
            parts = [subgroup and f"subgroup {subgroup:,}", time and time_tag(time, zone, fine=each.fine)]
            return ", ".join(map(str, filter(None, parts))) or (
                "" if reading is None else f"reading {reading:,}"
            )

        began, raised = (
            moment(each.began, each.onset, each.onset_subgroup),
            moment(each.time, each.raised, each.subgroup),
        )
        ended = f"{moment(each.cleared, each.end)} {each.ending}" if each.ending else "still open" * each.open
        times = {"Began": began, "Alarm": raised, "Ended": ended}
        cells = "".join(f'<td data-name="{name}">{text}</td>' for name, text in times.items())
        return f'<tr><td class="name">{_title(each)}</td><td>{escape(each.change)}</td>{cells}</tr>'

    if not episodes:
        return ""
    title = f"The first {len(episodes):,} of {alarms:,} alarms" if len(episodes) < alarms else "Alarms"
    heads = "".join(f"<th>{head}</th>" for head in ("Stream", "What moved", "Began", "Alarm", "Ended"))
    table = f"<table><thead><tr>{heads}</tr></thead><tbody>{''.join(map(row, episodes))}</tbody></table>"
    card = f'<div class="card" id="episodes"><div class="episodes">{table}</div></div>'
    return f"<section><h2>{title}</h2>{card}</section>"


def monitor_cards(monitors: Iterable[MonitorView]) -> str:
    return "".join(
        f'<article class="card monitor"><h3>Monitor “{escape(each.name)}”</h3>'
        f"{_list(map(escape, each.doubts))}<p>{escape(each.summary or '')}</p></article>"
        for each in monitors
    )


def note_section(notes: Sequence[str]) -> str:
    lines = _list(map(escape, notes), ' class="notes"')
    return (
        f'<section><h2>How the input was read</h2><div class="card">{lines}</div></section>' if notes else ""
    )


def _list(items: Iterable[str], attributes: str = "") -> str:
    lines = "".join(f"<li>{item}</li>" for item in items)
    return f"<ul{attributes}>{lines}</ul>" if lines else ""


def _title(name: ChartName | ListedEpisode) -> str:
    return escape(name.stream if name.recipe is None else f"{name.stream} ({name.recipe})")
