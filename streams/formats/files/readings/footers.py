"""Rows in the body of a table that are not data: a header again, and totals."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import Bools, Floats, Ints
from streams.errors import UserError
from streams.formats.files.cells.kinds import CellKind, kind, tidy
from streams.formats.files.rows import FileTable, Rows, edge_bytes, is_text, listed, mask

_SUMMARY = (
    r"(?i)^\s*(grand |sub-?)?(totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min(imum)?"
    r"|max(imum)?|count|std?\.? ?dev\.?|sd):?\s*$"
)
_LAST_ROWS = 10
_FIRST_COLUMNS = 20


def without_headers(table: FileTable, rows: Rows, columns: list[int]) -> Rows:
    """Drop the later headers of files that were joined end to end, which show in any of `columns`."""
    words = [name for name in table.names if name and not name.isdigit()]
    spellings = {
        way for name in words for way in (name, f" {name}", name.lower(), name.upper(), name.title())
    }
    repeated = np.zeros(len(rows), np.bool_)
    is_initial = np.isin(np.arange(256), [way.encode()[0] for way in spellings])
    for column in filter(is_text, (rows.columns[at] for at in columns)):
        if is_initial.take(edge_bytes(column)).any():
            repeated |= mask(pc.is_in(column, pa.array(spellings, pa.string())))
    for at in np.flatnonzero(repeated).tolist():
        cells = rows.row(at)
        repeated[at] = [tidy(text).casefold() for text in cells] == [name.casefold() for name in table.names]
        if not repeated[at] and sum(kind(text) == CellKind.WORD for text in cells) >= max(len(words), 2):
            raise UserError(
                f"{table.place(rows.lines[at])}: a second header, with other columns ({listed(cells)});"
                " split the file here"
            )
    return rows.only(~repeated) if repeated.any() else rows


class Sections:
    """Refuses a wide table whose times start again under a repeated header, as another machine's would."""

    def __init__(self, table: FileTable) -> None:
        self._table = table
        #: The lines of the repeated headers that have no row below them yet.
        self.headers: list[int] = []
        self._ends: tuple[int, int] | None = None

    def check(self, lines: Ints, times: Ints) -> None:
        """Take the next rows that have times."""
        if not len(times):
            return
        first, last = self._ends or (int(times[0]), int(times[0]))
        for header, row in zip(self.headers, np.searchsorted(lines, self.headers).tolist(), strict=True):
            span = abs((int(times[row - 1]) if row else last) - first)
            if row < len(times) and abs(int(times[row]) - first) < span // 2:
                raise UserError(
                    f"{self._table.place(header)}: the header comes again and the times start again, as for "
                    "another machine; split the file here, or add a column that names the machine"
                )
        self.headers = [header for header in self.headers if header > lines[-1]]
        self._ends = first, int(times[-1])


class Totals:
    """Finds the totals below a table without times. With times, they are rejected for lacking one."""

    def __init__(self, width: int) -> None:
        self._sums, self._largest = np.zeros(width), np.zeros(width)
        self._rows = 0
        #: Words such as `max` that were met above the last rows, and so are data.
        self._ordinary: set[str] = set()

    def among(self, rows: Rows, columns: list[int], values: Floats) -> Bools:
        """Which of the last rows are labelled as a summary, or are the sum of every column above them."""
        found = self._labelled(rows)
        values = np.where((np.abs(values) < 1e200) & ~found, values, 0)
        above, last = values[:, :-1], values[:, -1]
        self._rows += len(rows)
        self._take(columns, above)
        if self._rows > _LAST_ROWS and (np.abs(last) > 3 * self._largest[columns]).any():
            found[-1] |= np.allclose(last, self._sums[columns], rtol=1e-6, atol=0)
        self._take(columns, values[:, -1:])
        return found

    def _take(self, columns: list[int], values: Floats) -> None:
        self._sums[columns] += values.sum(axis=1)
        self._largest[columns] = np.maximum(self._largest[columns], np.abs(values).max(axis=1, initial=0))

    def _labelled(self, rows: Rows) -> Bools:
        found = np.zeros(len(rows), np.bool_)
        start = max(len(rows) - _LAST_ROWS, 0 if self._rows else 1)
        for column in filter(is_text, rows.columns[:_FIRST_COLUMNS]):
            for at, label in enumerate(column[start:].to_pylist(), start):
                if label and label not in self._ordinary and re.match(_SUMMARY, label):
                    found[at] = is_alone = mask(pc.equal(column, label)).sum() == 1
                    if not is_alone:
                        self._ordinary.add(label)
        return found
