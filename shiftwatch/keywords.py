"""Python's keywords as the command's flags and keys, and its errors as Python's."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from datetime import timedelta, tzinfo
from typing import Any

import msgspec
import numpy as np

from streams.config.load import convert
from streams.errors import UserError
from streams.formats.files import FileOptions
from streams.incidents.record import Incident
from streams.signals import Signal

#: The command has these flags for keys of `baseline`.
_SHORT = {name: f"baseline.{name}" for name in ("learn", "mean", "sd")}
_FILE_OPTIONS = {field.name: field for field in fields(FileOptions) if field.name != "source"}
_FileKeys = msgspec.defstruct(
    "FileKeys", [(name, field.type, field.default) for name, field in _FILE_OPTIONS.items()]
)


def parted(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], FileOptions]:
    """The keys of the monitor, and the options that say how to read a file. None is the same as not given."""
    given = {key: _plain(value) for key, value in keywords.items() if value is not None}
    reading = {name: given.pop(name) for name in _FILE_OPTIONS if name in given}
    for name, value in reading.items():
        several = [str(each) for each in (value if isinstance(value, list) else [value])]
        if _FILE_OPTIONS[name].default == ():
            reading[name] = several
        elif name == "value_column":
            reading[name] = ",".join(several)
    options = FileOptions(**msgspec.structs.asdict(convert(reading, _FileKeys, "options")))
    short = {long: given.pop(name) for name, long in _SHORT.items() if name in given}
    return given | short, options


def as_dicts(records: Sequence[Signal | Incident]) -> list[dict[str, Any]]:
    """As `shiftwatch watch --json` prints them."""
    return [msgspec.json.decode(each.encode()) for each in records]


@contextmanager
def as_value_error() -> Iterator[None]:
    """Bad input raises a ValueError whose text is the command's message."""
    try:
        yield
    except UserError as error:
        raise ValueError(str(error)) from None


def _plain(value: Any) -> Any:
    """A value as TOML would hold it."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, timedelta):
        return f"{np.format_float_positional(value.total_seconds(), trim='-')}s"
    if isinstance(value, os.PathLike | tzinfo):
        return str(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value
