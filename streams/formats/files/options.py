"""What a person can say about a file, where it does not speak for itself."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from streams.errors import UserError
from streams.formats.asset_names import Mark
from streams.formats.messages import Source
from streams.formats.times import zone

#: Takes one line that a person should know about how a file is read.
Note = Callable[[str], None]
DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "excel"]


class Caution(str):
    """A line for a `Note` that says that something was lost or may be misread. A report leads with these."""


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Each field but `source` is the flag of the same name. None means that the file decides."""

    #: Columns or streams to leave out.
    ignore: tuple[str, ...] = ()
    #: If any, the only columns or streams to read.
    columns: tuple[str, ...] = ()
    #: One column, or a date column and a time-of-day column.
    time_column: tuple[str, ...] = ()
    #: The columns of a long file that together name a row's stream.
    stream_column: tuple[str, ...] = ()
    #: The column of values in a long file. Several, with commas between, are one subgroup a row.
    value_column: str | None = None
    quality_column: tuple[str, ...] = ()
    #: The quality codes that mean good.
    good: tuple[str, ...] = ()
    #: The zone of times that name none.
    timezone: str | None = None
    date_order: DateOrder | None = None
    #: What a time counts, if it is a number.
    time_unit: TimeUnit | None = None
    decimal: Literal[".", ","] | None = None
    #: One character, or "tab", or "space" for any run of blanks.
    separator: str | None = None
    #: The line or row of the column names, from 1, or 0 if there is none.
    header_line: int | None = None
    encoding: str | None = None
    sheet: str | None = None
    #: What ends an asset's name within a stream's, beside `/`.
    asset_mark: Mark | None = None
    #: Read the file as the worker reads this source's messages.
    source: Source | None = None

    def __post_init__(self) -> None:
        try:
            zone(self.timezone or "UTC")
        except ValueError:
            raise UserError(
                f"--timezone {self.timezone!r} is not a zone, such as Europe/Berlin or +02:00"
            ) from None
        try:
            if self.encoding is not None:
                "a".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
        except (LookupError, ValueError):
            raise UserError(f"--encoding {self.encoding!r} is not an encoding, such as cp1251") from None
        for flag, given, choices in (
            ("--asset-mark", self.asset_mark, get_args(Mark)),
            ("--date-order", self.date_order, get_args(DateOrder)),
            ("--time-unit", self.time_unit, get_args(TimeUnit)),
            ("--decimal", self.decimal, (".", ",")),
            ("--separator", self.separator, ("tab", "space", *"\t ,;|:~^")),
        ):
            if given is not None and given not in choices:
                raise UserError(f"{flag} {given!r} is not one of {', '.join(map(repr, choices))}")
        if len(self.time_column) > 2:
            raise UserError("--time-column takes one column, or two: the date, then the time of day")
        if self.header_line is not None and self.header_line < 0:
            raise UserError(f"--header-line {self.header_line} is not a line from 1, or 0 for no header")
