"""Columns and cells of booleans and state words."""

import pyarrow as pa
import pyarrow.parquet as pq

from monitors.words import is_word, word_of
from streams.formats.columns import Wanted
from streams.formats.messages import Source

STATES = Wanted(states=True)
WIDE = """time,rpm,tripped,Mode,operator
2026-01-01T00:00:00Z,9,FALSE,preheat,north
2026-01-01T00:01:00Z,off,TRUE,,north
"""


def shown(result):
    return [(stream, word_of(value) if is_word(value) else value) for stream, value, *_ in result.readings]


def test_a_wide_table_gives_its_states_but_not_its_labels(load):
    result = load(WIDE, STATES)
    assert shown(result) == [("rpm", 9), ("tripped", "false"), ("Mode", "preheat"), ("tripped", "true")]
    assert result.reasons == {"not_a_number": 1, "missing": 1}
    assert shown(load(WIDE)) == [("rpm", 9)]


def test_under_a_source_a_column_of_words_is_read_only_if_a_monitor_asks(load):
    source = Source(topic="plant", time="time")
    assert load(WIDE, STATES, source=source).streams == ["rpm"]
    assert load(WIDE, Wanted(worded=("tripped",)), source=source).streams == ["rpm", "tripped"]


def test_a_long_table_mixes_numbers_and_states(load):
    rows = [("a", "1.5"), ("b", "Running"), ("c/state", "rinse 2"), ("a", "oops"), ("a", "2")]
    text = "time,tag,value\n" + "".join(f"2026-01-01T00:00:0{i}Z,{t},{v}\n" for i, (t, v) in enumerate(rows))
    result = load(text, STATES)
    assert shown(result) == [("a", 1.5), ("b", "running"), ("c/state", "rinse 2"), ("a", 2)]
    assert result.reasons == {"not_a_number": 1}


def test_booleans_in_json_lines_and_parquet(load, tmp_path):
    expected = [("rpm", 9), ("ok", "true"), ("rpm", 8), ("ok", "false")]
    assert (
        shown(load('{"rpm":9,"ok":true,"by":"ann"}\n{"rpm":8,"ok":false,"by":"ann"}\n', STATES)) == expected
    )
    pq.write_table(pa.table({"rpm": [9, 8], "ok": [True, False]}), tmp_path / "a.parquet")
    assert shown(load(tmp_path / "a.parquet", STATES)) == expected
