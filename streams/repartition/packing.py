"""The repartition topic's records. It gives each stream, or each asset, one partition and one order."""

import zlib
from collections.abc import Iterable, Iterator

import cramjam
import msgspec
import numpy as np

from monitors.arrays import Bools, Ints
from streams.config.resolved import Route
from streams.errors import UserError
from streams.formats.columns import Readings, Records, Spans, Wanted
from streams.formats.field import Field, Scalar
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.kafka.pages import PAGE_BYTES
from streams.migrate import upgrade
from streams.migrate.version import FORMAT
from streams.pipeline.batch import Batch, Forwarded, Origin, Watermark
from streams.pipeline.state.names import pack, unpack
from streams.pipeline.state.parcels import Piece

#: A reading's position is its record's offset, shifted by this, plus its place in the record.
_PLACE_BITS = 20
_MARK = b"\xffSW"
#: Longer than any recipe name that is accepted.
_LONGEST_CONTEXT = MAX_NAME_BYTES + 1
#: Many readings can share one long field, which a repartition record repeats for each.
_MOST_WITH_CONTEXT = 8192
#: What `unwrap` raises for a record that shiftwatch did not write.
NOT_OURS = (ValueError, msgspec.DecodeError, cramjam.DecompressionError)


class RepartitionRecord(msgspec.Struct):
    """A source partition's readings. A record is a mark, a format byte and this as lz4 MessagePack."""

    topic: str
    partition: int
    topic_id: str
    name_lengths: bytes = b""
    names: bytes = b""
    #: Little-endian int64 columns: position, arrival, time, and the bits of the value.
    columns: bytes = b""
    context: dict[str, list[Scalar]] = {}
    #: The readings are for the monitors that have this route.
    route: Route | None = None
    #: A byte for each reading, or none: 1 if it is a guest.
    guests: bytes = b""
    mark: Watermark | None = None
    piece: Piece | None = None


def wrap(record: RepartitionRecord) -> bytes:
    return _MARK + bytes([FORMAT]) + bytes(cramjam.lz4.compress_block(msgspec.msgpack.encode(record)))


class Packer:
    """Makes repartition records of some of `readings`. `origin` is their topic, partition and topic id."""

    def __init__(self, origin: tuple[str, int, str], records: Records, readings: Readings) -> None:
        self._origin, self._readings = origin, readings
        self._context = {name: sent for name, sent in readings.context.items() if not sent.absent.all()}
        places = np.arange(len(readings)) - np.searchsorted(readings.records, readings.records)
        positions = (records.offsets[readings.records] << _PLACE_BITS) + places
        self._columns = np.stack(
            [positions, records.times[readings.records], readings.times, readings.values.view(np.int64)]
        )

    def pack(
        self,
        at: Ints,
        route: Route,
        guests: Bools | None,
        marks: tuple[Watermark, Watermark] | None,
    ) -> Iterator[bytes]:
        """Records for one partition. `marks` say how far the source had got, before and after."""
        readings = self._readings
        if len(at) <= _MOST_WITH_CONTEXT or not self._context:
            record = RepartitionRecord(
                *self._origin,
                *pack(readings.streams.take(at)),
                self._columns[:, at].astype("<i8").tobytes(),
                {name: _clipped(list(values.take(at))) for name, values in self._context.items()},
                route,
                b"" if guests is None or not guests[at].any() else guests[at].tobytes(),
                marks and marks[1],
            )
            if len(data := wrap(record)) <= PAGE_BYTES:
                yield data
                return
        middle = len(at) // 2
        cut = int(np.searchsorted(readings.records[at], readings.records[at[middle]])) or middle
        yield from self.pack(at[:cut], route, guests, marks and (marks[0], marks[0]))
        yield from self.pack(at[cut:], route, guests, marks)


def unwrap(
    data: bytes, taken: dict[str, int], wanted: Wanted, routes: Iterable[Route] = (Route(),)
) -> list[Batch]:
    """The readings of a record that are not copies of ones already `taken`, which is brought up to date.

    There is one batch, unless a record of an earlier format is for several of the monitors' `routes`.
    """
    if len(data) <= len(_MARK) or not data.startswith(_MARK):
        raise ValueError("it does not begin as a forwarded record does")
    if (version := data[len(_MARK)]) > FORMAT:
        raise UserError(f"the repartition topic holds a record of format {version}; upgrade this worker")
    packed = cramjam.lz4.decompress_block(data[len(_MARK) + 1 :])
    if version == FORMAT:
        return [_batch(msgspec.msgpack.decode(packed, type=RepartitionRecord), taken, wanted)]
    old, ways = msgspec.msgpack.decode(packed, type=dict), msgspec.to_builtins(list(dict.fromkeys(routes)))
    records = msgspec.convert(upgrade.forwarded(old, version, ways), list[RepartitionRecord])
    return [_batch(record, taken, wanted) for record in records]


def _batch(record: RepartitionRecord, taken: dict[str, int], wanted: Wanted) -> Batch:
    names = unpack(record.name_lengths, record.names)
    columns = np.frombuffer(record.columns, "<i8").reshape(4, len(names))
    first = _first_new(record, columns[0], taken)
    positions, arrivals, times, bits = columns[:, first:].astype(np.int64)
    context = {
        name: Field.of(record.context.get(name, [None] * len(names))[first:]) for name in wanted.context
    }
    guests = np.frombuffer(record.guests, np.uint8).reshape(len(names))[first:] > 0 if record.guests else None
    streams: Spans = names.take(slice(first, None))
    readings = Readings(streams, bits.view(np.float64), times, positions >> _PLACE_BITS, context)
    forwarded = Forwarded(record.topic, record.route, record.mark, record.piece)
    return Batch(readings, Origin(record.topic, record.partition), arrivals, forwarded, guests)


def _first_new(record: RepartitionRecord, positions: Ints, taken: dict[str, int]) -> int:
    """Each route has its own count. A count that is stored under the origin alone holds for every route."""
    if not (record.route and len(positions)):
        return len(positions)
    origin = f"{record.topic}/{record.partition}/{record.topic_id}"
    key = f"{origin}#{record.route.by}.{zlib.crc32(msgspec.json.encode(record.route)):08x}"
    last = max(taken.get(origin, -1), taken.get(key, -1))
    taken[key] = int(positions.max(initial=last))
    return int(np.searchsorted(positions, last, side="right"))


def _clipped(values: list[Scalar]) -> list[Scalar]:
    return [value[:_LONGEST_CONTEXT] if isinstance(value, str) else value for value in values]
