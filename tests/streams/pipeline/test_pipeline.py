import json
import time

import numpy as np
import pytest

from streams.pipeline.batch import Tally
from streams.pipeline.silence import silences
from streams.pipeline.state import snapshot
from streams.pipeline.status.findings import of_monitor
from streams.pipeline.status.survey import STATES, paging, survey
from tests.support.feeding import GIVEN, START, Log, monitor, noise, story

EVERYTHING = (
    '[limits]\nexpire_after = "400s"\nstreams_per_partition = 9\n'
    + '[[source]]\ntopic = "t"\ndrop_duplicates = true\n'
    + monitor("baseline = { learn = 40 }", budget="arl = 100")
    + monitor(GIVEN, "params = { n = 5 }", 'streams = "*1"', name="fives", chart="csgs", budget="arl = 500")
    + monitor("baseline = { learn = 100 }", name="auto", chart="auto", budget="arl = 300")
)


def busy_log():
    chance = np.random.default_rng(5)
    streams = [f"s{place // 400 + chance.integers(4)}" for place in range(6000)]
    return streams, noise(6000) + 2 * (np.arange(6000) % 1000 > 850)


@pytest.mark.parametrize("size", [1, 2, 3, 611])
def test_any_split_into_batches_gives_the_same_signals(size):
    streams, values = busy_log()
    whole, log = Log(EVERYTHING).feed(streams, values), Log(EVERYTHING)
    split = [
        s for at in range(0, 6000, size) for s in log.feed(streams[at : at + size], values[at : at + size])
    ]
    assert split == whole
    assert {"recovered", "expired"} <= {signal.reason for signal in whole}


def test_restoring_a_snapshot_and_its_changes_alters_no_signal():
    streams, values = busy_log()
    whole, log, signals = Log(EVERYTHING).feed(streams, values), Log(EVERYTHING), []
    snapshots, sections, kinds = snapshot.Snapshots(log.pipeline), [], set()
    for at in range(0, 6000, 50):
        signals += log.feed(streams[at : at + 50], values[at : at + 50])
        full, taken = snapshots.take(full=False)
        sections = taken if full else sections + taken
        kinds.add(full)
        if at % 350 == 0:
            log.pipeline = snapshot.restore(sections, "t", Tally())
            snapshots = snapshot.Snapshots(log.pipeline)
    assert signals == whole
    assert kinds == {True, False}


def test_a_snapshot_of_changes_grows_with_the_streams_that_changed():
    log = Log(monitor(GIVEN))
    snapshots, streams = snapshot.Snapshots(log.pipeline), [f"s{number}" for number in range(20_000)]
    log.feed(streams, noise(20_000))
    everything = sum(map(len, snapshots.take(full=False)[1]))
    log.feed(streams[::100], noise(200))
    assert sum(map(len, snapshots.take(full=False)[1])) < everything / 50


def test_an_alarm_and_its_clear_have_the_documented_fields():
    log = Log(monitor("baseline = { mean = 4.2, sd = 0.1 }", 'labels = { team = "pumps" }'))
    values = [4.2] * 100 + [4.5] * 50 + [4.2] * 200
    alarm, clear = (json.loads(signal.encode()) for signal in log.feed("pump-7/pressure", values))
    assert alarm["summary"] == "pump-7/pressure is up 0.3 (3.0 sd) since 00:01:40"
    assert (alarm["schema"], alarm["kind"], alarm["side"], alarm["chart"]) == (1, "alarm", "mean_up", "mv")
    assert alarm["began"] == "2026-01-01T00:01:40Z"
    assert alarm["time"] == f"2026-01-01T00:01:{alarm['reading'] - 60}Z"
    assert alarm["source"] == {"topic": "t", "partition": 0, "offset": alarm["reading"]}
    assert alarm["statistic"] >= alarm["limit"]
    assert (alarm["baseline"], alarm["estimate"]["mean"]) == ({"mean": 4.2, "sd": 0.1}, 4.5)
    assert (alarm["severity"], alarm["labels"]) == ("warning", {"team": "pumps"})
    assert (clear["kind"], clear["alarm"], clear["side"]) == ("clear", alarm["id"], "mean_up")
    assert clear["reason"] == "recovered"


@pytest.mark.parametrize("chart", ["mv", "csgs", "gchis", "auto"])
def test_absurd_values_in_and_after_the_baseline_leave_a_later_step_visible(chart):
    values = np.r_[noise(1500), noise(200, 3, seed=1)]
    values[[10, 1200]], values[[20, 1300]] = 1e308, -1e99
    log = Log(monitor("baseline = { learn = 1000 }", chart=chart))
    alarms = [signal for signal in log.feed("s", values) if signal.kind == "alarm"]
    assert 1498 <= alarms[-1].reading < 1580
    assert alarms[-1].baseline["sd"] == pytest.approx(1, abs=0.1)
    assert [reject.reason for reject in log.rejects] == ["out_of_range"] * 2


@pytest.mark.parametrize("chart", ["mv", "csgs", "auto"])
def test_a_flat_stream_has_a_named_state_and_signals_when_it_moves(chart):
    log = Log(monitor("baseline = { learn = 400 }", chart=chart))
    assert not log.feed(["flat", "lively"] * 500, np.c_[[20.0] * 500, noise(500)].ravel())
    standing = survey(log.pipeline.runners["m"], START)
    assert [STATES[state] for state in standing.state] == ["flat", "in_control"]
    alarm = log.feed("flat", [20.1] * 50)[0]
    assert alarm.summary.startswith("flat is up 0.1 (it was flat)")


def test_readings_with_one_time_in_one_message_all_count():
    log = Log(monitor(GIVEN))
    log.feed("s", [0.5] * 10, seconds=[0] * 10, records=[0] * 10)
    assert log.pipeline.runners["m"].bank.view.count[0] == 10


@pytest.mark.parametrize("setting", ["drop_duplicates = true", 'format = "opcua"'])
def test_exact_duplicates_are_dropped_when_asked_and_in_key_frames(setting):
    log = Log(f'[[source]]\ntopic = "t"\n{setting}\n' + monitor(GIVEN))
    log.feed("s", [1, 2, 2, 1, 2, 2, 1], seconds=[0, 1, 1, 0, 1, 2, 1])
    assert log.pipeline.tally.rejected["duplicate"] == 3
    assert log.pipeline.runners["m"].bank.view.count[0] == 4


def test_one_off_names_stay_under_the_cap_and_are_counted(monkeypatch):
    monkeypatch.setattr("streams.pipeline.pipeline._MOST_SPARE_NAMES", 3000)
    log = Log("[limits]\nstreams_per_partition = 100\n" + monitor(GIVEN))
    signals = []
    for batch in range(20):
        signals += log.feed(["real"] + [f"once-{batch}-{i}" for i in range(1000)], [3.0] + [0.0] * 1000)
        assert len(log.pipeline.names) < 4200
    assert log.pipeline.tally.rejected["too_many_streams"] == 20_000 - 99
    assert story(signals) == [("real", "mean_up")]


def test_a_name_past_the_limit_is_refused():
    log = Log(monitor(GIVEN))
    log.feed(["é" * 128, "é" * 129], [0, 0])
    assert [(reject.record, reject.reason) for reject in log.rejects] == [(1, "name_too_long")]


def test_an_idle_stream_expires_but_a_plant_that_shuts_down_does_not():
    log = Log('[limits]\nexpire_after = "80s"\n' + monitor(GIVEN))
    assert story(log.feed("gone", [3.0] * 20)) == [("gone", "mean_up")]
    assert not log.feed("other", [0.0], seconds=[10**6])
    assert story(log.feed("other", [0.0] * 100, seconds=10**6 + np.arange(100))) == [("gone", "expired")]
    assert len(log.pipeline.runners["m"].bank) == 1


def test_a_vector_is_gathered_from_one_message():
    log = Log(monitor('fields = ["x", "y"]', "baseline = { mean = [0, 0], sd = [1, 1] }", chart="gchis"))
    log.feed(["a/x", "b/y", "a/y", "a/x", "a/y", "a/z", "a/x"], [0] * 7, records=[0] * 7)
    log.pipeline.finish()
    assert log.pipeline.runners["m"].bank.view.count.tolist() == [2]
    assert (log.pipeline.tally.rejected["incomplete_vector"], log.pipeline.tally.unmatched) == (1, 1)
    (alarm,) = log.feed(["a/y", "a/x"] * 60, [-4, 0] * 60, records=np.arange(120) // 2)
    assert (alarm.stream, alarm.side, alarm.estimate["mean"]) == ("a", "joint", [0, -4])
    assert "y is down 4" in alarm.summary


@pytest.mark.parametrize(
    ("gate", "on", "off"),
    [('equals = "running"', "Running", "off"), ("equals = true", "1", False), ("above = 100", 900.0, None)],
)
def test_a_machine_that_is_off_pages_nobody(gate, on, off):
    log = Log(monitor(GIVEN, f'when = {{ field = "state", {gate} }}'))
    assert not log.feed("s", [-9.0] * 100, state=[off] * 100)
    assert story(log.feed("s", [-9.0] * 100, state=[on] * 100)) == [("s", "mean_down")]


def test_each_recipe_has_its_own_baseline():
    log = Log(monitor("baseline = { learn = 200 }", 'baseline_per = "recipe"'))
    for seed in range(6):
        assert not log.feed("s", noise(100, 50 * (seed % 2), seed), recipe=[[1.0, "2"][seed % 2]] * 100)
    (alarm,) = log.feed("s", noise(50, 47), recipe=[2.0] * 50)
    assert (alarm.stream, alarm.recipe, alarm.side) == ("s", "2", "mean_down")


def test_ready_made_scores_are_charted_and_other_values_counted():
    log = Log(
        monitor("params = { scores = true, g1 = 1.2, g2 = 2.6, k = 0.2, h = 3.4 }", chart="csgs", budget="")
    )
    (alarm,) = log.feed("s", [0, 0.5, 7, 2, 2])
    assert (alarm.reading, alarm.statistic, log.pipeline.tally.rejected["not_a_score"]) == (2, 3.6, 2)


def test_a_paused_stream_is_not_charted_until_the_pause_ends():
    log = Log(monitor(GIVEN))
    log.feed("s", [0.0])
    log.pipeline.pause(None, "s", (START + 100) * 10**9)
    (alarm,) = log.feed("s", [5.0] * 150)
    assert alarm.began == "2026-01-01T00:01:40Z"


def test_relearning_clears_the_alarm_and_accepts_the_new_level():
    log = Log(monitor("baseline = { learn = 200 }"))
    log.feed("s", np.r_[noise(200), noise(50, 9, seed=1)])
    assert story(log.pipeline.relearn("m", "s*", log.where(250))) == [("s", "relearned")]
    assert not log.feed("s", noise(1000, 9, seed=2))


def test_a_stream_gets_limits_for_its_own_interval():
    log = Log(monitor(GIVEN, budget='false_alarm_every = "30d"'))
    log.feed("fast", noise(100), seconds=np.arange(100) / 8)
    log.feed("slow", noise(100), seconds=np.arange(100) * 64)
    bank = log.pipeline.runners["m"].bank
    arls = (1 / bank.view.rate).tolist()
    assert arls == pytest.approx([30 * 86400 * 8, 30 * 86400 / 64])


def test_a_stream_too_slow_for_any_design_gets_the_nearest_one(caplog):
    log = Log(monitor(GIVEN, "params = { k = 3 }", chart="cusum", budget='false_alarm_every = "30d"'))
    signals = log.feed("daily", [0.0] * 50 + [9.0], seconds=np.arange(51) * 86400)
    assert story(signals) == [("daily", "mean_up")]
    assert "fewer false alarms" in caplog.text


def test_one_record_from_the_future_spoils_no_other_streams_pause_or_page():
    log = Log(monitor(GIVEN))
    log.feed(["paused", "passing", "wrong clock"], [0.0] * 3, seconds=[0, 0, 3e8])
    log.pipeline.pause(None, "paused", (START + 3600) * 10**9)
    assert not log.feed("paused", [5.0] * 50)
    assert len(log.feed("passing", [4.0] * 30 + [0.0] * 200)) == 2
    later = START + 7200
    assert not paging(survey(log.pipeline.runners["m"], later), later, 600, later).any()


def test_a_sensor_ten_times_faster_than_designed_is_named():
    log = Log(monitor(GIVEN, 'interval = "1s"', budget='false_alarm_every = "30d"'))
    log.feed("as-designed", noise(100))
    log.feed("hasty", noise(100), seconds=100 + np.arange(100) / 10)
    runner = log.pipeline.runners["m"]
    (doubt,) = of_monitor([survey(runner, START)])
    assert (doubt.code, doubt.figures["names"]) == ("off_pace", ["hasty"])
    assert doubt.figures["seconds"] == pytest.approx(0.1, abs=0.001)


def test_a_silent_stream_gives_one_event_when_it_stops_and_one_when_it_returns():
    log = Log(monitor(GIVEN))
    log.feed("s", noise(10))
    runner, now = log.pipeline.runners["m"], time.monotonic()

    def look(later, listening_since=0):
        return [signal.resumed for signal in silences(runner, now + later, listening_since, START, ("t", 0))]

    assert look(60) == look(3600, listening_since=now + 3590) == []
    assert [look(3600), look(7200)] == [[False], []]
    log.feed("s", [0.0])
    assert [look(1), look(2)] == [[True], []]


def test_a_silent_stream_may_return_under_another_recipe():
    log = Log(monitor(GIVEN, 'baseline_per = "recipe"'))
    log.feed("s", noise(20), recipe=["a"] * 10 + ["b"] * 10)
    runner, now = log.pipeline.runners["m"], time.monotonic()
    assert [(s.recipe, s.resumed) for s in silences(runner, now + 3600, 0, START, ("t", 0))] == [("b", False)]
    log.feed("s", [0.0], recipe=["a"])
    assert [(s.recipe, s.resumed) for s in silences(runner, now + 1, 0, START, ("t", 0))] == [("b", True)]


def test_an_alarm_in_an_old_backlog_pages_only_if_it_is_still_open_at_the_end():
    log = Log(monitor(GIVEN))
    log.feed("passing", [4.0] * 30 + [0.0] * 200)
    log.feed("lasting", [4.0] * 30)

    def pages(now, live_until):
        return paging(survey(log.pipeline.runners["m"], now), now, 600, live_until).tolist()

    assert pages(START + 86400, live_until=0) == [False, False]
    assert pages(START + 86400, live_until=START + 260) == [False, True]
    assert pages(START + 300, live_until=0) == [True, True]
