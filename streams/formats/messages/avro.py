"""Avro values, read by their writer's schema: https://avro.apache.org/docs/1.11.1/specification/

A registry accepts schemas that fastavro refuses, for faults in parts that a reader never uses, such as a
default. So fastavro is given a copy that holds only the types, with every reference written out.
"""

import io
import struct
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from streams.formats.messages.rejects import MAX_DEPTH, MAX_VALUES, Refused, shown

#: The fewest bytes that a value of each primitive type takes.
_PRIMITIVES = {"null": 0, "float": 4, "double": 8} | dict.fromkeys(
    ("boolean", "int", "long", "bytes", "string"), 1
)
_MOST_TYPES = 100_000
_LONGEST_DECIMAL = 256
#: The logical type under which fastavro hands a value to `_logical`.
_LENIENT = "shiftwatch"


class _Type(NamedTuple):
    schema: Any
    #: The fewest bytes that a value takes, and how many records and nulls it holds that take none.
    size: int
    free: int = 0


class AvroSchema:
    """`tree` is a primitive's name, a list for a union, or a dict, whose `meaning` is its logical type."""

    def __init__(self, schema: Any, references: Iterable[Any]) -> None:
        import fastavro

        self._read = fastavro.schemaless_reader
        self._readers = fastavro.read.LOGICAL_READERS
        self._named: dict[str, tuple[dict[str, Any], str]] = {}
        self._types = 0
        #: The most records and nulls that one byte of a message can stand for.
        self._density = 0.0
        for reference in references:
            self._resolve(reference, "", MAX_DEPTH)
        self._types, self._density = 0, 0.0
        self.tree = self._resolve(schema, "", MAX_DEPTH).schema
        # fastavro would parse any schema but a record's again for each message.
        self._parsed = fastavro.parse_schema(
            {"type": "record", "name": "T", "fields": [{"name": "body", "type": self.tree}]}
        )

    def read(self, body: bytes) -> Any:
        if len(body) * self._density > 2 * MAX_VALUES:
            raise Refused("too_large", f"by its schema the message may hold over {MAX_VALUES:,} records")
        stream = io.BytesIO(body)
        try:
            document: Any = self._read(stream, self._parsed)
        except Exception as error:  # fastavro has no error of its own for bad bytes
            cause = repr(error).replace(f" from {stream!r}", "")
            raise Refused("malformed", f"{shown(body)} is not Avro of its schema: {cause}") from None
        if stream.read(1):
            raise Refused("malformed", "the message is longer than Avro of its schema")
        return document["body"]

    def _resolve(self, schema: Any, namespace: str, depth: int) -> _Type:
        """Refuses a schema under which a few bytes could take any time or stack."""
        self._types += 1
        if depth < 0:
            raise ValueError(f"it is recursive, or nested more than {MAX_DEPTH} deep")
        if self._types > _MOST_TYPES:
            raise ValueError(f"it has over {_MOST_TYPES:,} parts when written out")
        if isinstance(schema, list):
            return _Type([self._led(self._resolve(each, namespace, depth), 1) for each in schema], 1)
        if isinstance(schema, str) and schema in _PRIMITIVES:
            return _Type(schema, _PRIMITIVES[schema], schema == "null")
        if isinstance(schema, str):
            if not (found := self._named.get(f"{namespace}.{schema}") or self._named.get(schema)):
                raise ValueError(f"it does not define the type {shown(schema)}")
            return self._resolve(*found, depth)
        kind, name = schema["type"], f"T{self._types}"
        if kind in ("record", "error", "enum", "fixed"):
            own, _, last = schema["name"].rpartition(".")
            namespace = own or schema.get("namespace", namespace) or ""
            self._named[f"{namespace}.{last}".lstrip(".")] = schema, namespace
        match kind:
            case "record" | "error":
                types = [self._resolve(each["type"], namespace, depth - 1) for each in schema["fields"]]
                pairs = zip(schema["fields"], types, strict=True)
                fields = [{"name": str(field["name"]), "type": each.schema} for field, each in pairs]
                record = {"type": "record", "name": name, "fields": fields}
                return _Type(record, sum(each.size for each in types), 1 + sum(each.free for each in types))
            case "array":
                items = self._resolve(schema["items"], namespace, depth - 1)
                if not items.size:
                    raise ValueError("it has an array of values that take no bytes")
                return _Type({"type": kind, "items": self._led(items, 0)}, 1)
            case "map":
                values = self._resolve(schema["values"], namespace, depth - 1)
                return _Type({"type": kind, "values": self._led(values, 1)}, 1)
            case "enum":
                return _Type({"type": kind, "name": name, "symbols": schema["symbols"]}, 1)
            case "fixed":
                if type(size := schema["size"]) is not int or size < 0:
                    raise ValueError(f"it has a fixed type of size {shown(size)}")
                fixed = {"type": kind, "name": name, "size": size}
                return _Type(fixed | self._meaning(schema), size, size == 0)
        inner = self._resolve(kind, namespace, depth)
        if isinstance(kind, str) and (meaning := self._meaning(schema)):
            return inner._replace(schema={"type": kind} | meaning)
        return inner

    def _led(self, part: _Type, lead: int) -> Any:
        """The schema of a part that a message may repeat, each time after `lead` bytes."""
        if part.schema != "null":
            self._density = max(self._density, part.free / (part.size + lead))
        return part.schema

    def _meaning(self, schema: dict[str, Any]) -> dict[str, Any]:
        """As the specification says, a logical type that is unknown is read as the type beneath it."""
        meaning = f"{schema['type']}-{schema.get('logicalType')}"
        if meaning not in self._readers or meaning.endswith(_LENIENT):
            return {}
        self._readers[f"{schema['type']}-{_LENIENT}"] = partial(_logical, self._readers)
        return {"logicalType": _LENIENT, "meaning": meaning, "scale": schema.get("scale", 0)}


def _logical(readers: dict[str, Any], value: Any, schema: dict[str, Any], _: Any) -> Any:
    """A value as its logical type defines it. One that is out of range spoils only its own column."""
    meaning = schema["meaning"]
    with suppress(ValueError, TypeError, ArithmeticError, struct.error):
        if not meaning.endswith("decimal"):
            read = readers[meaning](value, schema, None)
            return str(read) if meaning == "string-uuid" else read
        if len(value) <= _LONGEST_DECIMAL:
            return Decimal(f"{int.from_bytes(value, signed=True)}e{-schema['scale']}")
    return value if isinstance(value, str | bytes) else f"{value} ({meaning})"
