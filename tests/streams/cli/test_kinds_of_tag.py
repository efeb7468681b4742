"""Kinds of tag as a user meets them: keys, what is left out, summaries, and the census of `init`."""

import json

import numpy as np
import pytest

from monitors.bank.events import Change, Event, Level
from streams.cli.census import assets_of, likely_count, listing, take_census
from streams.cli.survey import survey
from streams.errors import UserError
from streams.formats.files.options import FileOptions
from streams.formats.messages import Source
from streams.offline.defaults import rules_from
from streams.offline.inputs import file_dataset
from streams.offline.run import OfflineRun
from streams.signals import summarise
from tests.streams.formats.messages.support import PLAIN, records
from tests.support.sensors import noise

MONDAY = 1767571200


def watch(tmp_path, columns, times=None, options=None, **keys):
    """The alarms of a wide file, and what is said at its end."""
    rows = list(zip(*columns.values(), strict=True))
    times = MONDAY + 60 * np.arange(len(rows)) if times is None else times
    lines = (",".join(map(str, (time, *row))) for time, row in zip(times, rows, strict=True))
    (path := tmp_path / "tags.csv").write_text("\n".join([",".join(["time", *columns]), *lines]))
    run = OfflineRun([file_dataset(str(path))], options or FileOptions(), keys, None, print, for_report=False)
    signals = [signal for batch in run.signals() for signal in batch if signal.kind == "alarm"]
    return signals, "\n".join(run.review(verbose=True))


@pytest.mark.slow
@pytest.mark.parametrize("chart", ["auto", "cusum"])
def test_declared_codes_and_impossible_values_are_counted_and_not_charted(tmp_path, chart):
    values = np.round(20 + noise(1, 1500)[0] + 5 * (np.arange(1500) >= 1400), 2)
    values[::10], values[5::100], values[1207] = 85, np.float32(-99.9), 500
    (alarm,), said = watch(tmp_path, {"t": values}, chart=chart, no_value=[85, -99.9], range=[-50, 150])
    assert (alarm.side, alarm.baseline["sd"]) == ("mean_up", pytest.approx(1, abs=0.15))
    assert "165 readings were left out as codes for no value" in said
    assert "1 reading was left out as outside the monitor's range" in said


@pytest.mark.slow
def test_a_column_of_booleans_is_charted_by_auto_or_where_it_is_pinned(tmp_path):
    columns = {"rpm": np.round(900 + noise(1, 900)[0], 1), "tripped": np.arange(900) >= 800}
    for keys in ({}, {"chart": "cusum", "kind": "state", "streams": "tripped"}):
        (alarm,), said = watch(tmp_path, columns, **keys)
        assert alarm.summary.startswith("tripped is 'true', which it never was")
        assert "It is a state ('false')" in said
    assert "1 stream, in 900 readings" in watch(tmp_path, columns, chart="cusum")[1]


@pytest.mark.slow
def test_an_angle_is_not_said_to_be_explained_by_its_siblings(tmp_path):
    turned = 5 * noise(1, 3000)[0] + 20 * (np.arange(3000) >= 2500)
    alarms, said = watch(tmp_path, {f"at_{at}": np.round((at + turned) % 360, 1) for at in (358, 2, 355)})
    assert [(alarm.side, "expected" in alarm.summary) for alarm in alarms] == [("mean_up", False)] * 3
    assert "explained by" not in said


@pytest.mark.slow
def test_the_timezone_of_a_file_is_that_of_its_patterns(tmp_path):
    hours = np.arange(1500)
    values = np.round(10 * np.sin(hours * np.pi / 12) + noise(1, 1500)[0], 2)
    _, said = watch(tmp_path, {"t": values}, MONDAY + 3600 * hours, FileOptions(timezone="Asia/Tokyo"))
    assert "each day (Asia/Tokyo)" in said


@pytest.mark.slow
def test_a_chart_that_gaps_keep_from_charting_says_so(tmp_path):
    times = MONDAY + 86400 * (np.arange(1200) // 120) + 60 * (np.arange(1200) % 120)
    x, shocks = np.round(noise(2, 1200), 3)
    keys = {"chart": "cuscore_recursive", "fields": ["y", "x"], "params.sigma": 1}
    _, said = watch(tmp_path, {"y": np.round(2 * x + shocks, 3), "x": x}, times, **keys)
    assert "Only 0% of its readings could raise an alarm" in said
    assert "Nothing was watched" in said
    assert "0 alarms" not in said
    _, said = watch(
        tmp_path, {"y": np.round(2 * x + shocks, 3), "x": x}, times, **keys, **{"params.warm_up": 20}
    )
    assert "could raise" not in said


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"kind": "meter"}, "'meter' is not one of"),
        ({"range": [100, 0]}, "the lower first"),
        ({"no_value": [float("nan")]}, "finite"),
        ({"timezone": "Berlin"}, "unknown timezone 'Berlin'"),
    ],
)
def test_a_wrong_key_is_named(keys, complaint):
    with pytest.raises(UserError, match=complaint):
        rules_from(keys)


@pytest.mark.parametrize(
    ("side", "mean", "sd", "words"),
    [
        ("spread_down", 50, 41.1, "changes less than usual"),
        ("spread_down", 50, 2, "is quieter (sd 2, was 10.1)"),
        ("spread_down", 100, 0, "is stuck at 100"),
        ("spread_up", 50.1, 9, "changes more than usual"),
        ("spread_up", 50, 20, "is noisier (sd 20, was 10.1)"),
        ("spread_up", 80, 10, "is up 30 (3.0 sd)"),
    ],
)
def test_a_summary_agrees_with_its_numbers(side, mean, sd, words):
    change = Change(9, None, Level((mean,), (sd,)))
    event = Event("alarm", 0, 0, 20, side, 1, 1, False, Level((50,), (10.1,)), change, None)
    assert words in summarise("x", event, None, ())


def fleet(machines, rounds):
    def tags(machine, i):
        return {"temp": 20 + (i * 7 + machine) % 5 / 3, "energy": i * 10 + i % 3, "running": i % 9 < 4}

    return [
        json.dumps({"sensor": f"m{machine}/{tag}", "value": value, "ts": MONDAY + 60 * i})
        for i in range(rounds)
        for machine in range(machines)
        for tag, value in tags(machine, i).items()
    ]


@pytest.mark.slow
def test_the_census_reads_back_until_it_has_the_whole_fleet_and_lists_it_by_kind():
    topic, source = fleet(200, 22), Source(topic="plant", **PLAIN)
    _, found = take_census(source, [records(topic[-250:])], 250, lambda count: [records(topic[-count:])])
    lines = [line.split()[:3] for line in listing(found, assets_of(source, [], found))]
    assert likely_count(found) == 600
    assert lines[1:4] == [
        ["*/energy", "counter", "200"],
        ["*/running", "state", "200"],
        ["*/temp", "level", "200"],
    ]


def test_a_sample_that_missed_streams_allows_for_them():
    topic = fleet(200, 5)
    sample = [topic[at] for at in np.sort(np.random.default_rng(0).choice(len(topic), 600, replace=False))]
    found = survey(Source(topic="plant", **PLAIN), [records(sample)], states=True)
    assert len(found.streams) < 420
    assert likely_count(found) == pytest.approx(600, rel=0.15)
