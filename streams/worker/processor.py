"""One partition's log to the messages that follow from it. There is no I/O and no clock here."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import cramjam
import msgspec
import numpy as np

from streams.config.kafka import KafkaSettings
from streams.formats.columns import Readings, Records, Reject
from streams.formats.messages import Source, decoder
from streams.kafka.batches import Chunk
from streams.pipeline.batch import Batch, Where
from streams.pipeline.pipeline import Pipeline, screen
from streams.signals import Signal
from streams.worker import repartition, stored
from streams.worker.commands import Command, Configure, Pause, Relearn
from streams.worker.sender import Outgoing
from streams.worker.stored import Manifest

#: Why the worker itself leaves a message out.
REASONS = ("unreadable_batch",)
_HISTORY = 20


class Outcome(NamedTuple):
    signals: list[Signal]
    dead_letters: list[Outgoing]
    #: Records for each partition of the repartition topic, in order.
    parcels: dict[int, list[bytes]]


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
        self._kafka = kafka
        self._fan_out = fan_out
        self._own_source = own_source
        self._decode: Callable[[Records], Readings] | None = None

    def advance(self, **changes: object) -> None:
        """Change fields of `progress`."""
        self.progress = msgspec.structs.replace(self.progress, **changes)

    @property
    def here(self) -> Where:
        """The `source` of a signal that no one record caused."""
        return self._where(self.progress.offset)

    def process(self, chunk: Chunk) -> Outcome:
        """Take the next records of the log. If this raises `Unavailable`, nothing has changed."""
        repartitioned = self.key[0] == self._kafka.repartition
        outcome = self._from_parcels(chunk.records) if repartitioned else self._from_source(chunk.records)
        for offset, count, detail in chunk.unread:
            self.pipeline.tally.rejected["unreadable_batch"] += count
            outcome.dead_letters.append(self._dead_letter(None, None, offset, "unreadable_batch", detail))
        self.advance(offset=chunk.next_offset)
        return outcome

    def apply(self, commands: Iterable[Command]) -> list[Signal]:
        """Carry out commands at the present offset."""
        signals = []
        for command in commands:
            match command.action:
                case Relearn(streams, monitor):
                    signals += self.pipeline.relearn(monitor, streams, self.here)
                case Pause(streams, until, monitor):
                    self.pipeline.pause(monitor, streams, until)
                case Configure(rules) as config if rules != self.pipeline.rules:
                    # A topic that the new config drops is read only by workers that still have the old one.
                    if self.key[0] == self._kafka.repartition or rules.source_of(self.key[0]):
                        signals += self.pipeline.reconfigure(rules, self.here, config.pinned)
                        self._decode = None
            history = (*self.progress.history, (command.id, self.progress.offset))[-_HISTORY:]
            self.advance(applied=command.id, history=history)
        return signals

    def _from_source(self, records: Records) -> Outcome:
        rules, tally = self.pipeline.rules, self.pipeline.tally
        source = rules.source_of(self.key[0])
        if source is None or not len(records):
            return Outcome([], [], {})
        self._decode = self._decode or decoder(self._with_own_registry(source), rules.wanted)
        readings = self._decode(records)
        tally.messages += len(records)
        arrivals = records.times[readings.records]
        batch, parcels = Batch(readings, lambda index: self._where(int(records.offsets[index])), arrivals), {}
        moves = (records.keys.start < 0) | (records.keys.end == records.keys.start) | source.repartition
        if moves.any():
            # What is beyond the limits stays, to be refused here, where its message is at hand.
            good = screen(readings, rules.limits.name_bytes)[0]
            moving = good[moves[readings.records[good]]]
            origin = (*self.key, self.progress.topic_id)
            parcels = repartition.parcels(origin, records, readings, moving, rules.wanted, self._fan_out)
            batch = batch.take(np.delete(np.arange(len(readings)), moving))
            batch.readings.rejects.extend(readings.rejects)
        signals, rejects = self.pipeline.feed(batch)
        return Outcome(signals, self._dead_letters(records, rejects), parcels)

    def _with_own_registry(self, source: Source) -> Source:
        """Where a registry is decides no signal, and a stored address that has gone would block the log."""
        own = self._own_source
        if not (own and own.registry and source.registry):
            return source
        keys = (key for key in Source.__struct_fields__ if key.startswith("registry"))
        return msgspec.structs.replace(source, **{key: getattr(own, key) for key in keys})

    def _from_parcels(self, records: Records) -> Outcome:
        signals, rejects, taken = [], [], dict(self.progress.forwarded)
        for index in range(len(records)):
            try:
                batch = repartition.unwrap(records.values[index] or b"", taken, self.pipeline.rules.wanted)
            except (ValueError, msgspec.DecodeError, cramjam.DecompressionError) as error:
                self.pipeline.tally.rejected["unreadable_batch"] += 1
                rejects.append(Reject(index, "unreadable_batch", f"not written by shiftwatch: {error}"))
                continue
            signals += self.pipeline.feed(batch)[0]
        self.advance(forwarded=taken)
        return Outcome(signals, self._dead_letters(records, rejects), {})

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
        key_bytes = stored.PAGE_BYTES // 8
        if len(value or b"") > stored.PAGE_BYTES or len(key or b"") > key_bytes:
            facts["truncated"] = "true"
        headers = [(name, str(fact).encode(errors="backslashreplace")) for name, fact in facts.items()]
        # Kafka clients refuse a record with neither key nor value.
        body = value[: stored.PAGE_BYTES] if value is not None else None if key else b""
        return Outgoing(self._kafka.dead_letters, key and key[:key_bytes], body, None, headers)

    def _where(self, offset: int) -> Where:
        return {"topic": self.key[0], "partition": self.key[1], "offset": offset}
