"""Rows in the body of a table that are not data: a header again, and totals."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import Bools, Floats
from streams.errors import UserError
from streams.formats.files.cells import tidy
from streams.formats.files.rows import Rows, Table, is_text, mask
from streams.formats.files.sample import listed

_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min(imum)?|max(imum)?"
    r"|count|std?\.? ?dev\.?|sd):?",
    re.IGNORECASE,
)
_LAST_ROWS = 10


def without_headers(table: Table, rows: Rows, value_column: int) -> Rows:
    """Drop the headers of files that were joined end to end. Their columns must be in the same order."""
    column = rows.columns[value_column]
    names = [name.casefold() for name in table.names]
    words = [name for name in table.names if not name.isdigit() and name]
    if not words or not is_text(column):
        return rows
    spellings = {
        spelled for name in words for spelled in (name, f" {name}", name.lower(), name.upper(), name.title())
    }
    repeated = mask(pc.is_in(column, pa.array(spellings, pa.string())))
    for at in np.flatnonzero(repeated).tolist():
        row = [tidy(text).casefold() for text in rows.row(at)]
        repeated[at] = row == names
        if row != names and 2 * sum(text in names for text in row if text) > len(words):
            raise UserError(
                f"{table.place(rows.lines[at])}: a second header, with other columns ({listed(rows.row(at))});"
                " split the file here"
            )
    return rows.only(~repeated) if repeated.any() else rows


class Totals:
    """Finds the totals below a table that has no times. Where it has, they lack one and are rejected for that."""

    def __init__(self) -> None:
        self._sums: dict[int, float] = {}
        self._rows = 0

    def among(self, rows: Rows, columns: list[int], values: Floats) -> Bools:
        """Which of the last rows are labelled as a summary, or are the sum of every column above them."""
        found = np.zeros(len(rows), np.bool_)
        for at in range(max(len(rows) - _LAST_ROWS, 1), len(rows)):
            found[at] = any(self._is_label(rows, at, index) for index in range(min(len(rows.columns), 20)))
        finite = np.where(np.abs(values) < 1e200, values, 0)
        before = np.array([self._sums.get(index, 0.0) for index in columns]) + finite[:, :-1].sum(axis=1)
        last = finite[:, -1]
        self._sums = dict(zip(columns, before + last, strict=True))
        self._rows += len(rows)
        if self._rows > _LAST_ROWS and len(rows) > 1:
            is_large = np.abs(last) > 3 * np.abs(finite[:, :-1]).max(axis=1)
            found[-1] |= is_large.any() and np.allclose(last, before, rtol=1e-6, atol=0)
        return found

    @staticmethod
    def _is_label(rows: Rows, at: int, index: int) -> bool:
        column = rows.columns[index]
        if not is_text(column) or not _SUMMARY.fullmatch((column[at].as_py() or "").strip()):
            return False
        return bool(mask(pc.equal(column, column[at])).sum() == 1)  # or it is the name of a stream
