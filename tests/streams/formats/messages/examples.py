"""A producer for each format. Each sends one stream of interest, once a second from `T0`."""

import base64
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from tests.streams.formats.messages.registry import READING, avro, framed
from tests.streams.formats.messages.support import PLAIN, SECOND, T0, encoded


class Example(NamedTuple):
    #: The settings of its source, which `shiftwatch init` should find too.
    settings: dict
    stream: str
    #: The message for a value and a time in seconds.
    message: Callable
    key: object = None

    def pairs(self, values):
        return [
            (encoded(self.key), encoded(self.message(value, T0 // SECOND + i)))
            for i, value in enumerate(values)
        ]

    def source(self, topic, registry):
        return {"topic": topic} | self.settings | ({"registry": registry} if self.needs_registry else {})

    @property
    def needs_registry(self):
        return self.settings.get("format") == "avro"


def _iso(time):
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.0000000Z")


def _metric(name, value, time):
    return {
        "fields": {"heat": value, "open": False},
        "name": name,
        "tags": {"zone": "b 2"},
        "timestamp": time,
    }


def _kepware(value, time):
    tags = [("Kiln.Heat", value, True), ("Kiln.Gas", 0, False)]
    values = [{"id": name, "v": v, "q": q, "t": time * 1000} for name, v, q in tags]
    return {"timestamp": time * 1000 + 400, "values": values}


def _opcua(value, time):
    payload = {
        "Heat": {"Value": value, "SourceTimestamp": _iso(time)},
        "Gas": {"StatusCode": {"Code": 0x80310000}},
    }
    data_set = {"DataSetWriterId": 5, "MessageType": "ua-deltaframe", "Payload": payload}
    return {"MessageType": "ua-data", "PublisherId": "edge", "Messages": [data_set]}


def _connect(value, time):
    decimal = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "3"}}
    fields = [{"field": "sensor", "type": "string"}, {"field": "value"} | decimal]
    fields += [{"field": "ts", "type": "int64", "name": "org.apache.kafka.connect.data.Timestamp"}]
    unscaled = base64.b64encode(round(value * 1000).to_bytes(4, signed=True)).decode()
    payload = {"sensor": "connect-heat", "value": unscaled, "ts": time * 1000}
    return {"schema": {"type": "struct", "fields": fields}, "payload": payload}


def _debezium(value, time):
    row = {"id": time % 10**6, "sensor": "row-heat", "value": value, "taken_at": time * 10**6}
    return {
        "before": None,
        "after": row,
        "source": {"ts_ms": time * 1000 + 20},
        "op": "c",
        "ts_ms": time * 1000 + 90,
    }


def _reading(name, value, time):
    return {"sensor": name, "value": value, "ts": time * 1000}


EXAMPLES = {
    "json": Example(PLAIN, "json-heat", lambda v, t: _reading("json-heat", v, t), "json-heat"),
    "wide": Example(
        {"stream": "{meta.machineId}", "time": "time"},
        "4/oil.heat",
        lambda v, t: {"meta": {"machineId": 4}, "mode": "run", "time": _iso(t), "oil": {"heat": str(v)}},
    ),
    "items": Example(
        {
            "items": "data",
            "stream": "{tag}",
            "value": "val",
            "time": "ts",
            "quality": "quality",
            "good": (0,),
        },
        "item-heat",
        lambda v, t: {"data": [{"tag": "item-heat", "val": v, "quality": 0}], "ts": t},
    ),
    "bare": Example({"stream": "{key}"}, "bare-heat", lambda v, t: str(v), "bare-heat"),
    "influx": Example(
        {"format": "influx", "quality": "Quality"},
        "kiln,host=edge,zone=b 2/heat",
        lambda v, t: f'kiln,host=edge,zone=b\\ 2 heat={v},open=false,Quality="OK (0x0)" {t * SECOND}\n',
        "edge",
    ),
    "telegraf": Example({"format": "telegraf"}, "one,zone=b 2/heat", lambda v, t: _metric("one", v, t)),
    "telegraf-batch": Example(
        {"format": "telegraf"}, "many,zone=b 2/heat", lambda v, t: {"metrics": [_metric("many", v, t)]}
    ),
    "kepware": Example({"format": "kepware"}, "Kiln.Heat", _kepware),
    "opcua": Example({"format": "opcua"}, "edge/5/Heat", _opcua),
    "senml": Example(
        {"format": "senml"},
        "kiln:heat",
        lambda v, t: [
            {"bn": "kiln:", "bt": t - 0.5, "n": "open", "vb": False},
            {"n": "heat", "t": 0.5, "v": v},
        ],
    ),
    "umh": Example(
        {"format": "umh"},
        "umh.v1.works.kiln._historian.heat",
        lambda v, t: {"value": v, "timestamp_ms": t * 1000},
        "umh.v1.works.kiln._historian.heat",
    ),
    "connect": Example(
        {"format": "connect"} | PLAIN,
        "connect-heat",
        _connect,
        {"schema": {"type": "string"}, "payload": "k"},
    ),
    "debezium": Example({"format": "debezium"} | PLAIN | {"time": "taken_at"}, "row-heat", _debezium),
    "avro": Example(
        {"format": "avro"} | PLAIN,
        "avro-heat",
        lambda v, t: framed(7, avro(READING, _reading("avro-heat", v, t))),
    ),
    "json-schema": Example(
        PLAIN, "schema-heat", lambda v, t: framed(8, encoded(_reading("schema-heat", v, t)))
    ),
}
