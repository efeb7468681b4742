"""The worker beside `watch`, on whichever broker there is."""

import csv
import json
from collections import Counter

import numpy as np
import pytest

from tests.support.feeding import monitor, noise
from tests.support.workers import App, source

MONITORS = "".join(
    monitor("baseline = { learn = 400 }", name=chart, chart=chart, budget="arl = 1e4")
    for chart in ("mv", "csgs", "gchis")
)


# The simulated run is in every run of the tests, whatever it takes.
@pytest.fixture(params=["simulated", pytest.param("pump rig", marks=pytest.mark.slow)])
def file(request, tmp_path):
    if request.param == "pump rig":
        return request.getfixturevalue("public_data") / "skab/valve1/0.csv"
    values = (
        np.c_[noise(1200), noise(1200, seed=1)]
        + 2.5 * (np.arange(1200) % 300 > 200)[:, None] * (np.arange(1200) > 400)[:, None]
    )
    lines = [
        f"2026-01-01 00:{row // 60:02}:{row % 60:02};{a:.4f};{b:.4f}" for row, (a, b) in enumerate(values)
    ]
    (tmp_path / "data.csv").write_text("\n".join(["datetime;flow;pressure", *lines]))
    return tmp_path / "data.csv"


def messages_of(file):
    with file.open() as text:
        for row in csv.DictReader(text, delimiter=";"):
            for name in sorted(row.keys() - {"datetime", "anomaly", "changepoint"}):
                yield name, json.dumps({"sensor": name, "value": float(row[name]), "ts": row["datetime"]})


def comparable(signals):
    local = ("id", "alarm", "source")
    return sorted(json.dumps({key: each[key] for key in each if key not in local}) for each in signals)


def test_the_topic_holds_what_watch_gives_through_a_kill_and_the_metrics_agree(
    any_broker, shiftwatch, file, tmp_path
):
    topic, messages = any_broker.create_topic(partitions=4), list(messages_of(file))
    with App(any_broker, tmp_path, source(topic) + MONITORS) as app:
        labels = ["--ignore", "anomaly,changepoint"] if "skab" in str(file) else []
        watched = shiftwatch("watch", file, "--config", app.config, *labels, "--json").stdout
        expected = [json.loads(line) for line in watched.splitlines()]
        assert {signal["monitor"] for signal in expected} == {"mv", "csgs", "gchis"}

        half = len(messages) // 2
        any_broker.produce(topic, messages[:half])
        first = app.start()
        app.drain(topic)
        counted = Counter((each["monitor"], each["kind"], each["side"]) for each in app.signals())
        exported = {
            tuple(s.labels[k] for k in ("monitor", "kind", "side")): s.value
            for s in first.samples("signals_total")
        }
        assert counted == +Counter(exported)
        assert first.metric("readings_total") == half

        any_broker.produce(topic, messages[half : half + half // 2])
        first.kill()
        any_broker.produce(topic, messages[half + half // 2 :])
        second = app.start()
        app.drain(topic)
        assert comparable(app.signals()) == comparable(expected)
        kinds = Counter(signal["kind"] for signal in expected)
        assert second.metric("alarms_raised") == kinds["alarm"]
        assert second.metric("streams", state="alarm") == kinds["alarm"] - kinds["clear"]
        assert second.stop() == 0
