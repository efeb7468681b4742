"""The worker: the agent that feeds the partitions, and the duties that go on beside it."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterable, Awaitable, Callable, Collection, Coroutine, Sequence
from functools import partial

from confluent_kafka.admin import AdminClient

from streams.config.settings import Config, Rules
from streams.kafka import topics
from streams.kafka.batches import Splitter
from streams.signals import Signal
from streams.worker import rollout
from streams.worker.audit import Audit
from streams.worker.commands import CommandLog
from streams.worker.context import Context, patiently
from streams.worker.faust_seam import Delivery, Seam
from streams.worker.health import Health
from streams.worker.membership import Key, Membership
from streams.worker.partition import Partition
from streams.worker.sender import Sender
from streams.worker.table import StateTable
from streams.worker.takeover import take_over

log = logging.getLogger("shiftwatch")

#: Checkpoints are spaced to write about this many bytes a second, but within these seconds.
_CHANGELOG_RATE = 2e6
_CHECKPOINT_EVERY = (1.0, 30.0)
#: Seconds for the last checkpoints on a revoke, which must leave time to rejoin within the rebalance.
_HANDOVER = 10.0
_TAKEOVERS_AT_ONCE = 4


class Worker:
    """One member of the group. `own_topics` gives the size of each topic that it writes."""

    def __init__(
        self,
        config: Config,
        rules: Rules,
        *,
        edited_at: float,
        admin: AdminClient,
        own_topics: dict[str, int],
        client_id: str,
        on_signals: Callable[[Sequence[Signal]], None],
    ) -> None:
        kafka = config.kafka
        self.config = config
        self.seam = Seam(kafka, topics.subscription(kafka, rules), client_id, self)
        sender = Sender(self.seam.app.producer)
        table = StateTable(self.seam.app, kafka, sender, own_topics[kafka.changelog])
        shared = (
            admin,
            self.seam,
            sender,
            table,
            CommandLog(kafka),
            own_topics[kafka.repartition],
            on_signals,
        )
        self.context = Context(kafka, rules, *shared)
        self.health = Health()
        self.audit = Audit()
        #: Replaced, never changed, so that other threads can read it.
        self.partitions: dict[Key, Partition] = {}
        #: True once every partition of the latest assignment is being read.
        self.ready = False
        #: The first error that any task could not handle.
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._edited_at: float | None = edited_at
        self._membership: Membership | None = None
        self._generation = -1
        self._stopping = False
        self._tasks: set[asyncio.Task[None]] = set()
        self._splitter = Splitter()
        self.seam.app.agent(self.seam.channel, name="chart")(self._chart)
        self.health.expect("the group's assignment", 90)

    async def _chart(self, deliveries: AsyncIterable[Delivery]) -> None:
        """The agent. One event is everything that was fetched for one partition."""
        async for delivery in deliveries:
            partition = self.partitions.get((delivery.fetch.topic, delivery.fetch.partition))
            if partition and self._membership and self.seam.is_current(delivery):
                with self.health.doing(f"a batch of {partition.name} to be processed", 60):
                    await asyncio.wait([self._spawn(partition.consume(delivery.fetch, self._splitter))])

    async def on_assigned(self, partitions: Collection[Key], generation: int) -> None:
        """Keep the partitions that nobody else can have had, and take over the rest."""
        if self._stopping:
            return
        keys = {(topic, number) for topic, number in partitions}
        unbroken = generation == self._generation + 1
        self.partitions = {key: held for key, held in self.partitions.items() if unbroken and key in keys}
        self._generation, self._membership = generation, Membership(self.seam, generation)
        self.health.forget("the group's assignment")
        self._spawn(self._serve(keys, self._membership))

    async def on_revoked(self, within: float = _HANDOVER) -> None:
        """Checkpoint what can be checkpointed in time, and stop all work on the partitions."""
        membership, self._membership, self.ready = self._membership, None, False
        if membership is None:
            return
        self.health.expect("the group's assignment", 90)
        closing = []
        for held in self._open():
            held.shut()
            closing.append(self._spawn(held.close(membership)))
        # Without a lease the partitions may be another's already, and Kafka would refuse our commits.
        if closing and (membership.leased or self._stopping):
            await asyncio.wait(closing, timeout=within)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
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
        if self._edited_at is not None:
            await patiently(partial(rollout.offer, self.context, self._edited_at), "log this config")
            self._edited_at = None
        self._spawn(_every(1.0, partial(self._renew, membership)))
        self._spawn(_every(0.25, self._obey))
        self._spawn(_every(5.0, partial(self._watch_topics, membership)))
        self._spawn(_every(2.0, self._listen))
        self._spawn(_every(20.0, lambda: asyncio.to_thread(self.audit.look, self._open())))
        self._spawn(self._keep_checkpointing())
        turns = asyncio.Semaphore(_TAKEOVERS_AT_ONCE)

        async def start(key: Key) -> None:
            async with turns:
                with self.health.doing("{}[{}] to be taken over".format(*key), 300):
                    if key not in self.partitions:
                        loaded = Partition(*await take_over(key, self.context, membership), self.context)
                        self.partitions = self.partitions | {key: loaded}
                    await self.partitions[key].open(membership)

        starts = [self._spawn(start(key)) for key in sorted(keys, key=lambda key: key not in self.partitions)]
        await asyncio.gather(*starts)
        self.ready = self._membership is membership
        log.info(f"reading {len(keys)} partitions")

    def _open(self) -> list[Partition]:
        return [partition for partition in self.partitions.values() if partition.is_open]

    async def _renew(self, membership: Membership) -> None:
        self.health.expect("a commit", 20, since=membership.confirmed_at)
        await membership.renew()
        ages = [0.0]
        for partition in self._open():
            partition.measure_lag()
            seen = self.seam.seen_end(partition.key)
            idle = (
                seen[1] if seen and not partition.lag else math.inf
            )  # with nothing to read, an answer will do
            ages.append(min(idle, time.monotonic() - partition.moved_at))
        self.health.expect("a partition to move on", 60, since=time.monotonic() - max(ages))

    async def _keep_checkpointing(self) -> None:
        pause = _CHECKPOINT_EVERY[0]
        while True:
            await asyncio.sleep(pause)
            written = 0
            for partition in self._open():
                before = partition.checkpoints.bytes
                with self.health.doing(f"a checkpoint of {partition.name}", 120):
                    await partition.checkpoint()
                written += partition.checkpoints.bytes - before
            pause = min(max(written / _CHANGELOG_RATE, _CHECKPOINT_EVERY[0]), _CHECKPOINT_EVERY[1])

    async def _obey(self) -> None:
        await patiently(self.context.commands.refresh, "read the control topic")
        for partition in self._open():
            await partition.obey()

    async def _listen(self) -> None:
        for partition in self._open():
            await partition.listen()

    async def _watch_topics(self, membership: Membership) -> None:
        """A topic that is made again may grow past our offset, so a fetch need not show it."""
        if names := {partition.key[0] for partition in self._open()}:
            ids = await patiently(partial(self.context.topic_ids, names), "look up the source topics")
            for partition in self._open():
                if ids.get(partition.key[0], partition.topic_id) != partition.topic_id:
                    await partition.open(membership)


async def _every(seconds: float, duty: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(seconds)
        await duty()
