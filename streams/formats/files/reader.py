"""Telling a file's format by its content, and reading it to the end."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

from monitors.arrays import Ints
from streams.errors import UserError
from streams.formats.columns import Readings, Reject, Spans, Wanted
from streams.formats.files.containers.arrow import read_parquet
from streams.formats.files.containers.delimited import read_delimited
from streams.formats.files.containers.opening import OpenFile, opened
from streams.formats.files.containers.prometheus import is_answer, read_answer
from streams.formats.files.containers.text import LineBlock, blocks
from streams.formats.files.containers.workbook import read_workbook
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.readings.json_lines import read_lines, timed_lines
from streams.formats.files.readings.order import TimeOrder
from streams.formats.files.readings.tables import read_tables
from streams.formats.files.rows import FileTable, Rows

#: A zip file, or the compound file of Excel before 2007.
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ZSTD = b"\x28\xb5\x2f\xfd"
_JSON = re.compile(rb'^[ \t]*(\{\s*"|\[\s*(\{|\[|[-\d][^\n]*,[^\n]*\]$))', re.MULTILINE)
_LINE_PROTOCOL = re.compile(rb"(\\.|[^\\ ])+ (\\.|[^\\ =,])+=\S.*")


def read_file(path: str, options: FileOptions, wanted: Wanted, note: Note) -> Iterator[Readings]:
    def tell(line: str) -> None:
        note(type(line)(f"{file.name}: {line}"))

    with opened(path) as file:
        for readings in checked(file.name, _readings(path, file, options, wanted, tell)):
            yield replace(readings, done=readings.done or file.done)


def checked(name: str, batches: Iterator[Readings]) -> Iterator[Readings]:
    """The batches, and then an error if they held no reading at all."""
    count = 0
    first_reject: Reject | None = None
    for readings in batches:
        count += len(readings)
        first_reject = first_reject or next(iter(readings.rejects), None)
        yield readings
    if not count:
        cause = first_reject.detail if first_reject else "no stream that was asked for holds a number"
        raise UserError(f"{name}: no readings; {cause}")


def read_messages(path: str, options: FileOptions, note: Note) -> Iterator[tuple[Spans, Ints, float | None]]:
    """The lines that are not blank as they stand, the times of those that have one, and the share read."""
    with opened(path) as file:
        for lines, times in timed_lines(file.name, _text(file, options, note), options):
            yield lines, times, file.done


@contextmanager
def table_in(path: str, options: FileOptions, note: Note) -> Iterator[FileTable]:
    """The first table of a file that holds something other than readings."""
    with opened(path) as file, _content(file, FileOptions(encoding=options.encoding), note) as content:
        if (table := next(iter(content.tables), None)) is None:
            raise UserError(f"{file.name}: this is not a table; save it as CSV")
        yield table


def _text(file: OpenFile, options: FileOptions, note: Note) -> Iterator[LineBlock]:
    return blocks(file.name, file.chunks(), options.encoding, note)


def _readings(
    path: str, file: OpenFile, options: FileOptions, wanted: Wanted, note: Note
) -> Iterator[Readings]:
    is_pipe = path == "-" or file.size is None

    def again(number: int, skim: bool = False) -> Iterator[Rows]:
        with opened(path, skim=skim) as same, _content(same, options, lambda line: None) as content:
            for at, table in enumerate(content.tables):
                yield from (rows for rows in table.rows if at == number)
                if at == number:
                    return

    def skim() -> Iterator[Ints]:
        with opened(path, skim=True) as same:
            text = _text(same, options, lambda line: None)
            yield from (times for _, times in timed_lines(file.name, text, options))

    with _content(file, options, note) as content:
        if content.lines:
            order = TimeOrder(file.name, note, is_pipe, skim)
            yield from order.of(read_lines(file.name, content.lines, options, wanted, note))
        else:
            tables = (  # a skim would miss the header of any table but the first
                replace(table, again=partial(again, number), skim=partial(again, number, not number))
                if not (is_pipe or table.again())
                else table
                for number, table in enumerate(content.tables)
            )
            yield from read_tables(file.name, tables, options, wanted, note, is_pipe)


class _Content(NamedTuple):
    """Tables, or lines that are each a message."""

    tables: Iterable[FileTable] = ()
    lines: Iterator[LineBlock] | None = None


@contextmanager
def _content(file: OpenFile, options: FileOptions, note: Note) -> Iterator[_Content]:
    if file.starts_with(_ZSTD):
        raise UserError(f"{file.name}: this is packed with zstd; pipe it in through `zstd -dc`")
    if any(map(file.starts_with, _WORKBOOKS)):
        with file.seekable() as data:
            yield _Content([read_workbook(file.name, data, options, note)])
    elif file.starts_with(b"PAR1\x15"):
        with file.seekable() as data:
            yield _Content([read_parquet(file.name, data, note)])
    elif is_answer(file):
        yield _Content([read_answer(file, note)])
    else:
        text = _text(file, options, note)
        first = next((block for block in text if block.text.strip()), None)
        if first is None:
            raise UserError(f"{file.name}: the file is empty")
        text = chain([first], text)
        is_messages = not options.separator and _is_messages(first.text[:4096])
        yield (
            _Content(lines=text) if is_messages else _Content(read_delimited(file.name, text, options, note))
        )


def _is_messages(start: bytes) -> bool:
    lines = start.strip().split(b"\n")[:20]
    plain = [line for line in lines if line and not line.startswith(b"#")]
    if plain and all(map(_LINE_PROTOCOL.fullmatch, plain[:3])):
        return True
    return lines[0] in (b"[", b"{") or 2 * sum(bool(_JSON.match(line)) for line in lines) >= len(lines)
