"""The records of the plots topic. Each is a format byte and zstd-compressed MessagePack.

    onset/CHART/TIME          the readings of a chart around an alarm, by a digest and the alarm's time in ms
    sizes/ALARM               how far the stream of an open alarm has gone, by the alarm's id
    budget/TOPIC/PARTITION    the false alarms that each monitor was allowed there on each day
    forecast/TOPIC/PARTITION  the false incidents that each `auto` monitor expected there on each day
    plot/TOPIC/PARTITION/N    the latest points of its traced streams: all of them, and then what is new

All but the last are on partition 0, which every worker follows. Nothing here decides a signal, or a grouping.
"""

import zlib
from typing import TypeVar

import cramjam
import msgspec

from streams.incidents.record import ChartKey
from streams.kafka.pages import prefix_of
from streams.migrate.version import FORMAT
from streams.signals import identify
from streams.sizes import Sizes

T = TypeVar("T")

ONSET, SIZES, BUDGET, FORECAST = b"onset/", b"sizes/", b"budget/", b"forecast/"
FOLLOWED = 0
#: The outline of a long alarm is kept as an onset, so many milliseconds after the alarm's own.
OUTLINE_AFTER = 2


class Onset(msgspec.Struct, frozen=True):
    """Columns of little-endian float64. Times are milliseconds, and `expected` may be empty."""

    time: bytes
    value: bytes
    expected: bytes
    #: Of a vector: the field that moved most, which is the one kept.
    field: str | None = None


class Sized(msgspec.Struct, frozen=True):
    asset: str
    sizes: Sizes


class Traced(msgspec.Struct, frozen=True):
    """Some points of some streams of one monitor, as a `Trace` has them, by columns."""

    monitor: str
    keys: tuple[bytes, bytes]
    counts: list[int]
    width: int
    cells: bytes
    #: The size of the trace that they are from.
    slots: int
    depth: int


class PlotPage(msgspec.Struct, frozen=True):
    """An edition begins with all the points. The page that `completes` those outdates earlier editions."""

    edition: int
    completes: bool
    traced: Traced


def pause_after(age: float) -> float:
    """The seconds between writes of the sizes of an alarm or an incident that is so many seconds old."""
    return min(age / 30, 60.0)


def chart_digest(chart: ChartKey) -> bytes:
    return identify(*chart).encode()


def onset_key(chart: ChartKey, time: int) -> bytes:
    return b"%s%s/%d" % (ONSET, chart_digest(chart), time)


def plot_prefix(key: tuple[str, int]) -> bytes:
    return b"plot/" + prefix_of(*key)


def plot_partition(key: tuple[str, int], partitions: int) -> int:
    """Where a source partition's plots are, in a topic of so many."""
    return 1 + (zlib.crc32(key[0].encode()) + key[1]) % (partitions - 1) if partitions > 1 else FOLLOWED


def packed(content: object) -> bytes:
    return bytes([FORMAT]) + bytes(cramjam.zstd.compress(msgspec.msgpack.encode(content), level=1))


def unpacked(record: bytes | None, kind: type[T]) -> T | None:
    """None for a record that is not of this kind, or is from a later release."""
    if not record or record[0] > FORMAT:
        return None
    try:
        return msgspec.msgpack.decode(cramjam.zstd.decompress(record[1:]), type=kind)
    except (msgspec.DecodeError, cramjam.DecompressionError):
        return None
