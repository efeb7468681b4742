"""The columns that go into a reader and come out of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from monitors.arrays import Bytes, Floats, Ints
from streams.formats.field import Field, taken

#: A context that a format may add unasked: a longer name, for when two streams share their usual one.
FULL_NAME = " full name"
#: A context with the text of each reading that is a word, since a long one's code does not hold it all.
WORD = " word"
Headers = Sequence[tuple[str, bytes | None]]


@dataclass(frozen=True)
class Spans:
    """Many byte strings as slices of one buffer. Slices may overlap; a start of -1 stands for null."""

    data: Bytes
    start: Ints
    end: Ints

    @classmethod
    def of(cls, items: Iterable[bytes | None]) -> Self:
        items = list(items)
        sizes = np.array([-1 if item is None else len(item) for item in items], np.int64)
        end = np.cumsum(np.maximum(sizes, 0))
        data = np.frombuffer(b"".join(filter(None, items)), np.uint8)
        return cls(data, np.where(sizes < 0, -1, end - sizes), end)

    @classmethod
    def joined(cls, parts: Sequence["Spans"]) -> Self:
        """Those of each part in turn. One that is null is of no more use."""
        shifts = np.repeat(np.cumsum([0, *(len(each.data) for each in parts[:-1])]), list(map(len, parts)))
        data, start, end = map(np.concatenate, zip(*((p.data, p.start, p.end) for p in parts), strict=True))
        return cls(data, start + shifts, end + shifts)

    def __post_init__(self) -> None:
        # One array type for every caller, or each kernel would be compiled twice.
        view = self.data.view()
        view.flags.writeable = False
        object.__setattr__(self, "data", view)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, index: int) -> bytes | None:
        start = self.start[index]
        return None if start < 0 else self.data[start : self.end[index]].tobytes()

    def listed(self) -> list[bytes]:
        """Null is given as empty."""
        text, ends = self.data.data, self.end * (self.start >= 0)
        return [
            text[start:end].tobytes() for start, end in zip(self.start.tolist(), ends.tolist(), strict=True)
        ]

    def take(self, indices: Ints | slice) -> "Spans":
        return Spans(self.data, self.start[indices], self.end[indices])


@dataclass(frozen=True)
class Repeats(Spans):
    """Spans that are known to be `distinct.take(which)`, so that work on each need be done only once."""

    distinct: Spans
    which: Ints


@dataclass(frozen=True)
class Records:
    """Kafka records of one partition, in order."""

    topic: str
    keys: Spans
    values: Spans
    offsets: Ints
    #: Each record's own timestamp, in nanoseconds.
    times: Ints
    #: The headers of the record at an index. They are parsed only when asked for.
    headers: Callable[[int], Headers] = lambda index: ()

    def __len__(self) -> int:
        return len(self.offsets)

    def take(self, part: slice) -> "Records":
        places, headers = range(len(self))[part], self.headers
        columns = self.keys.take(part), self.values.take(part), self.offsets[part], self.times[part]
        return Records(self.topic, *columns, lambda index: headers(places[index]))


class Reject(NamedTuple):
    """A message, row or value that is not charted."""

    record: int
    #: One of a few fixed words, fit for a metric label.
    reason: str
    #: The cause and the place, for a person.
    detail: str
    #: False for what is routine and only counted, such as a missing or bad-quality value.
    dead_letter: bool = True


@dataclass(frozen=True)
class Readings:
    """Finite readings in the order they arrived. Each array has one entry a reading."""

    #: Stream names, as valid UTF-8.
    streams: Spans
    values: Floats
    #: Nanoseconds since 1970 in UTC, or `NO_TIME`.
    times: Ints
    #: Never decreasing: the index of the message in its `Records`, or the data row of a file, from 0.
    records: Ints
    #: Other fields of each reading's message or row, as `Wanted.context` asked.
    context: dict[str, Field] = field(default_factory=dict)
    rejects: list[Reject] = field(default_factory=list)
    #: The file's row for a record. They differ where the file was put in order of time.
    row_of: Callable[[int], int] = int
    #: The share of their file that is done once these are, if that is known.
    done: float | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, at: Ints | slice) -> "Readings":
        """These readings only, with all the rejects."""
        columns = self.streams.take(at), self.values[at], self.times[at], self.records[at]
        return Readings(*columns, taken(self.context, at), self.rejects, self.row_of, self.done)


@dataclass(frozen=True)
class Wanted:
    """What the monitors need from a message besides its source's own settings."""

    #: Fields that gate a monitor, or name a recipe or a subgroup.
    context: tuple[str, ...] = ()
    #: Components of multivariate monitors. Each is read as the stream `<stream>/<field>`, as in a wide
    #: message, even where the source names one `value` field, which the message may then lack.
    components: tuple[str, ...] = ()
    #: Whether booleans and the usual words for states are readings, as the codes of `monitors.words`.
    states: bool = False
    #: Globs of the streams in which any word is one.
    worded: tuple[str, ...] = ()
    #: The globs by which the monitors pick their streams.
    streams: tuple[str, ...] = ()
    #: Whether a monitor takes subgroups, whose parts may all have one time.
    subgroups: bool = False
    #: Whether every column that says something of a row is context, and every word is kept, as `WORD`.
    everything: bool = False
