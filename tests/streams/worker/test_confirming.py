"""A config that would lose what was learned is refused until it is confirmed."""

import json
import re

import pytest

from tests.support.feeding import monitor, noise
from tests.support.kafka import wait_for
from tests.support.workers import readings, source

pytestmark = pytest.mark.slow

LEARN = "baseline = { learn = 100 }"
PUMPS = [f"pump-{n}" for n in range(6)]


def auto(*lines):
    return monitor(LEARN, *lines, chart="auto")


@pytest.fixture
def live(plant, broker):
    """An app that has learned six pumps, of which the last is in alarm."""
    app = plant(auto(), partitions=2)
    broker.produce(app.topic, [m for pump in PUMPS for m in readings(pump, noise(150))])
    broker.produce(app.topic, readings("pump-5", noise(20, 20)))
    app.start()
    app.drain(app.topic)
    return app


def charting(app):
    return sum(each.metric("streams") - each.metric("streams", state="learning") for each in app.workers)


def test_a_narrower_config_is_refused_until_confirmed_and_can_be_taken_back(live, broker, shiftwatch):
    app, (first,) = live, live.workers
    app.configure(source(app.topic) + auto('streams = "pump-0"'))
    (refusal,) = shiftwatch("run", app.config, "--port", 0, status=2).stderr.splitlines()
    assert re.search(r"monitor 'm' stops watching 5 streams \('pump-.*; that closes 1 open alarm", refusal)
    code = re.search(r"--confirm (\w+)", refusal)[1]
    assert code in shiftwatch("rescue", app.config, status=2).stderr
    assert json.loads(shiftwatch("check", app.config, "--json").stdout)["edit"]["confirm"] == code
    assert "stops watching 5 streams" in shiftwatch("preview", app.config).stdout
    assert (charting(app), len(app.signals())) == (6, 1)

    assert first.stop() == 0
    narrow = app.start(arguments=["run", app.config, "--confirm", code])
    wait_for(lambda: charting(app) == 1, "the narrower config")
    assert narrow.stop() == 0
    app.configure(source(app.topic) + auto())
    app.start(arguments=["run", app.config, "--confirm", code])
    wait_for(lambda: charting(app) == 6, "the baselines to come back")
    broker.produce(app.topic, readings("pump-5", noise(20, 20)))
    app.drain(app.topic)
    assert [reason for _, reason in app.story()] == ["mean_up", "expired", "mean_up"]

    app.configure(source(app.topic) + auto('streams = "pump-0"'))
    again = shiftwatch("run", app.config, "--port", 0, "--confirm", code, status=2).stderr
    assert f"The code {code} is for another edit" in again


def test_check_says_what_each_edit_costs(live, broker, shiftwatch):
    app, other = live, broker.create_topic()
    own = source(app.topic)
    for tables, words in {
        own + auto("shift = 1.5", 'streams = "pump-*"'): "keeps every baseline and open alarm",
        own + auto("high = 100"): "restarts the statistics of 6 streams",
        own + auto().replace("100", "200"): "starts the learning of 6 streams",
        own.replace("{sensor}", "site/{sensor}") + auto(): "gets no more readings of 6 streams",
        own + '[limits]\nexpire_after = "1m"\n' + auto(): "forgets 6 streams",
        own + auto('when = { field = "tss", above = 0 }'): "stops watching 6 streams",
        own + auto('when = { field = "ts", above = 0 }'): "keeps every baseline",
        own + auto('when = { field = "sensor", equals = "pmp-1" }'): "stops watching 6 streams",
        own + auto('when = { field = "sensor", equals = "pump-1" }'): "keeps every baseline",
        source(other) + auto(): "gets no more readings of 6 streams",
    }.items():
        app.configure(tables)
        said = shiftwatch("check", app.config).stdout
        assert words in said
        assert ("--confirm" in said) == words.startswith(("starts", "gets", "forgets", "stops"))
    app.configure(own + auto())
    assert "changes nothing" in shiftwatch("check", app.config).stdout


def test_incidents_are_not_cut_short_unasked_and_forgetting_asks_and_clears(live, shiftwatch):
    app, text = live, live.config.read_text()
    assert app.incidents()
    assert app.workers[0].stop() == 0
    app.config.write_text(text.replace("[kafka]", '[kafka]\nkeep_incidents = "1m"'))
    refusal = shiftwatch("run", app.config, "--port", 0, status=2).stderr
    assert "deletes incidents older than 60 seconds" in refusal
    assert json.loads(shiftwatch("check", app.config, "--json").stdout)["edit"]["confirm"] in refusal
    app.config.write_text(text)
    assert "nothing was changed" in shiftwatch("rescue", app.config, "--forget", input="", status=2).stderr
    shiftwatch("rescue", app.config, "--forget", input="y\n")
    app.start()
    assert (charting(app), app.story()[-1]) == (0, ("pump-5", "expired"))


def test_a_dropped_topic_has_its_alarms_cleared_and_comes_back_with_its_baselines(live, broker, shiftwatch):
    app, other = live, broker.create_topic()
    assert app.incidents()[0]["closed"] is None
    assert app.workers[0].stop() == 0
    app.configure(source(other) + auto())
    refusal = shiftwatch("run", app.config, "--port", 0, status=2).stderr
    assert "that closes 1 open alarm" in refusal
    worker = app.start(arguments=["run", app.config, "--confirm", re.search(r"--confirm (\w+)", refusal)[1]])
    wait_for(lambda: len(app.signals()) == 2, "the clear")
    assert app.incidents()[0]["closed"]
    assert worker.stop() == 0

    app.configure(source(other) + source(app.topic) + auto())
    app.start()
    broker.produce(app.topic, readings("pump-5", noise(20, 20)))
    app.drain(app.topic)
    assert (charting(app), [reason for _, reason in app.story()]) == (6, ["mean_up", "expired", "mean_up"])
