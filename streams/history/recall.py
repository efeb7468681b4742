"""The readings round the alarms of streams that had no trace, read again from their partition's log.

The log is read a block at a time, backwards and forwards from each alarm, and one block serves them all.
"""

import asyncio
import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from confluent_kafka import KafkaException

from monitors.arrays import Floats, Ints
from monitors.words import as_numbers
from streams.errors import UserError
from streams.formats.columns import Readings, Spans
from streams.history.past import past_batches
from streams.kafka import reading
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.names import hashes_of
from streams.repartition import packing
from streams.runtime.context import Context
from streams.runtime.membership import Key
from streams.runtime.sender import Outgoing, TopicRefused
from streams.traces import plot_topic
from streams.traces.onsets import AFTER, Untraced

log = logging.getLogger("shiftwatch")

#: Records in a block of a source, and of the repartition topic; and the furthest from an alarm that is read.
_BLOCK, _FORWARDED_BLOCK, _FURTHEST = 50_000, 2_000, 50_000_000
#: A stream that has stopped is given up once this many records have passed, and many more than led up to it.
_FEWEST_AFTER = 200_000
#: The most alarms of one partition that are read for at once. The others wait.
_AT_ONCE, _MOST_WAITING = 20_000, 250_000
#: After a block it rests so many times as long as it worked, or so many seconds if it failed.
_REST, _AFTER_FAILURE = 3, 30.0
#: The allocator keeps what each thread has freed, so a block's worth would stay for every thread of a pool.
_reader = ThreadPoolExecutor(1, "recall")


@dataclass
class _Search:
    """The offsets from `back` to `forth` have been read for an alarm that was raised at about `origin`."""

    alarm: Untraced
    origin: int
    back: int
    forth: int
    #: Of time and value, in order of time.
    lines: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    has_lead_up: bool = False
    is_written: bool = True

    @property
    def is_done(self) -> bool:
        if np.count_nonzero(self.lines[:, 0] > self.alarm.time) >= AFTER:
            return True
        return self.has_lead_up and self.forth - self.origin > 4 * (self.origin - self.back) + _FEWEST_AFTER

    def take(self, lines: Floats) -> None:
        lines = np.concatenate([self.lines, lines])
        lines = lines[np.argsort(lines[:, 0], kind="stable")]
        alarm = int(np.searchsorted(lines[:, 0], self.alarm.time, "right"))
        self.lines, self.is_written = lines[max(alarm - self.alarm.before, 0) : alarm + AFTER], False
        self.has_lead_up |= alarm >= self.alarm.before


class Recall:
    """That of the partition `key`, whose `pipeline` has been sent the log up to `offset`."""

    def __init__(self, key: Key, pipeline: Pipeline, offset: Callable[[], int], context: Context) -> None:
        self._key, self._pipeline, self._offset, self._context = key, pipeline, offset, context
        self._is_forwarded = key[0] == context.kafka.repartition
        self._block = _FORWARDED_BLOCK if self._is_forwarded else _BLOCK
        self._waiting: deque[_Search] = deque(maxlen=_MOST_WAITING)
        self._searches: list[_Search] = []
        self._reached = 0

    def note(self, alarm: Untraced) -> None:
        """Any thread may call this."""
        offset = self._offset()
        self._waiting.append(_Search(alarm, offset, offset, offset))

    async def go_on(self) -> bool:
        """Read a block each way, and write what is ready. True if more may be waiting."""
        while self._waiting and len(self._searches) < _AT_ONCE:
            self._searches.append(self._waiting.popleft())
        if not self._searches:
            return False
        end, began, topic = self._offset(), time.monotonic(), self._context.kafka.plots
        try:
            await self._read_on(end)
            await self._read_back()
            rest = _REST * (time.monotonic() - began)
            ready = [
                each
                for each in self._searches
                if each.has_lead_up and not each.is_written and (each.is_done or each.forth >= end)
            ]
            async with asyncio.timeout(_AFTER_FAILURE):
                if ready:
                    records = (
                        Outgoing(topic, s.alarm.key, _record_of(s), plot_topic.FOLLOWED) for s in ready
                    )
                    await self._context.sender.offer(list(records))
        except (KafkaException, UserError, TopicRefused, TimeoutError) as error:
            log.warning(f"the readings round some alarms are not yet kept: {error!r}")
            await asyncio.sleep(_AFTER_FAILURE)
            return False
        for each in ready:
            each.is_written = True
        self._searches = [s for s in self._searches if not (s.has_lead_up and s.is_done and s.is_written)]
        await asyncio.sleep(min(rest, _AFTER_FAILURE))
        return any(not s.has_lead_up or (s.forth < end and not s.is_done) for s in self._searches)

    async def _read_on(self, end: int) -> None:
        if not (behind := [each for each in self._searches if each.forth < end and not each.is_done]):
            return
        start = min(each.forth for each in behind)
        end = min(start + self._block, end)
        served = [each for each in behind if each.forth < end]
        await self._share_out([(each, range(each.forth, end)) for each in served], range(start, end))
        for each in served:
            each.forth = end

    async def _read_back(self) -> None:
        """It goes on down the log before it turns to later alarms, so that none waits for ever."""
        if not (short := [each for each in self._searches if not each.has_lead_up]):
            return
        end = max([s.back for s in short if s.back <= self._reached] or [s.back for s in short])
        first, _ = await asyncio.to_thread(reading.bounds, self._context.kafka, *self._key)
        start = min(max(end - self._block, first), end)
        served = [each for each in short if start < each.back <= end or each.back == end]
        await self._share_out([(each, range(start, each.back)) for each in served], range(start, end))
        for each in served:
            each.back = self._reached = start
            each.has_lead_up |= start <= max(first, each.origin - _FURTHEST)

    async def _share_out(self, wanted: list[tuple[_Search, range]], block: range) -> None:
        """Nothing changes until the block has been read, since a revoke cannot stop the thread."""
        loop = asyncio.get_running_loop()
        for search, lines in await loop.run_in_executor(_reader, self._found, wanted, block):
            search.take(lines)

    def _found(self, wanted: list[tuple[_Search, range]], block: range) -> list[tuple[_Search, Floats]]:
        names = [(name, search, span) for search, span in wanted for name in search.alarm.names]
        sought = hashes_of(Spans.of(name for name, _, _ in names))
        parts: defaultdict[int, list[Floats]] = defaultdict(list)
        for readings, offsets in self._readings(block):
            hashes = hashes_of(readings.streams)
            at = np.flatnonzero(np.isin(hashes, sought))
            at = at[np.argsort(hashes[at], kind="stable")]
            times = readings.times[at] // 1000 / 1000
            lines = np.column_stack([times, as_numbers(readings.values[at]), offsets[at]])
            streams, starts = np.unique(hashes[at], return_index=True)
            for stream, own in zip(streams.tolist(), np.split(lines, starts[1:]), strict=False):
                parts[stream].append(own)
        found = []
        for stream, (_, search, span) in zip(sought.tolist(), names, strict=True):
            if stream in parts:
                lines = np.concatenate(parts[stream])
                found.append((search, lines[(span.start <= lines[:, 2]) & (lines[:, 2] < span.stop), :2]))
        return [(search, lines) for search, lines in found if len(lines)]

    def _readings(self, block: range) -> Iterator[tuple[Readings, Ints]]:
        """With the offset of each."""
        kafka, rules = self._context.kafka, self._pipeline.rules
        if self._is_forwarded:
            unwrap = partial(packing.unwrap, taken={}, wanted=rules.wanted)
            for message in reading.between(kafka, *self._key, block.start, block.stop):
                with suppress(*packing.NOT_OURS):
                    for batch in unwrap(message.value() or b""):
                        yield batch.readings, np.full(len(batch.readings), message.offset())
        elif rules.source_of(self._key[0]):
            for records, batch in past_batches(kafka, rules, self._context.rules, self._key, block):
                yield batch.readings, records.offsets[batch.readings.records]


def _record_of(search: _Search) -> bytes:
    times, values = (column.astype("<f8").tobytes() for column in search.lines.T)
    return plot_topic.packed(plot_topic.Onset(times, values, b"", search.alarm.field))
