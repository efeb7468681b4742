"""The control topic: relearns, pauses and configs, in the one order that every partition applies them in."""

import base64
import secrets
import threading
import time
from typing import Any

import cramjam
import msgspec
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from monitors.detector.durations import seconds
from streams.config.kafka import KafkaSettings
from streams.config.pins import Pins, first_format_pins
from streams.config.settings import Rules
from streams.errors import UserError
from streams.kafka import clients
from streams.worker import stored


class Relearn(msgspec.Struct, frozen=True, tag="relearn"):
    streams: str
    monitor: str | None = None


class Pause(msgspec.Struct, frozen=True, tag="pause"):
    streams: str
    #: Nanoseconds since 1970. Zero ends a pause.
    until: int
    monitor: str | None = None

    @classmethod
    def lasting(cls, streams: str, length: str, monitor: str | None) -> "Pause":
        """A pause from now, for a `length` such as "2h". "0" ends one."""
        if length == "0":
            return cls(streams, 0, monitor)
        if seconds(length) > seconds("1y"):
            raise ValueError(f"a pause may last a year at most, not {length}")
        return cls(streams, int(time.time() + seconds(length)) * 10**9, monitor)


class Configure(msgspec.Struct, frozen=True, tag="configure"):
    rules: Rules
    #: With `start = "latest"`: the end of each partition of each source topic at the time.
    starts: dict[str, list[int]] = {}
    #: Format 1 has none.
    pins: Pins | None = None

    @property
    def pinned(self) -> Pins:
        return first_format_pins(self.rules) if self.pins is None else self.pins


Action = Relearn | Pause | Configure


class Command(msgspec.Struct, frozen=True):
    id: str
    #: When it was given, in seconds since 1970.
    time: float
    action: Action


class _Piece(msgspec.Struct, frozen=True, kw_only=True):
    """One record. A command is zstd-compressed JSON in pieces, as a config may hold a calibration."""

    format: int = stored.FORMAT
    id: str
    number: int
    of: int
    data: str


def records_of(command: Command) -> list[bytes]:
    """A command as the control topic holds it."""
    pages = stored.paginate([bytes(cramjam.zstd.compress(msgspec.json.encode(command)))])
    texts = [base64.b64encode(page).decode() for page in pages]
    pieces = (
        _Piece(id=command.id, number=number, of=len(texts), data=text) for number, text in enumerate(texts)
    )
    return [msgspec.json.encode(piece) for piece in pieces]


class Assembler:
    """Puts commands together again from their records."""

    def __init__(self) -> None:
        self._pieces: dict[str, dict[int, bytes]] = {}

    def take(self, record: bytes, what: str) -> Command | None:
        """The command that `record` completes, if any."""
        piece = stored.decode(record, _Piece, what)
        pieces = self._pieces.setdefault(piece.id, {})
        pieces[piece.number] = base64.b64decode(piece.data)
        if len(pieces) < piece.of:
            return None
        del self._pieces[piece.id]
        text = bytes(cramjam.zstd.decompress(b"".join(pieces[number] for number in range(piece.of))))
        try:
            return msgspec.json.decode(text, type=Command)
        except msgspec.ValidationError as error:
            raise UserError(f"{what} is from a later release ({error}); upgrade this worker") from None


def submit(kafka: KafkaSettings, action: Action) -> Command:
    """Log a command, and wait until Kafka has it."""
    if kafka.control not in clients.cluster(clients.admin(kafka)).topics:
        raise UserError(
            f"no worker has run as {kafka.app_id!r} on these brokers: {kafka.control} does not exist"
        )
    command = Command(secrets.token_hex(8), time.time(), action)
    producer, results = clients.producer(kafka, **{"message.timeout.ms": 20_000}), []
    for record in records_of(command):
        producer.produce(
            kafka.control, record, partition=0, on_delivery=lambda error, _: results.append(error)
        )
    producer.flush()
    if failure := next(filter(None, results), None):
        raise UserError(f"cannot write to {kafka.control}: {failure.str()}")
    return command


class CommandLog:
    """The commands so far."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self.commands: list[Command] = []
        self._kafka, self._topic = kafka, kafka.control
        self._consumer = clients.consumer(kafka)
        self._lock = threading.Lock()
        self._assembler = Assembler()
        self._next, self._assigned = 0, False

    def refresh(self) -> None:
        """Read up to the topic's present end. This blocks."""
        with self._lock:
            try:
                self._read()
            except KafkaException:
                # A client that has been told a topic is gone may go on believing it for minutes.
                self._consumer.close()
                self._consumer, self._assigned = clients.consumer(self._kafka), False
                raise

    def after(self, applied: str) -> list[Command]:
        """The commands that follow the one with id `applied`: all of them, if it is not in the log."""
        commands = self.commands
        for place in reversed(range(len(commands))):
            if commands[place].id == applied:
                return commands[place + 1 :]
        return commands[:]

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

    def _read(self) -> None:
        first, end = self._consumer.get_watermark_offsets(TopicPartition(self._topic, 0), clients.PATIENCE)
        if not first <= self._next <= end:  # the topic was cut or made again
            self.commands, self._next, self._assigned = [], first, False
        if not self._assigned:
            self._consumer.assign([TopicPartition(self._topic, 0, self._next)])
            self._assigned = True
        while self._next < end:
            message: Any = self._consumer.poll(clients.PATIENCE)
            if message is None:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, f"{self._topic} does not answer"))
            if not message.error():
                what = f"the command at offset {message.offset()} of {self._topic}"
                if command := self._assembler.take(message.value() or b"", what):
                    self.commands.append(command)
                self._next = message.offset() + 1
