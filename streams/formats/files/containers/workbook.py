"""A sheet of a workbook (xlsx, xls, xlsb or ods) -> a table."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, Any

from streams.errors import UserError
from streams.formats.files.containers.header import SAMPLE_ROWS, find_head
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import FileTable, Rows

_BLOCK_CELLS = 100_000

Row = tuple[int, list[str]]


def read_workbook(name: str, file: IO[bytes], options: FileOptions, note: Note) -> FileTable:
    try:
        from python_calamine import CalamineWorkbook, SheetTypeEnum
    except ImportError:
        raise UserError(
            f"{name}: reading a workbook takes an extra: pip install 'shiftwatch[xlsx]'"
        ) from None
    with _as_user_error(name):
        book = CalamineWorkbook.from_filelike(file)
    sheets = titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is not None:
        sheets = [sheet for sheet in sheets if sheet.casefold() == options.sheet.casefold()]
        if not sheets:
            raise UserError(f"{name}: no sheet is named {options.sheet!r}; --sheet takes one of {titles}")
    for sheet in sheets:
        with _as_user_error(name):
            cells = book.get_sheet_by_name(sheet, load_merged_cells=False)
        rows = (row for row in _rows(cells, options.decimal or ".") if row[0] >= (options.header_line or 0))
        sample = list(islice(rows, SAMPLE_ROWS))
        with_numbers = sum(any(text[-1:].isdigit() for text in cells) for _, cells in sample)
        if with_numbers >= (1 if sheet is sheets[-1] else 3):
            if len(sheets) > 1:
                note(f"of the sheets {titles}, only {sheet!r} is read (--sheet picks another)")
            return _table(name, sample, rows, options, note)
    raise UserError(f"{name}: no numbers in {sheets}")


def _table(name: str, sample: list[Row], rest: Iterator[Row], options: FileOptions, note: Note) -> FileTable:
    width, lines = max(len(cells) for _, cells in sample), [line for line, _ in sample]
    head = find_head([_filled(cells, width) for _, cells in sample], lines, options.header_line)
    head.tell(lines, note)
    rows, blocks = chain(sample[head.start :], rest), []
    while block := list(islice(rows, _BLOCK_CELLS // width + 1)):
        # Unlike text, a sheet cannot have slipped: what stands right of the table is a margin note.
        blocks.append(Rows.of([_filled(cells, width) for _, cells in block], [line for line, _ in block], {}))
    names, length = _filled(head.names, width), sum(map(len, blocks))
    return FileTable(name, "a workbook", names, iter(blocks), again=blocks.copy, length=length)


def _filled(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _rows(sheet: Any, decimal: str) -> Iterator[Row]:
    for line, values in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        cells = [_text(value, decimal) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _text(value: object, decimal: str) -> str:
    match value:
        case float() if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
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
        yield
    except Exception as error:  # calamine has an error of its own for each layer of each format
        cause = str(error).partition("\n")[0]
        raise UserError(f"{name}: not a readable workbook ({cause})") from None
