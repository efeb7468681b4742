"""A table's rows -> readings and rejects."""

import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import NO_TIME, Bools, Floats, Ints
from monitors.words import is_word
from streams.errors import UserError
from streams.formats.columns import WORD, Readings, Spans, Wanted
from streams.formats.field import Field, Scalar
from streams.formats.files.cells.kinds import MISSING, CellKind
from streams.formats.files.cells.numbers import Numbers, spelled
from streams.formats.files.cells.timestamps import Timestamps
from streams.formats.files.cells.units import other_units, shared_units, without_units
from streams.formats.files.containers.day_rows import unfolded
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.readings.footers import Sections, Totals, without_headers
from streams.formats.files.readings.grid import Grid
from streams.formats.files.readings.order import TimeOrder
from streams.formats.files.readings.stream_names import is_wanted, stream_names, tidied
from streams.formats.files.roles.assignment import ColumnRoles, Name, find_layout
from streams.formats.files.roles.description import describe
from streams.formats.files.roles.quality import Quality, ambiguous
from streams.formats.files.roles.sample import Sample
from streams.formats.files.roles.states import code_among_numbers, coded, state_columns
from streams.formats.files.rows import (
    Column,
    FileTable,
    Rows,
    as_spans,
    cell,
    distinct,
    is_blank,
    is_text,
    listed,
    mask,
    raw_text,
    shown,
)
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.formats.quality import is_good, spelling
from streams.formats.states import StateWords

#: What loggers call the rows in which they note their own starts and stops: `$RT_OFF$`.
_STATUS = r"^\$\w+\$$"
_MANY_BROKEN = 20
#: A skim reads the times of so many rows of each block, with its first and its last.
_SKIMMED = 4096


def read_tables(
    name: str, tables: Iterable[FileTable], options: FileOptions, wanted: Wanted, note: Note, is_pipe: bool
) -> Iterator[Readings]:
    """The readings of the tables of one file, in order of time."""
    order = TimeOrder(name, note, is_pipe)

    def batches() -> Iterator[Readings]:
        rows = 0
        for table in tables:
            table = table if options.time_column or options.value_column else unfolded(table, note)
            rows = yield from _read_table(table, rows, options, wanted, note, order)

    return order.of(batches())


def _read_table(
    table: FileTable, first_row: int, options: FileOptions, wanted: Wanted, note: Note, order: TimeOrder
) -> Generator[Readings, None, int]:
    """Returns the number of the row that would come next."""
    blocks = table.filled(table.rows)
    first = next(blocks, None)
    if first is None:
        raise UserError(f"{table.file}: no rows of numbers below the header {listed(table.names)}")
    if not options.separator:
        _check_is_table(table, first)
    units = shared_units(table, first, note)
    unmixed = dict(units)

    def plain(rows: Rows) -> Rows:
        rows = without_units(rows, units)
        for at, line in other_units(table, rows, unmixed).items():
            del unmixed[at]
            note(line)
        return rows

    sample = Sample(table, plain(first), note)
    layout = find_layout(sample, options, wanted, note)
    if not layout.values:
        raise UserError(
            f"{table.file}: no column of numbers is left to chart among {listed(sample.names)};"
            f" the first row is {listed(first.row(0))}"
        )
    if layout.by_source and (source := options.source):
        timezone = options.timezone or (None if source.timezone == "UTC" else source.timezone)
        options = replace(options, timezone=timezone, time_unit=options.time_unit or source.time_unit)
    reader = _Reader(sample, layout, options, note, wanted, bool(units))
    reader.records = first_row

    def skim() -> Iterator[Ints]:
        clocks = _clocks(sample, layout, options, lambda line: None).values()
        with suppress(UserError):  # the reading itself will come to that, and say where
            for rows in table.skimmed() if clocks else ():
                some = without_units(
                    rows.take(np.unique(np.linspace(0, len(rows) - 1, _SKIMMED, dtype=np.int64))), units
                )
                yield np.column_stack([clock.read(some, str) for clock in clocks]).ravel()

    order.skim = skim
    for line in describe(table.format, sample, layout, reader.live):
        note(line)
    yield from reader.read(sample.rows)
    for rows in blocks:
        if layout.fleet and (machine := layout.fleet.find(rows)) is not None:
            names = listed(sample.names[at] for at in (machine, *layout.stream)).replace("', '", ",")
            raise UserError(
                f"{table.file}: another machine begins after {table.place(rows.lines[0])}, going by"
                f" {sample.names[machine]!r}; pass --stream-column {names}"
            )
        yield from reader.read(plain(rows))
    return reader.records


def _check_is_table(table: FileTable, rows: Rows) -> None:
    """Refuse a file of which many lines of numbers do not fit, since the rest may fit only by chance."""
    lines = [line for line, why in rows.broken.items() if re.search(r": .*\d.*\d", why)]
    if len(lines) >= max(_MANY_BROKEN, len(rows) / 8):
        raise UserError(
            f"{table.place(lines[0])}: {rows.broken[lines[0]]}. With {len(lines):,} such lines, this"
            " format is not read; export it as a table, or pass --separator to read the lines that fit"
        )


def read_columns(
    table: FileTable, time: int | None, options: FileOptions, wanted: Wanted
) -> Iterator[Readings]:
    """A table whose parts are not guessed: each column is a stream, but for the time and the context."""
    reader = None
    for rows in table.rows:
        if reader is None:
            sample = Sample(table, rows, lambda line: None)
            context = {name: sample.find(name) for name in wanted.context}
            taken = {time, *context.values()}
            values: dict[int, Name] = {at: (name,) for at, name in enumerate(sample.names) if at not in taken}
            layout = ColumnRoles(values, () if time is None else (time,), context=context)
            reader = _Reader(sample, layout, options, lambda line: None, wanted, units=False)
            reader.live = list(values)
        yield from reader.read(rows)


class _Reader:
    """Holds what the rows so far have shown: the layout, the decimal mark and the order of dates."""

    def __init__(
        self,
        sample: Sample,
        layout: ColumnRoles,
        options: FileOptions,
        note: Note,
        wanted: Wanted,
        units: bool,
    ) -> None:
        self._table, self._names, self._layout, self._note = (
            (table := sample.table),
            sample.names,
            layout,
            note,
        )
        streams = [name for name in options.columns if sample.find(name) not in layout.parts]
        if len(layout.values) == 1:
            streams = [name for name in streams if sample.find(name) not in layout.values]
        self._choice = replace(options, columns=tuple(streams))
        self._numbers = Numbers(options.decimal, table.separator, note, units)
        self._totals = Totals(len(sample.names))
        self._times = _clocks(sample, layout, options, note)
        self.records, self._sections = 0, Sections(table)
        self._states, self._keeps_words = state_columns(sample, layout, StateWords(wanted)), wanted.everything
        self._words = StateWords(replace(wanted, worded=("*",)) if wanted.everything else wanted)
        #: The value columns that have shown a number. The others may yet: a sensor can be down for days.
        self.live = [at for at in layout.values if sample.counts[at][CellKind.NUMBER] or at in self._states]
        if len(layout.values) == 1 or layout.is_subgroup:
            self.live = list(layout.values)
        self._wake(sample.rows)

    def read(self, rows: Rows) -> Iterator[Readings]:
        for index in self._wake(rows):
            self._note(f"{self._names[index]!r} holds numbers after all, and is read from its first")
        lines, rows = rows.lines, without_headers(self._table, rows, [*self._layout.time[:1], *self.live[:1]])
        if len(rows) < len(lines) and not self._layout.stream:
            self._sections.headers += np.setdiff1d(lines, rows.lines).tolist()
        if rows and self.live:
            yield self._readings(Grid(self._table, rows, self._names, self.live, self.records))
        self.records += len(rows)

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
        if not self._times and self._table.has_lines:
            totals = self._totals.among(rows, self.live, values)
            grid.drop(totals, "malformed", lambda row: "a row of totals")
        if self._words.any:
            self._read_states(grid, values, names)
        grid.reject_cells(~np.isfinite(values))
        if self._layout.is_subgroup:
            grid.count(grid.keep & ~grid.keep.all(axis=0), "incomplete_subgroup", "its row lacks a part")
        spans, row, kept = as_spans(names), grid.kept(np.arange(len(rows))), grid.kept(values)
        start, end = (grid.kept(each.reshape(len(self.live), -1)) for each in (spans.start, spans.end))
        context = {name: _context(rows, at, row) for name, at in self._layout.context.items()}
        if self._keeps_words:
            texts, column = np.full(len(row), None, object), grid.kept(np.arange(len(self.live))[:, None])
            for place in np.unique(column[is_word(kept)]).tolist():
                own = is_word(kept) & (column == place)
                texts[own] = list(_context(rows, self.live[place], row[own]))
            context[WORD] = Field.of(texts)
        columns = Spans(spans.data, start, end), kept, grid.kept(times), row + grid.first
        done = min((grid.first + len(rows)) / self._table.length, 1) if self._table.length else None
        return Readings(*columns, context, grid.rejects(), done=done)

    def _read_names(self, grid: Grid) -> Column:
        parts = {at: tidied(grid.rows.columns[at]) for at in self._layout.stream}
        names = stream_names([self._layout.values[at] for at in self.live], parts)
        if parts:
            marked = (part for part in parts.values() if b"$" in raw_text(part))
            is_status = np.any([mask(pc.match_substring_regex(part, _STATUS)) for part in marked], axis=0)
            grid.count(grid.keep & is_status, "status_row", "the logger's own status, and no reading")
            nameless = np.any([is_blank(column) for column in parts.values()], axis=0)
            columns = listed(self._names[at] for at in parts)
            grid.drop(nameless, "no_name", lambda row: f"no stream's name in {columns}")
            if self._choice.ignore or self._choice.columns:
                grid.keep &= is_wanted(names, self._choice).reshape(grid.keep.shape)
        too_long = mask(pc.greater(pc.binary_length(names), MAX_NAME_BYTES)).reshape(len(self.live), -1)
        grid.count(grid.keep & too_long, "name_too_long", f"the name is over {MAX_NAME_BYTES} bytes")
        return names

    def _read_times(self, grid: Grid) -> Ints:
        """A row for each live column."""
        if not self._times:
            return np.broadcast_to(NO_TIME, grid.keep.shape)
        first = self._layout.time[0]
        read = {at: clock.read(grid.rows, grid.place) for at, clock in self._times.items()}
        if self._layout.own_times:
            times = np.array([read[self._layout.own_times.get(at, first)] for at in self.live])
            ended = np.array([is_blank(grid.rows.columns[at]) for at in self.live])
            grid.keep &= ~(ended & (times == NO_TIME))  # this tag has fewer rows than another
            grid.count(grid.keep & (times == NO_TIME), "bad_time", "its own time is not a time")
            return times
        if (unknown := read[first] == NO_TIME).any():
            cells, name = self._times[first].cells(grid.rows), self._names[first]
            grid.drop(unknown, "bad_time", lambda row: f"{shown(cell(cells, row))} in {name!r} is not a time")
        self._sections.check(grid.rows.lines[~unknown], read[first][~unknown])
        return np.broadcast_to(read[first], grid.keep.shape)

    def _read_quality(self, grid: Grid) -> None:
        def is_bad(quality: Quality) -> Bools:
            codes, which = distinct(grid.rows.columns[quality.column])
            good = [spelling(code) in MISSING or is_good(code, quality.good) for code in codes]
            if None in good or (quality.is_assumed and not all(good)):
                place = grid.place(int((which == good.index(None if None in good else False)).argmax()))
                raise ambiguous(place, self._names[quality.column], codes)
            return ~np.array(good, np.bool_)[which]

        of_row, of_tags, columns = self._layout.qualities
        if columns:
            bad = np.zeros_like(grid.keep) | np.any([is_bad(each) for each in of_row], axis=0)
            for place, at in enumerate(self.live):
                bad[place] |= is_bad(of_tags[at]) if at in of_tags else False
            grid.count(grid.keep & bad, "bad_quality", "the quality is not good")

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

    def _read_states(self, grid: Grid, values: Floats, names: Column) -> None:
        count = len(grid.rows)
        for place, at in enumerate(self.live):
            cells = grid.rows.columns[at]
            if at in self._states:
                values[place] = np.where(np.isnan(values[place]), coded(cells), values[place])
            elif isinstance(self._layout.values[at][-1], int):
                own = names.slice(place * count, count)
                code_among_numbers(values[place], grid.keep[place], cells, own, self._words)


def _clocks(sample: Sample, layout: ColumnRoles, options: FileOptions, note: Note) -> dict[int, Timestamps]:
    """A reader for each time of a row, by its first column."""
    clocks = [layout.time, *((at,) for at in layout.own_times.values())] if layout.time else []
    return {
        columns[0]: Timestamps(sample.names[columns[0]], columns, options, sample.table.again, note)
        for columns in dict.fromkeys(clocks)
    }


def _has_number(column: Column) -> bool:
    column = column.cast(pa.string())
    likely = pc.match_substring_regex(column, r"^[^\pL]*\pN[^\pL:]*([eE].{1,5})?$")
    return any(map(spelled, distinct(column.filter(likely))[0]))


def _context(rows: Rows, index: int | None, row: Ints) -> Field:
    if index is None:
        return Field.lacking(len(row))
    cells, which = distinct(rows.columns[index])
    return Field([_scalar(text) for text in cells], which[row].astype(np.int64))


def _scalar(text: str) -> Scalar:
    """What a JSON message would have in this cell's place."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if (number := spelled(text)) and not (text.isdecimal() and (int(text) > 2**53 or text != str(int(text)))):
        return float(number.text)
    return text or None
