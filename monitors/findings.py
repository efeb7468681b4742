"""What was found about a stream or a monitor, as data. `streams.views.wording` makes sentences of it.

>>> note("cycle", swing=3.5, period="day")
Finding(code='cycle', severity='note', figures={'swing': 3.5, 'period': 'day'})
"""

from typing import Any, Literal

import msgspec
import numpy as np

#: A note only informs. A warning puts the false-alarm rate, or what would be caught, in doubt.
Severity = Literal["note", "warning"]


class Finding(msgspec.Struct, frozen=True):
    """One fact. Its `code` says which, and its `figures` are JSON values."""

    code: str
    severity: Severity
    figures: dict[str, Any] = {}


def note(code: str, /, **figures: Any) -> Finding:
    return Finding(code, "note", _plain(figures))


def warning(code: str, /, **figures: Any) -> Finding:
    return Finding(code, "warning", _plain(figures))


def _plain(figures: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        for name, value in figures.items()
    }
