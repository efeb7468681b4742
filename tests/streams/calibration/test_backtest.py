"""Calibrating from a history that has failures in it, through the library."""

import json
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest

import shiftwatch
from streams.calibration import backtest
from streams.calibration.correction import Count
from streams.calibration.events import Event
from streams.calibration.history import History
from streams.config.load import load, rules_of
from streams.formats.columns import Readings, Spans
from streams.history.backfill_job import learned
from streams.offline.run import batch_of
from streams.offline.spool import EVER
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.shadow_pipeline import hand_over, shadow_pipeline
from streams.pipeline.state.snapshot import Snapshots, restore
from tests.support.feeding import monitor, rules

DAY, START = 144, np.datetime64("2025-01-01T00:00")
BUDGET = '[budget]\nfalse_alarm_every = "30d"\n'
EXPLAINED = BUDGET + '[[monitor]]\nname = "m"\nstreams = "*/heat"\nexplained_by = ["load"]\n'


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pumps(days, hot=(), first=0, seed=0):
    """Heat follows a load that grows with the days. Pump a is 3 too hot between each pair of `hot` days."""
    rng, day = np.random.default_rng(seed), first + np.arange(days * DAY) / DAY
    table = {"time": START + (day * 1440).round().astype(int)}
    for pump, gain in (("a", 2), ("b", 3)):
        table[f"{pump}/load"] = load = day / 5 + rng.uniform(0, 3, len(day))
        table[f"{pump}/heat"] = gain * load + 0.2 * rng.normal(size=len(day))
    for start, end in hot:
        table["a/heat"] += 3 * ((day >= start) & (day < end))
    return table


def event(start, end=None, asset="a", **more):
    return {
        "asset": asset,
        "start": str(START + start * 1440),
        "end": end and str(START + end * 1440),
        **more,
    }


def calibrated(history, config=EXPLAINED, **options):
    Path("c.toml").write_text(config + 'baseline = { calibration = "c.json" }\n')
    found = shiftwatch.calibrate(history, config="c.toml", **options)
    found.save("c.json")
    return found


def alarms(table):
    signals = shiftwatch.watch(table, config="c.toml").signals
    return [(each["stream"], each["reading"]) for each in signals if each["kind"] == "alarm"]


def test_a_logged_failure_is_caught_in_the_backtest_and_is_not_learned():
    found = calibrated(pumps(60, [(35, 38)]), events=[event(35, 38), event(45, 47, "b"), event(90, 91)])
    caught, missed, outside = found.failures.to_pylist()
    assert [each["outcome"] for each in (caught, missed, outside)] == ["caught", "missed", "outside"]
    assert 0 <= caught["days_after_start"] < 0.1
    assert caught["days_before_end"] == pytest.approx(3, abs=0.1)
    assert (found.audit["incidents"], found.figures["suspects"]) == (0, [])
    assert found.audit["budgeted"] == pytest.approx(50 / 30, rel=0.2)
    assert all(step < 0.5 for step in found.streams["smallest_step"].to_pylist())
    # The load of the last days is far beyond that of the first 1,000 readings.
    assert alarms(pumps(2, first=59, seed=1)) == []
    ((stream, reading),) = alarms(pumps(2, [(59, 61)], first=59, seed=1))
    assert (stream, reading < 10) == ("a/heat", True)


def test_with_no_log_a_fault_is_named_and_left_out_until_it_is_called_false():
    history = {
        "time": pumps(60)["time"],
        "a/level": np.sin(np.arange(60 * DAY) / 50) + pumps(60)["a/heat"] % 0.1,
    }
    live = {name: column[34 * DAY : 38 * DAY] for name, column in history.items()}
    history["a/level"][35 * DAY : 37 * DAY] += 20
    config = BUDGET + '[[monitor]]\nname = "m"\n'
    found = calibrated(history, config)
    (suspect,) = found.figures["suspects"]
    assert suspect["stream"] == "a/level"
    assert "2025-02-04" < suspect["start"] < "2025-02-05T00:01" < "2025-02-07" < suspect["end"] < "2025-02-08"
    assert any("looks like a fault" in line for line in found.notes)
    assert (len(alarms(live)), found.audit["incidents"]) == (1, 0)
    found = calibrated(history, config, events=[event(35, 38, verdict="false")])
    assert (found.figures["suspects"], found.audit["incidents"], alarms(live)) == ([], 1, [])


def test_a_fault_that_opens_the_history_is_named_too():
    found = calibrated(pumps(60, [(0, 3)]))
    assert [each["stream"] for each in found.figures["suspects"]] == ["a/heat"]
    assert [stream for stream, _ in alarms(pumps(2, [(59, 61)], first=59, seed=1))] == ["a/heat"]


def test_only_the_level_since_a_logged_repair_is_learned():
    found = calibrated(pumps(60, [(0, 40)]), events=[event(39, 40, verdict="planned")])
    assert [each["stream"] for each in found.figures["old_levels"]] == ["a/heat"]
    assert alarms(pumps(2, first=59, seed=1)) == []
    assert [stream for stream, _ in alarms(pumps(2, [(59, 61)], first=59, seed=1))] == ["a/heat"]


def test_a_repair_is_found_in_hindsight_where_no_alarm_marks_it():
    table = {"time": pumps(30)["time"], "a/s": np.random.default_rng(0).normal(size=30 * DAY)}
    table["a/s"][: 3 * DAY] += 6
    found = calibrated(table, BUDGET + '[[monitor]]\nname = "m"\n', events=[event(2, 3, verdict="planned")])
    (old,) = found.figures["old_levels"]
    assert (old["end"][:10], "less since an event" in old["summary"]) == ("2025-01-04", True)


def test_a_stream_that_its_history_has_blunted_is_named():
    noise = np.random.default_rng(0).normal(size=(4, 3000))
    noise[3] += 20 * np.sin(np.arange(3000) / 20)
    table = {f"{name}/s": line for name, line in zip("abcd", noise, strict=True)}
    notes = shiftwatch.calibrate(table, arl=1e4).notes
    assert sum("'d/s' would need over 5 times" in line for line in notes) == 1


def test_a_state_that_first_comes_late_in_the_history_is_known():
    table, ticks = pumps(30), np.arange(30 * DAY)
    table["a/state"] = np.where(ticks % 50 < 10, "idle", "running")
    table["a/state"][(ticks > 2000) & (ticks % 500 < 20)] = "stopped"
    calibrated(table, BUDGET + '[[monitor]]\nname = "m"\nexplained_by = "*"\n')
    assert alarms({name: column[3900:] for name, column in table.items()}) == []


def test_a_log_that_has_only_the_day_of_the_breakdown_leaves_out_the_days_before():
    found = calibrated(pumps(60, [(38, 40)]), events=[event(40)])
    assert found.failures["days_after_start"].to_pylist() == pytest.approx([-2], abs=0.1)
    assert (found.audit["incidents"], found.figures["suspects"]) == (0, [])


def test_nothing_after_until_has_any_effect(tmp_path):
    files = []
    for hot in ([], [(21, 25)]):
        calibrated(pumps(30, hot), until="2025-01-21")
        files.append((tmp_path / "c.json").read_text())
    assert files[0] == files[1]
    assert json.loads(files[0])["monitors"]["m"]["streams"]["a/heat"]["readings"] == 20 * DAY


def test_a_file_for_each_stream_gives_what_one_file_does(tmp_path):
    table, names = pumps(20), ["a/load", "a/heat", "b/load", "b/heat"]
    table["time"] = table["time"].astype("datetime64[s]")
    for at, name in enumerate(names):
        own = pyarrow.table({"time": table["time"], name: table[name]})
        pyarrow.parquet.write_table(own, f"{at}.parquet")
    together = calibrated(table).streams
    assert together.num_rows == 2
    assert calibrated([f"{at}.parquet" for at in range(4)]).streams == together


def test_watch_lets_peers_meet_that_each_have_a_file(tmp_path):
    rng, time = np.random.default_rng(0), pumps(10)["time"].astype("datetime64[s]")
    weather = np.cumsum(rng.normal(size=len(time)))
    table = {f"{name}/heat": weather + rng.normal(0, 0.1, len(time)) for name in "abcd"}
    table["c/heat"][1300:] += 3
    for name, column in table.items():
        pyarrow.parquet.write_table(pyarrow.table({"time": time, name: column}), f"{name[0]}.parquet")
    (alarm,) = shiftwatch.watch(
        [f"{name}.parquet" for name in "abcd"], peers="*", arl=1e5, learn=1000
    ).signals
    assert alarm["source"] == {"file": "c.parquet", "row": alarm["reading"]}
    assert 1300 <= alarm["reading"] < 1320


def test_a_calibration_that_has_none_of_the_streams_says_so():
    calibrated(pumps(10))
    live = {name.replace("a/", "site/a/"): column for name, column in pumps(1).items() if name[0] != "b"}
    notes = shiftwatch.watch(live, config="c.toml").notes
    assert any("such as 'a/heat', and they have names such as 'site/a/heat'" in line for line in notes)
    assert not any("from scratch" in line for line in shiftwatch.watch(pumps(1), config="c.toml").notes)


def test_a_large_fleets_early_failures_are_tried_on_their_own_assets(monkeypatch):
    monkeypatch.setattr(backtest, "_EARLY_STREAMS", 0)
    found = calibrated(pumps(60, [(15, 17)]), events=[event(15, 17)])
    assert found.failures["outcome"].to_pylist() == ["caught"]
    assert [period["start"][:10] for period in found.figures["periods"]] == ["2025-01-31"]


def test_a_stream_that_is_elsewhere_in_its_range_after_the_gap_raises_nothing():
    wave = 10 * np.sin(np.arange(12_000) / 300) + np.random.default_rng(0).normal(0, 0.05, 12_000)
    calibrated({"s": wave[:9900]}, '[[monitor]]\nname = "m"\narl = 1e4\n')
    assert wave[9899] - wave[10_800] > 19
    assert alarms({"s": wave[10_800:]}) == []
    assert alarms({"s": wave[10_800:] - 40})


def test_a_fleet_that_keeps_within_its_records_earns_lower_limits_than_one_that_does_not():
    rng, ticks = np.random.default_rng(0), np.arange(5000)
    tame = np.sin(ticks / rng.uniform(20, 40, (8, 1))) + rng.normal(0, 0.05, (8, 5000))
    wild = tame * 1.7 ** (ticks // 700)
    config = '[[monitor]]\nname = "m"\narl = 3e5\n'
    (quiet,), (lively,) = (
        calibrated({f"{at}/s": line for at, line in enumerate(fleet)}, config).figures["monitors"]
        for fleet in (tame, wild)
    )
    assert quiet["correction"] < 0.5 < 1 < lively["correction"]
    assert json.loads(Path("c.json").read_text())["monitors"]["m"]["correction"] == lively["correction"]
    assert Pipeline(rules_of(load(Path("c.toml")), Path()), "", Tally()).runners["m"].bank.correction > 1


def test_a_backtest_that_raised_more_than_its_forecast_takes_back_some_of_the_correction(monkeypatch):
    monkeypatch.setattr(Count, "correction", lambda count: 0.01)
    rng, ticks = np.random.default_rng(0), np.arange(6000)
    fleet = np.sin(ticks / rng.uniform(20, 40, (8, 1))) + rng.normal(0, 0.05, (8, 6000))
    table = {"time": START + 10 * ticks} | {f"{at}/s": line for at, line in enumerate(fleet)}
    for at in range(8):
        fleet[at, 3100 + 300 * at : 3130 + 300 * at] += 5
    found = calibrated(table, '[[monitor]]\nname = "m"\narl = 3e5\n', events=[])
    assert found.audit["incidents"] > 4 * found.audit["expected"]
    ratio = (1 + found.audit["incidents"]) / (1 + found.audit["expected"])
    assert found.figures["monitors"][0]["correction"] == pytest.approx(0.01 * ratio)


def test_each_recipe_has_its_own_model():
    recipe = np.arange(4000) // 200 % 2
    noise = np.random.default_rng(0).normal(size=4000)
    table = {"size": 50.0 * recipe + noise, "recipe": np.array(["small", "large"])[recipe]}
    found = calibrated(
        table, '[[monitor]]\nname = "m"\nchart = "cusum"\narl = 1e5\nbaseline_per = "recipe"\n'
    )
    assert found.streams["recipe"].to_pylist() == ["small", "large"]
    live = {name: column[150:250] for name, column in table.items()}
    assert alarms(live) == []
    assert len(alarms(live | {"recipe": np.full(100, "small")})) == 1


def batch(table, streams):
    count = len(table["time"])
    times = np.repeat(table["time"].astype("datetime64[ns]").astype(np.int64), len(streams))
    names, values = Spans.of([name.encode() for name in streams] * count), np.c_[*(table[s] for s in streams)]
    return batch_of("f", Readings(names, values.ravel(), times, np.arange(len(times)) // len(streams)))


def test_a_partition_has_the_limits_of_the_backtest_and_its_snapshots_only_name_the_file(tmp_path, caplog):
    found = calibrated(pumps(20))
    config, live = rules_of(load(tmp_path / "c.toml"), tmp_path), pumps(1, first=20)
    whole, part = (Pipeline(config.on(count), "", Tally()) for count in (1, 12))
    whole.feed(batch(live, ["a/load", "a/heat", "b/load", "b/heat"]))
    part.feed(batch(live, ["a/load", "a/heat"]))
    banks = [each.runners["m"].bank for each in (whole, part)]
    assert [bank.sharers for bank in banks] == [found.streams.num_rows] * 2
    assert np.array_equal(banks[0].model(0), banks[1].model(0), equal_nan=True)

    sections = Snapshots(part, with_files=False).take(full=True)[1]
    assert len(sections[0]) < len(config.files["c.json"]) / 4
    assert restore(sections, "", Tally(), configs=[config]).rules == part.rules
    assert not caplog.text
    orphan = restore(sections, "", Tally(), configs=[rules(monitor())])
    assert orphan.runners["m"].bank.view.charting.all()
    assert "gone from the control topic" in caplog.text


def test_learn_from_is_as_sharp_as_calibrate_though_kafka_has_a_verdict(tmp_path):
    rng, day = np.random.default_rng(0), np.arange(30 * DAY) / DAY
    table = {f"{at}/s": np.sin(day * rng.uniform(4, 9)) + rng.normal(0, 0.05, len(day)) for at in range(4)}
    table["0/s"][20 * DAY : 22 * DAY] += 7  # too mild to be left out of a history that has a log
    streams, table = list(table), table | {"time": START + (day * 1440).round().astype(int)}
    config = BUDGET + '[[monitor]]\nname = "m"\nlearn_from = "30d"\n'
    found = calibrated(table, config)
    assert [each["stream"] for each in found.figures["suspects"]] == ["0/s"]

    live = Pipeline(rules(config), "", Tally())
    history = History(lambda assets: [batch(table, streams)], live.rules)
    verdict = Event("3", history.start, history.start + 1)
    copy, _ = learned(history, shadow_pipeline(live, "m"), [verdict])
    history.close()
    hand_over(copy, live, lambda stream: True, relearned_too=False)
    for pipeline in (live, restore(Snapshots(live).take(full=True)[1], "", Tally())):
        bank = pipeline.runners["m"].bank
        assert bank.correction == pytest.approx(found.figures["monitors"][0]["correction"], rel=0.05)
        steps = [bank.view.smallest_step(row) for row in range(4)]
        assert steps == pytest.approx(
            [each["detectable"] for each in found.figures["monitors"][0]["streams"]], rel=0.1
        )


@pytest.mark.parametrize("room", [EVER, 1])
def test_a_history_that_outgrows_its_room_is_read_again(room):
    table, calls = pumps(3), []

    def read(assets):
        calls.append(1)
        for day in range(3):
            yield batch({k: v[day * DAY : (day + 1) * DAY] for k, v in table.items()}, ["a/load"])

    history = History(read, rules(monitor()), room=room)
    values = np.concatenate([each.readings.values for each in history.between(history.start + 1, EVER)])
    history.close()
    assert (values.tolist(), len(calls)) == (table["a/load"][1:].tolist(), 1 + (room == 1))


def test_the_report_draws_each_failure_and_keeps_notes_as_text(tmp_path):
    found = calibrated(pumps(30, [(20, 22)]), events=[event(20, 22, note="<b>seal</b>"), event(5, 6, "c*")])
    found.report("r.html")
    page = (tmp_path / "r.html").read_text()
    assert ('<rect class="caught"' in page, "&lt;b&gt;seal" in page, "<b>" in page) == (True, True, False)
    assert any("the events name 'c*', but the history has no such asset" in line for line in found.notes)
