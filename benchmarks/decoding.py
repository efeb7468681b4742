"""CPU time to decode a reading, for the common shapes of message: `python -m benchmarks.decoding`.

The peer is the fastest ordinary way in Python: one typed msgspec call on a whole batch that is already
joined into one array, and then a list for each column. It copes with no bad message. The target for the
first case is to be 3.8 times as fast.
"""

import gzip
import json
import random
import time
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID

import fastavro
import msgspec
import numpy as np
from msgspec.structs import replace

from streams.formats.columns import Records, Spans, Wanted
from streams.formats.messages import Source, decoder
from tests.streams.formats.messages import registry as stand_in

BATCH = 5000
FEW, MANY, WIDTH = 500, 100_000, 50
TARGET = 8
START_MS = 1767225600120
PLAIN = Source(topic="t", stream="{sensor}", value="value", time="ts")
LOGICAL = {
    "ts": {"name": "org.apache.kafka.connect.data.Timestamp"},
    "exact": {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "4"}},
}


class Case(NamedTuple):
    name: str
    source: Source
    #: The message with an index, or its key and itself.
    message: Callable[[int], str | bytes | tuple[str, str]]
    messages: int = BATCH
    context: tuple[str, ...] = ()


class Reading(msgspec.Struct, gc=False):
    sensor: str
    value: float
    ts: int


def compact(document: Any) -> str:
    return json.dumps(document, separators=(",", ":"))


def level() -> float:
    return round(random.gauss(4.2, 0.1), 4)


def reading(index: int, streams: int = 1000) -> dict[str, Any]:
    return {"sensor": f"pump-{index % streams}/pressure", "value": level(), "ts": START_MS + index}


def iso(index: int) -> str:
    return datetime.fromtimestamp((START_MS + index) / 1000, UTC).isoformat(timespec="milliseconds")


def line(index: int, fields: int) -> str:
    values = ",".join(f"pressure{field or ''}={level()}" for field in range(fields))
    return f"pump,host=gw1,id={index % 1000} {values} {(START_MS + index) * 10**6}"


def kepware(index: int) -> str:
    tags = [
        {"id": f"Line{index % 20}.Pump.P{i}", "v": level(), "q": True, "t": START_MS} for i in range(WIDTH)
    ]
    return compact({"timestamp": START_MS, "values": tags})


def framed(schema_id: int, schema: dict[str, Any], datum: Callable[[int], Any]) -> Callable[[int], bytes]:
    parsed = fastavro.parse_schema(schema)
    return lambda index: stand_in.framed(schema_id, stand_in.avro(parsed, datum(index)))


def wide(index: int) -> dict[str, Any]:
    return {"pump": f"pump-{index}", "ts": START_MS} | {f"p{j}": level() for j in range(WIDTH)}


def opcua(index: int, fields: Iterable[int], *, names: int = 1000, typed: bool = False, **header: Any) -> str:
    """A network message of one data set."""
    kind = {"UaType": 11, "Status": {"Code": 0}} if typed else {}
    payload = {
        f"ns=2;s=Pump{index % names}.P{field}": kind | {"Value": level(), "SourceTimestamp": iso(index)}
        for field in fields
    }
    data_set = {"DataSetWriterId": index % 20, "SequenceNumber": index, "Timestamp": iso(index)}
    data_set |= {"MessageType": "ua-deltaframe", "Payload": payload}
    network = {"MessageId": str(UUID(int=index)), "MessageType": "ua-data", "PublisherId": "edge"}
    return compact(network | header | {"Messages": [data_set]})


def senml(index: int, records: int, names: int = 1000) -> str:
    base = {"bn": f"urn:dev:pump-{index % names}:", "bt": (START_MS + index) / 1000, "bu": "bar", "bv": 1}
    first, *rest = ({"n": f"p{at}", "t": -at, "v": level()} for at in range(records))
    return compact([base | first, *rest])


def schema_of(value: Any) -> dict[str, Any]:
    """As Connect's JsonConverter writes it."""
    if not isinstance(value, dict):
        return {"type": {str: "string", int: "int64"}.get(type(value), "double"), "optional": True}
    fields = [schema_of(each) | LOGICAL.get(name, {}) | {"field": name} for name, each in value.items()]
    return {"type": "struct", "fields": fields, "optional": False}


def enveloped(payload: dict[str, Any], like: dict[str, Any] | None = None) -> str:
    return compact({"schema": schema_of(like or payload), "payload": payload})


def with_decimal(index: int) -> dict[str, Any]:
    return reading(index) | {"exact": b64encode(round(level() * 10**4).to_bytes(3)).decode()}


def change(index: int, row: dict[str, Any]) -> dict[str, Any]:
    """Debezium's event for an insert into PostgreSQL, or every third time for an update."""
    source = {"version": "2.7.0.Final", "connector": "postgresql", "name": "plant", "ts_ms": START_MS + index}
    source |= {
        "snapshot": "false",
        "db": "plant",
        "sequence": f'["{index}","{index + 8}"]',
        "schema": "public",
    }
    source |= {"table": "readings", "txId": index, "lsn": 8 * index, "xmin": None}
    rows = {"before": None if index % 3 else row, "after": row}
    return rows | {"source": source, "op": "c" if index % 3 else "u", "ts_ms": START_MS, "transaction": None}


def metric(index: int, fields: int) -> dict[str, Any]:
    values = {f"pressure{field or ''}": level() for field in range(fields)}
    tags = {"host": "gw1", "id": str(index % 1000)}
    return {"fields": values, "name": "pump", "tags": tags, "timestamp": START_MS // 1000 + index}


def spoiled(message: Callable[[int], str]) -> Callable[[int], str]:
    """One in a hundred is cut short."""
    return lambda index: message(index)[: None if index % 100 else -1]


def of(format: str = "json", **settings: Any) -> Source:
    return Source(topic="t", format=format, **settings)


def json_cases() -> Iterator[Case]:
    yield Case("one reading", PLAIN, lambda i: compact(reading(i)))
    yield Case("100,000 names", PLAIN, lambda i: compact(reading(i, MANY)), MANY)
    yield Case("long names", PLAIN, lambda i: compact(reading(i) | {"sensor": f"{'works/' * 12}{i % 1000}"}))
    yield Case(
        "spaces, 17 digits", PLAIN, lambda i: json.dumps(reading(i) | {"value": random.gauss(4.2, 0.1)})
    )
    yield Case("ISO 8601 time", PLAIN, lambda i: compact(reading(i) | {"ts": iso(i)}))
    yield Case("keys in any order", PLAIN, lambda i: compact(dict(random.sample([*reading(i).items()], 3))))
    yield Case("two more fields", PLAIN, lambda i: compact(reading(i) | {"unit": "bar", "seq": i}))
    yield Case("with context", PLAIN, lambda i: compact(reading(i) | {"mode": "run"}), context=("mode",))
    yield Case("1% bad messages", PLAIN, spoiled(lambda i: compact(reading(i))))
    yield Case("JSON Schema frame", PLAIN, lambda i: stand_in.framed(8, compact(reading(i)).encode()))
    yield Case("general reader", replace(PLAIN, quality="headers.q"), lambda i: compact(reading(i)), FEW)
    yield Case("gzip", PLAIN, lambda i: gzip.compress(compact(reading(i)).encode()), FEW)
    yield Case("bare number", of(), lambda i: (reading(i)["sensor"], str(level())))
    yield Case("part of the key", of(stream="{key.id}"), lambda i: (compact({"id": i % 1000}), str(level())))
    nested = of(stream="{meta.id}", value="axes.0.rms")
    yield Case(
        "nested, in an array", nested, lambda i: compact({"meta": {"id": i}, "axes": [{"rms": level()}]})
    )
    yield Case("array of 50", PLAIN, lambda i: compact([reading(i * WIDTH + j) for j in range(WIDTH)]), FEW)
    yield Case("wide, 50 fields", of(stream="{pump}", time="ts"), lambda i: compact(wide(i)), FEW)
    tags = of(items="tags.*", value="v")
    yield Case(
        "object of 50",
        tags,
        lambda i: compact({"tags": {f"{i}/{j}": {"v": level()} for j in range(WIDTH)}}),
        FEW,
    )


def target_cases() -> Iterator[Case]:
    """Each is to cost at most `TARGET` times the first of all the cases."""
    yield Case("opcua, one field", of("opcua"), lambda i: opcua(i, [0]))
    yield Case(
        "opcua, typed, in a group", of("opcua"), lambda i: opcua(i, [0], typed=True, WriterGroupName="g")
    )
    yield Case("opcua, 100,000 names", of("opcua"), lambda i: opcua(i, [0], names=MANY), MANY)
    yield Case("opcua, 50 fields", of("opcua"), lambda i: opcua(i, range(WIDTH)), FEW)
    yield Case("opcua, 1 to 50 fields", of("opcua"), lambda i: opcua(i, range(random.randint(1, WIDTH))), FEW)
    yield Case("opcua, no headers", of("opcua"), lambda i: compact({f"P{i % 1000}": level()}))
    yield Case("senml, one record", of("senml"), lambda i: senml(i, 1))
    yield Case("senml, 1 to 50 records", of("senml"), lambda i: senml(i, random.randint(1, WIDTH), MANY), FEW)
    connect, debezium = replace(PLAIN, format="connect"), replace(PLAIN, format="debezium")
    yield Case("connect, no schema", connect, lambda i: compact(reading(i)))
    yield Case("connect, schema", connect, lambda i: enveloped(reading(i)))
    yield Case("connect, decimal", replace(connect, value="exact"), lambda i: enveloped(with_decimal(i)))
    keyed = replace(connect, stream=None)
    yield Case("connect, named by key", keyed, lambda i: (enveloped({"id": i % 1000}), enveloped(reading(i))))
    yield Case("connect, 50 fields", of("connect", stream="{pump}"), lambda i: enveloped(wide(i)), FEW)
    yield Case("debezium, no schema", debezium, lambda i: compact(change(i, reading(i))))
    yield Case(
        "debezium, schema", debezium, lambda i: enveloped(change(i, reading(i)), change(0, reading(0)))
    )


def other_cases(registry: stand_in.Registry) -> Iterator[Case]:
    yield Case("opcua, 1% bad", of("opcua"), spoiled(lambda i: opcua(i, [0])))
    yield Case("connect, 1% bad", replace(PLAIN, format="connect"), spoiled(lambda i: enveloped(reading(i))))
    keyed = of(stream="{key.id}")
    yield Case("100,000 keys' parts", keyed, lambda i: (compact({"id": i}), str(level())), MANY)
    yield Case("bridge", of("bridge"), lambda i: compact([reading(i) | {"asset": "a", "quality": "good"}]))
    yield Case("kepware, 50 tags", of("kepware"), kepware, FEW)
    yield Case(
        "umh, chosen by key",
        of("umh", keys="*.p*"),
        lambda i: (f"umh.p{i % 1000}", compact({"value": level()})),
    )
    yield Case("influx, one field", of("influx"), partial(line, fields=1))
    yield Case("influx, 50 fields", of("influx"), partial(line, fields=WIDTH), FEW)
    yield Case("telegraf, one field", of("telegraf"), lambda i: compact(metric(i, 1)))
    yield Case("telegraf, 50 fields", of("telegraf"), lambda i: compact({"metrics": [metric(i, WIDTH)]}), FEW)
    avro = replace(PLAIN, format="avro", registry=registry.url)
    yield Case("avro, one reading", avro, framed(7, stand_in.READING, reading))
    kinds = {"pump": "string", "ts": "long"} | {f"p{j}": ["null", "double"] for j in range(WIDTH)}
    schema = stand_in.READING | {"fields": [{"name": name, "type": kind} for name, kind in kinds.items()]}
    registry.add("/schemas/ids/9", schema)
    yield Case("avro, 50 fields", replace(avro, stream="{pump}", value=None), framed(9, schema, wide), FEW)
    schema = {"type": "record", "name": "Event", "fields": [{"name": "after", "type": stand_in.READING}]}
    registry.add("/schemas/ids/10", schema)
    inner = replace(avro, stream="{after.sensor}", value="after.value", time="after.ts")
    yield Case("avro, nested", inner, framed(10, schema, lambda i: {"after": reading(i)}))


def batches(case: Case) -> Iterator[Records]:
    for first in range(0, case.messages, BATCH):
        made = [case.message(index) for index in range(first, min(first + BATCH, case.messages))]
        keys = Spans.of(each[0].encode() if isinstance(each, tuple) else None for each in made)
        bodies = (each[1] if isinstance(each, tuple) else each for each in made)
        values = Spans.of(body.encode() if isinstance(body, str) else body for body in bodies)
        yield Records("t", keys, values, np.arange(len(made)), np.zeros(len(made), np.int64))


def cost(work: Callable[[], int]) -> float:
    """Nanoseconds of CPU for each unit that `work` reports: the median of passes over a fifth of a second."""
    work()
    passes: list[float] = []
    deadline = time.process_time() + 0.2
    while len(passes) < 3 or time.process_time() < deadline:
        began = time.process_time_ns()
        units = work()
        passes.append((time.process_time_ns() - began) / units)
    return float(np.median(passes))


def case_cost(case: Case) -> float:
    decode, prepared = decoder(case.source, Wanted(context=case.context)), list(batches(case))
    decode(Records("t", Spans.of([]), Spans.of([]), np.arange(0), np.arange(0)))  # compiles the scanner
    return cost(lambda: sum(len(decode(records)) for records in prepared))


def peer_cost() -> float:
    text = compact([reading(index) for index in range(BATCH)]).encode()
    decode = msgspec.json.Decoder(list[Reading]).decode

    def work() -> int:
        found = decode(text)
        names = [each.sensor for each in found]
        np.array([each.value for each in found])
        np.array([each.ts for each in found])
        return len(names)

    return cost(work)


def main() -> None:
    random.seed(0)
    with stand_in.running_registry() as registry:
        groups = {0: json_cases(), TARGET: target_cases(), None: other_cases(registry)}
        costs = [(case.name, case_cost(case), target) for target, cases in groups.items() for case in cases]
    print(f"{'messages':26}{'CPU ns a reading':>18}{'times the first':>17}{'target':>8}")
    for name, nanoseconds, target in [*costs, ("peer: typed msgspec", peer_cost(), None)]:
        print(f"{name:26}{nanoseconds:18.0f}{nanoseconds / costs[0][1]:17.1f}{target or '':>8}")


if __name__ == "__main__":
    main()
