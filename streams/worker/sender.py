"""Sending to Kafka until it has said yes."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

from streams.formats.columns import Headers
from streams.worker.faust_seam import KafkaFailure

log = logging.getLogger("shiftwatch")

_LONGEST_PAUSE = 5.0


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: Headers = ()


class Sender:
    """All that the worker writes may be written twice, so after a failure it sends everything again."""

    def __init__(self, producer: Any) -> None:
        self._producer = producer
        self.failures = 0

    async def deliver(self, messages: Sequence[Outgoing]) -> list[int]:
        """Return once every message is acknowledged, with the offset of each."""
        pause = 0.1
        while True:
            sent = []
            try:
                for topic, key, value, partition, headers in messages:
                    sent.append(await self._producer.send(topic, key, value, partition, None, list(headers)))
                return [(await asyncio.shield(acknowledged)).offset for acknowledged in sent]
            except KafkaFailure as error:
                self.failures += 1
                topics = ", ".join(sorted({message.topic for message in messages}))
                log.warning(f"could not write to {topics}, and will try again: {error!r}")
                await asyncio.gather(*map(asyncio.shield, sent), asyncio.sleep(pause), return_exceptions=True)
                pause = min(2 * pause, _LONGEST_PAUSE)
