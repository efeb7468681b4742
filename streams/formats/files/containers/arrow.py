"""A Parquet file, or any Arrow table -> a table."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from streams.errors import UserError
from streams.formats.files.cells.kinds import tidy
from streams.formats.files.options import Caution, Note
from streams.formats.files.rows import Column, FileTable, Rows
from streams.formats.times import UNITS

_BLOCK_CELLS = 500_000
#: What pandas calls an index that has no name.
_INDEX = "__index_level_0__"


def read_parquet(name: str, file: IO[bytes], note: Note) -> FileTable:
    with _as_user_error(name):
        parquet = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        schema = parquet.schema_arrow

    def batches(rows: int) -> Iterator[Any]:
        with _as_user_error(name):
            yield from parquet.iter_batches(rows, use_threads=False)

    return from_arrow(name, "Parquet", schema, batches, note)


def from_arrow(
    name: str, format_name: str, schema: Any, batches: Callable[[int], Iterable[Any]], note: Note
) -> FileTable:
    """The table of Arrow record batches. `batches` is told how many rows each should have."""
    flat = [index for index, field in enumerate(schema) if not pa.types.is_nested(field.type)]
    if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
        note(Caution(f"left out, as lists or structs: {', '.join(nested)}"))
    if not flat:
        raise UserError(f"{name}: no column holds plain numbers")
    names = ["" if schema[index].name == _INDEX else tidy(schema[index].name) for index in flat]
    rows = _rows(batches(_BLOCK_CELLS // len(flat) + 1), flat)
    return FileTable(name, format_name, names, rows, has_lines=False)


def _rows(batches: Iterable[Any], indices: list[int]) -> Iterator[Rows]:
    row = 0
    for batch in batches:
        yield Rows([_plain(batch.column(index)) for index in indices], np.arange(row, row + len(batch)))
        row += len(batch)


def _plain(column: Column) -> Column:
    """Numbers and timestamps as they are, and all else as the text that a CSV file would hold."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind):
        return column
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_duration(kind):
        return pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), 1e9 / UNITS[kind.unit])
    if pa.types.is_decimal(kind):
        return column.cast(pa.string()).cast(pa.float64())
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return pa.repeat(f"<{kind}>", len(column))


@contextmanager
def _as_user_error(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = str(error).partition("\n")[0]
        raise UserError(f"{name}: the Parquet file is damaged or cut short ({cause})") from None
