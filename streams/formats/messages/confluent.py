"""Confluent's wire format: the id of a schema in a registry, then Avro or JSON."""

import io
import json
from functools import lru_cache
from typing import Any
from uuid import UUID

from streams.config.kafka import secret
from streams.errors import UserError
from streams.formats.messages import json_text
from streams.formats.messages.rejects import MAX_DEPTH, Refused, Unavailable, shown
from streams.formats.messages.source import Source

#: The registry's own codes for a subject, a version and a schema that it does not have.
_NOT_FOUND = (40401, 40402, 40403)
_TIMEOUT_SECONDS = 5
_JSON = object()


def unframe(data: bytes, header: bytes | None = None) -> tuple[int | UUID | None, bytes]:
    """The schema's id, if any, and the body. An id in a header comes first, and leaves the body bare."""
    frame = header or data
    if frame[:1] == b"\0" and len(frame) >= 5:
        return int.from_bytes(frame[1:5]), data if header else data[5:]
    if frame[:1] == b"\1" and len(frame) >= 17:
        return UUID(bytes=frame[1:17]), data if header else data[17:]
    return None, data


class Registry:
    """Decodes bodies with the writer's schema, which is fetched once."""

    def __init__(self, source: Source) -> None:
        try:
            import fastavro
            from confluent_kafka.schema_registry import SchemaRegistryClient
        except ImportError:
            raise UserError("`registry` needs an extra: pip install 'shiftwatch[avro]'") from None
        self._avro = fastavro
        self._url = source.registry
        try:
            self._client = SchemaRegistryClient(_settings(source))
        except OSError as error:
            raise UserError(f"cannot use {source.registry_ca_file} as `registry_ca_file`: {error}") from None
        self._schema = lru_cache(maxsize=4096)(self._fetch)

    def decode(self, schema_id: int | UUID, body: bytes) -> Any:
        schema = self._schema(schema_id)
        if isinstance(schema, str):
            raise Refused("unknown_schema", f"schema {schema_id} {schema}")
        if schema is _JSON:
            return json_text.load(body)
        stream = io.BytesIO(body)
        try:
            document = self._avro.schemaless_reader(stream, schema[0])
        except Exception as error:  # fastavro has no error of its own for bad bytes
            raise Refused(
                "malformed", f"{shown(body)} is not Avro of schema {schema_id}: {error!r}"
            ) from None
        if stream.read(1):
            raise Refused("malformed", f"the message is longer than Avro of schema {schema_id}")
        return document

    def _fetch(self, schema_id: int | UUID) -> Any:
        """A parsed Avro schema in a tuple, `_JSON`, or the words for why there is neither."""
        try:
            if isinstance(schema_id, UUID):
                schema = self._ask(self._client.get_schema_by_guid, str(schema_id))
            elif 0 < schema_id < 2**31:
                schema = self._ask(self._client.get_schema, schema_id)
            else:
                return "is not in the registry"
            if schema.schema_type == "JSON":
                return _JSON
            if schema.schema_type not in ("AVRO", None):
                return f"is {schema.schema_type}, and only Avro and JSON Schema are read"
            named: dict[str, Any] = {}
            parsed = self._parse(schema, named, MAX_DEPTH)
            _check_bounded(parsed, named, MAX_DEPTH, {})
        except Unavailable:
            raise
        except Exception as error:  # the schema is some producer's, so it too is input
            return f"cannot be used: {error}"
        return (parsed,)

    def _parse(self, schema: Any, named: dict[str, Any], depth: int) -> Any:
        if depth == 0:
            raise ValueError("its references are circular")
        for reference in schema.references or ():
            if reference.name not in named:
                found = self._ask(self._client.get_version, reference.subject, reference.version)
                self._parse(found.schema, named, depth - 1)
        return self._avro.parse_schema(json.loads(schema.schema_str), named)

    def _ask(self, request: Any, *arguments: Any) -> Any:
        try:
            return request(*arguments)
        except Exception as error:  # the client passes on whatever its HTTP library raises
            status = getattr(error, "http_status_code", None)
            if getattr(error, "error_code", None) in _NOT_FOUND:
                raise LookupError("it is not in the registry") from None
            if status == 404 and request == self._client.get_schema_by_guid:
                self._ask(self._client.get_schema_types)  # is it a registry at all?
                raise LookupError("the registry does not know schemas by GUID") from None
            cause = "refused the username or password" if status in (401, 403) else "gave no schema"
            raise Unavailable(f"the schema registry at {self._url} {cause}: {str(error)[:200]}") from error


def _settings(source: Source) -> dict[str, Any]:
    settings: dict[str, Any] = {"url": source.registry, "timeout": _TIMEOUT_SECONDS, "max.retries": 0}
    if source.registry_ca_file:
        settings["ssl.ca.location"] = source.registry_ca_file
    if password := secret("the schema registry", source.registry_password_env, source.registry_password_file):
        settings["basic.auth.user.info"] = f"{source.registry_username}:{password}"
    return settings


def _check_bounded(
    schema: Any, named: dict[str, Any], depth: int, known: dict[tuple[str, int], bool]
) -> bool:
    """Refuse a schema under which a few bytes could take any time or stack. Say if its values take bytes."""
    if depth < 0:
        raise ValueError(f"it is recursive, or nested more than {MAX_DEPTH} deep")
    if isinstance(schema, str):
        if schema in named and (schema, depth) not in known:
            known[schema, depth] = _check_bounded(named[schema], named, depth, known)
        return known.get((schema, depth), schema != "null")
    if isinstance(schema, list):
        for branch in schema:
            _check_bounded(branch, named, depth, known)
        return True
    match schema["type"]:
        case "record" | "error":
            sized = [_check_bounded(field["type"], named, depth - 1, known) for field in schema["fields"]]
            return any(sized)
        case "array":
            if not _check_bounded(schema["items"], named, depth - 1, known):
                raise ValueError("it has an array of values that take no bytes")
        case "map":
            _check_bounded(schema["values"], named, depth - 1, known)
    return bool(schema["type"] != "null" and schema.get("size") != 0)
