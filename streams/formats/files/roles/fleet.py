"""Finding the column that tells apart machines that are listed one after another.

Such a column keeps one value for many rows. Where it changes, the time or the count of rows starts again.
"""

from collections.abc import Callable
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import NO_TIME, Bools, Ints
from streams.formats.files.cells.kinds import CellKind, words
from streams.formats.files.cells.vocabulary import MACHINE, NUMBERED, PERIOD, QUALITY, STATES
from streams.formats.files.roles.sample import Sample
from streams.formats.files.rows import Rows, cell, distinct, is_blank, mask

#: A machine has at least this many rows.
_FEWEST_ROWS = 5
_HOUR = 3600 * 10**9

#: Gives each row's time, or its number in a table without times, or NO_TIME.
Order = Callable[[Rows], Ints]


class FleetFinder:
    """Follows the columns that have held one value so far, to the row where each first changes."""

    def __init__(self, sample: Sample, among: list[int], stream: list[int], order: Order) -> None:
        self._sample, self._stream, self._order = sample, stream, order
        self._first = {at: sample.cells[at][0] for at in among if _could_name(sample, at)}
        #: The file's first row, and the last one seen.
        self._ends: list[Rows] = []

    def search(self) -> int | None:
        """Look through the file for as long as any column has not changed. A pipe gives only its start."""
        found, table = self.find(self._sample.rows), self._sample.table
        if found is not None or not self._first:
            return found
        if any(self._differs(rows, at).any() for rows in table.skimmed() for at in self._first):
            for rows in islice(table.filled(table.again()), 1, None):
                if (found := self.find(rows)) is not None or not self._first:
                    break
        return found

    def find(self, rows: Rows) -> int | None:
        """The column that shows a second machine in these rows, which follow those given before."""
        if not self._first or not (rows := rows.only(~rows.is_broken()) if rows.broken else rows):
            return None
        start, last = self._ends or [rows.take([0])] * 2
        self._ends, found = [start, rows.take([len(rows) - 1])], []
        for at in list(self._first):
            if not (other := self._differs(rows, at)).any():
                continue
            del self._first[at]
            row = int(other.argmax())
            if other[row : row + _FEWEST_ROWS].all() and self._recurs(rows, row):
                around = Rows.chained([start, rows.take([row - 1]) if row else last, rows.take([row])])
                is_plain = self._is_called(at) and other[row:].all()
                if is_plain or _starts_again(*self._order(around).tolist()):
                    found.append(at)
        kind = self._sample.kind
        return min(found, key=lambda at: (not self._is_called(at), kind(at) != CellKind.WORD), default=None)

    def _differs(self, rows: Rows, at: int) -> Bools:
        text = pc.utf8_trim_whitespace(rows.columns[at].cast(pa.string()))
        return mask(pc.not_equal(text, self._first[at])) & ~is_blank(text)

    def _recurs(self, rows: Rows, row: int) -> bool:
        """Whether a row's sensor came before. What changes along with the sensor is its own, as a unit is."""
        if not self._stream:
            return True
        names = rows.joined(self._stream)
        is_first = rows.lines[0] <= self._sample.rows.lines[-1]
        before = names[:row] if is_first else self._sample.rows.joined(self._stream)
        return cell(names, row) in distinct(before)[0]

    def _is_called(self, index: int) -> bool:
        """Whether the name is one such as `turbine`, `Wind_turbine_name` or `unit no`."""
        name = words(self._sample.names[index])
        plain = [word for word in name if word not in NUMBERED]
        is_label = self._sample.kind(index) == CellKind.WORD or (plain != name and name[-1] in NUMBERED)
        return is_label and bool(plain) and plain[-1] in MACHINE


def _starts_again(first: int, last: int, now: int) -> bool:
    """The clocks go back an hour in autumn, and a column that names the zone changes then. That is less."""
    back = (last - now) * (1 if last > first else -1)
    return NO_TIME not in (first, last, now) and first != last and back > min(_HOUR, abs(last - first) // 2)


def _could_name(sample: Sample, index: int) -> bool:
    """Whether a column starts with one word or whole number, and is not plainly a state, a day or a batch."""
    cells = sample.cells[index]
    if len(cells) < max(_FEWEST_ROWS, sample.length / 2) or len(set(cells[:_FEWEST_ROWS])) > 1:
        return False
    is_state = sample.keys[index] in QUALITY or cells[0].lower() in STATES
    if is_state or PERIOD & set(words(sample.names[index])):
        return False
    return sample.kind(index) == CellKind.WORD or cells[0].removesuffix(".0").isdecimal()
