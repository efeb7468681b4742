"""The repartition topic, which gives each stream one partition and one order."""

from collections.abc import Iterator

import cramjam
import msgspec
import numpy as np

from monitors.arrays import Ints
from streams.errors import UserError
from streams.formats.columns import Readings, Records, Scalar, Spans, Wanted
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.pipeline.batch import Batch
from streams.pipeline.names import hashes_of, pack, unpack
from streams.pipeline.vectors import split
from streams.worker import stored

#: A reading's position is its record's offset, shifted by this, plus its place in the record.
_PLACE_BITS = 20
_MARK = b"\xffSW"
#: Longer than any recipe name that is accepted.
_LONGEST_CONTEXT = MAX_NAME_BYTES + 1


class Parcel(msgspec.Struct):
    """A source partition's readings. A record is a mark, a format byte and this as lz4 MessagePack."""

    topic: str
    partition: int
    topic_id: str
    name_lengths: bytes
    names: bytes
    #: Little-endian int64 columns: position, arrival, time, and the bits of the value.
    columns: bytes
    context: dict[str, list[Scalar]]


def parcels(
    origin: tuple[str, int, str],
    records: Records,
    readings: Readings,
    at: Ints,
    wanted: Wanted,
    partitions: int,
) -> dict[int, list[bytes]]:
    """The readings `at` as records for each partition. `origin` is their topic, partition and topic id."""
    owners = readings.streams.take(at)
    if wanted.components:  # the components of a vector must stay together
        owners = Spans.of(_owner(owners[i] or b"", wanted.components) for i in range(len(at)))
    targets = hashes_of(owners) % partitions
    places = np.arange(len(readings)) - np.searchsorted(readings.records, readings.records)
    positions = (records.offsets[readings.records] << _PLACE_BITS) + places
    columns = np.stack(
        [positions, records.times[readings.records], readings.times, readings.values.view(np.int64)]
    )

    def wrap(some: Ints) -> Iterator[bytes]:
        context = {name: [_clipped(values[i]) for i in some] for name, values in readings.context.items()}
        parcel = Parcel(
            *origin, *pack(readings.streams.take(some)), columns[:, some].astype("<i8").tobytes(), context
        )
        record = (
            _MARK + bytes([stored.FORMAT]) + bytes(cramjam.lz4.compress_block(msgspec.msgpack.encode(parcel)))
        )
        if len(record) <= stored.PAGE_BYTES:
            yield record
            return
        middle = len(some) // 2
        cut = int(np.searchsorted(readings.records[some], readings.records[some[middle]])) or middle
        yield from wrap(some[:cut])
        yield from wrap(some[cut:])

    return {target: list(wrap(at[targets == target])) for target in np.unique(targets).tolist()}


def unwrap(record: bytes, taken: dict[str, int], wanted: Wanted) -> Batch:
    """The readings of a record that are not copies of ones already `taken`, which is brought up to date."""
    if len(record) <= len(_MARK) or not record.startswith(_MARK):
        raise ValueError("it does not begin as a parcel does")
    if (version := record[len(_MARK)]) > stored.FORMAT:
        raise UserError(f"the repartition topic holds a record of format {version}; upgrade this worker")
    parcel = msgspec.msgpack.decode(cramjam.lz4.decompress_block(record[len(_MARK) + 1 :]), type=Parcel)
    names = unpack(parcel.name_lengths, parcel.names)
    columns = np.frombuffer(parcel.columns, "<i8").reshape(4, len(names))
    origin = f"{parcel.topic}/{parcel.partition}/{parcel.topic_id}"
    first = int(np.searchsorted(columns[0], taken.get(origin, -1), side="right"))
    positions, arrivals, times, bits = columns[:, first:].astype(np.int64)
    taken[origin] = int(positions.max(initial=taken.get(origin, -1)))
    context = {name: parcel.context.get(name, [None] * len(names))[first:] for name in wanted.context}
    readings = Readings(
        names.take(slice(first, None)), bits.view(np.float64), times, positions >> _PLACE_BITS, context
    )
    return Batch(
        readings,
        lambda offset: {"topic": parcel.topic, "partition": parcel.partition, "offset": offset},
        arrivals,
    )


def _owner(name: bytes, components: tuple[str, ...]) -> bytes:
    return b"" if name.decode() in components else split(name, components)[0]


def _clipped(value: Scalar) -> Scalar:
    return value[:_LONGEST_CONTEXT] if isinstance(value, str) else value
