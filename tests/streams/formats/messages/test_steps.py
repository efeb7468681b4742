"""No input makes one step of decoding large, and where steps end changes nothing."""

import json
import random
import tracemalloc

import pytest

from streams.formats.columns import Wanted
from streams.formats.messages import Source, decoder, decoding, general
from streams.formats.messages.rejects import MAX_VALUES
from streams.formats.messages.scan import scanner
from tests.streams.formats.messages.generators import damaged, json_message
from tests.streams.formats.messages.support import PLAIN, checked, listed, read, records

LONG = "n" * 1000


def compact(document):
    return json.dumps(document, separators=(",", ":"))


def compiled(context=(), **settings):
    decode = decoder(Source(topic="plant", **settings), Wanted(context))
    decode(records([]))
    return decode


def in_steps(decode, batch):
    """What the steps give, by offset."""
    offsets, readings, rejects = [], [], []
    for part, some in decode.steps(batch):
        offsets += part.offsets.tolist()
        readings += zip(part.offsets[some.records].tolist(), listed(some), some.context["a"], strict=True)
        rejects += [reject._replace(record=int(part.offsets[reject.record])) for reject in some.rejects]
    return offsets, readings, rejects


@pytest.mark.parametrize(
    ("module", "limit", "size"),
    [
        (decoding, "_STEP_RECORDS", 7),
        (general, "_STEP_READINGS", 2),
        (general, "_STEP_REJECTS", 3),
        (general, "_STEP_TEXT", 5),
        (scanner, "_READINGS", 1),
        (scanner, "_READINGS", 5),
        (scanner, "_NAME_BYTES", 1040),
    ],
)
def test_steps_of_any_size_give_the_same(monkeypatch, module, limit, size):
    rng = random.Random(4)
    batch = records([damaged(rng, json_message(rng)) for _ in range(300)], rng.choices([b"k", b"x"], k=300))
    settings = {"context": ("a",), "keys": "k", "stream": "{key}"}
    whole = compiled(**settings)
    expected, at_once = in_steps(whole, batch), whole(batch)
    monkeypatch.setattr(module, limit, size)
    monkeypatch.setattr(scanner, "_workspace", scanner._Workspace)
    decode = compiled(**settings)
    assert len(list(decode.steps(batch))) > 3
    assert in_steps(decode, batch) == expected
    assert expected[0] == list(range(300))
    assert (listed(decode(batch)), decode(batch).rejects) == (listed(at_once), at_once.rejects)


def test_a_step_knows_the_headers_of_its_own_records():
    batch = records(["1"] * 5)
    object.__setattr__(batch, "headers", lambda index: [("n", b"%d" % index)])
    assert batch.take(slice(2, 5)).take(slice(1, 2)).headers(0) == [("n", b"3")]


def test_half_a_million_bad_records_come_a_few_at_a_time():
    part, readings = next(compiled(**PLAIN).steps(records([b"x"] * 500_000)))
    assert len(part) == len(readings.rejects) == 8192


@pytest.mark.slow
def test_a_waveform_is_read_up_to_the_limit_one_message_a_step():
    messages = [compact({"v": [1] * count}) for count in (MAX_VALUES, MAX_VALUES + 1, MAX_VALUES)]
    steps = compiled(value="v").steps(records(messages, [b"k"] * 3))
    found = [(len(readings), [each.reason for each in readings.rejects]) for _, readings in steps]
    assert found == [(MAX_VALUES, []), (MAX_VALUES, ["too_large"])]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "document"),
    [
        ({}, lambda: [1] * 500_000),
        ({}, lambda: [[1] * 500_000]),
        ({"value": "v"}, lambda: {"v": [1] * 500_000}),
        ({"items": "v"}, lambda: {"v": [1] * 500_000}),
        ({"stream": LONG}, lambda: [1] * 100_000),
        ({"stream": LONG, "value": "v"}, lambda: {"v": [None] * 150_000}),
        ({"stream": LONG}, lambda: dict.fromkeys(range(100_000), 1)),
        ({}, lambda: {LONG: dict.fromkeys(range(100_000), 1)}),
        ({}, lambda: {"v": 1, "a" * 100: {"b" * 100: dict.fromkeys(range(90_000), "")}}),
        ({"items": "*"}, lambda: {LONG: dict.fromkeys(range(100_000), 1)}),
    ],
    ids=range(10),
)
def test_a_message_that_unfolds_too_far_is_one_dead_letter_and_takes_little_memory(settings, document):
    decode, batch = compiled(**settings), records([compact(document()), "7"], [b"k"] * 2)
    assert max(batch.values.end - batch.values.start) <= 2**20
    tracemalloc.start()
    try:
        readings = decode(batch)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [(each.reason, each.dead_letter) for each in readings.rejects if each.record == 0] == [
        ("too_large", True)
    ]
    assert 0 not in readings.records
    assert peak < 64 << 20


@pytest.mark.slow
def test_a_message_too_long_for_the_scanner_is_still_read():
    assert len(checked(compiled(), records([compact([1] * 140_000), "2"], [b"k"] * 2))) == 140_001


def test_a_fault_in_a_late_item_still_refuses_the_whole_message():
    assert read("a v=1\nb", format="influx") == ["malformed"]
