"""Confluent's wire format: the id of a schema in a registry, then Avro or JSON."""

import json
import math
import time
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Any
from uuid import UUID

from streams.errors import UserError
from streams.formats.messages import json_text
from streams.formats.messages.avro import AvroSchema
from streams.formats.messages.rejects import Refused, Unavailable
from streams.formats.messages.source import Source
from streams.secrets import secret

#: The registry's own codes for a subject, a version and a schema that it does not have.
_NOT_FOUND = (40401, 40402, 40403)
_TIMEOUT_SECONDS = 15
#: How far a registry's replica may lag behind a producer, and how seldom that is waited for in vain.
_LAG_SECONDS, _BETWEEN_WAITS_SECONDS = 30, 300
_REMEMBERED = 4096

#: A schema's id, and the subject of the record's part, by which a registry searches its other contexts.
SchemaKey = tuple[int | UUID, str]


def unframe(data: bytes, header: bytes | None = None) -> tuple[int | UUID | None, bytes]:
    """The schema's id, if any, and the body. An id in a header comes first, and leaves the body bare."""
    frame = header or data
    if frame[:1] == b"\0" and len(frame) >= 5:
        return int.from_bytes(frame[1:5]), data if header else data[5:]
    if frame[:1] == b"\1" and len(frame) >= 17:
        return UUID(bytes=frame[1:17]), data if header else data[17:]
    return None, data


class _NotFound(LookupError):
    pass


class Registry:
    """Decodes bodies with the writer's schema. One that the registry has is fetched once."""

    def __init__(self, source: Source) -> None:
        try:
            import fastavro  # noqa: F401
            from confluent_kafka.schema_registry import SchemaRegistryClient
        except ImportError:
            raise UserError("`registry` needs an extra: pip install 'shiftwatch[avro]'") from None
        self._url = source.registry
        try:
            self._client = SchemaRegistryClient(_settings(source))
        except OSError as error:
            raise UserError(f"cannot use {source.registry_ca_file} as `registry_ca_file`: {error}") from None
        self._cached = lru_cache(maxsize=_REMEMBERED)(self._fetch)
        #: The schemas that the registry lacked since this was last cleared. It may have them a moment later.
        self.missing: dict[SchemaKey, str] = {}
        self._awaited: dict[SchemaKey, float] = {}
        self._given_up: deque[SchemaKey] = deque(maxlen=_REMEMBERED)
        self._gave_up_at = -math.inf

    def decode(self, key: SchemaKey, body: bytes) -> Any:
        schema = self._schema(key)
        if isinstance(schema, str):
            raise Refused("unknown_schema", f"schema {key[0]} {schema}")
        return json_text.load(body) if schema is None else schema.read(body)

    def avro_schema(self, key: SchemaKey) -> AvroSchema | None:
        return schema if isinstance(schema := self._schema(key), AvroSchema) else None

    def wait_for_missing(self) -> None:
        """Raise `Unavailable` for a while after a schema is first missed, as a replica may be behind.

        Waits in vain are far apart, so that a producer of wrong ids cannot hold up the rest of a topic.
        """
        now = time.monotonic()
        if now < self._gave_up_at + _BETWEEN_WAITS_SECONDS:
            return
        self._awaited = {
            key: self._awaited.get(key, now) for key in self.missing if key not in self._given_up
        }
        if now >= min(self._awaited.values(), default=now) + _LAG_SECONDS:
            self._given_up.extend(self._awaited)
            self._awaited, self._gave_up_at = {}, now
        for schema_id, _ in self._awaited:
            raise Unavailable(f"the schema registry at {self._url} has no schema {schema_id} yet")

    def _schema(self, key: SchemaKey) -> AvroSchema | str | None:
        """An Avro schema, None for a JSON Schema, or the words for why there is neither."""
        try:
            return self.missing.get(key) or self._cached(*key)
        except _NotFound as error:
            return self.missing.setdefault(key, str(error))

    def _fetch(self, schema_id: int | UUID, subject: str) -> AvroSchema | str | None:
        try:
            if isinstance(schema_id, UUID):
                schema = self._ask(self._client.get_schema_by_guid, str(schema_id))
            elif 0 < schema_id < 2**31:
                schema = self._by_id(schema_id, subject)
            else:
                return "is not in the registry"
            if schema.schema_type == "JSON":
                return None
            if schema.schema_type not in ("AVRO", None):
                return f"is {schema.schema_type}, and only Avro and JSON Schema are read"
            return AvroSchema(json.loads(schema.schema_str), self._references(schema, set()))
        except (Unavailable, _NotFound):
            raise
        except Exception as error:  # the schema is some producer's, so it too is input
            return f"cannot be used: {error}"

    def _by_id(self, schema_id: int, subject: str) -> Any:
        try:
            return self._ask(self._client.get_schema, schema_id, subject)
        except _NotFound:  # a producer may name its subjects after its records, and not after the topic
            return self._ask(self._client.get_schema, schema_id)

    def _references(self, schema: Any, seen: set[tuple[str, int]]) -> Iterator[Any]:
        """The schemas that `schema` refers to, each after those that it needs."""
        for reference in schema.references or ():
            if (version := (reference.subject, reference.version)) not in seen:
                seen.add(version)
                found = self._ask(self._client.get_version, *version, True).schema  # even if it was deleted
                yield from self._references(found, seen)
                yield json.loads(found.schema_str)

    def _ask(self, request: Any, *arguments: Any) -> Any:
        try:
            return request(*arguments)
        except Exception as error:  # the client passes on whatever its HTTP library raises
            status = getattr(error, "http_status_code", None)
            if getattr(error, "error_code", None) in _NOT_FOUND:
                raise _NotFound("is not in the registry") from None
            if status == 404 and request == self._client.get_schema_by_guid:
                self._ask(self._client.get_schema_types)  # is it a registry at all?
                raise _NotFound("is not in the registry, which may not know schemas by GUID") from None
            cause = "refused the username or password" if status in (401, 403) else "gave no schema"
            raise Unavailable(f"the schema registry at {self._url} {cause}: {str(error)[:200]}") from error


def _settings(source: Source) -> dict[str, Any]:
    settings: dict[str, Any] = {"url": source.registry, "timeout": _TIMEOUT_SECONDS, "max.retries": 0}
    if source.registry_ca_file:
        settings["ssl.ca.location"] = source.registry_ca_file
    if password := secret("the schema registry", source.registry_password_env, source.registry_password_file):
        settings["basic.auth.user.info"] = f"{source.registry_username}:{password}"
    return settings
