"""Files whose rows are not in order of time."""

import os
import random
import sys
from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from streams.errors import UserError
from streams.formats.columns import Wanted
from streams.formats.files import FileOptions, read
from streams.offline.inputs import Lookahead, file_dataset

START = 1_767_225_600
BLOCKS = pytest.mark.parametrize("block", [900, 1 << 20])


def wide(minutes):
    return "time,a,b\n" + "".join(f"{START + 60 * minute},{minute}.5,-{minute}.5\n" for minute in minutes)


@BLOCKS
@pytest.mark.parametrize("minutes", [range(299, -1, -1), random.Random(1).sample(range(300), 300)])
def test_rows_are_read_oldest_first_and_keep_their_numbers(load, minutes, block):
    result = load(wide(minutes), Wanted(context=("b",)), block=block)
    assert [(value, row) for _, value, _, row in result.readings] == [
        (minute + 0.5, minutes.index(minute)) for minute in range(300)
    ]
    assert result.context["b"] == [-value for value in result.values]


@BLOCKS
@pytest.mark.parametrize("minutes", [range(200), range(199, -1, -1)])
def test_tags_that_are_listed_one_after_another_take_turns(load, minutes, block):
    rows = "".join(f"{tag},{START + 60 * minute},{minute}\n" for tag in "ab" for minute in minutes)
    assert load("tag,time,value\n" + rows, block=block).values == [each // 2 for each in range(400)]


@pytest.mark.parametrize("way", [1, -1])
def test_times_of_day_alone_and_the_columns_that_count_along_may_run_either_way(load, way):
    rows = [f"{i},{i % 24}:00,{3600 * i},{i}.5\n" for i in range(70)]
    assert load("No,time,uptime,a\n" + "".join(rows[::way])).values == [i + 0.5 for i in range(70)]


def test_json_lines_are_put_in_order_too(load):
    assert load("".join(f'{{"ts": {START - i}, "a": {i}}}\n' for i in range(5))).values == [4, 3, 2, 1, 0]


def test_downloads_that_were_joined_end_to_end_are_read_once(load):
    result = load(wide([*range(100), *range(60, 150)]), columns=("a",))
    assert result.values == [minute + 0.5 for minute in range(150)]
    assert "40 readings repeat earlier ones" in result.notes


def test_equal_readings_in_a_row_are_no_repeats(load):
    assert len(load(wide([*range(50, 0, -1), 0, 0, 0]), columns=("a",)).values) == 53


def test_runs_whose_clock_starts_again_stay_one_after_another(load):
    assert load(
        "time,a\n" + "".join(f"{i % 20},{i}.5\n" for i in range(40)), time_column=("time",)
    ).values == [i + 0.5 for i in range(40)]


@pytest.mark.parametrize("minutes", [[*range(500, 900), *range(100)], [*range(3000), *range(2900, 3100)]])
def test_a_large_file_that_goes_back_far_down_is_put_in_order(load, minutes):
    lines = "".join(f'{{"ts": {START + 60 * minute}, "a": {minute}.5}}\n' for minute in minutes)
    for text in (wide(minutes), lines):
        result = load(text, block=9000 if len(minutes) > 999 else 900, columns=("a",))
        assert result.values == [minute + 0.5 for minute in sorted(set(minutes))]


def test_a_stray_row_that_a_skim_misses_is_told_of(load, monkeypatch):
    monkeypatch.setattr("streams.formats.files.readings.tables._SKIMMED", 1)
    assert "far down go back in time" in load(wide([*range(500, 900), 0]), block=900).notes


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("step", [10, 60])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("tags", ["a", "ab"])
def test_the_repeated_hour_of_autumn_keeps_its_order(load, zone, step, way, tags):
    moments = [datetime(2026, 10, 24, 12, tzinfo=UTC) + timedelta(minutes=step * i) for i in range(100)]
    local = [
        f"{each.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M},{i}" for i, each in enumerate(moments)
    ]
    result = load(
        "tag,time,value\n" + "".join(f"{tag},{row}\n" for tag in tags for row in local[::way]), timezone=zone
    )
    own = [(value, time) for name, value, time, _ in result.readings if name == "a"]
    assert [value for value, _ in own] == list(range(100))
    if zone:
        assert [time for _, time in own] == [f"{each:%Y-%m-%dT%H:%M:%S}" for each in moments]


def test_a_pipe_whose_newest_row_comes_first_is_refused(monkeypatch):
    reading_end, writing_end = os.pipe()
    with os.fdopen(writing_end, "w") as pipe:
        pipe.write(wide(range(50, 0, -1)))
    with os.fdopen(reading_end) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        with pytest.raises(UserError, match="stdin: the newest row comes first, and a pipe"):
            list(read("-", FileOptions(), note=print))


def read_together(folder, *contents):
    paths, notes = [folder / f"{number}.csv" for number in range(len(contents))], []
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content)
    batches = Lookahead([file_dataset(str(path)) for path in paths], FileOptions(), Wanted(), notes.append)
    return [value for _, each in batches for value in each.values.tolist() if value > 0], notes


def test_files_that_overlap_are_read_once_and_oldest_first(tmp_path):
    parts = wide(range(70, 120)), wide(range(50)), wide(range(30, 90)), wide(range(10, 20))
    values, notes = read_together(tmp_path, *parts)
    assert values == [minute + 0.5 for minute in range(120)]
    assert "100 readings repeat those of an earlier file, and are left out" in notes


def test_files_of_other_sensors_or_with_no_dates_lose_nothing(tmp_path):
    assert len(read_together(tmp_path, wide(range(9)), wide(range(9)).replace(",a,", ",c,"))[0]) == 18
    assert read_together(tmp_path, *["time,a\n0,1\n1,2\n"] * 2)[0] == [1, 2, 1, 2]


def streams_of(folder, **files):
    for name, rows in files.items():
        lines = (f"{START + second},{value}\n" for second, value in rows)
        (folder / f"{name}.csv").write_text("Time,Value\n" + "".join(lines))
    datasets = [file_dataset(str(folder / f"{name}.csv")) for name in files]
    batches = Lookahead(datasets, FileOptions(), Wanted(), lambda line: None)
    return Counter(each.streams[at].decode() for _, each in batches for at in range(len(each)))


@pytest.mark.parametrize("offset", [0, 7])
def test_files_with_other_values_for_the_same_times_name_their_streams(tmp_path, offset):
    one, other = [(60 * i, i % 5) for i in range(40)], [(60 * i + offset, i % 3) for i in range(40)]
    assert streams_of(tmp_path, TT101=one, PT102=other) == {"TT101/Value": 40, "PT102/Value": 40}


def test_downloads_that_overlap_stay_one_stream_though_a_value_was_corrected(tmp_path):
    rows = [(60 * i, i % 5) for i in range(60)]
    assert streams_of(tmp_path, early=[*rows[:39], (60 * 39, 9)], late=rows[10:]) == {"Value": 61}


def test_a_large_file_that_is_out_of_order_and_has_no_reading_says_so(load):
    with pytest.raises(UserError, match="no readings"):
        load(
            "time,value\n" + "".join(f"{START + 60 * minute},NA\n" for minute in range(900, 0, -1)), block=900
        )


def test_small_files_are_opened_once_and_tell_of_themselves_in_their_turn(tmp_path, monkeypatch):
    paths, calls = [], []
    monkeypatch.setattr("streams.offline.inputs.read", lambda *a, **k: calls.append(a[0]) or read(*a, **k))
    for name, minutes in (("late", range(20, 40)), ("early", range(20))):
        paths.append(str(tmp_path / name))
        (tmp_path / name).write_text(wide(minutes))
    notes = []
    batches = Lookahead(list(map(file_dataset, paths)), FileOptions(), Wanted(), notes.append)
    assert [name for name, _ in batches] == paths[::-1]
    assert calls == paths
    assert [note.partition(":")[0] for note in notes[1:]] == paths[::-1]
