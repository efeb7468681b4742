"""Columns whose cells each carry the same unit, as a dashboard's export writes them: `20.1%`, `40.2 °C`."""

import re
from collections import Counter
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from streams.formats.files.cells.kinds import MISSING, key, unit_of
from streams.formats.files.cells.vocabulary import NOT_READINGS
from streams.formats.files.options import Caution, Note
from streams.formats.files.rows import FileTable, Rows, is_text, listed, texts

_ROWS = 200


def shared_units(table: FileTable, rows: Rows, note: Note) -> dict[int, str]:
    """The unit of each column that has one. A column that goes from MiB to GiB has none, and is text."""
    units, mixed = {}, {}
    for at, column in enumerate(rows.columns):
        if not is_text(column) or key(table.names[at]) in NOT_READINGS:
            continue
        cells = [text for text in texts(column[:_ROWS]) if text.lower() not in MISSING]
        if not any(map(unit_of, cells[:5])):
            continue
        found = Counter(filter(None, map(unit_of, cells)))
        if 2 * found.total() > len(cells):
            if len(found) == 1:
                (units[at],) = found
            else:
                mixed[table.names[at]] = list(found)
    if units:
        note(
            f"the unit in each cell is dropped: {listed(f'{table.names[at]} in {units[at]}' for at in units)}"
        )
    for name, found_units in mixed.items():
        note(_several(name, found_units))
    return units


def without_units(rows: Rows, units: dict[int, str]) -> Rows:
    """A cell in any other unit stays as it is, and so is no number."""
    columns = list(rows.columns)
    for at, unit in units.items():
        mark = re.escape(unit).replace("\\ ", " ")
        pattern = rf"^\s*(?:(-?){mark}[\s\pZ]*(.*\d)|(.*\d)[\s\pZ]*{mark})\s*$"
        columns[at] = pc.replace_substring_regex(columns[at].cast(pa.string()), pattern, r"\1\2\3")
    return replace(rows, columns=columns)


def other_units(table: FileTable, rows: Rows, units: dict[int, str]) -> dict[int, str]:
    """A note for each column in which `without_units` has left cells of another unit, as 1.2 s among ms."""
    notes = {}
    for at, unit in units.items():
        left = rows.columns[at].filter(
            pc.match_substring_regex(rows.columns[at], r"\d[\s\pZ]*[^\d\s.,]+\s*$")
        )
        if others := list(dict.fromkeys(filter(None, map(unit_of, texts(left[:_ROWS]))))):
            notes[at] = _several(table.names[at], [unit, *others])
    return notes


def _several(name: str, units: list[str]) -> str:
    return Caution(f"{name!r} has cells in several units ({listed(units)}); export it as unformatted numbers")
