"""OPC UA PubSub in its JSON encoding: OPC 10000-14, 7.2.5, and OPC 10000-6, 5.4, releases 1.04 and 1.05."""

from collections.abc import Iterator
from itertools import count, repeat
from typing import Any

import numpy as np

from monitors.arrays import NO_TIME
from streams.formats.columns import FULL_NAME, Readings
from streams.formats.messages.outline import ELEMENTS, ITSELF, MEMBERS, Outline
from streams.formats.messages.rejects import MAX_NAME_BYTES, Refused, check_size
from streams.formats.messages.rows import Fields, MessageRow, flatten, object_at
from streams.formats.quality import status_is_good

#: What release 1.05 calls the writer group, and what Azure's OPC Publisher does.
GROUP_KEYS = ("WriterGroupName", "DataSetWriterGroup")
_DATA = ("ua-data", "ua-keyframe", "ua-deltaframe", "ua-event")
_HEADERS = {"Payload", "DataSetWriterId", "DataSetWriterName", "SequenceNumber", "MetaDataVersion"}
_DATA_VALUE = {"Value", "Status", "StatusCode", "SourceTimestamp", "ServerTimestamp"}
#: The built-in types from SByte to Double, and Variant. The rest are not readings even if they hold digits.
_NUMERIC_TYPES = (
    *range(2, 12),
    24,
    *["SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64", "Float", "Double"],
)
_STATUS_CODE = (19, "StatusCode")
#: What a server writes for a time that it does not have.
_NO_TIME = ("0001-01-01", "1601-01-01")


class KeyFrames:
    """A key frame sends each field's latest reading again. This is for where no pipeline knows the format."""

    def __init__(self) -> None:
        self._latest: dict[object, tuple[int, float]] = {}

    def without_repeats(self, readings: Readings, within: str = "") -> Readings:
        new, latest = [], self._latest
        names = zip(
            repeat(within), readings.streams.listed(), readings.context.get(FULL_NAME) or repeat(None)
        )
        for at, name, reading in zip(
            count(), names, zip(readings.times.tolist(), readings.values.tolist(), strict=True)
        ):
            if latest.get(name) != reading or reading[0] == NO_TIME:
                latest[name] = reading
                new.append(at)
        return readings.take(np.array(new, np.int64))


def rows(document: Any) -> Iterator[MessageRow]:
    """One row for each field. The publisher's content masks may have removed either header."""
    for each in _listed(document):
        network = object_at(each, "an OPC UA message")
        if network.get("MessageType", "ua-data") not in _DATA:
            continue
        around = {key: value for key, value in network.items() if key != "Messages"}
        if "Messages" not in network:
            yield from _data_set(network, {})
        for message in _listed(network.get("Messages") or []):
            yield from _data_set(object_at(message, "a DataSetMessage"), around)


def _data_set(message: Fields, network: Fields) -> Iterator[MessageRow]:
    if message.get("MessageType", "ua-data") not in _DATA:
        return
    header, payload = (message, message.get("Payload") or {}) if _HEADERS & message.keys() else ({}, message)
    if not header and {"NodeId", "Value"} <= message.keys():
        raise Refused("malformed", "this is OPC Publisher's Samples mode, not PubSub; use the format 'json'")
    publisher = header.get("PublisherId", network.get("PublisherId"))
    writer = header.get("DataSetWriterId", header.get("DataSetWriterName"))
    if isinstance(publisher, dict | list) or isinstance(writer, dict | list):
        raise Refused("malformed", "`PublisherId` and `DataSetWriterId` must be text or numbers")
    group = next(filter(None, (each.get(key) for key in GROUP_KEYS for each in (header, network))), None)
    name = _joined(publisher, writer)
    in_group = _joined(publisher, group, writer) if isinstance(group, str) else None
    fields = {label: _field(field, header) for label, field in object_at(payload, "`Payload`").items()}
    # The header's status is for all fields, unless it only sums up the faults of some.
    good = _is_good(header.get("Status")) or not all(field["good"] for field in fields.values())
    check_size(text=len(in_group or "") * len(fields))
    around = ({label: field["Value"] for label, field in fields.items()}, flatten(header), network)
    for label, field in fields.items():
        field[FULL_NAME] = in_group and f"{in_group}/{label}"
        yield MessageRow((field if good else field | {"good": False}, *around), label=label, name=name)


def _joined(*parts: Any) -> str:
    return "/".join(str(part)[: MAX_NAME_BYTES + 1] for part in parts if part is not None)


def _field(field: Any, header: Fields) -> Fields:
    """A DataValue, from a DataValue, a Variant or a bare value."""
    data = field if isinstance(field, dict) and _DATA_VALUE & field.keys() else {"Value": field}
    stamps = (data.get("SourceTimestamp"), data.get("ServerTimestamp"), header.get("Timestamp"))
    time = next(
        (each for each in stamps if each and not (isinstance(each, str) and each.startswith(_NO_TIME))), None
    )
    kind, value = _variant(data)
    status = data.get("StatusCode", data.get("Status"))
    if kind in _STATUS_CODE or (isinstance(value, dict) and value and value.keys() <= {"Code", "Symbol"}):
        status = status or value  # a Variant has no status, so a bad one is sent in place of its value
    if value is not None and kind is not None and kind not in _NUMERIC_TYPES:
        value = _not_a_number(value)
    return data | {"Value": value, "SourceTimestamp": time, "good": _is_good(status)}


def _variant(variant: Fields) -> tuple[Any, Any]:
    """The built-in type, if it is stated, and the value."""
    value = variant.get("Value", variant.get("Body"))
    if isinstance(value, dict) and value.keys() & {"Body", "UaType"}:
        return _variant(value)
    return variant.get("UaType", variant.get("Type")), value


def _not_a_number(value: Any) -> Any:
    """Text and booleans stay, for use as context, unless they could pass for a number."""
    return value if isinstance(value, bool) or (isinstance(value, str) and value[:1].isalpha()) else [value]


def _is_good(status: Any) -> bool:
    if isinstance(status, dict):
        status = status.get("Code", status.get("Symbol"))
    if isinstance(status, str):
        return status.startswith("Good")
    return status is None or (type(status) is int and status_is_good(status))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _usual_rows(document: Any, found: Fields) -> list[MessageRow] | None:
    """A header's bad status depends on the other fields, and a status in place of a value on its digits."""
    usual = list(rows(document))
    is_plain = _is_good(found.get("^Status")) and all(found.get(path) not in _STATUS_CODE for path in _TYPES)
    return usual if usual and is_plain and isinstance(found.get(" group", ""), str) else None


_TYPES = ["UaType", "Type", "Value.UaType", "Value.Type"]
_STATUSES = ["Status", "StatusCode", "^Status", "Code", "Symbol"]
_STATUSES += [f"{key}.{part}" for key in (*_STATUSES[:3], "Value") for part in _STATUSES[3:]]
_OUTLINE = Outline(
    scopes=("", "^", "^^"),
    aliases={
        "Value": ("Value.Value", "Value.Body", "Value", "Body", ""),
        "SourceTimestamp": ("SourceTimestamp", "ServerTimestamp", "^Timestamp"),
        " publisher": ("^PublisherId", "^^PublisherId"),
        " writer": ("^DataSetWriterId", "^DataSetWriterName"),
        " group": tuple(out + key for key in GROUP_KEYS for out in ("^", "^^")),
    },
    joined={
        " name": ((" publisher", "/"), (" writer", "/")),
        FULL_NAME: ((" publisher", "/"), (" group", "/"), (" writer", "/")),
    },
    derived=("Value", "SourceTimestamp", "good"),
    by_value=("^^MessageType", "^MessageType", *_TYPES, *_STATUSES),
    by_type=("^Messages", "SourcePicoseconds", "ServerPicoseconds", "Dimensions", "Value.Dimensions"),
    closed=True,
    parse=_usual_rows,
)
#: With both headers, with a data set's only, and with none.
OUTLINES = (
    _OUTLINE._replace(levels=(("Messages", ELEMENTS | ITSELF), ("Payload", MEMBERS))),
    _OUTLINE._replace(levels=(("Payload", MEMBERS),)),
    _OUTLINE._replace(levels=(("", MEMBERS),), not_labels=(*_HEADERS, "Messages", "MessageType", "NodeId")),
)
