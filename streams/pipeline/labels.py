"""A field of a message, or another stream's reading, as the text or the number that it stands for."""

import math

from monitors.words import is_word, word_of
from streams.formats.field import Scalar


def label(value: Scalar) -> str:
    """A field as text, the same whether it was sent as `2`, `2.0` or `"2"`, or as `true` or `"TRUE"`."""
    text = "" if value is None else str(value).strip()
    if text.lower() in ("true", "false"):
        return text.lower()
    return text.removesuffix(".0") if text.removesuffix(".0").lstrip("-").isdigit() else text


def label_of_reading(value: float) -> str:
    """Of a long word only the start is known, so a mark follows that tells it from others."""
    if not is_word(value):
        return label(value)
    word = word_of(value)
    return f"{word}{value.hex().partition('p')[0][-6:]}" if word.endswith("...") else word


def number(value: Scalar) -> float:
    """NaN if it is none."""
    try:
        return math.nan if value is None else float({"true": 1, "false": 0}.get(label(value), value))
    except (ValueError, OverflowError):
        return math.nan
