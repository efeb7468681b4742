"""Payloads that are not Sparkplug."""

import json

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


@pytest.mark.parametrize("payload", [b"", b"\xff\xd8", b'{"a": 1', b"71,5", b'{"note": "hello"}', b"[" * 99])
def test_a_payload_with_no_reading_is_refused(payload):
    with pytest.raises(Refused):
        read(payload)
