"""The compiled scanner gives what the general reader gives, and takes the common messages itself."""

import gzip
import json
import math
import mmap
import random
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitors.jit import kernel
from streams.formats.columns import Records, Spans, Wanted
from streams.formats.messages import Source, decoder, decoding
from streams.formats.messages.scan.json_tokens import tokenize
from streams.formats.messages.scan.tiering import Tiering
from streams.formats.messages.scan.vectors import readable
from tests.streams.formats.messages import layouts
from tests.streams.formats.messages.generators import damaged, json_message, line_message, with_other_values
from tests.streams.formats.messages.support import (
    PLAIN,
    checked,
    exactly,
    left_by_scanner,
    listed,
    records,
)


@pytest.fixture(autouse=True, scope="module")
def compiled():
    for decode in layouts.JSON[0], layouts.INFLUX[0]:
        decode(records([]))


@pytest.mark.parametrize(
    ("decode", "make"),
    [(each, json_message) for each in layouts.JSON] + [(each, line_message) for each in layouts.INFLUX],
)
def test_random_and_damaged_messages_are_read_as_the_general_reader_reads_them(decode, make):
    rng = random.Random(1)
    keys = rng.choices([b"k", b"k", b"k", "Öl".encode(), None, b"", b"\xff", b"a\\b"], k=2000)
    batch = records([damaged(rng, make(rng)) for _ in keys], keys)
    checked(decode, batch)
    assert len(batch) - len(left_by_scanner(decode, batch)) > 40


@pytest.mark.parametrize("decode", layouts.JSON)
def test_messages_laid_out_like_earlier_ones_are_read_as_the_general_reader_reads_them(decode):
    rng = random.Random(3)
    texts = [json_message(rng) for _ in range(400)]
    left = left_by_scanner(decode, records(texts, [b"k"] * len(texts)))
    models = [text for at, text in enumerate(texts) if at not in left]
    messages = [
        damaged(rng, with_other_values(rng, rng.choice(models[at // 50 % len(models) :][:3])))
        for at in range(400)
    ]
    batch = records(messages, [b"k"] * len(messages))
    checked(decode, batch)
    assert len(batch) - len(left_by_scanner(decode, batch)) > 40


@given(st.lists(st.binary(max_size=40) | st.none(), max_size=5))
def test_any_bytes_give_readings_or_rejects_in_every_format(messages):
    for decode in layouts.JSON + layouts.INFLUX + layouts.GENERAL:
        checked(decode, records(messages))


@given(st.integers(0, 2**32), st.integers(1, 7))
def test_any_split_into_batches_gives_the_same_readings_and_rejects(seed, size):
    rng, decode = random.Random(seed), layouts.JSON[1]
    messages = [damaged(rng, json_message(rng)) for _ in range(20)]
    whole = decode(records(messages))
    parts = {start: decode(records(messages[start : start + size])) for start in range(0, 20, size)}
    assert [each for part in parts.values() for each in listed(part)] == listed(whole)
    moved = [each._replace(record=each.record + at) for at, part in parts.items() for each in part.rejects]
    assert moved == whole.rejects


def test_numbers_have_the_bits_that_python_gives_them():
    rng = random.Random(2)
    doubles = [rng.uniform(1, 10) * 10.0 ** rng.randrange(-200, 200) for _ in range(20_000)]
    # The hardest 18 digits to round are those of the point halfway between two doubles.
    halfway = [f"{(Decimal(x) + Decimal(math.nextafter(x, math.inf))) / 2:.17e}" for x in doubles]
    ties = [f"{2**53 + 2 * i + 1}.0" for i in range(50)] + [
        "5e-324",
        "1.7976931348623157e308",
        "1e23",
        "0e99",
    ]
    long = [f"{rng.uniform(1, 10) * 10.0 ** rng.randrange(-4, 9):.{rng.randrange(1, 23)}f}" for _ in doubles]
    long += [f"{rng.randrange(10 ** rng.randrange(1, 25))}.5" for _ in range(2000)]
    texts = [*long, *map(repr, doubles), *(f"-{rng.gauss(4.2, 0.1)}" for _ in doubles), *halfway, *ties]
    decode, batch = layouts.JSON[2], records(texts, [b"k"] * len(texts))
    assert decode(batch).values.tobytes() == np.array([float(text) for text in texts]).tobytes()
    assert len(left_by_scanner(decode, batch)) < 0.01 * len(texts)


def test_text_is_a_number_only_if_the_general_reader_takes_it_for_one():
    rng = random.Random(6)
    parts = [*"0127.eE+- <>=T", "nan", "INF", "inity", "\\u0031", "\\u00d6", "\\/"]
    texts = ["".join(rng.choices(parts, k=rng.randrange(5))) for _ in range(3000)]
    checked(layouts.JSON[2], records([f'{{"a":1,"b":"{text}"}}' for text in texts]))
    labels = [{"a": 1, "b": text} for text in ("T1", "E-101", "fan", "2026-01-01", "10.0.0.1", 'a "b"', "Öl")]
    assert left_by_scanner(layouts.JSON[2], records(labels)) == []


@given(st.datetimes(), st.sampled_from(["", "Z", "+05:30", "-0800", "+24:00", "-01"]), st.sampled_from("T "))
def test_iso_times_of_any_date_agree_with_the_general_reader(moment, offset, separator):
    years = (moment.year, 1980 + moment.year % 56 * 4, 1979 + moment.year % 225)
    stamps = [f"{year:04}{moment.isoformat(separator)[4:]}{offset}" for year in years]
    checked(layouts.JSON[1], records([{"sensor": "a", "value": 1, "ts": stamp} for stamp in stamps]))


@given(st.text(min_size=1, max_size=20), st.booleans())
def test_any_name_arrives_intact(name, escaped):
    message = json.dumps({"sensor": name, "value": 1, "ts": 0}, ensure_ascii=escaped)
    assert listed(checked(layouts.JSON[0], records([message]))) == [(name, 1.0, 0)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (PLAIN, '{"sensor":"pump-7/pressure","value":4.2031,"ts":1767225600120}'),
        (PLAIN, '{"ts": 1767225600.12, "value": 4.2031234567891234, "sensor": "\\u00d6l", "x": [{}, "\\n"]}'),
        (PLAIN, '{"sensor":7,"value":"4.2","ts":"2026-01-01T00:00:00.1234567+01:00"}'),
        (PLAIN | {"timezone": "Asia/Tokyo"}, '{"sensor":"Öl","value":null,"ts":"2026-01-01 00:00:00"}'),
        (PLAIN, b'\0\0\0\0\7{"sensor":"a","value":1,"ts":1767225600120000001}'),
        (PLAIN, [{"sensor": f"s{i}", "value": i, "ts": 1} for i in range(5000)]),
        ({"stream": "x" * 900}, {f"f{i}": i for i in range(500)} | {"inner": {"x": 1}, "unit": "bar"}),
        ({"stream": "{key}"}, "71.25"),
        ({"value": "axes.1.rms", "stream": "{40001}"}, {"40001": "a", "axes": [[], {"rms": 1.5}]}),
        ({"items": "tags.*", "value": "v"}, {"tags": {"a": {"v": 1}, "b": 2}}),
        ({"format": "umh"}, {"value": 1, "timestamp_ms": 1767225600120}),
        ({"format": "kepware"}, {"values": [{"id": "a", "v": v, "q": v != 2, "t": 1} for v in (1, 2, True)]}),
        (
            {"format": "influx"},
            'oven,a=x\\ 1,b=2 t=1.5,n=12i,on=true,Quality="OK (0x0)" 1767225600120000128\n',
        ),
    ],
    ids=range(13),
)
def test_a_common_message_needs_no_general_reader(settings, message):
    decode, batch = decoder(Source(topic="plant", **settings), Wanted()), records([message] * 3, [b"k"] * 3)
    assert left_by_scanner(decode, batch) == []
    checked(decode, batch)


def test_gzipped_messages_are_scanned_and_a_broken_one_is_set_aside(monkeypatch):
    messages = [gzip.compress(b'{"sensor":"a","value":%d,"ts":1}' % value) for value in range(9)]
    batch = records([*messages, messages[0][:-1], gzip.compress(messages[0]), None])
    monkeypatch.setattr(decoding, "_STEP_BYTES", 200)
    assert checked(layouts.JSON[0], batch).values.tolist() == list(range(9))
    monkeypatch.setattr(layouts.JSON[0], "general", None)
    assert len(layouts.JSON[0](records(messages))) == 9


def test_a_message_cut_short_is_not_completed_by_the_bytes_after_it():
    for decode, text in (
        (layouts.JSON[0], b'{"sensor":"a","value":1,"ts":15}'),
        (layouts.INFLUX[0], b'a v=12,s="x" 15'),
    ):
        ends = np.arange(len(text) + 1)
        values = Spans(np.frombuffer(text, np.uint8), ends * 0, ends)
        checked(decode, Records("plant", Spans.of([None] * len(ends)), values, ends, ends))


def test_a_batch_at_either_edge_of_its_memory_is_read_from_a_copy():
    page = np.frombuffer(mmap.mmap(-1, 4096), np.uint8)
    page[:] = ord("7")
    for data in page[:3], page[-3:]:
        assert not np.shares_memory(readable(data), page)
        spans = Spans(data, np.array([0]), np.array([3]))
        batch = Records("plant", spans, spans, np.arange(1), np.arange(1))
        assert listed(checked(layouts.JSON[2], batch)) == [("777", 777, 0)]
    assert np.shares_memory(readable(page[100:200]), page)


def test_a_later_batch_leaves_earlier_readings_as_they_were():
    decode = layouts.JSON[0]
    first = decode(records([{"sensor": "a", "value": 1, "ts": 1}]))
    before = exactly(first)
    decode(records([{"sensor": "b", "value": 2, "ts": 2}]))
    assert exactly(first) == before


def test_a_small_job_does_not_wait_for_the_compiler_and_a_large_one_does():
    def never_compiled():
        pass

    tiering, megabyte = Tiering(kernel(never_compiled)), records([bytes(2**20), None])
    assert [tiering.is_due(megabyte) for _ in range(10)] == [False] * 8 + [True] * 2
    assert Tiering(kernel(never_compiled)).is_due(records([]))
    assert Tiering(tokenize).is_due(records(["1"]))  # it is on disk by now


def test_threads_can_share_a_decoder():
    batches = [records([{"sensor": f"s{i}", "value": i, "ts": i}] * 5000) for i in range(4)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(layouts.JSON[0], batches * 10))
    assert [(set(each.values), each.streams[-1]) for each in results] == [
        ({i}, b"s%d" % i) for i in range(4)
    ] * 10
