"""One table, saved in the many ways that people and programs save it."""

import bz2
import codecs
import gzip
import lzma
import re

import pytest

from streams.errors import UserError

CLEAN = """time,Öl,flow
2026-03-14 10:00:00,4.25,1200.5
2026-03-14 10:00:01,-0.5,987
2026-03-14 10:00:02,4.125,1500.25
2026-03-14 10:00:03,3,2000.75
"""
HEADER, BODY = CLEAN.split("\n", 1)
ROWS = [(4.25, 1200.5), (-0.5, 987), (4.125, 1500.25), (3, 2000.75)]
EXPECTED = [
    (name, value, f"2026-03-14T10:00:0{row}", row)
    for row, values in enumerate(ROWS)
    for name, value in zip(("Öl", "flow"), values, strict=True)
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("Ö", "O\N{COMBINING DIAERESIS}"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "space after commas": CLEAN.replace(",", ", "),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quoted after a space": re.sub(r",([^,\n]+)", r', "\1"', CLEAN),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas in quotes": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands commas": re.sub(r",(\d)(\d{3}\.\d+)", r',"\1,\2"', CLEAN),
    "thousands points": re.sub(r";(\d)(\d{3},)", r";\1.\2", GERMAN),
    "thousands spaces": re.sub(r";(\d)(\d{3},)", ";\\1\N{NO-BREAK SPACE}\\2", GERMAN),
    "thousands apostrophes": re.sub(r",(\d)(\d{3}\.)", r",\1'\2", CLEAN),
    "typeset minus": CLEAN.replace("-0.5", "\N{MINUS SIGN}0.5"),
    "minus in brackets": CLEAN.replace("-0.5", "(0.5)"),
    "minus behind": CLEAN.replace("-0.5", "0.5-"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Line 3 report,,\n,,\n" + CLEAN,
    "title without commas": "Line 3, March\n\n" + CLEAN,
    "export details": "Exported,2026-03-15\nInterval,1\nChannels,2\nGain,0.5\n" + CLEAN,
    "comments": "# Source: rig 7\n# " + CLEAN,
    "group names above": "When,Values,\n" + CLEAN,
    "units": f"{HEADER}\nUTC,bar,l/min\n{BODY}",
    "units in brackets": f"{HEADER}\n,[bar],[l/min]\n{BODY}",
    "dashes for units": f"{HEADER}\n,-,-\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator on rows only": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "a comment column that rows leave out": f"{HEADER},comment\n{BODY}",
    "padded names": CLEAN.replace(HEADER, " time , Öl , flow "),
    "other letter case": CLEAN.replace("time", "TIME"),
    "the header again": CLEAN.replace("987\n", f"987\n{HEADER}\n"),
    "date and time apart": CLEAN.replace("time", "Date,Time").replace(" ", ","),
    "a pandas index": "".join(
        f"{row - 1 if row else ''},{line}\n" for row, line in enumerate(CLEAN.split("\n")[:-1])
    ),
    "R's row names": HEADER
    + "\n"
    + "".join(f'"{row}",{line}\n' for row, line in enumerate(BODY.splitlines(), 1)),
}


@pytest.mark.parametrize("way", SAME)
def test_each_way_of_saving_gives_the_clean_readings(load, way):
    result = load(SAME[way])
    assert result.readings == EXPECTED
    assert not result.rejects


def test_notes_say_how_the_file_was_read(load):
    notes = load(f"Report\n{HEADER},shift\n,bar,l/s,\n" + BODY.replace("\n", ",early\n")).notes
    assert "the header is line 2; skipped as titles or units: line 1, 3" in notes
    assert "times from 'time'; streams 'Öl', 'flow'" in notes
    assert "left out as text, such as 'early': 'shift'" in notes


def test_a_file_without_a_header_names_streams_by_column_number(load):
    result = load("   2.4889000e-01   3.7023000e+03\n   2.4904000e-01  -3.6662000e+03\n")
    assert result.readings == [
        ("1", 0.24889, None, 0),
        ("2", 3702.3, None, 0),
        ("1", 0.24904, None, 1),
        ("2", -3666.2, None, 1),
    ]


@pytest.mark.parametrize(
    ("content", "streams", "values"),
    [
        ("1.5\n2.5\n", ["1"], [1.5, 2.5]),
        ("level\n1,5\n2,25\n", ["level"], [1.5, 2.25]),
        ("a,b\n1,5\n2,25\n", ["a", "b"], [1, 5, 2, 25]),
        ("1,5 2,5\n3,5 4,5\n", ["1", "2"], [1.5, 2.5, 3.5, 4.5]),
        ("0,1\n0.5,1.5\n", ["0", "1"], [0.5, 1.5]),
        ("NA,1.5\n2.5,3.5\n", ["2", "1"], [1.5, 2.5, 3.5]),
        ("Bad Input,1\n2,3\n", ["2", "1"], [1, 2, 3]),
        ("time,101,102\n2026-01-01,1.5,2\n", ["101", "102"], [1.5, 2]),
        ("Time (s)  flow rate\n0 1.5\n1 2.5\n", ["flow rate"], [1.5, 2.5]),
        ("p [bar] q [l/s]\n1.5 2.5\n", ["p [bar]", "q [l/s]"], [1.5, 2.5]),
        ("TIMESTAMP,RECORD,Batt\nTS,RN,mV DC\n2026-01-01,1,12.5\n", ["RECORD", "Batt"], [1, 12.5]),
        ("a,b,c\n1,Off,Idle\n2,3,4\n2,3,4\n", ["a", "b", "c"], [1, 2, 3, 4, 2, 3, 4]),
        ("a,b\n1,2\n" + "a footnote\n" * 9, ["a", "b"], [1, 2]),
        ("a,b,remark\n999.5,2,\n1,000.5,3,\n998.5,2,\n", ["a", "b"], [999.5, 2, 998.5, 2]),
        ("V,A\n230.5,1.5\n", ["V", "A"], [230.5, 1.5]),
        ("p,p,p (2)\n1,2,3\n", ["p", "p (3)", "p (2)"], [1, 2, 3]),
        ('"flow\n(l/s)",b\n1,2\n3,4\n', ["flow (l/s)", "b"], [1, 2, 3, 4]),
        ("sensor name,value\npump 1,5\npump 2,6\n", ["pump 1", "pump 2"], [5, 6]),
        ("sensor,value\nns=3;s=T,5\nns=3;s=P,6\n", ["ns=3;s=T", "ns=3;s=P"], [5, 6]),
    ],
)
def test_small_files_that_could_be_split_or_headed_two_ways(load, content, streams, values):
    result = load(content)
    assert (result.streams, result.values) == (streams, values)


def test_flags_overrule_what_is_recognised(load):
    assert load("1,5\n2,5\n", decimal=",").values == [1.5, 2.5]
    assert load("7,8\n1,2\n", header_line=1).streams == ["7", "8"]
    assert load("x,y\n1,2\n", header_line=0).streams == ["1", "2"]
    assert load("a:b\n1:2\n", separator=":").values == [1, 2]
    assert load("давление\n1\n".encode("cp1251"), encoding="cp1251").streams == ["давление"]


def test_the_encoding_is_told_by_the_first_letters_that_show_it(load):
    result = load(("sensor,value\n" + "Luft,1\n" * 100 + "Öldruck °C,2\n").encode("cp1252"), block=64)
    assert (result.streams, "read as cp1252" in result.notes) == (["Luft", "Öldruck °C"], True)


@pytest.mark.parametrize("block", range(20, 26))
def test_a_block_may_end_inside_a_letter(load, block):
    assert load("sensor,value\n" + "温度計,1\n" * 9, block=block).streams == ["温度計"]


@pytest.mark.parametrize(("names", "encoding"), [("время,давление", "cp1251"), ("時刻,圧力", "cp932")])
def test_another_script_in_a_code_page_is_asked_about_and_not_garbled(load, names, encoding):
    content = (names + "\n" + "2026-03-14 10:00:00,4.25\n" * 50).encode(encoding)
    with pytest.raises(UserError, match="--encoding"):
        load(content)
    assert load(content, encoding=encoding).streams == names.split(",")[1:]


@pytest.mark.parametrize("block", [32, 4096])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1,2,3", "2 cells expected, 3 found"),
        ("7", "2 cells expected, 1 found"),
        ('"1,2', "a quote is never closed"),
    ],
)
def test_a_broken_row_is_rejected_alone_by_its_line(load, line, cause, block):
    result = load("a,b\n" + "1,2\n" * 20 + f"{line}\n" + "3,4\n" * 20 + '"5",6\n', block=block)
    assert result.values == [1, 2] * 20 + [3, 4] * 20 + [5, 6]
    [reject] = result.rejects
    assert (reject.record, reject.reason) == (20, "malformed")
    assert f"data.csv line 22: {cause}" in reject.detail


@pytest.mark.parametrize("block", [16, 21, 4096])
def test_line_breaks_in_quotes_keep_rows_and_line_numbers(load, block):
    result = load("a,remark\n" + "1,x\n" * 5 + '2,"one\ntwo\nthree"\n3,x\nBad,x\n', block=block)
    assert result.values == [1] * 5 + [2, 3]
    assert [(reject.record, "line 11," in reject.detail) for reject in result.rejects] == [(7, True)]


def test_a_last_row_that_was_cut_off_is_not_read(load):
    result = load("a,b,remark\n1.25,2.25,x\n1.25,2")
    assert (result.values, result.reasons) == ([1.25, 2.25], {"malformed": 1})


@pytest.mark.parametrize("last", ["Total,72,", "60,72,", "Mean,6,", "7,1,Sum:"])
@pytest.mark.parametrize("end", ["", "\n"])
def test_totals_below_a_table_without_times_are_not_readings(load, last, end):
    result = load("a,b,remark\n" + "5,6,x\n" * 12 + last + end)
    assert len(result.values) == 24
    assert [reject.detail.endswith("line 14: a row of totals") for reject in result.rejects] == [True]


def test_a_stream_called_max_is_not_a_total(load):
    assert load("sensor,value\nmin,1\nmax,2\nmin,3\nmax,4\n").values == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "data.csv: the file is empty"),
        ("time,value\n", "no rows of numbers below the header 'time', 'value'"),
        ("a,b\nx,y\n", "no readings"),
        ("a,b\n1,5,2,5\n1,6,2,4\n", "line 1: the header has 2 names, but rows have 4 cells"),
        ("flow rate level\n1.5 2.5\n", "line 1: the header has more words than the 2 cells of a row"),
        ("a,b\n" + "1,2\n" * 5 + "c,d,e\n" + "1,2,3\n" * 9, "a second header further down"),
        ("a,b\n1,2\nb,a\n2,1\n", "line 3: a second header, with other columns"),
        (
            "".join(f"K{key} {key % 3}\n" if key % 9 else f"K{key} Shaft\n" for key in range(2007, 2060)),
            "not read",
        ),
        ("a,b\n" + "1,2\n3,4\n5.1~0~7\n" * 30, "line 4: 2 cells expected, 1 found: '5.1~0~7'. With 30 such"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged or cut short"),
        (CLEAN.encode("utf-16")[:-1], "--encoding"),
        (bytes(range(256)) * 4, "binary data"),
        (b"\xd0\xcf\x11\xe0 and so on", "not a readable workbook"),
        (b"1" * (17 << 20), "line 1: longer than 16 MB"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_read_is_refused_with_its_cause(load, content, message):
    with pytest.raises(UserError, match=re.escape(message)):
        load(content)


def test_a_folder_is_refused(load, tmp_path):
    with pytest.raises(UserError, match="cannot be read: Is a directory"):
        load(tmp_path)


@pytest.mark.parametrize(
    "option",
    [
        {"timezone": "Mars/Olympus"},
        {"encoding": "hex"},
        {"decimal": ";"},
        {"date_order": "ydm"},
        {"header_line": -1},
    ],
)
def test_a_bad_option_is_named(load, option):
    with pytest.raises(UserError, match=f"--{next(iter(option)).replace('_', '-')}"):
        load(CLEAN, **option)


@pytest.mark.parametrize("block", [70, 4096])
@pytest.mark.parametrize("later", ["Time,pH", "Time,Depth,pH,Temp"])
def test_each_session_is_read_by_its_own_header(load, later, block):
    first = "Time,Temp,pH\n" + "".join(f"2026-01-01 00:{i:02},20.5,7.5\n" for i in range(5))
    cells = {"Depth": "3.5", "pH": "8.5", "Temp": "21.5"}
    row = ",".join(cells[name] for name in later.split(",")[1:])
    result = load(
        f"{first}\n{later}\n" + "".join(f"2026-01-02 00:{i:02},{row}\n" for i in range(40)), block=block
    )
    acid = [(value, row) for name, value, _, row in result.readings if name == "pH"]
    assert (acid, result.rejects) == ([(7.5 + (row >= 5), row) for row in range(45)], [])
    assert "line 8 is a header with other columns" in result.notes


@pytest.mark.parametrize(
    "top",
    [
        "machine,A,A,B,B\nquantity,kW,temp,kW,temp\n",
        ",A,,B,\ntime,kW,temp,kW,temp\n",
        "time,A,,B,\n,kW,temp,kW,temp\n",
        ",A,A,B,B\n,kW,temp,kW,temp\ntime,,,,\n",
        "Plant report,,,,\ntime,A,A,B,B\n,kW,temp,kW,temp\n,[kW],[°C],[kW],[°C]\n",
    ],
)
def test_names_in_two_rows_are_joined(load, top):
    result = load(top + "".join(f"2026-01-01 00:0{i},1.5,2.5,3.5,4.5\n" for i in range(9)))
    assert (result.streams, result.times[0]) == (["A/kW", "A/temp", "B/kW", "B/temp"], "2026-01-01T00:00:00")


def test_a_name_with_a_no_break_or_an_invisible_space_is_the_same_stream(load):
    content = "tag,value\nkiln 1,1\nkiln\N{NO-BREAK SPACE}1,2\nkiln 1\N{ZERO WIDTH SPACE},3\n"
    assert load(content).streams == ["kiln 1"]


@pytest.mark.parametrize("block", [40, 4096])
def test_regular_lines_keep_their_places_among_odd_ones(load, block):
    odd = ['"a",1', "a,2", "x,y,z", '"a",3', '"two\nlines,\nb,9\n",4', "", '"a""",5', "a,6", "a"]
    result = load("\n".join(["sensor,value", *["a,0"] * 9, *odd]), block=block)
    assert [(value, row) for _, value, _, row in result.readings[9:]] == [
        (1, 9),
        (2, 10),
        (3, 12),
        (4, 13),
        (5, 14),
        (6, 15),
    ]
    assert [reject.detail.split(": ")[0][-7:] for reject in result.rejects] == ["line 13", "line 22"]
