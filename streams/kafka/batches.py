"""Fetched bytes to columns of records, with no Python object for each record.

The layout is Kafka's record batch, magic 2: https://kafka.apache.org/documentation/#recordbatch
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import cramjam
import numpy as np
from crc32c import crc32c
from numpy.typing import NDArray

from monitors.arrays import NO_TIME, Bools, Bytes, Ints
from monitors.jit import kernel, part
from streams.errors import UserError
from streams.formats.columns import Headers, Records, Spans

#: A batch may inflate to this many bytes. A larger one is set aside unread.
LARGEST_BATCH = 64 << 20
#: Records are handed on once they come to about this many bytes, which bounds the memory that they take.
_CHUNK = 8 << 20
#: A record can be 7 bytes long, and its columns are 56, so their number is bounded too.
_MOST_RECORDS = 1 << 17

_HEADER = np.dtype(
    [
        *(("base", ">i8"), ("length", ">i4"), ("leader_epoch", ">i4"), ("magic", "i1"), ("crc", ">u4")),
        *(("attributes", ">i2"), ("last_delta", ">i4"), ("first_time", ">i8"), ("last_time", ">i8")),
        *(("producer", ">i8"), ("epoch", ">i2"), ("sequence", ">i4"), ("count", ">i4")),
    ]
)
_PREFIX = struct.Struct(">qi4xb")  # base offset, length, magic
#: A batch's length counts from the first of these places, and its checksum from the second.
_COUNTED, _CHECKED = 12, 21
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_XERIAL = b"\x82SNAPPY\x00"
_LATEST_MILLISECOND = 2**63 // 10**6


class Corrupt(Exception):
    """Bytes that fail their checksum or are not a record batch."""


@dataclass(frozen=True)
class Fetch:
    """What the broker sent for one partition, when asked for the records from `start` on."""

    topic: str
    partition: int
    start: int
    data: bytes | memoryview
    #: The producer and first offset of each aborted transaction that overlaps `data`.
    aborted: Sequence[tuple[int, int]] = ()

    @cached_property
    def bounds(self) -> list[int]:
        """Where each whole batch begins in `data`, and where the last ends."""
        bounds, at, size, unpack = [0], 0, len(self.data), _PREFIX.unpack_from
        while at + _PREFIX.size <= size:
            base, length, magic = unpack(self.data, at)
            if magic != 2 or length < _HEADER.itemsize - _COUNTED:
                if magic in (0, 1):
                    raise UserError(
                        "a source holds messages in the format of Kafka 0.10 or older, which is not supported"
                    )
                raise Corrupt(f"the batch at offset {base} has no valid header")
            if (at := at + _COUNTED + length) > size:
                break  # the broker cuts a response at its size limit
            bounds.append(at)
        return bounds

    @cached_property
    def headers(self) -> NDArray[np.void]:
        """Those of the whole batches."""
        places = max(len(self.data) - _HEADER.itemsize + 1, 0)
        return np.ndarray(places, _HEADER, self.data, strides=1)[self.bounds[:-1]]

    @cached_property
    def end(self) -> int:
        """The offset to fetch next."""
        return int(_next_offsets(self.headers[-1:]).max(initial=self.start))


class Chunk(NamedTuple):
    """Committed records, and the offset to go on from. `unread` lists batches that were set aside."""

    records: Records
    next_offset: int
    unread: list[tuple[int, int, str]]

    def before(self, offset: int) -> "Chunk":
        if offset >= self.next_offset:
            return self
        records = self.records.take(slice(0, int(self.records.offsets.searchsorted(offset))))
        return Chunk(records, offset, [batch for batch in self.unread if batch[0] < offset])


def _next_offsets(headers: NDArray[np.void]) -> Ints:
    return np.asarray(headers["base"] + headers["last_delta"] + 1, np.int64)


def _check(fetch: Fetch) -> None:
    view = memoryview(fetch.data)
    found = [crc32c(view[at + _CHECKED : end]) for at, end in pairwise(fetch.bounds)]
    for base in fetch.headers["base"][fetch.headers["crc"] != found][:1]:
        raise Corrupt(f"the batch at offset {base} fails its checksum")


def _committed(fetch: Fetch) -> Bools:
    """Which batches hold records that were not aborted."""
    headers = fetch.headers
    kept: Bools = (headers["attributes"] & _CONTROL == 0) & (headers["count"] > 0)
    aborted, aborting = sorted(fetch.aborted, key=lambda pair: -pair[1]), set()
    lines = headers[["attributes", "producer", "base", "last_delta"]].tolist() if aborted else ()
    for place, (attributes, producer, base, last_delta) in enumerate(lines):
        while aborted and aborted[-1][1] <= base + last_delta:
            aborting.add(aborted.pop()[0])
        if attributes & _CONTROL:  # a marker, of either kind, ends its producer's transaction
            aborting.discard(producer)
        elif attributes & _TRANSACTIONAL and producer in aborting:
            kept[place] = False
    return kept


@part
def _varint(data: Bytes | memoryview, at: int, end: int) -> tuple[int, int]:
    """A zigzag varint and the place after it, which is past `end` if it is cut short."""
    value: Any = 0
    shift = 0
    while at < end and shift < 64:
        byte = int(data[np.uint64(at)])
        value |= (byte & 0x7F) << shift
        at += 1
        if byte < 0x80:
            return (value >> 1 & 0x7FFFFFFFFFFFFFFF) ^ -(value & 1), at
        shift += 7
    return 0, end + 1


@kernel
def _split(data: Bytes, batches: Ints, first: int, columns: Ints) -> int:
    """Fill a column of `columns` for each record from offset `first` on. Returns how many, or -1.

    It stops when `columns` is full, and leaves in `batches` the place and the count of what is unread.
    """
    count = 0
    for batch in range(len(batches)):
        at, end, base, base_time = batches[batch, 0], batches[batch, 1], batches[batch, 2], batches[batch, 3]
        left = batches[batch, 5]
        while left and count < columns.shape[1]:
            length, at = _varint(data, at, end)
            if not 0 < length <= end - at:
                return -1
            after = at + length
            time, at = _varint(data, at + 1, after)
            offset, at = _varint(data, at, after)
            for line in range(0, 4, 2):  # the key, then the value
                length, at = _varint(data, at, after)
                if at > after or length > after - at:
                    return -1
                columns[line, count] = at if length >= 0 else -1
                at += max(length, 0)
                columns[line + 1, count] = at if length >= 0 else -1
            time = base_time + time * batches[batch, 4]
            columns[4, count] = base + offset
            columns[5, count] = time * 1_000_000 if 0 <= time < _LATEST_MILLISECOND else NO_TIME
            columns[6, count] = at
            count += base + offset >= first
            at, left = after, left - 1
        batches[batch, 0], batches[batch, 5] = at, left
    return count


class FetchSplitter:
    """Reads fetches as a `read_committed` consumer does. A chunk is good until the next is asked for."""

    def __init__(self) -> None:
        self._buffer = np.empty(_CHUNK + LARGEST_BATCH, np.uint8)  # costs only the pages that get used

    def chunks(self, fetch: Fetch) -> Iterator[Chunk]:
        """The records of `fetch`, in order."""
        _check(fetch)
        kept, bounds = _committed(fetch), np.array(fetch.bounds)
        headers, spans = fetch.headers[kept], (bounds[:-1][kept] + _HEADER.itemsize, bounds[1:][kept])
        codecs, as_sent = headers["attributes"] & _CODEC, headers["attributes"] & _APPEND_TIME == 0
        times = np.where(as_sent, headers["first_time"], headers["last_time"])
        table = np.column_stack([*spans, headers["base"], times, as_sent, headers["count"]])
        if codecs.any():
            yield from self._inflated(fetch, table, codecs, _next_offsets(headers))
        else:
            yield from _cut(fetch, np.frombuffer(fetch.data, np.uint8), table, fetch.end, [])

    def _inflated(self, fetch: Fetch, table: Ints, codecs: Ints, next_offsets: Ints) -> Iterator[Chunk]:
        view, buffer, first, filled = memoryview(fetch.data), self._buffer.data, 0, [0]
        unread: list[tuple[int, int, str]] = []
        for place, (at, end, codec) in enumerate(np.column_stack([table[:, :2], codecs]).tolist()):
            try:
                size = _inflate(codec, view[at:end], buffer[filled[-1] : filled[-1] + LARGEST_BATCH])
            except (cramjam.DecompressionError, ValueError):
                why = f"the batch does not inflate to {LARGEST_BATCH >> 20} MB or less"
                unread.append((int(table[place, 2]), int(table[place, 5]), why))
                size = 0
            filled.append(filled[-1] + size)
            if (is_last := place + 1 == len(table)) or filled[-1] >= _CHUNK:
                some = table[first : place + 1]
                some[:, 0], some[:, 1] = filled[:-1], filled[1:]
                position = fetch.end if is_last else max(fetch.start, int(next_offsets[place]))
                yield from _cut(fetch, self._buffer[: filled[-1]], some, position, unread)
                first, filled, unread = place + 1, [0], []


def _cut(
    fetch: Fetch, data: Bytes, table: Ints, position: int, unread: list[tuple[int, int, str]]
) -> Iterator[Chunk]:
    """The batches in `table`, which end at offset `position`, in chunks of few enough records."""
    table[:, 5] = np.minimum(table[:, 5], table[:, 1] - table[:, 0])
    data.flags.writeable = False  # one array type, so that the kernel is compiled once
    while True:
        records = _next_records(fetch, data, table)
        if not table[:, 5].any():
            yield Chunk(records, position, unread)
            return
        after = int(records.offsets[-1]) + 1
        yield Chunk(records, after, [batch for batch in unread if batch[0] < after])
        unread = [batch for batch in unread if batch[0] >= after]


def _next_records(fetch: Fetch, data: Bytes, table: Ints) -> Records:
    columns = np.empty((7, min(int(table[:, 5].sum()), _MOST_RECORDS)), np.int64)
    count = _split(data, table, fetch.start, columns)
    if count < 0:
        raise Corrupt(f"a record after offset {fetch.start} overruns its batch")
    key_start, key_end, start, end, offsets, times, headers = columns[:, :count]
    keys, values = Spans(data, key_start, key_end), Spans(data, start, end)
    return Records(
        fetch.topic, keys, values, offsets, times, lambda index: _headers(data.data, int(headers[index]))
    )


def _inflate(codec: int, source: memoryview, target: memoryview) -> int:
    if codec == 0:
        target[: len(source)] = source
        return len(source)
    if codec != 2:
        module = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}.get(codec)
        if module is None:
            raise ValueError(codec)
        return int(module.decompress_into(source, target))
    if source[:8] != _XERIAL:
        return int(cramjam.snappy.decompress_raw_into(source, target))
    at, filled = 16, 0  # Java's framing: a header, then blocks that each follow their length
    while at < len(source):
        end = at + 4 + int.from_bytes(source[at : at + 4])
        filled += cramjam.snappy.decompress_raw_into(source[at + 4 : end], target[filled:])
        at = end
    return filled


def _headers(data: memoryview, at: int) -> Headers:
    count, at = _varint(data, at, len(data))
    parts: list[bytes | None] = []
    while len(parts) < 2 * count and at <= len(data):
        length, at = _varint(data, at, len(data))
        parts.append(None if length < 0 else bytes(data[at : at + length]))
        at += max(length, 0)
    return [
        ((name or b"").decode(errors="replace"), value)
        for name, value in zip(parts[::2], parts[1::2], strict=False)
    ]
