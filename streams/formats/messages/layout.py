"""Where in a message each part of a reading is: a source's settings laid over its format's own."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

from streams.formats import times
from streams.formats.columns import FULL_NAME, Wanted
from streams.formats.messages.source import Source, template
from streams.formats.quality import OPC_UA, STATUS_TEXT, Good
from streams.formats.states import StateWords

#: Literal text, and the path whose value follows it, if any.
Template = list[tuple[str, str | None]]


class Defaults(NamedTuple):
    """A ready-made format's settings, as paths into the rows that its parser gives."""

    stream: str | None = None
    value: str = "*"
    time: str | None = None
    time_unit: str | None = None
    items: str | None = None
    quality: str | None = None
    #: Whether tags of any type share the topic, so that a value that is no number is routine.
    mixed: bool = False
    #: The field of a wide message that is the stream itself.
    unlabelled: str | None = None
    #: A field that is the quality if it holds a status as text, and otherwise a field like any other.
    status: str | None = None


DEFAULTS = {
    "influx": Defaults("{series}", time="timestamp", status="Quality"),
    "telegraf": Defaults("{series}", time="timestamp", status="Quality"),
    "kepware": Defaults("{id}", "v", "t", "ms", items="values", quality="q", mixed=True),
    "opcua": Defaults(None, "Value", "SourceTimestamp", quality="good", mixed=True),
    "senml": Defaults("{n}", "v", "t", mixed=True),
    "umh": Defaults("{key}", time="timestamp_ms", time_unit="ms", unlabelled="value"),
    "bridge": Defaults("{sensor}", "value", "ts", quality="quality", mixed=True),
    "debezium": Defaults(time="source.ts_ms", time_unit="ms"),
}


@dataclass(frozen=True)
class MessageLayout:
    """Both the general reader and the scanner work from this."""

    #: The name of a reading that is alone in its row, and of one field among several.
    plain: Template
    labelled: Template
    #: The path of a row's one value, if it has one.
    value: str | None
    #: Paths that are each read, where present, as a field among several.
    fields: tuple[str, ...]
    #: The path of the object whose every number is read; "" for the row itself.
    wide: str | None
    #: Paths that name, date or qualify readings, and so are none themselves.
    reserved: frozenset[str]
    time: str | None
    #: Whether a row without a time takes its record's. A time that the user named must be there.
    time_optional: bool
    time_unit: str | None
    timezone: tzinfo
    items: str | None
    quality: str | None
    good: Good
    context: tuple[str, ...]
    mixed: bool
    unlabelled: str | None
    words: StateWords


def layout_of(source: Source, wanted: Wanted) -> MessageLayout:
    defaults = DEFAULTS.get(source.format, Defaults())
    value, fields, wide = _values(source.value or defaults.value, wanted.components)
    items = source.items or defaults.items
    names_itself = value is None or (items or "").endswith("*")
    stream = source.stream or defaults.stream or ("" if names_itself else "{key}")
    plain, labelled = _templates(template(stream), value or "value")
    time, quality = source.time or defaults.time, source.quality or defaults.quality
    used = [time, defaults.time, quality, *(path for _, path in template(stream) if path != "field")]
    return MessageLayout(
        plain=plain,
        labelled=labelled,
        value=value,
        fields=fields,
        wide=wide,
        reserved=frozenset(path.removeprefix(".") for path in used if path and not of_record(path)),
        time=time,
        time_optional=source.time is None,
        time_unit=source.time_unit or (None if source.time else defaults.time_unit),
        timezone=times.zone(source.timezone),
        items=items,
        quality=quality or defaults.status,
        good=source.good or _usual_good(quality),
        context=wanted.context + (FULL_NAME,) * (source.format == "opcua" and not source.stream),
        mixed=defaults.mixed,
        unlabelled=defaults.unlabelled,
        words=StateWords(wanted),
    )


def _usual_good(quality: str | None) -> Good:
    """OPC UA calls its quality a status code, and OPC DA does not."""
    if quality is None:
        return (STATUS_TEXT,)
    return (OPC_UA,) if re.search(r"status.?code|opc.?ua", quality, re.IGNORECASE) else ()


def of_record(path: str) -> bool:
    """Whether `path` is into the Kafka record, not its value. A leading dot always means the value."""
    return path in ("key", "topic") or path.startswith(("key.", "headers."))


def _values(
    value: str | tuple[str, ...], components: tuple[str, ...]
) -> tuple[str | None, tuple[str, ...], str | None]:
    if isinstance(value, tuple):
        return None, tuple(dict.fromkeys(value + components)), None
    if value.endswith("*"):
        return None, (), value[:-2].removeprefix(".")
    return value, tuple(dict.fromkeys(components)), None


def _templates(pieces: Template, value: str) -> tuple[Template, Template]:
    if not pieces:
        return [("", "key")], [("", "field")]
    if all(path != "field" for _, path in pieces):
        return pieces, [*pieces, ("/", "field")]
    return [(text + value, None) if path == "field" else (text, path) for text, path in pieces], pieces
