"""What `arl` and `design` read from the command line: `name=value` parameters and lists of numbers."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from monitors.charts import chart_type
from monitors.charts.parameters import fields_of
from streams.errors import UserError

Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the ARL curves to a .png, .svg or .pdf file.")
]

_MOST_VALUES = 1000


def assignments(words: list[str]) -> dict[str, Any]:
    """`name=value` words as a dict. A value is JSON, a fraction, a comma-separated list or plain text."""
    found: dict[str, Any] = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not (name and equals and text):
            raise UserError(f"a parameter is written name=value, such as k=0.5, not {word!r}")
        if name in found:
            raise UserError(f"the parameter {name!r} is given twice")
        found[name] = _value(name, text)
    return found


def parameters(chart: str, words: list[str], *, complete: bool) -> dict[str, Any]:
    """The parameters that `words` give to the named chart: all that it needs, if `complete`."""
    given = assignments(words)
    fields = fields_of(chart_type(chart), given)
    for name, value in given.items():
        if not _fits(value, fields[name].type) and _fits([value], fields[name].type):
            given[name] = [value]
    missing = [name for name, field in fields.items() if field.required and name not in given]
    if complete and missing:
        raise UserError(
            f"{chart} needs {', '.join(missing)}; `shiftwatch design {chart} --arl N` finds limits"
        )
    return given


def numbers(flag: str, texts: list[str] | None, default: tuple[float, ...] = ()) -> tuple[float, ...]:
    """The finite numbers of a flag that may be repeated, each time with a comma-separated list."""
    found = tuple(number(flag, part) for text in texts or () for part in text.split(","))
    if len(found) > _MOST_VALUES:
        raise UserError(f"{flag} takes at most {_MOST_VALUES} values, not {len(found)}")
    return found or default


def number(place: str, text: str) -> float:
    """A finite number, which may be written as a fraction."""
    value = _number(text)
    if value is None or not math.isfinite(value):
        raise UserError(f"{place} must be a finite number, not {text!r}")
    return value


def _number(text: str) -> float | None:
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        return None


def _value(name: str, text: str) -> Any:
    if _number(text) is not None:
        value = number(name, text)
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    try:
        return json.loads(text, parse_constant=lambda constant: number(name, constant))
    except (ValueError, RecursionError):
        return [_value(name, part) for part in text.split(",")] if "," in text else text


def _fits(value: Any, kind: Any) -> bool:
    try:
        msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError:
        return False
    return True
