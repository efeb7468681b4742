"""Files as loggers, historians and dashboards save them."""

import gzip
import json
from datetime import UTC, datetime, timedelta

import pytest

from streams.errors import UserError
from streams.formats.files.roles.fleet import FleetFinder

T0 = datetime(2026, 1, 5, tzinfo=UTC)
N = 30


def at(minutes):
    return f"{T0 + timedelta(minutes=minutes):%Y-%m-%dT%H:%M:%S}"


def x(row):
    return 2.5 + row * 7 % 11 / 16


def table(header, row, count=N):
    return header + "\n" + "".join(row(i) + "\n" for i in range(count))


SETTINGS = {
    "two sections": "Tool\t\nVersion\t2\nDate\t2026/01/05\nTime\t08:00:00,25\n***End***\t\n\t\n"
    "Channels\t2\t\t\n"
    "Samples\t30\t30\t\nTime\t08:00:00,25\t08:00:00,25\t\nX_Dimension\tTime\tTime\t\nX0\t0,0E+0\t0,0E+0\t\n"
    "Delta_X\t0,1\t0,1\t\n***End***\t\t\t\n",
    "a setting for each channel": "Channel\tCH1\tCH2\nRange\t10\t10\nGain\t1\t2\nOffset\t0\t0\n",
    "a marker": "Date\ttoday\nSite\tA\tnorth\n[Data]\n",
    "other marks": "Logger: A, rev. 2\nRate, Hz: 10\nStart, local: 08:00\n",
}


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("last", ["", "\tComment"])
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("timed", [False, True])
def test_the_table_is_found_below_a_block_of_settings(load, settings, last, decimal, timed):
    def row(i):
        return f"{f'{i / 2:.2f}' if timed else ''}\t{x(i):.4f}\t{5 + x(i):.4f}".replace(".", decimal)

    result = load(SETTINGS[settings] + table("X_Value\tForce\tSupply" + last, row))
    assert (result.streams, result.rejects) == (["Force", "Supply"], [])
    assert result.values[::2] == [x(i) for i in range(N)]
    assert result.times[-1] == ("1970-01-01T00:00:14.5" if timed else None)


@pytest.mark.parametrize(
    ("header", "row", "step"),
    [
        ("TIMESTAMP,RECORD,p,p_TMx", lambda i: f"{at(1440 * i)},{900 + i},{x(i)},{at(1440 * i - 600)}", 1440),
        ("day,p,peak", lambda i: f"{at(1440 * i)[:10]},{x(i)},{i % 9 + 10}:30", 1440),
        ("Date,Time,p,peak", lambda i: f"{at(i).replace('T', ',')},{x(i)},{at(i - 99)}", 1),
        ("installed,logged,p", lambda i: f"{at(-9999)},{at(i)},{x(i)}", 1),
        ("time,received,p", lambda i: f"{at(i - 5) if i % 3 else ''},{at(i)},{x(i)}", 1),
        ("time,epoch,p", lambda i: f"{at(i - 5) if i % 3 else ''},{1767571200 + 60 * i},{x(i)}", 1),
        ("local time,UTC time,p", lambda i: f"{at(i + 60)},{at(i)},{x(i)}", 1),
        ("#,time,Elapsed Time (s),unix_time,p", lambda i: f"{i},{at(i)},{i * 60},{1767571200 + i},{x(i)}", 1),
        ("Date,Time,p", lambda i: f"{'' if i % 24 else at(60 * i)[:10]},{at(60 * i)[11:]},{x(i)}", 60),
        ("TIME_START,TIME_END,p", lambda i: f"2026010500{i:02},2026010500{i + 1:02},+ {x(i)}", 1),
        ("No,year,month,day,hour,p", lambda i: f"{i},2026,1,{5 + i // 24},{i % 24},{x(i)}", 60),
    ],
)
def test_one_time_is_taken_and_no_other_time_or_row_number_is_a_stream(load, header, row, step):
    assert load(table(header, row)).readings == [("p", x(i), at(step * i), i) for i in range(N)]


def test_a_reading_that_is_a_time_or_a_total_stays_a_stream_and_a_row_number_can_be_asked_for(load):
    content = table("n,time,cycle time,made", lambda i: f"{i},{at(i)},{x(i)},{5000 + i}")
    assert load(content).streams == ["cycle time", "made"]
    assert "left out as row numbers or further times: 'n'" in load(content).notes
    assert load(content, columns=("n",)).streams == ["n"]
    lines = "".join(json.dumps({"seq": i, "time": at(i), "p": x(i)}) + "\n" for i in range(N))
    assert load(lines).streams == ["p"]


def test_each_tag_may_have_its_own_times(load):
    result = load(
        table("a Time,a,b Time,b", lambda i: (f"{at(i)},1.5" if i < 20 else ",") + f",{at(2 * i)},2.5")
    )
    assert [time for name, _, time, _ in result.readings if name == "a"] == [at(i) for i in range(20)]
    assert [time for name, _, time, _ in result.readings if name == "b"] == [at(2 * i) for i in range(N)]
    assert not result.rejects


@pytest.mark.parametrize(
    ("name", "minutes"),
    [
        ('"Date Time, GMT+02:00"', -120),
        ("Time (UTC-5)", 300),
        ("Time (UTC+05:30)", -330),
        ("Timestamp [Europe/Berlin]", -60),
        ("Date-Time (PDT)", 420),
        ("time_CET", -60),
        ("Time (UTC)", 0),
        ("Date/Time", 0),
    ],
)
def test_a_zone_in_the_time_columns_name_is_used_unless_the_flag_names_one(load, name, minutes):
    content = f"{name},p\n{at(0)},1\n"
    assert load(content).times == [at(minutes)]
    assert load(content, timezone="-01:00").times == [at(60)]


def test_an_abbreviation_of_several_zones_is_pointed_out(load):
    assert "'CST' in 'Time (CST)' is not one zone" in load(f"Time (CST),p\n{at(0)},1\n").notes


def test_a_loggers_status_rows_validity_and_second_time_are_no_readings(load):
    def row(i):
        name, valid = ("$RT_OFF$", 2) if i == 7 else ("oven", int(i != 9))
        return f'"{name}";"{at(i)}";{x(i)};{valid};{46027000000 + 694.4 * i:.1f}'.replace(".", ",")

    result = load(
        table('"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', row) + '"$RT_COUNT$";31;;;;\n'
    )
    assert result.readings == [("oven", x(i), at(i), i) for i in range(N) if i not in (7, 9)]
    assert result.reasons == {"status_row": 2, "bad_quality": 1}


@pytest.mark.parametrize("block", [400, 1 << 20])
@pytest.mark.parametrize(
    ("header", "row", "streams"),
    [
        ("Anlage,time,p", lambda m, i: f"{'AB'[m]},{at(i)},{x(i)}", ["A/p", "B/p"]),
        ("time,k,p", lambda m, i: f"{at(i + 3 * m)},{m + 1},{x(i)}", ["1/p", "2/p"]),
        ("Wind_turbine_name,time,p", lambda m, i: f"{'AB'[m]},{at(i + 9000 * m)},{x(i)}", ["A/p", "B/p"]),
        ("k,cycle,p", lambda m, i: f"{m + 1},{i + 1},{x(i)}", ["1/p", "2/p"]),
        ("line,tag,time,value", lambda m, i: f"{'AB'[m]},p,{at(i)},{x(i)}", ["A/p", "B/p"]),
    ],
)
def test_machines_listed_one_after_another_are_kept_apart(load, header, row, streams, block):
    def both(i):
        return f"{row(*divmod(i, 3000))},{x(i + 1)}"

    result = load(table(f"{header},other", both, 3020), block=block * 100)
    assert [name for name in result.streams if name.endswith("p")] == streams


def test_what_changes_with_the_sensor_is_no_machine(load):
    content = table("table,time,tag,value", lambda i: f"{i // 15},{at(i % 15)},{'ab'[i // 15]},{x(i)}")
    assert load(content).streams == ["a", "b"]


def test_a_pipe_stops_at_a_second_machine_that_its_start_did_not_show(load, monkeypatch):
    monkeypatch.setattr(FleetFinder, "search", lambda self: self.find(self._sample.rows))
    content = table("k,time,p", lambda i: f"{'AB'[i // 3000]},{at(i % 3000)},{x(i)}", 3020)
    with pytest.raises(UserError, match=r"another machine begins.*--stream-column 'k'"):
        load(content, block=40_000)


def test_a_state_or_the_end_of_summer_time_is_no_second_machine(load):
    content = table(
        "time,tz,pump,p", lambda i: f"{at(30 * i - 60 * (i > 14))},{'XY'[i > 14]},{('on', 'off')[i > 9]},2.5"
    )
    assert "p" in load(content).streams


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Data Quality", "Good", "Uncertain"),
        ("OPCQuality", "192", "0"),
        ("quality_code", "192.0", "24.0"),
        ("StatusCode", "0", "2147483648"),
        ("Status", "0x00000000", "0x80000000"),
        ("Status", "OK", "Error"),
        ("Validity", "1", "0"),
        ("is_valid", "True", "False"),
        ("Validity", "valid", "invalid"),
        ("Good", "true", "false"),
        ("invalid", "0", "1"),
        ("Substituted", "False", "True"),
        ("Quality", "0xC0", "0x18"),
        ("Status", "{ok}", "{down}"),
    ],
)
def test_a_quality_is_applied_to_its_row_or_to_its_tag(load, name, good, bad):
    def code(i):
        return bad if i == 3 else good

    long = load(table(f"time,tag,value,{name}", lambda i: f"{at(i)},p,{x(i)},{code(i)}"))
    assert (long.streams, long.reasons) == (["p"], {"bad_quality": 1})
    wide = load(table(f"time,p,r,{name}", lambda i: f"{at(i)},{x(i)},{x(i)},{code(i)}"))
    assert (wide.streams, wide.reasons) == (["p", "r"], {"bad_quality": 2})
    for header in (f"p1,p1 {name},r,r {name}", f"p1.Value,p1.{name},r.Value,r.{name}", f"p1,{name},r,{name}"):
        tags = load(table(f"time,{header}", lambda i: f"{at(i)},{x(i)},{code(i)},{x(i)},{good}"))
        assert [name[:1] for name, _, _, row in tags.readings if row == 3] == ["r"]
        assert (len(tags.streams), tags.reasons) == (2, {"bad_quality": 1})


def test_an_ambiguous_code_is_said_to_be_so_and_flags_settle_it(load):
    content = table(
        "time,tag,value,Quality,k", lambda i: f"{at(i)},p,{x(i)},{int(i == 3)},{'AB'[i in (4, 5)]}"
    )
    with pytest.raises(UserError, match=r"'Quality' is ambiguous.*--good"):
        load(content)
    assert not load(content, ignore=("Quality",)).rejects
    assert load(content, good=("0",)).reasons == {"bad_quality": 1}
    assert load(content, quality_column=("k",), good=("A",)).reasons == {"bad_quality": 2}
    with pytest.raises(UserError, match=r"'k' is ambiguous.*--good"):
        load(content, quality_column=("k",))


def test_a_plain_quality_beside_an_ambiguous_one_is_used(load):
    result = load(table("tag,value,Quality,OPCQuality", lambda i: f"p,{x(i)},{'1,0' if i == 3 else '0,192'}"))
    assert result.reasons == {"bad_quality": 1}
    assert "ambiguous" not in result.notes


def test_readings_and_states_with_names_like_a_qualitys_are_not_qualities(load):
    def row(i):
        return f"{190 + i % 5},{5 + i % 3},{i % 2},{190 + i % 4},{'ALARM' if i == 3 else 'OK'}"

    result = load(table("Q,quality,air quality,good,status", row))
    assert result.streams[:4] == ["Q", "quality", "air quality", "good"]
    assert "bad_quality" not in result.reasons


@pytest.mark.parametrize(
    "cell", ["{}%", "{} °C", "{}\N{NO-BREAK SPACE}GiB", "${}", "{} m³/h", "{}kWh", "{} m/s2"]
)
@pytest.mark.parametrize("top", ["a,b", "Export\na,b"])
def test_a_unit_that_every_cell_of_a_column_shares_is_dropped(load, cell, top):
    result = load(table(top, lambda i: f"{cell.format(x(i))},{x(i)} bar"), block=200)
    assert result.readings[::2] == [("a", x(i), None, i) for i in range(N)]


def test_cells_in_different_units_are_never_charted_as_one(load):
    def row(i):
        return f"{at(i)},{x(i)} {'MiB' if i == change else 'GiB'},{x(i)}"

    change = 5
    assert load(table("time,a,b", row)).streams == ["b"]
    assert "'a' has cells in several units ('GiB', 'MiB')" in load(table("time,a,b", row)).notes
    change = 250
    assert load(table("time,a,b", row, 300)).reasons == {"not_a_number": 1}
    assert "several units ('GiB', 'MiB')" in load(table("time,a,b", row, 300), block=2000).notes


@pytest.mark.parametrize("block", [200, 1 << 20])
def test_tables_of_the_same_times_under_one_header_each_are_not_merged(load, block):
    one = table("time,force", lambda i: f"{at(i)},{x(i)}")
    with pytest.raises(UserError, match=f"line {N + 4}: the header comes again and the times start again"):
        load(f"Machine: M1\n{one}Machine: M2\n{one}", block=block)
    later = table("time,force", lambda i: f"{at(N - 2 + i)},{x(i)}")
    assert len(load(one + later, block=block).readings) == 2 * N


@pytest.mark.parametrize(("value", "quality"), [("P1.PV", "P1.Q"), ("flow", "dataintegrity")])
def test_opc_codes_are_known_under_other_names(load, value, quality):
    found = load(table(f"time,{value},{quality}", lambda i: f"{at(i)},{x(i)},{0 if i == 3 else 192}"))
    assert (found.streams, found.reasons) == ([value], {"bad_quality": 1})


@pytest.mark.parametrize(("name", "good", "bad"), [("Quality", 100, 0), ("Status", "G", "E")])
def test_unknown_codes_in_a_long_table_are_called_ambiguous_and_can_be_named(load, name, good, bad):
    content = table(f"time,tag,value,{name}", lambda i: f"{at(i)},p,{x(i)},{bad if i == 3 else good}")
    with pytest.raises(UserError, match="is ambiguous"):
        load(content)
    assert load(content, good=(str(good),)).reasons == {"bad_quality": 1}


def test_milliseconds_may_follow_a_colon(load):
    assert load("time,a\n01/15/2026 00:00:00:017,1\n").times == ["2026-01-15T00:00:00.017"]


def test_several_value_columns_are_one_subgroup_a_row_and_a_row_that_lacks_a_part_is_left_out(load):
    content = table("Sample,d1,d2,d3", lambda i: f"{i + 1},{x(i)},{'' if i == 1 else 7.5},8.5")
    assert "pass --value-column 'd1,d2,d3'" in load(content).notes
    result = load(content, value_column="d1,d2,d3")
    assert (result.streams, result.values[:6]) == (["d"], [x(0), 7.5, 8.5, x(2), 7.5, 8.5])
    assert result.reasons == {"missing": 1, "incomplete_subgroup": 2}


SERIES = [
    {"metric": {"__name__": "load", "instance": name}, "values": [[1767571200, "1.5"], [1767571260, last]]}
    for name, last in (("a", "2"), ("b", "NaN"))
]
ANSWER = {"status": "success", "data": {"resultType": "matrix", "result": SERIES}}


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(ANSWER),
        json.dumps(ANSWER, indent=2, sort_keys=True),
        json.dumps(ANSWER).encode("utf-16"),
        gzip.compress(json.dumps(ANSWER).encode(), mtime=0),
        json.dumps(SERIES),
    ],
    ids=["as sent", "indented", "utf-16", "gzip", "promtool"],
)
def test_a_prometheus_range_answer_gives_a_stream_for_each_series_in_order_of_time(load, content):
    a, b = 'load{instance="a"}', 'load{instance="b"}'
    assert load(content).readings == [(a, 1.5, at(0), 0), (b, 1.5, at(0), 1), (a, 2, at(1), 2)]
    assert load(content).reasons == {"missing": 1}


def test_a_prometheus_answer_that_is_cut_short_or_empty_is_refused(load):
    with pytest.raises(UserError, match="not one whole Prometheus answer"):
        load(json.dumps(ANSWER)[:-9])
    with pytest.raises(UserError, match="matched no series"):
        load('{"status":"success","data":{"resultType":"matrix","result":[]}}')


def test_a_row_of_totals_does_not_make_row_numbers_a_stream(load):
    assert load(table("No,time,p", lambda i: f"{i},{at(i)},{x(i)}") + "Total,,99\n").streams == ["p"]


def test_an_unknown_word_for_good_beside_bad_is_ambiguous(load):
    with pytest.raises(UserError, match="is ambiguous"):
        load(table("time,p,p Quality", lambda i: f"{at(i)},{x(i)},{'Bad' if i == 3 else 'Gut'}"))


def test_every_quality_of_a_row_counts(load):
    content = table(
        "time,Value,Good,Questionable,Substituted", lambda i: f"{at(i)},{i},{i != 1},{i == 2},{i == 3}"
    )
    assert load(content).values == [0, *range(4, N)]


@pytest.mark.parametrize(
    ("codes", "kept"),
    [
        (["0", "1152", "2147483648", "1073741824", "11075584"], 3),
        (["0xC0", "0xD8", "0x18", "0x0", "0x40"], 2),
    ],
)
@pytest.mark.parametrize("block", [90, 4096])
def test_each_code_is_judged_by_the_standard_that_its_column_follows(load, codes, kept, block):
    result = load(table("tag,value,Quality", lambda i: f"p,{i},{codes[i % 5]}"), block=block)
    assert len(result.values) == kept * N // 5
    assert result.values[:2] == [0, 1]


def test_one_tags_status_that_mixes_faults_with_other_words_is_asked_about(load):
    content = table("time,Status,Value", lambda i: f"{at(i)},{{{('alarm', 'fault', 'ok')[min(i, 2)]}}},{i}")
    with pytest.raises(UserError, match="'Status' is ambiguous"):
        load(content)
    assert load(content, good=("ok", "alarm")).values == [0, *range(2, N)]


def test_a_column_of_decimal_commas_beside_one_of_points_is_not_read_as_thousands(load):
    with pytest.raises(UserError, match="--decimal"):
        load(table("a;b", lambda i: f"{('5,875', '6,25')[i < 5]};{x(i)}"))


def test_a_prometheus_answer_may_have_its_keys_in_any_order(load):
    series = {"values": [[1767225600 + i, str(i)] for i in range(50)], "metric": {"__name__": "load"}}
    found = load(json.dumps({"data": {"result": [series], "resultType": "matrix"}, "status": "success"}))
    assert (found.streams, len(found.readings)) == (["load"], 50)


def test_a_machines_states_are_no_quality_though_one_is_a_fault(load):
    content = table("time,status,power", lambda i: f"{at(i)},{('running', 'fault')[i > 20]},{x(i)}")
    assert len(load(content).values) == N


@pytest.mark.parametrize(
    ("name", "further"),
    [
        ("Elapsed (s)", lambda i: 60 * i),
        ("millis", lambda i: 60_000 * i + i % 7),
        ("Export time", lambda i: at(5000 + i // 10 * 60)),
        ("Received", lambda i: at(i + 3)),
        ("Runtime", lambda i: 60 * i + 500),
        ("Runtime", lambda i: f'"{60 * i:,}"'),
        ("Duration [min]", lambda i: i + 0.5),
        ("Laufzeit", lambda i: f"{i / 60:.3f}"),
    ],
)
@pytest.mark.parametrize("way", [1, -1])
def test_a_further_time_in_the_middle_dates_nothing_and_is_no_stream(load, name, further, way):
    rows = [f"{at(i)},{x(i)},{further(i)},{x(i + 1)}" for i in range(N)][::way]
    result = load(table(f"Timestamp,flow,{name},p", rows.__getitem__))
    assert result.streams == ["flow", "p"]
    assert result.times == [at(i // 2) for i in range(2 * N)]


@pytest.mark.parametrize(
    ("header", "own"),
    [
        ("Time,a,Time,b", lambda i: 9000 + i),
        ("Time (a),a,Time (b),b", lambda i: 1 + i),
        ("TT101,Value,PT102,Value", lambda i: 1 + i),
        ("TempTime,Temperature,PressTime,Pressure", lambda i: 2 * i),
    ],
)
def test_pairs_are_known_by_their_names_or_their_pace(load, header, own):
    result = load(table(header, lambda i: f"{at(i)},1.5,{at(own(i))},2.5"))
    assert [time for _, value, time, _ in result.readings if value == 2.5] == [at(own(i)) for i in range(N)]


def test_a_total_that_rises_at_about_the_pace_of_a_clock_is_a_stream(load):
    content = table("time,litres,p", lambda i: f"{at(i)},{60 * i + 3 * x(i * i) * (i % 3)},{x(i)}")
    assert load(content).streams == ["litres", "p"]


@pytest.mark.parametrize(
    ("good", "bad"), [(192, 24), ("0xC0", "0x18"), (0, 0x80320000), ("Good", "Bad"), ("Good", "Uncertain")]
)
def test_a_quality_of_any_name_is_known_by_its_codes(load, good, bad):
    def code(i):
        return bad if i == 3 else good

    long = load(
        table("время,тег,значение,качество", lambda i: f"{at(i // 2)},{'ab'[i % 2]},{x(i)},{code(i)}")
    )
    assert (long.streams, long.reasons) == (["a", "b"], {"bad_quality": 1})
    wide = load(table("time,p,r,Qualité", lambda i: f"{at(i)},{x(i)},{x(i)},{code(i)}"))
    assert (wide.streams, wide.reasons) == (["p", "r"], {"bad_quality": 2})
    tags = load(table("time,p,Calidad,r,Calidad", lambda i: f"{at(i)},{x(i)},{code(i)},{x(i)},{good}"))
    assert (tags.streams, [name for name, _, _, row in tags.readings if row == 3]) == (["p", "r"], ["r"])


def test_ok_and_fault_under_any_name_are_one_tags_quality_but_the_state_of_several(load):
    def row(i):
        return f"{at(i)},{x(i)},{'{fault}' if i == 3 else '{ok}'}"

    assert load(table("time,p,Estado", row)).reasons == {"bad_quality": 1}
    assert not load(table("time,p,Estado,r", lambda i: f"{row(i)},{x(i)}")).rejects


def test_readings_near_192_and_verdicts_on_parts_are_no_qualities(load):
    result = load(
        table("time,volts,p,Result", lambda i: f"{at(i)},{192 + (i == 5)},{x(i)},{('Good', 'Bad')[i == 3]}")
    )
    assert (result.streams, result.rejects) == (["volts", "p"], [])


@pytest.mark.parametrize("spelling", ["2026年01月05日 00時{:02}分", "DT#2026-01-05-00:{:02}:00"])
def test_the_times_of_plcs_and_of_japanese_loggers_are_read(load, spelling):
    result = load(table("when,p", lambda i: f"{spelling.format(N - 1 - i)},{N - 1 - i}.5"))
    assert (result.times, result.values[0]) == ([at(i) for i in range(N)], 0.5)


@pytest.mark.parametrize(
    "spelling", ["5 stycznia 2026 00:{:02}", "2026년 1월 5일 0시 {}분", "R08/01/05 0:{:02}"]
)
def test_dates_in_an_unknown_spelling_stop_the_command_under_any_name(load, spelling):
    content = table("when,p", lambda i: f"{spelling.format(N - i)},{x(i)}")
    with pytest.raises(UserError, match=r"not a time in a known spelling.*--ignore 'when'"):
        load(content)
    assert load(content, ignore=("when",)).times == [None] * N


@pytest.mark.parametrize(
    "content",
    [
        table("~Version\nVERS. 2.0 :\n~Curve\nDEPT.M :\nGR.API :\n~A", lambda i: f"{1000 + i / 2} {x(i)}"),
        table("0\nSECTION\n2\nENTITIES", lambda i: f"  0\nPOINT\n 10\n{x(i)}\n 20\n{x(i + 1)}"),
    ],
    ids=["well log", "drawing"],
)
def test_other_formats_whose_numbers_line_up_are_refused(load, content):
    with pytest.raises(UserError, match=r"this format is not read.*--header-line"):
        load(content)
