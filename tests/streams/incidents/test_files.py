"""Incidents from a file: the command, the library and the report agree."""

import json

import numpy as np
import pandas as pd
import pytest

import shiftwatch as library
from tests.streams.web.support import content_of
from tests.support.machines import PLANT, Machine, plant_rows


def pump(rows=3000):
    """The flow falls, and the head and then the heat follow. Much later the heat alone rises for good."""
    values = np.random.default_rng(0).standard_normal((rows, 3))
    for column, (start, size) in enumerate(((1500, -6), (1510, 4), (1530, 9))):
        values[start:1700, column] += size
    values[2600:, 2] += 5
    times = pd.date_range("2026-03-01", periods=rows, freq="min", tz="UTC")
    return pd.DataFrame({"time": times} | dict(zip(("flow", "head", "heat"), values.T, strict=True)))


def test_the_library_gives_a_table_with_a_row_for_each_incident():
    first, second = library.watch(pump(), chart="cusum", arl=1e7).incidents.to_pylist()
    assert [each["stream"] for each in first["streams"]] == ["flow", "head", "heat"]
    assert (first["suspect"], first["open"], first["alarms"]) == ("flow", False, 3)
    assert first["began"] <= first["opened"] < first["closed"] < second["began"]
    assert (second["suspect"], second["open"], second["closed"]) == ("heat", True, None)
    assert library.watch(pump(1400), chart="cusum", arl=1e7).incidents.to_pandas().empty
    untimed = library.watch(pump().drop(columns="time"), chart="cusum", arl=1e7).incidents
    assert untimed.select(["opened", "alarms"]).to_pydict() == {"opened": [None, None], "alarms": [3, 1]}


@pytest.mark.slow
def test_the_command_and_the_report_give_the_librarys_incidents(shiftwatch, tmp_path):
    pump().to_csv(path := tmp_path / "pump.csv", index=False)
    flags = ("--chart", "cusum", "--arl", "1e7", "--incidents")
    done = shiftwatch("watch", path, *flags, "--json", "--report", report := tmp_path / "report.html")
    printed = [json.loads(line) for line in done.stdout.splitlines()]
    table = library.watch(path, chart="cusum", arl=1e7).incidents.select(["id", "summary"]).to_pylist()
    assert [{key: each[key] for key in ("id", "summary")} for each in printed] == table
    assert content_of(report)["incidents"] == printed[::-1]
    assert "2 incidents\n" in done.stderr
    assert f"{printed[1]['id']}  [open]  heat is up" in shiftwatch("watch", path, *flags).stdout


@pytest.mark.slow
def test_each_fault_of_the_plant_is_one_incident(public_data):
    machine, rows = Machine(PLANT, 180), plant_rows(public_data / "tep")

    def opened(start):
        return [each for each in machine.incidents() if start <= each.alarms[0].reading < start + 480]

    machine.send(rows[:3220])
    (first,) = opened(1620)
    assert (first.alarms[0].reading, len(first.streams) > 30) == (1627, True)
    assert not any(alarm.is_open for alarm in first.alarms if alarm.reading < 2300)
    # Streams that go only where the first fault took them reopen its incident, and the rest are news.
    moved = {signal.stream for signal in machine.send(rows[3220:]) if signal.kind == "alarm"}
    (second,) = opened(3220)
    assert (second.alarms[0].reading < 3230, len(second.streams) > 10, len(moved) > 30) == (True, True, True)
