import json

import numpy as np
import pytest

from streams.offline.defaults import default_budget
from tests.support.feeding import noise


@pytest.fixture
def data(tmp_path):
    """Two columns with no times; the first steps up by 3 sd at row 600."""
    path, values = tmp_path / "data.csv", np.c_[np.r_[noise(600), noise(300, 3, seed=1)], noise(900, seed=2)]
    np.savetxt(path, values, "%.4f", ",", header="oven,steady", comments="")
    return path


def test_with_no_flags_it_finds_the_step_and_says_what_it_chose(shiftwatch, data):
    done = shiftwatch("watch", data)
    assert "ALARM  oven is up" in done.stdout
    assert "steady" not in done.stdout
    assert "one false incident in 100,000 readings" in done.stderr
    assert "the first 300 readings" in done.stderr


@pytest.mark.slow
def test_a_file_without_times_gives_null_times_and_its_end_clears_nothing(shiftwatch, data):
    done = shiftwatch("watch", data, "--chart", "mv", "--arl", "1e5", "--learn", "400", "--json")
    (alarm,) = map(json.loads, done.stdout.splitlines())
    assert (alarm["stream"], alarm["time"], alarm["began"]) == ("oven", None, None)
    assert 600 < alarm["reading"] == alarm["source"]["row"] < 620


@pytest.mark.slow
def test_restart_gives_the_textbook_signal_after_signal(shiftwatch, data):
    flags = ["--chart", "cusum", "--param", "k=0.5", "--param", "h=8", "--mean", "0", "--sd", "1", "--json"]
    done = shiftwatch(
        "watch", "-", *flags, "--after-alarm", "restart", "--columns", "oven", input=data.read_text()
    )
    expected, up, down = [], 0, 0
    for number, value in enumerate(np.loadtxt(data, delimiter=",", skiprows=1)[:, 0]):
        up, down = max(0, up + value - 0.5), max(0, down - value - 0.5)
        if max(up, down) >= 8:
            expected, up, down = [*expected, number], 0, 0
    assert [json.loads(line)["reading"] for line in done.stdout.splitlines()] == expected
    assert len(expected) > 50


@pytest.mark.slow
def test_a_stream_too_short_to_learn_is_named(shiftwatch, data):
    done = shiftwatch("watch", data, "--chart", "cusum", "--learn", "5000")
    assert "'oven' and 'steady': It was not watched, since it has fewer than the 5,000" in done.stderr


@pytest.mark.slow
def test_a_name_cannot_drive_the_terminal(shiftwatch):
    lines = json.dumps({"sensor": "\x1b[2Jx", "value": 9}) + "\n"
    done = shiftwatch("watch", "-", "--chart", "cusum", "--mean", "0", "--sd", "1", input=lines * 9)
    assert "\\x1b[2Jx is up" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--mean", "0"], "mean and sd"),
        (["--set", "min_chnage=1"], "did you mean 'min_change'"),
        (["--param", "k"], "name=value"),
    ],
)
def test_bad_flags_exit_2_with_one_line(shiftwatch, data, flags, message):
    (line,) = shiftwatch("watch", data, *flags, status=2).stderr.splitlines()
    assert message in line


@pytest.mark.slow
def test_it_ends_with_warnings_and_totals_and_describes_streams_only_if_asked(shiftwatch, tmp_path):
    rows = (f"{row * 7 % 5 + 50 * (row >= 50)},{row * 3 % 7}" for row in range(400))
    (path := tmp_path / "two.csv").write_text("\n".join(["moved,calm", *rows]))
    options = (path, "--chart", "cusum", "--arl", 1e6, "--learn", 100, "--set", "high=53.5")
    _, warning, totals = shiftwatch("watch", *options).stderr.splitlines()
    assert warning.startswith("warning: cusum: 'moved': It moved while its baseline was learned")
    assert totals.startswith("cusum: 1 alarm on 1 of 2 streams, in 800 readings. 1 is still open.")
    assert "\ncusum: 'moved': It moved" in shiftwatch("watch", *options, "--verbose").stderr


@pytest.mark.parametrize(("keys", "unit"), [({}, "incident"), ({"chart": "mv"}, "alarm")])
def test_the_default_budget_is_announced_in_what_the_chart_counts(keys, unit):
    notes = []
    default_budget(keys, notes.append)
    assert f"one false {unit} in" in notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "status"),
    [("out_of=lott", 2), ("streams=ovne", 2), ('when={field="state",equals="runing"}', 2), ("out_of=lot", 0)],
)
def test_a_monitor_that_can_chart_nothing_is_a_failure_but_one_that_still_learns_is_not(
    shiftwatch, key, status
):
    rows = "".join(f"{n % 5},100,running\n" for n in range(50))
    done = shiftwatch("watch", "-", "--set", key, input="faulty,lot,state\n" + rows, status=status)
    assert ("nothing could be charted" in done.stderr) == bool(status)
