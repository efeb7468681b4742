"""Guessing a source's settings from its messages."""

import random

import pytest

from streams.cli.survey import survey
from streams.errors import UserError
from streams.formats.messages import Source
from streams.formats.messages.recognise import recognise
from tests.streams.formats.messages.examples import EXAMPLES
from tests.streams.formats.messages.generators import damaged, json_message
from tests.streams.formats.messages.registry import running_registry
from tests.streams.formats.messages.support import PLAIN, records

BASE = Source(topic="plant")


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_format_is_recognised_despite_some_junk(name):
    example = EXAMPLES[name]
    keys, messages = zip(
        *example.pairs([i / 8 for i in range(20)]), (None, b"\xff"), (None, None), strict=True
    )
    with running_registry() as registry:
        expected, sample = Source(**example.source("plant", registry.url)), [records(messages, keys)]
        assert recognise(Source(topic="plant", registry=expected.registry), sample) == expected
        assert [stream.name for stream in survey(expected, sample).streams] == [example.stream]


@pytest.mark.parametrize(
    ("message", "settings"),
    [
        (lambda i: {"sensor": f"s{i}", "value": 1, "ts": 1767225600 + i, "unit": "bar", "seq": i}, PLAIN),
        (
            lambda i: {
                "id": f"e{i}",
                "device": f"d{i % 2}",
                "type": f"m{i % 3}",
                "state": f"s{i % 5}",
                "value": i,
            },
            {"stream": "{device}/{type}", "value": "value"},
        ),
        (
            lambda i: {"line": i % 2, "seq": i, "heat": 1.5, "line_speed": 3, "joules": 1767225600},
            {"stream": "{line}", "value": ("heat", "line_speed", "joules")},
        ),
        (lambda i: {"topic": f"t/{i % 2}", "v": 1}, {"stream": "{.topic}", "value": "v"}),
        (lambda i: {"probe": f"p{i % 2}", "reading": 1}, {"stream": "{probe}", "value": "reading"}),
        (lambda i: {"line": "a", "quality": 0.98, "q": 170 + i}, {"stream": "{line}"}),
        (lambda i: {"value": i}, {"stream": "{topic}", "value": "value"}),
        (lambda i: [{"n": "a", "v": 1, "t": 1767225600000}], {"stream": "{n}", "value": "v", "time": "t"}),
    ],
)
def test_the_roles_of_fields_are_told_by_their_names_and_values(message, settings):
    assert recognise(BASE, [records([message(i) for i in range(60)])]) == Source(topic="plant", **settings)


@pytest.mark.parametrize(
    ("asset", "tag", "keyed_by", "levels"),
    [
        ("machine", "tag", "machine", (0, 55, 120)),
        ("machine", "tag", None, (1, 1, 1)),
        ("machine", "tag", "tag", (1, 1, 1)),
        ("name", "sensor", "name", (1, 1, 1)),
        ("sensor", "name", "sensor", (1, 1, 1)),
        ("name", "sensor", "sensor", (0, 55, 120)),
        ("sensor", "name", None, (0, 55, 120)),
        ("tag", "name", None, (0, 55, 120)),
        ("key", "sensor", "key", (1, 1, 1)),
        ("machine", "key", "key", (1, 1, 1)),
    ],
)
def test_the_asset_comes_before_the_tag(asset, tag, keyed_by, levels):
    rows = [{asset: f"p{i % 5}", tag: f"t{i % 3}", "value": levels[i % 3] + i % 7 / 10} for i in range(60)]
    keys = [row[keyed_by].encode() if keyed_by else None for row in rows]
    messages = [{name: value for name, value in row.items() if name != "key"} for row in rows]
    assert recognise(BASE, [records(messages, keys)]).stream == f"{{{asset}}}/{{{tag}}}"


def test_wider_places_come_first_and_plain_names_outweigh_machines_of_unlike_size():
    rows = [
        {"tag": f"t{i % 3}", "machine": f"p{i % 5}", "site": f"s{i % 2}", "value": 10 ** (i % 5)}
        for i in range(60)
    ]
    assert recognise(BASE, [records(rows)]).stream == "{site}/{machine}/{tag}"


@pytest.mark.parametrize(
    ("messages", "words"),
    [([], "no messages"), (["hello"], "no format"), ([b"\0\0\0\0\7\x02a"], "--registry")],
)
def test_a_sample_that_cannot_be_read_is_explained(messages, words):
    with pytest.raises(UserError, match=words):
        recognise(BASE, [records(messages)])


def test_any_sample_gives_a_source_or_an_explanation():
    rng, recognised = random.Random(4), 0
    for _ in range(300):
        sample = [records([damaged(rng, json_message(rng))] * 2)]
        try:
            recognised += bool(survey(recognise(BASE, sample), sample).streams)
        except UserError:
            continue
    assert recognised > 100


def test_an_interval_is_seen_past_a_gap_and_a_coarse_clock():
    seconds = [i // 10 for i in range(50)] + [9000] * 10
    sample = [records([{"sensor": "a", "value": 1, "ts": 1767225600 + second} for second in seconds])]
    assert survey(Source(topic="plant", **PLAIN), sample).streams[0].interval == pytest.approx(0.1)
