"""What one field of a message means as a number, as a quality and as context."""

import math
import re
from decimal import Decimal
from functools import lru_cache
from typing import Any

from streams.formats.columns import Scalar
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.formats.messages.rows import ABSENT, Instant

_NUMBER = re.compile(r" *[+-]?((\d++\.?\d*+|\.\d+)(e[+-]?\d+)?|nan|inf|infinity) *", re.ASCII | re.IGNORECASE)
_LONGEST_TEXT = 400
_STATUS_CODE = re.compile(r"\b0x([0-9a-f]{1,8})\b")
_OPC_DA_GOOD = range(192, 256)


def number(value: Any) -> float | None:
    """The number that `value` is or spells, finite or not. True and false are not numbers."""
    if type(value) is float:
        return value
    if isinstance(value, str):
        return float(value) if len(value) <= _LONGEST_TEXT and _NUMBER.fullmatch(value) else None
    if type(value) is int or isinstance(value, Decimal):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    return None


def is_good(quality: Any, good: tuple[str | int | bool, ...]) -> bool:
    """Whether a reading of this quality is charted. One that states none is."""
    if quality is ABSENT or quality is None:
        return True
    if not isinstance(quality, str | int | float):
        return False
    text = _spelling(quality)
    if good:
        return any(text == _spelling(each) for each in good)
    if code := _STATUS_CODE.search(text):
        return status_is_good(int(code[1], 16))
    return text in ("true", "ok") or text.startswith("good") or number(text) in _OPC_DA_GOOD


def status_is_good(code: int) -> bool:
    """The top two bits of an OPC UA StatusCode are 00 for good, 01 for uncertain and 10 for bad."""
    return code >> 30 == 0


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


def _spelling(quality: str | float) -> str:
    if isinstance(quality, float) and quality.is_integer():
        quality = int(quality)
    return str(quality)[:_LONGEST_TEXT].strip().lower()
