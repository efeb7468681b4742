"""Monitors that learn from what is already in the topic, on a real broker."""

import json
import time

import numpy as np
import pytest

from tests.streams.web.support import ask
from tests.support.feeding import monitor, noise
from tests.support.kafka import wait_for
from tests.support.workers import reading, readings, sabotaged, source

pytestmark = pytest.mark.slow

LEARN, HISTORY = "baseline = { learn = 200 }", 'learn_from = "1h"'


def stamped(messages, hours_ago):
    when = int((time.time() - 3600 * hours_ago) * 1000)
    return [{"key": key, "value": value, "timestamp": when} for key, value in messages]


def charted(worker, count):
    wait_for(lambda: worker.metric("streams", state="in_control") == count, f"{count} charted streams", 60)


def test_a_new_app_and_a_relearn_learn_from_history_and_signal_none_of_it(plant, broker, shiftwatch):
    app = plant(monitor(LEARN, HISTORY))
    broker.produce(app.topic, stamped(readings("s", noise(300, 50)), hours_ago=2))
    values = enumerate([*noise(300), *noise(60, 5), *noise(60)], 1767225600)
    broker.produce(app.topic, stamped([reading("s", float(x), ts) for ts, x in values], hours_ago=0.5))
    assert (
        app.start(wait=False, command=sabotaged("crash_after_learning_from_history")).process.wait(120) == -9
    )
    worker = app.start()
    charted(worker, 1)
    # The outcome is stored, so a replay does not need the history again.
    wait_for(lambda: "learned 1 streams" in worker.log, "the log to say so")
    broker.produce(app.topic, readings("s", noise(20, seed=3), ts=1767226020))
    app.drain(app.topic)
    worker.kill()
    broker.produce(app.topic, readings("s", noise(300, -6, seed=1), ts=1767226020))
    worker = app.start()
    app.drain(app.topic)
    (alarm,) = app.signals()
    assert (alarm["side"], round(alarm["baseline"]["mean"])) == ("mean_down", 0)
    assert "from the history" not in worker.log

    broker.produce(app.topic, readings("s", noise(300, -6, seed=4), ts=time.time()))
    app.drain(app.topic)
    assert "neither a length" in shiftwatch("relearn", app.config, "s", "--since", "soon", status=2).stderr
    shiftwatch("relearn", app.config, "s", "--since", "10m")
    charted(worker, 1)
    broker.produce(app.topic, readings("s", noise(60, seed=2), ts=time.time()))
    app.drain(app.topic)
    assert app.story() == [("s", "mean_down"), ("s", "relearned"), ("s", "mean_up")]

    since = shiftwatch("signals", app.config, "--since", "10m", "--no-follow", "--json")
    assert [json.loads(line) for line in since.stdout.splitlines()] == app.signals()[1:]
    assert "left out: 1" in since.stderr


def test_a_relearn_goes_by_the_readings_own_times_however_they_were_loaded(plant, broker, shiftwatch):
    app = plant(monitor(LEARN))
    for hours_ago, values in ((9, noise(300, 50)), (1, noise(300, seed=1)), (8, noise(300, 50, seed=2))):
        broker.produce(app.topic, readings("s", values, ts=time.time() - 3600 * hours_ago))
    worker = app.start()
    app.drain(app.topic)
    shiftwatch("relearn", app.config, "s", "--since", "2h")
    wait_for(lambda: "learned 1 streams" in worker.log, "the relearn")
    assert "a usual stream has 300 readings" in worker.log
    (chart,) = ask(worker.url, "stream", name="s")["charts"]
    assert round(chart["baseline"]["mean"]) == 0


def test_a_history_topic_teaches_the_streams_of_the_live_one(plant, broker):
    app, past = plant(monitor(LEARN, HISTORY), partitions=2), broker.create_topic(partitions=3)
    app.configure(source(past) + source(app.topic) + monitor(LEARN, HISTORY))
    broker.produce(past, [each for name in "abcd" for each in readings(name, noise(300))])
    worker = app.start()
    charted(worker, 4)
    broker.produce(
        app.topic, [each for name in "abcd" for each in readings(name, noise(30, 6 * (name == "c")))]
    )
    wait_for(app.signals, "the alarm")
    app.drain(app.topic)
    assert app.story() == [("c", "mean_up")]
    assert worker.metric("streams") == 4


def test_calibrate_reads_the_topic_and_takes_its_verdicts_as_events(plant, broker, shiftwatch):
    app, start = plant(monitor(LEARN), partitions=2), time.time() - 86400
    values = [*noise(1400), *noise(100, 9, seed=1), *noise(500, seed=2)]
    broker.produce(app.topic, [reading("p/s", float(x), start + 10 * at) for at, x in enumerate(values)])
    worker = app.start()
    app.drain(app.topic)
    (incident,) = app.incidents()
    shiftwatch("verdict", app.config, incident["id"], "real")
    worker.stop()

    app.configure(source(app.topic) + monitor('baseline = { learn = 200, calibration = "c.json" }'))
    found = json.loads(shiftwatch("calibrate", "--config", app.config, "--since", "2d", "--json").stdout)
    assert [(each["asset"], each["outcome"]) for each in found["failures"]] == [("p", "caught")]
    assert (found["history"]["readings"], found["backtest"]["incidents"], found["suspects"]) == (2000, 0, [])
    assert 1750 < found["monitors"][0]["streams"][0]["readings"] <= 1900


def pump_messages(minutes, fault=0.0):
    rng = np.random.default_rng(minutes.start)
    for minute in minutes:
        for pump in range(4):
            load, ts = rng.uniform(0, 10), 1767225600 + 60 * minute
            yield reading(f"p{pump}/load", load, ts)
            yield reading(f"p{pump}/heat", 3 * load + 0.1 * rng.normal() + fault * (pump == 2), ts)


def test_a_monitor_that_is_added_learns_from_tags_on_other_partitions(plant, broker):
    first = monitor(LEARN, 'streams = "*/load"', name="loads")
    app = plant(first, partitions=2)
    broker.produce(app.topic, pump_messages(range(300)))
    worker = app.start()
    app.drain(app.topic)
    worker.stop()
    heat = monitor(LEARN, HISTORY, 'streams = "*/heat"', 'explained_by = ["load"]', name="heat")
    app.configure(source(app.topic) + first + heat)
    worker = app.start()
    charted(worker, 8)
    assert f"{app.id}-repartition[" in worker.log
    broker.produce(app.topic, pump_messages(range(300, 360), fault=1.0))
    wait_for(app.signals, "the alarm")
    app.drain(app.topic)
    assert app.story() == [("p2/heat", "mean_up")]
