"""What must hold for any table, however it is written and wherever its blocks are cut."""

import contextlib
import csv
import io
import struct
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.errors import UserError
from streams.formats import times

pytestmark = pytest.mark.slow

floats = st.floats(allow_nan=False, allow_infinity=False)
decimals = st.from_regex(r"[+-]?[0-9]{1,25}\.[0-9]{0,25}([eE][+-]?[0-9]{1,2})?", fullmatch=True)
moments = st.datetimes(datetime.fromisoformat("1980-01-01"), datetime.fromisoformat("2068-01-01"))
names = st.text('abÖ日 ,;"|\\/=<', min_size=1, max_size=8).map(lambda text: f"x{text}y")


def written(rows, separator, end="\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(rows)
    return text.getvalue()


@given(st.lists(floats.map(repr) | decimals, min_size=1, max_size=30), st.sampled_from(".,"))
def test_floats_have_the_bits_that_python_gives(load, cells, mark):
    result = load("a;b\n" + "".join(f"{cell.replace('.', mark)};0{mark}5\n" for cell in cells))
    assert struct.pack(f"{len(cells)}d", *result.values[::2]) == struct.pack(
        f"{len(cells)}d", *map(float, cells)
    )


@given(
    st.lists(st.tuples(moments, names, floats), min_size=1, max_size=20),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.integers(8, 400),
)
def test_a_long_table_comes_back_as_written(load, rows, separator, end, quoting, encoding, block):
    rows.sort(key=lambda row: row[0])
    cells = [
        ("time", "sensor", "value"),
        *((time.isoformat(), name, f"{value:.17e}") for time, name, value in rows),
    ]
    result = load(written(cells, separator, end, quoting).encode(encoding), block=block)
    assert [
        (name, value, datetime.fromisoformat(time), row) for name, value, time, row in result.readings
    ] == [(name, value, time, row) for row, (time, name, value) in enumerate(rows)]


@given(
    st.lists(
        st.lists(st.integers(-99, 99) | st.sampled_from(["NA", "Bad", "inf", "?"]), min_size=3, max_size=3)
    ),
    st.integers(16, 200),
)
def test_every_cell_is_a_reading_or_a_reject(load, rows, block):
    rows = [[1, 2, 3], *rows]
    result = load(written([("x", "y", "z"), *rows], ","), block=block)
    numbers = [
        (name, cell, None, at) for at, row in enumerate(rows) for name, cell in zip("xyz", row, strict=True)
    ]
    assert result.readings == [reading for reading in numbers if isinstance(reading[1], int)]
    assert len(result.readings) + len(result.rejects) == 3 * len(rows)


@given(
    st.lists(moments, min_size=1, max_size=10).map(sorted),
    st.sampled_from(
        [("%d/%m/%Y %H:%M:%S.%f", "dmy"), ("%m/%d/%y %I:%M:%S.%f %p", "mdy"), ("%d %B %Y %H:%M:%S,%f", None)]
    ),
)
def test_dates_come_back_as_strftime_wrote_them(load, moments, spelling):
    content = "time;a\n" + "".join(f"{moment.strftime(spelling[0])};1\n" for moment in moments)
    assert list(map(datetime.fromisoformat, load(content, date_order=spelling[1]).times)) == moments


@given(st.lists(st.integers(10**9, 4 * 10**18) | st.floats(1e9, 4e9), min_size=1, max_size=10))
def test_epoch_times_are_those_that_the_worker_reads(load, numbers):
    def nanoseconds(number):
        with contextlib.suppress(ValueError):
            return time if (time := times.parse(number)) < 92 * 10**17 else None

    content = "ts,a\n1e9,0.5\n" + "".join(f"{number},{row}.5\n" for row, number in enumerate(numbers, 1))
    by_row = sorted(load(content, time_column=("ts",)).readings, key=lambda reading: reading[3])
    assert [times.parse(time) for _, _, time, _ in by_row[1:]] == list(
        filter(None, map(nanoseconds, numbers))
    )


@given(
    st.lists(
        st.sampled_from([*',;\t "\n\n\r.-:/{}[]\0é', "1", "234", "time", "value", "tag", "2026-01-02", "NA"]),
        max_size=40,
    )
)
def test_any_text_gives_readings_or_a_one_line_error(load, pieces):
    try:
        outcome = load("".join(pieces)).readings
    except UserError as error:
        outcome = "\n" not in str(error) and "data.csv" in str(error)
    assert outcome
