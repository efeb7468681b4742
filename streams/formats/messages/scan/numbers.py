"""Kernels that read decimal numbers to the same bits as Python's `float`."""

import math
from fractions import Fraction

import numpy as np

from monitors.arrays import Bytes
from monitors.jit import part
from streams.formats.messages.scan.tape import INTEGER, INVALID, OPAQUE, REAL
from streams.formats.messages.scan.text import peek

_ZERO, _NINE, _MINUS, _PLUS, _POINT, _E = b"09-+.e"
_LOWER_CASE = 0x20
#: Up to here, one more digit still fits an int64.
_ROOM_FOR_A_DIGIT = 9 * 10**17
_LONGEST = 100
#: Within this, nothing in `to_float` overflows or underflows.
_MAX_EXPONENT = 250
_SPLITTER = 2.0**27 + 1
_MARGIN = 2.0**-95

_EXACT = [Fraction(10) ** power for power in range(-_MAX_EXPONENT, _MAX_EXPONENT + 1)]
#: Each power of ten as the sum of two doubles.
_POWERS = np.array([float(power) for power in _EXACT])
_REMAINDERS = np.array([float(power - Fraction(float(power))) for power in _EXACT])


@part
def read_number(data: Bytes, at: int, end: int) -> tuple[int, int, int, int]:
    """Read a JSON number: where it ends, its kind, its digits and its exponent."""
    negative = peek(data, at, end) == _MINUS
    at += negative
    first, point, digits, kind = at, -1, 0, INTEGER
    while True:
        byte = peek(data, at, end)
        if _ZERO <= byte <= _NINE:
            if digits < _ROOM_FOR_A_DIGIT:
                digits = digits * 10 + (byte - _ZERO)
            else:
                kind = OPAQUE
        elif byte == _POINT and point < 0:
            point = at
        else:
            break
        at += 1
    whole = (at if point < 0 else point) - first
    if whole == 0 or point == at - 1 or at - first > _LONGEST or (whole > 1 and data[first] == _ZERO):
        return at, INVALID, 0, 0
    exponent = 0 if point < 0 else point + 1 - at
    if byte | _LOWER_CASE == _E:
        sign = peek(data, at + 1, end)
        first = at = at + 1 + (sign == _MINUS) + (sign == _PLUS)
        power = 0
        while _ZERO <= peek(data, at, end) <= _NINE and at - first < 4:
            power = power * 10 + (peek(data, at, end) - _ZERO)
            at += 1
        exponent += -power if sign == _MINUS else power
        kind = INVALID if at == first else REAL if kind == INTEGER else kind
    elif point >= 0 and kind == INTEGER:
        kind = REAL
    elif negative and digits == 0:  # -0 is 0 to one reader and -0.0 to another
        kind = OPAQUE
    return at, kind, digits, exponent


@part
def to_float(digits: int, exponent: int) -> float:
    """The double nearest to digits * 10**exponent, or NaN where that is too close to call.

    Small cases take one exact operation (Clinger 1990). The rest are multiplied in twice the precision
    (Dekker 1971), to about 2**-103, and kept only if a far larger error would round the same way.
    """
    high = float(digits)
    if exponent == 0 or (digits < 2**53 and -22 <= exponent < 0):
        return high / _POWERS[_MAX_EXPONENT - exponent]  # type: ignore[no-any-return]
    if abs(exponent) > _MAX_EXPONENT:
        return math.nan
    power: float = _POWERS[_MAX_EXPONENT + exponent]
    a = high * _SPLITTER - (high * _SPLITTER - high)
    b = power * _SPLITTER - (power * _SPLITTER - power)
    product = high * power
    error = a * b - product + a * (power - b) + (high - a) * b + (high - a) * (power - b)
    error += high * _REMAINDERS[_MAX_EXPONENT + exponent] + (digits - int(high)) * power
    nearest = product + (error + product * _MARGIN)
    return nearest if nearest == product + (error - product * _MARGIN) else math.nan
