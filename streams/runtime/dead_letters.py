"""Writing dead letters. No alarm is worth one, so those that their topic will not take are dropped."""

import asyncio
import logging
import time
from collections.abc import Sequence

from streams.runtime.health import FAILOVER
from streams.runtime.sender import Outgoing, Sender, TopicRefused

log = logging.getLogger("shiftwatch")

_AT_ONCE = 1000
#: A letter that is too large for its topic is cut to this many bytes of key, and of value.
_STUB = 256
_TELL_EVERY = 30.0


class DeadLetters:
    def __init__(self, sender: Sender) -> None:
        self.dropped = 0
        self._sender = sender
        #: Writes that took too long. They go on trying, and while any does the topic counts as away.
        self._stuck: set[asyncio.Task[None]] = set()
        self._told_at = -_TELL_EVERY

    async def post(self, letters: Sequence[Outgoing]) -> None:
        """Return once each letter is acknowledged, or given up."""
        for start in range(0, len(letters), _AT_ONCE):
            if self._stuck:
                self._drop(letters[start:], "it is gone, or too few of its replicas are up")
                return
            writing = asyncio.create_task(self._write(list(letters[start : start + _AT_ONCE])))
            if not (await asyncio.wait([writing], timeout=FAILOVER))[0]:
                self._stuck.add(writing)
                writing.add_done_callback(self._stuck.discard)
            else:
                writing.result()

    async def _write(self, letters: list[Outgoing]) -> None:
        while letters:
            try:
                return await self._sender.offer(letters)
            except TopicRefused as refusal:
                refused, *letters = letters[refusal.place :]
                if not refusal.too_large:
                    return self._drop([refused, *letters], str(refusal))
                if (stub := _stub(refused)).size < refused.size:
                    letters.insert(0, stub)
                else:
                    self._drop([refused], "its max.message.bytes is too low")
        return None

    def _drop(self, letters: Sequence[Outgoing], cause: str) -> None:
        self.dropped += len(letters)
        if time.monotonic() > self._told_at + _TELL_EVERY:
            self._told_at = time.monotonic()
            log.error(
                f"{letters[0].topic} takes no dead letters ({cause}), so {self.dropped:,} have been "
                "dropped; charting goes on"
            )


def _stub(letter: Outgoing) -> Outgoing:
    headers = {**dict(letter.headers), "truncated": b"true"}
    key, value = (part and part[:_STUB] for part in (letter.key, letter.value))
    return letter._replace(key=key, value=value, headers=list(headers.items()))
