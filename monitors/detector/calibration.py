"""The file that `shiftwatch calibrate` writes. It is stored with the config, so a change is an edit."""

import hashlib
import math
import zlib
from functools import lru_cache

import msgspec
import numpy as np

from monitors.arrays import Floats
from monitors.bank.schema import model_blocks
from monitors.errors import ChartError
from monitors.explain.stored import Fields, StoredRelation, is_whole

FORMAT = "shiftwatch-calibration"
VERSION = 4
#: What the files of earlier releases are migrated to. It has only less to say than today's.
_OLDEST = 3
#: With a digest added, this stands for a file that is stored elsewhere.
_ELSEWHERE = "digest:"


class CalibratedStream(msgspec.Struct, frozen=True, omit_defaults=True):
    """One stream as its history left it."""

    #: The cells of its baseline's model, `packed`. Version 3 lists them, with None for NaN.
    model: bytes | tuple[float | None, ...]
    #: The factor on its limits.
    raised: float
    #: Seconds between its readings, or 0 if they had no times.
    interval: float
    readings: int
    relation: StoredRelation | None = None

    @property
    def cells(self) -> Floats:
        if isinstance(self.model, bytes):
            return np.frombuffer(zlib.decompressobj().decompress(self.model, 1 << 24), "<f8")
        return np.array(self.model, np.float64)


class Calibrated(msgspec.Struct, frozen=True, omit_defaults=True):
    """The streams of one monitor, by `name_of`, and the settings that their models depend on."""

    settings: dict[str, object]
    streams: dict[str, CalibratedStream]
    #: The blocks of each model, and the fields of each relation.
    blocks: dict[str, int]
    fields: Fields = {}
    #: Its streams have opened this many times the false incidents that `auto` would forecast.
    correction: float = 1.0


def name_of(stream: str, recipe: str | None) -> str:
    return stream if recipe is None else f"{stream} [{recipe}]"


def packed(cells: Floats) -> bytes:
    return zlib.compress(cells.astype("<f8").tobytes(), 1)


class _Heading(msgspec.Struct):
    format: str
    version: int


class _File(_Heading):
    monitors: dict[str, Calibrated]


def encode(monitors: dict[str, Calibrated]) -> bytes:
    """The same calibration always gives the same bytes."""
    return msgspec.json.encode(_File(FORMAT, VERSION, monitors), order="deterministic") + b"\n"


@lru_cache(maxsize=4)
def digest(text: str) -> str:
    """A short name for a file's content."""
    if is_reference(text):
        return text.removeprefix(_ELSEWHERE)
    return hashlib.sha256(text.strip().encode()).hexdigest()[:12]


def reference(text: str) -> str:
    """What stands for a file where that need not be stored again."""
    return _ELSEWHERE + digest(text)


def is_reference(text: str) -> bool:
    return text.startswith(_ELSEWHERE)


def decode(path: str, text: str, monitor: str) -> Calibrated:
    """The part of a file that is for `monitor`. A file of one monitor serves under any name."""
    try:
        heading = msgspec.json.decode(text, type=_Heading)
        if heading.format != FORMAT or not _OLDEST <= heading.version <= VERSION:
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
    for key in sorted((settings.keys() | calibrated.settings.keys()) - {"shift"}):  # models are tuned to that
        if (then := calibrated.settings.get(key)) != (now := settings.get(key)):
            raise ChartError(f"{path} was made with {key} = {then}, not {now}; calibrate again")
    if not 0 < calibrated.correction < math.inf:
        raise ChartError(f"{path} needs a correction above 0")
    named = calibrated.blocks == model_blocks(dims, cells)
    for name, stream in calibrated.streams.items():
        try:
            model = stream.cells
            needed = model[: 2 * dims + 1]  # a transform may have cells that are not yet known
            whole = named and len(model) == cells and bool(np.isfinite(needed).all())
            whole = whole and bool(needed[dims:].min() >= 0 and needed[-1] < 1 << 32)
            whole = whole and (stream.relation is None or is_whole(stream.relation, calibrated.fields))
        except (zlib.error, ValueError, TypeError, LookupError):
            whole = False
        if not whole:
            raise ChartError(f"{path}: the model of {name!r} is damaged; calibrate again")
        if not (1 <= stream.raised < math.inf and 0 <= stream.interval < math.inf):
            raise ChartError(f"{path}: {name!r} needs raised of 1 or more and an interval of 0 or more")
