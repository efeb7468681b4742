"""Stream names to small numbers, with no Python object for each reading."""

import secrets

import numpy as np

from monitors.arrays import Bytes, Ints, grown
from monitors.jit import cells, kernel, prefetch_line, word
from streams.formats.columns import Repeats, Spans
from streams.pipeline.state.room import NAME_OVERHEAD

_MIX = -0x61C8864680B583EB  # 2^64 over the golden ratio
_AHEAD = 8
# A slot of the table is 0, or the top of a name's hash above the place of its entry in the arena.
# An entry is one word, with the name's number above its length, and then the name.
_PLACE = (1 << 40) - 1
_LENGTH = (1 << 24) - 1


@kernel
def _hash_all(data: Bytes, start: Ints, end: Ints, seed: int, hashes: Ints) -> None:
    for i in range(len(start)):
        first, last = start[i], end[i]
        value, tail = seed + last - first, 0
        for at in range(first, last - 8, 8):
            value = (value ^ word(data, at)) * _MIX
            value ^= (value >> 32) & 0xFFFFFFFF
        if last - first >= 8:
            tail = word(data, last - 8)
        else:
            for at in range(first, last):
                tail = tail << 8 | data[at]
        for part in (tail, 0):
            value = (value ^ part) * _MIX
            value ^= (value >> 32) & 0xFFFFFFFF
        hashes[i] = value


def hashes_of(names: Spans, seed: int = 0) -> Ints:
    """A 64-bit hash of each name. With seed 0 it places streams in partitions, so it can never change."""
    hashes = np.empty(len(names), np.int64)
    _hash_all(names.data, names.start, names.end, seed, hashes)
    return hashes


@kernel
def _intern(
    data: Bytes,
    start: Ints,
    end: Ints,
    hashes: Ints,
    table: Ints,
    arena: Bytes,
    places: Ints,
    size: Ints,
    ids: Ints,
) -> int:
    """Fill `ids` until the table, the arena or `places` needs to grow. Returns how many were filled."""
    mask = len(table) - 1
    for i in range(len(start)):
        if i + 2 * _AHEAD < len(start):  # with a million names, each of these would be a wait for memory
            prefetch_line(cells(table, hashes[i + 2 * _AHEAD] & mask))
            prefetch_line(cells(arena, table[hashes[i + _AHEAD] & mask] & _PLACE))
        first, length, tag = start[i], end[i] - start[i], hashes[i] & ~_PLACE
        slot = hashes[i] & mask
        while table[slot]:
            place = table[slot] & _PLACE
            if table[slot] & ~_PLACE == tag and word(arena, place) & _LENGTH == length:
                differs = 0
                if length >= 8:
                    for at in range(0, length - 8, 8):
                        differs |= word(arena, place + 8 + at) ^ word(data, first + at)
                    differs |= word(arena, place + length) ^ word(data, first + length - 8)
                else:
                    for at in range(length):
                        differs |= arena[place + 8 + at] ^ data[first + at]
                if not differs:
                    break
            slot = (slot + 1) & mask
        if not table[slot]:
            number, place = size[0], size[1]
            if 2 * number >= mask or number == len(places) or place + 8 + length > len(arena):
                return i
            for at in range(8):
                arena[place + at] = (number << 24 | length) >> 8 * at & 0xFF
            for at in range(length):
                arena[place + 8 + at] = data[first + at]
            table[slot], places[number] = tag | place, place
            size[0], size[1] = number + 1, place + 8 + length
        ids[i] = word(arena, table[slot] & _PLACE) >> 24
    return len(start)


@kernel
def _rehash(hashes: Ints, places: Ints, table: Ints) -> None:
    for i in range(len(hashes)):
        slot = hashes[i] & (len(table) - 1)
        while table[slot]:
            slot = (slot + 1) & (len(table) - 1)
        table[slot] = hashes[i] & ~_PLACE | places[i]


@kernel
def _find_ends(arena: Bytes, places: Ints, ends: Ints) -> None:
    for i in range(len(places)):
        ends[i] = places[i] + 8 + (word(arena, places[i]) & _LENGTH)


@kernel
def _pack(data: Bytes, start: Ints, end: Ints, packed: Bytes) -> None:
    filled = 0
    for i in range(len(start)):
        for at in range(start[i], end[i]):
            packed[filled] = data[at]
            filled += 1


def pack(names: Spans) -> tuple[bytes, bytes]:
    """Names as they are stored: their lengths as little-endian uint32, and their bytes end to end."""
    lengths = names.end - names.start
    packed = np.empty(int(lengths.sum()), np.uint8)
    _pack(names.data, names.start, names.end, packed)
    return lengths.astype("<u4").tobytes(), packed.tobytes()


def unpack(lengths: bytes, packed: bytes) -> Spans:
    """The names that `pack` was given."""
    sizes = np.frombuffer(lengths, "<u4").astype(np.int64)
    if sizes.sum() != len(packed):
        raise ValueError(f"names of {sizes.sum()} bytes in all do not fit {len(packed)} bytes")
    end = np.cumsum(sizes)
    return Spans(np.frombuffer(packed, np.uint8), end - sizes, end)


class Names:
    """Numbers each distinct name, from 0, in the order first seen."""

    def __init__(self) -> None:
        self._seed = secrets.randbits(62)  # so that no producer can choose names that collide
        self._table = np.zeros(1024, np.int64)
        self._arena = np.zeros(4096, np.uint8)
        self._places = np.zeros(256, np.int64)
        self._hashes, self._hashed = np.zeros(0, np.int64), 0
        self._size = np.array([0, 8], np.int64)  # names, and bytes of arena; place 0 means an empty slot

    def __len__(self) -> int:
        return int(self._size[0])

    @property
    def bytes_used(self) -> int:
        return int(self._size[1]) + NAME_OVERHEAD * len(self)

    def ids(self, names: Spans) -> Ints:
        """The number of each name."""
        if isinstance(names, Repeats):
            return self.ids(names.distinct).take(names.which)
        hashes, ids = hashes_of(names, self._seed), np.empty(len(names), np.int64)
        done = 0
        while True:
            rest = (names.data, names.start[done:], names.end[done:], hashes[done:])
            done += _intern(*rest, self._table, self._arena, self._places, self._size, ids[done:])
            if done == len(ids):
                return ids
            self._grow(int(names.end[done] - names.start[done]))

    def spans(self, ids: Ints) -> Spans:
        """The names that have these numbers."""
        places = self._places[ids]
        arena = self._arena  # read second, so that it holds every place even while another thread adds names
        ends = np.empty_like(places)
        _find_ends(arena, places, ends)
        return Spans(arena, places + 8, ends)

    def hashes(self, ids: Ints) -> Ints:
        """`hashes_of` the names that have these numbers. Each is worked out once."""
        if self._hashed < (count := len(self)):
            self._hashes = grown(self._hashes, count)
            self._hashes[self._hashed : count] = hashes_of(self.spans(np.arange(self._hashed, count)))
            self._hashed = count
        return self._hashes.take(ids)

    def texts(self, ids: Ints) -> list[bytes]:
        """The names that have these numbers, as Python objects."""
        spans = self.spans(ids)
        arena = spans.data.data
        return [bytes(arena[a:b]) for a, b in zip(spans.start.tolist(), spans.end.tolist(), strict=True)]

    def _grow(self, length: int) -> None:
        self._arena = grown(self._arena, int(self._size[1]) + 8 + length)
        self._places = grown(self._places, len(self) + 1)
        if 2 * len(self) >= len(self._table) - 1:
            self._table = np.zeros(2 * len(self._table), np.int64)
            _rehash(hashes_of(self.spans(np.arange(len(self))), self._seed), self._places, self._table)
