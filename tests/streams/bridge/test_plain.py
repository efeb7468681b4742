"""Payloads that are not Sparkplug."""

import json
import random

import pytest

from streams.bridge.plain import Plain
from streams.formats.messages.rejects import Refused

NOW, THEN = 1_800_000_000 * 10**9, 1_767_225_600


def read(payload):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    found = Plain().readings("hall/kiln", payload, NOW)
    return [(each.sensor.removeprefix("hall/"), each.value, each.ts, each.quality) for each in found]


@pytest.mark.parametrize(
    ("payload", "readings"),
    [
        (b" 71.5\n", [("kiln", 71.5, NOW, "good")]),
        ("19.05 °C".encode(), [("kiln", 19.05, NOW, "good")]),
        (b"20,19", [("kiln", 20.19, NOW, "good")]),
        (b"-0,125 m3/h", [("kiln", -0.125, NOW, "good")]),
        (b"ON", [("kiln", "ON", NOW, "good")]),
        ({"value": 2, "ts": THEN, "quality": 24, "unit": "bar"}, [("kiln", 2, THEN, 24)]),
        (
            {"seq": 9, "q": 3, "oil": {"temp": 4}},
            [("kiln/q", 3, NOW, "good"), ("kiln/oil.temp", 4, NOW, "good")],
        ),
        ({"device": "kiln", "run_time": 5}, [("kiln/run_time", 5, NOW, "good")]),
        ({"id": "p7", "time": "2026-01-01 08:00", "v": 1}, [("kiln/p7", 1, "2026-01-01 08:00", "good")]),
        ({"ts": THEN, "data": [{"name": "a", "v": 1}]}, [("kiln/a", 1, THEN, "good")]),
        ({"values": [{"id": "T", "v": 1, "q": False, "t": THEN}]}, [("kiln/T", None, NOW, "bad")]),
        ([{"bn": "x:", "n": "t", "t": THEN, "v": 1}], [("kiln/x:t", 1, THEN * 10**9, "good")]),
        (b"gas,line=1 flow=2", [("kiln/gas,line=1/flow", 2, NOW, "good")]),
    ],
)
def test_the_topic_and_the_payloads_labels_name_each_reading(payload, readings):
    assert read(payload) == readings


@pytest.mark.parametrize(
    ("reason", "payloads"),
    [
        ("no_readings", [b"", b"\xff\xd8", b'{"note": "hello"}', b"255,128,128", b"1,2,3", b"0xFF"]),
        ("malformed", [b'{"a": 1', b' [{"a":', b'\xef\xbb\xbf{"a":']),
        ("too_deep", [b"[" * 99]),
        ("not_a_number", [b"1,234", b"1.234 kWh"]),
    ],
)
def test_a_payload_with_no_reading_is_refused(reason, payloads):
    for payload in payloads:
        with pytest.raises(Refused) as refusal:
            read(payload)
        assert refusal.value.reason == reason, payload


def test_a_change_of_unit_is_refused():
    plain = Plain()
    assert plain.readings("power", b"900 W", NOW)[0].value == 900
    with pytest.raises(Refused, match="first unit, 'W'"):
        plain.readings("power", b"1.2 kW", NOW)


def streams_and_warnings(documents, *name_by):
    plain = Plain(name_by)
    found = [plain.readings("t", json.dumps(each).encode(), NOW) for each in documents]
    return {each.sensor for some in found for each in some}, list(plain.turns.warnings)


@pytest.mark.parametrize(
    "order",
    [
        [1, 2] * 10,
        [1, 1, 2, 2] * 10,
        ([1] * 30 + [2]) * 30,
        [*range(300)] * 3,
        random.Random(1).choices([1, 2, 3], k=99),
    ],
)
@pytest.mark.parametrize(
    ("path", "message", "stream"),
    [
        ("anlage", lambda n: {"anlage": f"k{n}", "druck": 3}, "t/k{}/druck"),
        ("anlage", lambda n: {"data": [{"anlage": f"k{n}", "druck": 3}]}, "t/k{}/druck"),
        ("meta.device", lambda n: {"meta": {"device": f"k{n}"}, "druck": 3}, "t/k{}/druck"),
        ("anlage_id", lambda n: {"anlage_id": n, "druck": 3}, "t/{}/druck"),
        ("id", lambda n: {"id": str(n), "value": 3}, "t/{}"),
    ],
)
def test_a_field_that_takes_turns_is_told_of_and_renames_nothing_unasked(order, path, message, stream):
    documents = [message(n) for n in order]
    assert streams_and_warnings(documents) == (streams_and_warnings(documents[:1])[0], [path])
    assert streams_and_warnings(documents, path) == ({stream.format(n) for n in order}, [])


@pytest.mark.parametrize(
    "fields",
    [
        lambda n: {"rezept": "abc"[n // 10 % 3]},
        lambda n: {"id": n, "trace": f"x{n}", "seq": n % 4},
        lambda n: {"uhr": f"08:00:{n % 60:02}", "warm": f"{n % 3}.5 °C", "nass": f"{n % 3},5"},
        lambda n: {"door": ["ON", "OFF"][n % 2], "quality": ["GOOD", "BAD"][n % 2], "rpm": str(n % 2)},
        lambda n: {"device": "ab"[n % 2], "maker": "xy"[n % 2]},
        lambda n: {"notes": [{"text": "a"}, {"text": "b"}]},
    ],
)
def test_states_ids_times_and_machines_that_are_told_apart_give_no_warning(fields):
    assert streams_and_warnings([fields(n) | {"druck": 3} for n in range(1000)])[1] == []


def test_a_key_frame_s_repeats_are_left_out():
    def frame(second):
        fields = {"A": ("00", 1.5), "B": (second, 2.5)}
        payload = {
            name: {"Value": value, "SourceTimestamp": f"2026-01-01T00:00:{time}Z"}
            for name, (time, value) in fields.items()
        }
        message = {"MessageType": "ua-data", "Messages": [{"DataSetWriterId": 3, "Payload": payload}]}
        return [each.sensor for each in plain.readings("gw", json.dumps(message).encode(), NOW)]

    plain = Plain()
    assert [frame("00"), frame("01"), frame("01")] == [["gw/3/A", "gw/3/B"], ["gw/3/B"], []]
