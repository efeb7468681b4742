"""Reading the control topic, which gives commands the one order that every partition applies them in."""

import logging
import threading
import time
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.control.commands import Assembler, Command, Configure, Moved, Respond, Stray
from streams.kafka import clients

log = logging.getLogger("shiftwatch")

#: A log that seems to have shrunk must stay so for this many seconds, since a broker that wakes from a
#: freeze answers for a moment with what it knew before.
SHRUNK_FOR = 5.0


class CommandLog:
    """The commands so far."""

    def __init__(self, kafka: KafkaSettings) -> None:
        #: Replaced, never changed, so that other threads can read it.
        self.commands: list[Command] = []
        #: Likewise. These are what people have said of incidents, and are not among `commands`.
        self.responses: list[Command] = []
        #: Likewise. For each config that moves streams: the partitions that have yet to, if there are any.
        self.under_way: dict[str, frozenset[tuple[str, int]]] = {}
        self._kafka, self._topic = kafka, kafka.control
        self._consumer: Consumer | None = None
        self._lock = threading.Lock()
        self._assembler = Assembler()
        self._taken: dict[str, Command] = {}
        self._next, self._last = 0, ""
        self._shrunk_at: float | None = None

    def refresh(self) -> None:
        """Read up to the topic's present end. This blocks."""
        with self._lock:
            try:
                self._read()
            except KafkaException:
                self._disconnect()  # it may go on believing for minutes that a topic is gone
                raise
            if self._taken.keys() and (last := next(reversed(self._taken))) != self._last:
                self._last = last
                self._sort()

    def start_again(self) -> None:
        """Read the topic from its beginning at the next refresh. This blocks."""
        with self._lock:
            self._taken, self._next = {}, 0
            self._disconnect()

    def after(self, applied: str) -> list[Command]:
        """The commands that follow the one with id `applied`: all of them, if it is not in the log."""
        commands = self.commands
        for place in reversed(range(len(commands))):
            if commands[place].id == applied:
                return commands[place + 1 :]
        return commands[:]

    def holds(self, name: str) -> bool:
        """Whether the command with this id is in the log."""
        return any(command.id == name for command in self.commands)

    @property
    def latest(self) -> str:
        """The id of the last command."""
        return self.commands[-1].id if self.commands else ""

    @property
    def configs(self) -> list[tuple[float, Rules]]:
        """Each config that has been in force, with when it was logged."""
        return [(c.time, c.action.rules) for c in self.commands if isinstance(c.action, Configure)]

    @property
    def in_force(self) -> Configure | None:
        """The last config."""
        return next((c.action for c in reversed(self.commands) if isinstance(c.action, Configure)), None)

    def start_of(self, topic: str, partition: int) -> int:
        """Where a partition begins, by the first config to read it. One that came later begins at 0."""
        configs = (c.action for c in self.commands if isinstance(c.action, Configure))
        starts = next((each.starts.get(topic, []) for each in configs if each.rules.source_of(topic)), [])
        return starts[partition] if partition < len(starts) else 0

    def _sort(self) -> None:
        commands, responses, number = [], [], 0
        late: dict[str, frozenset[tuple[str, int]]] = {}
        for command in self._taken.values():
            match command.action:
                case Respond():
                    responses.append(command)
                case Moved(name, partitions):
                    late[name] = late.get(name, frozenset()).difference(partitions)
                case Configure() as config if 0 < config.number <= number:
                    pass  # another worker was first
                case Configure() as config:
                    commands.append(command)
                    number, sizes = config.number, config.sizes if config.moves else {}
                    late[command.id] = frozenset((t, n) for t, size in sizes.items() for n in range(size))
                case _:
                    commands.append(command)
        # First, so that no thread takes a new config for one whose move is over.
        self.under_way = {name: partitions for name, partitions in late.items() if partitions}
        self.commands, self.responses = commands, responses

    def _disconnect(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
        self._consumer = None

    def _read(self) -> None:
        if self._consumer is None:
            self._consumer = clients.consumer(self._kafka)
            self._consumer.assign([TopicPartition(self._topic, 0, self._next)])
        first, end = self._consumer.get_watermark_offsets(TopicPartition(self._topic, 0), clients.ONE_TRY)
        if end < self._next:
            self._shrunk_at = self._shrunk_at or time.monotonic()
            if time.monotonic() > self._shrunk_at + SHRUNK_FOR:
                self._taken, self._next = {}, 0
            raise clients.failure(f"{self._topic} is shorter than it was")
        self._shrunk_at, self._next = None, max(self._next, first)
        self._take(self._consumer.poll(0))  # which also renews the client's token
        while self._next < end:
            if (message := self._consumer.poll(clients.ONE_TRY)) is None:
                raise clients.failure(f"{self._topic} does not answer")
            self._take(message)

    def _take(self, message: Any) -> None:
        if message is None:
            return
        if error := message.error():
            if error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            self._next = max(self._next, message.offset())  # past the markers of a transaction
            return
        what = f"the record at offset {message.offset()} of {self._topic}"
        try:
            if command := self._assembler.take(message.value() or b"", what):
                self._taken.setdefault(command.id, command)
        except Stray as stray:
            log.warning(f"{what} is not a command, and is ignored: {stray}")
        self._next = message.offset() + 1
