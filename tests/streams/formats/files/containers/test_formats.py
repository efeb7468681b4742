"""JSON Lines, Parquet, xlsx and pipes."""

import datetime
import decimal
import gzip
import json
import os
import sys
import uuid
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

from streams.errors import UserError
from streams.formats.columns import Wanted
from streams.formats.files import FileOptions, read
from streams.formats.files.containers.arrow import from_arrow
from streams.formats.messages import Source

NOON = datetime.datetime.fromisoformat("2026-03-14T12:00:00")
ISO = NOON.isoformat()


def lines(*objects):
    return "".join(json.dumps(each) + "\n" for each in objects)


@pytest.mark.parametrize(
    ("message", "streams"),
    [
        ({"sensor": "a", "value": 1.5, "ts": ISO}, ["a"]),
        ({"key": "a", "Value": "1.5", "time": 1773489600000}, ["a"]),
        ({"timestamp": 1773489600, "a": 1.5, "b": {"c": 1.5}, "remark": "x"}, ["a", "b.c"]),
        ({"device": "d", "ts": ISO, "x": 1.5, "y": 1.5}, ["d/x", "d/y"]),
        ({"meta": {"sensor": "a", "ts": ISO}, "data": {"value": 1.5}}, ["a"]),
        ([{"tag": "a", "value": 1.5, "ts": ISO}, {"tag": "b", "value": 1.5, "ts": ISO}], ["a", "b"]),
    ],
)
def test_json_lines_are_recognised(load, message, streams):
    assert load(lines(message, message)).readings == [
        (name, 1.5, ISO, row) for row in (0, 1) for name in streams
    ]


@pytest.mark.parametrize("block", [64, 4096])
def test_bad_json_lines_are_rejected_by_line_and_the_rest_are_read(load, block):
    good = b'{"sensor": "a", "value": 1}\r\n'
    result = load(good * 3 + b'\n \n\xff\n[]\n{"sensor": "a", "value": null}\n' + good, block=block)
    assert result.readings == [("a", 1, None, row) for row in (0, 1, 2, 6)]
    places = [(reject.record, reject.reason, reject.detail.split(": ")[0][-6:]) for reject in result.rejects]
    assert places == [(3, "malformed", "line 6"), (4, "empty", "line 7"), (5, "missing", "line 8")]


def test_a_no_break_space_makes_no_second_stream_of_json_lines(load):
    names = ("kiln 1", "kiln\N{NO-BREAK SPACE}1")
    assert load(lines(*({"sensor": name, "value": 1} for name in names))).streams == ["kiln 1"]


def test_json_fields_can_be_ignored_or_be_context(load):
    result = load(lines({"a": 1, "b": 2, "lot": 7}), Wanted(context=("lot",)), ignore=("B",))
    assert (result.streams, result.context) == (["a"], {"lot": [7]})


def test_an_indented_json_array_is_refused_with_a_way_out(load):
    with pytest.raises(UserError, match="jq -c"):
        load(json.dumps([{"a": 1}, {"a": 2}], indent=2))


@pytest.mark.parametrize(
    ("format_name", "line"),
    [
        ("influx", "oven,line=1 temp=71.25 1773489600000000000"),
        ("telegraf", '{"name":"oven","tags":{"line":"1"},"fields":{"temp":71.25},"timestamp":1773489600}'),
        ("kepware", '{"values":[{"id":"Oven.Temp","v":71.25,"q":true,"t":1773489600000}]}'),
    ],
)
def test_ready_made_formats_read_as_their_source_does(load, format_name, line):
    result = load(line)
    assert (result.values, result.times) == ([71.25], [ISO])
    assert result.readings == load(line, source=Source(topic="t", format=format_name)).readings


@pytest.fixture
def parquet(tmp_path):
    def write(**columns):
        pyarrow.parquet.write_table(pa.table(columns), tmp_path / "data.parquet")
        return tmp_path / "data.parquet"

    return write


def test_parquet_columns_of_each_type(load, parquet):
    path = parquet(
        time=pa.array([NOON, NOON, None], pa.timestamp("ms")),
        single=pa.array([0.5, float("nan"), 1], pa.float32()),
        whole=[2**60, None, 1],
        exact=[decimal.Decimal("1.234")] * 3,
        written=["1.5", "Bad", "1"],
        flag=[True, False, True],
        nested=[[1], [2], [3]],
    )
    result = load(path, timezone="Europe/Berlin")
    assert result.streams == ["single", "whole", "exact", "written"]
    assert (result.values, set(result.times)) == ([0.5, 2**60, 1.234, 1.5, 1.234], {"2026-03-14T11:00:00"})
    assert result.reasons == {"missing": 2, "not_a_number": 1, "bad_time": 1}
    assert "'flag'" in result.notes
    assert "nested" in result.notes


def test_long_parquet_with_a_dictionary_and_a_zone_also_when_gzipped(load, parquet):
    times = pa.array([NOON, NOON], pa.timestamp("us", "Asia/Tokyo"))
    path = parquet(sensor=pa.array(["a", "b"]).dictionary_encode(), ts=times, value=[1.5, 2.5])
    for content in (path, gzip.compress(path.read_bytes())):
        assert load(content, timezone="Europe/Berlin").readings == [("a", 1.5, ISO, 0), ("b", 2.5, ISO, 1)]


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16)])
def test_uuids_name_streams(load, parquet, kind):
    ids = [uuid.UUID(int=2**127 + number) for number in (1, 2)]
    path = parquet(sensor=pa.array([each.bytes for each in ids * 2], kind), value=[1.5, 2.5] * 2)
    assert load(path).streams == list(map(str, ids))


@pytest.mark.parametrize("frequency", ["15min", "h", "D", "W", "M", "Q", "Y"])
def test_a_period_is_read_as_its_start(load, tmp_path, frequency):
    periods = pd.period_range(NOON, periods=3, freq=frequency)
    pd.DataFrame({"time": periods, "a": 1.5}).to_parquet(tmp_path / "data.parquet")
    assert load(tmp_path / "data.parquet").times == [each.isoformat() for each in periods.to_timestamp()]


def test_a_polars_categorical_names_streams():
    frame = pl.DataFrame({"tag": pl.Series(["a", "b", None], dtype=pl.Categorical), "value": [1.5, 2.5, 3.5]})
    for table in (pa.table(frame), frame.to_arrow()):
        (rows,) = from_arrow("t", "", table.schema, lambda _, table=table: table.to_batches(), print).rows
        assert rows.columns[0].to_pylist() == ["a", "b", ""]


def test_parquet_that_is_cut_short_is_refused(load, parquet):
    with pytest.raises(UserError, match="damaged or cut short"):
        load(parquet(a=[1.0]).read_bytes()[:-20])


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on week 3"])
    sheet = book.create_sheet("Data")
    for row in (["Report"], [], ["Date", "Time", "a", "b"], [None, None, "bar", "°C"]):
        sheet.append(row)
    for a, b in ((1.234, "2,5"), (987, "#N/A"), (0.1 + 0.7, None)):
        sheet.append([NOON.date(), NOON.time(), a, b])
    sheet.append(["Total", None, 989])
    book.create_sheet("More").append([7])
    book.save(tmp_path / "data.xlsx")
    return tmp_path / "data.xlsx"


def test_xlsx_reads_the_first_sheet_of_data_below_its_title(load, workbook):
    result = load(workbook)
    assert result.readings == [
        ("a", 1.234, ISO, 0),
        ("b", 2.5, ISO, 0),
        ("a", 987, ISO, 1),
        ("a", 0.1 + 0.7, ISO, 2),
    ]
    assert result.reasons == {"missing": 2, "bad_time": 1}
    assert "data.xlsx line 8" in result.rejects[0].detail
    assert "only 'Data' is read" in result.notes


def test_xlsx_sheets_are_chosen_by_name(load, workbook):
    assert load(workbook, sheet="more").values == [7]
    with pytest.raises(UserError, match=r"no sheet is named 'x'.*'Data', 'More'"):
        load(workbook, sheet="x")


def test_xlsx_names_its_extra_when_that_is_missing(load, workbook, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(UserError, match=r"shiftwatch\[xlsx\]"):
        load(workbook)


def test_an_open_document_sheet_is_read_with_its_own_line_numbers(load, tmp_path):
    def row(*cells):
        return (
            f"<table:table-row>{''.join(f'<table:table-cell {cell}/>' for cell in cells)}</table:table-row>"
        )

    def text(words):
        return f'office:value-type="string" office:string-value="{words}"'

    noon = f'office:value-type="date" office:date-value="{ISO}"'
    rows = (
        row("") + row(text("time"), text("a")) + row(noon, 'office:value-type="float" office:value="1.234"')
    )
    with zipfile.ZipFile(tmp_path / "data.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr(
            "content.xml", f'<table:table table:name="S">{rows}{row(noon, text("Bad"))}</table:table>'
        )
    result = load(tmp_path / "data.ods")
    assert result.readings == [("a", 1.234, ISO, 0)]
    assert "data.ods line 4" in result.rejects[0].detail


def test_a_zip_file_that_is_no_workbook_is_refused(load):
    with pytest.raises(UserError, match="not a readable workbook"):
        load(b"PK\x03\x04 and so on")


@pytest.mark.timeout(120)
@pytest.mark.parametrize(("header", "row"), [("sensor 1,b\n", "{0},{0}\n"), ("", '{{"a": {0}, "b": {0}}}\n')])
def test_a_slow_pipe_yields_each_row_before_the_next_is_written(monkeypatch, header, row):
    reading_end, writing_end = os.pipe()
    with os.fdopen(reading_end) as stdin, os.fdopen(writing_end, "w", buffering=1) as pipe:
        monkeypatch.setattr(sys, "stdin", stdin)
        batches = read("-", FileOptions(), note=lambda line: None)
        pipe.write(header)
        for number in range(3):
            pipe.write(row.format(number + 0.5))
            batch = next(batches)
            assert (batch.values.tolist(), batch.records.tolist()) == ([number + 0.5] * 2, [number] * 2)
        pipe.close()
        assert not list(batches)


def test_progress_ends_at_the_stored_size(tmp_path):
    path = tmp_path / "data.csv.gz"
    path.write_bytes(gzip.compress(b"a\n1\n"))
    assert [each.done for each in read(str(path), FileOptions(), note=lambda line: None)] == [1]
