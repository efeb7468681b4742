"""Booleans and state words are readings when a monitor can use them, and labels stay labels."""

import random

import pytest

from monitors.words import code_of, is_word, word_of
from streams.formats.columns import Wanted
from streams.formats.messages import Source, decoder
from tests.streams.formats.messages.generators import damaged, json_message
from tests.streams.formats.messages.support import PLAIN, checked, left_by_scanner, listed, records

STATES = Wanted(states=True)


def read(wanted, *messages, **settings):
    readings = checked(decoder(Source(topic="plant", **settings), wanted), records(messages))
    found = [(name, word_of(value) if is_word(value) else value) for name, value, _ in listed(readings)]
    return found + [(reject.reason, reject.dead_letter) for reject in readings.rejects]


def tag(name, value):
    return {"sensor": name, "value": value, "ts": 1767225600}


def test_booleans_and_usual_words_are_read_by_the_scanner_itself():
    messages = [tag("a", True), tag("a", "FALSE"), tag("b", "Running"), tag("b", "maintenance"), tag("c", 2)]
    expected = [("a", "true"), ("a", "false"), ("b", "running"), ("b", "maintenance"), ("c", 2)]
    assert read(STATES, *messages, **PLAIN) == expected
    assert not left_by_scanner(decoder(Source(topic="plant", **PLAIN), STATES), records(messages))
    assert read(Wanted(), *messages, **PLAIN) == [("c", 2), *[("not_a_number", True)] * 4]


def test_any_other_word_needs_a_name_or_a_monitor_that_says_it_is_a_state():
    messages = [tag("oven/Mode", "Pre_heat"), tag("oven/mode", "unavailable"), tag("t[1]", "oops")]
    assert read(STATES, *messages, **PLAIN) == [("oven/Mode", "pre heat"), *[("not_a_number", True)] * 2]
    assert read(Wanted(worded=("t[?]",)), messages[2], **PLAIN) == [("t[1]", "oops")]


def test_the_labels_of_a_wide_message_stay_labels_unless_asked_for():
    message, wide = {"id": "p", "rpm": 900, "tripped": False, "state": "running"}, {"stream": "{id}"}
    assert read(STATES, message, **wide) == [("p/rpm", 900)]
    assert read(Wanted(worded=("*/tripped",)), message, **wide) == [("p/rpm", 900), ("p/tripped", "false")]
    assert read(STATES, message, value=("tripped",), **wide) == [("p/tripped", "false")]
    gate = Wanted(context=("state",), worded=("*/state",))
    assert read(gate, message, {"id": "p", "state": "idle"}, **wide) == [("p/rpm", 900), ("p/state", "idle")]


def test_formats_that_mix_types_give_states_and_only_count_other_text():
    values = [{"id": "a", "v": value, "q": True, "t": 1767225600000} for value in (True, "batch 7")]
    assert read(STATES, {"values": values}, format="kepware") == [("a", "true"), ("not_a_number", False)]
    pack = [{"n": "door", "vb": False, "t": 1767225600}, {"n": "fan", "vs": "on", "t": 1767225600}]
    assert read(STATES, pack, format="senml") == [("door", "false"), ("fan", "on")]


@pytest.mark.parametrize("wanted", [STATES, Wanted(worded=("*",)), Wanted(("value",), worded=("*/value",))])
@pytest.mark.parametrize("settings", [PLAIN, {"stream": "{sensor}"}, {"format": "kepware"}])
def test_random_messages_are_read_as_the_general_reader_reads_them(wanted, settings):
    rng = random.Random(2)
    messages = [damaged(rng, json_message(rng)) for _ in range(400)]
    checked(decoder(Source(topic="plant", **settings), wanted), records(messages, [b"k"] * len(messages)))


def test_long_words_keep_distinct_codes():
    words = [f"recipe number {number}" for number in range(2000)] + ["störung", "störung 2"]
    assert len({code_of(word) for word in words}) == len(words)
    assert word_of(code_of(words[0])) == "reci..."
