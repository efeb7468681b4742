"""Kernels that read decimal numbers to the same bits as Python's `float`."""

import math
from fractions import Fraction

import numpy as np

from monitors.arrays import Bytes
from monitors.jit import aside, lowest_bit, part, word
from streams.formats.messages.scan.tape import DECIMAL, INTEGER, INVALID, OPAQUE, REAL, Entry
from streams.formats.messages.scan.text import peek
from streams.formats.messages.scan.vectors import DIGITS, WIDTH, decimal, outside

_ZERO, _MINUS, _PLUS, _POINT, _E, _I, _N = b"0-+.ein"
_not_digits = outside(_ZERO, _ZERO + 9)
_LOWER_CASE = 0x20
#: Up to here, one more digit still fits an int64.
_ROOM_FOR_A_DIGIT = 9 * 10**17
_SIXTEEN_DIGITS = 10**DIGITS
#: Within this, nothing in `to_float` overflows or underflows.
_MAX_EXPONENT = 250
#: What may come before a number in text, and what may be in one that is spelled in digits or in letters.
_MEMBERS = np.array(
    [[byte in each for byte in range(256)] for each in (b"<>= +-", b"0123456789.e ", b"infaty ")]
)
_LEADING, _DIGITS, _LETTERS = range(3)
_ESCAPED_ASCII = int.from_bytes(b"\\u000", "little")
_NO_POWER = 10**5
_SPLITTER = 2.0**27 + 1
_MARGIN = 2.0**-95

_EXACT = [Fraction(10) ** power for power in range(-_MAX_EXPONENT, _MAX_EXPONENT + 1)]
#: Each power of ten as the sum of two doubles.
_POWERS = np.array([float(power) for power in _EXACT])
_REMAINDERS = np.array([float(power - Fraction(float(power))) for power in _EXACT])


@part
def read_number(data: Bytes, at: int, end: int, token: Entry) -> int:
    """Read a JSON number into the kind, integer and number of `token`, and give where it ends."""
    negative = peek(data, at, end) == _MINUS
    first = at + negative
    marks = digit_marks(data, first, end)
    whole = places = count = lowest_bit(marks)
    at, exponent, kind = first + whole, 0, INTEGER
    if peek(data, at, end) == _POINT:
        places = lowest_bit(marks >> whole + 1)
        at, count, exponent, kind = at + 1 + places, whole + places, -places, REAL if places else INVALID
    if whole != 1 and (whole == 0 or data[np.uint64(first)] == _ZERO):
        kind = INVALID
    if count <= DIGITS:
        digits, dropped = decimal(data, at, count, places), 0
    else:
        digits, dropped = _many_digits(data, first, at, count, places)
        exponent, kind = exponent + dropped, OPAQUE if dropped and kind == INTEGER else kind
    if peek(data, at, end) | _LOWER_CASE == _E:
        at, power = _power(data, at + 1, end)
        exponent += power
        kind = INVALID if power == _NO_POWER else REAL if kind == INTEGER else kind
    if kind == INTEGER:  # -0 is 0 to one reader and -0.0 to another
        number, kind = float(digits), OPAQUE if negative and digits == 0 else kind
    elif count < DIGITS and -DIGITS < exponent <= 0:  # one exact operation (Clinger 1990)
        number = digits / _POWERS[np.uint64(_MAX_EXPONENT - exponent)]
    else:
        number = to_float(digits, exponent, dropped > 0)
        kind = OPAQUE if kind == REAL and math.isnan(number) else kind
    token.integer, token.number = (-digits, -number) if negative else (digits, number)
    token.kind = kind
    return at


@part
def may_be_number(data: Bytes, at: int, end: int) -> bool:
    """False for text that the general reader is sure to take for no number."""
    while at < end and _MEMBERS[_LEADING, data[at]]:
        at += 1
    first, points, before = at, 0, peek(data, at, end) | _LOWER_CASE
    within = np.uint64(_LETTERS if (before == _I) | (before == _N) else _DIGITS)
    while at < end:
        byte = data[at] | _LOWER_CASE
        points += byte == _POINT
        fits = _MEMBERS[within, byte] and (byte != _E or at > first)
        if points > 1 or not (before == _E if (byte == _MINUS) | (byte == _PLUS) else fits):
            return word(data, at) & 0xF8FFFFFFFF == _ESCAPED_ASCII
        at, before = at + 1, byte
    return at > first


@part
def digit_marks(data: Bytes, at: int, end: int) -> int:
    """A bit for each byte from `at` on that ends a run of digits."""
    return _not_digits(data, at) | -1 << (end - at if 0 <= end - at < WIDTH else WIDTH * (end > at))


@aside
def _many_digits(data: Bytes, at: int, end: int, count: int, places: int) -> tuple[int, int]:
    """As many of more than `DIGITS` digits as fit an integer, and the number of those that do not."""
    digits = 0
    while count > DIGITS and digits < _ROOM_FOR_A_DIGIT // _SIXTEEN_DIGITS:
        at += data[np.uint64(at)] == _POINT
        at, digits, count = at + 1, digits * 10 + (data[np.uint64(at)] - _ZERO), count - 1
    dropped = count - DIGITS
    if dropped >= places:  # then the point is not among those that are kept
        return digits * _SIXTEEN_DIGITS + decimal(data, at + DIGITS, DIGITS, DIGITS), dropped
    return digits * _SIXTEEN_DIGITS + decimal(data, end - dropped, DIGITS, places - dropped), dropped


@aside
def _power(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Read what follows the `e` of a number: where it ends, and its value."""
    sign = peek(data, at, end)
    at += (sign == _MINUS) | (sign == _PLUS)
    count = lowest_bit(digit_marks(data, at, end))
    power = decimal(data, at + count, count, count)
    return at + count, _NO_POWER if not 0 < count < 5 else -power if sign == _MINUS else power


@part
def set_decimal(token: Entry, unscaled: int, scale: int) -> None:
    fits = -10 * _ROOM_FOR_A_DIGIT < unscaled < 10 * _ROOM_FOR_A_DIGIT
    token.number = math.copysign(to_float(abs(unscaled), -scale, False), unscaled) if fits else math.nan
    token.kind = OPAQUE if math.isnan(token.number) else DECIMAL


@aside
def to_float(digits: int, exponent: int, cut: bool) -> float:
    """The double nearest to digits * 10**exponent, or NaN where that is too close to call.

    It multiplies in twice the precision (Dekker 1971), to about 2**-103. The result stands only if a far
    larger error would round the same way, and so would the next number up if the digits were `cut` short.
    """
    high = float(digits)
    if abs(exponent) > _MAX_EXPONENT:
        return math.nan
    power: float = _POWERS[_MAX_EXPONENT + exponent]
    a = high * _SPLITTER - (high * _SPLITTER - high)
    b = power * _SPLITTER - (power * _SPLITTER - power)
    product = high * power
    error = a * b - product + a * (power - b) + (high - a) * b + (high - a) * (power - b)
    error += high * _REMAINDERS[_MAX_EXPONENT + exponent] + (digits - int(high)) * power
    nearest = product + (error + product * _MARGIN + power * cut)
    return nearest if nearest == product + (error - product * _MARGIN) else math.nan
