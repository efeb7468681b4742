"""CPU time to decode a reading, for the common shapes of message: `python -m benchmarks.decoding`.

The peer is the fastest ordinary way in Python: one typed msgspec call on a whole batch that is already
joined into one array, and then a list for each column. It copes with no bad message.
"""

import json
import random
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

import fastavro
import msgspec
import numpy as np
from msgspec.structs import replace

from streams.formats.columns import Records, Spans, Wanted
from streams.formats.messages import Source, decoder
from tests.streams.formats.messages import registry as stand_in

BATCH = 5000
WIDTH = 50
START_MS = 1767225600120
PLAIN = Source(topic="t", stream="{sensor}", value="value", time="ts")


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


def cases(registry: stand_in.Registry) -> Iterator[Case]:
    several = BATCH // 10
    yield Case("one reading", PLAIN, lambda i: compact(reading(i)))
    yield Case("a million names", PLAIN, lambda i: compact(reading(i, 10**6)), 10**6)
    yield Case(
        "spaces, 17 digits", PLAIN, lambda i: json.dumps(reading(i) | {"value": random.gauss(4.2, 0.1)})
    )
    yield Case("ISO 8601 time", PLAIN, lambda i: compact(reading(i) | {"ts": iso(i)}))
    yield Case("keys in any order", PLAIN, lambda i: compact(dict(random.sample([*reading(i).items()], 3))))
    yield Case("two more fields", PLAIN, lambda i: compact(reading(i) | {"unit": "bar", "seq": i}))
    yield Case("with context", PLAIN, lambda i: compact(reading(i) | {"mode": "run"}), context=("mode",))
    yield Case("1% bad messages", PLAIN, lambda i: compact(reading(i))[: None if i % 100 else -1])
    yield Case(
        "name in the key",
        Source(topic="t", stream="{key}", value="value", time="ts"),
        lambda i: (reading(i)["sensor"], compact({"value": level(), "ts": START_MS + i})),
    )
    yield Case(
        "array of 50", PLAIN, lambda i: compact([reading(i * WIDTH + j) for j in range(WIDTH)]), several
    )
    yield Case(
        "wide, 50 fields",
        Source(topic="t", stream="{pump}", time="ts"),
        lambda i: compact(wide(i)),
        several,
    )
    yield Case("kepware, 50 tags", Source(topic="t", format="kepware"), kepware, several)
    yield Case("influx, one field", Source(topic="t", format="influx"), partial(line, fields=1))
    yield Case("influx, 50 fields", Source(topic="t", format="influx"), partial(line, fields=WIDTH), several)
    avro = replace(PLAIN, format="avro", registry=registry.url)
    yield Case("avro, one reading", avro, framed(7, stand_in.READING, reading))
    kinds = {"pump": "string", "ts": "long"} | {f"p{j}": ["null", "double"] for j in range(WIDTH)}
    schema = stand_in.READING | {"fields": [{"name": name, "type": kind} for name, kind in kinds.items()]}
    registry.add("/schemas/ids/9", schema)
    yield Case(
        "avro, 50 fields", replace(avro, stream="{pump}", value=None), framed(9, schema, wide), several
    )
    yield Case(
        "general reader (connect)",
        Source(topic="t", format="connect", stream="{sensor}", value="value", time="ts"),
        lambda i: compact(reading(i)),
    )


def batches(case: Case) -> Iterator[Records]:
    for first in range(0, case.messages, BATCH):
        made = [case.message(index) for index in range(first, min(first + BATCH, case.messages))]
        keys = Spans.of(each[0].encode() if isinstance(each, tuple) else None for each in made)
        bodies = (each[1] if isinstance(each, tuple) else each for each in made)
        values = Spans.of(body.encode() if isinstance(body, str) else body for body in bodies)
        yield Records("t", keys, values, np.arange(len(made)), np.zeros(len(made), np.int64))


def cost(work: Callable[[], int]) -> float:
    """Nanoseconds of CPU for each unit that `work` reports: the median of passes over a third of a second."""
    work()
    passes: list[float] = []
    deadline = time.process_time() + 0.3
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
        costs = {case.name: case_cost(case) for case in cases(registry)}
    costs["peer: typed msgspec"] = peer_cost()
    print(f"{'messages':26}{'CPU ns a reading':>18}{'speed, first row = 1':>22}")
    for name, nanoseconds in costs.items():
        print(f"{name:26}{nanoseconds:18.0f}{costs['one reading'] / nanoseconds:22.2f}")


if __name__ == "__main__":
    main()
