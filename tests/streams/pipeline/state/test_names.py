import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.formats.columns import Spans
from streams.pipeline.state.names import Names, hashes_of, pack, unpack
from streams.pipeline.state.stream_index import matcher


@given(st.lists(st.lists(st.binary(max_size=40) | st.sampled_from([b"a" * 8, b"a" * 9, b"a" * 16]))))
def test_names_are_numbered_in_the_order_first_seen(batches):
    names, numbers = Names(), {}
    for batch in batches:
        assert names.ids(Spans.of(batch)).tolist() == [
            numbers.setdefault(name, len(numbers)) for name in batch
        ]
    assert names.texts(np.arange(len(names))) == list(numbers)


def test_names_keep_their_numbers_while_the_table_grows():
    names, many = Names(), [f"pump-{number}/pressure".encode() for number in range(50_000)]
    assert names.ids(Spans.of(many + many[::-1])).tolist() == [*range(50_000), *reversed(range(50_000))]


@given(st.lists(st.binary(max_size=20)))
def test_packed_names_come_back(names):
    back = unpack(*pack(Spans.of(names)))
    assert [back[i] for i in range(len(back))] == names


def test_similar_names_spread_evenly_over_partitions():
    hashes = hashes_of(Spans.of(f"pump-{number}/pressure".encode() for number in range(12_000)))
    assert np.ptp(np.bincount(hashes % 12)) < 200


@pytest.mark.parametrize(
    ("pattern", "name", "matches"),
    [
        ("pump-*/pressure", "pump-7/pressure", True),
        ("pump-*/pressure", "pump-7/pressure2", False),
        ("ns=3;s=Temp[0]", "ns=3;s=Temp[0]", True),
        ("Temp[0]", "Temp0", False),
        ("a\\b", "a\\b", True),
        ("a?c", "a\nc", True),
        ("*a*b*a", "xaxbxaxba", True),
        (("x", "y*"), "yes", True),
        ("*a" * 30 + "*b", "a" * 250, False),
    ],
)
def test_only_star_and_question_mark_are_special_in_a_glob(pattern, name, matches):
    assert bool(matcher(pattern)(name)) == matches
