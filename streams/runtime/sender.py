"""Sending to Kafka until it has said yes."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

from streams.formats.columns import Headers
from streams.runtime.faust_seam import BATCH_BYTES, KafkaFailure, Seam, SendFailed
from streams.runtime.health import FAILOVER, Deadline, Health

log = logging.getLogger("shiftwatch")

_LONGEST_PAUSE = 2.0
#: More than Kafka adds to a record, or to a batch of one.
_FRAMING = 100


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: Headers = ()

    @property
    def size(self) -> int:
        headers = sum(len(name) + len(value or b"") for name, value in self.headers)
        return len(self.key or b"") + len(self.value or b"") + headers + _FRAMING


class TopicRefused(Exception):
    """A topic will not take the message at `place`. All before it were acknowledged."""

    def __init__(self, place: int, failure: SendFailed) -> None:
        super().__init__(str(failure))
        self.place, self.too_large = place, failure.too_large


class Sender:
    """All that the worker writes may be written twice, so after a failure it sends everything again."""

    def __init__(self, seam: Seam, health: Health) -> None:
        self.failures = 0
        self._seam = seam
        self._health = health
        #: For a topic that has refused a batch as too large: the bytes that it is now sent at a time.
        self._room: dict[str, int] = {}
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def deliver(self, messages: Sequence[Outgoing]) -> list[int]:
        """Return once every message is acknowledged, with the offset of each. They are for one topic."""
        if not messages:
            return []
        with self._health.doing(f"{messages[0].topic} to take a write", FAILOVER) as deadline:
            return await self._deliver(messages, deadline)

    async def offer(self, messages: Sequence[Outgoing]) -> None:
        """The same for what charting can do without. It raises `TopicRefused`, and never fails health."""
        await self._deliver(messages, None)

    async def _deliver(self, messages: Sequence[Outgoing], deadline: Deadline | None) -> list[int]:
        topic, pause = messages[0].topic, 0.1
        offsets: list[int] = []
        while len(offsets) < len(messages):
            room = self._room.get(topic)
            some = _fitting(messages[len(offsets) :], room) if room else messages[len(offsets) :]
            try:
                # Without turns, the producer would gather several partitions' messages into one batch.
                async with self._turns[topic] if room else nullcontext():
                    offsets += await self._send(some)
                if deadline:
                    deadline.since, deadline.within, deadline.cause = time.monotonic(), FAILOVER, ""
            except SendFailed as failure:
                self.failures += 1
                if failure.too_large and (not room or len(some) > 1):
                    self._room[topic] = min(self._room.get(topic, BATCH_BYTES), (room or BATCH_BYTES) // 2)
                    continue
                if deadline:
                    deadline.cause = _cause(failure, some[0])
                    deadline.within = 0 if failure.refused else FAILOVER
                elif failure.refused:
                    raise TopicRefused(len(offsets), failure) from None
                log.warning(f"could not write to {topic}, and will try again: {_cause(failure, some[0])}")
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
        return offsets

    async def _send(self, messages: Sequence[Outgoing]) -> list[int]:
        sent = []
        try:
            for message in messages:
                sent.append(await self._seam.send(*message))
            return [(await asyncio.shield(acknowledged)).offset for acknowledged in sent]
        except KafkaFailure as error:
            await asyncio.gather(*map(asyncio.shield, sent), return_exceptions=True)
            raise SendFailed(error) from None


def _fitting(messages: Sequence[Outgoing], room: int) -> Sequence[Outgoing]:
    """As many of the first messages as fit in `room` bytes, and at least one."""
    for count, message in enumerate(messages):
        if (room := room - message.size) < 0:
            return messages[: max(count, 1)]
    return messages


def _cause(failure: SendFailed, first: Outgoing) -> str:
    if failure.too_large:
        return f"it refuses a message as too large; raise its max.message.bytes to {first.size} or more"
    if failure.refused:
        return f"{failure}; allow this user to write to it, and check its cleanup.policy"
    return f"{failure}; check that it exists, and that enough of its replicas are up"
