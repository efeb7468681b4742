"""Recognising JSON Lines: as a ready-made format, or else as a table whose columns are their fields."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from streams.errors import UserError
from streams.formats import times
from streams.formats.columns import Records, Wanted
from streams.formats.files.cells.kinds import CellKind, key
from streams.formats.files.options import Caution, FileOptions, Note
from streams.formats.files.roles.assignment import ColumnRoles, find_layout
from streams.formats.files.roles.description import describe
from streams.formats.files.roles.sample import Sample
from streams.formats.files.roles.states import state_columns
from streams.formats.files.rows import FileTable, Rows, listed, shown
from streams.formats.messages import Source
from streams.formats.messages.json_text import load
from streams.formats.messages.recognise import recognise
from streams.formats.messages.rejects import Refused
from streams.formats.messages.rows import rows_of
from streams.formats.states import StateWords

_SAMPLE_BYTES = 1 << 16
_SAMPLE_CELLS = 200_000
_USE_A_SOURCE = "describe the lines as a [[source]] and pass --config"


def source_of(
    lines: Records, options: FileOptions, wanted: Wanted, note: Note
) -> tuple[Source, tuple[str, ...], Wanted]:
    """The source for these lines, the fields that it reads though they are no streams, and `wanted` with
    the fields that hold states.

    The topic of `lines` is the file's name, and their offsets are line numbers.
    """
    if options.source:
        return options.source, (), wanted
    count = int(np.searchsorted(lines.values.start, lines.values.start[0] + _SAMPLE_BYTES))
    top = replace(lines, values=lines.values.take(slice(count)), offsets=lines.offsets[:count])
    is_told = options.time_column or options.stream_column or options.value_column
    if not is_told and (source := _ready_made(top, options)):
        within = f", with readings in {source.items!r}" if source.items else ""
        note(f"lines in the format {source.format!r}{within}")
        return source, (), wanted
    return _as_table(top, options, wanted, note)


def _ready_made(lines: Records, options: FileOptions) -> Source | None:
    """The source, if the lines are more than flat objects. UMH's are flat, and a file lacks their keys."""
    try:
        source = recognise(Source(topic=lines.topic, timezone=options.timezone or "UTC"), [lines])
    except UserError:
        return None
    return source if source.items or source.format not in ("json", "umh") else None


def _as_table(
    lines: Records, options: FileOptions, wanted: Wanted, note: Note
) -> tuple[Source, tuple[str, ...], Wanted]:
    name, top = lines.topic, lines.values.listed()
    objects = [fields for line in top for fields in _objects(line)]
    if not objects or top[0].strip() in (b"[", b"{") or top[0].endswith(b"},"):
        raise UserError(
            f"{name} line {lines.offsets[0]}: {shown(top[0].decode())} is not a JSON object on a line of"
            " its own; `jq -c '.[]'` turns an array into JSON Lines"
        )
    paths = list(dict.fromkeys(path for fields in objects for path in fields))
    cells = [
        [_cell(fields.get(path)) for path in paths] for fields in objects[: _SAMPLE_CELLS // len(paths) + 1]
    ]
    sample = Sample(FileTable(name, "", paths, iter(())), Rows.of(cells, range(len(cells)), {}), note)
    leaves = [key(path.rpartition(".")[2]) for path in paths]
    counts = Counter(leaves)  # `data.value` is the value, unless `flow.value` stands beside it
    sample.keys = [
        leaf if counts[leaf] == 1 else whole for leaf, whole in zip(leaves, sample.keys, strict=True)
    ]
    ignored = tuple(filter(paths.__contains__, options.ignore))
    layout = find_layout(sample, replace(options, columns=(), ignore=ignored), wanted, note)
    if layout.is_subgroup:
        raise UserError(f"{name}: only a table can have a subgroup in each row; save the lines as CSV")
    further = [*layout.qualities.of_row[1:], *layout.qualities.of_tags.values()]
    if of_tags := [paths[quality.column] for quality in further]:
        note(Caution(f"only a table can have several qualities, so none is applied for {listed(of_tags)}"))
    layout = replace(layout, own_times={}, qualities=layout.qualities._replace(of_tags={}))
    others = [paths[at] for at in (*layout.bookkeeping, *layout.qualities.columns)]
    if len(layout.time) > 1 or options.time_unit not in (None, *times.UNITS):
        raise UserError(
            f"{name}: a time in JSON must be one field, in ISO 8601 or s, ms, us or ns since 1970"
        )
    states = state_columns(sample, layout, StateWords(wanted))
    worded = tuple("*/" * bool(layout.stream) + paths[at] for at in states)
    live = [at for at in layout.values if sample.counts[at][CellKind.NUMBER] or at in states]
    for line in describe("JSON Lines", sample, layout, live):
        note(line)
    try:
        unread = tuple(path for path in others if path not in options.columns)
        more = replace(wanted, context=tuple(layout.context), worded=wanted.worded + worded)
        return _source(name, paths, layout, options), unread, more
    except ValueError as error:
        raise UserError(f"{name}: {error}; {_USE_A_SOURCE}") from None


def _source(name: str, paths: list[str], layout: ColumnRoles, options: FileOptions) -> Source:
    # A leading dot keeps a field named `key` or `topic` from meaning the Kafka record's.
    stream = "/".join(f"{{.{paths[at]}}}" for at in layout.stream)
    alone = [f".{paths[at]}" for at, parts in layout.values.items() if isinstance(parts[-1], int)]
    every = tuple(paths[at] for at in layout.values) if options.value_column else "*"
    unit: Any = options.time_unit
    quality = next(iter(layout.qualities.of_row), None)
    return Source(
        topic=name,
        stream=stream or None,
        value=alone[0] if alone else every,
        time=f".{paths[layout.time[0]]}" if layout.time else None,
        time_unit=unit,
        timezone=options.timezone or "UTC",
        quality=f".{paths[quality.column]}" if quality else None,
        good=quality.good if quality else (),
    )


def _objects(line: bytes) -> list[dict[str, Any]]:
    """The plain fields of each object in a line, by path."""
    try:
        scopes = [row.scopes[0] for row in rows_of(load(line), None)]
    except Refused:
        return []
    plain = (
        {path: cell for path, cell in each.items() if not isinstance(cell, dict | list)} for each in scopes
    )
    return list(filter(None, plain))


def _cell(value: object) -> str:
    return "" if value is None else str(value).encode(errors="replace").decode()
