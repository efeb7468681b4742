"""The log of failures, as people save it."""

import pytest

from streams.calibration.events import Event, events_in
from streams.errors import UserError
from streams.formats.files import FileOptions
from streams.formats.files.reader import table_in

MARCH_14, HOUR = 1773446400 * 10**9, 3600 * 10**9


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    with table_in(str(tmp_path / "log.csv"), FileOptions(**options), print) as table:
        return events_in(table, FileOptions(**options), print)


@pytest.mark.parametrize(
    ("mark", "start", "end", "encoding"),
    [
        (",", "2026-03-14", "2026-03-14T02:00Z", "utf-8"),
        (";", "14.03.2026", "14.03.2026 02:00", "utf-8-sig"),
        ("\t", "3/14/2026", "3/14/2026 2:00 AM", "utf-16"),
    ],
)
def test_a_log_reads_alike_however_it_was_saved(tmp_path, mark, start, end, encoding):
    text = f"Note,Asset,Start,End,Verdict\r\nöl,P1,{start},{end},Planned\r\n,P*,{start},,\r\n,,,,\r\n"
    text = text.replace(",", mark)
    assert read(tmp_path, text, encoding) == [
        Event("P1", MARCH_14, MARCH_14 + 2 * HOUR, "planned", "öl"),
        Event("P*", MARCH_14),
    ]


def test_two_columns_are_enough_and_times_are_in_the_zone_of_the_readings(tmp_path):
    assert read(tmp_path, "asset,start\n7,2026-03-14 01:00\n", timezone="Europe/Oslo") == [
        Event("7", MARCH_14)
    ]


def test_a_log_may_be_empty(tmp_path):
    assert read(tmp_path, "asset,start,end\n") == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("machine,start\nP1,2026-03-14\n", "need a column 'asset'"),
        ("asset,start\nP1,2026-03-14\nP2,soon\n", "line 3: the start, 'soon', is not a time"),
        ("asset,start,end\nP1,2026-03-14,2026-03-01\n", "line 2: it ends before it starts"),
        ("asset,start,verdict\nP1,2026-03-14,maybe\n", "line 2: the verdict is real, planned or false"),
        ("asset,start\n,2026-03-14\n", "line 2: the asset is empty"),
        ("asset,start\nP1,01/02/2026\n", "--date-order"),
    ],
)
def test_a_log_that_makes_no_sense_says_where(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, text)
