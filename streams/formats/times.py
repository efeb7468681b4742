"""Epoch numbers and ISO 8601 text to nanoseconds since 1970 in UTC.

Each function raises ValueError, with a message fit for a person, for what is no time or does not fit
an int64 (the years 1678 to 2261).
"""

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from monitors.arrays import NO_TIME, Ints
from monitors.zones import zone as zone

#: Nanoseconds in each unit.
UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
#: With no unit stated, a number below this is in seconds, below 1,000 times this in milliseconds, and so
#: on. That is right for every time from March 1973 on.
SECONDS_BELOW = 10**11

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MINUTE = 60 * 10**9
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?", re.ASCII)
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d|\d{8})(?:[Tt ](\d\d:\d\d|\d{4})(?:(:?\d\d)(?:[.,](\d+))?)?"
    r" ?([Zz]|UTC|[+-]\d\d(?::?[0-5]\d)?)?(?:\[[\w/+-]+\])?)?",
    re.ASCII,
)


def from_epoch(number: float, unit: str | None = None) -> int:
    """Integers are exact. A fraction is rounded to the microsecond, which is all that a double holds."""
    if not abs(number) < 2**63:
        raise ValueError("the number is too large for a time" if abs(number) > 0 else "NaN is no time")
    scale = UNITS[unit or unit_by_size(number)]
    whole = math.floor(number)
    return _checked(whole * scale + math.floor((number - whole) * (scale // 1000) + 0.5) * 1000, number)


def unit_by_size(number: float) -> str:
    """The unit in which `number` is a time after March 1973."""
    size = abs(number)
    if size < SECONDS_BELOW * 10**3:
        return "s" if size < SECONDS_BELOW else "ms"
    return "us" if size < SECONDS_BELOW * 10**6 else "ns"


def from_iso(text: str, timezone: tzinfo = UTC, sent: int = NO_TIME) -> int:
    """A date, or a date and time to the nanosecond. `timezone` is for text that names no offset."""
    match = _ISO.fullmatch(text.strip())
    if not match:
        raise ValueError(f"{text[:60]!r} is not an ISO 8601 time")
    day, minute, second, fraction, offset = match.groups("")
    offset = "Z" if offset in ("z", "UTC") else offset
    try:
        moment = datetime.fromisoformat(f"{day}T{minute or '00'}{second}{offset}")
    except ValueError as error:
        raise ValueError(f"{text[:60]!r} is not a time: {error}") from None
    return _checked(from_datetime(moment, timezone, sent) + int(fraction[:9].ljust(9, "0")), text[:60])


def from_datetime(moment: datetime, timezone: tzinfo = UTC, sent: int = NO_TIME) -> int:
    """A local time in the hour that the clocks repeat is the first, unless it was `sent` in the second."""
    if moment.tzinfo is None:
        first, second = (from_datetime(moment.replace(tzinfo=timezone, fold=fold)) for fold in (0, 1))
        return second if abs(sent - second) < (second - first) // 2 else first
    return _checked((moment - _EPOCH) // timedelta(microseconds=1) * 1000, moment)


def parse(value: object, unit: str | None = None, timezone: tzinfo = UTC, sent: int = NO_TIME) -> int:
    """An epoch number, also in quotes, ISO 8601 text or a datetime."""
    if isinstance(value, str):
        if len(value) < 64 and (number := _NUMBER.fullmatch(value.strip())):
            return from_epoch(float(value) if any(number.groups()) else int(value), unit)
        return from_iso(value, timezone, sent)
    if isinstance(value, datetime):
        return from_datetime(value, timezone, sent)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return from_epoch(value, unit)
    raise ValueError(f"{value!r:.60} is not a time")


def localize(clock: Ints, timezone: tzinfo, sent: Ints | int = NO_TIME) -> Ints:
    """True times for wall-clock times in `timezone` that were read as if they were in UTC."""
    minutes, index = np.unique(clock // _MINUTE, return_inverse=True)
    moments = [_EPOCH.replace(tzinfo=timezone) + timedelta(minutes=minute) for minute in minutes.tolist()]
    first, second = (
        np.array([from_datetime(moment.replace(fold=fold)) for moment in moments], np.int64)[index]
        for fold in (0, 1)
    )
    seconds, half = clock % _MINUTE, (second - first) // 2
    is_second = (second + seconds - half < sent) & (sent < second + seconds + half)
    return np.where(is_second, second, first) + seconds


def _checked(nanoseconds: int, shown: object) -> int:
    if not abs(nanoseconds) < 2**63:
        raise ValueError(f"{shown} is outside the years 1678 to 2261")
    return nanoseconds
