"""Calibration files of versions 1 and 2, as version 3, whose models are those of format 4."""

from contextlib import suppress

import msgspec
import numpy as np

from streams.migrate.auto_models import NO_ALARM, Streams
from streams.migrate.from_format_3 import filled
from streams.migrate.nesting import Conversion
from streams.migrate.steps import Plain

_OF_KINDS, _OF_PIECES = ("kind", "range", "timezone"), ("level", "memory", "normal_scores", "ties")
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError, msgspec.DecodeError)


class _Heading(msgspec.Struct):
    version: int


def upgraded(text: str, monitor: Plain) -> str:
    """The file as `monitor` is to read it. What is damaged or unsuited is left for the reader to refuse."""
    with suppress(*_DAMAGE):
        if msgspec.json.decode(text, type=_Heading).version in (1, 2):
            file = msgspec.json.decode(text) | {"version": 3}
            with suppress(*_DAMAGE), np.errstate(all="ignore"):
                file["monitors"] = {name: {"blocks": {}} | part for name, part in file["monitors"].items()}
                for name, part in file["monitors"].items():
                    if name == monitor["name"] or len(file["monitors"]) == 1:
                        part |= _part(part, filled(monitor))
            return msgspec.json.encode(file).decode()
    return text


def _part(part: Plain, monitor: Plain) -> Plain:
    conversion, settings = Conversion(monitor, part.get("chart_version", 1)), dict(part["settings"])
    streams = list(part["streams"].values())
    models = np.array([stream["model"] for stream in streams], np.float64)
    if monitor["chart"] == "auto" and not conversion.is_auto:  # counts never had the pieces that they stated
        settings = {key: value for key, value in settings.items() if key not in _OF_PIECES}
    if conversion.changes and models.shape[1] == conversion.old_width:
        raised, interval = np.array([(stream["raised"], stream["interval"]) for stream in streams], float).T
        quiet, unknown = np.full(len(models), NO_ALARM), np.full(len(models), np.nan)
        models = conversion.models(models, Streams(quiet, unknown, raised, unknown, interval * 1e6))
        for stream, model in zip(streams, models.tolist(), strict=True):
            stream["model"] = model
            stream["raised"] = min(stream["raised"], 1.0) if conversion.is_auto else stream["raised"]
        if conversion.inverted:
            settings = {key: value for key, value in settings.items() if key not in _OF_KINDS}
        elif conversion.by_kind and not conversion.was.kinds:
            kind = monitor["kind"] if conversion.is_auto else "level"
            settings |= {"kind": kind, "range": None, "timezone": str(conversion.zone)}
    dims = len(monitor.get("fields", ())) or 1
    blocks = {"mean": dims, "sd": dims, "flags": 1, "transform": models.shape[1] - 2 * dims - 1}
    return {"settings": settings, "blocks": blocks}
