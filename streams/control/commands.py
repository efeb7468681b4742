"""Relearns, pauses, configs, rescues and verdicts, and how they are written to the control topic."""

import base64
import secrets
import time

import cramjam
import msgspec
import numpy as np

from monitors.detector.durations import seconds
from monitors.detector.table import with_defaults
from streams.config.kafka import KafkaSettings
from streams.config.resolved import ResolvedMonitors
from streams.config.settings import Rules
from streams.errors import UserError
from streams.incidents.responses import Response
from streams.kafka import clients
from streams.kafka.pages import paginate
from streams.migrate import upgrade
from streams.migrate.version import FORMAT, decode_stored
from streams.pipeline.verdicts import Judgement

#: A command may inflate to this many bytes.
_LARGEST = 512 << 20


class Relearn(msgspec.Struct, frozen=True, tag="relearn"):
    streams: str
    monitor: str | None = None
    #: Learn from the records stamped since this time, in nanoseconds, as well as from those to come.
    since: int | msgspec.UnsetType = msgspec.UNSET


class ResetLevel(msgspec.Struct, frozen=True, tag="level"):
    """After a repair: keep the models of the streams that match any glob, and take their levels afresh."""

    streams: tuple[str, ...]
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
    starts: dict[str, list[int]]
    resolved: ResolvedMonitors = msgspec.field(name="pins")
    #: One more than that of the config which it was made to follow. Of two with one number, the first counts.
    number: int = 0
    #: The partitions of each topic that is read, the repartition topic included.
    sizes: dict[str, int] = {}
    #: Whether streams may go to other partitions, and the offsets that sources are first to be read to.
    moves: bool = False
    cuts: dict[str, list[int]] = {}


class Moved(msgspec.Struct, frozen=True, tag="moved"):
    """These partitions have done their part in a config that `moves`. No partition takes this."""

    command: str
    partitions: tuple[tuple[str, int], ...]


class Rescue(msgspec.Struct, frozen=True, tag="rescue"):
    """The way out of a crash loop. The commands before it take effect at once, and not after the backlog."""

    #: For each partition of each topic that it is for: the offset to go on from, if that is further.
    offsets: dict[str, dict[int, int]]
    #: Whether those partitions drop all their streams.
    forget: bool = False

    def offset_of(self, topic: str, partition: int) -> int | None:
        """None for a partition that this is not for."""
        return self.offsets.get(topic, {}).get(partition)


class Respond(msgspec.Struct, frozen=True, tag="respond"):
    """What a person says of some incidents. No partition takes it, but a verdict leads to a `Judge`."""

    incidents: tuple[str, ...]
    response: Response


class Judge(msgspec.Struct, frozen=True, tag="judge"):
    judgements: tuple[Judgement, ...]


Action = Relearn | ResetLevel | Pause | Configure | Moved | Rescue | Respond | Judge


class Command(msgspec.Struct, frozen=True):
    id: str
    #: When it was given, in seconds since 1970.
    time: float
    action: Action


class _Envelope(msgspec.Struct):
    """What a command of any release has."""

    id: str
    time: float
    action: msgspec.Raw


class Stray(Exception):
    """A record that shiftwatch did not write."""


class _Piece(msgspec.Struct, frozen=True, kw_only=True):
    """One record. A command is zstd-compressed JSON in pieces, as a config may hold a calibration."""

    format: int
    id: str
    number: int
    of: int
    data: str


def records_of(command: Command) -> list[bytes]:
    """A command as the control topic holds it."""
    plain = with_defaults(command) if isinstance(command.action, Configure) else command
    pages = paginate([bytes(cramjam.zstd.compress(msgspec.json.encode(plain)))])
    texts = [base64.b64encode(page).decode() for page in pages]
    pieces = (
        _Piece(format=FORMAT, id=command.id, number=number, of=len(texts), data=text)
        for number, text in enumerate(texts)
    )
    return [msgspec.json.encode(piece) for piece in pieces]


class Assembler:
    """Puts commands together again from their records."""

    def __init__(self) -> None:
        self._pieces: dict[str, dict[int, bytes]] = {}

    def take(self, record: bytes, what: str) -> Command | None:
        """The command that `record` completes, if any."""
        try:
            msgspec.json.decode(record, type=_Piece)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise Stray(error) from None
        piece = decode_stored(record, _Piece, what)
        try:
            pieces = self._pieces.setdefault(piece.id, {})
            pieces[piece.number] = base64.b64decode(piece.data)
            if len(pieces) < piece.of:
                return None
            del self._pieces[piece.id]
            packed = b"".join(pieces[number] for number in range(piece.of))
            buffer = np.empty(_LARGEST, np.uint8).data  # costs only the pages that get used
            text = buffer[: cramjam.zstd.decompress_into(packed, buffer)]
            msgspec.json.decode(text, type=_Envelope)
        except (
            ValueError,
            KeyError,
            RecursionError,
            msgspec.DecodeError,
            cramjam.DecompressionError,
        ) as error:
            raise Stray(error) from None
        try:
            if piece.format < FORMAT:
                text = memoryview(_upgraded(text, piece.format))
            return msgspec.json.decode(text, type=Command)
        except msgspec.ValidationError as error:
            raise UserError(f"{what} is from a later release ({error}); upgrade this worker") from None


def _upgraded(text: memoryview, version: int) -> bytes:
    command = msgspec.json.decode(text)
    try:
        return msgspec.json.encode(command | {"action": upgrade.action(command["action"], version)})
    except (LookupError, TypeError, AttributeError) as error:
        raise Stray(error) from None


def new_command(action: Action) -> Command:
    return Command(secrets.token_hex(8), time.time(), action)


def write(kafka: KafkaSettings, command: Command) -> None:
    """One try at logging a command. If it is logged twice, the second copy does not count."""
    # So it can do without idempotence, for which MSK wants a further right on the whole cluster.
    settings = {"message.timeout.ms": int(clients.PATIENCE * 1000), "enable.idempotence": False}
    producer = clients.lazy_producer(kafka, **settings)
    results = []
    for record in records_of(command):
        producer.produce(
            kafka.control, record, partition=0, on_delivery=lambda error, _: results.append(error)
        )
    producer.flush()
    if failure := next(filter(None, results), None):
        raise clients.failure(failure.str())


def submit(kafka: KafkaSettings, action: Action) -> Command:
    """Log a command, and wait until Kafka has it."""
    if kafka.control not in clients.cluster(clients.admin(kafka)).topics:
        raise UserError(
            f"no worker has run as {kafka.app_id!r} on these brokers: {kafka.control} does not exist"
        )
    command = new_command(action)
    clients.persist(lambda: write(kafka, command), f"write to {kafka.control}", 20)
    return command
