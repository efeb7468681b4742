"""The Kafka side: writing readings, and knowing which MQTT messages Kafka has whole."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import attrgetter

import msgspec
from confluent_kafka import KafkaError

from streams.bridge.reading import Reading
from streams.bridge.sparkplug import Birth
from streams.config.kafka import KafkaSettings
from streams.errors import UserError
from streams.formats.messages.rejects import MAX_NAME_BYTES, Refused
from streams.kafka import clients, own_topics, reading

_PARTITIONS = 6
#: So many readings with the longest names are still a record that Kafka takes by default.
_MOST_READINGS = 400
_LONGEST_RECORD = 990_000


@dataclass(slots=True)
class Receipt:
    """Stands for one MQTT message until it can be acknowledged."""

    #: Its packet's id, or 0 if it wants no acknowledgement.
    packet: int
    #: The records that Kafka has yet to confirm, and 1 until they have all been written.
    open: int = 1
    #: An asset and its birth. It is stored after the messages before it, which the old birth explains.
    birth: tuple[str, Birth] | None = None


class Outbox:
    def __init__(self, kafka: KafkaSettings, topic: str, *, keeps_births: bool) -> None:
        self.topic, self._births_topic = topic, f"{kafka.app_id}-births"
        admin, copies = clients.Admin(kafka), (kafka.replication_factor or -1,)
        shapes = {topic: own_topics.TopicShape(_PARTITIONS, copies=copies)}
        if keeps_births:
            shapes[self._births_topic] = own_topics.TopicShape(
                1, {"cleanup.policy": "compact"}, copies=copies
            )
        self.births: dict[str, Birth] = {}
        with clients.explained(f"prepare the topic {topic!r}"):
            existing = admin.cluster().topics
            for name in shapes.keys() - existing.keys():
                own_topics.create(admin, name, shapes[name])
            for record in (
                reading.read(kafka, self._births_topic, 0)
                if keeps_births and self._births_topic in existing
                else ()
            ):
                self.births[(record.key() or b"").decode()] = msgspec.json.decode(
                    record.value() or b"[]", type=Birth
                )
        self._producer = clients.lazy_producer(kafka, **{"message.timeout.ms": 0})
        #: In order of arrival, which is the order in which MQTT wants them acknowledged.
        self.receipts: deque[Receipt] = deque()
        self._progress = time.monotonic()

    def write(self, readings: list[Reading], receipt: Receipt) -> None:
        for asset, group in groupby(readings, attrgetter("asset")):
            own = list(group)
            for start in range(0, len(own), _MOST_READINGS):
                try:
                    record = msgspec.json.encode(own[start : start + _MOST_READINGS])
                except UnicodeError:
                    raise Refused("malformed", "the payload's text is not valid Unicode") from None
                if len(record) + len(asset) > _LONGEST_RECORD or len(asset) > MAX_NAME_BYTES:
                    raise Refused("name_too_long", f"its names are over {MAX_NAME_BYTES} bytes")
                self._produce(self.topic, asset, record, receipt)

    def confirmed(self, wait: float = 0) -> Iterator[int]:
        """The packets that can be acknowledged now."""
        if self._producer.poll(wait) or not len(self._producer):
            self._progress = time.monotonic()
        while self.receipts and not (receipt := self.receipts[0]).open:
            if receipt.birth:
                (asset, birth), receipt.birth = receipt.birth, None
                self._produce(self._births_topic, asset, msgspec.json.encode(birth), receipt)
            elif self.receipts.popleft().packet:
                yield receipt.packet

    @property
    def waiting(self) -> int:
        """How many records Kafka has yet to confirm."""
        return len(self._producer)

    @property
    def stalled_for(self) -> float:
        return time.monotonic() - self._progress

    def _produce(self, topic: str, key: str, record: bytes, receipt: Receipt) -> None:
        receipt.open += 1
        with clients.explained(f"write to {topic!r}"):
            while True:
                try:
                    self._producer.produce(
                        topic, record, key, on_delivery=partial(_delivered, topic, receipt)
                    )
                    return
                except BufferError:  # the MQTT broker holds what comes meanwhile
                    self._producer.poll(0.1)


def _delivered(topic: str, receipt: Receipt, error: KafkaError | None, _: object) -> None:
    if error:
        raise UserError(f"cannot write to {topic!r}: {error.str()}")
    receipt.open -= 1
