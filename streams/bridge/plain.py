"""A payload that is not Sparkplug -> readings: a bare value, JSON of any shape, or a ready-made format."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import numpy as np

from streams.bridge.reading import Reading
from streams.formats import times
from streams.formats.columns import Records, Spans, Wanted
from streams.formats.messages import Source, influx, json_text
from streams.formats.messages.general import GeneralReader
from streams.formats.messages.layout import layout_of
from streams.formats.messages.recognise import shape_of
from streams.formats.messages.rejects import MAX_MESSAGE_BYTES, Refused, shown
from streams.formats.messages.roles import DOUBTFUL, NAMES, PLAUSIBLE, QUALITIES, TIMES, VALUES, words_of
from streams.formats.messages.values import number
from streams.formats.states import is_usual, may_be_state, names_a_state

_READY_MADE = ("kepware", "opcua", "senml", "telegraf")
_COUNTERS = ("id", "seq", "sequence", "version")
_MESSAGE_ID = re.compile(r"\d+|[\da-fA-F-]{32,}")


class Plain:
    def __init__(self) -> None:
        #: The format of each topic, as its first object or array shows it.
        self._formats: dict[str, str] = {}

    def readings(self, topic: str, payload: bytes, now: int) -> list[Reading]:
        """A payload with no reading in it is Refused."""
        if len(payload) > MAX_MESSAGE_BYTES:
            raise Refused("too_large", f"the payload is over {MAX_MESSAGE_BYTES} bytes")
        try:
            document = json_text.load(payload)
        except Refused:
            document = payload.decode(errors="replace").strip()
            with suppress(Refused):
                if b"=" in payload and list(influx.line_rows(payload)):
                    return _ready_made("influx", topic, payload, now)
        if isinstance(document, dict | list):
            if (name := self._formats.get(topic)) is None:
                name = self._formats[topic] = shape_of(document)
            if name in _READY_MADE:
                return _ready_made(name, topic, payload, now)
        if found := list(_walk(document, topic, now, "good")):
            return found
        raise Refused("no_readings", f"{shown(payload)} holds no number or state")


def _walk(node: Any, name: str, time: Any, quality: Any, joint: str = "/") -> Iterator[Reading]:
    """An object's labels, time and quality hold for all that is in it."""
    if isinstance(node, list):
        for each in node:
            yield from _walk(each, name, time, quality) if not isinstance(each, list) else ()
    elif isinstance(node, dict):
        fields = []
        for key, value in node.items():
            role = _role(key)
            if role == "time" and _is_time(value):
                time = value
            elif role == "quality" and _is_quality(key, value):
                quality = value
            elif _is_label(role, key, value):
                name = name if f"/{value}/" in f"/{name}/" else f"{name}/{value}"
            elif role not in ("counter", "id"):
                fields.append((key if role != "value" else None, value))
        for key, value in fields:
            if not isinstance(value, list) or key is None or any(isinstance(each, dict) for each in value):
                own = name if key is None or isinstance(value, list) else f"{name}{joint}{key}"
                yield from _walk(value, own, time, quality, "." if key else joint)
    elif (
        node is None
        or number(node) is not None
        or is_usual(node)
        or (may_be_state(node) and names_a_state(name))
    ):
        yield Reading(name.rpartition("/")[0] or name, name, node, time, quality)


def _is_label(role: str | None, key: str, value: Any) -> bool:
    """A bare `id` that is a number or a UUID is likelier to be the message's own."""
    if type(value) is str:
        return bool(value) and (role == "name" or (role == "id" and not _MESSAGE_ID.fullmatch(value)))
    return role == "name" and type(value) is int and key.lower().endswith("id")


@lru_cache(maxsize=4096)
def _role(key: str) -> str | None:
    parts = words_of(key)
    if key.lower() in VALUES:
        return "value"
    if "".join(parts) in QUALITIES:
        return "quality"
    if set(parts) & set(TIMES):
        return "time"
    if parts == ["id"]:
        return "id"
    if set(parts) <= {*NAMES[:DOUBTFUL], "id"}:
        return "name"
    return "counter" if parts[-1] in _COUNTERS else None


def _is_quality(key: str, value: Any) -> bool:
    """`q` may be a flow."""
    return isinstance(value, str | bool) or (type(value) is int and (len(key) > 1 or value in (0, 192)))


def _is_time(value: Any) -> bool:
    try:
        return times.parse(value) in PLAUSIBLE
    except ValueError:
        return False


def _ready_made(name: str, topic: str, payload: bytes, now: int) -> list[Reading]:
    records = Records(topic, Spans.of([None]), Spans.of([payload]), np.zeros(1, np.int64), np.array([now]))
    readings, _ = _reader(name).read(records, [0])
    if faults := [each for each in readings.rejects if each.dead_letter and not len(readings)]:
        raise Refused(faults[0].reason, faults[0].detail)
    names = [(readings.streams[at] or b"").decode() for at in range(len(readings))]
    found = [
        *zip(names, readings.values.tolist(), readings.times.tolist(), ["good"] * len(names), strict=True)
    ]
    bad = (each.detail.rpartition(": ")[0] for each in readings.rejects if each.reason == "bad_quality")
    return [
        Reading(f"{topic}/{sensor}".rpartition("/")[0], f"{topic}/{sensor}", *rest)
        for sensor, *rest in (*found, *((each, None, now, "bad") for each in bad))
    ]


@cache
def _reader(name: str) -> GeneralReader:
    source = Source(topic="mqtt", format=name)
    return GeneralReader(source, layout_of(source, Wanted()))
