"""Putting a file's readings in order of time.

A file that is small, or that a skim shows to be out of order, is held whole and sorted. Any other passes
through, with each batch sorted on its own, so that memory does not grow with a clean file's length.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from monitors.arrays import NO_TIME, Bools, Ints
from streams.errors import UserError
from streams.formats.columns import Readings, Spans
from streams.formats.field import joined
from streams.formats.files.cells.dates import DAY
from streams.formats.files.cells.wall_clock import HOUR
from streams.formats.files.options import Caution, Note
from streams.formats.files.readings.stream_names import StreamNumbers

#: A time before this, in 1973, is not a date but the time since some start.
FIRST_DATE = 10**17
_BATCH = 500_000
#: A stream that steps back more often than once in so many readings is shuffled, and not a few runs.
_SHORTEST_RUNS = 10
_STRAY = Caution("rows far down go back in time, and are charted where they stand: sort the file")


@dataclass
class TimeOrder:
    name: str
    note: Note
    is_pipe: bool
    #: Gives the times of some rows of each block, from the top of the file to its end.
    skim: Callable[[], Iterable[Ints]] = tuple
    _next_record: int = 0
    _told: set[str] = field(default_factory=set)

    def of(self, batches: Iterator[Readings]) -> Iterator[Readings]:
        if self.is_pipe:
            yield from self._piped(batches)
            return
        start = list(islice(batches, 2))
        times = np.concatenate([np.zeros(0, np.int64), *(each.times for each in start)])
        if len(start) > 1 and (_is_far_out(times) or self._goes_back()):
            (whole, streams), count = _joined(chain(_emptying(start), batches)), 0
            for readings in self._sorted(whole, streams):
                yield replace(readings, done=(count := count + len(readings)) / max(len(whole), 1))
            return
        reached = NO_TIME
        for readings in chain(_emptying(start), batches):
            if len(readings) and FIRST_DATE < readings.times.min() < reached - HOUR:
                self._say(_STRAY)
            reached = int(readings.times.max(initial=reached))
            yield from self._sorted(readings)

    def _goes_back(self) -> bool:
        times = np.concatenate([np.zeros(0, np.int64), *self.skim()])
        times = times[times != NO_TIME]
        dates = times[times > FIRST_DATE]
        return _is_far_out(times) or bool((np.maximum.accumulate(dates) - dates > HOUR).any())

    def _piped(self, batches: Iterator[Readings]) -> Iterator[Readings]:
        last, back, forward = np.zeros(0, np.int64), 0, 0
        for readings in batches:
            if forward < _SHORTEST_RUNS and len(readings):
                steps, last = np.diff(np.append(last, readings.times)), readings.times[-1:]
                back, forward = back + int((steps < 0).sum()), forward + int((steps > 0).sum())
                if back > 2 * forward + 2:
                    raise UserError(
                        f"{self.name}: the newest row comes first, and a pipe cannot be read from its end;"
                        " save it as a file"
                    )
            yield readings

    def _numbered(self, readings: Readings) -> Readings:
        """A batch that is in order keeps its rows as its records, unless a sorted one has used them."""
        if not len(readings):
            return readings
        shift = self._next_record - int(readings.records[0])
        if shift > 0:
            readings = replace(readings, records=readings.records + shift, row_of=lambda at: at - shift)
        self._next_record = int(readings.records[-1]) + 1
        return readings

    def _sorted(self, readings: Readings, streams: Ints | None = None) -> Iterator[Readings]:
        if _rises(readings.times) or NO_TIME in readings.times:
            yield self._numbered(readings)
            return
        order = self._order(readings, StreamNumbers().of(readings.streams) if streams is None else streams)
        rows = readings.records[order]
        steps = np.diff(rows, prepend=rows[0])
        # A file that is only turned round keeps the gaps between its rows, which may be missing parts.
        records = np.cumsum(np.abs(steps) if (steps <= 0).all() or (steps >= 0).all() else steps != 0)
        records += self._next_record
        self._next_record = int(records[-1]) + 1
        cuts = np.unique(np.searchsorted(records, records[::_BATCH])).tolist()
        for start, end in zip(cuts, [*cuts[1:], len(order)], strict=True):
            yield replace(
                readings.take(order[start:end]),
                records=records[start:end],
                rejects=[] if start else readings.rejects,
                row_of=lambda record: int(rows[np.searchsorted(records[:-1], record)]),
            )

    def _order(self, readings: Readings, streams: Ints) -> Ints:
        """The places of the readings in order of time, less those that a stream has had before."""
        streams = streams.astype(np.min_scalar_type(streams.max()))  # the narrower, the quicker to sort
        own = np.argsort(streams, kind="stable")
        follows = np.diff(streams[own]) == 0
        steps = np.diff(readings.times[own])[follows]
        written = np.arange(len(readings))
        if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
            self._say("the newest row comes first, so the rows are read from the last")
            written = np.argsort(-readings.records, kind="stable")
            own = written[np.argsort(streams[written], kind="stable")]
        times = readings.times[own]
        back = np.flatnonzero(follows & (np.diff(times) < 0)) + 1
        if len(back) and times.max() < FIRST_DATE:
            return written  # the clock starts again for each run
        is_runs = len(back) <= max(len(times) // _SHORTEST_RUNS, int(streams.max()) + 1)
        if is_runs:
            back = np.array([at for at in back.tolist() if not _hold_repeated_hour(times, follows, at)], int)
        keys = np.empty_like(times)
        keys[own] = times
        order = written[np.argsort(keys[written], kind="stable")]
        if not np.array_equal(order, written):
            self._say("the rows are put in order of time")
        if is_runs and len(back):
            is_new = np.ones(len(own), np.bool_)
            is_new[own] = ~_repeats(streams[own], times, readings.values[own].view(np.int64), back)
            if count := np.count_nonzero(~is_new):
                self.note(f"{count:,} readings repeat earlier ones, and are left out")
            order = order[is_new[order]]
        return order

    def _say(self, line: str) -> None:
        if line not in self._told:
            self._told.add(line)
            self.note(line)


def _rises(times: Ints) -> bool:
    return bool((times[1:] >= times[:-1]).all())


def _is_far_out(times: Ints) -> bool:
    """Whether times go back by a good part of their span, and not just as sensors' clocks differ."""
    if _rises(times) or NO_TIME in times:
        return False
    return int((np.maximum.accumulate(times) - times).max()) > int(np.ptp(times)) // 20


def _emptying(batches: list[Readings]) -> Iterator[Readings]:
    while batches:
        yield batches.pop(0)


def _joined(batches: Iterator[Readings]) -> tuple[Readings, Ints]:
    """With the number of each reading's stream."""
    numbers, parts, rejects, contexts = StreamNumbers(), [], [], []
    for each in batches:
        parts.append((numbers.of(each.streams), each.values, each.times, each.records))
        rejects += each.rejects
        contexts.append((each.context, len(each)))
    streams, values, times, records = map(np.concatenate, zip(*parts, strict=True))
    names = Spans.of(numbers.numbers).take(streams)
    return Readings(names, values, times, records, joined(contexts), rejects), streams


def _hold_repeated_hour(times: Ints, follows: Bools, at: int) -> bool:
    """If a stream steps back at `at` as a clock of no known zone does in autumn, sort that hour where it is.

    Clocks go back by an hour, in the night before a Sunday, in the autumn of either hemisphere.
    """
    before, after = int(times[at - 1]), int(times[at])
    month = np.datetime64(after, "ns").astype("M8[M]").astype(int) % 12 + 1
    is_night = (after + 4 * DAY + HOUR) % (7 * DAY) < 5 * HOUR
    if not (is_night and month in (3, 4, 9, 10, 11) and before - after < HOUR):
        return False
    while at < len(times) and follows[at - 1] and times[at] <= before:
        times[at], at = before, at + 1
    return True


def _repeats(streams: Ints, times: Ints, bits: Ints, starts: Ints) -> Bools:
    """Which readings an earlier run of their stream holds too. Equal times within one run are no repeats."""
    runs = np.searchsorted(starts, np.arange(len(times)), "right")
    order = np.lexsort((bits, times, streams))
    differs = np.any([np.diff(column[order]) != 0 for column in (streams, times, bits)], axis=0)
    first = np.maximum.accumulate(np.where(np.append(True, differs), np.arange(len(order)), 0))
    found = np.empty(len(order), np.bool_)
    found[order] = runs[order] > runs[order][first]
    return found
