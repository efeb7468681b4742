"""A Parquet file -> a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from streams.errors import UserError
from streams.formats.files.cells import tidy
from streams.formats.files.options import Note
from streams.formats.files.rows import Column, Rows, Table

_BLOCK_CELLS = 500_000
#: What pandas calls an index that has no name.
_INDEX = "__index_level_0__"


def read_parquet(name: str, file: IO[bytes], note: Note) -> Table:
    with _as_user_error(name):
        parquet = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        fields = list(parquet.schema_arrow)
    flat = [index for index, field in enumerate(fields) if not pa.types.is_nested(field.type)]
    if nested := [field.name for field in fields if pa.types.is_nested(field.type)]:
        note(f"left out, as lists or structs: {', '.join(nested)}")
    if not flat:
        raise UserError(f"{name}: no column holds plain numbers")
    names = ["" if fields[index].name == _INDEX else tidy(fields[index].name) for index in flat]
    return Table(name, "Parquet", names, _rows(name, parquet, flat))


def _rows(name: str, parquet: Any, indices: list[int]) -> Iterator[Rows]:
    line = 1
    with _as_user_error(name):
        for batch in parquet.iter_batches(_BLOCK_CELLS // len(indices) + 1, use_threads=False):
            yield Rows([_plain(batch.column(index)) for index in indices], np.arange(line, line + len(batch)))
            line += len(batch)


def _plain(column: Column) -> Column:
    """Numbers and timestamps as they are, and all else as the text that a CSV file would hold."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind):
        return column
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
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
