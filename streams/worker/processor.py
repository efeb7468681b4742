"""One partition's log to the messages that follow from it. There is no I/O, and no clock decides a signal."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from monitors.arrays import Ints
from streams.checkpoint import stored
from streams.checkpoint.stored import Manifest
from streams.config.kafka import KafkaSettings
from streams.control.commands import Command, Configure, Judge, Pause, Relearn, Rescue, ResetLevel
from streams.formats.columns import FULL_NAME, Readings, Records, Reject
from streams.formats.messages import Source, decoder
from streams.formats.messages.decoding import Decoder
from streams.history import backfill_tasks
from streams.kafka.batches import Chunk
from streams.kafka.pages import PAGE_BYTES
from streams.pipeline import editing, pauses
from streams.pipeline.batch import Batch, Watermark, Where
from streams.pipeline.pipeline import Pipeline
from streams.repartition import moving, packing
from streams.repartition.forwarding import busiest_share, forward
from streams.repartition.progress import SourceProgress
from streams.runtime.sender import Outgoing
from streams.signals import Signal

log = logging.getLogger("shiftwatch")

#: Why the worker itself leaves a message out.
REASONS = ("unreadable_batch",)
#: Forwarded readings are taken about this many bytes at a time.
_RECORD_BYTES = 256 << 10


class StepOutput(NamedTuple):
    signals: list[Signal]
    dead_letters: list[Outgoing]
    #: Records for each partition of the repartition topic, in order.
    forwarded: dict[int, list[bytes]]


class Processor:
    """`progress` is the manifest that would describe the pipeline now, less its page numbers."""

    def __init__(
        self,
        key: tuple[str, int],
        pipeline: Pipeline,
        progress: Manifest,
        kafka: KafkaSettings,
        fan_out: int,
        own_source: Source | None = None,
    ) -> None:
        self.key = key
        self.pipeline = pipeline
        self.progress = progress
        self.source_progress = SourceProgress(*key)
        self._kafka = kafka
        self._first_fan_out = fan_out
        self._own_source = own_source
        self._decode: Decoder | None = None

    def advance(self, **changes: object) -> None:
        """Change fields of `progress`."""
        self.progress = msgspec.structs.replace(self.progress, **changes)

    @property
    def here(self) -> Where:
        """The `source` of a signal that no one record caused."""
        return self._where(self.progress.offset)

    def steps(self, chunk: Chunk) -> Iterator[StepOutput]:
        """Take the next records of the log, in steps of bounded size. `progress` follows each.

        If this raises `Unavailable`, nothing has changed since the last step.
        """
        unread = chunk.unread
        for records, output in self._outputs(chunk.records):
            last = int(records.offsets[-1])
            done = last == chunk.records.offsets[-1]
            output.dead_letters.extend(
                self._set_aside([batch for batch in unread if done or batch[0] < last])
            )
            unread = [batch for batch in unread if batch[0] > last]
            self.advance(offset=chunk.next_offset if done else last + 1)
            yield output
        if not len(chunk.records):
            self.advance(offset=chunk.next_offset)
            yield StepOutput([], self._set_aside(unread), {})

    def process(self, chunk: Chunk) -> StepOutput:
        """All the steps of a chunk as one."""
        whole = StepOutput([], [], {})
        for signals, dead_letters, forwarded in self.steps(chunk):
            whole.signals.extend(signals)
            whole.dead_letters.extend(dead_letters)
            for partition, some in forwarded.items():
                whole.forwarded.setdefault(partition, []).extend(some)
        return whole

    def apply(self, commands: Iterable[Command]) -> StepOutput:
        """Carry out commands at the present offset."""
        signals: list[Signal] = []
        forwarded: dict[int, list[bytes]] = {}
        for command in commands:
            history = (*self.progress.history, (command.id, self.progress.offset))
            tasks = backfill_tasks.after(command, self.progress.backfills or (), self.pipeline.rules)
            match command.action:
                case Relearn(streams, monitor):
                    signals += self.pipeline.relearn(monitor, streams, self.here)
                case ResetLevel(patterns, monitor):
                    signals += self.pipeline.reset_level(monitor, patterns, self.here)
                case Pause(streams, until, monitor):
                    self.pipeline.pause(monitor, streams, until)
                case Judge(judgements):
                    self.pipeline.judge(judgements)
                case Configure(rules) as config if self._is_receiver or rules.source_of(self.key[0]):
                    signals += self._configure(config, command.id, forwarded)
                case Configure():  # it drops this topic, which only workers with the old file still read
                    signals += editing.put_by(self.pipeline, self.here)
                case Rescue() as rescue if rescue.offset_of(*self.key) is not None:
                    signals += self._rescue(rescue)
            tasks = tuple(each for each in tasks or () if each.monitor in self.pipeline.runners)
            self.advance(applied=command.id, history=history, backfills=tasks or msgspec.UNSET)
        return StepOutput(signals, [], forwarded)

    def end_pauses(self) -> None:
        """End the pauses that `progress` says have lapsed at the present offset."""
        if time := self.progress.lapsed:
            pauses.end_lapsed(self.pipeline, time)
            history = (*self.progress.history, (f"{stored.LAPSE}{time}", self.progress.offset))
            self.advance(lapsed=msgspec.UNSET, history=history)

    @property
    def _fan_out(self) -> int:
        return self.progress.fan_out or self._first_fan_out

    @property
    def _is_receiver(self) -> bool:
        return self.key[0] == self._kafka.repartition

    def _configure(self, config: Configure, name: str, forwarded: dict[int, list[bytes]]) -> list[Signal]:
        """Put a config in force. The state of streams that leave is added to `forwarded`."""
        pipeline, signals = self.pipeline, []
        unsettled: dict[str, Ints] = {}
        # A partition of a topic that was dropped for a time has missed the configs in between.
        moves = config.moves or any(
            config.resolved.get(m, was) != was for m, was in pipeline.resolved.items()
        )
        fan_out = config.sizes.get(self._kafka.repartition, self._fan_out)
        self.advance(edition=config.number, fan_out=fan_out)
        if moves:
            signals += pipeline.finish()  # a reading that waits for others must not be left behind
        if moves or config.rules != pipeline.rules:
            clears, costs, unsettled = editing.edit(pipeline, config.rules, self.here, config.resolved)
            signals, self._decode = signals + clears, None
            for cost in costs:
                log.warning(str(cost), extra=self.here)
        signals += self._take_in()
        if moves:
            unsettled = {monitor: np.arange(len(runner.bank)) for monitor, runner in pipeline.runners.items()}
        here, sender = self.key[1] if self._is_receiver else None, "{}/{}#{}".format(*self.key, name)
        for to, pieces in moving.depart(pipeline, unsettled, here, fan_out, sender, config.number).items():
            records = (packing.RepartitionRecord(*self.key, "", piece=piece) for piece in pieces)
            forwarded.setdefault(to, []).extend(map(packing.wrap, records))
        return signals

    def _take_in(self) -> list[Signal]:
        taken = dict(self.progress.forwarded)
        signals = moving.arrive(self.pipeline, self.progress.edition, taken, self.here)
        self.advance(forwarded=taken)
        return signals

    def _rescue(self, rescue: Rescue) -> list[Signal]:
        signals, name = [], "{}[{}]".format(*self.key)
        if rescue.forget:
            log.warning(f"{name} drops its streams, as asked")
            signals = self.pipeline.forget(self.here)
        if (offset := rescue.offset_of(*self.key) or 0) > self.progress.offset:
            log.warning(f"{name} skips from offset {self.progress.offset} to {offset}, as asked")
        self.advance(offset=max(offset, self.progress.offset), fence=0)
        return signals

    def _outputs(self, records: Records) -> Iterator[tuple[Records, StepOutput]]:
        rules = self.pipeline.rules
        if not len(records):
            return
        if self._is_receiver:
            shares = np.cumsum(records.values.end - records.values.start) // _RECORD_BYTES
            for start, end in pairwise([0, *(np.flatnonzero(np.diff(shares)) + 1).tolist(), len(records)]):
                part = records.take(slice(start, end))
                yield part, self._from_repartition(part)
        elif source := rules.source_of(self.key[0]):
            self._decode = self._decode or decoder(source.with_registry_of(self._own_source), rules.wanted)
            for part, readings in self._decode.steps(records, self._step):
                self._decode.wait_for_schemas()
                yield part, self._from_source(part, readings)
        else:
            yield records, StepOutput([], [], {})

    def _step(self, readings: int) -> int:
        return min(self.pipeline.step(readings), self.source_progress.room)

    def _set_aside(self, unread: list[tuple[int, int, str]]) -> list[Outgoing]:
        self.pipeline.tally.rejected["unreadable_batch"] += sum(count for _, count, _ in unread)
        return [self._dead_letter(None, None, offset, "unreadable_batch", why) for offset, _, why in unread]

    def _from_source(self, records: Records, readings: Readings) -> StepOutput:
        offsets = records.offsets
        batch = Batch(
            readings,
            lambda index: self._where(int(offsets[index])),
            records.times[readings.records],
            record_keys=records.keys,
        )
        signals, rejects, remote = self.pipeline.feed(batch)
        self.pipeline.tally.messages += len(records)
        before = self.source_progress.mark()
        if any(each.route.by == "asset" for each in self.pipeline.resolved.values()):
            self.source_progress.advance(readings.times, forwarded=any(r.route.by == "asset" for r in remote))
        self.source_progress.busiest = busiest_share(remote, self._fan_out)
        origin, marks = (*self.key, self.progress.topic_id), (before, self.source_progress.mark())
        forwarded = forward(remote, origin, records, self._fan_out, marks)
        return StepOutput(signals, self._dead_letters(records, rejects), forwarded)

    def marks(self, mark: Watermark) -> StepOutput:
        """What tells every partition of the repartition topic how far this one has got."""
        record = packing.wrap(packing.RepartitionRecord(*self.key, self.progress.topic_id, mark=mark))
        return StepOutput([], [], {partition: [record] for partition in range(self._fan_out)})

    def _from_repartition(self, records: Records) -> StepOutput:
        signals, rejects, taken = [], [], dict(self.progress.forwarded)
        wanted, routes = self.pipeline.rules.wanted, [each.route for each in self.pipeline.resolved.values()]
        if any(source.format == "opcua" for source in self.pipeline.rules.sources):
            wanted = replace(wanted, context=(*wanted.context, FULL_NAME))
        for index in range(len(records)):
            try:
                batches = packing.unwrap(records.values[index] or b"", taken, wanted, routes)
            except packing.NOT_OURS as error:
                self.pipeline.tally.rejected["unreadable_batch"] += 1
                rejects.append(Reject(index, "unreadable_batch", f"not written by shiftwatch: {error}"))
                continue
            for batch in batches:
                if batch.forwarded and (piece := batch.forwarded.piece):
                    moving.receive(self.pipeline, piece, taken)
                    where = self._where(int(records.offsets[index]))
                    signals += moving.arrive(self.pipeline, self.progress.edition, taken, where)
                else:
                    signals += self.pipeline.feed(batch).signals
        self.advance(forwarded=taken)
        return StepOutput(signals, self._dead_letters(records, rejects), {})

    def _dead_letters(self, records: Records, rejects: list[Reject]) -> list[Outgoing]:
        """One for each message, with its first reason."""
        first = {reject.record: reject for reject in reversed(rejects) if reject.dead_letter}
        return [
            self._dead_letter(
                records.keys[i], records.values[i], int(records.offsets[i]), reject.reason, reject.detail
            )
            for i, reject in sorted(first.items())
        ]

    def _dead_letter(
        self, key: bytes | None, value: bytes | None, offset: int, reason: str, detail: str
    ) -> Outgoing:
        facts = {"reason": reason, "detail": detail[:1000], **self._where(offset)}
        key_bytes = PAGE_BYTES // 8
        if len(value or b"") > PAGE_BYTES or len(key or b"") > key_bytes:
            facts["truncated"] = "true"
        headers = [(name, str(fact).encode(errors="backslashreplace")) for name, fact in facts.items()]
        # Kafka clients refuse a record with neither key nor value.
        body = value[:PAGE_BYTES] if value is not None else None if key else b""
        return Outgoing(self._kafka.dead_letters, key and key[:key_bytes], body, None, headers)

    def _where(self, offset: int) -> Where:
        return {"topic": self.key[0], "partition": self.key[1], "offset": offset}
