"""A table's rows -> readings and rejects."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import NO_TIME, Floats, Ints
from streams.errors import UserError
from streams.formats.columns import Readings, Scalar, Wanted
from streams.formats.files.cells import Kind
from streams.formats.files.description import describe
from streams.formats.files.footers import Totals, without_headers
from streams.formats.files.grid import Grid
from streams.formats.files.layout import Layout, find_layout
from streams.formats.files.numbers import Numbers, spelled
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import (
    Again,
    Column,
    Rows,
    Table,
    cell,
    distinct,
    is_blank,
    is_text,
    mask,
    shown,
)
from streams.formats.files.sample import Sample, listed
from streams.formats.files.stream_names import as_spans, is_wanted, stream_names, tidied
from streams.formats.files.timestamps import Timestamps
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.formats.messages.values import is_good


def read_table(
    table: Table, options: FileOptions, wanted: Wanted, note: Note, again: Again
) -> Iterator[Readings]:
    blocks = filter(None, map(Rows.without_blanks, table.rows))
    first = next(blocks, None)
    if first is None:
        raise UserError(f"{table.file}: no rows of numbers below the header {listed(table.names)}")
    sample = Sample(table, first, note)
    layout = find_layout(sample, options, wanted, note)
    if not layout.values:
        raise UserError(f"{table.file}: no column of numbers is left to chart among {listed(sample.names)}")
    if layout.by_source and (source := options.source):
        timezone = source.timezone if options.timezone == "UTC" else options.timezone
        options = replace(options, timezone=timezone, time_unit=options.time_unit or source.time_unit)
    reader = _Reader(table, sample, layout, options, note, again)
    for line in describe(table.format, sample, layout, reader.live):
        note(line)
    for rows in chain([first], blocks):
        yield from reader.read(rows)


class _Reader:
    """Holds what the rows so far have shown: the layout, the decimal mark and the order of dates."""

    def __init__(
        self, table: Table, sample: Sample, layout: Layout, options: FileOptions, note: Note, again: Again
    ) -> None:
        self._table, self._names, self._layout, self._note = table, sample.names, layout, note
        parts = {*layout.time, *layout.stream, layout.quality}
        streams = [name for name in options.columns if sample.find(name) not in parts - {None}]
        if len(layout.values) == 1:
            streams = [name for name in streams if sample.find(name) not in layout.values]
        self._choice = replace(options, columns=tuple(streams))
        self._numbers = Numbers(options.decimal, table.separator, note)
        self._totals = Totals(len(sample.names))
        self._times = (
            Timestamps(sample.names[layout.time[0]], layout.time, options, again, note)
            if layout.time
            else None
        )
        self._records = 0
        #: The value columns that have shown a number. The others may yet: a sensor can be down for days.
        self.live = [at for at in layout.values if sample.counts[at][Kind.NUMBER] or len(layout.values) == 1]
        self._wake(sample.rows)

    def read(self, rows: Rows) -> Iterator[Readings]:
        for index in self._wake(rows):
            self._note(f"{self._names[index]!r} holds numbers after all, and is read from its first")
        rows = without_headers(self._table, rows, [*self._layout.time[:1], *self.live[:1]])
        if rows and self.live:
            yield self._readings(Grid(self._table, rows, self._names, self.live, self._records))
        self._records += len(rows)

    def _wake(self, rows: Rows) -> list[int]:
        woken = [
            at for at in sorted(self._layout.values.keys() - set(self.live)) if _has_number(rows.columns[at])
        ]
        self.live = sorted(self.live + woken)
        return woken

    def _readings(self, grid: Grid) -> Readings:
        rows = grid.rows
        grid.drop(rows.is_broken(), "malformed", lambda row: rows.broken[int(rows.lines[row])])
        names = self._read_names(grid)
        times = self._read_times(grid)
        self._read_quality(grid)
        values = self._read_values(grid)
        if self._times is None:
            totals = self._totals.among(rows, self.live, values)
            grid.drop(totals, "malformed", lambda row: "a row of totals")
        grid.reject_cells(~np.isfinite(values))
        row, column = np.nonzero(grid.keep.T)
        streams = as_spans(names).take(column * len(rows) + row if self._layout.stream else column)
        context = {name: _context(rows, at, row) for name, at in self._layout.context.items()}
        return Readings(streams, values.T[grid.keep.T], times[row], row + grid.first, context, grid.rejects())

    def _read_names(self, grid: Grid) -> Column:
        parts = {at: tidied(grid.rows.columns[at]) for at in self._layout.stream}
        names = stream_names([self._layout.values[at] for at in self.live], parts)
        if parts:
            nameless = np.any([is_blank(column) for column in parts.values()], axis=0)
            columns = listed(self._names[at] for at in parts)
            grid.drop(nameless, "no_name", lambda row: f"no stream's name in {columns}")
            if self._choice.ignore or self._choice.columns:
                grid.keep &= is_wanted(names, self._choice).reshape(grid.keep.shape)
        too_long = mask(pc.greater(pc.binary_length(names), MAX_NAME_BYTES)).reshape(len(self.live), -1)
        grid.count(grid.keep & too_long, "name_too_long", f"the name is over {MAX_NAME_BYTES} bytes")
        return names

    def _read_times(self, grid: Grid) -> Ints:
        if self._times is None:
            return np.full(len(grid.rows), NO_TIME)
        name = self._names[self._layout.time[0]]
        times = self._times.read(grid.rows, lambda row: f"{grid.place(row)}, column {name!r}")
        if (unknown := times == NO_TIME).any():
            cells = self._times.cells(grid.rows)
            grid.drop(unknown, "bad_time", lambda row: f"{shown(cell(cells, row))} in {name!r} is not a time")
        if not self._records and not self._layout.stream and _run_backwards(times[~unknown]):
            self._note("the newest row comes first, and rows are charted in the file's order: reverse them")
        return times

    def _read_quality(self, grid: Grid) -> None:
        if self._layout.quality is not None:
            qualities, which = distinct(grid.rows.columns[self._layout.quality])
            is_bad = np.array([not is_good(text or None, self._layout.good) for text in qualities])
            grid.count(grid.keep & is_bad[which], "bad_quality", "the quality is not good")

    def _read_values(self, grid: Grid) -> Floats:
        """A row for each live column."""
        columns = [grid.rows.columns[at] for at in self.live]
        count = len(grid.rows)
        values = np.empty((len(columns), count))
        for at, column in enumerate(columns):
            if not is_text(column):
                values[at] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if written := [at for at, column in enumerate(columns) if is_text(column)]:
            cells = pa.concat_arrays([columns[at] for at in written])
            kept = grid.keep[written].ravel()
            if not kept.all():  # a cell that is not read must say nothing of the decimal mark
                cells = pc.if_else(pa.array(kept), cells, "")
            numbers = self._numbers.read(
                cells, count, lambda at: grid.place(at % count, written[at // count])
            )
            values[written] = numbers.reshape(-1, count)
        return values


def _has_number(column: Column) -> bool:
    column = column.cast(pa.string())
    likely = pc.match_substring_regex(column, r"^[^\pL]*\pN[^\pL:]*([eE].{1,5})?$")
    return any(map(spelled, distinct(column.filter(likely))[0]))


def _run_backwards(times: Ints) -> bool:
    back, forward = np.count_nonzero(times[1:] < times[:-1]), np.count_nonzero(times[1:] > times[:-1])
    return bool(back > 2 * forward + 2)


def _context(rows: Rows, index: int | None, row: Ints) -> list[Scalar]:
    if index is None:
        return [None] * len(row)
    cells, which = distinct(rows.columns[index])
    return list(np.array([_scalar(text) for text in cells], object)[which[row]])


def _scalar(text: str) -> Scalar:
    """What a JSON message would have in this cell's place."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if (number := spelled(text)) and not (text.isdecimal() and (int(text) > 2**53 or text != str(int(text)))):
        return float(number.text)
    return text or None
