"""What all the partitions of a worker share."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.kafka import clients, topics
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.signals import Signal
from streams.worker.commands import CommandLog
from streams.worker.faust_seam import Seam
from streams.worker.sender import Outgoing, Sender
from streams.worker.table import StateTable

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
    admin: AdminClient
    seam: Seam
    sender: Sender
    table: StateTable
    commands: CommandLog
    #: Partitions of the repartition topic.
    fan_out: int
    #: Told of each signal once Kafka has it.
    on_signals: Callable[[Sequence[Signal]], None]
    tally: Tally = field(default_factory=Tally)
    losses: Counter[str] = field(default_factory=Counter)
    _thread: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1, "pipelines"))

    async def compute(self, work: Callable[[], T]) -> T:
        """Do work on a pipeline. One thread does it all, so the loop stays free and the caches stay warm."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def fresh_pipeline(self, topic: str) -> Pipeline:
        """That of a partition with no state: under the config in force, if that knows its topic."""
        config = self.commands.in_force
        if config and (topic == self.kafka.repartition or config.rules.source_of(topic)):
            return Pipeline(config.rules, topic, self.tally, config.pinned)
        return Pipeline(self.rules, topic, self.tally)

    async def publish(self, signals: Sequence[Signal], others: Sequence[Outgoing] = ()) -> None:
        """Return once the signals, and any other messages, are acknowledged."""
        messages = [
            Outgoing(self.kafka.signals, signal.stream.encode(), signal.encode()) for signal in signals
        ]
        # Few enough for one batch a partition. Of two, the first could fail and put a clear before its alarm.
        for start in range(0, len(messages), _SIGNALS_AT_ONCE):
            await self.sender.deliver(messages[start : start + _SIGNALS_AT_ONCE])
        await self.sender.deliver(others)
        self.tally.signals.update((signal.monitor, signal.kind, signal.side or "") for signal in signals)
        self.on_signals(signals)

    def extent(self, topic: str, partition: int) -> Extent:
        """This blocks."""
        topic_id = self.topic_ids([topic]).get(topic, "")
        with closing(clients.consumer(self.kafka, {"isolation.level": "read_uncommitted"})) as consumer:
            return Extent(
                topic_id, *consumer.get_watermark_offsets(TopicPartition(topic, partition), clients.PATIENCE)
            )

    def topic_ids(self, names: Collection[str]) -> dict[str, str]:
        """This blocks."""
        return {} if self.embedded else topics.identities(self.admin, names)

    @cached_property
    def embedded(self) -> bool:
        """Whether this is the demo's broker, which answers no admin request. The first use blocks."""
        return (self.admin.list_topics(timeout=clients.PATIENCE).cluster_id or "").startswith("mockCluster")


async def patiently(call: Callable[[], T], doing: str) -> T:
    """Make a blocking Kafka call in a thread, again and again until it works."""
    while True:
        try:
            return await asyncio.to_thread(call)
        except KafkaException as error:
            log.warning(f"could not {doing}, and will try again: {error.args[0].str()}")
            await asyncio.sleep(1)
