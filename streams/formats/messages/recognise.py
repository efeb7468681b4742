"""Guessing a source's settings from a sample of its messages."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from msgspec.structs import replace

from streams.errors import UserError
from streams.formats.columns import FULL_NAME, Records, Wanted
from streams.formats.messages import connect, influx, opcua
from streams.formats.messages.layout import layout_of
from streams.formats.messages.message import Parser, SourceMessage
from streams.formats.messages.rejects import Refused
from streams.formats.messages.roles import SampledFields
from streams.formats.messages.rows import ABSENT, MessageRow, flatten
from streams.formats.messages.source import Source

#: The formats that say how a message is wrapped, but not which of its fields is what.
_OPEN = ("json", "connect", "debezium", "avro")
_ENOUGH_FIELDS = 250_000


def recognise(base: Source, sample: list[Records]) -> Source:
    """`base`, which has a topic and perhaps a registry, with the settings that fit most of `sample`."""
    verdicts = [_format_of(message) for message in _messages(base, sample)]
    votes = Counter(verdict for verdict in verdicts if isinstance(verdict, str))
    if not votes:
        raise _unreadable(base, [verdict for verdict in verdicts if isinstance(verdict, Refused)])
    name = votes.most_common(1)[0][0]
    source = replace(base, format="avro" if name == "json" and base.registry else name)
    if name == "opcua":
        return replace(source, stream=_with_groups(source, sample))
    if name == "bridge":  # a Sparkplug metric's name may have folders in it, which are no assets
        rows = [row for _, row in _rows(source, sample)]
        is_plain = all(str(row.find("sensor")).rpartition("/")[0] in ("", row.find("asset")) for row in rows)
        return replace(source, asset=None if is_plain else "{asset}")
    if name not in _OPEN:
        return (
            replace(source, **_table(source, sample).quality()) if name in ("influx", "telegraf") else source
        )
    if name == "debezium":
        source = replace(source, snapshots=True)  # its rows show the columns as well as any
    source = replace(source, items=_table(source, sample).items())
    return replace(source, snapshots=False, **_table(source, sample).settings())


def _messages(source: Source, sample: list[Records]) -> Iterator[SourceMessage]:
    parser = Parser(source, layout_of(source, Wanted()))
    return (SourceMessage(parser, records, index) for records in sample for index in range(len(records)))


def _table(source: Source, sample: list[Records]) -> SampledFields:
    return SampledFields(_rows(source, sample), inherits=source.items is not None)


def _with_groups(source: Source, sample: list[Records]) -> str | None:
    """A template that names OPC UA's writer groups, if two of them number a writer alike."""
    rows = [row for _, row in _rows(source, sample)]
    if len({(row.name, row.label, row.find(FULL_NAME)) for row in rows}) == len(
        {(row.name, row.label) for row in rows}
    ):
        return None
    choices = ("PublisherId",), opcua.GROUP_KEYS, ("DataSetWriterId", "DataSetWriterName")
    paths = []
    for keys in choices:
        paths += [key for key in keys if all(row.find(key) not in (ABSENT, None, "") for row in rows)][:1]
    return "/".join(f"{{{path}}}" for path in paths) if set(paths) & set(opcua.GROUP_KEYS) else None


def _rows(source: Source, sample: list[Records]) -> list[tuple[SourceMessage, MessageRow]]:
    rows: list[tuple[SourceMessage, MessageRow]] = []
    fields = 0
    for message in _messages(source, sample):
        with suppress(Refused):
            some = list(islice(message.rows(), _ENOUGH_FIELDS))
            rows += [(message, row) for row in some]
            fields += sum(1 + len(row.scopes[0]) for row in some)
        if fields >= _ENOUGH_FIELDS:
            break
    return rows


def _format_of(message: SourceMessage) -> str | Refused:
    try:
        return shape_of(message.document())
    except Refused as refusal:
        with suppress(Refused):
            if list(influx.line_rows(message.value())):
                return "influx"
        return refusal


def shape_of(document: Any) -> str:
    """The format that a JSON document is in."""
    payload = connect.unwrap(document)
    first = payload[0] if isinstance(payload, list) and payload else payload
    fields = flatten(first) if isinstance(first, dict) else {}
    tags = fields.get("values", [first])
    tag = tags[0] if isinstance(tags, list) and tags and isinstance(tags[0], dict) else {}
    shapes = {
        "bridge": isinstance(payload, list)
        and fields.keys() == {"asset", "sensor", "value", "ts", "quality"},
        "debezium": {"op", "after", "source"} <= fields.keys(),
        "connect": isinstance(document, dict) and document.keys() == {"schema", "payload"},
        "telegraf": {"name", "fields", "timestamp"} <= fields.keys() or _is_telegraf_batch(fields),
        "opcua": str(fields.get("MessageType")).startswith("ua-")
        or {"DataSetWriterId", "Payload"} <= fields.keys(),
        "kepware": {"id", "v", "q", "t"} <= tag.keys(),
        "senml": isinstance(payload, list) and bool(fields) and _is_senml(fields),
        "umh": "timestamp_ms" in fields
        and not any(isinstance(value, str) for key, value in fields.items() if key != "value"),
    }
    return next((name for name, fits in shapes.items() if fits), "json")


def _is_telegraf_batch(fields: dict[str, Any]) -> bool:
    metrics = fields.get("metrics")
    return isinstance(metrics, list) and any(isinstance(each, dict) and "fields" in each for each in metrics)


def _is_senml(record: dict[str, Any]) -> bool:
    """An array of `n`, `v` and `t` is some other format if its times are not in seconds."""
    in_seconds = isinstance(time := record.get("t", 0), int | float) and time < 10**10
    known = record.keys() <= {"n", "u", "v", "vs", "vb", "vd", "s", "t", "ut"}
    return bool(record.keys() & {"bn", "bt"}) or ("n" in record and known and in_seconds)


def _unreadable(source: Source, refusals: list[Refused]) -> UserError:
    if not refusals:
        return UserError(f"the topic {source.topic!r} holds no messages yet; start its producer first")
    reason = Counter(refusal.reason for refusal in refusals).most_common(1)[0][0]
    if reason == "unknown_schema" and not source.registry:
        return UserError(f"the messages in {source.topic!r} need a schema registry; give --registry URL")
    example = next(refusal for refusal in refusals if refusal.reason == reason)
    return UserError(f"the messages in {source.topic!r} are in no format that shiftwatch reads: {example}")
