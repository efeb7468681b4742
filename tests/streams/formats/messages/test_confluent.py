"""Confluent's framing, through the real registry client and a registry on loopback."""

import base64
import random
from decimal import Decimal
from uuid import UUID

import pytest
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from streams.errors import UserError
from streams.formats.columns import Wanted
from streams.formats.messages import Source, Unavailable, decoder
from tests.streams.formats.messages.registry import READING, avro, framed, running_registry
from tests.streams.formats.messages.support import ARRIVAL, PLAIN, T0, checked, encoded, listed, read, records

DATUM = {"sensor": "a", "value": 1.5, "ts": 1767225600000}
MESSAGE = framed(7, avro(READING, DATUM))
EXPECTED = ("a", 1.5, T0)


@pytest.fixture
def registry():
    with running_registry() as running:
        yield running


@pytest.fixture
def settings(registry):
    return {"format": "avro", "registry": registry.url} | PLAIN


def record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": key, "type": kind} for key, kind in fields.items()],
    }


def test_what_confluents_own_serializer_writes_is_read(registry, settings):
    registry.add("/subjects/plant-value/versions/latest", READING, id=7, subject="plant-value", version=1)
    schema = registry.answers["/schemas/ids/7"]["schema"]
    options = {
        "auto.register.schemas": False,
        "use.latest.version": True,
        "subject.name.strategy": lambda *_: "plant-value",
    }
    serialize = AvroSerializer(
        SchemaRegistryClient({"url": registry.url}), Schema(schema, "AVRO"), conf=options
    )
    assert read(serialize(DATUM, SerializationContext("plant", MessageField.VALUE)), **settings) == [EXPECTED]


def test_each_record_is_read_by_its_own_schema_which_is_fetched_once(registry, settings):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    later = record("Reading", ts="long", unit="string", value=decimal, sensor="string")
    registry.add("/schemas/ids/9", later)
    evolved = framed(9, avro(later, DATUM | {"unit": "bar", "value": Decimal("1.50")}))
    null, unknown = framed(7, avro(READING, DATUM | {"value": None})), framed(99, b"x")
    found = read(*[MESSAGE, evolved, framed(8, encoded(DATUM)), null, unknown] * 2, **settings)
    assert found == [EXPECTED] * 6 + ["missing", "unknown_schema"] * 2
    assert len(registry.requests) == 4


def test_a_guid_in_a_header_leaves_the_value_unframed(registry, settings):
    guid = UUID(int=5)
    registry.add(f"/schemas/guids/{guid}", READING)
    assert read(MESSAGE[5:], headers=[("__value_schema_id", b"\1" + guid.bytes)], **settings) == [EXPECTED]


def test_references_framed_keys_and_debezium_events_are_read(registry):
    row, key = record("Row", value="double"), record("Key", sensor="string")
    registry.add("/subjects/row/versions/1", row, id=20, subject="row", version=1)
    references = [{"name": "Row", "subject": "row", "version": 1}]
    registry.add(
        "/schemas/ids/21", record("Event", after=["null", "Row"], op="string"), references=references
    )
    registry.add("/schemas/ids/22", key)
    event = framed(
        21, avro(record("Event", after=["null", row], op="string"), {"after": {"value": 2}, "op": "u"})
    )
    settings = {"format": "debezium", "registry": registry.url, "value": "value"}
    assert read(event, key=framed(22, avro(key, DATUM)), **settings) == [("a", 2, ARRIVAL)]


@pytest.mark.parametrize("status", [401, 404, 429, 500, 503])
def test_an_outage_is_no_fault_of_the_records_and_a_retry_reads_them(registry, settings, status):
    decode = decoder(Source(topic="plant", **settings), Wanted())
    registry.failure = status
    with pytest.raises(Unavailable, match=registry.url):
        decode(records([MESSAGE]))
    registry.failure = None
    assert listed(decode(records([MESSAGE]))) == [EXPECTED]


def test_a_registry_that_has_stopped_is_unavailable():
    with running_registry() as registry:
        decode = decoder(Source(topic="plant", format="avro", registry=registry.url), Wanted())
    with pytest.raises(Unavailable):
        decode(records([MESSAGE]))


def test_the_password_comes_from_the_environment_and_a_wrong_one_is_named(registry, settings, monkeypatch):
    registry.authorization = "Basic " + base64.b64encode(b"reader:right:one").decode()
    settings |= {"registry_username": "reader", "registry_password_env": "REGISTRY_PASSWORD"}
    monkeypatch.setenv("REGISTRY_PASSWORD", "right:one")
    assert read(MESSAGE, **settings) == [EXPECTED]
    monkeypatch.setenv("REGISTRY_PASSWORD", "hunter2")
    with pytest.raises(Unavailable, match="refused the username or password") as error:
        read(MESSAGE, **settings)
    assert "hunter2" not in str(error.value)
    monkeypatch.delenv("REGISTRY_PASSWORD")
    with pytest.raises(UserError, match="REGISTRY_PASSWORD is not set"):
        read(MESSAGE, **settings)


@pytest.mark.parametrize(
    ("schema", "members"),
    [
        (record("Node", next=["null", "Node"]), {}),
        ({"type": "array", "items": "null"}, {}),
        ({"type": "array", "items": record("Nothing")}, {}),
        ({"type": "no such type"}, {}),
        ("message Reading {}", {"schemaType": "PROTOBUF"}),
    ],
)
def test_a_schema_that_cannot_be_read_in_bounded_time_or_at_all_is_refused(
    registry, settings, schema, members
):
    registry.add("/schemas/ids/30", schema, **members)
    assert read(framed(30, b"\xfe" * 8 + b"\x02"), MESSAGE, **settings) == [EXPECTED, "unknown_schema"]


def test_damaged_avro_is_rejected_and_never_raises(settings):
    assert read(MESSAGE[:-1], MESSAGE + b"\0", b"\0", **settings) == ["malformed"] * 3
    rng = random.Random(3)
    cuts = [rng.randrange(5, len(MESSAGE)) for _ in range(2000)]
    damaged = [MESSAGE[:cut] + rng.randbytes(rng.randrange(9)) + MESSAGE[cut + 1 :] for cut in cuts]
    checked(decoder(Source(topic="plant", **settings), Wanted()), records(damaged))
