"""Learning from the history in the source topics, on a thread of its own, while charting goes on."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

import numpy as np
from confluent_kafka import KafkaException, TopicPartition

from monitors.arrays import NO_TIME
from streams.errors import UserError
from streams.formats.columns import Records
from streams.formats.messages import Unavailable
from streams.history.backfill_tasks import BackfillTask
from streams.history.merging import by_time
from streams.history.past import past_batches
from streams.kafka import clients, reading, sampling, topics
from streams.kafka.login import NoToken
from streams.pipeline import shadow_pipeline
from streams.pipeline.batch import Batch
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.stream_index import matcher
from streams.repartition import packing
from streams.repartition.forwarding import forward
from streams.runtime.context import Context
from streams.runtime.membership import Key
from streams.signals import timestamp

log = logging.getLogger("shiftwatch")

#: A busy partition moves on while its history is read. After so many rounds, what is left is skipped.
_ROUNDS = 3
_TRY_AGAIN_AFTER = 10.0
#: Messages that show whether any of a topic lack a key, or how late the readings of a partition are.
_SAMPLE = 200


class BackfillJob:
    """One task of the partition `key`. Make it, and hand over, in the `live` pipeline's turn."""

    def __init__(self, task: BackfillTask, key: Key, live: Pipeline, context: Context) -> None:
        self._task, self._key, self._context, self._kafka = task, key, context, context.kafka
        self._name = "{}[{}]".format(*key)
        self._copy = shadow_pipeline.shadow_pipeline(live, task.monitor)
        self._router = shadow_pipeline.alone(live, task.monitor, key[0])
        self._route = live.resolved[task.monitor].route
        #: The next offset to read of each source partition.
        self._next: dict[Key, int] = {}
        #: The offsets that have been read of each.
        self._done: dict[Key, range] = {}
        self._failed = False

    @property
    def share(self) -> float:
        """How much of the history has been read."""
        done = self._done.copy()
        return sum(map(len, done.values())) / max(
            sum(self._next[k] - own.start for k, own in done.items()), 1
        )

    async def catch_up(self, offset: Callable[[], int]) -> None:
        """Read the history up to the partition's live `offset`."""
        try:
            for _ in range(_ROUNDS):
                steps = self._steps(reached := offset())
                while await asyncio.to_thread(next, steps, False):
                    pass
                if reached == offset():
                    return
        except (KafkaException, NoToken, Unavailable, UserError) as error:
            log.warning(f"{self._name} could not read its history, and will try again: {error}")
            self._failed = True
            await asyncio.sleep(_TRY_AGAIN_AFTER)

    def fits(self, live: Pipeline) -> bool:
        """Whether all was read, and under the rules that are still in force."""
        return not self._failed and live.rules == self._copy.rules

    def hand_over(self, live: Pipeline) -> None:
        task = self._task
        matches, taken_out = matcher(task.streams), matcher(task.unless)
        taught = shadow_pipeline.hand_over(
            self._copy,
            live,
            lambda name: matches(name) and not taken_out(name),
            relearned_too=task.by_relearn,
        )
        history = f"the history since {timestamp(task.since // 10**9 * 10**9)}"
        if any(taught):
            short = f"; for {taught.learning:,} it was too short, and they go on learning"
            log.log(
                logging.WARNING if taught.learning else logging.INFO,
                f"monitor {task.monitor!r} on {self._name} learned {taught.charting:,} streams from {history}"
                f"{short if taught.learning else ''}",
            )
        elif self._key[0] != self._kafka.repartition:
            log.info(f"monitor {task.monitor!r} has no stream on {self._name} to learn from {history}")

    def _steps(self, offset: int) -> Iterator[bool]:
        """Each step blocks."""
        if self._key[0] == self._kafka.repartition:
            ends = self._forwarded_to()
            for batch in by_time([self._sent_here(key, end, len(ends)) for key, end in ends.items()]):
                self._copy.feed(batch)
                yield True
            return
        for _, batch in self._read(self._key, offset, 1):
            self._copy.feed(batch)
            yield True

    def _read(self, key: Key, end: int, among: int) -> Iterator[tuple[Records, Batch]]:
        if key not in self._next:
            self._next[key] = reading.offset_at(self._kafka, *key, self._task.since)
        start, self._next[key] = self._next[key], max(self._next[key], end)
        first = self._done.setdefault(key, range(start, start)).start
        read = partial(past_batches, self._kafka, self._copy.rules, self._context.rules, key)
        # Readings that were loaded late may be from before the time at which the machine was well again.
        # But if even the latest are, then the person meant the time of loading.
        since, latest = self._task.since, range(max(start, end - _SAMPLE), end)
        goes_by_readings = self._task.by_relearn and any(
            (batch.readings.times >= since).any() for _, batch in read(latest)
        )
        for records, batch in read(range(start, end), among):
            self._done[key] = range(first, int(records.offsets.max(initial=start)) + 1)
            yield records, _from(since, batch) if goes_by_readings else batch

    def _forwarded_to(self) -> dict[Key, int]:
        """How far each source partition that may send readings here is known to have sent them."""
        rules, existing = self._copy.rules, self._context.admin.cluster().topics
        wanted = [
            TopicPartition(topic, number)
            for topic in existing
            if (source := rules.source_of(topic)) and topics.is_readable(self._kafka, topic)
            if source.repartition or self._route.gathers != "never" or self._lacks_keys(topic)
            for number in existing[topic].partitions
        ]
        with closing(clients.consumer(self._kafka)) as consumer:
            found = consumer.committed(wanted, clients.PATIENCE) if wanted else []
        start_of = self._context.commands.start_of
        return {(p.topic, p.partition): max(p.offset, start_of(p.topic, p.partition)) for p in found}

    def _lacks_keys(self, topic: str) -> bool:
        samples = sampling.sample(self._kafka, topic, _SAMPLE)
        return any(not records.keys[index] for records in samples for index in range(len(records)))

    def _sent_here(self, key: Key, end: int, among: int) -> Iterator[Batch]:
        """What a source partition would have sent to this one, had the monitor been there."""
        for records, batch in self._read(key, end, among):
            self._router.topic = key[0]
            sent = forward(self._router.route(batch).remote, (*key, ""), records, self._context.fan_out)
            for record in sent.get(self._key[1], ()):
                yield from packing.unwrap(record, {}, self._copy.rules.wanted)


def _from(time: int, batch: Batch) -> Batch:
    """Without the readings whose own times are earlier."""
    times = batch.readings.times
    return batch.take(np.flatnonzero((times >= time) | (times == NO_TIME)))
