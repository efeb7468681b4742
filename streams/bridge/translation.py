"""Each MQTT message to the outbox: at once, or when the Sparkplug birth that explains it has come."""

import time
from collections import Counter
from collections.abc import Callable, Iterable

from streams.bridge import sparkplug
from streams.bridge.outbox import Outbox, Receipt
from streams.bridge.plain import Plain
from streams.bridge.reading import Reading
from streams.formats.messages.rejects import Refused

#: Seconds between two requests to one node for a rebirth, and that its messages wait for one.
_ASK_EVERY, _WAIT_FOR_BIRTH = 5.0, 30.0
#: So many topics' bad payloads are named. The rest are only counted.
_MOST_NAMED = 100


class Translation:
    def __init__(
        self,
        outbox: Outbox,
        say: Callable[[str], None],
        publish: Callable[[str, bytes], object],
        name_by: Iterable[str] = (),
    ) -> None:
        self._outbox, self._say, self._publish = outbox, say, publish
        self._plain, self._sparkplug = Plain(name_by), sparkplug.Sparkplug(outbox.births)
        #: By asset: since when its messages wait, and those messages.
        self._held: dict[str, tuple[float, list[tuple[sparkplug.Message, Receipt]]]] = {}
        #: When each node was last asked for a rebirth; and the assets that were waited for in vain.
        self._asked: dict[str, float] = {}
        self._unborn: set[str] = set()
        self._named: set[str] = set()
        self.messages = self.readings = 0
        self.bad = Counter[str]()
        self._warned = 0

    def take(self, topic: str, payload: bytes, packet: int) -> None:
        """`packet` is the id to acknowledge, or 0 for a message of QoS 0."""
        receipt, now = Receipt(packet), time.time_ns()
        self.messages += 1
        if packet:
            self._outbox.receipts.append(receipt)
        try:
            if not topic.startswith(f"{sparkplug.NAMESPACE}/"):
                self._write(self._plain.readings(topic, payload, now), receipt)
            elif message := sparkplug.parsed(topic, payload, now):
                self._take_sparkplug(message, receipt)
        except Refused as refusal:
            self._count(topic, refusal)
        receipt.open -= 1

    def warn(self, *, again: bool = False) -> None:
        """Tell of the streams that seem to mix machines."""
        warnings = list(self._plain.turns.warnings.values())[:_MOST_NAMED]
        for line in warnings[0 if again else self._warned :]:
            self._say(line)
        self._warned = len(warnings)

    def expire(self) -> None:
        """Read the messages whose birth is overdue as well as can be."""
        for asset, (since, messages) in list(self._held.items()):
            if time.monotonic() - since > _WAIT_FOR_BIRTH:
                self._unborn.add(asset)
                self._release(asset)
            else:
                self._ask(messages[0][0].node)

    def _take_sparkplug(self, message: sparkplug.Message, receipt: Receipt) -> None:
        asset, before = message.asset, self._sparkplug.births.get(message.asset)
        # The broker keeps messages of QoS 1 while the bridge is away, so no birth is missed among those.
        is_sure = self._sparkplug.follow(message) or bool(receipt.packet)
        if message.kind == "BIRTH":
            self._unborn.discard(asset)
            self._release(asset)
            if self._sparkplug.births[asset] != before:
                receipt.birth = asset, self._sparkplug.births[asset]
                if not receipt.packet:
                    self._outbox.receipts.append(receipt)
        elif message.kind == "DEATH":  # the next birth may give the same aliases to other metrics
            for each in [each for each in self._held if f"{each}/".startswith(f"{asset}/")]:
                self._release(each)
        elif asset in self._held or self._sparkplug.needs_birth(message, is_sure):
            self._ask(message.node)
            if asset not in self._unborn:
                receipt.open += 1
                self._held.setdefault(asset, (time.monotonic(), []))[1].append((message, receipt))
                return
        self._write_sparkplug(message, receipt)

    def _release(self, asset: str) -> None:
        for message, receipt in self._held.pop(asset, (0, []))[1]:
            self._write_sparkplug(message, receipt)
            receipt.open -= 1

    def _write_sparkplug(self, message: sparkplug.Message, receipt: Receipt) -> None:
        try:
            if self._sparkplug.needs_birth(message, is_sure=True):
                raise Refused("no_name", "no birth explains its metrics, though the node was asked for one")
            self._write(self._sparkplug.readings(message), receipt)
        except Refused as refusal:
            self._count(message.asset, refusal)

    def _write(self, readings: list[Reading], receipt: Receipt) -> None:
        self._outbox.write(readings, receipt)
        self.readings += len(readings)

    def _ask(self, node: str) -> None:
        if time.monotonic() - self._asked.get(node, -_ASK_EVERY) >= _ASK_EVERY:
            if node not in self._asked:
                self._say(f"asking the node {node!r} for a rebirth")
            self._asked[node] = time.monotonic()
            self._publish(*sparkplug.rebirth_request(node, time.time_ns()))

    def _count(self, topic: str, refusal: Refused) -> None:
        self.bad[refusal.reason] += 1
        if topic not in self._named and len(self._named) < _MOST_NAMED:
            self._named.add(topic)
            self._say(f"bad payload on {topic!r} ({refusal.reason}): {refusal}")
