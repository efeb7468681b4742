"""Sparkplug B -> readings. A data message may name a metric by an alias, which only its birth explains."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.message import DecodeError

from streams.bridge.reading import Reading
from streams.bridge.sparkplug_schema import Payload
from streams.formats.messages.rejects import Refused, shown
from streams.formats.states import is_usual, may_be_state, names_a_state

NAMESPACE = "spBv1.0"
#: For each metric of a birth: its name, its alias if it has one, and its data type.
Birth = list[tuple[str, int | None, int]]

_KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")
#: The bits of Int8 to Int64, which travel without their sign.
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN, _DATE_TIME = 11, 13
_HOUSEKEEPING = ("bdSeq", "Node Control/", "Device Control/", "Properties/")
_QUALITIES = {192: "good", 500: "stale"}


class Message(NamedTuple):
    #: BIRTH, DATA or DEATH.
    kind: str
    #: `group/node`, and the same with `/device` if it is a device's.
    node: str
    asset: str
    payload: Any
    #: When it came, in nanoseconds.
    arrival: int


def parsed(topic: str, payload: bytes, now: int) -> Message | None:
    """None for a command or a host's state."""
    _, group, kind, *rest = *topic.split("/"), "", ""
    if group == "STATE" or kind in ("NCMD", "DCMD"):
        return None
    if kind not in _KINDS or len(path := list(filter(None, rest))) != 1 + kind.startswith("D"):
        raise Refused("malformed", "this is not a topic of Sparkplug B")
    try:
        return Message(
            kind[1:], f"{group}/{path[0]}", "/".join([group, *path]), Payload.FromString(payload), now
        )
    except DecodeError:
        raise Refused("malformed", f"{shown(payload)} is not a payload of Sparkplug B") from None


def rebirth_request(node: str, now: int) -> tuple[str, bytes]:
    """The topic and the payload of the command that makes a node send its births again."""
    payload = Payload(timestamp=now // 10**6)
    payload.metrics.add(
        name="Node Control/Rebirth", timestamp=now // 10**6, datatype=_BOOLEAN, boolean_value=True
    )
    return f"{NAMESPACE}/{node.replace('/', '/NCMD/')}", payload.SerializeToString()


class Sparkplug:
    """What the births have told, and whether one may have been missed."""

    def __init__(self, births: dict[str, Birth]) -> None:
        self.births: dict[str, Birth] = {}
        self._metrics: dict[str, dict[str | int | None, tuple[str, int]]] = {}
        #: Each node's next sequence number, if none was missed since its birth; and its session's number.
        self._next: dict[str, int] = {}
        self._sessions: dict[str, int | None] = {}
        for asset, birth in births.items():
            self._learn(asset, birth)

    def follow(self, message: Message) -> bool:
        """Take note of a message. False if any since the node's birth has been missed."""
        node, payload = message.node, message.payload
        if message.kind == "BIRTH":
            self._learn(message.asset, list(_listed(payload.metrics, "")))
            if message.asset == node:
                self._next[node], self._sessions[node] = payload.seq, _session(payload)
        if self._next.get(node) == payload.seq or (node in self._next and not payload.HasField("seq")):
            self._next[node] = (self._next[node] + payload.HasField("seq")) % 256
            return True
        self._next.pop(node, None)
        return False

    def needs_birth(self, message: Message, is_sure: bool) -> bool:
        """Whether a metric's name or sign depends on a birth that is unknown, or that may be out of date."""
        known = self._metrics.get(message.asset, {}) if is_sure else {}
        return message.kind == "DATA" and any(
            (each.name or each.alias) not in known
            and (
                not each.name
                or (not each.datatype and each.WhichOneof("value") in ("int_value", "long_value"))
            )
            for each in message.payload.metrics
        )

    def readings(self, message: Message) -> list[Reading]:
        time = message.payload.timestamp or message.arrival
        if message.kind != "DEATH":
            return list(self._values(message.asset, message.payload.metrics, "", time))
        own, session = _session(message.payload), self._sessions.get(message.node)
        if None not in (own, session) and own != session:
            return []  # the will of an earlier connection
        # A node's will was written when it connected, so its time is not that of the death.
        time = message.arrival if message.asset == message.node else time
        return [
            Reading(asset, f"{asset}/{name}", None, time, "dead")
            for asset, birth in self.births.items()
            if f"{asset}/".startswith(f"{message.asset}/")
            for name, _, _ in birth
            if not name.startswith(_HOUSEKEEPING)
        ]

    def _learn(self, asset: str, birth: Birth) -> None:
        self.births[asset] = birth
        self._metrics[asset] = {key: (name, kind) for name, alias, kind in birth for key in (name, alias)}

    def _values(self, asset: str, metrics: Iterable[Any], folder: str, time: int) -> Iterator[Reading]:
        known = self._metrics.get(asset, {})
        for metric in metrics:
            key = folder + metric.name if metric.name and isinstance(metric.name, str) else metric.alias
            name, kind = known.get(key) or (key, 0)
            if not isinstance(name, str) or name.startswith(_HOUSEKEEPING):
                continue
            field, kind, own_time = (
                metric.WhichOneof("value"),
                metric.datatype or kind,
                metric.timestamp or time,
            )
            value = getattr(metric, field) if field and not metric.is_null else None
            if field == "template_value" and value is not None:
                yield from self._values(
                    asset, value.metrics if not value.is_definition else (), f"{name}/", own_time
                )
                continue
            if field == "float_value" and value is not None:
                value = float(str(np.float32(value)))
            elif type(value) is int and (bits := _SIGNED_BITS.get(kind)):
                value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
            is_label = field == "string_value" and not (
                is_usual(value) or (may_be_state(value) and names_a_state(name))
            )
            if not is_label and kind != _DATE_TIME:
                quality = _quality(metric.properties)
                yield Reading(
                    asset, f"{asset}/{name}", value if quality == "good" else None, own_time, quality
                )


def _listed(metrics: Iterable[Any], folder: str) -> Iterator[tuple[str, int | None, int]]:
    for metric in metrics:
        if not metric.template_value.is_definition and isinstance(metric.name, str):
            yield folder + metric.name, metric.alias if metric.HasField("alias") else None, metric.datatype
            yield from _listed(metric.template_value.metrics, f"{folder}{metric.name}/")


def _session(payload: Any) -> int | None:
    return next((each.long_value or each.int_value for each in payload.metrics if each.name == "bdSeq"), None)


def _quality(properties: Any) -> str:
    for key, value in zip(properties.keys, properties.values, strict=False):
        if key == "Quality":
            return _QUALITIES.get(value.int_value, "bad")
    return "good"
