"""The file that `shiftwatch calibrate` writes. It is stored with the config, so a change is an edit."""

import hashlib
import math

import msgspec

from monitors.bank.schema import model_blocks
from monitors.errors import ChartError

FORMAT = "shiftwatch-calibration"
VERSION = 3


class CalibratedStream(msgspec.Struct, frozen=True, omit_defaults=True):
    """One stream as its history left it."""

    #: The cells of its baseline's model. JSON has no NaN, so a cell that is not yet known is read as None.
    model: tuple[float | None, ...]
    #: The factor on its limits.
    raised: float
    #: Seconds between its readings, or 0 if they had no times.
    interval: float
    readings: int


class Calibrated(msgspec.Struct, frozen=True):
    """The streams of one monitor, and the settings that their models depend on."""

    settings: dict[str, object]
    streams: dict[str, CalibratedStream]
    #: The blocks of each model.
    blocks: dict[str, int]


class _Heading(msgspec.Struct):
    format: str
    version: int


class _File(_Heading):
    monitors: dict[str, Calibrated]


def encode(monitors: dict[str, Calibrated]) -> bytes:
    """The same calibration always gives the same bytes."""
    return msgspec.json.encode(_File(FORMAT, VERSION, monitors), order="deterministic") + b"\n"


def digest(text: str) -> str:
    """A short name for a file's content."""
    return hashlib.sha256(text.strip().encode()).hexdigest()[:12]


def decode(path: str, text: str, monitor: str) -> Calibrated:
    """The part of a file that is for `monitor`. A file of one monitor serves under any name."""
    try:
        heading = msgspec.json.decode(text, type=_Heading)
        if heading.format != FORMAT or heading.version != VERSION:
            raise ChartError(
                f"{path} is {heading.format} version {heading.version}; this reads up to version {VERSION}"
            )
        monitors = msgspec.json.decode(text, type=_File).monitors
    except (msgspec.DecodeError, RecursionError) as error:
        raise ChartError(f"{path} is not the output of `shiftwatch calibrate`: {error}") from None
    if monitor not in monitors and len(monitors) != 1:
        raise ChartError(f"{path} has no such monitor; it has {', '.join(monitors) or 'none'}")
    return monitors.get(monitor) or next(iter(monitors.values()))


def check(path: str, calibrated: Calibrated, settings: dict[str, object], cells: int, dims: int) -> None:
    """Refuse a calibration whose models are not of the kind that `settings` make."""
    for key in sorted(settings.keys() | calibrated.settings.keys()):
        if (then := calibrated.settings.get(key)) != (now := settings.get(key)):
            raise ChartError(f"{path} was made with {key} = {then}, not {now}; calibrate again")
    named = calibrated.blocks == model_blocks(dims, cells)
    for name, stream in calibrated.streams.items():
        needed = stream.model[: 2 * dims + 1]  # a transform may have cells that are not yet known
        known = [cell for cell in needed if cell is not None and math.isfinite(cell)]
        whole = named and len(stream.model) == cells and len(known) == len(needed)
        if not (whole and min(known[dims : 2 * dims + 1]) >= 0 and known[2 * dims] < 1 << 32):
            raise ChartError(f"{path}: the model of {name!r} is damaged; calibrate again")
        if not (1 <= stream.raised < math.inf and 0 <= stream.interval < math.inf):
            raise ChartError(f"{path}: {name!r} needs raised of 1 or more and an interval of 0 or more")
