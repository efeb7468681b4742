"""A table's rows -> readings and rejects."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import NO_TIME, Floats, Ints
from streams.errors import UserError
from streams.formats.columns import Readings, Scalar, Wanted
from streams.formats.files.cells import Kind
from streams.formats.files.date_order import DateOrder
from streams.formats.files.footers import Totals, without_headers
from streams.formats.files.grid import Grid
from streams.formats.files.layout import counts_rows, find_layout
from streams.formats.files.numbers import Numbers, spelled
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import Rows, Table, cell, distinct, is_blank, is_text, mask, shown
from streams.formats.files.sample import Sample, listed
from streams.formats.files.stream_names import as_spans, is_wanted, stream_names, tidied
from streams.formats.files.timestamps import Timestamps
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.formats.messages.values import is_good


def read_table(
    table: Table, options: FileOptions, wanted: Wanted, note: Note, again: Callable[[], Iterator[Rows]]
) -> Iterator[Readings]:
    """`again` gives the table's rows once more from the top, or none if it is a pipe."""
    reader = None
    for rows in table.rows:
        if rows := rows.without_blanks():
            reader = reader or _Reader(table, Sample(table, rows, note), options, wanted, note, again)
            yield from reader.read(rows)
    if reader is None:
        raise UserError(f"{table.file}: there is a header ({listed(table.names)}), but no rows below it")


class _Reader:
    def __init__(
        self,
        table: Table,
        sample: Sample,
        options: FileOptions,
        wanted: Wanted,
        note: Note,
        again: Callable[[], Iterator[Rows]],
    ) -> None:
        self._table, self._names, self._note = table, sample.names, note
        self._layout = layout = find_layout(sample, options, wanted, note)
        if layout.by_source and (source := options.source):
            timezone = source.timezone if options.timezone == "UTC" else options.timezone
            options = replace(options, timezone=timezone, time_unit=options.time_unit or source.time_unit)
        self._options = options
        self._numbers = Numbers(options.decimal, table.separator, note)
        self._totals = Totals()
        self._times: Timestamps | None = None
        if layout.time:
            order = DateOrder(options.date_order, lambda: timestamps.dates_in(again()))
            timestamps = Timestamps(sample.names[layout.time[0]], layout.time, options, order, note)
            self._times = timestamps
        #: The value columns that have shown a number. The others may yet: a sensor can be down for days.
        self._live = [at for at in layout.values if sample.counts[at][Kind.NUMBER] or len(layout.values) == 1]
        self._wake(sample.rows)
        self._records = 0
        self._describe(sample)

    def read(self, rows: Rows) -> Iterator[Readings]:
        for index in self._wake(rows):
            self._note(f"{self._names[index]!r} holds numbers after all, and is read from its first")
        rows = without_headers(self._table, rows, (self._live or list(self._layout.values))[0])
        if rows and self._live:
            yield self._readings(Grid(self._table, rows, self._names, self._live, self._records))
        self._records += len(rows)

    def _wake(self, rows: Rows) -> list[int]:
        def has_number(index: int) -> bool:
            column = rows.columns[index].cast(pa.string())
            likely = column.filter(
                mask(pc.match_substring_regex(column, r"^[^\pL]*\pN[^\pL:]*([eE].{1,5})?$"))
            )
            return any(map(spelled, distinct(likely)[0]))

        woken = [at for at in self._layout.values.keys() - set(self._live) if has_number(at)]
        self._live = sorted(self._live + woken)
        return woken

    def _readings(self, grid: Grid) -> Readings:
        layout, rows = self._layout, grid.rows
        parts = {at: tidied(rows.columns[at]) for at in layout.stream}
        names = stream_names([layout.values[at] for at in self._live], parts)
        grid.drop(rows.is_broken(), "malformed", lambda row: rows.broken[int(rows.lines[row])])
        if parts and (self._options.ignore or self._options.columns):
            grid.keep &= is_wanted(names, self._options).reshape(grid.keep.shape)
        times = self._read_times(grid)
        for at, column in parts.items():
            grid.drop(is_blank(column), "no_name", lambda row, at=at: f"{self._names[at]!r} is empty")  # type: ignore[misc]
        too_long = mask(pc.greater(pc.binary_length(names), MAX_NAME_BYTES)).reshape(len(self._live), -1)
        grid.drop(too_long.any(axis=0), "name_too_long", lambda row: f"a name is over {MAX_NAME_BYTES} bytes")
        if layout.quality is not None:
            qualities, which = distinct(rows.columns[layout.quality])
            is_bad = np.array([not is_good(text or None, layout.good) for text in qualities])[which]
            grid.count(grid.keep & is_bad, "bad_quality", "the quality is not good")
        values = self._read_values(grid)
        if self._times is None:
            grid.drop(
                self._totals.among(rows, self._live, values), "malformed", lambda row: "a row of totals"
            )
        grid.reject_cells(~np.isfinite(values))
        row, column = np.nonzero(grid.keep.T)
        streams = as_spans(names).take(column * len(rows) + row if parts else column)
        context = {name: _context(rows, at, row) for name, at in layout.context.items()}
        return Readings(streams, values.T[grid.keep.T], times[row], row + grid.first, context, grid.rejects())

    def _read_times(self, grid: Grid) -> Ints:
        if self._times is None:
            return np.full(len(grid.rows), NO_TIME)
        name = self._names[self._layout.time[0]]
        times = self._times.read(grid.rows, lambda row: f"{grid.place(row)}, column {name!r}")
        if (unknown := times == NO_TIME).any():
            cells = self._times.cells(grid.rows)
            grid.drop(unknown, "bad_time", lambda row: f"{shown(cell(cells, row))} in {name!r} is not a time")
        return times

    def _read_values(self, grid: Grid) -> Floats:
        """A row for each live column."""
        columns = [grid.rows.columns[at] for at in self._live]
        count = len(grid.rows)
        values = np.empty((len(columns), count))
        written = [at for at, column in enumerate(columns) if is_text(column)]
        if written:
            cells = pa.concat_arrays([columns[at] for at in written])
            if not (
                kept := grid.keep[written].ravel()
            ).all():  # a dropped row says nothing of the decimal mark
                cells = pc.if_else(pa.array(kept), cells, "")
            numbers = self._numbers.read(
                cells, count, lambda at: grid.place(at % count, written[at // count])
            )
            values[written] = numbers.reshape(-1, count)
        for at, column in enumerate(columns):
            if not is_text(column):
                values[at] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return values

    def _describe(self, sample: Sample) -> None:
        layout, names = self._layout, self._names
        if not layout.values:
            raise UserError(f"{sample.file}: no column of numbers is left to chart among {listed(names)}")
        time = f"times from {listed(names[at] for at in layout.time)}" if layout.time else "no times"
        live = listed(names[at] for at in self._live)
        shape = (
            f"streams named by {listed(names[at] for at in layout.stream)}, values from"
            if layout.stream
            else "streams"
        )
        quality = "" if layout.quality is None else f"; quality from {names[layout.quality]!r}"
        self._note(f"{self._table.format}; {time}; {shape} {live or 'none yet'}{quality}")
        for at in layout.values.keys() - set(self._live):
            if sample.cells[at] or sample.is_named[at]:
                holds = f"text, such as {shown(sample.cells[at][0])}" if sample.cells[at] else "no values"
                self._note(f"left out: {names[at]!r}, which holds {holds}")
        if 0 in self._live and len(sample.cells[0]) > 9 and counts_rows(sample, 0):
            self._note(
                f"{names[0]!r} seems to count rows, and will alarm as a drift (--ignore leaves it out)"
            )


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
