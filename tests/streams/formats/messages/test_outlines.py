"""The scanner reads the ready-made formats as their parsers do, and takes their usual variants itself."""

import json
import random

import pytest

from streams.formats.columns import Wanted
from streams.formats.messages import Source, decoder
from tests.streams.formats.messages.generators import damaged
from tests.streams.formats.messages.support import PLAIN, checked, left_by_scanner, records
from tests.streams.formats.messages.test_ready_made import DECIMAL, ISO, change, network, struct

SEED, COUNT = 5, 200
TIMESTAMP = {"type": "int64", "name": "org.apache.kafka.connect.data.Timestamp"}
DATE = {"type": "int32", "name": "io.debezium.time.Date"}
SCALED = {"type": "struct", "name": "io.debezium.data.VariableScaleDecimal"}
ROW = {"sensor": "a", "value": "z8c=", "ts": 1767225600120, "day": 20454, "a": {"scale": 1, "value": "MDk="}}
SCHEMA = struct(value=DECIMAL, ts=TIMESTAMP, day=DATE, a=SCALED, b={"type": "array", "items": DECIMAL})
BARE = ROW | {"value": 1.5}
FIELDS = {
    "a": {"Value": 8.5, "SourceTimestamp": ISO},
    "b": {"Value": {"Type": 8, "Body": "85"}, "ServerTimestamp": ISO, "StatusCode": {"Code": 0}},
    "c": {"UaType": 12, "Value": "running"},
    "d": {"Status": {"Code": 0x80310000, "Symbol": "BadNoCommunication"}},
    "e": 7,
}
DATA_SET = network(FIELDS, Timestamp=ISO, Status=0)["Messages"][0]
METRIC = {
    "fields": {"a": 1.5, "on": True},
    "name": "m",
    "tags": {"a b": "x", "id": "7"},
    "timestamp": 1767225600,
}
PACK = [{"bn": "k:", "bt": 1767225600.5, "bv": 8}, {"n": "a", "v": 1.5, "t": -1}, {"n": "b", "vs": "on"}]

#: Each is a list of messages that can share a topic.
USUAL = {
    "opcua": [
        [network(FIELDS), network({"a": FIELDS["a"]}) | {"WriterGroupName": "g"}, [network({"Öl": True})]],
        [network(FIELDS) | {"Messages": DATA_SET}],
        [DATA_SET, DATA_SET | {"DataSetWriterGroup": "g"}],
        [FIELDS, {"e": {"Type": 11, "Body": 8.5}}],
    ],
    "senml": [
        [PACK, [{"n": "a", "v": 1, "u": "bar"}, {"bn": "f", "bver": 10, "vb": True}, {"n": "g", "s": 4}]]
    ],
    "telegraf": [[METRIC, [METRIC, METRIC]], [{"metrics": [METRIC, METRIC]}]],
    "kepware": [[[{"id": "a", "v": 1.5, "q": True, "t": 1767225600120}]]],
    "connect": [
        [BARE, {"schema": SCHEMA, "payload": ROW | {"b": ["AQ=="]}}],
        [{"payload": ROW, "schema": SCHEMA}, {"schema": None, "payload": BARE}],
    ],
    "debezium": [
        [change("c", **BARE), change("u", **BARE) | {"before": BARE}],
        [{"schema": struct(after=SCHEMA), "payload": change("c", **ROW)}],
    ],
}
OPC_KEYS = (
    "a b Value Body UaType Type Status StatusCode Code Symbol SourceTimestamp ServerTimestamp Timestamp"
)
ROW_KEYS = "a b op after schema payload scale value ts day name values"
KEYS = {
    "opcua": f"{OPC_KEYS} MessageType Messages Payload PublisherId DataSetWriterName WriterGroupName NodeId",
    "senml": "a bn bt bv bu bver n t v vs vb vd s u x_",
    "telegraf": "a id name tags fields metrics timestamp series measurement Quality fields.a",
    "kepware": "id v q t values",
    "connect": ROW_KEYS,
    "debezium": ROW_KEYS,
}
LEAVES = [
    None,
    True,
    0,
    1,
    -2,
    11,
    19,
    0x80310000,
    1767225600,
    -0.0,
    2.5,
    2**62,
    10**30,
    "",
    "a",
    "1st",
    "42",
    "NaN",
]
LEAVES += [
    "on",
    "Good",
    "r",
    "ua-data",
    "ua-metadata",
    "String",
    ISO,
    "0001-01-01T00:00:00Z",
    "Bad (0x80310000)",
]
LEAVES += ["AQ==", "/w==", "gAAAAAAAAAA=", "f/////8=", "AAEBAQEBAQEB", "A===", [], [1], {}, DECIMAL["name"]]
SOURCES = [
    *(({"format": name}, Wanted(states=True)) for name in USUAL),
    ({"format": "opcua", "stream": "{PublisherId}/{field}"}, Wanted(("NodeId", "Status"), worded=("*",))),
    ({"format": "opcua", "time": "Timestamp", "quality": "UaType", "good": (12,)}, Wanted(worded=("*",))),
    ({"format": "senml", "stream": "{key}:{n}"}, Wanted(("bu", "a"), worded=("*",))),
    ({"format": "telegraf", "stream": "{measurement}-{id}", "value": "a"}, Wanted(("on", "timestamp"))),
    *(({"format": name} | PLAIN, Wanted(("value", "b.0"))) for name in ("connect", "debezium")),
    *(({"format": name, "stream": "{key}"}, Wanted(worded=("*/ts",))) for name in ("connect", "debezium")),
    ({"format": "debezium", "value": "a", "stream": "{key.id}", "snapshots": True}, Wanted(("op",))),
]


def changed(rng, value, keys, chance):
    """With a few members replaced, added or taken out."""
    if rng.random() < chance:
        return rng.choice([*LEAVES, {rng.choice(keys): rng.choice(LEAVES)}])
    if isinstance(value, list):
        return [changed(rng, each, keys, chance) for each in value]
    if not isinstance(value, dict):
        return value
    kept = {key: changed(rng, each, keys, chance) for key, each in value.items() if rng.random() > chance / 2}
    return kept | ({rng.choice(keys): rng.choice(LEAVES)} if rng.random() < 4 * chance else {})


def odd_messages(rng, usual, keys, count):
    """Any schema is changed for all of them alike, as a topic has few."""
    if "schema" in usual[0] and rng.random() < 0.5:
        usual = [each | {"schema": changed(rng, each["schema"], keys, 0.05)} for each in usual]
    for each in rng.choices(usual, k=count):
        odd = changed(rng, each["payload"] if "schema" in each else each, keys, rng.choice([0.01, 0.04]))
        text = json.dumps(each | {"payload": odd} if "schema" in each else odd, ensure_ascii=False)
        yield damaged(rng, text) if rng.random() < 0.2 else text


@pytest.mark.parametrize(("format", "usual"), [(name, each) for name in USUAL for each in USUAL[name]])
def test_a_usual_message_needs_no_general_reader(format, usual):
    decode = decoder(Source(topic="plant", format=format), Wanted(states=True))
    batch = records([json.dumps(each, ensure_ascii=False) for each in usual * 3])
    assert len(checked(decode, batch)) >= len(batch)
    assert left_by_scanner(decode, batch) == []


@pytest.mark.parametrize(("settings", "wanted"), SOURCES)
def test_odd_messages_are_read_as_the_general_reader_reads_them(settings, wanted):
    rng, decode, scanned = random.Random(SEED), decoder(Source(topic="plant", **settings), wanted), 0
    for usual in USUAL[settings["format"]]:
        keys = rng.choices(
            ["k", {"id": 7}, {"schema": struct(), "payload": {"id": "k"}}, '"k"', None], k=COUNT
        )
        batch = records(list(odd_messages(rng, usual, KEYS[settings["format"]].split(), COUNT)), keys)
        checked(decode, batch)
        scanned += len(batch) - len(left_by_scanner(decode, batch))
    assert scanned > 20
