"""One relation as a calibration file holds it. Fields go by name, so a release may add one."""

import math
import zlib
from typing import Self

import msgspec
import numpy as np

from monitors.explain.records import LONGEST_DELAY, MOST_TERMS, WIDEST, Records

#: For each table: the items in a line, and the name and type of each of their fields. A number has no name.
Fields = dict[str, tuple[int, list[tuple[str, str]]]]


class StoredRelation(msgspec.Struct, frozen=True):
    #: The names of the channels that it refers to, by their numbers in it.
    channels: tuple[str, ...]
    #: Its line of each table, in the order of their names, compressed.
    packed: bytes

    @classmethod
    def of(cls, channels: tuple[str, ...], lines: dict[str, Records]) -> Self:
        tight = (lines[name].astype(_type(fields_of(lines[name])[1])) for name in sorted(lines))
        return cls(channels, zlib.compress(b"".join(line.tobytes() for line in tight), 1))

    def lines(self, fields: Fields) -> dict[str, Records]:
        whole = np.dtype([(name, _type(each), (items,)) for name, (items, each) in sorted(fields.items())])
        data = np.frombuffer(zlib.decompressobj().decompress(self.packed, 1 << 20), whole)
        return {name: data[name].reshape(fields[name][0]) for name in fields}


def fields_of(table: Records) -> tuple[int, list[tuple[str, str]]]:
    kind = table.dtype
    return math.prod(table.shape[1:]), [(n, kind[n].str) for n in kind.names or ()] or [("", kind.str)]


def copy_fields(line: Records, into: Records) -> None:
    """Fields that the `line` lacks stay as they are."""
    for name in set(line.dtype.names or ()) & set(into.dtype.names or ()):
        into[name] = line[name]
    if not into.dtype.names:
        into[:] = line


def is_whole(relation: StoredRelation, fields: Fields) -> bool:
    """Whether all that the kernels take as an index is within bounds."""
    lines, channels = relation.lines(fields), len(relation.channels)
    own, terms = lines["relations"][0], lines["terms"]
    named, used = int(own["named"]), int(max(own["terms"], own["named"]))
    numbers = np.r_[own["channel"], terms["driver"][:used], terms["otherwise"][:named]]
    counts = 0 <= named <= used <= MOST_TERMS and 0 <= own["delay"] <= LONGEST_DELAY
    counts &= all(len(lines[name]) == width for name, width in WIDEST.items())
    return bool(counts and own["cause"] < channels and 0 <= numbers.min() <= numbers.max() < channels)


def _type(fields: list[tuple[str, str]]) -> np.dtype[np.generic]:
    return np.dtype(fields) if fields[0][0] else np.dtype(fields[0][1])
