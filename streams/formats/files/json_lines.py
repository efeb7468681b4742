"""JSON Lines, or any text with one message a line, through the decoder that the worker uses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from monitors.arrays import NO_TIME, Ints
from streams.errors import UserError
from streams.formats import times
from streams.formats.columns import Readings, Records, Spans, Wanted
from streams.formats.files.layout import find_layout
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import Rows, Table, shown
from streams.formats.files.sample import Sample, listed
from streams.formats.files.stream_names import wanted_of
from streams.formats.files.text import Block
from streams.formats.messages import Source, decoder
from streams.formats.messages.json_text import load
from streams.formats.messages.rejects import Refused
from streams.formats.messages.rows import rows_of

_SAMPLE_LINES = 1000


def read_lines(
    name: str, blocks: Iterator[Block], options: FileOptions, wanted: Wanted, note: Note
) -> Iterator[Readings]:
    decode, done = None, 0
    for block in blocks:
        values, lines = messages_of(block)
        if not len(lines):
            continue
        if decode is None:
            source = options.source or _recognised(name, values, lines, options, wanted, note)
            decode = decoder(source, wanted)
            topic = source.topic if isinstance(source.topic, str) else source.topic[0]
        no_keys = Spans(values.data, np.full(len(lines), -1), np.full(len(lines), -1))
        readings = decode(Records(topic, no_keys, values, lines, np.full(len(lines), NO_TIME)))
        rejects = [
            reject._replace(
                record=reject.record + done, detail=f"{name} line {lines[reject.record]}: {reject.detail}"
            )
            for reject in readings.rejects
        ]
        yield wanted_of(replace(readings, records=readings.records + done, rejects=rejects), options)
        done += len(lines)


def messages_of(block: Block) -> tuple[Spans, Ints]:
    """The lines that are not blank, and their numbers."""
    data = np.frombuffer(block.text, np.uint8)
    end = np.append(np.flatnonzero(data[:-1] == ord("\n")), len(block.text.removesuffix(b"\n")))
    lines = Spans(data, np.append(0, end[:-1] + 1), end)
    filled = lines.end > lines.start
    for at in np.flatnonzero(filled & (data[lines.start] <= ord(" "))).tolist():
        filled[at] = bool((lines[at] or b"").strip())
    kept = np.flatnonzero(filled)
    return lines.take(kept), kept + block.line


def _recognised(
    name: str, values: Spans, lines: Ints, options: FileOptions, wanted: Wanted, note: Note
) -> Source:
    """Lay the first lines out as a table, and find its parts as in any other."""
    objects = [
        fields for at in range(min(len(values), _SAMPLE_LINES)) for fields in _objects(values[at] or b"")
    ]
    if not objects or values[0] in (b"[", b"{") or (values[0] or b"").endswith(b"},"):
        raise UserError(
            f"{name} line {lines[0]}: {shown((values[0] or b'').decode())} is not a JSON object on a line of"
            " its own; `jq -c '.[]'` turns an array into JSON Lines"
        )
    paths = list(dict.fromkeys(path for fields in objects for path in fields))
    cells = [[_cell(fields.get(path)) for path in paths] for fields in objects]
    sample = Sample(Table(name, "JSON Lines", paths, iter(())), Rows.of(cells, range(len(cells)), {}), note)
    layout = find_layout(sample, replace(options, columns=()), wanted, lambda line: None)
    stream = "/".join(f"{{.{paths[at]}}}" for at in layout.stream)
    plain = [paths[at] for at, parts in layout.values.items() if layout.stream and isinstance(parts[-1], int)]
    time = paths[layout.time[0]] if layout.time else None
    quality = None if layout.quality is None else paths[layout.quality]
    unit: Any = options.time_unit
    if len(layout.time) > 1 or unit not in (None, *times.UNITS):
        raise UserError(
            f"{name}: a time in JSON must be one field, in ISO 8601 or in s, ms, us or ns since 1970"
        )
    value = plain[0] if plain else options.value_column or "*"
    parts = [f"times from {time!r}" if time else "no times"]
    parts += [f"streams named by {listed(paths[at] for at in layout.stream)}"] * bool(stream)
    parts += [f"values from {value!r}" if value != "*" else "values from every field that is a number"]
    note("; ".join(["JSON Lines", *parts, *[f"quality from {quality!r}"] * bool(quality)]))
    try:
        return Source(
            topic=name,
            stream=stream or None,
            value=(f".{value}" if plain else value if value == "*" else (value,)),
            time=time and f".{time}",
            time_unit=unit,
            timezone=options.timezone,
            quality=quality and f".{quality}",
        )
    except ValueError as error:
        raise UserError(f"{name}: {error}; describe the lines as a [[source]] and pass --config") from None


def _objects(line: bytes) -> list[dict[str, Any]]:
    """The plain fields of each object in a line, by path."""
    try:
        rows = list(rows_of(load(line), None))
    except Refused:
        return []
    flat = [
        {path: value for path, value in row.scopes[0].items() if not isinstance(value, dict | list)}
        for row in rows
    ]
    return list(filter(None, flat))


def _cell(value: object) -> str:
    return "" if value is None else str(value).encode(errors="replace").decode()
