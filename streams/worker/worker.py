"""The worker: the agent that feeds the partitions, and the duties that go on beside it."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterable, Awaitable, Callable, Collection, Coroutine, Sequence
from functools import partial

from monitors.detector.durations import seconds
from streams.checkpoint.recovery import take_over
from streams.checkpoint.schedule import Schedule
from streams.checkpoint.table import StateTable
from streams.checkpoint.writer import Checkpoints
from streams.config.settings import Config, Rules
from streams.control.command_log import CommandLog
from streams.control.memory import MemoryCap
from streams.incidents.service.grouping import Grouping
from streams.kafka import clients, topics
from streams.kafka.batches import FetchSplitter
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.standing import Standings
from streams.runtime.context import Context
from streams.runtime.dead_letters import DeadLetters
from streams.runtime.faust_seam import Delivery, Seam
from streams.runtime.health import FAILOVER, Health
from streams.runtime.membership import Key, Membership
from streams.runtime.sender import Sender
from streams.signals import Signal
from streams.traces.keeper import BACKLOG, PlotKeeper, stored_plots
from streams.traces.tracing import Tracing
from streams.worker import rollout
from streams.worker.audit import Audit
from streams.worker.dropped_topics import clear_dropped
from streams.worker.partition import Partition
from streams.worker.processor import Processor
from streams.worker.upkeep import Upkeep

log = logging.getLogger("shiftwatch")

#: Seconds for the last checkpoints on a revoke, which must leave time to rejoin within the rebalance.
_HANDOVER = 10.0
_TAKEOVERS_AT_ONCE = 4
#: Seconds that a reading from within a pause is given to reach Kafka.
_IN_TRANSIT = 1.0
#: Seconds without partitions. A rebalance takes up to 30 when a member is slow to hand over.
_TO_BE_ASSIGNED = 45.0


class Worker:
    """One member of the group. `sizes` gives the partitions of each topic that it writes."""

    def __init__(
        self,
        config: Config,
        rules: Rules,
        *,
        offer: rollout.Offer,
        commands: CommandLog,
        admin: clients.Admin,
        sizes: dict[str, int],
        client_id: str,
        on_signals: Callable[[Sequence[Signal]], None],
    ) -> None:
        kafka = config.kafka
        self.config = config
        self.seam = Seam(kafka, topics.subscription(kafka, rules), client_id, self)
        self.health = Health()
        sender = Sender(self.seam, self.health)
        self.standings = Standings(seconds(config.web.alarm_hold))
        self.tracing = Tracing(self.runners, self.standings)
        self._table = StateTable(self.seam, kafka, sender, sizes[kafka.changelog])
        self.context = Context(
            kafka=kafka,
            rules=rules,
            admin=admin,
            health=self.health,
            seam=self.seam,
            sender=sender,
            dead_letters=DeadLetters(sender),
            commands=commands,
            sizes=sizes,
            on_signals=on_signals,
            on_streams=self.tracing.make_room,
        )
        self.grouping = Grouping(self.context, self._spawn, seconds(config.web.alarm_hold))
        self._upkeep = Upkeep(self.context, self._table, self.grouping.store)
        self.audit = Audit()
        #: Replaced, never changed, so that other threads can read it.
        self.partitions: dict[Key, Partition] = {}
        self._cap = MemoryCap(lambda: [held.pipeline for held in self.partitions.values()])
        #: True once every partition of the latest assignment is being read.
        self.ready = False
        #: The first error that any task could not handle.
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._offer: rollout.Offer | None = offer
        self._membership: Membership | None = None
        self.generation = -1
        self._stopping, self._fits = False, 0
        self._tasks: set[asyncio.Task[None]] = set()
        self._splitter, self._schedule = FetchSplitter(), Schedule()
        self.seam.app.agent(self.seam.channel, name="chart")(self._chart)
        self.health.expect("the group's assignment", _TO_BE_ASSIGNED)

    def runners(self) -> list[MonitorRunner]:
        """Those of every partition that it holds. Any thread may ask."""
        return [
            runner for held in self.partitions.values() for runner in list(held.pipeline.runners.values())
        ]

    async def _chart(self, deliveries: AsyncIterable[Delivery]) -> None:
        """The agent. One event is everything that was fetched for one partition."""
        async for delivery in deliveries:
            partition = self.partitions.get((delivery.fetch.topic, delivery.fetch.partition))
            if partition and self._membership and self.seam.is_current(delivery):
                with self.health.doing(f"a batch of {partition.name} to be processed", 60) as deadline:
                    work = self._spawn(partition.consume(delivery.fetch, self._splitter))
                    while not (await asyncio.wait([work], timeout=5))[0]:
                        deadline.since = max(deadline.since, partition.moved_at)

    async def on_assigned(self, partitions: Collection[Key], generation: int) -> None:
        """Keep the partitions that nobody else can have had, and take over the rest."""
        if self._stopping:
            return
        keys = {(topic, number) for topic, number in partitions}
        unbroken = generation == self.generation + 1
        self.partitions = {key: held for key, held in self.partitions.items() if unbroken and key in keys}
        self.generation, self._membership = generation, Membership(self.seam, generation)
        self._cap.share = len(keys) / max(sum(self.seam.partition_counts().values()), len(keys), 1)
        self.health.forget("the group's assignment")
        self._spawn(self._serve(keys, self._membership))

    async def on_revoked(self, within: float = _HANDOVER) -> None:
        """Checkpoint what can be checkpointed in time, and stop all work on the partitions."""
        membership, self._membership, self.ready = self._membership, None, False
        if membership is None:
            return
        self.health.expect("the group's assignment", _TO_BE_ASSIGNED)
        closing = []
        for held in self._open():
            held.shut()
            closing.append(self._spawn(held.close(membership)))
        # Without a lease the partitions may be another's already, and Kafka would refuse our commits.
        if closing and (membership.leased or self._stopping):
            await asyncio.wait(closing, timeout=within)
        await end_all(self._tasks)
        for held in self._open():  # one whose opening ended while the others closed
            held.shut()
        self.health.forget("a commit")
        self.health.forget("a partition to move on")
        self.partitions = {key: held for key, held in self.partitions.items() if held.sound}

    async def stop(self, within: float) -> None:
        """Hand the partitions back."""
        self._stopping = True
        await self.on_revoked(within)

    def _spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        """Run `work` until it ends or the next revoke."""

        def finished(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()) and not self.failure.done():
                self.failure.set_exception(error)

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(finished)
        return task

    async def _serve(self, keys: set[Key], membership: Membership) -> None:
        context, offer = self.context, self._offer
        if offer is not None:
            await context.keep_calling(
                partial(rollout.make, context, offer), "the control topic to take this config"
            )
            self._offer = None
        refit = self._spawn(
            context.keep_calling(partial(rollout.refit, context, keys), "the number of partitions")
        )
        if offer is not None or not rollout.is_expected(context, keys):
            await refit  # or a new partition would start to learn streams whose state is elsewhere
        self._spawn(_every(1.0, partial(self._renew, membership)))
        self._spawn(_every(0.25, self._apply_commands))
        self._spawn(_every(5.0, partial(self._watch_topics, membership), first=0.5))
        self._spawn(_every(1.0, self._end_pauses))
        self._spawn(_every(0.25, self._backfill))
        self._spawn(_every(1.0, self._recall))
        self._spawn(_every(2.0, self._report_silences))
        self._spawn(
            _every(20.0, lambda: asyncio.to_thread(self.audit.look, self._open(), self.grouping.store))
        )
        self._spawn(_every(0.25, self._report_progress))
        self._spawn(_every(1.0, partial(self._checkpoint, membership)))
        if (self.context.kafka.repartition, 0) in keys:  # a partition that just one worker always has
            self._spawn(self.grouping.serve(membership))
            self._spawn(clear_dropped(context, self.grouping.store.archive))
        turns = asyncio.Semaphore(_TAKEOVERS_AT_ONCE)

        async def start(key: Key) -> None:
            async with turns:
                with self.health.doing("{}[{}] to be taken over".format(*key), 300):
                    if key not in self.partitions:
                        loaded = await self._take_over(key, membership)
                        self.partitions = self.partitions | {key: loaded}
                        self.tracing.make_room()
                    await self.partitions[key].open(membership)

        starts = [self._spawn(start(key)) for key in sorted(keys, key=lambda key: key not in self.partitions)]
        await asyncio.gather(*starts)
        self.ready = self._membership is membership
        log.info(f"reading {len(keys)} partitions")

    async def _take_over(self, key: Key, membership: Membership) -> Partition:
        context, table = self.context, self._table
        found, pages = await asyncio.gather(
            take_over(key, context, table, membership), stored_plots(key, context)
        )
        self._cap.govern(found.pipeline)
        own_source = context.rules.source_of(key[0])
        processor = Processor(key, found.pipeline, found.progress, context.kafka, context.fan_out, own_source)
        checkpoints = Checkpoints(processor, table, found.place, found.chain, found.inherited)
        plots = await asyncio.to_thread(PlotKeeper, key, found.pipeline, context, pages)
        return Partition(processor, checkpoints, plots, context, found.reached)

    def _open(self) -> list[Partition]:
        return [partition for partition in self.partitions.values() if partition.is_open]

    @property
    def _backlog(self) -> int:
        """The most that any partition is behind. The repartition topic's own lag says little of the work."""
        return max((partition.lag for partition in self._open()), default=0)

    async def _renew(self, membership: Membership) -> None:
        self.health.expect("a commit", FAILOVER, since=membership.confirmed_at)
        await membership.renew()
        # A fleet can take long to fit, all in one step. That is progress, and no hang.
        before, self._fits = self._fits, sum(runner.fits for runner in self.runners())
        if self._fits > before:
            self.health.postpone()
        ages = [0.0]
        for partition in self._open():
            partition.measure_lag()
            seen = self.seam.seen_end(partition.key)
            # With nothing to read, an answer from the broker will do.
            idle = seen[1] if seen and not partition.lag else math.inf
            ages.append(min(idle, time.monotonic() - partition.moved_at))
        # A worker with a backlog takes its partitions in turn, so each may wait longer.
        busy = any(partition.lag and time.monotonic() - partition.moved_at < 5 for partition in self._open())
        self.health.expect("a partition to move on", 60 if busy else 30, since=time.monotonic() - max(ages))

    async def _checkpoint(self, membership: Membership) -> None:
        """Offsets are committed even if no state is due, since incidents and lag alerts go by them."""
        began, held = time.monotonic(), self._open()
        due = self._schedule.is_due(began, sum(each.checkpoints.replay for each in held))
        before = sum(each.checkpoints.bytes for each in held)
        for partition in held:
            with self.health.doing(f"a checkpoint of {partition.name}", 120):
                await partition.checkpoint(due=due, backlog=self._backlog)
        if written := sum(each.checkpoints.bytes for each in held) - before:
            self._schedule.note(began, time.monotonic(), written, self._cap.share)
        elif not due:
            await membership.renew()

    async def _apply_commands(self) -> None:
        await self.context.keep_calling(self.context.commands.refresh, "the commands")
        for partition in self._open():
            await partition.apply_commands()
            await partition.follow_moves()

    async def _recall(self) -> None:
        """A backlog comes first, since reading a log again takes time from charting it."""
        while any([await each.recall.go_on() for each in self._open() if self._backlog < BACKLOG]):
            pass

    async def _backfill(self) -> None:
        for partition in self._open():
            await partition.backfill()

    async def _end_pauses(self) -> None:
        held, forwarded = self._open(), self.context.kafka.repartition
        for partition in held:
            # Readings from within a pause may still be on their way here from a source that is behind.
            feeding = held if partition.key[0] == forwarded else [partition]
            await partition.end_pauses(min(each.read_to for each in feeding) - _IN_TRANSIT)

    async def _report_silences(self) -> None:
        for partition in self._open():
            await partition.report_silences()

    async def _report_progress(self) -> None:
        held, repartition = self._open(), self.context.kafka.repartition
        self.context.marks = [each.pipeline.marks for each in held if each.key[0] == repartition]
        self.context.sources = [each.source_progress for each in held if each.key[0] != repartition]
        for partition in held:
            await partition.report_progress()

    async def _watch_topics(self, membership: Membership) -> None:
        """A topic that is made again may grow past our offset, so a fetch need not show it."""
        look = partial(self._upkeep.look, {partition.key[0] for partition in self._open()})
        found = await self.context.keep_calling(look, "the state of the topics")
        for partition in self._open():
            if (topic := found.get(partition.key[0])) and topic.id not in ("", partition.topic_id):
                await partition.open(membership)


async def end_all(tasks: Collection[asyncio.Task[None]]) -> None:
    """Cancel them until they end. `asyncio.wait_for` in Python 3.11, for one, can swallow a cancellation."""
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=1)


async def _every(period: float, duty: Callable[[], Awaitable[None]], first: float | None = None) -> None:
    await asyncio.sleep(first or period)
    while True:
        await duty()
        await asyncio.sleep(period)
