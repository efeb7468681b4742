"""What is known to have happened in a history: failures, planned work, and alarms that were false."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple, cast, get_args

import numpy as np

from monitors.arrays import NO_TIME
from monitors.baseline.decider import Verdict
from streams.errors import UserError
from streams.formats.files.cells.timestamps import Timestamps
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import FileTable, Rows, is_blank, listed, shown, texts
from streams.incidents.record import Incident

_COLUMNS = ("asset", "start", "end", "verdict", "note")
_MOST_EVENTS = 20_000


class Event(NamedTuple):
    """Times are in nanoseconds."""

    #: A glob of assets, or of streams.
    asset: str
    start: int
    end: int | None = None
    verdict: Verdict = "real"
    note: str = ""


def events_in(table: FileTable, options: FileOptions, note: Note) -> list[Event]:
    """The rows of a log. Its times are read as those of the readings are."""
    names = [name.strip().casefold() for name in table.names]
    for needed in _COLUMNS[:2]:
        if needed not in names:
            near = get_close_matches(needed, names, 1)
            hint = f"rename {near[0]!r}" if near else f"it has {listed(table.names)}"
            raise UserError(f"{table.file}: the events need a column {needed!r}; {hint}")
    if unknown := [name for name in names if name and name not in _COLUMNS]:
        note(f"{table.file}: only {', '.join(_COLUMNS)} are read, and not {listed(unknown)}")
    parts: list[Rows] = []
    for part in table.rows:
        for line, why in part.broken.items():
            raise UserError(f"{table.place(line)}: {why}")
        parts.append(part.without_blanks())
        if sum(map(len, parts)) > _MOST_EVENTS:
            raise UserError(f"{table.file} has over {_MOST_EVENTS:,} events; is it the right file?")
    if not sum(map(len, parts)):
        return []
    rows = Rows.chained(parts)
    cells = {name: texts(rows.columns[names.index(name)]) for name in _COLUMNS if name in names}
    times = _times(
        table, rows, [names.index(name) for name in ("start", "end") if name in names], options, note
    )
    return [
        _event(table.place(int(line)), {name: column[at] for name, column in cells.items()}, *times[at])
        for at, line in enumerate(rows.lines)
    ]


def events_of(incidents: Iterable[Incident]) -> Iterator[Event]:
    """The incidents that people have judged. One that came again is an event each time."""
    for incident in incidents:
        spans: list[list[float]] = []
        for alarm in sorted((each for each in incident.alarms if each.time), key=lambda each: each.onset):
            if spans and alarm.onset <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], alarm.cleared)
            else:
                spans.append([alarm.onset, alarm.cleared])
        for start, end in spans if incident.verdict else ():
            times = round(start * 1e6) * 1000, round(min(end, 9e9) * 1e6) * 1000
            yield Event(
                incident.asset or "*", *times, cast(Verdict, incident.verdict), f"incident {incident.id}"
            )


def _times(
    table: FileTable, rows: Rows, columns: list[int], options: FileOptions, note: Note
) -> list[list[int]]:
    """Each row's start, and its end if there is that column. They are read as one, so as to be read alike."""
    both = [Rows([rows.columns[at].cast("string")], rows.lines) for at in columns]
    stacked = Rows.chained(both)
    filled = ~is_blank(stacked.columns[0])
    given, times = stacked.only(filled), np.full(len(stacked), NO_TIME)
    reader = Timestamps("start", (0,), replace(options, time_unit=None), lambda: iter([given]), note)
    for at, place in enumerate(np.flatnonzero(filled).tolist()):  # one by one, as a log is in no order
        one = given.take([at])
        times[place] = reader.read(one, lambda _: table.place(int(one.lines[0])))[0]  # noqa: B023
    listed_: list[list[int]] = times.reshape(len(columns), -1).T.tolist()
    return listed_


def _event(place: str, cells: dict[str, str], start: int, end: int = NO_TIME) -> Event:
    verdict = cells.get("verdict", "").casefold() or "real"
    if not cells["asset"]:
        raise UserError(f"{place}: the asset is empty; write * for all")
    for name, time in (("start", start), ("end", end)):
        if time == NO_TIME and (name == "start" or cells.get(name)):
            raise UserError(
                f"{place}: the {name}, {shown(cells[name])}, is not a time such as 2026-03-01 06:00"
            )
    if verdict not in get_args(Verdict):
        raise UserError(f"{place}: the verdict is real, planned or false, not {shown(cells['verdict'])}")
    if end != NO_TIME and end < start:
        raise UserError(f"{place}: it ends before it starts")
    ends = None if end in (NO_TIME, start) else end
    return Event(cells["asset"], start, ends, cast(Verdict, verdict), cells.get("note", ""))
