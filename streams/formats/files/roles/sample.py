"""A look at a table's first rows: what each column is called, and what it holds."""

from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches

from streams.errors import UserError
from streams.formats.files.cells.kinds import CellKind, commonest, key, kind, tidy
from streams.formats.files.options import Note
from streams.formats.files.rows import FileTable, Rows, listed, texts

_MOST_ROWS = 1000
_MOST_CELLS = 20_000


class Sample:
    def __init__(self, table: FileTable, rows: Rows, note: Note) -> None:
        self.file, self.table = table.file, table
        self.rows = rows
        self.is_named = [bool(name) for name in table.names]
        #: No two are the same, and a column without one has its number.
        self.names = _unique([name or str(number) for number, name in enumerate(table.names, 1)], note)
        self.keys = [key(name) for name in table.names]
        #: How many rows are looked at.
        self.length = length = min(len(rows), _MOST_ROWS, _MOST_CELLS // len(self.names) + 10)
        #: Each column's first cells that are not blank, and how many there are of each kind.
        self.cells: list[list[str]] = []
        self.counts: list[Counter[CellKind]] = []
        for column in rows.columns:
            filled = [(text, has) for text in texts(column[:length]) if (has := kind(text)) != CellKind.BLANK]
            self.cells.append([text for text, _ in filled])
            self.counts.append(Counter(has for _, has in filled))

    def kind(self, index: int) -> CellKind:
        """What the column mostly holds."""
        return commonest(self.counts[index])

    def find(self, name: str) -> int | None:
        """The column of this name, in another letter case if need be."""
        name = tidy(name)
        if name in self.names:
            return self.names.index(name)
        return next((at for at, own in enumerate(self.names) if own.casefold() == name.casefold()), None)

    def need(self, name: str, flag: str) -> int:
        index = self.find(name)
        if index is None:
            nearest = get_close_matches(name, self.names, 1)
            advice = f"did you mean {nearest[0]!r}?" if nearest else f"it has {listed(self.names)}"
            raise UserError(f"{self.file}: no column is named {name!r} ({flag}); {advice}")
        return index

    def called(self, keys: Iterable[str], among: Iterable[int]) -> list[int]:
        """The columns that have one of these names, in the order of the names."""
        rank = {name: position for position, name in enumerate(keys)}
        return sorted((at for at in among if self.keys[at] in rank), key=lambda at: rank[self.keys[at]])


def _unique(names: list[str], note: Note) -> list[str]:
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if renamed := [new for new, old in zip(unique, names, strict=True) if new != old]:
        note(f"columns share a name, so the later ones are {listed(renamed)}")
    return unique
