"""The repartition topic's records. It gives each stream, or each asset, one partition and one order."""

import zlib
from collections.abc import Iterable, Iterator

import cramjam
import msgspec
import numpy as np

from monitors.arrays import Bools, Ints
from streams.config.resolved import Route
from streams.errors import UserError
from streams.formats.columns import Readings, Records, Repeats, Wanted
from streams.formats.field import Field, Scalar
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.kafka.pages import PAGE_BYTES
from streams.migrate import upgrade
from streams.migrate.version import FORMAT
from streams.pipeline.batch import Batch, Forwarded, Origin, Watermark
from streams.pipeline.routing import Remote
from streams.pipeline.state.names import pack, unpack
from streams.pipeline.state.parcels import Piece

#: A reading's position is its record's offset, shifted by this, plus its place in the record.
_PLACE_BITS = 20
_MARK = b"\xffSW"
#: Longer than any recipe name that is accepted.
_LONGEST_CONTEXT = MAX_NAME_BYTES + 1
#: More readings would seldom fit in a record. Nor would more values of a field, which may be long.
_MOST, _MOST_VALUES = 45_000, 8192
#: What `unwrap` raises for a record that shiftwatch did not write.
NOT_OURS = (ValueError, TypeError, IndexError, OverflowError, msgspec.DecodeError, cramjam.DecompressionError)


class _Steps(msgspec.Struct, array_like=True):
    """Whole numbers as the first and their differences, which are little-endian and `width` bytes each.

    With no differences, they are all the same.
    """

    first: int
    width: int
    steps: bytes

    @classmethod
    def of(cls, column: Ints) -> "_Steps":
        steps = column[1:] - column[:-1]
        reach = max(int(steps.max(initial=0)), -int(steps.min(initial=0)))
        width = next((width for width in (1, 2, 4) if reach < 1 << 8 * width - 1), 8)
        return cls(int(column[0]), width, steps.astype(f"<i{width}").tobytes() if reach else b"")

    def column(self, count: int) -> Ints:
        if not self.steps:
            return np.full(count, self.first, np.int64)
        column = np.empty(count, np.int64)
        column[0], column[1:] = self.first, np.frombuffer(self.steps, f"<i{self.width}").reshape(count - 1)
        return column.cumsum(out=column)


class RepartitionRecord(msgspec.Struct):
    """A source partition's readings. A record is a mark, a format byte and this as lz4 MessagePack."""

    topic: str
    partition: int
    topic_id: str
    name_lengths: bytes = b""
    names: bytes = b""
    #: Little-endian float64.
    values: bytes = b""
    #: Each reading's stream among the names, its record's offset, its place in that, arrival and time.
    columns: list[_Steps] = []
    #: As a `Field` has them.
    context: dict[str, tuple[list[Scalar], _Steps]] = {}
    #: The readings are for the monitors that have this route.
    route: Route | None = None
    #: A byte for each reading, or none: 1 if it is a guest.
    guests: bytes = b""
    mark: Watermark | None = None
    piece: Piece | None = None


def wrap(record: RepartitionRecord) -> bytes:
    return _MARK + bytes([FORMAT]) + bytes(cramjam.lz4.compress_block(msgspec.msgpack.encode(record)))


class Packer:
    """Makes repartition records of `remote` readings. `origin` is their topic, partition and topic id."""

    def __init__(self, origin: tuple[str, int, str], records: Records, remote: Remote) -> None:
        self._origin, self._records, self._remote = origin, records, remote
        context = remote.readings.context
        self._context = {name: sent for name, sent in context.items() if not sent.absent.all()}
        varied = any(len(field.values) > _MOST_VALUES for field in self._context.values())
        self._most = _MOST_VALUES if varied else _MOST
        #: Each reading's place in its record, unless all are the first.
        self._places: Ints | None = None
        if (later := remote.readings.records[1:] == remote.readings.records[:-1]).any():
            numbers = np.arange(len(remote.readings))
            self._places = numbers - np.maximum.accumulate(numbers * ~np.append(False, later))
        self._of_key = np.empty(remote.keys.max(initial=0) + 1, np.int64)

    def pack(
        self, at: Ints, guests: Bools | None, marks: tuple[Watermark, Watermark] | None
    ) -> Iterator[bytes]:
        """Records for one partition. `marks` say how far the source had got, before and after."""
        if len(at) <= self._most:
            data = wrap(self._record(at, guests, marks and marks[1]))
            if len(data) <= PAGE_BYTES:
                yield data
                return
        records, middle = self._remote.readings.records[at], len(at) // 2
        cut = int(np.searchsorted(records, records[middle])) or middle
        yield from self.pack(at[:cut], guests, marks and (marks[0], marks[0]))
        yield from self.pack(at[cut:], guests, marks)

    def _record(self, at: Ints, guests: Bools | None, mark: Watermark | None) -> RepartitionRecord:
        readings, keys, numbers = self._remote.readings, self._remote.keys.take(at), np.arange(len(at))
        self._of_key[keys] = numbers
        named = np.flatnonzero(self._of_key.take(keys) == numbers)  # one reading of each stream
        self._of_key[keys[named]] = numbers[: len(named)]
        records = readings.records.take(at)
        columns = (
            self._of_key.take(keys),
            self._records.offsets.take(records),
            np.zeros(1, np.int64) if self._places is None else self._places.take(at),
            self._records.times.take(records),
            readings.times.take(at),
        )
        return RepartitionRecord(
            *self._origin,
            *pack(readings.streams.take(at[named])),
            readings.values.take(at).astype("<f8", copy=False).tobytes(),
            [_Steps.of(column) for column in columns],
            {name: _sent(field.take(at)) for name, field in self._context.items()},
            self._remote.route,
            b"" if guests is None or not guests[at].any() else guests[at].tobytes(),
            mark,
        )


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
    values = np.frombuffer(record.values, "<f8")
    count = len(values)
    columns = [each.column(count) for each in record.columns] if count else [np.zeros(0, np.int64)] * 5
    first = _first_new(record, (columns[1] << _PLACE_BITS) + columns[2], taken)
    which, offsets, _, arrivals, times = (column[first:] for column in columns)
    sent = {name: Field(own, at.column(count)[first:]) for name, (own, at) in record.context.items()}
    context = {name: sent.get(name) or Field.lacking(count - first) for name in wanted.context}
    guests = np.frombuffer(record.guests, np.uint8).reshape(count)[first:] > 0 if record.guests else None
    names = unpack(record.name_lengths, record.names)
    streams = Repeats(names.data, names.start.take(which), names.end.take(which), names, which)
    readings = Readings(streams, values[first:].astype(np.float64), times, offsets, context)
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


def _sent(field: Field) -> tuple[list[Scalar], _Steps]:
    values = [value[:_LONGEST_CONTEXT] if isinstance(value, str) else value for value in field.values]
    return values, _Steps.of(field.places)
