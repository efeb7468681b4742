"""Which cells of a block of rows become readings, and why the others do not."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from monitors.arrays import Bools
from streams.formats.columns import Reject
from streams.formats.files.cells.kinds import MISSING
from streams.formats.files.cells.numbers import spelled
from streams.formats.files.rows import FileTable, Rows, distinct, shown

_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)


class Grid:
    def __init__(
        self, table: FileTable, rows: Rows, names: list[str], columns: list[int], first: int
    ) -> None:
        self.rows = rows
        #: The number of the first row among the file's data rows.
        self.first = first
        #: For each value column and row, whether the cell is still in the running.
        self.keep = np.ones((len(columns), len(rows)), np.bool_)
        self._table = table
        self._names = names
        self._columns = columns
        self._single: list[Reject] = []
        self._routine: list[tuple[Reject, int]] = []

    def place(self, row: int, column: int | None = None) -> str:
        line = self._table.place(self.rows.lines[row])
        return line if column is None else f"{line}, column {self._names[self._columns[column]]!r}"

    def drop(self, rows: Bools, reason: str, cause: Callable[[int], str]) -> None:
        """Reject whole rows, each once."""
        if rows.any():
            rows = rows & self.keep.any(axis=0)
            for row in np.flatnonzero(rows).tolist():
                self._single.append(Reject(self.first + row, reason, f"{self.place(row)}: {cause(row)}"))
            self.keep &= ~rows

    def count(self, cells: Bools, reason: str, cause: str) -> None:
        """Reject cells as routine. The first stands for them all, since there may be millions."""
        if cells.any():
            row = int(cells.any(axis=0).argmax())
            detail = f"{self.place(row, int(cells[:, row].argmax()))}: {cause}"
            reject = Reject(self.first + row, reason, detail, dead_letter=False)
            self._routine.append((reject, int(np.count_nonzero(cells))))
            self.keep &= ~cells

    def reject_cells(self, cells: Bools) -> None:
        """Reject cells that gave no finite number, for what each holds."""
        cells = cells & self.keep
        if not cells.any():
            return
        troubled = np.flatnonzero(cells.any(axis=1)).tolist()
        columns = [
            self.rows.columns[self._columns[at]].filter(cells[at]).cast(pa.string()) for at in troubled
        ]
        texts, which = distinct(pa.concat_arrays(columns))
        is_missing = np.array([text.lower() in MISSING for text in texts])[which]
        if not is_missing.all():
            faults = [_fault(text) for text in texts]
            columns, rows = (indices[~is_missing].tolist() for indices in np.nonzero(cells))
            for column, row, text in zip(columns, rows, which[~is_missing].tolist(), strict=True):
                reason, cause = faults[text]
                self._single.append(Reject(self.first + row, reason, f"{self.place(row, column)}: {cause}"))
            self.keep[columns, rows] = False
        self.count(cells & self.keep, "missing", "the value is missing")

    def kept(self, cells: NDArray[Any]) -> NDArray[Any]:
        """What is given for each cell, row or column: for the cells that are kept, row by row."""
        cells = np.broadcast_to(cells, self.keep.shape).T
        return cells.flatten() if self.keep.all() else cells[self.keep.T]

    def rejects(self) -> list[Reject]:
        rejects = sorted(self._single, key=lambda reject: reject.record)
        for reject, count in self._routine:
            rejects += [reject] * count
        return rejects


def _fault(text: str) -> tuple[str, str]:
    number = spelled(text)
    if _INFINITE.fullmatch(text) or (number and np.isinf(float(number.text))):
        return "not_finite", f"{shown(text)} is not finite"
    return "not_a_number", f"{shown(text)} is not a number" + " with the --decimal mark given" * bool(number)
