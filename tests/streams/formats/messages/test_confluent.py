"""Confluent's framing, through the real registry client and a registry on loopback."""

import base64
import math
import random
from decimal import Decimal
from types import SimpleNamespace
from uuid import UUID

import fastavro
import pytest
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from streams.errors import UserError
from streams.formats.columns import Wanted
from streams.formats.messages import Source, Unavailable, confluent, decoder
from tests.streams.formats.messages.generators import damaged
from tests.streams.formats.messages.registry import READING, avro, framed, running_registry
from tests.streams.formats.messages.support import (
    ARRIVAL,
    PLAIN,
    T0,
    checked,
    encoded,
    left_by_scanner,
    listed,
    read,
    records,
)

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
    assert len(set(registry.requests)) == 4
    assert [registry.requests.count(f"/schemas/ids/{known}") for known in (7, 8, 9)] == [1, 1, 1]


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


def test_a_schema_that_the_registry_lacked_is_asked_for_again(registry, settings):
    decode, batch = (
        decoder(Source(topic="plant", **settings), Wanted()),
        records([framed(9, MESSAGE[5:])] * 3),
    )
    assert [reject.reason for reject in decode(batch).rejects] == ["unknown_schema"] * 3
    assert len(registry.requests) == 2  # with its subject, and without
    registry.add("/schemas/ids/9", READING)
    assert listed(decode(batch)) == [EXPECTED] * 3


def test_each_new_schema_is_waited_for_however_old_its_record_but_in_vain_only_seldom(
    registry, settings, monkeypatch
):
    clock = SimpleNamespace(monotonic=None)
    monkeypatch.setattr(confluent, "time", clock)
    decode = decoder(Source(topic="plant", **settings), Wanted())

    def outcome(now, schema):
        clock.monotonic = lambda: now
        ((_, readings),) = decode.steps(records([framed(schema, MESSAGE[5:]), MESSAGE]))
        try:
            decode.wait_for_schemas()
        except Unavailable:
            return "waits"
        return len(readings)

    for schema, start in ((9, 0), (10, 40)):
        assert [outcome(start + after, schema) for after in (0, 10, 29)] == ["waits"] * 3
        registry.add(f"/schemas/ids/{schema}", READING)
        assert outcome(start + 31, schema) == 2
    tries = [(100, 11), (131, 11), (140, 12), (500, 11), (501, 13)]
    assert [outcome(*each) for each in tries] == ["waits", 1, 1, 1, "waits"]


def test_a_schema_is_found_in_another_context_and_through_a_deleted_reference(registry, settings):
    needs = [{"name": "Reading", "subject": "old", "version": 1}]
    registry.add("/subjects/old/versions/1?deleted=true", READING, id=20, subject="old", version=1)
    registry.add(f"/schemas/ids/9?subject={records([]).topic}-value", "Reading", references=needs)
    assert read(framed(9, MESSAGE[5:]), **settings) == [EXPECTED]


def logical(kind, meaning, **more):
    return {"type": kind, "logicalType": meaning, **more}


@pytest.mark.parametrize(
    ("field", "written", "value"),
    [
        ({"type": "string", "default": None}, "string", "x"),
        ({"type": "double", "default": "NaN"}, "double", 1.0),
        ({"type": ["null", "int"], "default": "none"}, ["null", "int"], None),
        ({"type": {"type": {"type": "string"}}}, "string", "x"),
        ({"type": logical("bytes", "decimal", precision=2, scale=5)}, "bytes", b"\1"),
        ({"type": logical("bytes", "decimal", scale="two")}, "bytes", b"\1"),
        ({"type": logical("fixed", "decimal", name="F", size=1, precision=9)}, "boolean", True),
        ({"type": logical("string", "uuid")}, "string", ""),
        ({"type": logical("long", "timestamp-millis")}, "long", 2**63 - 1),
        ({"type": logical("long", "local-timestamp-micros")}, "long", -(2**62)),
        ({"type": logical("int", "date")}, "int", 2**31 - 1),
        ({"type": logical("int", "time-millis")}, "int", 86_400_000),
    ],
)
def test_an_odd_column_that_is_not_charted_spoils_nothing(registry, settings, field, written, value):
    registry.add("/schemas/ids/9", READING | {"fields": [*READING["fields"], {"name": "odd"} | field]})
    assert read(framed(9, MESSAGE[5:] + avro(written, value)), **settings) == [EXPECTED]


def test_a_decimal_whose_scale_exceeds_its_precision_is_read_and_a_time_out_of_range_is_named(
    registry, settings
):
    small, stamp = logical("bytes", "decimal", precision=2, scale=5), logical("long", "timestamp-millis")
    registry.add("/schemas/ids/9", record("R", sensor="string", value=small, ts=stamp))
    plain = record("R", sensor="string", value="bytes", ts="long")
    messages = [framed(9, avro(plain, DATUM | {"value": b"\xf4", "ts": ts})) for ts in (DATUM["ts"], 2**62)]
    assert read(*messages, **settings) == [("a", -0.00012, T0), "bad_time"]


def test_a_union_of_references_is_read(registry, settings):
    unit = {"type": "enum", "name": "Unit", "namespace": "plant", "symbols": ["bar"]}
    other = record("plant.Other", unit="Unit", sensor="string", value="int", ts="long")
    needs = {"unit": [], "reading": [], "other": ["unit"], "all": ["reading", "other"]}
    needs = {
        key: [{"name": each, "subject": each, "version": 1} for each in some] for key, some in needs.items()
    }
    for name, schema in {"unit": unit, "reading": READING, "other": other}.items():
        path = f"/subjects/{name}/versions/1"
        registry.add(path, schema, id=20, subject=name, version=1, references=needs[name])
    registry.add("/schemas/ids/9", ["Reading", "plant.Other"], references=needs["all"])
    second = b"\2\0" + avro(record("R", sensor="string", value="int", ts="long"), DATUM | {"value": 2})
    assert read(framed(9, b"\0" + MESSAGE[5:]), framed(9, second), **settings) == [EXPECTED, ("a", 2, T0)]


@pytest.mark.slow
def test_a_few_bytes_cannot_stand_for_millions_of_records(registry, settings):
    hollow = record("Hollow", on="boolean", **{f"n{i}": "null" for i in range(1000)})
    registry.add("/schemas/ids/9", {"type": "array", "items": hollow})
    assert read(framed(9, avro("long", 10_000) + bytes(10_001)), **settings) == ["too_large"]
    doubling = record("R0")
    for level in range(30):
        doubling = record(f"R{level + 1}", a=doubling, b=f"R{level}")
    registry.add("/schemas/ids/10", doubling)
    assert read(framed(10, b""), **settings) == ["unknown_schema"]


#: For each column, its type, and values of the type beneath that.
COLUMNS = {
    "sensor": ("string", ["a", "Öl", "a", "", "7.5", "a\\b", "a\nb", "2026-01-01T00:00:00"]),
    "value": ("double", [1.5, -0.0, -3e300, 1767225600.5, 2.0, math.nan, math.inf]),
    "f": ("float", [0.1, -7.0, 192.0]),
    "n": ("long", [0, -1, 7, 192, -12345, 10**18, 1767225600123, 2**53 + 1, 2**62, -(2**63)]),
    "on": ("boolean", [True, False]),
    "mode": ({"type": "enum", "name": "E", "symbols": ["good", "bad", "nan"]}, ["good", "bad"] * 5 + ["nan"]),
    "raw": ("bytes", [b"", b"\xff"]),
    "id": (logical("string", "uuid"), [str(UUID(int=11))] * 9 + ["", "12", str(UUID(int=11)).upper()]),
    "d": (
        logical("bytes", "decimal", scale=3),
        [b"\0", b"\x80", b"\1\2\3", b"\xff" * 7] * 3 + [b"", b"\1" * 9],
    ),
    "day": (logical("int", "date"), [20_000, -(2**31)]),
    "ts": (logical("long", "timestamp-millis"), [1767225600123] * 6 + [0, -5, 2**62]),
    "local": (logical("long", "local-timestamp-micros"), [1767225600123456, 1792891800 * 10**6, 5]),
}


@pytest.mark.parametrize(
    ("settings", "context"),
    [
        (PLAIN, ()),
        ({"stream": "{mode}", "time": "local", "timezone": "Europe/Berlin"}, ("f", "on", "n")),
        ({"stream": "{n}/{id}", "value": ("d", "f"), "quality": "mode"}, ("sensor", "id", "value")),
        ({"value": "n", "time": "value", "quality": "f"}, ()),
        ({"value": "sensor", "stream": "{mode}", "time": "n", "time_unit": "ms", "quality": "on"}, ()),
        ({"value": "f", "time": "sensor", "quality": "n"}, ()),
    ],
)
def test_the_scanner_reads_flat_records_as_the_general_reader_does(registry, settings, context):
    rng, messages = random.Random(5), []
    for number in range(20, 26):
        kinds = {name: kind for name, (kind, _) in rng.sample(sorted(COLUMNS.items()), len(COLUMNS))}
        plain = {name: kind["type"] if "logicalType" in kind else kind for name, kind in kinds.items()}
        optional = rng.sample(sorted(kinds), 5)
        for each in (kinds, plain):
            each |= {name: ["null", each[name]] for name in optional}
        registry.add(f"/schemas/ids/{number}", record("R", **kinds))
        written = fastavro.parse_schema(record("R", **plain))
        for _ in range(150):
            datum = {
                name: rng.choice(some + [None] * (name in optional)) for name, (_, some) in COLUMNS.items()
            }
            body = avro(written, datum)
            cut = rng.randrange(len(body))
            broken = body[:cut] + rng.randbytes(rng.randrange(3)) + body[cut + 1 :]
            messages.append(framed(number, rng.choice([body, body, broken])))
    rng.shuffle(messages)
    decode = decoder(Source(topic="plant", format="avro", registry=registry.url, **settings), Wanted(context))
    batch = records(messages, [b"k"] * len(messages))
    checked(decode, batch)
    assert len(batch) - len(left_by_scanner(decode, batch)) > 25


@pytest.mark.parametrize(
    "settings",
    [
        {"format": "debezium", "stream": "{sensor}"},
        {"format": "debezium", "stream": "{source.table}", "value": "oil.heat", "snapshots": True},
        {"format": "avro", "stream": "{op}", "value": "after.*"},
    ],
)
def test_the_scanner_reads_records_within_records_as_the_general_reader_does(registry, settings):
    row = record("Row", sensor="string", value=["null", "double"], oil=["null", record("Oil", heat="long")])
    source = record("Source", ts_ms="long", table="string")
    schema = record("Event", before=["null", row], after=["null", "Row"], source=source, op="string")
    registry.add("/schemas/ids/30", schema)
    rng, messages = random.Random(6), []
    for _ in range(300):
        rows = [
            None,
            *({"sensor": "a", "value": rng.choice([1.5, None]), "oil": oil} for oil in (None, {"heat": 7})),
        ]
        event = {"before": rng.choice(rows), "after": rng.choice(rows), "op": rng.choice("cuurd")}
        body = avro(schema, event | {"source": {"ts_ms": 1767225600120, "table": "t"}})
        messages.append(framed(30, damaged(rng, body)))
    decode, batch = (
        decoder(Source(topic="plant", registry=registry.url, **settings), Wanted(("op",))),
        records(messages),
    )
    checked(decode, batch)
    assert len(batch) - len(left_by_scanner(decode, batch)) > 40


def test_a_common_flat_record_needs_no_general_reader_unless_a_header_names_its_schema(registry, settings):
    decode = decoder(Source(topic="plant", **settings), Wanted())
    assert left_by_scanner(decode, records([MESSAGE] * 5000)) == []
    headed = records([MESSAGE], headers=[("__value_schema_id", framed(8, b""))])
    assert [reject.reason for reject in checked(decode, headed).rejects] == ["malformed"]
