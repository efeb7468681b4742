"""A history, read once and kept in a temporary file, so that any part of it can be gone through again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Floats, Ints, grown
from monitors.baseline.base import Baseline
from monitors.detector.from_history import Fits
from streams.config.settings import Rules
from streams.errors import UserError
from streams.offline.spool import EVER, Piece, Spool
from streams.pipeline.assets import Assets
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.names import Names
from streams.pipeline.state.room import Room
from streams.pipeline.state.stream_index import matcher
from streams.wording import Progress, no_progress

#: At least so many of its times are kept, to say when a share of its readings had come.
_MARKS = 4096

#: Gives the readings in order. It may note their assets, if their source says more than the first does.
Reader = Callable[[Assets], Iterable[Batch]]


class Stretch(NamedTuple):
    """Some streams, by their keys in a history, from `start` until just before `end`."""

    keys: Ints
    start: int
    end: int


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
        #: Follows each pass.
        self.progress: Progress = no_progress
        #: Makes an empty pipeline of `rules`.
        self.new_pipeline: Callable[[], Pipeline] = partial(Pipeline, rules, "", Tally())
        self._fits = {monitor.name: Fits() for monitor in rules.monitors}
        self._read, self._period = read, (since, until)
        self._spool = Spool()
        self._is_whole, self._passes = True, 0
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
        self._spool.close()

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
        self._passes += 1
        work, before = f"learning and testing, pass {self._passes}", self.gone_through
        due = max(self.readings * (self.share_before(end) - self.share_before(start)), 1)
        for piece in self._stored(start, end):
            self.progress(work, min((self.gone_through - before) / due, 0.99))
            clock, names = piece.clock, self.assets.names
            first, last = int(clock.min()), int(clock.max())
            wanted, absent = (clock >= start) & (clock < end), np.zeros(len(names), np.bool_)
            for keys, begins, ends in without:
                if begins <= first and last < ends:
                    absent[keys] = True
                elif begins <= last and first < ends:
                    wanted &= ~(np.isin(piece.keys, keys, kind="table") & (clock >= begins) & (clock < ends))
            wanted &= ~absent[piece.keys]
            readings = piece.readings(names)
            batch = Batch(readings, lambda record: {"row": record}, guests=piece.guests)
            self.gone_through += len(readings)
            if wanted.any():
                yield batch if wanted.all() else batch.take(np.flatnonzero(wanted))

    def _pieces(self) -> Iterator[Piece]:
        (since, until), count = self._period, 0
        source = next(iter(self.rules.sources), None)
        for batch in self._read(self.assets):
            if len(readings := (batch := within(batch, since, until)).readings):
                keys = self.assets.names.ids(readings.streams)
                if source and source.asset:
                    self.assets.learn(source, keys, readings.context, None)
                records = count + np.cumsum(np.diff(readings.records, prepend=readings.records[0]) != 0)
                count, columns = int(records[-1]) + 1, (readings.values, readings.times, records)
                yield Piece(keys.astype(np.int32), *columns, readings.context, batch.guests)

    def _keep(self, piece: Piece, room: int) -> None:
        clock, counts = piece.clock, np.bincount(piece.keys)
        first, last = int(clock.min()), int(clock.max())
        self.start, self.end = min(self.start, first), max(self.end, last + 1)
        self.is_timed |= bool(piece.times.max() != NO_TIME)
        self._counts = grown(self._counts, len(counts))
        self._counts[: len(counts)] += counts
        self._marks = np.append(self._marks, clock[-self.readings % self._stride :: self._stride])
        while len(self._marks) > 2 * _MARKS:
            self._marks, self._stride = self._marks[::2], 2 * self._stride
        self.readings += len(clock)
        self._is_whole &= self._spool.size < room
        if self._is_whole:
            self._spool.add(piece)

    def _stored(self, start: int, end: int) -> Iterator[Piece]:
        yield from self._spool.between(start, end)
        if not self._is_whole:
            yield from islice(self._pieces(), len(self._spool.index), None)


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
