"""One partition that this worker owns: its processing, its checkpoints and its commands, kept in step."""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from typing import TypeVar

from streams.formats.messages import Unavailable
from streams.kafka.batches import Corrupt, Fetch, Splitter
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.silence import silences
from streams.worker.checkpoint import Checkpoints
from streams.worker.context import Context, patiently
from streams.worker.membership import Membership
from streams.worker.processor import Outcome, Processor
from streams.worker.sender import Outgoing

T = TypeVar("T")
log = logging.getLogger("shiftwatch")

#: A partition that was at its end this many seconds ago is keeping up.
_KEEPING_UP = 10.0


class Partition:
    """Work on the pipeline happens in a thread, one piece at a time, under `_busy`.

    A revoke cancels whatever is under way. If that leaves the pipeline ahead of what Kafka has
    acknowledged, `sound` is false, and the partition must be dropped and never written.
    """

    def __init__(self, processor: Processor, checkpoints: Checkpoints, context: Context) -> None:
        self.key = processor.key
        self.name = "{}[{}]".format(*self.key)
        self.checkpoints = checkpoints
        self.sound = True
        #: Offsets between the position and the end, and when that was last none (monotonic clock).
        self.lag = 0
        self.caught_up_at = self._listening_since = time.monotonic()
        #: When it was opened, or last moved on.
        self.moved_at = time.monotonic()
        self._processor = processor
        self._context = context
        self._busy, self._writing = asyncio.Lock(), asyncio.Lock()
        self._membership: Membership | None = None
        self._changed = False

    @property
    def pipeline(self) -> Pipeline:
        return self._processor.pipeline

    @property
    def live_until(self) -> float:
        """The log's time when it was last read to its end, in seconds."""
        return self._processor.progress.live_until // 1000 / 1e6

    @property
    def topic_id(self) -> str:
        return self._processor.progress.topic_id

    @property
    def is_open(self) -> bool:
        return self._membership is not None

    async def open(self, membership: Membership) -> None:
        """Start, or go on after a break in the log. Nothing is processed until Kafka knows that we may."""
        async with self._writing, self._busy:
            self._membership = None
            await self._align()
            self._processor.advance(closed=False)
            await self._save(membership)
            await self._apply_due()
            await self._context.seam.seek(self.key, self._processor.progress.offset)
            self._membership, self.moved_at = membership, time.monotonic()

    async def close(self, membership: Membership) -> None:
        """Stop processing, and write a last checkpoint that says so."""
        self._membership = None
        async with self._writing, self._busy:
            if self.sound:
                self._processor.advance(closed=True)
                await self._save(membership)

    async def consume(self, fetch: Fetch, splitter: Splitter) -> None:
        """Process a fetch and send what follows from it."""
        if self._membership and fetch.start != self._processor.progress.offset:
            await self.open(self._membership)
            return
        async with self._busy:
            # Waking from a freeze, we may have fetched records that a successor treats under a later command.
            while self._membership and not self._membership.leased:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
            if not self._membership:
                return
            try:
                await self._process(fetch, splitter)
                self.moved_at = time.monotonic()
            except (Unavailable, Corrupt) as error:
                log.warning(f"{self.name} waits at offset {self._processor.progress.offset}: {error}")
                self.sound = True
                await asyncio.sleep(2)
                await self._context.seam.seek(self.key, self._processor.progress.offset)
        self.measure_lag()

    async def checkpoint(self) -> None:
        """Write the state, if it has changed. Processing goes on while it is sent."""
        async with self._writing:
            async with self._busy:
                membership = self._membership
                if not (membership and self._changed):
                    return
                self._changed = False
                draft = await self._work(self.checkpoints.draft)
            await self.checkpoints.write(draft, membership)

    async def obey(self) -> None:
        """Apply new commands, once past every offset for which an earlier owner may have sent a signal."""
        progress, commands = self._processor.progress, self._context.commands
        if progress.offset < progress.fence or not commands.after(progress.applied):
            return
        async with self._writing, self._busy:
            if self._membership:
                # Where they take effect is stored first, so that a replay applies them at the same offset.
                self._processor.advance(due=commands.latest)
                self.sound = False
                await self.checkpoints.write(
                    await asyncio.to_thread(self.checkpoints.draft), self._membership
                )
                await self._apply_due()

    async def listen(self) -> None:
        """Report streams that have fallen silent or come back."""
        now = time.monotonic()
        if now - self.caught_up_at > _KEEPING_UP:
            self._listening_since = now
            return
        async with self._busy:
            if self._membership and self._membership.leased:
                looks = (now, self._listening_since, time.time(), self._processor.here)
                lanes = self.pipeline.lanes.values()
                self.sound = False
                signals = await asyncio.to_thread(
                    lambda: [s for lane in lanes for s in silences(lane, *looks)]
                )
                await self._context.publish(signals)
                self._context.tally.signals.update((signal.monitor, "stale", "") for signal in signals)
                self.sound, self._changed = True, self._changed or bool(signals)

    def measure_lag(self) -> None:
        """Compare the position with the end that the broker last reported."""
        if seen := self._context.seam.seen_end(self.key):
            end, age = seen
            self.lag = max(0, end - self._processor.progress.offset)
            if not self.lag:
                self.caught_up_at = time.monotonic() - age
                if self._processor.progress.live_until != self.pipeline.clock and not self._busy.locked():
                    self._processor.advance(live_until=self.pipeline.clock)
                    self._changed = True

    async def _process(self, fetch: Fetch, splitter: Splitter) -> None:
        outcomes = map(self._processor.process, splitter.chunks(fetch))
        self.sound, self._changed = False, True
        while self._processor.progress.offset < fetch.end:
            await self._send(await asyncio.to_thread(next, outcomes))
        self.sound = True

    async def _send(self, outcome: Outcome) -> None:
        await self._context.publish(outcome.signals, outcome.dead_letters)
        # One record a partition at a time: a later one that overtook a failed one would hide it as a copy.
        topic = self._context.kafka.repartition
        queues = [
            [Outgoing(topic, None, record, to) for record in each] for to, each in outcome.parcels.items()
        ]
        for messages in zip_longest(*queues):
            await self._context.sender.deliver([message for message in messages if message])

    async def _work(self, call: Callable[[], T]) -> T:
        self.sound = False
        result = await asyncio.to_thread(call)
        self.sound = True
        return result

    async def _save(self, membership: Membership) -> None:
        await self.checkpoints.write(await self._work(self.checkpoints.draft), membership)

    async def _apply_due(self) -> None:
        progress = self._processor.progress
        waiting = self._context.commands.after(progress.applied)
        due = next((place + 1 for place, command in enumerate(waiting) if command.id == progress.due), 0)
        self.sound = False
        await self._context.publish(await asyncio.to_thread(self._processor.apply, waiting[:due]))
        self.sound, self._changed = True, self._changed or bool(due)

    async def _align(self) -> None:
        """Check that the log still goes on from our offset, and say loudly if it does not."""
        extent = await patiently(partial(self._context.extent, *self.key), f"find the end of {self.name}")
        progress = self._processor.progress
        if extent.topic_id != progress.topic_id and progress.topic_id:
            loss, what = "topic_recreated", "its topic was deleted and made again"
            self._processor.advance(offset=extent.first, topic_id=extent.topic_id, fence=0)
        elif not extent.first <= progress.offset <= extent.end:
            loss, what = "offset_expired", f"offset {progress.offset} is no longer in the log"
            self._processor.advance(offset=min(max(progress.offset, extent.first), extent.end))
        else:
            return
        self._context.losses[loss] += 1
        resumed = self._processor.progress.offset
        log.error(f"{self.name}: {what}, so readings may be lost; going on from offset {resumed}")
