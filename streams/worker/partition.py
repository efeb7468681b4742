"""One partition that this worker owns: its processing, its checkpoints and its commands, kept in step."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from itertools import chain, takewhile, zip_longest

from msgspec import UNSET

from streams.checkpoint.writer import Checkpoints, Draft
from streams.control.command_log import SHRUNK_FOR
from streams.control.commands import Command, Rescue
from streams.errors import UserError
from streams.formats.messages import Unavailable
from streams.history.backfill_job import BackfillJob
from streams.history.recall import Recall
from streams.kafka.batches import Corrupt, Fetch, FetchSplitter
from streams.pipeline.pauses import any_lapsed
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.silence import silences
from streams.repartition.progress import SourceProgress
from streams.runtime.context import Context
from streams.runtime.membership import Membership
from streams.runtime.sender import Outgoing
from streams.signals import Signal
from streams.traces.keeper import PlotKeeper
from streams.worker.moves import Moves
from streams.worker.pace import Pace
from streams.worker.processor import Processor, StepOutput

log = logging.getLogger("shiftwatch")

#: Seconds that a partition may wait for a schema, or for bytes that are sound, before health fails.
_TO_BE_READABLE = 12.0
#: A replay reads at least this many bytes a second. A trickle is slower, since each fetch has a fixed cost.
_SLOWEST_REPLAY = 5e6


class Partition:
    """The pipeline is worked on in turns. No snapshot is taken until all that it has sent is acknowledged.

    A turn that fails, or is cancelled by a revoke, may leave the pipeline ahead of what Kafka has. The
    partition is then no longer `sound`: it gets no more turns, and so is never written again.

    A replay is stored as soon as it is back at the offset that the last owner `reached`. If the next records
    kill this worker too, a rescue then need skip no more than those.
    """

    def __init__(
        self,
        processor: Processor,
        checkpoints: Checkpoints,
        plots: PlotKeeper,
        context: Context,
        reached: int,
    ) -> None:
        self.key = processor.key
        self.name = "{}[{}]".format(*self.key)
        self.checkpoints = checkpoints
        self.sound = True
        #: When it was opened or last moved on, on the monotonic clock.
        self.moved_at = self._listening_since = time.monotonic()
        self._processor = processor
        self._plots = plots
        self.recall = Recall(self.key, processor.pipeline, lambda: processor.progress.offset, context)
        plots.on_untraced = self.recall.note
        self._context = context
        self._pace, self._moves = Pace(), Moves(self.key, context)
        processor.pipeline.before_new_names = self._moves.check_size
        self._busy, self._writing = asyncio.Lock(), asyncio.Lock()
        self._membership: Membership | None = None
        self._sending: asyncio.Task[None] | None = None
        self._changed = False
        self._reached = reached
        #: Whether fetching has stopped, so that slower partitions of a join can catch up, or streams move.
        self._ahead = False
        #: The history that is being read, and how many tasks have been done since there were none.
        self._backfill: BackfillJob | None = None
        self._backfilled = 0
        self._next_records = f"the next records of {self.name}"

    @property
    def pipeline(self) -> Pipeline:
        return self._processor.pipeline

    @property
    def source_progress(self) -> SourceProgress:
        return self._processor.source_progress

    @property
    def lag(self) -> int:
        return self._pace.lag

    @property
    def caught_up_at(self) -> float:
        return self._pace.caught_up_at

    @property
    def read_to(self) -> float:
        """Everything that was in the log at this time, in seconds since 1970, has been read."""
        return time.time() - (time.monotonic() - self.caught_up_at) if self._pace.has_caught_up else 0.0

    @property
    def live_until(self) -> float:
        """The log's time when it was last read to its end, in seconds."""
        return self._processor.progress.live_until // 1000 / 1e6

    @property
    def topic_id(self) -> str:
        return self._processor.progress.known_id

    @property
    def is_open(self) -> bool:
        return self._membership is not None

    @property
    def history_read(self) -> float | None:
        """The share that has been read of the history that it has to learn from, if it has any."""
        if not (tasks := self._processor.progress.backfills):
            return None
        done = self._backfilled + (self._backfill.share if self._backfill else 0.0)
        return done / (self._backfilled + len(tasks))

    def has_applied(self, command: str) -> bool:
        """Whether the command with this id has taken effect here."""
        commands = self._context.commands
        known = any(each.id == command for each in commands.commands)
        return known and all(each.id != command for each in commands.after(self._processor.progress.applied))

    async def open(self, membership: Membership) -> None:
        """Start, or go on after a break in the log. Nothing is processed until Kafka knows that we may."""
        async with self._writing, self._turn():
            self._membership = None
            await self._align()
            self._processor.advance(closed=False)
            await self._settle_commands(membership)
            await self._context.seam.seek(self.key, self._processor.progress.offset)
            self._membership, self.moved_at, self._ahead = membership, time.monotonic(), False

    def shut(self) -> None:
        """Process nothing more until opened again."""
        self._membership = None
        self._context.health.forget(self._next_records)

    async def close(self, membership: Membership) -> None:
        """Write a last checkpoint, which says that the partition was shut."""
        async with self._writing, self._turn():
            self._processor.advance(closed=True)
            await self._save(membership)
        await self._plots.keep(last=True)

    async def consume(self, fetch: Fetch, splitter: FetchSplitter) -> None:
        """Process a fetch and send what follows from it."""
        await self.apply_commands()
        if self._membership and fetch.start != self._processor.progress.offset:
            await self.open(self._membership)
            return
        async with self._turn():
            # Waking from a freeze, we may have fetched records that a successor reads under a later command.
            while self._membership and not self._membership.leased:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
            if self._membership and fetch.start == self._processor.progress.offset:
                began = time.monotonic()
                await self._process(fetch, splitter)
                self.checkpoints.replay += min(time.monotonic() - began, len(fetch.data) / _SLOWEST_REPLAY)
        self.measure_lag()
        if fetch.start < self._reached <= self._processor.progress.offset:
            await self.checkpoint()

    async def checkpoint(self, *, due: bool = True, backlog: int = 0) -> None:
        """Write the state if that is `due`, while processing goes on. Or else only mark the offset."""
        async with self._writing:
            async with self._turn():
                await self._sent()
                membership, offset, draft = self._membership, self._processor.progress.offset, None
                if membership and ((due and self._changed) or self.checkpoints.lost):
                    self._changed = False
                    draft = await self._draft()
            await self._plots.keep(max(self.lag, backlog))
            if membership and draft:
                await self.checkpoints.write(draft, membership)
            elif membership:
                self.checkpoints.mark(offset, membership)

    async def apply_commands(self) -> None:
        """Apply new commands, as soon as that is safe."""
        if self._commands_ready():
            async with self._writing, self._turn():
                if self._membership and self._commands_ready():
                    await self._settle_commands(self._membership)

    async def follow_moves(self) -> None:
        """Do this partition's part in any config that moves streams."""
        await self._moves.note_ends(self._processor.progress.applied)
        if self._context.commands.under_way:
            async with self._turn():  # so that all which follows from a command has been sent
                applied = self._processor.progress.applied
            await self._moves.report(applied)

    async def backfill(self) -> None:
        """Learn from the history that a command asked for, beside the live work."""
        processor, context = self._processor, self._context
        if not (tasks := processor.progress.backfills) or not self._may_adopt:
            return
        async with self._turn():
            study = await context.compute(partial(BackfillJob, tasks[0], self.key, self.pipeline, context))
        self._backfill = study
        await study.catch_up(lambda: processor.progress.offset)
        async with self._writing, self._turn():
            left, self._backfill = processor.progress.backfills or (), None
            if self._membership and self._may_adopt and left[:1] == tasks[:1] and study.fits(self.pipeline):
                await context.compute(partial(study.hand_over, self.pipeline))
                processor.advance(backfills=left[1:] or UNSET)
                self._backfilled = self._backfilled + 1 if left[1:] else 0
                # Kafka may drop that history, so its outcome is stored before any signal follows from it.
                await self._save(self._membership)

    @property
    def _may_adopt(self) -> bool:
        """As with a command, we must be past every signal that an earlier owner may have sent."""
        progress = self._processor.progress
        # The sources' history must not reach into forwarded readings that are still to be charted here.
        level = self.key[0] != self._context.kafka.repartition or (
            self._pace.has_caught_up and self._pace.keeping_up
        )
        return progress.offset >= progress.fence and level

    async def end_pauses(self, until: float) -> None:
        """End the pauses that end by `until`, so that a slow clock cannot prolong one.

        This goes by the wall clock, so it is stored first, as a command is.
        """
        progress, lapsed = self._processor.progress, int(until) * 10**9
        if progress.offset >= progress.fence and any(
            runner.paused_until for runner in list(self.pipeline.runners.values())
        ):
            async with self._writing, self._turn():
                if self._membership and any_lapsed(self.pipeline, lapsed):
                    self._processor.advance(lapsed=lapsed)
                    await self._settle_commands(self._membership)

    async def report_silences(self) -> None:
        """Report streams that have fallen silent or come back."""
        now = time.monotonic()
        if not self._pace.keeping_up:
            self._listening_since = now
            return

        def look() -> list[Signal]:
            times, runners = (now, self._listening_since, time.time()), self.pipeline.runners.values()
            return [signal for runner in runners for signal in silences(runner, *times, self.key)]

        async with self._turn():
            if (
                self._membership
                and self._membership.leased
                and (signals := await self._context.compute(look))
            ):
                await self._sent()
                await self._context.publish(signals)
                self._changed = True

    async def report_progress(self) -> None:
        """Tell the joins how far this source partition has got, and go on if it has waited long enough."""
        source_progress, context = self._processor.source_progress, self._context
        if not self._feeds_joins and not self._ahead:
            return
        self.measure_lag()
        async with self._turn():
            if not self._membership:
                return
            self._count_sources()
            if self._pace.has_caught_up:
                source_progress.caught_up = time.time_ns() - int((time.monotonic() - self.caught_up_at) * 1e9)
            if self._feeds_joins and (mark := source_progress.due(context.marks)):
                await self._sent()
                self._sending = asyncio.create_task(self._send(self._processor.marks(mark)))
            if self._ahead:
                self.moved_at, self._ahead = time.monotonic(), self._must_wait
                if not self._ahead:
                    await context.seam.seek(self.key, self._processor.progress.offset)

    @property
    def _must_wait(self) -> bool:
        processor, context = self._processor, self._context
        ahead = self._feeds_joins and processor.source_progress.is_ahead(context.marks, context.sources)
        return ahead or self._moves.must_wait(processor.progress.applied)

    @property
    def _feeds_joins(self) -> bool:
        is_source = self.key[0] != self._context.kafka.repartition
        return is_source and any(resolved.route.by == "asset" for resolved in self.pipeline.resolved.values())

    def _count_sources(self) -> None:
        counts, own = self._context.seam.partition_counts(), self._context.kafka.repartition
        is_read = self.pipeline.rules.source_of
        self._processor.source_progress.sources = {
            name: n for name, n in counts.items() if name != own and is_read(name)
        }

    def measure_lag(self) -> None:
        """Compare the position with the end that the broker last reported."""
        seen, progress = self._context.seam.seen_end(self.key), self._processor.progress
        live = seen and not self._busy.locked() and self._pace.note(progress.offset, *seen)
        if live and progress.live_until != self.pipeline.clock:
            self._processor.advance(live_until=self.pipeline.clock)
            self._changed = True

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        async with self._busy:
            if not self.sound:
                raise asyncio.CancelledError
            self.sound = False
            yield
            self.sound = True

    async def _process(self, fetch: Fetch, splitter: FetchSplitter) -> None:
        end = self._reached if fetch.start < self._reached < fetch.end else fetch.end
        end = self._moves.begin(self._processor.progress, end)
        chunks = (chunk.before(end) for chunk in splitter.chunks(fetch))
        outcomes = chain.from_iterable(map(self._processor.steps, chunks))
        if self._feeds_joins:
            self._count_sources()
        try:
            while self._processor.progress.offset < end:
                if self._must_wait:
                    self._ahead = True
                    await self._context.seam.pause(self.key)
                    return
                outcome = await self._context.compute(outcomes.__next__)
                if any(outcome):
                    # One at a time, to keep their order; but the next records need not wait for the broker.
                    await self._sent()
                    self._sending = asyncio.create_task(self._send(outcome))
                self._changed, self.moved_at = True, time.monotonic()
                self._context.health.forget(self._next_records)
            if end < fetch.end:  # a command takes effect here, or a replay is to be stored
                await self._context.seam.seek(self.key, end)
        except (Unavailable, Corrupt) as error:
            log.warning(f"{self.name} waits at offset {self._processor.progress.offset}: {error}")
            way_out = f"; {self._way_out}" if isinstance(error, Corrupt) else ""
            self._context.health.lacks(self._next_records, f"{error}{way_out}", _TO_BE_READABLE)
            await asyncio.sleep(2)
            await self._context.seam.seek(self.key, self._processor.progress.offset)
        except UserError:
            raise
        except Exception as error:
            raise RuntimeError(f"{self.name} cannot be charted ({error!r}); {self._way_out}") from error

    @property
    def _way_out(self) -> str:
        offset = self._processor.progress.offset
        return f"it is at offset {offset}, and `shiftwatch rescue --skip-to` takes it further"

    async def _send(self, outcome: StepOutput) -> None:
        await self._context.publish(outcome.signals, outcome.dead_letters)
        # One record a partition at a time: a later one that overtook a failed one would hide it as a copy.
        topic = self._context.kafka.repartition
        queues = [
            [Outgoing(topic, None, each, to) for each in some] for to, some in outcome.forwarded.items()
        ]
        for messages in zip_longest(*queues):
            await self._context.sender.deliver([message for message in messages if message])

    async def _sent(self) -> None:
        if self._sending:
            await self._sending

    async def _draft(self) -> Draft:
        await self._sent()
        return await self._context.compute(self.checkpoints.draft)

    async def _save(self, membership: Membership) -> None:
        await self.checkpoints.write(await self._draft(), membership)

    def _commands_ready(self) -> list[Command]:
        """Commands wait until we are past every offset for which an earlier owner may have sent a signal."""
        progress = self._processor.progress
        waiting = self._context.commands.after(progress.applied)
        actions = (command.action for command in waiting)
        if any(isinstance(each, Rescue) and each.offset_of(*self.key) is not None for each in actions):
            return waiting
        ready = takewhile(lambda command: self._moves.offset_for(command) <= progress.offset, waiting)
        return list(ready) if progress.offset >= progress.fence else []

    async def _settle_commands(self, membership: Membership) -> None:
        """Store where commands take effect, and only then apply them, so that a replay does the same."""
        unsettled = self._context.commands.after(self._processor.progress.due)
        if (ready := self._commands_ready()) and any(command is ready[-1] for command in unsettled):
            self._processor.advance(due=ready[-1].id)
        await self._save(membership)
        progress = self._processor.progress
        waiting = self._context.commands.after(progress.applied)
        due = next((place + 1 for place, command in enumerate(waiting) if command.id == progress.due), 0)
        await self._send(await self._context.compute(partial(self._processor.apply, waiting[:due])))
        await self._context.compute(self._processor.end_pauses)
        self._changed = bool(due or progress.lapsed)
        if self._processor.progress.offset != progress.offset:  # a rescue has skipped ahead
            self._context.health.forget(self._next_records)
            await self._context.seam.seek(self.key, self._processor.progress.offset)

    async def _align(self) -> None:
        """Check that the log still goes on from our offset, and say loudly if it does not."""
        extent, progress = await self._context.extent(*self.key), self._processor.progress
        if extent.end < progress.offset and extent.topic_id in ("", progress.known_id):
            await asyncio.sleep(SHRUNK_FOR)  # going back on the word of an out-of-date broker invents signals
            extent = await self._context.extent(*self.key)
        if extent.topic_id and not progress.known_id:
            self._processor.advance(later_id=extent.topic_id)
        if progress.known_id and extent.topic_id not in ("", progress.known_id):
            loss, what = "topic_recreated", "its topic was deleted and made again"
            self._processor.advance(offset=extent.first, topic_id=extent.topic_id, later_id=UNSET, fence=0)
        elif not extent.first <= progress.offset <= extent.end:
            loss, what = "offset_expired", f"offset {progress.offset} is no longer in the log"
            offset = min(max(progress.offset, extent.first), extent.end)
            self._processor.advance(offset=offset, fence=min(progress.fence, extent.end))
        else:
            return
        self._context.losses[loss] += 1
        self._pace, resumed = Pace(), self._processor.progress.offset
        log.error(f"{self.name}: {what}, so readings may be lost; going on from offset {resumed}")
