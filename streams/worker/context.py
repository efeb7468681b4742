"""What all the partitions of a worker share."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.kafka import clients, topics
from streams.pipeline.batch import Tally
from streams.signals import Signal
from streams.worker.commands import CommandLog
from streams.worker.faust_seam import Seam
from streams.worker.sender import Outgoing, Sender
from streams.worker.table import StateTable

T = TypeVar("T")
log = logging.getLogger("shiftwatch")

#: The ways in which a partition's state or input can turn out to be gone.
LOSSES = ("state_missing", "offset_expired", "topic_recreated")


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

    def rules_for(self, topic: str) -> Rules:
        """The rules that a partition with no state starts under: those in force, if they know its topic."""
        _, latest = self.commands.configs[-1] if self.commands.configs else (0, self.rules)
        return latest if topic == self.kafka.repartition or latest.source_of(topic) else self.rules

    async def publish(self, signals: Sequence[Signal], others: Sequence[Outgoing] = ()) -> None:
        """Return once the signals, and any other messages, are acknowledged."""
        messages = [
            Outgoing(self.kafka.signals, signal.stream.encode(), signal.encode()) for signal in signals
        ]
        await self.sender.deliver([*messages, *others])
        self.tally.signals.update((signal.monitor, signal.kind, signal.side or "") for signal in signals)
        self.on_signals(signals)

    def extent(self, topic: str, partition: int) -> Extent:
        """This blocks."""
        ends = []
        for spec in (OffsetSpec.earliest(), OffsetSpec.latest()):  # type: ignore[no-untyped-call]
            options = {
                "isolation_level": IsolationLevel.READ_UNCOMMITTED,
                "request_timeout": clients.PATIENCE,
            }
            (answer,) = self.admin.list_offsets({TopicPartition(topic, partition): spec}, **options).values()
            ends.append(answer.result().offset)
        return Extent(topics.identities(self.admin, [topic]).get(topic, ""), *ends)


async def patiently(call: Callable[[], T], doing: str) -> T:
    """Make a blocking Kafka call in a thread, again and again until it works."""
    while True:
        try:
            return await asyncio.to_thread(call)
        except KafkaException as error:
            log.warning(f"could not {doing}, and will try again: {error.args[0].str()}")
            await asyncio.sleep(1)
