"""The compiled splitter, held against aiokafka's own record reader."""

import contextlib
import struct
from unittest.mock import patch

import pytest
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c
from aiokafka.structs import TopicPartition
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.kafka import batches
from streams.kafka.batches import Corrupt, Fetch, FetchSplitter

SPLITTER = FetchSplitter()
CONTROL, APPEND_TIME = 0x20, 0x08


def sealed(data):
    return bytes(data[:17]) + struct.pack(">I", calc_crc32c(bytes(data[21:]))) + bytes(data[21:])


def batch(base, records, codec=0, producer=-1, attributes=0, last=None):
    """`records` are (offset delta, time, key, value, headers)."""
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, 0, 0, 1 << 30)
    for record in records:
        builder.append(*record)
    data = builder.build()
    data[:8] = struct.pack(">q", base)
    data[22] |= attributes
    if last is not None:
        data[23:27] = struct.pack(">i", last)
    return sealed(data)


def ours(fetch):
    found = []
    for records, _, _ in SPLITTER.chunks(fetch):
        for i, offset in enumerate(records.offsets.tolist()):
            found.append(
                (
                    offset,
                    records.times[i] // 10**6,
                    records.keys[i],
                    records.values[i],
                    list(records.headers(i)),
                )
            )
    return found, fetch.end


def theirs(fetch):
    tp, data = TopicPartition("t", 0), MemoryRecords(fetch.data)
    reader = PartitionRecords(tp, data, list(fetch.aborted), fetch.start, None, None, True, READ_COMMITTED)
    return [
        (r.offset, r.timestamp, r.key, r.value, list(r.headers)) for r in reader
    ], reader.next_fetch_offset


@st.composite
def fetches(draw):
    """A stretch of log with every codec, holes left by compaction, and interleaved transactions."""
    text = st.none() | st.binary(max_size=30) | st.just(b"x" * 400)
    record = st.tuples(
        st.integers(0, 2**41), text, text, st.lists(st.tuples(st.text(max_size=4), text), max_size=2)
    )
    data, offset, begun, aborted = b"", 100, {}, []
    for _ in range(draw(st.integers(1, 8))):
        producer = draw(st.sampled_from([-1, 1, 2]))
        if producer in begun and draw(st.booleans()):
            commits, first = draw(st.booleans()), begun.pop(producer)
            aborted += [] if commits else [(producer, first)]
            marker = (0, 0, struct.pack(">hh", 0, commits), bytes(6), [])
            data, offset = data + batch(offset, [marker], 0, producer, CONTROL), offset + 1
            continue
        deltas = sorted(draw(st.sets(st.integers(0, 9), min_size=1, max_size=5)))
        records = [(delta, *draw(record)) for delta in deltas]
        flags = draw(st.sampled_from([0, APPEND_TIME]))
        data += batch(offset, records, draw(st.integers(0, 4)), producer, flags, last=9)
        if producer >= 0:
            begun.setdefault(producer, offset)
        offset += draw(st.integers(10, 12))
    cut_short = batch(offset, [(0, 0, b"k", b"v", [])])[: draw(st.integers(0, 65))]
    return Fetch("t", 0, draw(st.integers(100, 109)), data + cut_short, aborted)


@settings(max_examples=200)
@given(fetches())
def test_records_are_those_that_aiokafka_reads(fetch):
    assert ours(fetch) == theirs(fetch)


def test_a_large_fetch_comes_in_chunks_that_cover_it():
    data = b"".join(batch(base, [(0, 0, None, bytes([base]) * 900_000, [])], codec=4) for base in range(12))
    fetch = Fetch("t", 0, 0, data)
    assert [chunk.next_offset for chunk in SPLITTER.chunks(fetch)] == [10, 12]
    assert ours(fetch) == theirs(fetch)


@given(fetches())
def test_a_batch_of_many_records_comes_in_chunks_of_few(fetch):
    with patch.object(batches, "_MOST_RECORDS", 2):
        assert ours(fetch) == theirs(fetch)
        for records, next_offset, _ in SPLITTER.chunks(fetch):
            assert len(records) <= 2
            assert (records.offsets < next_offset).all()


@pytest.mark.parametrize("codec", [1, 2, 3, 4])
def test_a_batch_that_inflates_past_the_limit_is_set_aside(codec, monkeypatch):
    monkeypatch.setattr(batches, "LARGEST_BATCH", 100_000)
    data = batch(0, [(0, 0, None, bytes(200_000), [])], codec) + batch(1, [(0, 0, None, b"fine", [])], codec)
    (chunk,) = SPLITTER.chunks(Fetch("t", 0, 0, data))
    assert [each[:2] for each in chunk.unread] == [(0, 1)]
    assert (chunk.records.values[0], chunk.next_offset) == (b"fine", 2)


def test_a_flipped_bit_fails_the_checksum():
    data = bytearray(batch(0, [(0, 0, b"key", b"4.2", [])]))
    data[-2] ^= 1
    with pytest.raises(Corrupt, match="checksum"):
        ours(Fetch("t", 0, 0, bytes(data)))


@given(st.lists(st.tuples(st.integers(57, 90), st.integers(0, 255)), max_size=4))
def test_damaged_records_never_point_outside_their_batch(damage):
    data = bytearray(batch(0, [(delta, 0, b"key", b"value", []) for delta in range(3)]))
    for place, byte in damage:
        data[place] = byte
    with contextlib.suppress(Corrupt):
        for records, _, _ in SPLITTER.chunks(Fetch("t", 0, 0, sealed(data))):
            for spans in (records.keys, records.values):
                assert (spans.start <= spans.end).all()
                assert ((spans.start < 0) | (spans.start >= 61) & (spans.end <= len(data))).all()
