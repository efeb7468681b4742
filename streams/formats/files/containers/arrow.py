"""A Parquet file, or any Arrow table -> a table."""

import json
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streams.errors import UserError
from streams.formats.files.cells.kinds import tidy
from streams.formats.files.options import Caution, Note
from streams.formats.files.rows import Column, FileTable, Rows, is_text, mask
from streams.formats.times import UNITS

_BLOCK_CELLS = 500_000
#: What pandas calls an index that has no name.
_INDEX = re.compile(r"__index_level_\d+__")
#: For each frequency of pandas: a unit of numpy, the period's length in it, and where period 0 begins.
_PERIODS = {unit: (unit, 1, 0) for unit in ("ns", "us", "ms", "s", "h", "D", "M")}
_PERIODS |= {"min": ("m", 1, 0), "W-SUN": ("D", 7, -10), "Q-DEC": ("M", 3, 0), "Y-DEC": ("Y", 1, 0)}


def read_parquet(name: str, file: IO[bytes], note: Note) -> FileTable:
    import pyarrow.parquet  # with its file systems, this takes longer than a small CSV file

    with _as_user_error(name):
        parquet = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        schema = parquet.schema_arrow

    def batches(rows: int) -> Iterator[Any]:
        with _as_user_error(name):
            yield from parquet.iter_batches(rows, use_threads=False)

    return from_arrow(name, "Parquet", schema, batches, note, parquet.metadata.num_rows)


def from_arrow(
    name: str, form: str, schema: Any, batches: Callable[[int], Iterable[Any]], note: Note, length: int = 0
) -> FileTable:
    """The table of Arrow record batches. `batches` is told how many rows each should have."""
    flat = [index for index, field in enumerate(schema) if not pa.types.is_nested(field.type)]
    if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
        note(Caution(f"left out, as lists or structs: {', '.join(nested)}"))
    if not flat:
        raise UserError(f"{name}: no column holds plain numbers")
    names = ["" if _INDEX.fullmatch(schema[index].name) else tidy(schema[index].name) for index in flat]
    rows = _rows(batches(_BLOCK_CELLS // len(flat) + 1), flat)
    return FileTable(name, form, names, rows, has_lines=False, length=length)


def _rows(batches: Iterable[Any], indices: list[int]) -> Iterator[Rows]:
    row = 0
    for batch in batches:
        columns = [_plain(_unwrapped(batch.column(index), batch.schema[index])) for index in indices]
        yield Rows(columns, np.arange(row, row + len(batch)))
        row += len(batch)


def _unwrapped(column: Column, field: Any) -> Column:
    """A column of an extension type, which Arrow may or may not know, as what its stored form means."""
    tags = field.metadata or {}
    name, details = tags.get(b"ARROW:extension:name", b"").decode(), tags.get(b"ARROW:extension:metadata")
    if isinstance(column.type, pa.BaseExtensionType):
        name, column, kind = column.type.extension_name, column.storage, column.type
        details = kind.__arrow_ext_serialize__() if name == "pandas.period" else None
    if name == "pandas.period":
        return _period_starts(column, json.loads(details or "{}").get("freq", ""), field.name)
    return column


def _period_starts(counts: Column, frequency: str, name: str) -> Column:
    """pandas counts periods from the one in which 1970 begins."""
    unit = frequency.lstrip("0123456789")
    if unit not in _PERIODS:
        raise UserError(f"{name!r} holds periods of {frequency!r}; turn them into times with to_timestamp()")
    base, length, first = _PERIODS[unit]
    starts = (counts.fill_null(0).to_numpy() * length + first).astype(f"M8[{base}]")
    return pa.array(starts.astype("M8[ns]" if base == "ns" else "M8[us]"), mask=mask(counts.is_null()))


def _plain(column: Column) -> Column:
    """Numbers and timestamps as they are, and all else as the text that a CSV file would hold."""
    if pa.types.is_dictionary(column.type):
        column = _plain(column.dictionary).take(column.indices)
        return column.fill_null("") if is_text(column) else column
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind):
        return column
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_duration(kind):
        return pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), 1e9 / UNITS[kind.unit])
    if pa.types.is_decimal(kind):
        return column.cast(pa.string()).cast(pa.float64())
    if kind != pa.binary(16):  # a UUID's bytes may happen to be text
        with suppress(pa.ArrowException):
            return column.cast(pa.string()).fill_null("")
    coded = column.dictionary_encode(null_encoding="encode")
    return pa.array(map(_spelled_out, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def _spelled_out(value: object) -> str:
    """Values that differ stay different, since they may name streams."""
    if isinstance(value, bytes):
        return str(uuid.UUID(bytes=value)) if len(value) == 16 else f"0x{value.hex()}"
    return "" if value is None else str(value)


@contextmanager
def _as_user_error(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = str(error).partition("\n")[0]
        raise UserError(f"{name}: the Parquet file is damaged or cut short ({cause})") from None
