"""A history, read once and kept in a temporary file, so that any part of it can be gone through again."""

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import cramjam
import numpy as np

from monitors.arrays import NO_TIME, Bools, Floats, Ints, grown
from monitors.baseline.base import Baseline
from monitors.detector.from_history import Fits
from streams.config.settings import Rules
from streams.errors import UserError
from streams.formats.columns import Readings, Scalar, Spans
from streams.pipeline.assets import Assets
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.names import Names
from streams.pipeline.state.room import Room
from streams.pipeline.state.stream_index import matcher

#: Before and after every reading.
EVER = 2**63 - 1
#: At least so many of its times are kept, to say when a share of its readings had come.
_MARKS = 4096
_SORTED_AT_ONCE = 500_000

#: Gives the readings in order. It may note their assets, if their source says more than the first does.
Reader = Callable[[Assets], Iterable[Batch]]


class Stretch(NamedTuple):
    """Some streams, by their keys in a history, from `start` until just before `end`."""

    keys: Ints
    start: int
    end: int


class _Piece(NamedTuple):
    keys: Ints
    values: Floats
    times: Ints
    #: Numbered through the whole history.
    records: Ints
    context: dict[str, list[Scalar]]
    guests: Bools | None

    @property
    def clock(self) -> Ints:
        """As `Flow.microseconds`, but in nanoseconds."""
        return np.where(self.times == NO_TIME, self.records * 10**9, self.times)


class History:
    """The readings from `since` until just before `until`, which are in nanoseconds as all its times are.

    Once the file holds `room` bytes, `read` is called again for the rest whenever that is wanted.
    """

    def __init__(
        self, read: Reader, rules: Rules, since: int = -EVER, until: int = EVER, room: int = EVER
    ) -> None:
        self.assets, self.rules = Assets(Names(), rules, Room()), rules
        self.readings, self.is_timed = 0, False
        self.start, self.end = EVER, -EVER
        #: Readings in all the passes so far. Another thread may watch this for progress.
        self.gone_through = 0
        #: Makes an empty pipeline of `rules`.
        self.new_pipeline: Callable[[], Pipeline] = partial(Pipeline, rules, "", Tally())
        self._fits = {monitor.name: Fits() for monitor in rules.monitors}
        self._read, self._period = read, (since, until)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        #: For each piece in the file: its first time and its last, and where it is.
        self._index: list[tuple[int, int, int, int]] = []
        self._is_whole = True
        self._counts, self._marks, self._stride = np.zeros(0, np.int64), np.zeros(0, np.int64), 1
        try:
            for piece in self._pieces():
                self._keep(piece, room)
        except BaseException:
            self.close()
            raise
        self._marks.sort()
        names = self.assets.names
        keys = np.flatnonzero(self._counts)
        streams = (text.decode() for text in names.texts(keys))
        homes = (text.decode() for text in names.texts(self.assets.of(keys)))
        #: The key and the asset of each stream.
        self.streams = {s: (key, home) for s, key, home in zip(streams, keys.tolist(), homes, strict=True)}

    def close(self) -> None:
        self._file.close()

    @property
    def usual_length(self) -> int:
        """The readings of a usual stream."""
        return int(np.median(self._counts[self._counts > 0])) if self.readings else 0

    def times_at(self, shares: Floats) -> Ints:
        """When these shares of the readings had come."""
        return np.append(self._marks, self.end)[(shares * len(self._marks)).astype(np.int64)]

    def share_before(self, time: int) -> float:
        return int(self._marks.searchsorted(time)) / max(len(self._marks), 1)

    def keys_of(self, glob: str) -> Ints:
        """The streams whose names or whose assets match."""
        matches = matcher(glob)
        return np.array([key for s, (key, home) in self.streams.items() if matches(home) or matches(s)], int)

    def pipeline(self, new: Callable[[], Pipeline] | None = None) -> Pipeline:
        """A new one that knows the assets of these streams."""
        pipeline, named = (new or self.new_pipeline)(), self.assets.named
        if len(named):
            pipeline.assets.named.load(named.save(np.arange(len(named))))
        for name, runner in pipeline.runners.items():
            runner.bank.fit = partial(self.fit, name, runner.bank.baseline)
        return pipeline

    def fit(self, monitor: str, learner: Baseline, scratch: Floats) -> Floats:
        return self._fits[monitor].fit(learner, scratch)

    def between(self, start: int, end: int, without: Sequence[Stretch] = ()) -> Iterator[Batch]:
        """The readings of a period that are in none of some stretches."""
        for piece in self._stored(start, end):
            clock, names = piece.clock, self.assets.names
            first, last = int(clock.min()), int(clock.max())
            wanted, absent = (clock >= start) & (clock < end), np.zeros(len(names), np.bool_)
            for keys, begins, ends in without:
                if begins <= first and last < ends:
                    absent[keys] = True
                elif begins <= last and first < ends:
                    wanted &= ~(np.isin(piece.keys, keys, kind="table") & (clock >= begins) & (clock < ends))
            wanted &= ~absent[piece.keys]
            readings = Readings(names.spans(piece.keys.astype(np.int64)), *piece[1:5])
            batch = Batch(readings, lambda record: {"row": record}, guests=piece.guests)
            self.gone_through += len(readings)
            if wanted.any():
                yield batch if wanted.all() else batch.take(np.flatnonzero(wanted))

    def in_order(self, _: Assets) -> Iterator[Batch]:
        """A reader of the same readings in order of time. It is quick if they were given in small batches."""
        edges = self.times_at(np.linspace(0, 1, self.readings // _SORTED_AT_ONCE + 2)[1:]).tolist()
        for start, end in pairwise([self.start, *edges]):
            if not (parts := [batch.readings for batch in self.between(start, end)]):
                continue
            columns = [(p.streams.start, p.streams.end, p.values, p.times, p.records) for p in parts]
            starts, ends, values, times, records = map(np.concatenate, zip(*columns, strict=True))
            context = {
                name: [cell for part in parts for cell in part.context.get(name) or [None] * len(part)]
                for name in dict.fromkeys(name for part in parts for name in part.context)
            }
            whole = Readings(Spans(parts[-1].streams.data, starts, ends), values, times, records, context)
            yield Batch(whole.take(np.argsort(times, kind="stable")), lambda record: {})

    def _pieces(self) -> Iterator[_Piece]:
        (since, until), count = self._period, 0
        source = next(iter(self.rules.sources), None)
        for batch in self._read(self.assets):
            if len(readings := (batch := within(batch, since, until)).readings):
                keys = self.assets.names.ids(readings.streams)
                if source and source.asset:
                    self.assets.learn(source, keys, readings.context, None)
                records = count + np.cumsum(np.diff(readings.records, prepend=readings.records[0]) != 0)
                count, columns = int(records[-1]) + 1, (readings.values, readings.times, records)
                yield _Piece(keys.astype(np.int32), *columns, readings.context, batch.guests)

    def _keep(self, piece: _Piece, room: int) -> None:
        clock, counts = piece.clock, np.bincount(piece.keys)
        first, last, place = int(clock.min()), int(clock.max()), self._file.tell()
        self.start, self.end = min(self.start, first), max(self.end, last + 1)
        self.is_timed |= bool(piece.times.max() != NO_TIME)
        self._counts = grown(self._counts, len(counts))
        self._counts[: len(counts)] += counts
        self._marks = np.append(self._marks, clock[-self.readings % self._stride :: self._stride])
        while len(self._marks) > 2 * _MARKS:
            self._marks, self._stride = self._marks[::2], 2 * self._stride
        self.readings += len(clock)
        self._is_whole &= place < room
        if self._is_whole:
            try:
                size = self._file.write(cramjam.zstd.compress(pickle.dumps(piece, 5), level=1))
            except OSError as error:
                raise UserError(
                    f"cannot keep the history in {tempfile.gettempdir()}: {error.strerror}; "
                    "set TMPDIR to a folder with more room"
                ) from None
            self._index.append((first, last, place, size))

    def _stored(self, start: int, end: int) -> Iterator[_Piece]:
        for first, last, place, size in self._index:
            if first < end and start <= last:
                self._file.seek(place)
                yield pickle.loads(cramjam.zstd.decompress(self._file.read(size)))
        if not self._is_whole:
            yield from islice(self._pieces(), len(self._index), None)


def within(batch: Batch, since: int, until: int) -> Batch:
    """The readings of a period, by their own times or else by those of their records."""
    if (since, until) == (-EVER, EVER) or not len(times := batch.readings.times):
        return batch
    if batch.arrivals is not None:
        times = np.where(times == NO_TIME, batch.arrivals, times)
    elif times.max() == NO_TIME:
        raise UserError("these readings have no times, so --since and --until cannot pick any")
    wanted = (times >= since) & (times < until)
    return batch if wanted.all() else batch.take(np.flatnonzero(wanted))
