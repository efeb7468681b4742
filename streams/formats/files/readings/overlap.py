"""Files that cover the same times: downloads that overlap, or sensors that have one name."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import Floats, Ints
from streams.formats.columns import Readings
from streams.formats.files.readings.stream_names import StreamNumbers, as_column
from streams.formats.files.rows import as_spans

_MIX = np.uint64(0x9E3779B97F4A7C15)
#: Fewer readings than this may differ between two downloads because they were corrected.
_FEWEST = 8


class Overlap:
    """Remembers a digest of each reading that a later file could repeat: its stream, time and value."""

    def __init__(self) -> None:
        self.left_out = 0
        self._streams = StreamNumbers()
        self._earlier = np.zeros(0, np.uint64)
        self._own: list[np.typing.NDArray[np.uint64]] = []
        self._reached = self._own_reach = self._next_start = 0

    def begin(self, next_start: int) -> None:
        """A file begins. No later one has a reading before `next_start`."""
        if self._own:
            self._earlier = np.sort(np.concatenate([self._earlier, *self._own]), kind="stable")
        self._own, self._reached, self._next_start = [], self._own_reach, next_start

    def new(self, readings: Readings) -> Readings:
        """Those of this file's next readings that no earlier file held."""
        times = readings.times
        at = np.flatnonzero((times <= self._reached) | (times >= self._next_start))
        self._own_reach = int(times.max(initial=self._own_reach))
        if not len(at):
            return readings
        digests = _digests(self._streams.of(readings.streams.take(at)), times[at], readings.values[at])
        is_old = np.searchsorted(self._earlier, digests, "right") > np.searchsorted(self._earlier, digests)
        self._own.append(digests[~is_old & (times[at] >= self._next_start)])
        self.left_out += int(np.count_nonzero(is_old))
        return readings.take(np.delete(np.arange(len(readings)), at[is_old])) if is_old.any() else readings


class Opening(NamedTuple):
    """The times and streams of a file's first batch."""

    start: int
    end: int
    streams: list[str]

    @classmethod
    def of(cls, first: Readings) -> Self:
        names = pc.unique(as_column(first.streams)).to_pylist()
        return cls(int(first.times.min()), int(first.times.max()), names)


def namesakes(openings: list[Opening], first_of: Callable[[int], Readings]) -> list[int]:
    """The files that give a stream other values than another file does over the same times."""
    latest: dict[str, int] = {}
    found: set[int] = set()
    first_of = lru_cache(2)(first_of)
    for at, own in sorted(enumerate(openings), key=lambda each: each[1].start):
        for other in {latest[name] for name in own.streams if name in latest}:
            end = min(own.end, openings[other].end)
            shorter = min(each.end - each.start for each in (own, openings[other]))
            if 4 * (end - own.start) > shorter and _disagree(first_of(other), first_of(at), own.start, end):
                found |= {other, at}
        latest |= dict.fromkeys(own.streams, at)
    return sorted(found)


def _disagree(one: Readings, other: Readings, start: int, end: int) -> bool:
    numbers = StreamNumbers()
    streams = [numbers.of(each.streams) for each in (one, other)]
    shared = np.intersect1d(streams[0], streams[1])
    digests = [
        _digests(own, each.times, each.values)[
            np.isin(own, shared) & (each.times >= start) & (each.times <= end)
        ]
        for own, each in zip(streams, (one, other), strict=True)
    ]
    fewer, more = sorted(digests, key=len)
    return bool(np.count_nonzero(~np.isin(fewer, more)) >= max(_FEWEST, len(fewer) / 4))


def labels(files: list[str]) -> list[str]:
    """The shortest names that tell these files apart."""
    for names in ([PurePath(file).stem for file in files], files):
        if len(set(names)) == len(files):
            return names
    return [f"{file} ({number})" for number, file in enumerate(files, 1)]


def labelled(label: str, readings: Readings) -> Readings:
    """The same readings, of the streams `<label>/<stream>`."""
    text = label.encode(errors="replace").decode()
    names = pc.binary_join_element_wise(text, as_column(readings.streams).cast(pa.string()), "/")
    return replace(readings, streams=as_spans(names)) if len(readings) else readings


def _digests(*columns: Ints | Floats) -> np.typing.NDArray[np.uint64]:
    digests = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        digests = (digests ^ column.view(np.uint64)) * _MIX
        digests ^= digests >> np.uint64(32)
    return digests
