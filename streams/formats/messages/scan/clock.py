"""Kernels for the common spellings of a time. They agree with `streams.formats.times`, or give UNSURE."""

import math

import numpy as np

from monitors.arrays import Bytes
from monitors.jit import part
from streams.formats.messages.scan.tape import UNSURE
from streams.formats.messages.scan.text import peek
from streams.formats.times import SECONDS_BELOW

_ZERO, _NINE, _POINT, _PLUS, _MINUS, _COLON, _SPACE, _T, _Z = b"09.+-: TZ"
_SECOND = 10**9
_LATEST = 9e18
#: Since 1980, every zone has changed its clocks on a whole minute, as `times.localize` needs.
_FIRST_YEAR, _LAST_YEAR = 1980, 2200
#: The day, counted from 1970, on which each month begins.
_MONTHS = (
    np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)
)


@part
def epoch_time(number: float, integer: int, scale: int) -> int:
    """`integer` is the number itself if it is one, else negative. `scale` is its unit, or 0 to go by size."""
    if not 0 <= number < _LATEST:
        return UNSURE
    whole = integer if integer >= 0 else math.floor(number)
    if scale == 0:
        scale = _SECOND if whole < SECONDS_BELOW else 10**6 if whole < SECONDS_BELOW * 10**3 else 10**3
        scale = scale if whole < SECONDS_BELOW * 10**6 else 1
    if number * scale >= _LATEST:
        return UNSURE
    if integer >= 0:
        return whole * scale
    return whole * scale + math.floor((number - whole) * (scale // 1000) + 0.5) * 1000


@part
def iso_time(data: Bytes, at: int, end: int) -> tuple[int, bool]:
    """Read `2026-01-01T00:00:00`, any fraction and any offset. Also say whether it has no offset."""
    if end - at < 19 or data[at + 4] != _MINUS or data[at + 7] != _MINUS or data[at + 13] != _COLON:
        return UNSURE, False
    year, month, day = _pair(data, at) * 100 + _pair(data, at + 2), _pair(data, at + 5), _pair(data, at + 8)
    hour, minute, second = _pair(data, at + 11), _pair(data, at + 14), _pair(data, at + 17)
    if (data[at + 10] != _T and data[at + 10] != _SPACE) or data[at + 16] != _COLON:
        return UNSURE, False
    if year < _FIRST_YEAR or year > _LAST_YEAR or month < 1 or month > 12:
        return UNSURE, False
    month += (year - _FIRST_YEAR) * 12
    if day < 1 or _MONTHS[month - 1] + day > _MONTHS[month] or hour > 23 or minute > 59 or second > 59:
        return UNSURE, False
    time = ((((_MONTHS[month - 1] + day - 1) * 24 + hour) * 60 + minute) * 60 + second) * _SECOND
    at += 19
    if peek(data, at, end) == _POINT and _ZERO <= peek(data, at + 1, end) <= _NINE:
        at += 1
        unit = _SECOND
        while _ZERO <= peek(data, at, end) <= _NINE:
            unit //= 10
            time += (peek(data, at, end) - _ZERO) * unit
            at += 1
    sign = peek(data, at, end)
    if at + (sign == _Z) == end:
        return time, at == end
    if (sign != _PLUS and sign != _MINUS) or end - at != 5 + (peek(data, at + 3, end) == _COLON):
        return UNSURE, False
    hour, minute = _pair(data, at + 1), _pair(data, end - 2)
    offset = (hour * 60 + minute) * 60 * _SECOND
    return UNSURE if hour > 23 or minute > 59 else time - offset if sign == _PLUS else time + offset, False


@part
def _pair(data: Bytes, at: int) -> int:
    """The value of two digits, or a number too large for any part of a date."""
    tens, units = peek(data, at, at + 2) - _ZERO, peek(data, at + 1, at + 2) - _ZERO
    return tens * 10 + units if 0 <= tens <= 9 and 0 <= units <= 9 else 10_000
