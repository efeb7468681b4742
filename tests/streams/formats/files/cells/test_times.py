"""Cells as times."""

from datetime import date, timedelta

import pytest

from streams.errors import UserError


def timed(*times, name="time"):
    return f"{name};a\n" + "".join(f"{time};1\n" for time in times)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "2026-03-14T15:09:26",
            "2026-03-14 15:09:26Z",
            "2026-03-14T20:39:26+05:30",
            "2026-03-14 10:09:26 -0500",
        ),
        *("2026-03-14 15:09:26 UTC", "2026/03/14 15:09:26", "2026.3.14 15:09:26", "2026年3月14日 15:09:26"),
        *(
            "14/03/2026 15:09:26",
            "3/14/2026 3:09:26 PM",
            "14.03.2026 15:09:26",
            "14.03.26 15:09:26",
            "3/14/26 15:09:26",
        ),
        *(
            "14 Mar 2026 15:09:26",
            "14-MAR-26 15:09:26",
            "March 14th, 2026, 3:09:26 p.m.",
            "14. März 2026 15:09:26",
        ),
        *("Sat Mar 14 15:09:26 2026", "Sat Mar 14 16:09:26 CET 2026", "14/Mar/2026:17:09:26 +0200"),
        *("Sat Mar 14 2026 16:09:26 GMT+0100 (Central European Standard Time)", "15:09:26 14.03.2026"),
        *("14MAR2026:15:09:26", "2026-03-14-15.09.26", "14.03.2026 15h09m26s", "3/14/2026 8:09:26 AM PDT"),
        *(
            "2026-03-14T16:09:26+01:00[Europe/Berlin]",
            "2026-03-14 16:09:26 +0100 CET",
            "14 mars 2026 15:09:26",
        ),
        *("Saturday, March 14, 2026 at 3:09:26 PM", "2026-Mar-14 15:09:26", "3:09:26 PM, 14 March 2026"),
        *("2026 03 14 15:09:26", "20260314T160926+0100", "14.03.2026/15:09:26", "Mar 14, 2026 @ 15:09:26"),
        *("Sat, 14 Mar 2026 15:09:26 GMT", "20260314150926", "20260314T150926Z"),
        *(
            "1773500966",
            "1773500966000",
            "1773500966000000",
            "1773500966000000000",
            "1.773500966e9",
            "46095,6315509259",
        ),
    ],
)
def test_each_spelling_gives_the_same_instant(load, text):
    assert load(timed(text)).times == ["2026-03-14T15:09:26"]


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("1773500966123456789", "2026-03-14T15:09:26.123456789"),
        ("14.03.2026 15:09:26,123456789", "2026-03-14T15:09:26.123456789"),
        ("1773500966.25", "2026-03-14T15:09:26.25"),
        ("3/14/2026 12:05 AM", "2026-03-14T00:05:00"),
        ("3/14/2026 12:05 PM", "2026-03-14T12:05:00"),
        ("13.03.2026 24:00", "2026-03-14T00:00:00"),
        ("01.02.2026", "2026-02-01T00:00:00"),
        ("2026-03-14T15", "2026-03-14T15:00:00"),
        ("20260314", "2026-03-14T00:00:00"),
    ],
)
def test_fractions_and_edges_are_exact(load, text, time):
    assert load(timed(text)).times == [time]


@pytest.mark.parametrize("spelling", ["2026-{}-15 12:00:00", "15.{}.2026 12:00"])
def test_times_without_a_zone_follow_the_timezone_and_its_summer(load, spelling):
    content = timed(spelling.format("01"), spelling.format("07"))
    assert load(content, timezone="Europe/Berlin").times == ["2026-01-15T11:00:00", "2026-07-15T10:00:00"]


def test_a_time_with_a_zone_keeps_it_among_times_without(load):
    content = timed("2026-01-15 12:00:00Z", "2026-01-15 14:00:00")
    assert load(content, timezone="Europe/Berlin").times == ["2026-01-15T12:00:00", "2026-01-15T13:00:00"]


@pytest.mark.parametrize(("last", "first"), [("13/02/2026", "2026-02-01"), ("01/13/2026", "2026-01-02")])
def test_a_date_far_into_the_file_settles_day_or_month_first(load, last, first):
    content = timed(*["01/02/2026 10:00"] * 200, f"{last} 10:00")
    assert load(content, block=128).times[0] == f"{first}T10:00:00"


def test_day_or_month_first_is_asked_for_if_no_date_settles_it(load):
    content = timed("01/01/2026", "01/02/2026")
    with pytest.raises(
        UserError, match=r"line 3, column 'time': '01/02/2026' could be .* --date-order dmy or mdy"
    ):
        load(content)
    assert load(content, date_order="mdy").times[1] == "2026-01-02T00:00:00"


def test_a_change_of_order_far_into_the_file_stops_the_reading(load):
    with pytest.raises(UserError, match=r"line 202, column 'time': '02/14/2026' cannot be day first"):
        load(timed(*["13/02/2026"] * 200, "02/14/2026"), block=128)


@pytest.mark.parametrize("pattern", ["%d/%m/%y", "%y/%m/%d", "%m/%d/%y"])
def test_two_digit_years_are_found_by_the_step_from_day_to_day(load, pattern):
    days = [date(2026, 3, 10) + timedelta(number) for number in range(6)]
    assert load(timed(*(day.strftime(pattern) for day in days))).times == [f"{day}T00:00:00" for day in days]


def test_times_of_day_alone_run_on_past_midnight(load):
    content = timed(*["23:59:59"] * 10, "0:00:01", *["00:00:02"] * 10)
    times = load(content, block=48).times
    assert (times[0], times[10], times[-1]) == (
        "1970-01-01T23:59:59",
        "1970-01-02T00:00:01",
        "1970-01-02T00:00:02",
    )


@pytest.mark.parametrize(
    ("name", "time"), [("time", "00:25:00"), ("Time [ms]", "00:00:01.5"), ("t", "00:25:00")]
)
def test_elapsed_time_counts_from_1970_in_the_unit_of_its_name(load, name, time):
    assert load(timed(0, 1500, name=name)).times[1] == f"1970-01-01T{time}"


def test_whole_numbers_that_may_be_seconds_or_spreadsheet_days_are_asked_about(load):
    with pytest.raises(UserError, match="--time-unit s or --time-unit excel"):
        load(timed(46095, 46096))
    assert load(timed(46095), time_unit="excel").times == ["2026-03-14T00:00:00"]


def test_a_temperature_called_t_and_a_cycle_time_are_streams(load):
    assert load("T,cycle time\n20,5\n20,6\n").streams == ["T", "cycle time"]


@pytest.mark.parametrize(
    "bad", ["", "Total", "2026-02-30 10:00:00", "2026-03-14 25:00:00", "9999-01-01", "10:00"]
)
def test_a_row_without_a_time_is_rejected_once(load, bad):
    result = load(f"time,a,b\n2026-03-14 10:00:00,1,2\n{bad},3,4\n2026-03-14 10:00:02,5,6\n")
    assert (result.values, result.reasons) == ([1, 2, 5, 6], {"bad_time": 1})
    assert f"line 3: {bad!r} in 'time' is not a time" in result.rejects[0].detail


def test_an_unknown_spelling_is_refused_and_can_be_ignored(load):
    content = timed("week 1", "week 2", "week 3")
    with pytest.raises(UserError, match=r"line 2, column 'time': 'week 1' is not a time .* --ignore 'time'"):
        load(content)
    assert load(content, ignore=("time",)).times == [None] * 3


def test_letters_of_several_zones_are_asked_about_and_the_timezone_settles_them(load):
    content = timed("01-Nov-26 1:30:00 AM CDT", "01-Nov-26 1:30:00 AM CST")
    with pytest.raises(UserError, match=r"line 3, column 'time': CST is not one known zone; pass --timezone"):
        load(content)
    assert load(content, timezone="America/Chicago").times == ["2026-11-01T06:30:00", "2026-11-01T07:30:00"]
    assert load(timed("2026-01-01 08:00 CST"), timezone="Asia/Shanghai").times == ["2026-01-01T00:00:00"]


@pytest.mark.parametrize(("name", "last"), [("ms", "01.45"), ("uptime_us", "00.00145"), ("t [ms]", "01.45")])
def test_elapsed_time_is_the_time_or_else_left_out_and_never_a_stream(load, name, last):
    alone = load(f"{name},a\n" + "".join(f"{50 * i},1.5\n" for i in range(30)))
    assert (alone.streams, alone.times[-1]) == (["a"], f"1970-01-01T00:00:{last}")
    beside = f"time,{name},a\n" + "".join(f"2026-01-01 00:00:{i:02},{1000 * i},1.5\n" for i in range(30))
    assert load(beside).streams == ["a"]


def test_milliseconds_in_a_column_of_their_own_are_no_stream_but_a_delay_is(load):
    rows = "".join(f"2026-01-01 00:00:{i // 4:02},{i % 4 * 250},{i}.5\n" for i in range(60))
    assert load("time,ms,a\n" + rows).streams == ["a"]
    assert load("ms,a\n" + "".join(f"{20 + i * 7 % 5},1.5\n" for i in range(30))).streams == ["ms", "a"]


def test_minutes_and_seconds_that_no_clock_shows_are_no_times(load):
    clocks = (
        "9:59",
        "10:60",
        "10:05:61",
        "10:06:60",
        "10:07:08,5",
        "10:08:09:250",
        "24:00",
        "24:01",
        "25:00",
    )
    result = load(timed(*(f" 14.03.2026 {clock}" for clock in clocks)))
    assert result.times == [
        *(f"2026-03-14T{clock}" for clock in ("09:59:00", "10:07:00", "10:07:08.5", "10:08:09.25")),
        "2026-03-15T00:00:00",
    ]
    assert result.reasons == {"bad_time": 4}
