"""A partition's part in a config that moves streams, whose state must arrive before their readings.

1. Each source partition reads up to its cut, applies the config, sends its state, and says that it has.
2. Each partition of the repartition topic then reads to its end, and does the same.
3. The sources wait until all have said so.

What is charted depends only on the logs, so the waiting needs no place in a checkpoint.
"""

import logging
import math
import time
from contextlib import suppress
from functools import partial

from confluent_kafka import KafkaException

from streams.checkpoint.stored import Manifest
from streams.control import commands
from streams.control.commands import Command, Configure, Moved
from streams.formats.messages import Unavailable
from streams.kafka.login import NoToken
from streams.runtime.context import Context
from streams.runtime.membership import Key

log = logging.getLogger("shiftwatch")

#: Seconds that a partition waits for the others. State that comes later still replaces a younger one.
_PATIENCE = 300.0


class Moves:
    def __init__(self, key: Key, context: Context) -> None:
        self._key, self._context = key, context
        self._is_source = key[0] != context.kafka.repartition
        #: By command: this partition's end once the sources had all applied it, and when it began to wait.
        self._ends: dict[str, int] = {}
        self._since: dict[str, float] = {}
        #: The partitions that its topic was known to have when the fetch in hand was begun.
        self._size: int | None = None

    def begin(self, progress: Manifest, end: int) -> int:
        """How far to go with a fetch that reaches `end`: no further than where a move takes effect."""
        commands = self._context.commands
        config = commands.in_force
        self._size = config.sizes.get(self._key[0]) if config and self._is_source else None
        for command in commands.after(progress.applied):
            at = max(self.offset_for(command), progress.offset)
            if isinstance(command.action, Configure) and command.action.moves and at >= progress.fence:
                end = int(min(end, at))
        return end

    def check_size(self) -> None:
        """A new name may be a stream that has just moved here, whose state is elsewhere. This blocks."""
        topic = self._key[0]
        with suppress(KafkaException, NoToken):  # charting does not wait for a broker that is away
            found = self._context.identities([topic]).get(topic) if self._size else None
            if found and self._size and found.partitions > self._size:
                raise Unavailable(f"{topic} has gained partitions, so its streams are about to move")

    def offset_for(self, command: Command) -> float:
        """The offset before which a command may not take effect here."""
        config, (topic, number) = command.action, self._key
        if not isinstance(config, Configure) or not config.moves:
            return 0
        if not self._is_source:
            return self._ends.get(command.id, math.inf)
        cuts = config.cuts.get(topic, [])
        return cuts[number] if number < len(cuts) else 0

    def must_wait(self, applied: str) -> bool:
        """Whether readings must stay where they are, as state may still be on its way."""
        under_way = self._context.commands.under_way
        return self._is_source and bool(under_way and under_way.keys() - self._after(applied))

    async def note_ends(self, applied: str) -> None:
        for command in () if self._is_source else self._context.commands.after(applied):
            late = self._context.commands.under_way.get(command.id, ())
            if math.isinf(self.offset_for(command)) and all(topic == self._key[0] for topic, _ in late):
                self._ends[command.id] = (await self._context.extent(*self._key)).end

    async def report(self, applied: str) -> None:
        """Say which moves are done here. All that follows from the commands up to `applied` must be sent."""
        context = self._context
        for name in context.commands.under_way.keys() - self._after(applied):
            late = context.commands.under_way.get(name, frozenset())
            done = late & {self._key}
            if late and time.monotonic() > self._since.setdefault(name, time.monotonic()) + _PATIENCE:
                names = ", ".join("{}[{}]".format(*key) for key in sorted(late))
                log.error(f"{names} sent no state in time, so their streams learn again until it comes")
                done = late
            if done:
                word = commands.new_command(Moved(name, tuple(sorted(done))))
                await context.keep_calling(partial(commands.write, context.kafka, word), "the control topic")

    def _after(self, applied: str) -> set[str]:
        return {command.id for command in self._context.commands.after(applied)}
