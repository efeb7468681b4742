"""The envelopes of Kafka Connect's JsonConverter and of Debezium's change events."""

import base64
import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any

from streams.formats import times
from streams.formats.messages import json_text, values
from streams.formats.messages.outline import ITSELF, Outline
from streams.formats.messages.rejects import Refused, shown
from streams.formats.messages.rows import Fields, Instant, MessageRow, flatten, object_at, rows_of

_INTEGER = re.compile(r"-?[0-9]{1,19}")
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_TIME_UNITS = {
    "org.apache.kafka.connect.data.Timestamp": "ms",
    "io.debezium.time.Timestamp": "ms",
    "io.debezium.time.MicroTimestamp": "us",
    "io.debezium.time.NanoTimestamp": "ns",
}
_CALENDAR = (
    "org.apache.kafka.connect.data.Date",
    "org.apache.kafka.connect.data.Time",
    "io.debezium.time.Date",
)
_WITHOUT_ROW = {"d": "a delete", "t": "a truncation", "m": "a logical message", "r": "a snapshot's old row"}


def unwrap(document: Any) -> Any:
    """The payload, with decimals and timestamps as its schema defines them. The envelope is optional."""
    if isinstance(document, dict) and document.keys() == {"schema", "payload"}:
        return _logical(document["payload"], document["schema"])
    return document


def debezium_rows(document: Any, items: str | None, *, snapshots: bool) -> Iterator[MessageRow]:
    """The row as it is after an insert or an update."""
    event = object_at(document, "a Debezium event")
    if not isinstance(operation := event.get("op"), str):
        if event.keys() == {"ts_ms"}:
            raise Refused("no_readings", "the event is a heartbeat", dead_letter=False)
        raise Refused("malformed", "the message has no `op`; for unwrapped events use the format 'connect'")
    if operation in _WITHOUT_ROW and not (operation == "r" and snapshots):
        raise Refused("no_readings", f"the event is {_WITHOUT_ROW[operation]}", dead_letter=False)
    if isinstance(after := event.get("after"), str):  # MongoDB's documents have no one schema
        after = _from_mongo(json_text.load(after.encode(errors="replace")))
    elif after is None and event.keys() & {"updateDescription", "patch"}:
        raise Refused(
            "malformed", "the update lacks the document; set capture.mode=change_streams_update_full"
        )
    row = {name: _column(value) for name, value in object_at(after, "`after`").items()}
    return rows_of(row, items, (flatten(event),))


def outline(*, debezium: bool, snapshots: bool) -> Outline:
    """That of a payload, which must not be an envelope that has yet to be opened."""

    def parse(document: Any, found: Fields) -> list[MessageRow] | None:
        if debezium:
            debezium_rows(document | {"after": {}}, None, snapshots=snapshots)  # it refuses other operations
        return None if document.keys() >= {"schema", "payload"} else []

    if not debezium:
        return Outline(by_type=("schema", "payload"), parse=parse)
    return Outline(
        (("after", ITSELF),), False, by_value=("^op",), by_type=("^schema", "^payload"), parse=parse
    )


def logical_at(schema: Any, path: list[str | None], value: Any, *, debezium: bool) -> Any:
    """What `value` would be read as at a path of a payload, in which None stands for any index."""
    for key in reversed(path):
        value = [value] if key is None else {key: value}
    value = _logical(value, schema)
    for key in path:
        value = value[key] if isinstance(value, dict) else value[0] if isinstance(value, list) else None
    return _column(value) if debezium and path[:-1] == ["after"] else value


def _from_mongo(value: Any) -> Any:
    """MongoDB's Extended JSON, which wraps a value in an object to state its type."""
    if isinstance(value, list):
        return [_from_mongo(item) for item in value]
    if not isinstance(value, dict):
        return value
    match list(value.items()):
        case [("$numberInt" | "$numberLong", str(text))] if _INTEGER.fullmatch(text):
            return int(text)
        case [("$numberDouble" | "$numberDecimal", str(text))]:
            return values.number(text)
        case [("$oid", str(text))]:  # it can name a stream, but is no reading even if it spells a number
            return text if values.number(text) is None else f"ObjectId({text})"
        case [("$date", moment)]:
            with suppress(ValueError):
                return Instant(times.parse(_from_mongo(moment), "ms"))
            return f"{shown(_from_mongo(moment))} ms"
    return {key: _from_mongo(item) for key, item in value.items()}


def _column(value: Any) -> Any:
    """A NUMERIC of no fixed scale carries its own, so it can be read with no envelope, and from Avro."""
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:
        return _decimal(value["value"], value["scale"])
    return value


def _logical(value: Any, schema: Any) -> Any:
    if value is None or not isinstance(schema, dict):
        return value
    name = schema.get("name")
    if name == _DECIMAL and isinstance(value, str):
        return _decimal(value, object_at(schema.get("parameters"), "a decimal's parameters").get("scale"))
    if name == _VARIABLE_DECIMAL and isinstance(value, dict):
        return _decimal(value.get("value"), value.get("scale"))
    if isinstance(name, str) and name in _TIME_UNITS and type(value) is int:
        try:
            return Instant(times.from_epoch(value, _TIME_UNITS[name]))
        except ValueError:  # such as "valid until 9999", which matters only if it is the reading's time
            return f"{value} {_TIME_UNITS[name]}"
    if isinstance(name, str) and name.startswith(_CALENDAR) and type(value) is int:
        return f"{value} ({name})"  # it can name or gate a stream, but is no reading
    if isinstance(value, list):
        return [_logical(item, schema.get("items")) for item in value]
    if isinstance(value, dict):
        members = _members(schema)
        return {key: _logical(item, members.get(key, schema.get("values"))) for key, item in value.items()}
    return value


def _members(schema: Fields) -> Fields:
    """A struct's fields by name. They are kept in the schema, which an array uses once an element."""
    if not isinstance(members := schema.get("fields"), dict):
        fields = [field for field in members if isinstance(field, dict)] if isinstance(members, list) else []
        members = schema["fields"] = {str(field.get("field")): field for field in fields}
    return members


def _decimal(text: Any, scale: Any) -> Decimal:
    """The unscaled value is big-endian, in two's complement. JSON has it in base64."""
    try:
        if not 0 < len(text) <= 256 or abs(int(scale)) > 1000:
            raise ValueError
        raw = text if isinstance(text, bytes) else base64.b64decode(text, validate=True)
        unscaled = int.from_bytes(raw, signed=True)
        return Decimal(f"{unscaled}e{-int(scale)}")
    except (ValueError, TypeError, OverflowError):
        raise Refused("malformed", f"{shown(text)} at scale {shown(scale)} is not a decimal") from None
