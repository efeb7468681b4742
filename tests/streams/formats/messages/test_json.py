"""JSON of any shape, and the messages and values that are not charted."""

import gzip

import msgspec
import pytest

from streams.formats.columns import Wanted
from streams.formats.messages import Source, decoder
from streams.formats.messages.rejects import MAX_DEPTH, MAX_MESSAGE_BYTES
from tests.streams.formats.messages.support import ARRIVAL, PLAIN, SECOND, T0, decode, listed, read, records

GOOD = {"sensor": "a", "value": 1.5, "ts": 1767225600}


def test_nested_paths_and_array_indices_are_followed():
    message = {"meta": {"site": "x", "id": 7}, "axes": [{"rms": 1}, {"rms": 2}], "a.b": {"t": 1767225600}}
    assert read(message, stream="{meta.site}/{meta.id}", value="axes.1.rms", time="a.b.t") == [("x/7", 2, T0)]


@pytest.mark.parametrize(
    ("settings", "streams"),
    [
        ({"stream": "{id}"}, ["7/rpm", "7/oil.temp", "7/oil.level"]),
        ({}, ["id", "rpm", "oil.temp", "oil.level"]),
        ({"stream": "{field}@{id}"}, ["rpm@7", "oil.temp@7", "oil.level@7"]),
        ({"stream": "{id}", "value": "oil.*"}, ["7/temp", "7/level"]),
        ({"stream": "{id}", "value": ("oil.temp", "absent", "rpm")}, ["7/oil.temp", "7/rpm"]),
        ({"stream": "{id}:{field}", "value": "rpm"}, ["7:rpm"]),
    ],
)
def test_a_wide_message_gives_a_stream_for_each_number(settings, streams):
    message = {
        "id": 7,
        "rpm": 9,
        "on": True,
        "oil": {"temp": 7, "level": "0.4"},
        "fft": [1],
        "ts": 1767225600,
    }
    found = read(message | {"mode": "run"}, time="ts", **settings)
    assert [(name, time) for name, _, time in found] == [(name, T0) for name in streams]


def test_items_take_what_they_lack_from_the_message_around_them():
    message = {"data": [{"n": "a", "v": 1}, {"n": "a", "v": 2, "t": 1767225601}], "dev": "d", "t": 1767225600}
    found = read(message, items="data", stream="{dev}/{n}", value="v", time="t")
    assert found == [("d/a", 1, T0), ("d/a", 2, T0 + SECOND)]


def test_the_members_of_an_object_can_be_the_items():
    tags = {"temp": {"v": 1, "ok": True}, "flow": {"v": 2, "ok": False}}
    expected = [("d/temp", 1, ARRIVAL), "bad_quality"]
    assert (
        read({"dev": "d", "tags": tags}, items="tags.*", stream="{dev}", value="v", quality="ok") == expected
    )
    assert read({"dev": "d"} | tags, items="*", stream="{dev}", value="v", quality="ok") == expected
    assert read(tags, items="*", value="v", quality="ok") == [("temp", 1, ARRIVAL), "bad_quality"]


def test_arrays_of_samples_and_of_pairs_are_read():
    assert read(GOOD | {"value": [1, 2]}, **PLAIN) == [("a", 1, T0), ("a", 2, T0)]
    assert read([[1767225600, 3]], key="k", time="0", value="1") == [("k", 3, T0)]


@pytest.mark.parametrize("settings", [{}, {"value": "value"}, {"stream": "{key}"}])
def test_a_bare_number_is_named_by_its_key(settings):
    assert read("71.25", '"7"\n', key="oven", **settings) == [("oven", 71.25, ARRIVAL), ("oven", 7, ARRIVAL)]
    assert read("71.25", **settings) == ["no_name"]


def test_a_name_can_come_from_the_topic_the_key_and_the_headers():
    template, headers = "{topic}/{key.line}/{headers.tag}/{.key}", [("tag", "Öl".encode())]
    found = read({"key": "own", "v": 1}, key={"line": 2}, headers=headers, stream=template, value="v")
    assert found == [("plant/2/Öl/own", 1, ARRIVAL)]


def test_records_with_other_keys_are_no_part_of_the_source():
    source = Source(topic="plant", keys="*._historian.*")
    readings = decoder(source, Wanted())(records(["1", "{", "3"], ["a._historian.x", "a._orders.y", None]))
    assert (listed(readings), readings.rejects) == ([("a._historian.x", 1, ARRIVAL)], [])


@pytest.mark.parametrize("name", ["ns=3;s=Temp[0]", "a\\b", 'Öl "2"', "<b>x</b>", "=1+1", "{x}", ".x"])
def test_awkward_names_stay_intact(name):
    assert read(GOOD | {"sensor": name}, **PLAIN) == [(name, 1.5, T0)]
    assert read("1.5", key=name) == read({name: 1.5}) == [(name, 1.5, ARRIVAL)]


@pytest.mark.parametrize(
    "time",
    [
        1767225600.12,
        1767225600120,
        1767225600120000,
        T0 + 120_000_000,
        "1767225600120",
        "2026-01-01T01:00:00.12",
    ],
)
def test_every_unit_and_spelling_gives_the_same_time(time):
    assert read(GOOD | {"ts": time}, timezone="Europe/Berlin", **PLAIN) == [("a", 1.5, T0 + 120_000_000)]


def test_a_stated_unit_overrides_the_size():
    assert read(GOOD | {"ts": 1500}, time_unit="ms", **PLAIN) == [("a", 1.5, 1_500_000_000)]


@pytest.mark.parametrize(
    ("good", "accepted", "refused"),
    [
        ((), [True, None, "Good", "GOOD_LOCAL", "ok", 192, "192", "OK (0x0)"], [False, "Bad", 64, "", {}]),
        ((), ["0xC0", 1152, "0x00000000", "{ok}"], ["0x18", "Bad (0x0)", 2**31, -(2**31), "{fault}"]),
        (("opcua",), [0, 1152, "Good"], [2**30, 2**31 + 1152]),
        (("opcda",), [192, 216], [0, 24]),
        ((), ["The operation succeeded. StatusGood (0x0)"], ["Good grief (0x80310000)", "Uncertain"]),
        ((0, "valid"), [0, "0", 0.0, "VALID"], [False, True, 192, "Good"]),
    ],
)
def test_only_good_quality_is_charted(good, accepted, refused):
    found = read(*(GOOD | {"q": q} for q in accepted + refused), quality="q", good=good, **PLAIN)
    assert found == [("a", 1.5, T0)] * len(accepted) + ["bad_quality"] * len(refused)


def test_a_quality_of_0_is_good_as_a_status_code_and_else_asked_about():
    assert read(GOOD | {"StatusCode": 0}, quality="StatusCode", **PLAIN) == [("a", 1.5, T0)]
    (reject,) = decode(GOOD | {"q": 0}, quality="q", **PLAIN).rejects
    assert (reject.reason, 'set `good` to ["opcua"]' in reject.detail) == ("ambiguous_quality", True)


def test_a_reading_beyond_a_range_is_read_at_its_bound():
    assert read(GOOD | {"value": ">100"}, **PLAIN) == [("a", 100, T0)]
    assert read({"low": "<0.5", "label": "<b>", "ts": T0}, value="*", time="ts") == [("low", 0.5, T0)]


def test_sparkplug_bytes_point_to_the_bridge():
    (reject,) = decode(bytes.fromhex("0880d0c4b7b7331204100720091801"), **PLAIN).rejects
    assert "`shiftwatch bridge`" in reject.detail


def test_a_value_that_telegraf_repeats_under_a_bad_status_is_left_out():
    lines = [f'm a=1.5,Quality="{status}" {T0}' for status in ("OK (0x0)", "StatusBad (0x80310000)", "prime")]
    found = read(*lines, f"m Quality=97.5 {T0}", format="influx")
    assert found == [("m/a", 1.5, T0), ("m/a", 1.5, T0), ("m/Quality", 97.5, T0), "bad_quality"]


@pytest.mark.parametrize(
    ("message", "reason", "dead_letter"),
    [
        (b"\xff", "malformed", True),
        (b"", "empty", True),
        (None, "tombstone", True),
        ("[]", "empty", True),
        ('{"sensor":"a","value":1', "malformed", True),
        (GOOD | {"value": None}, "missing", False),
        (GOOD | {"value": ""}, "missing", False),
        ({"sensor": "a", "ts": 1}, "missing", False),
        (GOOD | {"value": float("nan")}, "not_finite", False),
        (GOOD | {"value": "Infinity"}, "not_finite", False),
        ('{"sensor":"a","value":1e999,"ts":1}', "not_finite", False),
        (GOOD | {"value": 10**400}, "not_finite", False),
        (GOOD | {"value": "4,2"}, "not_a_number", True),
        (GOOD | {"value": "1_000"}, "not_a_number", True),
        (GOOD | {"value": True}, "not_a_number", True),
        (GOOD | {"sensor": ""}, "no_name", True),
        (GOOD | {"sensor": "\ud800"}, "no_name", True),
        (GOOD | {"sensor": "x" * 1025}, "name_too_long", True),
        (GOOD | {"ts": "01/02/2026"}, "bad_time", True),
        (GOOD | {"ts": None}, "bad_time", True),
        (GOOD | {"ts": 10**19}, "bad_time", True),
        ("[" * 500_000, "too_deep", True),
        (GOOD | {"pad": "x" * MAX_MESSAGE_BYTES}, "too_large", True),
        (gzip.compress(b" " * 20 * MAX_MESSAGE_BYTES, mtime=0), "too_large", True),
        (b"\0\0\0\0\7\x04t1", "unknown_schema", True),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_message_is_rejected_and_its_neighbours_are_read(message, reason, dead_letter):
    readings = decode(GOOD, message, GOOD, **PLAIN)
    assert readings.records.tolist() == [0, 2]
    assert [(each.record, each.reason, each.dead_letter) for each in readings.rejects] == [
        (1, reason, dead_letter)
    ]


def test_nesting_is_read_up_to_the_limit_and_brackets_in_text_do_not_count():
    def nested(depth):
        return '{"v":1,"s":"\\"' + "[" * 99 + '","x":' + "[" * (depth - 1) + "]" * (depth - 1) + "}"

    assert read(nested(MAX_DEPTH), nested(MAX_DEPTH + 1)) == [("v", 1, ARRIVAL), "too_deep"]


def test_bad_items_spare_the_rest_and_make_one_dead_letter():
    readings = decode([{"value": 1}, GOOD, {"value": 2}], **PLAIN)
    assert listed(readings) == [("a", 1.5, T0)]
    assert [(each.reason, each.dead_letter) for each in readings.rejects] == [
        ("no_name", True),
        ("no_name", False),
    ]


def test_a_byte_order_mark_gzip_and_json_schema_framing_are_seen_through():
    text = msgspec.json.encode(GOOD)
    wrapped = [b"\xef\xbb\xbf" + text, gzip.compress(text), b"\0\0\0\0\x08" + text, b"\1" + bytes(16) + text]
    assert read(*wrapped, **PLAIN) == [("a", 1.5, T0)] * 4


def test_context_has_one_entry_a_reading():
    messages = [GOOD | {"m": mode} for mode in ("run", 3, True, None, 2**60)] + [GOOD, GOOD | {"value": None}]
    context = decode(*messages, context=("m",), **PLAIN).context
    assert repr(list(context["m"])) == repr(["run", 3.0, True, None, str(2**60), None])


def test_components_are_read_beside_the_value_or_without_it():
    vector = {"sensor": "a", "ts": 1767225600, "y": 2, "x": 1}
    found = read(vector, vector | GOOD, components=("x", "y"), **PLAIN)
    assert [name for name, _, _ in found] == ["a/x", "a/y", "a", "a/x", "a/y"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"format": "infux"}, "did you mean 'influx'"),
        ({"topic": []}, "`topic` is empty"),
        ({"stream": "{sensor"}, "unmatched brace"),
        ({"stream": "{}"}, "must hold a path"),
        ({"value": "temp*"}, "is not a path"),
        ({"time": "$.ts"}, "is not a path"),
        ({"timezone": "Berlin"}, "unknown timezone 'Berlin'"),
        ({"good": [0]}, "needs `quality`"),
        ({"format": "senml", "value": "v"}, "does not apply"),
        ({"format": "avro"}, "`registry`"),
        ({"registry": "registry:8081"}, "http or https"),
        ({"registry": "http://user:hunter2@registry"}, "holds a login"),
        ({"registry": "http://registry", "registry_username": "u"}, "goes with one of"),
    ],
)
def test_a_bad_source_is_refused_with_its_cause(settings, words):
    with pytest.raises(msgspec.ValidationError, match=words) as error:
        msgspec.convert({"topic": "plant"} | settings, Source)
    assert "hunter2" not in str(error.value)


def test_a_source_survives_being_stored_as_json():
    source = Source(topic=("a", "b*"), value=("x", "y"), quality="q", good=(0, True, "ok"))
    assert msgspec.json.decode(msgspec.json.encode(source), type=Source) == source
