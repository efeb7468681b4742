"""A sheet of an Excel workbook -> a table."""

import datetime
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, Any

from streams.errors import UserError
from streams.formats.files.header import SAMPLE_ROWS, find_head
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import FileTable, Rows

_BLOCK_CELLS = 100_000

Row = tuple[int, list[str]]


def read_xlsx(name: str, file: IO[bytes], options: FileOptions, note: Note) -> FileTable:
    try:
        import openpyxl
    except ImportError:
        raise UserError(f"{name}: reading xlsx takes an extra: pip install 'shiftwatch[xlsx]'") from None
    with _as_user_error(name):
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    titles = [sheet.title for sheet in sheets]
    if options.sheet is not None:
        sheets = [sheet for sheet in sheets if sheet.title.casefold() == options.sheet.casefold()]
        if not sheets:
            raise UserError(f"{name}: no sheet is named {options.sheet!r}; --sheet takes one of {titles}")
    for sheet in sheets:
        rows = (
            row for row in _rows(name, sheet, options.decimal or ".") if row[0] >= (options.header_line or 0)
        )
        sample = list(islice(rows, SAMPLE_ROWS))
        if sum(any(text[-1:].isdigit() for text in cells) for _, cells in sample) >= (
            1 if sheet is sheets[-1] else 3
        ):
            if len(sheets) > 1:
                note(f"of the sheets {titles}, only {sheet.title!r} is read (--sheet picks another)")
            return _table(name, sample, rows, options, note)
    raise UserError(f"{name}: no numbers in {[sheet.title for sheet in sheets]}")


def _table(name: str, sample: list[Row], rest: Iterator[Row], options: FileOptions, note: Note) -> FileTable:
    width = max(len(cells) for _, cells in sample)
    lines = [line for line, _ in sample]
    head = find_head([_filled(cells, width) for _, cells in sample], lines, options.header_line)
    head.tell(lines, note)
    return FileTable(
        name, "xlsx", _filled(head.names, width), _blocks(chain(sample[head.start :], rest), width)
    )


def _blocks(rows: Iterator[Row], width: int) -> Iterator[Rows]:
    while block := list(islice(rows, _BLOCK_CELLS // width + 1)):
        # Unlike text, a sheet cannot have slipped: what stands right of the table is a margin note.
        yield Rows.of([_filled(cells, width) for _, cells in block], [line for line, _ in block], {})


def _filled(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _rows(name: str, sheet: Any, decimal: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state too small a size, and the rest would be dropped
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        with _as_user_error(name):
            some = list(islice(rows, 100))
        if not some:
            return
        for line, values in some:
            cells = [_text(value, decimal) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells


def _text(value: object, decimal: str) -> str:
    match value:
        case None:
            return ""
        case float():
            text = repr(value)
            # A fourth decimal keeps 1.234 from being taken for thousands.
            return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", decimal)
        case datetime.date() | datetime.time():
            return value.isoformat()
        case datetime.timedelta():
            return _text(value.total_seconds(), decimal)
    return str(value).strip()


@contextmanager
def _as_user_error(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            yield
    except Exception as error:  # openpyxl lets through whatever zipfile or its XML parser raises
        cause = str(error).partition("\n")[0]
        raise UserError(f"{name}: a zip file, but not a readable xlsx workbook ({cause})") from None
