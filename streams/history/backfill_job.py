"""Learning from the history in the source topics, on a thread of its own, while charting goes on."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial

import numpy as np
from confluent_kafka import KafkaException, TopicPartition

from streams.calibration.backtest import Backtest, Suspect
from streams.calibration.events import Event, events_of
from streams.calibration.history import History, within
from streams.errors import UserError
from streams.history.backfill_tasks import BackfillTask
from streams.history.merging import by_time
from streams.history.past import note_assets, past_batches
from streams.incidents.service.reading import judged_incidents
from streams.kafka import clients, reading, sampling, topics
from streams.kafka.login import NoToken
from streams.offline.spool import EVER
from streams.pipeline import shadow_pipeline
from streams.pipeline.assets import Assets
from streams.pipeline.batch import Batch
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.stream_index import matcher
from streams.repartition import packing
from streams.repartition.forwarding import forward
from streams.runtime.context import Context
from streams.runtime.membership import Key
from streams.signals import timestamp

log = logging.getLogger("shiftwatch")

#: A busy partition moves on while its history is read. After so many more rounds, what is left is skipped.
_ROUNDS = 2
#: The bytes of history that are kept in a temporary file.
_ROOM = 64 << 20
#: About how often a history is gone through, with a backtest and without.
_PASSES, _PASSES_TO_RELEARN = 5, 2
_TRY_AGAIN_AFTER = 10.0
#: Messages that show whether any of a topic lack a key.
_SAMPLE = 200


class _Abandoned(Exception):
    """The partition no longer wants the outcome."""


def learned(
    history: History, copy: Pipeline, verdicts: Iterable[Event] | None
) -> tuple[Pipeline, list[Suspect]]:
    """A shadow of `copy` that has learned as `shiftwatch calibrate` does, and what it left out.

    A relearn has no `verdicts` and needs no backtest, since a person has vouched for its history.
    """
    (monitor,) = copy.runners
    backtest = Backtest(history, [] if verdicts is None else None, verdicts or ())
    if verdicts is not None:
        backtest.run()
    learning, suspects = backtest.learn(
        partial(shadow_pipeline.shadow_pipeline, copy, monitor),
        fewest=lambda runner: runner.bank.blueprint.learn,
    )
    return learning.pipeline, suspects


class BackfillJob:
    """One task of the partition `key`. Make it, and hand over, in the `live` pipeline's turn."""

    def __init__(self, task: BackfillTask, key: Key, live: Pipeline, context: Context) -> None:
        self._task, self._key, self._context, self._kafka = task, key, context, context.kafka
        self._name = "{}[{}]".format(*key)
        self._copy = shadow_pipeline.shadow_pipeline(live, task.monitor)
        self._router = shadow_pipeline.alone(live, task.monitor, key[0])
        self._route = live.resolved[task.monitor].route
        #: A relearn goes by the readings' own times too, since old ones may have been loaded late.
        self._since = task.since if task.by_relearn else -EVER
        #: The offsets of each source partition that were last to be read, and how many messages have been.
        self._spans: dict[Key, range] = {}
        self._messages = 0
        self._history: History | None = None
        self._suspects: list[Suspect] = []
        self._failed = self._is_over = False

    @property
    def share(self) -> float:
        """How much of the work is done. Reading the history is half of it."""
        if history := self._history:
            passes = _PASSES_TO_RELEARN if self._task.by_relearn else _PASSES
            return 0.5 + min(history.gone_through / max(history.readings, 1) / passes, 0.98) / 2
        return min(self._messages / max(sum(map(len, self._spans.values())), 1), 1) / 2

    async def catch_up(self, offset: Callable[[], int]) -> None:
        """Learn the history up to the partition's live `offset`."""
        try:
            await asyncio.to_thread(self._learn, reached := offset())
            for _ in range(_ROUNDS):
                if reached != offset():
                    await asyncio.to_thread(self._go_on, reached := offset())
        except (KafkaException, NoToken, UserError) as error:
            log.warning(f"{self._name} could not read its history, and will try again: {error}")
            self._failed = True
            await asyncio.sleep(_TRY_AGAIN_AFTER)
        finally:  # if this was cancelled, the thread ends at its next reading
            self._is_over = True
            if self._history:
                self._history.close()

    def fits(self, live: Pipeline) -> bool:
        """Whether all was read, and under the rules that are still in force."""
        return not self._failed and live.rules == self._copy.rules

    def hand_over(self, live: Pipeline) -> None:
        task, history = self._task, self._history
        matches, taken_out = matcher(task.streams), matcher(task.unless)
        taught = shadow_pipeline.hand_over(
            self._copy,
            live,
            lambda name: matches(name) and not taken_out(name),
            relearned_too=task.by_relearn,
        )
        since = f"the history since {timestamp(task.since // 10**9 * 10**9)}"
        if any(taught):
            length = f", where a usual stream has {history.usual_length if history else 0:,} readings"
            short = f"; for {taught.learning:,} it was too short, and they go on learning"
            log.log(
                logging.WARNING if taught.learning else logging.INFO,
                f"monitor {task.monitor!r} on {self._name} learned {taught.charting:,} streams from {since}"
                f"{length}{short if taught.learning else ''}",
            )
        elif self._key[0] != self._kafka.repartition:
            log.info(f"monitor {task.monitor!r} has no stream on {self._name} to learn from {since}")
        for stream, _, stretch, summary, is_old_level in self._suspects if any(taught) else ():
            if matches(stream) and not is_old_level:
                period = " to ".join(str(timestamp(time // 10**9 * 10**9)) for time in stretch[1:])
                log.warning(f"{summary} from {period}. That looks like a fault, and was not learned")

    def _learn(self, offset: int) -> None:
        self._move_on(offset)
        history = History(partial(self._batches, self._spans), self._copy.rules, self._since, room=_ROOM)
        history.new_pipeline = partial(shadow_pipeline.alone, self._router, self._task.monitor, self._key[0])
        self._history = history
        if history.readings and not self._is_over:
            verdicts = None if self._task.by_relearn else events_of(judged_incidents(self._kafka))
            self._copy, self._suspects = learned(history, self._copy, verdicts)

    def _go_on(self, offset: int) -> None:
        """Feed it what has come meanwhile."""
        self._move_on(offset)
        for batch in self._batches(self._spans, self._copy.assets):
            self._copy.feed(within(batch, self._since, EVER)._replace(arrivals=None))

    def _move_on(self, offset: int) -> None:
        ends = self._forwarded_to() if self._key[0] == self._kafka.repartition else {self._key: offset}
        starts = {key: span.stop for key, span in self._spans.items()}
        starts |= {k: reading.offset_at(self._kafka, *k, self._task.since) for k in ends if k not in starts}
        self._spans = {key: range(start, max(start, ends.get(key, 0))) for key, start in starts.items()}

    def _batches(self, spans: dict[Key, range], assets: Assets) -> Iterator[Batch]:
        """The readings that are charted on this partition, or would have been had the monitor been there."""

        def own(key: Key) -> Iterator[Batch]:
            rules = self._copy.rules
            for records, batch in past_batches(
                self._kafka, rules, self._context.rules, key, spans[key], len(spans)
            ):
                if self._is_over:
                    raise _Abandoned
                self._messages += len(records)
                note_assets(assets, rules, key[0], batch)
                self._router.topic = key[0]
                local, remote = self._router.route(batch)
                if key == self._key:
                    stays = local.get(self._route)
                    batch = batch._replace(record_keys=None)
                    yield batch if stays is None else batch.take(np.flatnonzero(stays))
                    continue
                sent = forward(remote, (*key, ""), records, self._context.fan_out)
                for record in sent.get(self._key[1], ()):
                    yield from packing.unwrap(record, {}, rules.wanted)

        return own(self._key) if self._key in spans else by_time(map(own, spans))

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
