"""What one field of a message means as a number and as context."""

import math
import re
from decimal import Decimal
from functools import lru_cache
from typing import Any

from streams.formats.field import Scalar
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.formats.messages.rows import Instant

_NUMBER = re.compile(
    r"(?:[<>]=?)? *([+-]?((\d++\.?\d*+|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)) *", re.ASCII | re.IGNORECASE
)
_LONGEST_TEXT = 400


def number(value: Any) -> float | None:
    """The number that `value` is or spells, finite or not; for `>100`, its bound. A boolean is none."""
    if type(value) is float:
        return value
    if isinstance(value, str):
        match = _NUMBER.fullmatch(value) if len(value) <= _LONGEST_TEXT else None
        return float(match[1]) if match else None
    if type(value) is int or isinstance(value, Decimal):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    return None


def scalar(value: Any) -> Scalar:
    """`value` as context for a monitor. An integer that a double cannot hold is given as text."""
    if isinstance(value, Instant):
        value = value.nanoseconds
    if isinstance(value, str):
        return _valid(value[:MAX_NAME_BYTES])
    if isinstance(value, bool):
        return value
    return str(value) if type(value) is int and abs(value) > 2**53 else number(value)


@lru_cache(maxsize=256)
def _valid(text: str) -> str:
    """Cached so that the items of a message share one copy of the text that they inherit."""
    return text.encode(errors="replace").decode()
