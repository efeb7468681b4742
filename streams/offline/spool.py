"""Readings in a temporary file, to be gone through again or in another order."""

import pickle
import tempfile
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import cramjam
import numpy as np

from monitors.arrays import NO_TIME, Bools, Floats, Ints
from streams.errors import UserError
from streams.formats.columns import Readings
from streams.formats.field import Field, joined
from streams.pipeline.batch import Batch, Where
from streams.pipeline.state.names import Names
from streams.wording import Progress, no_progress

#: Before and after every reading.
EVER = 2**63 - 1
#: Files are sorted as pieces of about this many readings, so many pieces at a time.
_SMALL, _AT_ONCE = 10_000, 50

#: For a batch: the number of its first record in a spool, that record's own, and what places those.
_Origin = tuple[int, int, Callable[[int], Where]]


class Piece(NamedTuple):
    """Readings whose streams are numbered, and whose records are numbered through the whole spool."""

    keys: Ints
    values: Floats
    times: Ints
    records: Ints
    context: dict[str, Field]
    guests: Bools | None = None

    @property
    def clock(self) -> Ints:
        """As `Flow.microseconds`, but in nanoseconds."""
        return np.where(self.times == NO_TIME, self.records * 10**9, self.times)

    def readings(self, names: Names) -> Readings:
        return Readings(names.spans(self.keys.astype(np.int64)), *self[1:5])


class Spool:
    def __init__(self) -> None:
        self.size = 0
        #: For each piece: its first time and its last, and where it is.
        self.index: list[tuple[int, int, int, int]] = []
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def add(self, piece: Piece) -> None:
        try:
            size = self._file.write(cramjam.zstd.compress(pickle.dumps(piece, 5), level=1))
        except OSError as error:
            raise UserError(
                f"cannot keep the readings in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with more room"
            ) from None
        clock = piece.clock
        self.index.append((int(clock.min()), int(clock.max()), self.size, size))
        self.size += size

    def between(self, start: int, end: int) -> Iterator[Piece]:
        """The pieces that reach into a period."""
        for first, last, place, size in self.index:
            if first < end and start <= last:
                self._file.seek(place)
                yield pickle.loads(cramjam.zstd.decompress(self._file.read(size)))


def in_order_of_time(batches: Iterable[Batch], progress: Progress = no_progress) -> Iterator[Batch]:
    """Files that were read in turn as one log, so that streams which each have their own can meet."""
    names, count = Names(), 0
    origins: list[_Origin] = []
    with closing(Spool()) as spool:
        for batch in batches:
            if len(own := batch.readings.records):
                origins.append((count, int(own[0]), batch.where))
                for start, end in pairwise([*np.unique(own.searchsorted(own[::_SMALL])).tolist(), len(own)]):
                    some = batch.take(slice(start, end)).readings
                    keys, records = names.ids(some.streams), some.records - own[0] + count
                    spool.add(Piece(keys, some.values, some.times, records, some.context))
                count += int(own[-1] - own[0]) + 1
        record = 0
        for start, end in pairwise([-EVER, *sorted(each[0] for each in spool.index)[::_AT_ONCE], EVER]):
            if pieces := list(spool.between(start, end)):
                piece = _joined(pieces)
                at = np.flatnonzero(((clock := piece.clock) >= start) & (clock < end))
                readings = piece.readings(names).take(at[np.argsort(clock[at], kind="stable")])
                opens = np.diff(readings.records, prepend=-1) != 0
                progress("putting the files together", min(record / count, 1))
                yield _renumbered(readings, opens, record, origins)
                record += int(np.count_nonzero(opens))


def _joined(pieces: list[Piece]) -> Piece:
    context = joined([(piece.context, len(piece.keys)) for piece in pieces])
    keys, values, times, records = map(np.concatenate, zip(*(piece[:4] for piece in pieces), strict=True))
    return Piece(keys, values, times, records, context)


def _renumbered(readings: Readings, opens: Bools, first: int, origins: list[_Origin]) -> Batch:
    """Records must rise, so they are numbered again from `first`."""
    were = readings.records[opens]

    def where(record: int) -> Where:
        was = int(were[record - first])
        here, own, place = origins[bisect_right(origins, was, key=lambda each: each[0]) - 1]
        return place(was - here + own)

    return Batch(replace(readings, records=first + np.cumsum(opens) - 1), where)
