"""`shiftwatch.watch`: the command's signals, from whatever holds the readings."""

import itertools
import json
import subprocess
import sys
import weakref
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import shiftwatch as library
from streams.formats.columns import Readings, Spans, Wanted
from streams.formats.files import FileOptions
from streams.offline.inputs import Dataset, Lookahead

KEYS = {"chart": "cusum", "arl": 1e4, "baseline": {"learn": 200}}


@pytest.fixture(scope="module")
def columns():
    noise = np.random.default_rng(3).normal(size=(2, 900)).round(4)
    noise[0, 500:600] += 4
    noise[1, 700:] -= 4
    noise[1, 300] = np.nan
    time = np.datetime64("2026-03-14T00:00") + np.arange(900)
    return {"time": time, "pump/pressure": noise[0], "<b>flow": noise[1]}


@pytest.fixture(scope="module")
def file(columns, tmp_path_factory):
    path = tmp_path_factory.mktemp("library") / "pump.csv"
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def placeless(signals):
    """Without the name of the file, and the ids that are made from it."""
    return [
        {key: value for key, value in signal.items() if key not in ("id", "alarm")}
        | {"source": signal["source"]["row"]}
        for signal in signals
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "flags"),
    [
        ({}, []),
        (
            {"chart": "mv", "false_alarm_every": timedelta(days=30), "learn": np.int64(150)},
            ["--chart", "mv", "--false-alarm-every", "30d", "--learn", 150],
        ),
    ],
)
def test_signals_and_notes_are_the_commands(shiftwatch, file, columns, keys, flags):
    done = shiftwatch("watch", file, "--json", *flags)
    found = library.watch(file, **keys)
    assert found.signals == [json.loads(line) for line in done.stdout.splitlines()] != []
    assert found.notes == done.stderr.splitlines()
    assert placeless(library.watch(columns, **keys).signals) == placeless(found.signals)


HOLDERS = {
    "pandas": lambda frame: frame,
    "an index of times": lambda frame: frame.set_index("time").rename_axis(None),
    "an index in a zone": lambda frame: frame.set_index("time").tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "an index with no meaning": lambda frame: frame.set_axis(np.arange(900)[::-1] * 7),
    "nullable types": lambda frame: frame.convert_dtypes(),
    "numbers among words": lambda frame: frame.astype({"<b>flow": object}).fillna("Bad Input"),
    "text": lambda frame: frame.astype(str),
    "polars": pl.from_pandas,
    "arrow in small chunks": lambda frame: pa.Table.from_batches(pa.table(frame).to_batches(3)),
    "an arrow reader": lambda frame: pa.table(frame).to_reader(),
    "a dict of lists": lambda frame: frame.to_dict("list"),
    "a list of dicts": lambda frame: frame.to_dict("records"),
    "a record array": lambda frame: frame.to_records(index=False),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_every_kind_of_table_gives_the_files_signals(file, columns, holder):
    found = library.watch(HOLDERS[holder](pd.DataFrame(columns)), **KEYS)
    assert placeless(found.signals) == placeless(library.watch(file, **KEYS).signals) != []


def test_a_long_table_and_the_flags_for_files_work_as_for_a_file(columns):
    long = pd.DataFrame(columns).melt("time", var_name="k", value_name="y").astype({"k": "category"})
    found = library.watch(long, stream_column="k", value_column="y", ignore=["<b>flow"], **KEYS)
    assert {signal["stream"] for signal in found.signals} == {"pump/pressure"}


def test_arrays_and_series_are_named_for_what_they_are(columns):
    values = columns["pump/pressure"]
    named = {"value": (values, values.tolist(), pd.Series(values), pa.array(values), pl.Series(values))}
    named |= {"p": (pd.Series(values, name="p"), pl.Series("p", values)), "2": (np.c_[values * 0, values],)}
    for name, holders in named.items():
        for holder in holders:
            alarm = library.watch(holder, **KEYS).signals[0]
            assert (alarm["stream"], alarm["side"], alarm["time"]) == (name, "mean_up", None)
            assert 500 <= alarm["reading"] == alarm["source"]["row"] < 505


def test_an_episode_joins_an_alarm_to_its_clear(columns):
    found = library.watch(columns, **KEYS)
    ended, lasting = found.episodes.to_pylist()
    alarm, clear, _ = found.signals
    assert (ended["id"], ended["clear_reading"], ended["clear_reason"]) == (
        alarm["id"],
        clear["reading"],
        "recovered",
    )
    assert f"{ended['time']:%Y-%m-%dT%H:%M:%SZ}" == alarm["time"]
    assert (lasting["side"], lasting["clear_time"]) == ("mean_down", None)
    assert library.watch(np.arange(300) % 7, **KEYS).episodes.schema == found.episodes.schema


def test_the_summary_lists_the_alarms_and_keeps_names_as_text(columns):
    found = library.watch(columns, **KEYS)
    assert "<b>flow is down" in repr(found)
    assert "&lt;b&gt;flow is down" in found._repr_html_()
    assert "<b>flow" not in found._repr_html_()


def test_the_report_is_written_but_never_over_an_input(file, tmp_path):
    found = library.watch(file, **KEYS)
    found.report(tmp_path / "out.html")
    assert found.signals[0]["id"] in (tmp_path / "out.html").read_text()
    with pytest.raises(ValueError, match="would be overwritten"):
        found.report(file)


def test_a_config_gives_the_monitors(file, tmp_path):
    config = tmp_path / "a.toml"
    config.write_text('[[monitor]]\nname = "cusum"\nchart = "cusum"\narl = 1e4\nbaseline.learn = 200\n')
    assert library.watch(file, config=config).signals == library.watch(file, **KEYS).signals


def test_a_sheet_of_subgroups_gives_the_chart_their_size():
    parts = np.random.default_rng(1).normal(10, 0.1, (36, 5))
    parts[30:] += 0.2
    keys = {"chart": "cusum", "arl": 1000, "learn": 125}
    sheet = library.watch(
        {f"x{at}": parts[:, at] for at in range(5)}, value_column=[f"x{at}" for at in range(5)], **keys
    )
    (alarm,) = sheet.signals
    assert (alarm["stream"], alarm["reading"], alarm["source"]["row"]) == ("x", 154, 30)
    assert alarm["statistic"] == library.watch(parts.ravel(), params={"n": 5}, **keys).signals[0]["statistic"]


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        ([1.0], {"false_alarm_evry": "1d"}, "did you mean 'false_alarm_every'"),
        ([1.0], {"chart": "cusm"}, "did you mean 'cusum'"),
        ([1.0], {"arl": "many"}, "expected a number, not 'many'"),
        ([1.0], {"timezone": "Mars"}, "is not a zone"),
        ([1.0], {"header_line": "two"}, "expected a whole number"),
        ({"a": [1.0]}, {"columns": "b"}, "no column is named 'b'"),
        ("absent.csv", {}, "absent.csv: no such file"),
        ([], {}, "no rows of numbers"),
        ({"a": [np.nan]}, {}, "no readings; table row 0, column 'a': the value is missing"),
        ({"a": [1, 2], "b": [1]}, {}, "'a' has 2, 'b' has 1"),
        ({"a": 1.0}, {}, "'a' must be one array"),
        ([[1, 2], [3]], {}, "one length"),
        (np.zeros((2, 2, 2)), {}, r"shape \(2, 2, 2\) is not a table"),
        (None, {}, "NoneType is not a table"),
    ],
)
def test_bad_input_raises_the_commands_message(data, keys, message):
    with pytest.raises(ValueError, match=message):
        library.watch(data, **keys)


@pytest.mark.slow
def test_it_runs_without_pandas_polars_or_a_kafka_client():
    program = """
import pickle, sys
class Absent:
    def find_spec(self, name, *rest):
        if name in ("pandas", "polars", "matplotlib", "confluent_kafka", "aiokafka", "faust"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
import shiftwatch
keys = dict(chart="cusum", mean=0, sd=1)
print(len(shiftwatch.watch({"a": [0, 50]}, **keys).episodes), end=" ")
print(len(pickle.loads(pickle.dumps(shiftwatch.Detector(**keys))).update([50])), end=" ")
print(round(shiftwatch.run_length(shiftwatch.design("cusum", arl=1e4).chart).arl))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("1 1 10000\n", "")


@pytest.mark.parametrize("count", [150, 200])
def test_a_run_that_ends_within_the_baseline_says_that_it_charted_nothing(count):
    notes = library.watch(np.arange(count) * 5 % 7, **KEYS).notes
    assert "'value': It was not watched" in notes[-2]
    assert "Nothing was watched" in notes[-1]


def test_a_batch_that_was_looked_ahead_at_is_not_held_once_it_is_taken():
    def read(options, wanted, note):
        return (Readings(Spans.of([b"a"]), *np.zeros((3, 1))) for _ in range(100))

    ahead = Lookahead([Dataset("a", read)], FileOptions(), Wanted(), print)
    peeked = [weakref.ref(batch) for batch in itertools.islice(ahead.peek(), 3)]
    batches = iter(ahead)
    first = next(batches)[1]
    assert first is peeked[0]()
    del first
    assert len(list(itertools.islice(batches, 9))) == 9
    assert [held() for held in peeked] == [None] * 3


def test_findings_are_data_and_the_audit_counts_incidents():
    noise = np.random.default_rng(0).standard_normal((2, 1500))
    noise[:, 1200:] += 30
    columns = {
        "p/a": noise[0],
        "p/b": noise[1],
        "p/meter": np.cumsum(5 + noise[0] % 1),
        "p/none": [None] * 1500,
    }
    found = library.watch(columns, arl=1e6, explained_by=[])
    by_code = {each["code"]: each for each in found.findings}
    assert (by_code["counter"]["stream"], by_code["counter"]["severity"]) == ("p/meter", "note")
    assert (by_code["input"]["severity"], by_code["totals"]["figures"]["alarmed"]) == ("warning", 2)
    assert found.audit["incidents"] == by_code["audit"]["figures"]["raised"] == len(found.incidents) == 1
    assert 0 < found.audit["budgeted"] < 0.01


def test_streams_state_a_step_that_is_caught_and_say_why_they_are_unwatched():
    noise = np.random.default_rng(1).standard_normal((20, 1200))
    keys = {"arl": 1e6, "learn": 500, "explained_by": []}
    healthy = library.watch({f"m{i}/t": 50 + 3 * line[:1000] for i, line in enumerate(noise)}, **keys).streams
    assert healthy["asset"].to_pylist() == [f"m{i}" for i in range(20)]
    assert set(healthy["state"].to_pylist()) == {"in_control"}
    steps = healthy["smallest_step"].to_numpy()
    assert 1 < steps.min() < steps.max() < 9
    stepped = 50 + 3 * noise + 1.25 * steps[:, None] * (np.arange(1200) >= 1000)
    found = library.watch({f"m{i}/t": line for i, line in enumerate(stepped)}, **keys)
    assert len(set(found.episodes["stream"].to_pylist())) >= 17

    speed = np.where(np.arange(1200) < 1000, noise[0], 40)
    columns = {"p/speed": speed, "p/heat": 2 * noise[0] + noise[1] / 10}
    found = library.watch(columns, streams="p/heat", **keys | {"explained_by": ["speed"]})
    (heat,) = found.streams.to_pylist()
    assert (heat["state"], heat["smallest_step"]) == ("unwatched", None)
    assert "'speed' is outside the range" in heat["why"]


def test_a_name_cannot_drive_the_terminal_that_a_result_is_printed_on():
    found = library.watch(
        {"a\x1b[2J\x07b": [0.0] * 5 + [9.0] * 5}, chart="cusum", baseline={"mean": 0, "sd": 1}
    )
    assert "[2J" in repr(found)
    assert repr(found).replace("\n", "").isprintable()


def test_a_file_of_key_frames_and_delta_frames_gives_each_reading_once_and_in_order(tmp_path):
    def frame(second):
        stamps = {"fast": second} | ({"slow": 0} if second % 10 == 0 else {})
        payload = {
            name: {"Value": float(at), "SourceTimestamp": f"2026-01-01T00:00:{at:02}Z"}
            for name, at in stamps.items()
        }
        return json.dumps(
            {"MessageType": "ua-data", "Messages": [{"DataSetWriterId": 3, "Payload": payload}]}
        )

    (tmp_path / "ua.jsonl").write_text("\n".join(map(frame, range(30))))
    found = library.watch(tmp_path / "ua.jsonl", chart="cusum", baseline={"mean": 0, "sd": 100})
    assert "No alarm on 2 streams, in 31 readings" in repr(found)
    assert "order" not in repr(found)
