"""Kernels for the common spellings of a time. They agree with `streams.formats.times`, or give UNSURE."""

import math
from typing import Any

import numpy as np

from monitors.arrays import Bytes, Ints
from monitors.jit import lowest_bit, part, word
from streams.formats.messages.scan.numbers import digit_marks
from streams.formats.messages.scan.tape import DECIMAL, INTEGER, UNSURE, Entry
from streams.formats.messages.scan.text import peek
from streams.formats.messages.scan.vectors import decimal
from streams.formats.times import SECONDS_BELOW

_POINT, _PLUS, _MINUS, _COLON, _SPACE, _T, _Z = b".+-: TZ"
_TOPS, _LOW_HALVES = (np.uint64(byte * 0x0101010101010101) for byte in (0x80, 0x0F))
_SECOND = 10**9
_LATEST = 9e18
#: The nanoseconds in the last digit of a fraction of each length.
_UNITS = 10 ** np.arange(9, -1, -1)
#: Since 1980, every zone has changed its clocks on a whole minute, as `times.localize` needs.
_FIRST_YEAR, _LAST_YEAR = 1980, 2200
#: The day, counted from 1970, on which each month begins.
_MONTHS = (
    np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)
)


def _form(text: bytes) -> tuple[np.uint64, np.uint64]:
    """Eight bytes, and what sets the top bit of a difference from them. 0 is any digit, and ? anything."""
    limits = bytes({ord("0"): 0x80 - 10, ord("?"): 0}.get(byte, 0x80 - 1) for byte in text)
    return np.uint64(int.from_bytes(text, "little")), np.uint64(int.from_bytes(limits, "little"))


_YEAR_MONTH, _DAY, _CLOCK = map(_form, (b"0000-00-", b"00?00:00", b"00:00:00"))
_OFFSET, _SHORT_OFFSET = map(_form, (b"???00:00", b"????0000"))


@part
def epoch_time(token: Entry, scale: int) -> int:
    """`scale` is the number's unit, or 0 to go by size."""
    number = token.number
    if scale == 0:
        size = token.integer if token.kind == INTEGER else int(number if abs(number) < _LATEST else 0.0)
        scale = _SECOND if size < SECONDS_BELOW else 10**6 if size < SECONDS_BELOW * 10**3 else 10**3
        scale = 0 if size < 0 else scale if size < SECONDS_BELOW * 10**6 else 1
    if token.kind >= DECIMAL or scale == 0 or abs(number) * scale >= _LATEST:
        return UNSURE
    if token.kind == INTEGER:
        return token.integer * scale  # type: ignore[no-any-return]
    whole: int = math.floor(number)
    return whole * scale + int((number - whole) * (scale // 1000) + 0.5) * 1000


@part
def iso_time(data: Bytes, at: int, end: int, last: Ints) -> tuple[int, bool]:
    """Read `2026-01-01T00:00:00`, any fraction and any offset. Also say whether it has no offset.

    `last` keeps the text of the latest minute, and its time.
    """
    if word(data, at) != last[0] or word(data, at + 8) != last[1]:
        last[0], last[1], last[2] = word(data, at), word(data, at + 8), _minute(data, at)
    second = _pairs(data, at + 11, _CLOCK) >> 48 & 255
    if end - at < 19 or second > 59 or last[2] == UNSURE:
        return UNSURE, False
    time = last[2] + second * _SECOND
    at += 19
    if peek(data, at, end) == _POINT:
        count = lowest_bit(digit_marks(data, at + 1, end))
        if not 0 < count < len(_UNITS):
            return UNSURE, False
        at += 1 + count
        time += decimal(data, at, count, count) * _UNITS[count]
    sign = peek(data, at, end)
    if at + (sign == _Z) == end:
        return time, at == end
    offset = _pairs(data, end - 8, _OFFSET if end - at == 6 else _SHORT_OFFSET)
    hour, minute = offset >> 8 * (at + 9 - end & 7) & 255, offset >> 48 & 255
    if (sign != _PLUS) & (sign != _MINUS) | (end - at < 5) | (end - at > 6) | (hour > 23) | (minute > 59):
        return UNSURE, False
    offset = (hour * 60 + minute) * 60 * _SECOND
    return time - offset if sign == _PLUS else time + offset, False


@part
def _minute(data: Bytes, at: int) -> int:
    date, clock = _pairs(data, at, _YEAR_MONTH), _pairs(data, at + 8, _DAY)
    year, month = (date & 255) * 100 + (date >> 16 & 255), date >> 40 & 255
    day, hour, minute = clock & 255, clock >> 24 & 255, clock >> 48 & 255
    mark = word(data, at + 10) & 255
    if not (_FIRST_YEAR <= year <= _LAST_YEAR and 1 <= month <= 12 and (mark == _T) | (mark == _SPACE)):
        return UNSURE
    month += (year - _FIRST_YEAR) * 12
    if day < 1 or _MONTHS[month - 1] + day > _MONTHS[month] or hour > 23 or minute > 59:
        return UNSURE
    return (((_MONTHS[month - 1] + day - 1) * 24 + hour) * 60 + minute) * 60 * _SECOND  # type: ignore[no-any-return]


@part
def _pairs(data: Bytes, at: int, form: Any) -> int:
    """In each of eight bytes, the value of the two digits that begin there, or 255 if `form` is not met."""
    digits = np.uint64(word(data, at)) ^ form[0]
    if (digits + form[1] | digits) & _TOPS:
        return -1
    digits &= _LOW_HALVES
    return np.int64(digits * np.uint64(10) + (digits >> 8))  # type: ignore[return-value]
