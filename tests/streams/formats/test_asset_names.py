"""Machines are found from the names of their tags, and nothing else is taken for one."""

import numpy as np
import pytest

import shiftwatch
from streams.cli.init import with_asset_mark
from streams.errors import UserError
from streams.formats.asset_names import asset_in, mark_of
from streams.formats.messages import Source
from tests.support.feeding import Log, rules

ONE = [
    ["Flow (m3/h)", "Vibration (mm/s)", "Hours since service"],
    ["Flow [kg/h]", "Speed km/h", "vib_mm/s_rms", "Density, kg/m3"],
    ["Flow \uff08m3/h\uff09", "Speed 【1/min】"],
    ["On/Off", "I/O load", "Temp"],
    ["FIC101.PV", "FIC101.SP", "TIC102.PV", "TIC102.SP"],
    ["accel.x", "accel.y", "gyro.x", "gyro.y"],
    ["motor.temp", "bearing.temp", "motor.current"],
    ["PM2.5", "PM1.0", "CO2"],
    ["bearing1_temp", "bearing2_temp", "oil_temp"],
    ["inlet temp", "inlet flow", "outlet temp", "outlet flow"],
    ["XMEAS_1", "XMEAS_2", "XMV_1", "XMV_2"],
    ["P101.Temp", "P101.Flow"],
]
SEVERAL = [
    {"P101.Temp": "P101", "P103.Flow": "P103"},
    {"P101.Temp.PV": "P101", "P101.Temp.SP": "P101", "P103.Flow (m3/h)": "P103", "Ambient": None},
    {f"Site.{side}.{tag}": f"Site.{side}" for side in ("North", "South") for tag in ("Temp", "Flow")},
    *({f"P-{n}{mark}{tag}": f"P-{n}" for n in (1, 2) for tag in ("Temp", "Vib")} for mark in ":_- \\"),
    {"p1/Flow (m3/h)": "p1", "p1/motor.temp": "p1", "a/b/Speed km/h": "a/b", "m/s": "m"},
    {"p1/flow": "p1", "p2/flow": "p2", "ambient": None},
]


@pytest.mark.parametrize("names", ONE)
def test_the_tags_of_one_machine_stay_together(names):
    assert {asset_in(name, mark_of(names)) for name in names} == {None}


@pytest.mark.parametrize("assets", SEVERAL)
def test_machines_are_told_apart(assets):
    assert {name: asset_in(name, mark_of(assets)) for name in assets} == assets


def faults(names):
    """The first two rise, and soon afterwards the last falls."""
    values = np.random.default_rng(0).standard_normal((1500, len(names)))
    values[1200:, :2] += 8
    values[1230:, -1] -= 8
    return dict(zip(names, values.T, strict=True))


def test_two_machines_in_a_table_have_an_incident_each_unless_the_user_says_otherwise():
    table = faults(["P101.Temp", "P101.Vib", "P103.Temp", "P103.Flow"])
    found = shiftwatch.watch(table)
    assert found.incidents["asset"].to_pylist() == ["P101", "P103"]
    assert any("'P101', 'P103'" in note for note in found.notes)
    assert shiftwatch.watch(table, asset_mark="/").incidents["asset"].to_pylist() == [""]
    assert {each["asset"] for each in shiftwatch.Detector().update(table)} == {"P101", "P103"}


def test_names_with_units_are_one_incident_and_stay_whole():
    (incident,) = shiftwatch.watch(faults(ONE[0])).incidents.to_pylist()
    assert (incident["asset"], len(incident["streams"])) == ("", 3)
    assert all(name in incident["summary"] for name in ONE[0])


def test_init_names_the_mark_only_where_it_matters():
    def mark(*names, **source):
        return with_asset_mark(Source(topic="t", **source), list(names)).asset_mark

    assert (mark("P101.Temp", "P103.Flow"), mark("p/Flow (m3/h)", "p/Temp")) == (".", "/")
    assert mark("p/flow", "p/temp") is mark("P101.Temp", "P103.Flow", asset="{site}") is None


@pytest.mark.parametrize(
    ("key", "assets"), [("", ["P101.Temp", "p/Flow (m3"]), ('asset_mark = "."', ["P101", "p"])]
)
def test_a_running_apps_streams_are_regrouped_only_if_its_source_asks(key, assets):
    log = Log(f'[[source]]\ntopic = "t"\n{key}\n[[monitor]]\nname = "m"\narl = 1e4')
    log.feed(["P101.Temp", "p/Flow (m3/h)"], [1.0, 2.0])
    assert [log.pipeline.runners["m"].asset_of(row) for row in range(2)] == assets


def test_sources_agree_on_the_mark():
    with pytest.raises(UserError, match="need the same one"):
        rules('[[source]]\ntopic = "a"\nasset_mark = "."\n[[source]]\ntopic = "b"\nasset_mark = ":"')
