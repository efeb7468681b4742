"""A worker's part in incidents: it follows them, and groups them while that is its job.

Nothing that goes wrong here stops the charts. It is logged, shown on the page and exported instead.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterable, Callable, Coroutine
from typing import NamedTuple

from confluent_kafka import KafkaException

from streams.errors import UserError
from streams.incidents.service.runner import Delay, IncidentRunner, ReadySignals
from streams.incidents.service.store import IncidentStore
from streams.runtime.context import Context
from streams.runtime.faust_seam import KafkaFailure
from streams.runtime.membership import Membership
from streams.runtime.sender import TopicRefused

log = logging.getLogger("shiftwatch")

Spawn = Callable[[Coroutine[None, None, None]], asyncio.Task[None]]
_FOLLOW_EVERY, _TRY_AGAIN_AFTER = 0.5, 2.0
_PASSING = (KafkaException, UserError, TopicRefused, *KafkaFailure)


class GroupingEvent(NamedTuple):
    """An event of the agent."""

    runner: IncidentRunner
    ready: ReadySignals
    done: asyncio.Future[None]


class Grouping:
    """`spawn` runs work until the next revoke. `hold` is `web.alarm_hold`, in seconds."""

    def __init__(self, context: Context, spawn: Spawn, hold: float) -> None:
        kafka, seam = context.kafka, context.seam
        self.store = IncidentStore(kafka, context.sizes, context.commands, seam.table("incidents", 1))
        #: When this worker last had the signals grouped, on the monotonic clock. None unless that is its job.
        self.grouped_at: float | None = None
        self._context, self._spawn, self._hold = context, spawn, hold
        self._wait = Delay()
        self._troubles: dict[str, str] = {}
        self._channel = seam.app.channel(maxsize=1)
        seam.app.agent(self._channel, name="incidents")(self._group)
        if kafka.incidents not in context.sizes:
            self._troubles[""] = f"could not create {kafka.incidents}; create it, and restart the workers"

    @property
    def trouble(self) -> str | None:
        """Why this worker cannot show or group incidents just now."""
        return next(iter(self._troubles.copy().values()), None)

    async def follow(self) -> None:
        """Keep the incident store up to date, for ever."""
        kafka, store = self._context.kafka, self.store
        duties = {kafka.incidents: store.read_incidents, kafka.plots: store.read_pictures}
        await asyncio.gather(
            *(self._repeat(*each) for each in duties.items() if each[0] in self._context.sizes)
        )

    async def serve(self, membership: Membership) -> None:
        """Group the signals, until a revoke cancels this."""
        if self._context.kafka.incidents not in self._context.sizes:
            return
        self.grouped_at = time.monotonic()
        try:
            while True:
                try:
                    await self._feed(membership)
                except Exception as error:
                    self._note("group the signals", error)
                await asyncio.sleep(_TRY_AGAIN_AFTER)
        finally:
            self.grouped_at = None
            self._troubles.pop("group the signals", None)

    async def _feed(self, membership: Membership) -> None:
        loop = asyncio.get_running_loop()
        runner = await asyncio.to_thread(
            IncidentRunner, self._context, self.store, membership, self._hold, self._wait
        )
        try:
            await runner.start()
            while True:
                event = GroupingEvent(runner, await runner.next_signals(), loop.create_future())
                await self._channel.send(value=event)
                await event.done
                self.grouped_at = time.monotonic()
                self._troubles.pop("group the signals", None)
        finally:
            loop.run_in_executor(None, runner.close)

    async def _group(self, events: AsyncIterable[GroupingEvent]) -> None:
        """The agent. One event is all the signals that are ready."""

        async def take(event: GroupingEvent) -> None:
            try:
                await event.runner.take(event.ready)
            except Exception as error:
                if not event.done.cancelled():
                    event.done.set_exception(error)
            if not event.done.done():
                event.done.set_result(None)

        async for event in events:
            if not event.done.cancelled():  # by a revoke
                await asyncio.wait([self._spawn(take(event))])

    async def _repeat(self, topic: str, duty: Callable[[], None]) -> None:
        while True:
            try:
                await asyncio.to_thread(duty)
                self._troubles.pop(f"read {topic}", None)
            except Exception as error:
                self._note(f"read {topic}", error)
            await asyncio.sleep(_FOLLOW_EVERY)

    def _note(self, doing: str, error: Exception) -> None:
        cause = error.args[0].str() if isinstance(error, KafkaException) else str(error) or repr(error)
        if self._troubles.get(doing) != (trouble := f"could not {doing}, and will try again: {cause}"):
            log.warning(trouble, exc_info=None if isinstance(error, _PASSING) else error)
        self._troubles[doing] = trouble
