"""Each ready-made format, with the traps that its specification sets."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.streams.formats.messages import layouts
from tests.streams.formats.messages.support import ARRIVAL, SECOND, T0, checked, decode, read, records

MS = 10**6
ISO = "2026-01-01T00:00:00.1234567Z"
AT_ISO = T0 + 123_456_700


def test_influx_and_telegraf_json_name_a_metric_alike():
    line = f'kiln,zone=b\\ 2,host=edge heat=812.5,starts=4i,open=false,note="a, b=\\"c\\"" {T0}\n'
    fields = {"heat": 812.5, "starts": 4, "open": False, "note": 'a, b="c"'}
    metric = {
        "name": "kiln",
        "tags": {"zone": "b 2", "host": "edge"},
        "fields": fields,
        "timestamp": 1767225600,
    }
    expected = [("kiln,host=edge,zone=b 2/heat", 812.5, T0), ("kiln,host=edge,zone=b 2/starts", 4, T0)]
    assert read(line, format="influx") == expected
    assert read(metric, {"metrics": [metric]}, format="telegraf") == expected * 2
    assert list(decode(line, format="influx", context=("note",)).context["note"]) == ['a, b="c"'] * 2


def test_influx_takes_many_lines_comments_and_no_timestamp():
    text = f"# note\nm a=1u {T0 + 1}\r\n\nm a=-2.5e1\n"
    assert read(text, format="influx") == [("m/a", 1, T0 + 1), ("m/a", -25, ARRIVAL)]


def test_influx_tags_can_name_the_stream_and_a_field_can_give_its_quality():
    lines = [f'opc,id=T1 v=1,Quality="{words}"' for words in ("OK (0x0)", "No communication (0x80310000)")]
    found = read(*lines, format="influx", stream="{id}", value="v", quality="Quality")
    assert found == [("T1", 1, ARRIVAL), "bad_quality"]


@pytest.mark.parametrize(
    "line", ["m", "m a", "m a=", "m a=x", 'm a="x', "m a=1 now", "m, a=1", "m a=1.5i", '{"a": 1}']
)
def test_a_broken_line_is_malformed(line):
    assert read(line, format="influx") == ["malformed"]


WORDS = st.text('ab ,="Ö\\', min_size=1, max_size=6).filter(lambda word: not word.endswith("\\"))


@given(
    WORDS, st.dictionaries(WORDS, WORDS, max_size=3), WORDS, st.floats(allow_nan=False, allow_infinity=False)
)
def test_a_line_escaped_as_telegraf_escapes_it_is_read_back(name, tags, field, value):
    def escaped(word, special=", ="):
        return "".join(f"\\{each}" if each in special else each for each in word)

    written = "".join(f",{escaped(key)}={escaped(tag)}" for key, tag in tags.items())
    series = name + "".join(f",{key}={tags[key]}" for key in sorted(tags))
    line = f"{escaped(name, ', ')}{written} {escaped(field)}={value!r} {T0}"
    assert read(line, format="influx") == [(f"{series}/{field}", value, T0)]


def test_the_bridges_records_keep_their_asset_time_and_quality():
    first = {"asset": "g/n", "sensor": "g/n/motor/amps", "value": 1.5, "ts": T0, "quality": "good"}
    record = [first, first | {"value": None, "quality": "dead"}, first | {"ts": T0 // 10**6, "quality": 192}]
    assert read(record, format="bridge") == [("g/n/motor/amps", 1.5, T0)] * 2 + ["bad_quality"]
    assert list(decode(record, format="bridge", context=("asset",)).context["asset"]) == ["g/n"] * 2


def test_kepware_uses_each_tags_own_time_and_quality():
    tags = [("K.Heat", 812.5, True), ("K.Heat", 813, True), ("K.Gas", "?", False), ("K.Open", True, True)]
    values = [{"id": name, "v": v, "q": q, "t": 1767225600040} for name, v, q in tags]
    message = {"timestamp": 1767225600900, "values": values}
    expected = [("K.Heat", 812.5, T0 + 40 * MS), ("K.Heat", 813, T0 + 40 * MS), "bad_quality", "not_a_number"]
    assert read(message, format="kepware") == read(values, format="kepware") == expected
    assert not any(reject.dead_letter for reject in decode(message, format="kepware").rejects)


def network(payload, **header):
    message = {"DataSetWriterId": 5, "MessageType": "ua-keyframe", "Payload": payload} | header
    return {"MessageId": "1", "MessageType": "ua-data", "PublisherId": "edge", "Messages": [message]}


@pytest.mark.parametrize(
    ("field", "outcome"),
    [
        ({"Value": 8.5, "SourceTimestamp": ISO}, ("edge/5/Heat", 8.5, AT_ISO)),
        ({"UaType": 11, "Value": 8.5, "ServerTimestamp": ISO}, ("edge/5/Heat", 8.5, AT_ISO)),
        ({"Value": {"Type": 8, "Body": "85"}, "SourceTimestamp": ISO}, ("edge/5/Heat", 85, AT_ISO)),
        ({"Value": 8.5, "SourceTimestamp": "0001-01-01T00:00:00Z"}, ("edge/5/Heat", 8.5, T0)),
        ({"Type": 11, "Body": 8.5}, ("edge/5/Heat", 8.5, T0)),
        (8.5, ("edge/5/Heat", 8.5, T0)),
        ({"Value": 8.5, "Status": {"Code": 0x00960000}}, ("edge/5/Heat", 8.5, T0)),
        ({"StatusCode": {"Code": 0x80310000, "Symbol": "BadNoCommunication"}}, "bad_quality"),
        ({"Value": 8.5, "Status": 0x40000000}, "bad_quality"),
        ({"Value": 8.5, "StatusCode": "BadNoCommunication"}, "bad_quality"),
        ({"Code": 0x80310000, "Symbol": "BadNoCommunication"}, "bad_quality"),
        ({"UaType": 19, "Value": {"Code": 0x80310000}}, "bad_quality"),
        ({"Type": 19, "Body": 0x80310000}, "bad_quality"),
        ({"UaType": 11, "Value": "NaN"}, "not_finite"),
        ({"UaType": 12, "Value": "0042"}, "not_a_number"),
        ({"UaType": 11, "Value": [1, 2]}, "not_a_number"),
    ],
)
def test_an_opcua_field_is_read_in_each_of_its_encodings(field, outcome):
    assert read(network({"Heat": field}, Timestamp="2026-01-01T00:00:00Z"), format="opcua") == [outcome]


def test_opcua_headers_can_each_be_absent():
    whole = network({"Heat": 1}, DataSetWriterId="5")
    data_set = whole["Messages"][0]
    found = read([whole], whole | {"Messages": data_set}, data_set, {"Heat": 1}, format="opcua")
    assert [name for name, _, _ in found] == ["edge/5/Heat", "edge/5/Heat", "5/Heat", "Heat"]


def test_opcua_keep_alives_and_metadata_are_only_counted():
    alive = network(None, MessageType="ua-keepalive", SequenceNumber=3)
    metadata = {"MessageType": "ua-metadata", "DataSetWriterId": 5, "MetaData": {"Fields": []}}
    rejects = decode(alive, metadata, format="opcua").rejects
    assert [(each.reason, each.dead_letter) for each in rejects] == [("no_readings", False)] * 2


def test_an_opcua_message_status_is_for_all_fields_unless_it_sums_up_theirs():
    assert (
        read(network({"A": 1, "B": {"Value": 2}}, Status=0x80000000), format="opcua") == ["bad_quality"] * 2
    )
    message = network({"A": 1, "B": {"Status": 0x80000000}}, Status=0x40000000)
    assert read(message, format="opcua") == [("edge/5/A", 1, ARRIVAL), "bad_quality"]


def test_opc_publishers_samples_mode_is_not_mistaken_for_one_stream():
    assert read({"NodeId": "ns=2;s=Heat", "Value": {"Value": 1}}, format="opcua") == ["malformed"]


def test_senml_base_fields_carry_on_until_replaced():
    pack = [
        {"bn": "kiln:", "bt": 1767225600, "bv": 800, "n": "heat", "v": 12.5},
        {"n": "heat", "t": 0.25, "v": 13},
        {"n": "open", "vb": False},
        {"n": "gas", "s": 40},
        {"bn": "fan", "bv": 0, "t": -1, "v": 2},
    ]
    heat = [("kiln:heat", 812.5, T0), ("kiln:heat", 813, T0 + 250 * MS)]
    assert read(pack, format="senml") == [*heat, ("fan", 2, T0 - SECOND), "not_a_number", "not_a_number"]


def test_senml_relative_times_count_from_the_records_timestamp():
    found = read([{"n": "a", "v": 1}, {"n": "a", "t": -5, "v": 2}], format="senml")
    assert found == [("a", 1, ARRIVAL), ("a", 2, ARRIVAL - 5 * SECOND)]


@pytest.mark.parametrize("extra", [{"scale_": 2}, {"bver": 11}, {"t": "now"}])
def test_a_senml_pack_that_is_not_understood_is_refused_whole(extra):
    assert read([{"n": "a", "v": 1}, {"n": "b", "v": 1} | extra], format="senml") == ["malformed"]


def test_umh_core_is_named_by_its_key_and_classic_by_its_fields_too():
    core, classic = {"value": 8, "timestamp_ms": 1767225600000}, {"timestamp_ms": 1767225600000, "heat": 8}
    assert read(core, classic, format="umh", key="umh.v1.k") == [
        ("umh.v1.k", 8, T0),
        ("umh.v1.k/heat", 8, T0),
    ]
    assert read(classic, format="umh") == [("plant/heat", 8, T0)]
    status = {"quality": "headers.status", "good": (0,), "headers": [("status", b"2150694912")]}
    assert read(core, format="umh", key="k", **status) == ["bad_quality"]


def struct(**fields):
    return {"type": "struct", "fields": [{"field": name} | schema for name, schema in fields.items()]}


DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}


def test_connect_decimals_timestamps_and_keys_are_read_by_their_schemas():
    schema = struct(heat=DECIMAL, at={"type": "int64", "name": "org.apache.kafka.connect.data.Timestamp"})
    message = {"schema": schema, "payload": {"heat": "z8c=", "at": 1500}}
    for key in (
        {"schema": {"type": "string"}, "payload": "k"},
        {"schema": struct(), "payload": {"id": "k"}},
        "k",
    ):
        assert read(message, format="connect", key=key, stream="{key}", time="at") == [
            ("k/heat", -123.45, 1500 * MS)
        ]
    assert read(message, format="connect") == [("heat", -123.45, ARRIVAL)]


def change(op, **after):
    return {"before": None, "after": after or None, "source": {"ts_ms": 1767225600030}, "op": op, "ts_ms": 1}


def test_debezium_charts_inserts_and_updates_and_counts_the_rest():
    events = [change(op, sensor="a", value=1) for op in "cur"] + [
        change("d"),
        None,
        change("t"),
        {"ts_ms": 1},
    ]
    settings = {"format": "debezium", "stream": "{sensor}", "value": "value"}
    reading = ("a", 1, T0 + 30 * MS)
    assert (
        read(*events, **settings) == [reading] * 2 + ["no_readings"] * 2 + ["tombstone"] + ["no_readings"] * 2
    )
    assert not any(reject.dead_letter for reject in decode(*events, **settings).rejects)
    assert read(events[2], snapshots=True, **settings) == [reading]


def test_debezium_numerics_and_microsecond_columns_are_read_by_their_schemas():
    after = struct(
        fixed=DECIMAL,
        free={"type": "struct", "name": "io.debezium.data.VariableScaleDecimal"},
        at={"type": "int64", "name": "io.debezium.time.MicroTimestamp"},
    )
    payload = change("c", fixed="MDk=", free={"scale": 1, "value": "MDk="}, at=1767225600000007)
    found = read({"schema": struct(after=after), "payload": payload}, format="debezium", time="at")
    assert found == [("fixed", 123.45, T0 + 7000), ("free", 1234.5, T0 + 7000)]
    assert read(payload, format="debezium", value=("free",), time="at") == found[1:]


FIELDS = "name tags fields timestamp metrics Messages MessageType Payload Value Body UaType Status Code"
FIELDS += " SourceTimestamp PublisherId bn bt bv bver n t v schema payload field parameters scale op after a"
LEAVES = st.sampled_from(
    [None, True, 0, -1.5, 10**30, float("nan"), "", "c", "ua-data", "MDk=", DECIMAL["name"]]
)
DOCUMENTS = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(FIELDS.split()), inner),
)


@given(st.lists(DOCUMENTS, max_size=4))
def test_documents_of_the_wrong_shape_are_rejected_and_never_raise(documents):
    enveloped = [{"schema": schema, "payload": each} for schema in documents for each in documents]
    for function in layouts.GENERAL:
        checked(function, records([json.dumps(each) for each in documents + enveloped]))


@pytest.mark.parametrize(
    ("format", "message"),
    [
        ("influx", "kiln measurement=1,series=2,timestamp=3,heat=4 1767225600000000000"),
        (
            "telegraf",
            {
                "name": "kiln",
                "fields": {"measurement": 1, "series": 2, "timestamp": 3, "heat": 4},
                "timestamp": 1767225600,
            },
        ),
    ],
)
def test_a_field_named_like_a_part_of_the_line_is_read_and_neither_names_nor_dates_it(format, message):
    expected = [("kiln/heat", 4, T0), ("kiln/measurement", 1, T0), ("kiln/series", 2, T0)]
    assert read(message, format=format) == expected
    assert read(message, format=format, stream="{measurement}", value="measurement") == [("kiln", 1, T0)]
    assert read(message, format=format, value=("timestamp",)) == [("kiln/timestamp", 3, T0)]


def test_a_mongodb_document_is_read_from_its_extended_json():
    document = {
        "_id": {"$oid": "596e275826f08b2730779e1f"},
        "n": {"$numberLong": "12"},
        "oil": {"heat": {"$numberDecimal": "71.25"}, "flow": 2.5, "level": {"$numberDouble": "NaN"}},
        "until": {"$date": 2**60},
        "batch": {"$oid": "1" * 24},
    }
    moments = [1767225600000, "2026-01-01T00:00:00Z", {"$numberLong": "1767225600000"}]
    events = [{"op": "c", "after": json.dumps(document | {"at": {"$date": each}})} for each in moments]
    name = document["_id"]["$oid"]
    readings = [(f"{name}/n", 12, T0), (f"{name}/oil.heat", 71.25, T0), (f"{name}/oil.flow", 2.5, T0)]
    assert read(*events, format="debezium", stream="{_id}", time="at") == readings * 3 + ["not_finite"] * 3
    partial = {"op": "u", "after": None, "updateDescription": {"updatedFields": "{}"}}
    broken, update = decode({"op": "c", "after": "{"}, partial, format="debezium").rejects
    assert (broken.reason, update.reason) == ("malformed", "malformed")
    assert "capture.mode" in update.detail
