"""Data frames, dicts of arrays and arrays as Arrow tables. Neither pandas nor Polars is imported here."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from streams.errors import UserError
from streams.formats.files.containers.arrow import from_arrow
from streams.formats.files.options import Note
from streams.formats.files.rows import Column, FileTable

#: What messages and a signal's `source` call a table that has no file.
NAME = "table"


def arrow_table(data: Any) -> Any:
    """A single column without a name is called `value`. Several are numbered from 1, as a file's are."""
    if isinstance(data, pa.Table):
        return data
    columns = [(name, _column(name, cells)) for name, cells in _named(data)]
    if len(lengths := {len(cells): name for name, cells in columns}) > 1:
        told = ", ".join(f"{name!r} has {length:,}" for length, name in list(lengths.items())[:3])
        raise UserError(f"{NAME}: the columns must have one length, but {told}")
    return pa.table([cells for _, cells in columns], [name for name, _ in columns])


def file_table(table: Any, note: Note) -> FileTable:
    """An Arrow table as the readers of files take it."""

    def batches(rows: int) -> Iterator[Any]:
        for start in range(0, len(table), rows):
            yield from table.slice(start, rows).combine_chunks().to_batches()

    return from_arrow(NAME, "a table", table.schema, batches, note)


def _named(data: Any) -> list[tuple[str, Any]]:
    if hasattr(data, "iloc"):
        return _of_pandas(data)
    if isinstance(data, Mapping):
        return [(str(name), cells) for name, cells in data.items()]
    if hasattr(data, "to_arrow"):  # Polars
        name, data = getattr(data, "name", ""), data.to_arrow()
        return _named(data) if isinstance(data, pa.Table) else [(name or "value", data)]
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return [("value", data)]
    if hasattr(data, "__arrow_c_stream__"):
        table = pa.table(data)
        return list(zip(table.column_names, table.columns, strict=True))
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return _named({name: [row.get(name) for row in data] for name in {n: 0 for row in data for n in row}})
    array = _array(data)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        what = f"an array of shape {array.shape}" if array.ndim else f"a {type(data).__name__}"
        raise UserError(f"{what} is not a table, a dict of arrays, an array of 1 or 2 dimensions or a path")
    return [("value", array)] if array.ndim == 1 else [(str(at), each) for at, each in enumerate(array.T, 1)]


def _of_pandas(data: Any) -> list[tuple[str, Any]]:
    """The index counts as columns if it has names, holds times, or holds labels that come again."""
    frame = data if data.ndim == 2 else data.to_frame("value" if data.name is None else data.name)
    columns = []
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    for at, level in enumerate(
        each.to_timestamp() if hasattr(each, "to_timestamp") else each for each in levels
    ):
        if level.name is not None or level.inferred_type.startswith(("date", "timedelta")):
            columns.append(("time" if level.name is None else str(level.name), level))
        elif level.has_duplicates and _names_streams(frame.index, at):
            columns.append(("series", level))
    for name, cells in frame.items():
        columns.append(
            ("/".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name), cells)
        )
    return columns


def _names_streams(index: Any, at: int) -> bool:
    """Whether an unnamed level holds labels. The longest level of integers only numbers the rows."""
    counts = [index.get_level_values(each).nunique() for each in range(index.nlevels)]
    return bool(index.get_level_values(at).inferred_type != "integer" or counts[at] < max(counts))


def _array(cells: Any) -> Any:
    try:
        return np.asanyarray(cells)
    except ValueError:
        raise UserError(f"{NAME}: the rows must have one length") from None


def _column(name: str, cells: Any) -> Column:
    if hasattr(cells, "to_arrow"):
        cells = cells.to_arrow()
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    if not hasattr(cells, "inferred_type") and not hasattr(cells, "iloc"):  # those keep their time zone
        cells = cells if isinstance(cells, list) and not any(map(np.ndim, cells[:1])) else _array(cells)
        if isinstance(cells, np.ndarray):
            if cells.ndim != 1:
                raise UserError(f"{NAME}: {name!r} must be one array of readings, not of shape {cells.shape}")
            cells = cells.astype(f"{cells.dtype.kind}8[ns]") if cells.dtype.kind in "mM" else cells
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):  # numbers among words, as in a sheet
        return pa.array(["" if cell is None else str(cell) for cell in cells], pa.string())
