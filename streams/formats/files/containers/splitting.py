"""Lines -> cells. Arrow splits the regular lines. Those that are ragged or oddly quoted go one by one."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streams.formats.files.containers.text import LineBlock
from streams.formats.files.rows import Rows, shown

#: Stands for the separator of a file that has one column.
NO_SEPARATOR = "\x1f"
#: A quote that stays open for more lines than this is a stray one, and spoils only its own line.
MAX_ROW_LINES = 50


def cells_of(line: str, separator: str) -> list[str]:
    """The stripped cells of one line."""
    if separator == " ":
        line = " ".join(line.split())
    return [text.strip() for text in _split(line, separator) or line.split(separator)]


def _split(text: str, separator: str) -> list[str] | None:
    """The cells of one row, or None if a quote is still open at its end."""
    if '"' not in text:
        return text.split(separator)
    try:
        reader = csv.reader([text, ""], delimiter=separator, skipinitialspace=True)
        cells = next(reader)
    except csv.Error:
        return None
    return cells if reader.line_num == 1 else None


@dataclass(frozen=True)
class LineSplitter:
    separator: str
    width: int
    #: A row with at least this many cells is filled up with empty ones.
    fewest: int

    def rows(self, blocks: Iterator[LineBlock]) -> Iterator[Rows]:
        held = LineBlock(0, b"")
        for line, text in blocks:
            if self.separator == " ":
                text = b"\n".join([b" ".join(row.split()) for row in text.split(b"\n")])
            block = LineBlock(held.line if held.text else line, held.text + text)
            rows, held = self._regular(block), LineBlock(0, b"")
            if rows is None and block.text:
                rows, held = self._one_by_one(block, is_last=False)
            if rows:
                yield rows
        if held.text and (rows := self._one_by_one(held, is_last=True)[0]):
            yield rows

    def _regular(self, block: LineBlock) -> Rows | None:
        """The block's rows, if every line is one whole row."""
        text = block.text
        if has_quotes := b'"' in text:
            last_line = text[text.rfind(b"\n", 0, -1) + 1 :].decode().rstrip("\n")
            if f'{self.separator} "'.encode() in text or _split(last_line, self.separator) is None:
                return None
        names = [str(number) for number in range(self.width)]
        # A copy that Arrow owns: its reading thread must not need the interpreter to let go of it.
        copy = pa.BufferOutputStream()
        copy.write(text)
        try:
            table = pyarrow.csv.read_csv(
                copy.getvalue(),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=has_quotes, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        if has_quotes and len(table) != text.count(b"\n") + (not text.endswith(b"\n")):
            return None
        columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table]
        return Rows(columns, np.arange(block.line, block.line + len(table)))

    def _one_by_one(self, block: LineBlock, is_last: bool) -> tuple[Rows | None, LineBlock]:
        """The block's rows, and the lines of a last row that may go on in the next block."""
        lines = block.text.decode().removesuffix("\n").split("\n")
        rows, numbers, broken, held = [], [], {}, LineBlock(0, b"")
        mark, end = re.escape(self.separator), 0
        is_simple = re.compile(rf'(?:(?:"[^"{mark}]*"|[^"{mark}]*+)(?:{mark}|$))*+').fullmatch
        is_regular = np.array(
            [
                line.count(self.separator) + 1 == self.width and ('"' not in line or bool(is_simple(line)))
                for line in lines
            ]
        )
        for at in np.flatnonzero(~is_regular).tolist():
            if at < end:
                continue
            cells, end = _split(lines[at], self.separator), at + 1
            if cells is None:
                cells, end = self._continued(lines, at)
            if cells is None and end == len(lines) and block.text.endswith(b"\n") and not is_last:
                held = LineBlock(block.line + at, "\n".join([*lines[at:], ""]).encode())
                is_regular[at:] = False
                break
            is_cut = end == len(lines) and not block.text.endswith(b"\n")
            if fault := self._fault(cells, is_cut):
                broken[block.line + at] = f"{fault}: {shown(lines[at])}"
                cells, end = [""], at + 1
            if cells and (fault or any(map(str.strip, cells))):
                rows.append(cells if len(cells) == self.width else (cells + [""] * self.width)[: self.width])
                numbers.append(block.line + at)
            is_regular[at:end] = False
        parts = [Rows.of(rows, numbers, broken)] if rows else []
        if text := "".join(f"{line}\n" for line in compress(lines, is_regular)):
            regular = self._regular(LineBlock(0, text.encode()))
            assert regular is not None
            parts.append(Rows(regular.columns, block.line + np.flatnonzero(is_regular)))
        whole = Rows.chained(parts) if parts else None
        return whole and replace(whole.take(np.argsort(whole.lines, kind="stable")), broken=broken), held

    def _continued(self, lines: list[str], at: int) -> tuple[list[str] | None, int]:
        """The row whose quote opens in line `at`, and where it ends."""
        pair = lines[at : at + 2]
        if len(pair) == 2 and all(line.count(self.separator) + 1 >= self.width for line in pair):
            return None, at  # both are whole rows, so the quote is a stray one
        last = min(at + MAX_ROW_LINES, len(lines))
        for end in range(at + 2, last + 1):
            if '"' in lines[end - 1] and (cells := _split("\n".join(lines[at:end]), self.separator)):
                return cells, end
        return None, last

    def _fault(self, cells: list[str] | None, is_cut: bool) -> str | None:
        if cells is None:
            return "a quote is never closed"
        too_few = len(cells) < (self.width if is_cut else self.fewest) and any(map(str.strip, cells))
        # Blank cells past the end do no harm, unless something has slipped into a last column of remarks.
        beyond = self.width - (self.fewest < self.width < len(cells))
        if too_few or any(map(str.strip, cells[beyond:])):
            return f"{self.width} cells expected, {len(cells)} found"
        return None
