"""The `baseline` table, and `shiftwatch calibrate` from history to first signal."""

import json

import msgspec
import numpy as np
import pytest
from typer.testing import CliRunner

from monitors.detector.blueprints import blueprint_of
from monitors.errors import ChartError
from streams.cli.main import application
from streams.config.load import convert
from streams.config.monitor import Monitor
from streams.errors import UserError
from tests.support.findings import figures
from tests.support.sensors import noise, remembering


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    arguments = command.split()
    return CliRunner().invoke(application(arguments), arguments, catch_exceptions=False).stdout


def write(path, **columns):
    np.savetxt(
        path, np.column_stack(list(columns.values())), "%.6f", ",", header=",".join(columns), comments=""
    )


def calibrated(flags, **columns):
    write("history.csv", **columns)
    (report,) = json.loads(run(f"calibrate history.csv --json {flags}"))["monitors"]
    return report


def watched(flags, **columns):
    write("live.csv", **columns)
    return [json.loads(line) for line in run(f"watch live.csv --json {flags}").splitlines()]


def recipe(chart="auto", arl=1e4, **baseline):
    return blueprint_of(
        convert({"name": "m", "chart": chart, "arl": arl, "baseline": baseline}, Monitor, "test"), {}
    )


FROM_FILE = "--set baseline.calibration=calibration.json"


@pytest.mark.parametrize("chart", ["auto", "cusum"])
def test_a_calibrated_stream_needs_no_warm_up_and_another_learns_as_usual(chart):
    calibrated(f"--chart {chart}", a=50 + noise(1, 3000)[0])
    step = 50 + noise(1, 60, seed=1)[0] + 3 * (np.arange(60) >= 20)
    (alarm,) = watched(f"--chart {chart} {FROM_FILE}", a=step, b=step)
    assert (alarm["stream"], alarm["side"]) == ("a", "mean_up")
    assert 20 <= alarm["reading"] < 30
    assert alarm["baseline"]["mean"] == pytest.approx(50, abs=0.1)


def test_limits_are_raised_until_the_budget_holds_and_then_it_holds_on_new_readings():
    history, live = remembering(noise(2, 30_000), 0.7)
    flags = "--chart cusum --arl 1000"
    tame, lively = calibrated(flags, tame=noise(1, 30_000)[0], lively=history)["streams"]
    assert tame["raised"] == 1
    assert lively["raised"] >= 2
    assert lively["detectable"] > 1.5 * tame["detectable"]

    def count(more):
        return sum(signal["kind"] == "alarm" for signal in watched(f"{flags} {more}", lively=live))

    assert count(FROM_FILE) <= 45 < 150 < count("")


def test_the_smallest_step_is_in_the_sensors_units_and_is_caught():
    (stream,) = calibrated("--arl 1e5", a=7 + 0.01 * noise(1, 20_000)[0])["streams"]
    assert 0.004 < stream["detectable"] < 0.008
    live = 7 + 0.01 * noise(1, 200, seed=1)[0]
    assert watched(FROM_FILE, a=live) == []
    assert watched(FROM_FILE, a=live + 1.4 * stream["detectable"])[0]["side"] == "mean_up"


def test_a_history_vouches_only_for_a_budget_that_it_is_long_enough_to_test():
    history = noise(1, 30_000)[0]
    assert calibrated("--arl 1000", a=history)["vouched"]
    report = calibrated("--arl 1e6", a=history)
    assert not report["vouched"]
    assert "too short to vouch" in report["warnings"][0]
    assert "120 times as much" in report["warnings"][0]


def test_the_backtest_is_of_readings_that_were_not_fitted():
    report = calibrated("--arl 1000", a=noise(1, 30_000)[0] + 3 * (np.arange(30_000) > 21_000))
    assert report["streams"][0]["backtest"]["in_alarm"] > 0.95 * 9000 / 25_000
    assert not report["vouched"]


def test_a_config_names_the_output_and_its_gate_applies(tmp_path):
    (tmp_path / "plant.toml").write_text(
        '[[monitor]]\nname = "m"\nstreams = "a"\narl = 1e5\nwhen = { field = "on", above = 0.5 }\n'
        'baseline = { calibration = "plant.json" }\n'
    )
    on = np.arange(4000) % 1000 < 500
    (stream,) = calibrated("--config plant.toml", a=(50 + noise(1, 4000)[0]) * on, on=on)["streams"]
    assert stream["readings"] == 2000
    (alarm,) = watched("--config plant.toml", a=np.full(20, 60.0), on=np.ones(20))
    assert alarm["baseline"]["mean"] == pytest.approx(50, abs=0.1)


def test_fields_are_calibrated_together():
    x, y = noise(2, 3000)
    flags = "--chart uchis --arl 1e5 --set fields=['x','y']"
    assert len(calibrated(flags, x=x, y=x + 0.1 * y)["streams"]) == 1
    assert watched(f"{flags} {FROM_FILE}", x=x[:30], y=x[:30] + 0.5)[0]["side"] == "joint"


def test_the_same_history_gives_the_same_file_and_another_gives_another_digest(tmp_path):
    files = []
    for seed in (0, 0, 1):
        calibrated("", a=noise(1, 1000, seed)[0])
        files.append((tmp_path / "calibration.json").read_text())
    monitor = recipe(calibration="c").settings
    first, same, other = (blueprint_of(monitor, {"c": text}) for text in files)
    assert files[0] == files[1]
    assert first.digest == same.digest != other.digest
    assert figures(first.promise())["calibrated"]["digest"] == first.digest


@pytest.mark.parametrize(
    ("spoil", "flags", "message"),
    [
        (lambda text: text[:200], "", "is not the output of `shiftwatch calibrate`"),
        (
            lambda text: text.replace('"version":4', '"version":5'),
            "",
            "version 5; this reads up to version 4",
        ),
        (lambda text: text.replace('"model":"', '"model":"AAAA'), "", "the model of 'a' is damaged"),
        (lambda text: text.replace('"raised":1.0', '"raised":0'), "", "needs raised of 1 or more"),
        (str, "--chart cusum", "was made with chart = auto"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, spoil, flags, message):
    calibrated("", a=noise(1, 1000)[0])
    path = tmp_path / "calibration.json"
    path.write_text(spoil(path.read_text()))
    with pytest.raises(UserError, match=message):
        watched(f"{flags} {FROM_FILE}", a=noise(1, 10)[0])


@pytest.mark.parametrize(
    ("readings", "flags", "message"),
    [
        (100, "", "the 300 readings"),
        (400, "-o history.csv", "is an input"),
        (400, "-o no/such.json", "cannot write"),
    ],
)
def test_a_calibration_that_cannot_be_made_says_why(readings, flags, message):
    with pytest.raises(UserError, match=message):
        calibrated(flags, a=noise(1, readings)[0])


def test_a_learned_baseline_widens_a_named_charts_limits_unless_told_not_to():
    settings = [{"confidence": False}, {}, {"learn": 200}, {"learn": 200, "confidence": 0.99}]
    limits = [recipe("cusum", **each).plan().chart.h for each in settings]
    assert limits == sorted(set(limits))
    assert limits[0] == recipe("cusum", mean=0, sd=1).plan().chart.h
    assert figures(recipe("cusum").promise())["coverage"] == {"share": 0.9}


def test_where_no_allowance_can_be_made_the_promise_says_so():
    assert "no_allowance" in figures(recipe("cusum", learn=3).promise())


def test_a_new_budget_keeps_the_baselines_and_a_new_model_does_not():
    assert recipe().shares_baselines_with(recipe(arl=1e8, feedback=False))
    assert recipe("cusum").shares_baselines_with(recipe("ewma", confidence=False))
    for other in (recipe(level="free"), recipe(learn=500), recipe(cycle="day"), recipe("cusum")):
        assert not recipe().shares_baselines_with(other)


def test_the_stored_limits_of_auto_give_the_same_chart():
    chart = recipe(arl=2.6e9).plan().chart
    assert recipe().chart(json.loads(msgspec.json.encode(chart.params))) == chart


@pytest.mark.parametrize(
    ("chart", "baseline", "message"),
    [
        ("auto", {"mean": 1}, "both mean and sd"),
        ("auto", {"mean": 1, "sd": 0}, "sd finite and above 0"),
        ("auto", {"mean": 1, "sd": 1, "cycle": "day"}, "either cycle"),
        ("auto", {"learn": 5}, "takes 20 readings or more, not 5"),
        ("auto", {"learn": 100_000}, "at most 25,000"),
        ("auto", {"estimator": "range"}, "drop baseline.estimator"),
        ("cusum", {"estimator": "range", "ties": True}, "does not go with ties"),
        ("cusum", {"confidence": 1.5}, "confidence"),
    ],
)
def test_a_baseline_that_makes_no_sense_is_refused(chart, baseline, message):
    def build():
        made = recipe(chart, **baseline)
        made.baseline(made.plan().chart)

    with pytest.raises((UserError, ChartError), match=message):
        build()


def test_auto_takes_a_given_mean_and_sd():
    (alarm,) = watched("--mean 10 --sd 2", a=10 + 2 * noise(1, 300)[0] + 4 * (np.arange(300) >= 100))
    assert 100 <= alarm["reading"] < 115


def test_auto_with_a_given_baseline_waits_only_for_the_interval():
    step = noise(1, 100)[0] + 3 * (np.arange(100) >= 40)
    (alarm,) = watched("--mean 0 --sd 1 --false-alarm-every 30d", a=step)
    assert 40 <= alarm["reading"] < 52
