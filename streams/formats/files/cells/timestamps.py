"""A time column -> nanoseconds since 1970 in UTC."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import NO_TIME, Floats, Ints
from streams.errors import UserError
from streams.formats import times
from streams.formats.files.cells.date_order import DateOrder
from streams.formats.files.cells.dates import DAY, SECOND, clock, is_time, split
from streams.formats.files.cells.kinds import CellKind, bracketed, kind, words
from streams.formats.files.cells.vocabulary import TIME_UNITS
from streams.formats.files.cells.wall_clock import WallClock
from streams.formats.files.cells.zones import offset_of, zone_of
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import (
    Again,
    Column,
    Rows,
    as_spans,
    as_text,
    distinct,
    is_blank,
    mask,
    raw_text,
    respelled,
    shown,
    texts,
)

_UNITS = times.UNITS | {"min": 60 * SECOND, "h": 3600 * SECOND, "excel": DAY}
#: Spreadsheets count days from the end of 1899. These are 1970 and 2100.
_EXCEL_1970, _EXCEL_2100 = 25_569, 73_051
_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
#: What follows the hour in a cell whose digits are all 0, and the nanoseconds of each place in that.
_MINUTES = re.compile(rb"(?:[^:]*[ T])?00?(:00(?::00(?:[.,]0{1,9})?)?)(?![:0])")
_WORTHS = [each * SECOND for each in (0, 600, 60, 0, 10, 1, 0)] + [10**power for power in range(8, -1, -1)]


class Timestamps:
    """Reads the time columns of one file. A cell that is no time gives NO_TIME."""

    def __init__(
        self, name: str, columns: tuple[int, ...], options: FileOptions, again: Again, note: Note
    ) -> None:
        self._name = name
        self._columns = columns
        self._zone = times.zone(zone_of(name, options.timezone, note))
        self._wall, self._has_zone = WallClock(self._zone), bool(options.timezone)
        self._unit: str | None = options.time_unit
        self._order = DateOrder(options.date_order, lambda: self._dates_in(again()))
        self._note = note
        #: Whether the times are numbers. The first one decides.
        self._counted: bool | None = None
        self._last_clock = 0
        self._last_date = ""

    def read(self, rows: Rows, line: Callable[[int], str]) -> Ints:
        def place(row: int) -> str:
            return f"{line(row)}, column {self._name!r}"

        column = self.cells(self._with_dates(rows) if len(self._columns) == 2 else rows)
        if pa.types.is_timestamp(column.type):
            return _from_timestamps(column, self._wall)
        if self._counted is None:
            self._counted = self._are_counted(column, place)
        if self._counted:
            return self._from_numbers(column)
        column = column.cast(pa.string())
        # Some releases of Arrow wrap a year that nanoseconds cannot hold, and raise no error.
        fits = all("1678" <= (text or "") < "2262" for text in pc.min_max(column).as_py().values())
        for zone in (None, "UTC") if fits else ():
            try:  # the first few alone at first, since Arrow is slow to fail
                column[:4].cast(pa.timestamp("ns", zone))
                return _from_timestamps(column.cast(pa.timestamp("ns", zone)), self._wall)
            except pa.ArrowInvalid:
                continue
        return self._from_text(column, place)

    def _with_dates(self, rows: Rows) -> Rows:
        """A sheet may give the date only in the first row of each day."""
        columns = list(rows.columns)
        day = columns[self._columns[0]].cast(pa.string())
        day = pc.fill_null_forward(pc.if_else(pa.array(is_blank(day)), None, day)).fill_null(self._last_date)
        columns[self._columns[0]], self._last_date = day, day[-1].as_py()
        return replace(rows, columns=columns)

    def cells(self, rows: Rows) -> Column:
        """The time column, or the parts of a time as one."""
        if len(self._columns) == 1:
            return rows.columns[self._columns[0]]
        parts = [pc.ascii_trim_whitespace(as_text(rows.columns[at])) for at in self._columns]
        if len(parts) > 2:
            parts = [pc.utf8_lpad(part, 2, "0") for part in parts]
            hours = pc.binary_join_element_wise(*[*parts[3:], "00", "00", "00"][:3], ":")
            return pc.binary_join_element_wise(pc.binary_join_element_wise(*parts[:3], "-"), hours, " ")
        day, hours = parts
        day = pc.replace_substring_regex(day, r"[T ]0?0:00[0:.]*Z?\s*$", "")
        both = pc.binary_join_element_wise(day, hours, " ")
        return pc.if_else(pa.array(is_blank(day) | is_blank(hours)), "", both)

    def _are_counted(self, column: Column, place: Callable[[int], str]) -> bool | None:
        cells = texts(column[:100])
        kinds = [kind(text) for text in cells]
        if kinds.count(CellKind.NUMBER) <= kinds.count(CellKind.TIME):
            if CellKind.TIME not in kinds and kinds.count(CellKind.WORD) > 2:
                at = kinds.index(CellKind.WORD)
                raise UserError(
                    f"{place(at)}: {shown(cells[at])} is not a time in a known spelling;"
                    f" pass --time-column, or --ignore {self._name!r} to read the file without times"
                )
            return False if CellKind.TIME in kinds else None
        at = kinds.index(CellKind.NUMBER)
        if not self._unit and re.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?", cells[at]) and is_time(cells[at]):
            return False
        self._unit = self._unit or self._unit_of(cells[at:], place(at))
        return True

    def _unit_of(self, cells: list[str], place: str) -> str | None:
        """What the numbers count, or None for an epoch time whose size shows it."""
        stated = bracketed(self._name).lower() or "".join(words(self._name)[-1:])
        first = floats(pa.array(cells[:1]))[0]
        if stated in TIME_UNITS:
            return TIME_UNITS[stated]
        if _EXCEL_1970 <= first < _EXCEL_2100:
            if "dat" not in self._name.lower() and not any(re.search(r"[.,]\d{5}", text) for text in cells):
                raise UserError(
                    f"{place}: {shown(cells[0])} could be seconds or a spreadsheet's date;"
                    " pass --time-unit s or --time-unit excel"
                )
            self._note(f"{self._name!r} is read as a spreadsheet's dates (--time-unit names its unit)")
            return "excel"
        if first < 1e8:
            self._note(f"{self._name!r} is read as seconds from a start (--time-unit names its unit)")
        return None

    def _from_numbers(self, column: Column) -> Ints:
        numbers = floats(column)
        if self._unit == "excel":  # a serial number is good to about a millisecond
            return self._wall.read(_scaled(np.round((numbers - _EXCEL_1970) * 86_400_000), 10**6))
        steps = np.searchsorted([times.SECONDS_BELOW * 1000.0**i for i in range(3)], np.abs(numbers), "right")
        scale = _UNITS[self._unit] if self._unit else SECOND // 1000**steps
        result = _scaled(numbers, scale)
        # Past 2**53 a float has lost digits that the cell still has.
        large = np.flatnonzero((np.abs(numbers) >= 2**53) & (result != NO_TIME))
        if len(large) and not pa.types.is_floating(column.type):
            exact = pc.ascii_trim_whitespace(column.take(large).cast(pa.string()))
            whole = mask(pc.ascii_is_decimal(exact))
            factor = np.broadcast_to(scale, len(result))[large[whole]]
            result[large[whole]] = exact.filter(whole).cast(pa.int64()).to_numpy() * factor
        return result

    def _from_text(self, column: Column, place: Callable[[int], str]) -> Ints:
        column, past_the_hour = _whole_hours(column)
        cells, which = distinct(column)
        parts = [split(text) for text in cells]
        first_with = {day: at for at, (day, _) in reversed(list(enumerate(parts)))}
        days = self._order.days(
            sorted(first_with, key=first_with.__getitem__),
            lambda day: place(int((which == first_with[day]).argmax())),
        )
        clock_only = not any(day is not None for day in days.values()) and self._order.is_unused
        moments, zoned = [NO_TIME] * len(cells), [False] * len(cells)
        for at, (day_text, clock_text) in enumerate(parts):
            day = 0 if clock_only and clock_text and not day_text else days[day_text]
            if day is not None and (hours := clock(clock_text)) is not None:
                moments[at], zoned[at] = day * DAY + hours.nanoseconds, hours.has_zone
                if hours.letters and not clock_only:
                    offset = offset_of(hours.letters, self._zone, 1970 + day * 4 // 1461)
                    if offset is not None:
                        moments[at], zoned[at] = moments[at] - round(offset * 3600) * SECOND, True
                    elif not self._has_zone:
                        raise UserError(
                            f"{place(int((which == at).argmax()))}: {hours.letters} is not one"
                            " known zone; pass --timezone, such as America/Chicago"
                        )
        found, is_local = np.array(moments, np.int64)[which], ~np.array(zoned, np.bool_)[which]
        found += past_the_hour * (found != NO_TIME)
        if clock_only:
            return self._past_midnights(found)
        found[is_local] = self._wall.read(found[is_local])
        return found

    def _past_midnights(self, clocks: Ints) -> Ints:
        """Times of day alone: a step back of over twelve hours is the next day."""
        known = clocks != NO_TIME
        if known.any():
            day, last = divmod(self._last_clock, DAY)
            steps = np.diff(clocks[known], prepend=last)
            is_newest_first = np.sign(steps).sum() < -2
            turns = -np.cumsum(steps > DAY // 2) if is_newest_first else np.cumsum(steps < -DAY // 2)
            clocks[known] += (day + turns) * DAY
            self._last_clock = int(clocks[known][-1])
        return clocks

    def _dates_in(self, blocks: Iterable[Rows]) -> Iterator[str]:
        """The different dates of each block, in order."""
        for rows in blocks:
            hours, _ = _whole_hours(self.cells(rows))
            yield from (split(text)[0] for text in distinct(hours)[0])


def _whole_hours(column: Column) -> tuple[Column, Ints]:
    """The cells with their minutes and seconds set to zero, and the nanoseconds that those stood for.

    That leaves few different cells, so it does not matter that a spelling is slow to take apart.
    """
    column, zero = pc.utf8_trim_whitespace(as_text(column)), np.uint8(ord("0"))
    shapes, which = distinct(respelled(column, raw_text(column).translate(_AS_ZEROS)))
    matches = (_MINUTES.match(shape.encode()) for shape in shapes)
    start, end = np.array([match.span(1) if match else (0, 0) for match in matches]).reshape(-1, 2)[which].T
    colons, sizes, past = as_spans(column).start + start, end - start, np.zeros_like(start)
    text = np.frombuffer(raw_text(column) + bytes(8), np.uint8) - zero
    is_odd = (text[colons + 1] > 5) | ((sizes > 3) & (text[colons + 4] > 5))
    sizes[is_odd | ((text[colons - 2] == 2) & (text[colons - 1] == 4))] = 0  # 24:00 is a time, and 24:01 not
    for place, worth in enumerate(_WORTHS[: sizes.max(initial=0)]):
        if worth:
            digits = colons[has := sizes > place] + place
            past[has] += text[digits] * np.int64(worth)
            text[digits] = 0
    return respelled(column, text + zero), past


def floats(column: Column) -> Floats:
    if pa.types.is_string(column.type):
        try:
            column[:4].cast(pa.float64())
            column = column.cast(pa.float64())
        except pa.ArrowInvalid:
            column = pc.replace_substring(pc.ascii_trim_whitespace(column), ",", ".")
            is_number = pc.match_substring_regex(column, r"^[+-]?[0-9]+\.?[0-9]*([eE][+-]?[0-9]+)?$")
            column = pc.if_else(is_number, column, None)
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _scaled(numbers: Floats, scale: int | Ints) -> Ints:
    """As `times.from_epoch` gives for each number."""
    fits = np.abs(numbers) < 9.2e18 / scale
    numbers = np.where(fits, numbers, 0)
    whole = np.floor(numbers)
    micros = np.floor((numbers - whole) * (scale // 1000) + 0.5).astype(np.int64)
    return np.where(fits, whole.astype(np.int64) * scale + micros * 1000, NO_TIME)


def _from_timestamps(column: Column, wall: WallClock) -> Ints:
    counts = column.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
    scale = times.UNITS[column.type.unit]
    limit = 92 * 10**17 // scale
    moments = np.where((counts > -limit) & (counts < limit), counts * scale, NO_TIME)
    return moments if column.type.tz else wall.read(moments)
