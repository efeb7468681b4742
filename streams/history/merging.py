"""The readings of several partitions as one log, in order of their own times, as a join needs them."""

from collections.abc import Iterable, Iterator

import numpy as np

from monitors.arrays import NO_TIME, Ints
from streams.formats.columns import Readings, Spans
from streams.formats.field import joined, taken
from streams.pipeline.batch import Batch, Where

#: A reading whose time is this far beyond its record's has a wrong clock, and holds back no others.
_AHEAD = 60 * 10**9


class _Queue:
    """What is left of one partition's latest batch. `turns` never fall, so the partition keeps its order."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._batches = (batch for batch in batches if len(batch.readings))
        self._reached = NO_TIME
        self._batch: Batch | None = None
        self.turns: Ints = np.zeros(0, np.int64)

    def fill(self) -> bool:
        """False at the partition's end."""
        if not len(self.turns) and (batch := next(self._batches, None)):
            readings, arrivals = batch.readings, batch.arrivals
            assert arrivals is not None
            times = np.where(
                readings.times == NO_TIME, arrivals, np.minimum(readings.times, arrivals + _AHEAD)
            )
            # The readings of one message stay together.
            times = times[np.searchsorted(readings.records, readings.records)]
            self._batch, self.turns = batch, np.maximum.accumulate(np.maximum(times, self._reached))
            self._reached = int(self.turns[-1])
        return len(self.turns) > 0

    def take(self, until: int) -> tuple[Batch, Ints]:
        assert self._batch
        count = int(np.searchsorted(self.turns, until, "right"))
        taken = self._batch.take(slice(count)), self.turns[:count]
        self._batch, self.turns = self._batch.take(slice(count, None)), self.turns[count:]
        return taken


def by_time(partitions: Iterable[Iterable[Batch]]) -> Iterator[Batch]:
    """It holds one batch of each partition at a time. Rejects are dropped."""
    queues = [_Queue(batches) for batches in partitions]
    while queues := [queue for queue in queues if queue.fill()]:
        until = min(int(queue.turns[-1]) for queue in queues)
        parts = [queue.take(until) for queue in queues if queue.turns[0] <= until]
        yield _interleaved([batch for batch, _ in parts], np.concatenate([turns for _, turns in parts]))


def _interleaved(parts: list[Batch], turns: Ints) -> Batch:
    order, each = np.argsort(turns, kind="stable"), [part.readings for part in parts]

    def column(arrays: Iterable[np.ndarray | None]) -> np.ndarray:
        return np.concatenate([array for array in arrays if array is not None])[order]

    origins = column(np.full(len(readings), place) for place, readings in enumerate(each))
    records = column(readings.records for readings in each)
    opens = np.append(True, (np.diff(origins) != 0) | (np.diff(records) != 0))
    origins, records, wheres = origins[opens], records[opens], [part.where for part in parts]

    def where(record: int) -> Where:
        return wheres[int(origins[record])](int(records[record]))

    streams = Spans.joined([readings.streams for readings in each]).take(order)
    context = taken(joined([(readings.context, len(readings)) for readings in each]), order)
    values, times = column(r.values for r in each), column(r.times for r in each)
    guests = column(np.zeros(len(p.readings), np.bool_) if p.guests is None else p.guests for p in parts)
    return Batch(
        Readings(streams, values, times, np.cumsum(opens) - 1, context),
        where,
        column(part.arrivals for part in parts),
        guests=guests if guests.any() else None,
    )
