"""A payload that is not Sparkplug -> readings: a bare value, JSON of any shape, or a ready-made format."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import numpy as np

from streams.bridge.reading import Reading
from streams.bridge.turns import Turns
from streams.formats import times
from streams.formats.columns import Records, Spans, Wanted
from streams.formats.files.cells.kinds import unit_of
from streams.formats.files.cells.numbers import spelled
from streams.formats.messages import Source, influx, json_text
from streams.formats.messages.general import GeneralReader
from streams.formats.messages.layout import layout_of
from streams.formats.messages.opcua import KeyFrames
from streams.formats.messages.recognise import shape_of
from streams.formats.messages.rejects import MAX_MESSAGE_BYTES, Refused, shown
from streams.formats.messages.roles import DOUBTFUL, NAMES, PLAUSIBLE, QUALITIES, TIMES, VALUES, words_of
from streams.formats.messages.rows import flatten
from streams.formats.messages.values import number
from streams.formats.states import is_usual, may_be_state, names_a_state

_READY_MADE = ("kepware", "opcua", "senml", "telegraf")
_COUNTERS = ("id", "seq", "sequence", "version")
_MESSAGE_ID = re.compile(r"\d+|[\da-fA-F-]{32,}")
_EITHER_WAY = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")
_LONGEST_LABEL = 128


class Plain:
    def __init__(self, name_by: Iterable[str] = ()) -> None:
        #: The paths of further labels. Their order on the command line changes no name.
        self._name_by = sorted(set(name_by))
        self.turns = Turns()
        self._units: dict[str, str] = {}
        #: The format of each topic, as its first object or array shows it.
        self._formats: dict[str, str] = {}
        self._key_frames = KeyFrames()

    def readings(self, topic: str, payload: bytes, now: int) -> list[Reading]:
        """A payload with no reading in it is Refused."""
        if len(payload) > MAX_MESSAGE_BYTES:
            raise Refused("too_large", f"the payload is over {MAX_MESSAGE_BYTES} bytes")
        try:
            document = json_text.load(payload)
        except Refused:
            if payload.removeprefix(BOM_UTF8).lstrip().startswith((b"{", b"[")):
                raise
            document = payload.decode(errors="replace").strip()
            with suppress(Refused):
                if b"=" in payload and list(influx.line_rows(payload)):
                    return _ready_made("influx", topic, payload, now)
        if isinstance(document, dict | list):
            if (name := self._formats.get(topic)) is None:
                name = self._formats[topic] = shape_of(document)
            if name in _READY_MADE:
                return _ready_made(name, topic, payload, now, self._key_frames if name == "opcua" else None)
        if found := list(self._walk(document, topic, now, "good")):
            return found
        if isinstance(document, str) and (value := self._quantity(topic, document)) is not None:
            return list(self._walk(value, topic, now, "good"))
        raise Refused("no_readings", f"{shown(payload)} holds no number or state")

    def _quantity(self, topic: str, text: str) -> float | None:
        """A number with a unit or a decimal comma. `255,128,128` may be a list, and `0xFF` is not 0."""
        unit = unit_of(text) or ""
        digits = text.replace(unit, "").strip()
        if not (spelling := spelled(digits)) or spelling.grouped or text.isalnum():
            return None
        if _EITHER_WAY.fullmatch(digits):
            raise Refused("not_a_number", f"in {shown(text)}, {spelling.mark!r} may set off thousands")
        if unit != (first := self._units.setdefault(topic, unit)):
            raise Refused("not_a_number", f"{shown(text)} is not in the topic's first unit, {first!r}")
        return float(spelling.text)

    def _walk(self, node: Any, name: str, time: Any, quality: Any, joint: str = "/") -> Iterator[Reading]:
        if isinstance(node, list):
            for each in node:
                yield from self._walk(each, name, time, quality) if not isinstance(each, list) else ()
        elif isinstance(node, dict):
            found = list(self._object(node, name, time, quality, joint))
            if found and joint == "/":
                self._follow(node, found)
            yield from found
        elif (
            node is None
            or number(node) is not None
            or is_usual(node)
            or (may_be_state(node) and names_a_state(name))
        ):
            yield Reading(name.rpartition("/")[0] or name, name, node, time, quality)

    def _object(
        self, node: dict[str, Any], name: str, time: Any, quality: Any, joint: str
    ) -> Iterator[Reading]:
        """An object's labels, time and quality hold for all that is in it."""
        for path in self._name_by:
            if type(label := flatten(node).get(path)) in (str, int) and label != "":
                name = f"{name}/{label}"
        fields = []
        for key, value in node.items():
            if key in self._name_by:
                continue
            role = _role(key)
            if role == "time" and _is_time(value):
                time = value
            elif role == "quality" and _is_quality(key, value):
                quality = value
            elif _is_label(role, key, value):
                name = name if f"/{value}/" in f"/{name}/" else f"{name}/{value}"
            elif role not in ("counter", "id"):
                fields.append((key if role != "value" else None, value))
        for field, value in fields:
            if not isinstance(value, list) or field is None or any(isinstance(each, dict) for each in value):
                own = name if field is None or isinstance(value, list) else f"{name}{joint}{field}"
                yield from self._walk(value, own, time, quality, "." if field else joint)

    def _follow(self, node: dict[str, Any], found: list[Reading], within: str = "") -> None:
        """A field that is already in a stream's name never changes there, and so takes no turns."""
        for key, value in node.items():
            if type(value) is dict:
                self._follow(value, found, f"{within}{key}.")
            elif _may_name(key, value):
                for stream in {found[0].sensor, found[-1].sensor}:
                    self.turns.see(stream, within + key, str(value))


def _may_name(key: str, value: Any) -> bool:
    """An id, or a text that is no reading, time or quality."""
    if type(value) not in (str, int):
        return False
    if (role := _role(key)) in ("id", "name", "counter"):
        return len(str(value)) <= _LONGEST_LABEL and (role != "counter" or key.lower().endswith("id"))
    is_text = role is None and type(value) is str and len(value) <= _LONGEST_LABEL
    return is_text and number(value) is None and not (is_usual(value) or names_a_state(key))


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


def _ready_made(
    name: str, topic: str, payload: bytes, now: int, frames: KeyFrames | None = None
) -> list[Reading]:
    records = Records(topic, Spans.of([None]), Spans.of([payload]), np.zeros(1, np.int64), np.array([now]))
    readings, _ = _reader(name).read(records, [0])
    if faults := [each for each in readings.rejects if each.dead_letter and not len(readings)]:
        raise Refused(faults[0].reason, faults[0].detail)
    readings = frames.without_repeats(readings, topic) if frames else readings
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
