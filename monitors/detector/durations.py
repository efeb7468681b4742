"""Lengths of time as people write them."""

import re

_UNITS = {
    "y": 365 * 86400.0,
    "w": 7 * 86400.0,
    "d": 86400.0,
    "h": 3600.0,
    "m": 60.0,
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
}
_WORDS = {
    "year": "y",
    "week": "w",
    "day": "d",
    "hour": "h",
    "minute": "m",
    "min": "m",
    "second": "s",
    "sec": "s",
}
_SECONDS = _UNITS | {"month": 30 * 86400.0} | {word: _UNITS[unit] for word, unit in _WORDS.items()}
_PART = re.compile(r"(\d{1,12}(?:\.\d+)?) *([a-zA-Z]+) *")


def seconds(text: str) -> float:
    """The seconds in `"30d"`, `"1h30m"`, `"100ms"` or `"1 month"` (30 days)."""
    parts = _PART.findall(text)
    total = 0.0
    for number, word in parts:
        # "M" could be minutes or months, so single letters keep their case.
        unit = word if len(word) <= 2 else word.lower().removesuffix("s")
        total += float(number) * _SECONDS.get(unit, float("nan"))
    if _PART.sub("", text.strip()) or not total > 0:
        raise ValueError(
            f'{text!r} is not a length of time; write one like "30d", "12h", "5m", "1s" or "100ms"'
        )
    return total


def spell(length: float) -> str:
    """A length of time in seconds, in the largest unit that it fills."""
    units = {unit: size for unit, size in _UNITS.items() if unit != "w"}
    unit = next((unit for unit, size in units.items() if length >= size), "us")
    return f"{float(f'{length / units[unit]:.3g}'):g}{unit}"
