"""A table as its container hands it over: named columns of cells, a block of rows at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import Bools, Bytes, Ints
from streams.formats.columns import Spans

#: A pyarrow array: strings, or in a Parquet file numbers and timestamps too.
Column: TypeAlias = Any


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a table."""

    columns: list[Column]
    #: Each row's line in the file, from 1, or its number from 0 in a table that has no lines.
    lines: Ints
    #: Why a row could not be split into cells, by its line. Such a row's cells are empty.
    broken: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, cells: Sequence[Sequence[str]], lines: Sequence[int], broken: dict[int, str]) -> Self:
        """From one or more rows of equal length."""
        columns = [pa.array(column, pa.string()) for column in zip(*cells, strict=True)]
        return cls(columns, np.array(lines, np.int64), broken)

    @classmethod
    def chained(cls, parts: Sequence["Rows"]) -> Self:
        """Whole rows of one table, one part after another."""
        columns = list(map(pa.concat_arrays, zip(*(part.columns for part in parts), strict=True)))
        return cls(columns, np.concatenate([part.lines for part in parts]))

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return [cell(column, index) for column in self.columns]

    def joined(self, indices: Sequence[int]) -> Column:
        """Some columns as one, in which two rows are alike if all those cells are."""
        return pc.binary_join_element_wise(*(as_text(self.columns[at]) for at in indices), "\n")

    def is_broken(self) -> Bools:
        return np.isin(self.lines, list(self.broken))

    def without_blanks(self) -> "Rows":
        blank = ~self.is_broken()
        for column in self.columns:
            blank &= is_blank(column)
            if not blank.any():
                return self
        return self.only(~blank)

    def take(self, indices: list[int] | Ints) -> "Rows":
        return Rows([column.take(indices) for column in self.columns], self.lines[indices], self.broken)

    def only(self, kept: Bools) -> "Rows":
        return Rows([column.filter(kept) for column in self.columns], self.lines[kept], self.broken)


#: Gives a table's rows once more from the top, or none if it comes through a pipe.
Again: TypeAlias = Callable[[], Iterable[Rows]]


@dataclass(frozen=True)
class FileTable:
    """The body of a table, under its header."""

    file: str
    #: The format, for a person: "Parquet", "comma-separated".
    format: str
    #: Empty for a column that has no name.
    names: list[str]
    rows: Iterator[Rows]
    #: What separates the cells of a text file, which hints at its decimal mark.
    separator: str | None = None
    #: False where there are only rows of data, which count from 0 as a signal's `row` does.
    has_lines: bool = True
    again: Again = tuple
    #: As `again`, but it may leave out rows below the first block, and then its lines mean nothing.
    skim: Again | None = None
    #: How many rows there are, if that is known before they are read.
    length: int = 0

    def skimmed(self) -> Iterator[Rows]:
        return self.filled((self.skim or self.again)())

    def filled(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        """Some of its blocks, less the lines that are blank."""
        return filter(None, map(Rows.without_blanks, blocks) if self.has_lines else blocks)

    def place(self, line: int) -> str:
        return f"{self.file} {'line' if self.has_lines else 'row'} {line}"


def is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.type))


def as_text(column: Column) -> Column:
    return column.cast(pa.string()).fill_null("")


def mask(truths: Column) -> Bools:
    """An array of booleans in numpy, with False for null."""
    return np.array(truths.fill_null(False).to_numpy(zero_copy_only=False), np.bool_)


def is_blank(column: Column) -> Bools:
    if not is_text(column):
        return mask(column.is_null())
    if not (blank := edge_bytes(column) <= ord(" ")).any():
        return blank
    return ~mask(pc.greater(pc.binary_length(column), 0)) | mask(pc.ascii_is_space(column))


def raw_text(column: Column) -> bytes:
    """The text of all the cells at once, for a quick search. It may hold more than theirs."""
    return bytes(column.buffers()[2] or b"")


def as_spans(column: Column) -> Spans:
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int32)[column.offset :][: len(column) + 1].astype(np.int64)
    return Spans(np.frombuffer(data or b"", np.uint8), ends[:-1], ends[1:])


def edge_bytes(column: Column, *, last: bool = False) -> Bytes:
    """The first byte of each cell of text, or the last, or 0 if it is empty."""
    cells = as_spans(column)
    data = cells.data if len(cells.data) else np.zeros(1, np.uint8)
    found = data.take(cells.end - 1 if last else cells.start, mode="clip")
    return np.asarray(found * (cells.end > cells.start))


def respelled(column: Column, text: bytes | Bytes) -> Column:
    """The cells with other letters, one for each of their `raw_text`."""
    buffers = [*column.buffers()[:2], pa.py_buffer(text)]
    return pa.Array.from_buffers(column.type, len(column), buffers, offset=column.offset)


def cell(column: Column, index: int) -> str:
    return texts(column.slice(index, 1))[0]


def texts(column: Column) -> list[str]:
    return [(text or "").strip() for text in column.cast(pa.string()).to_pylist()]


def distinct(column: Column) -> tuple[list[str], Ints]:
    """A column's different texts in order of appearance, and which of them each cell holds."""
    coded = as_text(column).dictionary_encode()
    return texts(coded.dictionary), coded.indices.to_numpy().astype(np.int64)


def shown(text: str) -> str:
    """A cell as a message quotes it: short, and on one line."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more
