"""Small pieces of the sentences that people read."""

import re
from collections.abc import Callable, Iterable

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
TIME_UNITS = (("year", 365 * 86400), ("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))

#: Takes what is being worked on, and the share of it that is done if that is known.
Progress = Callable[[str, float | None], None]


def no_progress(work: str, done: float | None) -> None:
    """The `Progress` that nobody watches."""


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that a stream's name cannot drive a terminal."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def roughly(count: float) -> str:
    """Two digits, with no exponent unless it is tiny."""
    return f"{float(f'{count:.2g}'):,.12g}"


def short(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def lasting(seconds: float) -> str:
    """A length of time in words, to two digits."""
    unit, size = next((each for each in TIME_UNITS if seconds >= 2 * each[1]), TIME_UNITS[-1])
    count = roughly(seconds / size)
    return f"{count} {unit}{'' if count == '1' else 's'}"


def listed(items: Iterable[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    *before, final = items
    return f"{', '.join(before)} {last} {final}" if before else final
