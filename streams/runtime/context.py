"""What all the partitions of a worker share."""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

from confluent_kafka import KafkaException

from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.control.command_log import CommandLog
from streams.kafka import clients, reading, topics
from streams.kafka.login import NoToken
from streams.pipeline.batch import Tally
from streams.pipeline.joins.watermarks import Watermarks
from streams.pipeline.pipeline import Pipeline
from streams.repartition.progress import SourceProgress
from streams.runtime.dead_letters import DeadLetters
from streams.runtime.faust_seam import Seam
from streams.runtime.health import FAILOVER, Health
from streams.runtime.sender import Outgoing, Sender
from streams.signals import Signal

T = TypeVar("T")
log = logging.getLogger("shiftwatch")

#: The ways in which a partition's state or input can turn out to be gone.
LOSSES = ("state_missing", "offset_expired", "topic_recreated")
_SIGNALS_AT_ONCE = 100


class Extent(NamedTuple):
    """What a source partition holds now. `end` includes transactions that are still open."""

    topic_id: str
    first: int
    end: int


@dataclass
class Context:
    kafka: KafkaSettings
    #: This worker's own, from its config file.
    rules: Rules
    admin: clients.Admin
    health: Health
    seam: Seam
    sender: Sender
    dead_letters: DeadLetters
    commands: CommandLog
    #: The partitions of each topic that it writes. It may have to do without those of incidents and plots.
    sizes: dict[str, int]
    #: Told of each signal once Kafka has it.
    on_signals: Callable[[Sequence[Signal]], None]
    #: Told of new streams before their first readings are charted, in the thread that charts them.
    on_streams: Callable[[], None]
    tally: Tally = field(default_factory=Tally)
    losses: Counter[str] = field(default_factory=Counter)
    #: Those of the partitions that this worker holds: of the repartition topic, and of the sources.
    marks: list[Watermarks] = field(default_factory=list)
    sources: list[SourceProgress] = field(default_factory=list)
    _thread: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1, "pipelines"))

    @property
    def fan_out(self) -> int:
        """The partitions of the repartition topic, under the config in force."""
        config, topic = self.commands.in_force, self.kafka.repartition
        return (config.sizes if config else {}).get(topic) or self.sizes[topic]

    async def compute(self, work: Callable[[], T]) -> T:
        """Do work on a pipeline. One thread does it all, so the loop stays free and the caches stay warm."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def fresh_pipeline(self, topic: str) -> Pipeline:
        """That of a partition with no state: under the config in force, if that knows its topic."""
        config = self.commands.in_force
        if config and (topic == self.kafka.repartition or config.rules.source_of(topic)):
            return Pipeline(config.rules, topic, self.tally, config.resolved)
        return Pipeline(self.rules, topic, self.tally)

    async def publish(self, signals: Sequence[Signal], letters: Sequence[Outgoing] = ()) -> None:
        """Return once the signals are acknowledged, and the dead `letters` are too or are given up."""
        messages = [
            Outgoing(self.kafka.signals, signal.stream.encode(), signal.encode()) for signal in signals
        ]
        # Few enough for one batch a partition. Of two, the first could fail and put a clear before its alarm.
        for start in range(0, len(messages), _SIGNALS_AT_ONCE):
            await self.sender.deliver(messages[start : start + _SIGNALS_AT_ONCE])
        self.tally.signals.update((signal.monitor, signal.kind, signal.side or "") for signal in signals)
        self.on_signals(signals)
        await self.dead_letters.post(letters)

    async def keep_trying(
        self, attempt: Callable[[], Awaitable[T]], what: str, within: float = FAILOVER
    ) -> T:
        """Wait for `what`, trying again after each failure of Kafka's. Health fails if it takes too long."""
        with self.health.doing(what, within) as deadline:
            while True:
                try:
                    return await attempt()
                except (KafkaException, NoToken) as error:
                    deadline.cause = str(error) if isinstance(error, NoToken) else error.args[0].str()
                    deadline.within = FAILOVER
                    log.warning(f"could not get {what}, and will try again: {deadline.cause}")
                    await asyncio.sleep(0.5)

    async def keep_calling(self, call: Callable[[], T], what: str) -> T:
        """The same for a call that blocks."""
        return await self.keep_trying(partial(asyncio.to_thread, call), what)

    async def extent(self, topic: str, partition: int) -> Extent:
        return await self.keep_calling(
            partial(self._extent, topic, partition), f"the end of {topic}[{partition}]"
        )

    def identities(self, names: Collection[str]) -> dict[str, topics.Identity]:
        """This blocks."""
        return {} if self.embedded else self.admin.ask(lambda client: topics.identities(client, names))

    @cached_property
    def embedded(self) -> bool:
        """The first use blocks."""
        return clients.is_embedded(self.admin.cluster())

    def _extent(self, topic: str, partition: int) -> Extent:
        identity = self.identities([topic]).get(topic)
        return Extent(identity.id if identity else "", *reading.bounds(self.kafka, topic, partition))
