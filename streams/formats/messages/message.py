"""One Kafka record, taken apart by its source's format."""

import re
import zlib
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal

from streams.formats.columns import Records
from streams.formats.messages import confluent, connect, influx, json_text, opcua, senml, values
from streams.formats.messages.layout import MessageLayout, of_record
from streams.formats.messages.rejects import MAX_MESSAGE_BYTES, Refused, shown
from streams.formats.messages.rows import ABSENT, MessageRow, flatten, rows_of
from streams.formats.messages.source import Source

GZIP = b"\x1f\x8b"
#: Protobuf that begins as Sparkplug's payload does: a time in milliseconds, and a metric or a count.
_SPARKPLUG = re.compile(rb"\x08[\x80-\xff]{5}[\x00-\x7f][\x12\x18]")


class Parser:
    """Bytes to documents, and documents to rows."""

    def __init__(self, source: Source, layout: MessageLayout) -> None:
        self.source = source
        self._items = layout.items
        self.registry = confluent.Registry(source) if source.registry else None

    def rows(self, message: "SourceMessage") -> Iterable[MessageRow]:
        if self.source.format == "influx":
            return influx.line_rows(message.value())
        document = message.document()
        if document in ([], {}):
            raise Refused("empty", f"the message is {document}")
        match self.source.format:
            case "telegraf":
                return influx.telegraf_rows(document)
            case "opcua":
                return opcua.rows(document)
            case "senml":
                return senml.rows(document, message.time)
            case "debezium":
                return connect.debezium_rows(document, self._items, snapshots=self.source.snapshots)
            case "kepware" if isinstance(document, list) and not self.source.items:
                return rows_of(document, None)  # a common template leaves out the wrapper
            case "umh" if message.raw_key is None:  # UMH Classic may keep the whole name in the topic
                return (row._replace(name=message.topic) for row in rows_of(document, self._items))
        return rows_of(document, self._items)

    def document(self, data: bytes, message: "SourceMessage", part: Literal["key", "value"]) -> Any:
        header = message.headers.get(f"__{part}_schema_id") if self.registry else None
        schema, body = confluent.unframe(data, header)
        if self.registry and schema is not None:
            return self.registry.decode((schema, f"{message.topic}-{part}"), body)
        if schema is not None and body.lstrip()[:1] not in (b"{", b"[", b'"'):
            raise Refused("unknown_schema", f"the message has the schema id {schema}; set `registry`")
        if _SPARKPLUG.match(body):
            raise Refused("malformed", "this is Sparkplug B; copy it from MQTT with `shiftwatch bridge`")
        document = json_text.load(body)
        return connect.unwrap(document) if self.source.format in ("connect", "debezium") else document


class SourceMessage:
    """The record at `index`. Its key and headers are parsed only if a path leads there."""

    def __init__(self, parser: Parser, records: Records, index: int) -> None:
        self._parser = parser
        self._records = records
        self._found: dict[str, Any] = {}
        self.index = index
        self.topic = records.topic

    @property
    def time(self) -> int:
        return int(self._records.times[self.index])

    @property
    def raw_key(self) -> bytes | None:
        return self._records.keys[self.index]

    @cached_property
    def headers(self) -> dict[str, bytes | None]:
        return dict(self._records.headers(self.index))

    def rows(self) -> Iterable[MessageRow]:
        """The rows, one at a time. If this raises `Refused` on the way, none of them counts."""
        return self._parser.rows(self)

    def document(self) -> Any:
        return self._parser.document(self.value(), self, "value")

    def value(self) -> bytes:
        value = self._records.values[self.index]
        if value is None:
            follows_delete = self._parser.source.format == "debezium"
            raise Refused("tombstone", "the record's value is null", dead_letter=not follows_delete)
        if value.startswith(GZIP) and len(value) <= MAX_MESSAGE_BYTES:
            value = gunzip(value)
        if len(value) > MAX_MESSAGE_BYTES:
            raise Refused("too_large", f"the message is over {MAX_MESSAGE_BYTES} bytes")
        if not value.strip():
            raise Refused("empty", "the message is empty")
        return value

    def find(self, row: MessageRow, path: str) -> Any:
        """The value at `path`, in the row or in the record around it, or ABSENT."""
        if not of_record(path):
            value = row.find(path.removeprefix("."))
            # Spelling thousands of digits takes quadratic time, and every item might ask for it.
            return values.number(value) if type(value) is int and value.bit_length() > 256 else value
        if path not in self._found:
            self._found[path] = self._of_record(path)
        return self._found[path]

    def _of_record(self, path: str) -> Any:
        kind, _, rest = path.partition(".")
        if kind == "topic":
            return self.topic
        raw = self.raw_key if kind == "key" else self.headers.get(rest)
        if raw is None:
            return ABSENT
        key = self._structured(raw, fields=bool(rest)) if kind == "key" else ABSENT
        if kind == "key" and rest:
            return MessageRow((flatten(key),)).find(rest) if isinstance(key, dict) else ABSENT
        if isinstance(key, dict):
            return "/".join(map(str, key.values()))
        if key is not ABSENT:
            return key
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw

    def _structured(self, key: bytes, *, fields: bool) -> Any:
        """The key as a document, if it is one: a converter may have written it as it wrote the value."""
        source = self._parser.source
        framed = source.registry and (key[:1] in (b"\0", b"\1") or "__key_schema_id" in self.headers)
        converted = source.format in ("connect", "debezium") and key[:1] in (b"{", b'"')
        if not (fields or framed or converted):
            return ABSENT
        try:
            return self._parser.document(key, self, "key")
        except Refused:
            return ABSENT


def gunzip(data: bytes) -> bytes:
    """At most one byte more than a message may hold."""
    reader = zlib.decompressobj(wbits=31)
    try:
        plain = reader.decompress(data, MAX_MESSAGE_BYTES + 1)
    except zlib.error as error:
        raise Refused("malformed", f"{shown(data)} is not gzip: {error}") from None
    if len(plain) <= MAX_MESSAGE_BYTES and (not reader.eof or reader.unused_data):
        raise Refused("malformed", "the message is not one whole gzip stream")
    return plain
