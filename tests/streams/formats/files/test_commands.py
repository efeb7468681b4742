"""The flags that commands share, and `shiftwatch replay`."""

import json
import time

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from monitors.arrays import NO_TIME
from streams.cli import replay
from streams.cli.file_options import with_file_options
from streams.cli.output import say
from streams.formats import times
from streams.formats.columns import Wanted
from streams.formats.files import FileOptions
from streams.offline.inputs import Lookahead, file_dataset
from tests.support.feeding import GIVEN, monitor
from tests.support.kafka import wait_for

WIDE = "time,a,Öl\n2026-01-01 00:00:00,1.5,0.1\n2026-01-01 00:00:00.5,NA,0.2\n"


def test_flags_become_file_options():
    seen = []

    @with_file_options
    def command(file: str, *, file_options: FileOptions) -> None:
        seen.append((file, file_options))

    app = typer.Typer()
    app.command()(command)
    CliRunner().invoke(
        app, ["f", "--ignore", 'a, "b,c"', "--ignore", "d", "--date-order", "dmy", "--header-line", "0"]
    )
    assert seen == [("f", FileOptions(ignore=("a", "b,c", "d"), date_order="dmy", header_line=0))]


def test_rejects_of_several_files_are_counted_on_stderr_with_the_first_of_each(tmp_path, capsys):
    path = tmp_path / "a.csv"
    path.write_text("a,b\n1,\nBad,\n1,2\n")
    batches = Lookahead([file_dataset(str(path))] * 2, FileOptions(), Wanted(), say)
    assert sum(len(readings) for _, readings in batches) == 6
    out, err = capsys.readouterr()
    assert out == ""
    assert err.splitlines()[-2:] == [
        f"not read: 4 missing, the first at {path} line 2, column 'b': the value is missing (row 0)",
        f"not read: 2 not_a_number, the first at {path} line 3, column 'a': 'Bad' is not a number (row 1)",
    ]


@pytest.fixture
def replayed(shiftwatch, broker):
    def run(content, *flags, partitions=1):
        topic = broker.create_topic(partitions=partitions)
        shiftwatch(
            "replay", "-", "--topic", topic, "--brokers", broker.address, *flags, input=content, timeout=120
        )
        return broker.read(topic)

    return run


@pytest.mark.slow
def test_replay_sends_each_reading_keyed_by_stream_at_the_files_pace(replayed):
    messages = replayed(WIDE, "--speed", "0.5")
    assert [(message.key().decode(), json.loads(message.value())) for message in messages] == [
        ("a", {"sensor": "a", "value": 1.5, "ts": "2026-01-01T00:00:00.000Z"}),
        ("Öl", {"sensor": "Öl", "value": 0.1, "ts": "2026-01-01T00:00:00.000Z"}),
        ("Öl", {"sensor": "Öl", "value": 0.2, "ts": "2026-01-01T00:00:00.500Z"}),
    ]
    assert messages[2].timestamp()[1] - messages[0].timestamp()[1] > 600  # not at once


def sent(tmp_path, name, content, **options):
    (tmp_path / name).write_text(content)
    wanted, clock = Wanted(states=True, everything=True), replay.ReplayClock(1, from_now=False)
    stretches = replay._readings([file_dataset(str(tmp_path / name))], FileOptions(**options), wanted, clock)
    messages = replay._followed(stretches, lambda work, done: None)
    return [{k: v for k, v in json.loads(each.value).items() if k != "ts"} for each in messages]


def test_replay_sends_states_and_labels_whole(tmp_path):
    wide = (
        "time,state,recipe,x\n2026-01-01 00:00,Cleaning in place,Dark 70%,1.5\n2026-01-01 00:01,idle,,2.5\n"
    )
    first = {"state": "Cleaning in place", "recipe": "Dark 70%"}
    assert sent(tmp_path, "a.csv", wide) == [
        {"sensor": "state", "value": "Cleaning in place"} | first,
        {"sensor": "x", "value": 1.5} | first,
        {"sensor": "state", "value": "idle", "state": "idle"},
        {"sensor": "x", "value": 2.5, "state": "idle"},
    ]
    assert sent(tmp_path, "a.csv", wide, columns=("x", "recipe"))[0].keys() == {"sensor", "value", "recipe"}
    assert sent(tmp_path, "a.csv", wide, ignore=("state", "recipe"))[0] == {"sensor": "x", "value": 1.5}


def test_replay_says_that_a_lone_machines_name_is_not_in_its_streams(tmp_path, capsys):
    content = "time,unit,x,y\n" + "".join(f"2026-01-01 00:0{n},CH-9,{n}.5,2\n" for n in range(5))
    assert sent(tmp_path, "a.csv", content)[0] == {"sensor": "x", "value": 0.5, "unit": "CH-9"}
    assert "'unit' (--stream-column" in capsys.readouterr().err
    assert sent(tmp_path, "a.csv", content, stream_column=("unit",))[0] == {"sensor": "CH-9/x", "value": 0.5}


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_replay_sends_the_words_of_a_long_file_whole(tmp_path, name):
    pairs = [("p/x", 1.5), ("p/y", 2.5), ("p/z", 3.5), ("p/state", "Cleaning in place"), ("p/recipe", "Dark")]
    rows = [{"ts": f"2026-01-01T00:0{n}:00Z", "sensor": s, "value": v} for n in range(5) for s, v in pairs]
    table = ["ts,sensor,value", *(",".join(map(str, row.values())) for row in rows)]
    content = "\n".join(table if name == "a.csv" else map(json.dumps, rows))
    assert sent(tmp_path, name, content) == [{"sensor": s, "value": v} for s, v in pairs] * 5


@pytest.mark.slow
def test_replayed_history_is_gated_as_its_file_is(plant, broker, shiftwatch):
    app = plant(
        monitor(GIVEN, 'streams = "*/x"', 'when = { field = "state", equals = "running" }', chart="cusum")
    )
    rows = [("running", 0)] * 5 + [("maintenance", 50)] * 5 + [("running", -9)] * 5
    lines = (
        f"2026-01-01 00:{n:02},{m},{state},{x},1" for n, (state, x) in enumerate(rows) for m in ("A", "B")
    )
    content = "\n".join(["time,machine,state,x,y", *lines])
    shiftwatch(
        "replay", "-", "--topic", app.topic, "--brokers", broker.address, "--speed", "max", input=content
    )
    app.start()
    wait_for(lambda: len(app.signals()) >= 2, "an alarm on each machine", 60)
    assert sorted(app.story()) == [("A/x", "mean_down"), ("B/x", "mean_down")]


@pytest.mark.slow
def test_replay_gives_rows_without_times_an_interval_from_now(replayed):
    before = time.time_ns() - 10**6
    messages = replayed("1 2\n3 4\n", "--speed", "max", "--interval", "3m")
    moments = np.array([times.parse(json.loads(message.value())["ts"]) for message in messages])
    assert before <= moments[0] <= time.time_ns()
    assert (moments - moments[0]).tolist() == [0, 0, 180 * 10**9, 180 * 10**9]


@pytest.mark.slow
def test_replay_sends_raw_lines_unchanged_and_in_order(replayed):
    lines = [f'{{"ts": {1767225600 + number}, "x":  {number}}}' for number in range(50)] + ["not JSON"]
    messages = replayed("\n".join(lines), "--raw", "--speed", "1000", partitions=3)
    assert [(message.key(), message.value().decode()) for message in messages] == [
        (None, line) for line in lines
    ]


@pytest.mark.slow
def test_replay_connects_by_a_config_and_names_a_missing_topic(shiftwatch, broker, tmp_path):
    (tmp_path / "c.toml").write_text(f'[kafka]\nbrokers = ["{broker.address}"]\n')
    done = shiftwatch(
        "replay", "-", "--topic", "no-such", "--config", tmp_path / "c.toml", input=WIDE, status=2
    )
    assert "the topic 'no-such' does not exist" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [((), "say where Kafka is"), (("--speed", "0"), "--speed '0'"), (("--interval", "x"), "--interval 'x'")],
)
def test_replay_names_a_bad_flag(shiftwatch, flags, message):
    assert message in shiftwatch("replay", "-", "--topic", "t", *flags, status=2).stderr


def test_pace_follows_the_latest_time_so_far(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.append(now.pop() + seconds))
    messages = [replay.DueMessage(second * 10**9, None, b"") for second in (100, 104, 102, 104, 110)]
    assert [now[0] for _ in replay.paced(messages, 2)] == [0, 2, 2, 2, 5]


def test_from_now_moves_all_times_by_one_amount():
    clock, before = replay.ReplayClock(10**9, from_now=True), time.time_ns() - 10**6
    first, second = (clock.times(np.array(own), np.arange(2)) for own in ([5, 7], [6, 9]))
    assert before <= first[0] <= time.time_ns()
    assert (np.append(first, second) - first[0]).tolist() == [0, 2, 1, 4]


def test_lines_without_times_go_on_from_the_last_time_and_not_from_now():
    clock = replay.ReplayClock(10, from_now=False)
    assert clock.times(np.array([NO_TIME, 5, NO_TIME, 7]), np.arange(4)).tolist() == [5, 5, 5, 7]
    assert clock.times(np.array([NO_TIME, NO_TIME]), np.arange(2)).tolist() == [17, 27]
