"""A table whose columns are times, such as one with a day in each row -> one with a reading in each row."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa

from streams.errors import UserError
from streams.formats.files.cells.dates import DAY, SECOND, clock, is_time, split
from streams.formats.files.cells.kinds import CellKind, key, kind, words
from streams.formats.files.cells.vocabulary import NUMBERED, STREAM
from streams.formats.files.options import Note
from streams.formats.files.rows import FileTable, Rows, as_text, listed, texts

_FEWEST = 4
_CLOCK = re.compile(r"[^\d:]{0,20}?(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)(?: ?(?:\W|to) ?\d\d?:\d\d.*|\D*)")
_COMPACT = re.compile(r"^([0-2]\d(?=\d)|[0-2]?\d(?=h))h?([03]0|[14]5)$")
_NUMBERED = re.compile(r"(?:h|he|hr|hh|hour|hourending|stunde|interval|period)?(\d\d?)h?")


def unfolded(table: FileTable, note: Note) -> FileTable:
    """Any other table is given back as it is."""
    moments = _by_clock(table.names) or _by_number(table.names)
    times = {at: f"{each // 3600}:{each // 60 % 60:02}:{each % 60:02}" for at, each in moments.items()}
    times = times or _by_date(table.names)
    if not times or (first := next(table.rows, None)) is None:
        return table
    table = replace(table, rows=chain([first], table.rows))
    cells = {at: texts(column[:5]) for at, column in enumerate(first.columns) if at not in times}
    dates = [at for at in cells if any(is_time(text) and split(text)[0] for text in cells[at])]
    if moments and (not dates or any(split(text)[1].strip("0:.z") for text in cells[dates[0]])):
        return table
    if any(after <= before for before, after in pairwise(moments.values())):
        raise UserError(
            f"{table.file}: the columns are times of day, but do not run through one day in order"
        )
    # Other numbers, such as a row's total, belong to no time.
    kept = [at for at in cells if CellKind.NUMBER not in map(kind, cells[at]) or _is_label(table.names[at])]
    kept = sorted({*kept, *dates[:1]}) if moments else [at for at in kept if at not in dates]
    others = [table.names[at] for at in cells if at not in kept]
    note(
        f"each row holds the readings of {len(times)} times" + f"; left out: {listed(others)}" * bool(others)
    )

    def unfold(blocks: Iterable[Rows]) -> Iterator[Rows]:
        for rows in blocks:
            row, column = np.divmod(np.arange(len(rows) * len(times)), len(times))
            values = pa.concat_arrays([as_text(rows.columns[at]) for at in times])
            columns = [rows.columns[at].take(row) for at in kept]
            columns += [pa.array(times.values()).take(column), values.take(column * len(rows) + row)]
            yield Rows(columns, rows.lines[row], rows.broken)

    names, again = [*(table.names[at] for at in kept), "time", "value"], table.again
    return replace(
        table, names=names, rows=unfold(table.rows), again=lambda: unfold(again()), skim=None, length=0
    )


def _by_date(names: list[str]) -> dict[int, str]:
    found = {at: name for at, name in enumerate(names) if kind(name) == CellKind.TIME and split(name)[0]}
    return found if len(found) >= max(_FEWEST, len(names) / 2) else {}


def _by_clock(names: list[str]) -> dict[int, int]:
    """The second of the day for each column such as `00:15` or `00:15-00:30`. A last `00:00` ends the day."""
    found = {
        at: moment.nanoseconds // SECOND
        for at, name in enumerate(names)
        if (match := _CLOCK.fullmatch(_COMPACT.sub(r"\1:\2", name.lower()))) and (moment := clock(match[1]))
    }
    if len(found) < max(_FEWEST, len(names) / 2):
        return {}
    return found | {max(found): found[max(found)] or DAY // SECOND}


def _by_number(names: list[str]) -> dict[int, int]:
    """The same for hours, half hours or quarter hours that are numbered, from 0 or from 1."""
    found = {at: int(match[1]) for at, name in enumerate(names) if (match := _NUMBERED.fullmatch(key(name)))}
    first = min(found.values(), default=0)
    is_run = first <= 1 and list(found.values()) == [*range(first, first + len(found))]
    if len(found) not in (24, 48, 96) or not is_run:
        return {}
    return {at: (number - first) * DAY // SECOND // len(found) for at, number in found.items()}


def _is_label(name: str) -> bool:
    return key(name) in (*STREAM, "meter") or bool(NUMBERED.intersection(words(name)))
