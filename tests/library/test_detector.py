"""`shiftwatch.Detector`: the same signals however the readings are handed over, and across a pickle."""

import pickle
import pickletools
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from shiftwatch import Detector, watch

KEYS = {"chart": "cusum", "arl": 1e4, "baseline": {"learn": 100}}
VALUES = np.random.default_rng(5).normal(size=300) + 4 * (abs(np.arange(300) - 200) < 20)
VALUES[150] = np.nan
SECONDS = 1_773_500_000 + 60 * np.arange(300)
TIMES = SECONDS.astype("M8[s]")


@pytest.mark.parametrize("keys", [KEYS, pytest.param({"learn": 100}, marks=pytest.mark.slow)])
@pytest.mark.parametrize("size", [1, 7, 300])
def test_any_batches_and_a_pickle_between_them_give_the_signals_of_watch(keys, size):
    detector, signals = Detector(**keys), []
    for start in range(0, 300, size):
        part = start if size == 1 else slice(start, start + size)
        signals += detector.update(VALUES[part], TIMES[part])
        if start in (49, 196):  # while learning, and in alarm
            detector = pickle.loads(pickle.dumps(detector))
    assert signals == watch({"time": TIMES, "value": VALUES}, **keys).signals != []


@pytest.mark.parametrize("times", [SECONDS, None])
@pytest.mark.parametrize(
    "keys",
    [
        KEYS,
        KEYS | {"streams": "a"},
        KEYS | {"range": [-3.0, 4.5]},
        KEYS | {"chart": "mv"},
        KEYS | {"after_alarm": "restart"},
        pytest.param({"learn": 100}, marks=pytest.mark.slow),
        pytest.param({"learn": 100, "false_alarm_every": "7d"}, marks=pytest.mark.slow),
        pytest.param({"learn": 100, "explained_by": "*"}, marks=pytest.mark.slow),
    ],
)
def test_single_readings_give_the_signals_and_the_summary_of_one_table(keys, times):
    whole, single, signals = Detector(**keys), Detector(**keys), []
    table = {"a": VALUES, "b": np.where(np.arange(300) % 7, -VALUES[::-1], np.nan)}
    for row in range(300):
        known = {name: values[row] for name, values in table.items() if not np.isnan(values[row])}
        signals += single.update(known, None if times is None else times[row])
    assert signals == whole.update(table, times) != []
    assert repr(single).splitlines()[-1] == repr(whole).splitlines()[-1]


@pytest.mark.parametrize(
    "time",
    [
        1773500000,
        1773500000000.0,
        "2026-03-14T15:53:20",
        datetime(2026, 3, 14, 14, 53, 20, tzinfo=UTC),
        pd.Timestamp("2026-03-14 15:53:20"),
    ],
)
def test_a_time_is_a_datetime_text_or_an_epoch_number(time):
    for readings, when in ((9.0, time), (9, time), ([9.0], [time]), ({"when": 9.0}, time)):
        detector = Detector(chart="cusum", arl=100, mean=0, sd=1, timezone="Europe/Berlin")
        assert detector.update(readings, when)[0]["time"] == "2026-03-14T14:53:20Z"


@pytest.mark.slow
def test_several_streams_come_as_dicts_rows_or_tables_and_may_be_gated():
    keys = KEYS | {"when": {"field": "state", "equals": "run"}}
    frame = pd.DataFrame({"time": TIMES, "a": VALUES, "b": -VALUES, "state": ["run"] * 190 + ["stop"] * 110})
    detector = Detector(**keys)
    signals = detector.update(frame[:180]) + detector.update(frame.iloc[180])
    signals += [signal for row in frame[181:190].to_dict("records") for signal in detector.update(row)]
    signals += detector.update(frame[190:].set_index("time"))
    assert signals == watch(frame, **keys).signals
    assert [(signal["stream"], signal["side"]) for signal in signals] == [
        ("a", "mean_up"),
        ("b", "mean_down"),
    ]


@pytest.mark.slow
def test_a_bare_vector_is_one_reading_of_the_fields():
    keys = {"chart": "uchis", "fields": ["x", "y"], "arl": 1000, "learn": 100}
    vectors = np.c_[np.nan_to_num(VALUES), np.random.default_rng(6).normal(size=300)]
    detector = Detector(**keys)
    signals = detector.update(vectors[:180]) + [
        each for row in vectors[180:] for each in detector.update(row)
    ]
    assert signals == watch({"x": vectors[:, 0], "y": vectors[:, 1]}, **keys).signals != []
    with pytest.raises(ValueError, match="is 2 numbers, not 3"):
        detector.update([1, 2, 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["50", "abc"],), "row 1, column 'value': 'abc' is not a number"),
        ((50.0, "noon"), "'noon' is not an ISO 8601 time"),
        (([50.0, 50.0], [1]), "2 rows of readings, but 1 times"),
        (({"a": [[50.0]]},), "must be one array"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(arguments, message):
    detector = Detector(chart="cusum", arl=100, mean=0, sd=1)
    with pytest.raises(ValueError, match=message):
        detector.update(*arguments)
    assert detector.update([]) == []
    assert detector.update(50.0)[0]["reading"] == 0


def test_a_pickle_names_only_the_class_and_one_from_a_later_release_is_refused():
    detector = Detector(**KEYS)
    detector.update(VALUES)
    operations = pickletools.genops(pickle.dumps(detector, protocol=3))
    assert [name for code, name, _ in operations if code.name == "GLOBAL"] == ["shiftwatch.detector Detector"]
    with pytest.raises(ValueError, match="upgrade shiftwatch"):
        detector.__setstate__(detector.__getstate__() | {"format": 99})


@pytest.mark.slow
def test_streams_that_explain_each_other_go_on_alike_after_a_pickle():
    noise = np.random.default_rng(7).normal(size=(2, 2400))
    table = {"load": noise[0], "heat": 5 * noise[0] + noise[1] + 4 * (np.arange(2400) > 2200)}
    detector = Detector(learn=600, explained_by="*")
    signals = []
    for start in range(0, 2400, 400):
        signals += detector.update({name: cells[start : start + 400] for name, cells in table.items()})
        detector = pickle.loads(pickle.dumps(detector))
    assert signals == watch(table, learn=600).signals
    assert any("expected" in signal for signal in signals)
