"""Which column is the time, the stream and the value."""

import itertools
import json
import random

import pytest

from streams.errors import UserError
from streams.formats.columns import Wanted
from streams.formats.messages import Source

T0, T1 = "2026-01-01T00:00:00", "2026-01-01T00:00:01"
ROWS = [("a", 1.5, T0), ("b", 2.5, T0), ("a", 3.5, T1), ("b", 4.5, T1)]
LONG = [(*row, number) for number, row in enumerate(ROWS)]


def table(names, rows, order=None):
    lines = [names, *rows] if names else rows
    return "".join(",".join(str(line[at]) for at in order or range(len(line))) + "\n" for line in lines)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize(
    "names",
    [
        ("sensor", "value", "ts"),
        ("Tag Name", "VALUE", "Time Stamp (UTC)"),
        ("id", "v", "t"),
        ("sensor_id", "temperature", "when"),
        ("Messstelle", "Druck", "Zeit"),
        None,
    ],
)
def test_a_long_file_is_recognised_in_any_order_and_spelling(load, names, order):
    assert load(table(names, ROWS, order)).readings == LONG


@pytest.mark.parametrize("name", ["ns=3;s=Temp[0]", "a\\b", 'Öl "2"', "<b>x</b>", "=1+1", "a,b", "NA", "007"])
def test_a_streams_name_stays_intact(load, name):
    quoted = name.replace('"', '""')
    assert load(f'sensor,value\nother,1\n"{quoted}",2\nother,3\n').streams == ["other", name]


def test_several_values_or_several_names_in_a_row_are_joined(load):
    assert load("device,x,y\nd1,1,2\nd2,3,4\n").streams == ["d1/x", "d1/y", "d2/x", "d2/y"]
    assert load("metric,device,value\nx,d1,1\nx,d2,2\n").streams == ["d1/x", "d2/x"]


def test_a_device_with_several_sensors_is_not_one_stream(load):
    assert load("host,name,value\nh,x,1\nh,y,2\n").streams == ["h/x", "h/y"]
    rows = [("d", *row) for row in ROWS]
    assert load(table(("device", "quantity", "value", "ts"), rows)).streams == ["d/a", "d/b"]


def test_a_text_column_of_any_name_is_the_stream_if_it_behaves_as_one_and_not_if_it_lasts(load):
    def streams(labels, seconds):
        rows = [(1767225600 + second, label, 1.5) for second, label in zip(seconds, labels, strict=True)]
        return load(table(("time", "x", "value"), rows)).streams

    assert streams("ab" * 6, range(12)) == ["a", "b"]
    assert streams("a" * 6 + "b" * 6, [*range(6)] * 2) == ["a", "b"]
    assert streams("a" * 6 + "b" * 6, range(12)) == ["value"]


def test_numbers_under_a_name_like_a_streams_are_readings(load):
    assert load("id,signal,value\n1,0.5,7\n2,0.25,8\n3,0.5,9\n").streams == ["id", "signal", "value"]


def test_numbered_sensors_are_names(load):
    assert load("sensor,value\n1,0.5\n2,0.25\n1,0.75\n").streams == ["1", "2"]


def noise(row):
    return round(random.Random(row).random(), 4)


@pytest.mark.parametrize("start", ["time,a\n", "device,time,value\n"])
def test_rows_that_share_times_with_nothing_to_tell_them_apart_are_refused(load, start):
    device = "d," * start.startswith("device")
    content = start + "".join(f"{device}{1767225600 + i // 2},{50 * (i % 2) + noise(i)}\n" for i in range(40))
    with pytest.raises(UserError, match=r"many rows share a time.*--time-column 'time'"):
        load(content)
    assert len(load(content, time_column=("time",)).values) == 40
    assert len(load(content, Wanted(subgroups=True)).values) == 40


def test_rows_that_share_a_time_but_fill_different_columns_are_read(load):
    rows = "".join(f"{1767225600 + i},{noise(i)},\n{1767225600 + i},,{noise(i)}\n" for i in range(20))
    assert load("time,a,b\n" + rows).streams == ["a", "b"]


@pytest.mark.parametrize(
    ("name", "labels", "gap", "streams"),
    [
        ("where", "xyz" * 20, 0, ["x", "y", "z"]),
        ("where", "xxyxyyxyxy" * 6, 30, ["x", "y"]),
        ("probe", "12" * 30, 30, ["1", "2"]),
        ("where", "xxyxyyxyxy" * 6, 0, ["x", "y"]),
        ("where", "xxxxxxyyyyyy" * 5, 30, ["x", "y"]),
        ("where", "xxxxxxyyyyyy" * 5, 0, ["temp"]),
        ("unit no", "1121221212" * 6, 30, ["1", "2"]),
        ("operator", "xxyxyyxyxy" * 6, 0, ["temp"]),
        ("shift", "xyz" * 20, 0, ["temp"]),
        ("count", "12" * 30, 0, ["count", "temp"]),
    ],
)
def test_names_that_take_turns_are_streams_and_other_labels_are_not(load, name, labels, gap, streams):
    rows = [(1767225600 + i, label, gap * (label in "y2") + noise(i)) for i, label in enumerate(labels)]
    assert load(table(("time", name, "temp"), rows)).streams == streams


def test_two_columns_may_take_turns_together(load):
    rows = [(1767225600 + i, "ab"[i // 2 % 2], "xy"[i % 2], noise(i)) for i in range(40)]
    assert load(table(("time", "room", "what", "value"), rows)).streams == ["a/x", "a/y", "b/x", "b/y"]


def test_a_gates_column_is_charted_if_it_is_the_only_one_or_a_monitor_names_it(load):
    alone = load(f"time,power\n{T0},60.5\n", Wanted(context=("power",)))
    assert (alone.streams, alone.context) == (["power"], {"power": [60.5]})
    both = f"time,power,temp\n{T0},60.5,20.5\n"
    assert load(both, Wanted(context=("power",), streams=("*",))).streams == ["temp"]
    assert load(both, Wanted(context=("power",), streams=("pow*",))).streams == ["power", "temp"]


def test_bad_quality_and_nameless_rows_are_counted_not_read(load):
    result = load("tag,value,quality\na,1,Good\na,2,Bad\n,3,Good\na,4,192\n" + "x" * 2000 + ",5,Good\n")
    assert result.values == [1, 4]
    assert result.reasons == {"bad_quality": 1, "no_name": 1, "name_too_long": 1}


def test_a_quality_of_one_unknown_code_is_read_until_another_comes(load):
    content = "tag,value,quality\n" + "a,1,0\n" * 30
    assert load(content).values == [1] * 30
    with pytest.raises(UserError, match="line 32: the quality column 'quality' is ambiguous"):
        load(content + "a,2,1\n", block=64)


def test_flags_name_the_parts(load):
    content = table(("p", "q", "r", "s"), [(*row, 9) for row in ROWS])
    assert load(content, stream_column=("P",), value_column="q", time_column=("r",)).readings == LONG


def test_ignore_and_columns_choose_columns_in_any_case(load):
    content = f"time,a,B,c\n{T0},1,2,3\n"
    assert load(content, ignore=("b", "anomaly")).streams == ["a", "c"]
    assert "no column 'anomaly' to ignore" in load(content, ignore=("anomaly",)).notes
    assert load(content, columns=("time", "b")).readings == [("B", 2, T0, 0)]
    with pytest.raises(UserError, match=r"no column is named 'tim' \(--columns\); did you mean 'time'"):
        load(content, columns=("tim",))


def test_ignore_and_columns_choose_streams_in_a_long_file(load):
    content = table(("sensor", "value", "ts"), ROWS)
    assert load(content, ignore=("a",)).streams == load(content, columns=("B",)).streams == ["b"]
    assert load(content, columns=("sensor", "value")).readings == LONG
    assert load("device,x,y\nd1,1,2\n", ignore=("y",)).values == [1]


def test_context_columns_are_not_streams(load):
    content = "a,b,recipe,running,lot\n1,2,7,TRUE,007\n3,,x,false,\n"
    result = load(content, Wanted(context=("recipe", "running", "lot", "absent")))
    assert result.values == [1, 2, 3]
    assert result.context == {
        "recipe": [7.0, 7.0, "x"],
        "running": [True, True, False],
        "lot": ["007", "007", None],
        "absent": [None] * 3,
    }


def test_components_are_read_beside_the_value_of_a_long_file(load):
    wanted = Wanted(components=("x", "y"))
    assert load("sensor,x,value,y\na,1,2,3\n", wanted).streams == ["a/x", "a", "a/y"]
    assert load("x,y\n1,2\n", wanted).streams == ["x", "y"]


SOURCE = Source(
    topic="t", stream="{line}:{p}", value="q", time="r", time_unit="ms", quality="ok", good=("yes",)
)


def test_a_csv_with_the_sources_fields_reads_as_its_messages_do(load):
    names, rows = ("line", "p", "q", "r", "ok"), [(1, "a", 1.5, 1000, "yes"), (1, "b", 2.5, 2000, "no")]
    lines = "".join(json.dumps(dict(zip(names, row, strict=True))) + "\n" for row in rows)
    for content in (table(names, rows), lines):
        result = load(content, source=SOURCE)
        assert (result.readings, result.reasons) == (
            [("1:a", 1.5, "1970-01-01T00:00:01", 0)],
            {"bad_quality": 1},
        )


def test_any_other_csv_is_read_as_if_there_were_no_source(load):
    assert load(table(("sensor", "value", "ts"), ROWS), source=SOURCE).readings == LONG


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "streams", "rows", "first_time"),
    [
        ("skab/valve1/0.csv", 10, 1147, "2020-03-09T10:14:33"),
        ("tep/d00_te.dat", 52, 960, None),
        ("nab/machine_temperature_system_failure.csv", 1, 22_695, "2013-12-02T21:15:00"),
        ("piston-rings.csv", 1, 200, None),  # its other numbers only count the subgroups
    ],
)
def test_every_cell_of_the_public_files_is_read(load, public_data, file, streams, rows, first_time):
    result = load(public_data / file)
    assert (len(result.streams), len(result.readings), result.times[0]) == (
        streams,
        streams * rows,
        first_time,
    )
    assert not result.rejects
