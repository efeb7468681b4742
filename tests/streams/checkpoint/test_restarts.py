"""Crashes, restarts and edits, on real Kafka."""

import json
import signal
import time

import numpy as np
import pytest
from confluent_kafka import TopicPartition

from tests.chaos.verdict import judge
from tests.support.feeding import GIVEN, monitor, noise
from tests.support.kafka import wait_for
from tests.support.workers import readings, sabotaged, source

pytestmark = pytest.mark.slow

LEARN = "baseline = { learn = 200 }"
UP, CALM = [4.0] * 30, [0.0] * 200


def test_a_crash_after_each_step_of_a_checkpoint_loses_and_invents_nothing(plant, broker):
    app, steps = plant(), ["signals", "pages", "manifest", "commit", "delete"]
    for step in steps:
        worker = app.start(command=sabotaged(f"crash_after={step}"))
        broker.produce(app.topic, readings(step, UP) + readings("steady", noise(20)))
        assert worker.process.wait(120) == -signal.SIGKILL
        successor = app.start()
        app.drain(app.topic)
        app.incidents()
        assert successor.stop() == 0
    verdict = judge(app, app.topic)
    assert app.story() == [(step, "mean_up") for step in steps]
    assert verdict.exact, verdict
    assert verdict.repeats == 2  # only the crashes before the manifest cost a replay


def test_offsets_and_incidents_do_not_wait_for_a_checkpoint_and_a_replay_is_stored_where_it_had_got(
    plant, broker, shiftwatch
):
    app = plant()
    worker = app.start(command=sabotaged("checkpoint_only_when_it_must"))
    written = worker.metric("checkpoint_bytes_total")
    broker.produce(app.topic, readings("s", UP))
    app.drain(app.topic)
    assert (len(app.incidents()), worker.metric("checkpoint_bytes_total")) == (1, written)
    worker.kill()
    broker.produce(app.topic, readings("poison", [0]) + readings("s", CALM))
    assert app.start(wait=False, command=sabotaged("choke_on=poison")).process.wait(120) == 1
    shiftwatch("rescue", app.config, f"{app.topic}:0", "--skip-to", len(UP) + 1)
    app.start()
    app.drain(app.topic)
    assert app.story() == [("s", "mean_up"), ("s", "recovered")]


def test_an_open_alarm_and_a_half_learned_baseline_go_on_after_a_kill_and_a_stop(plant, broker):
    app = plant(monitor(LEARN))
    young = np.r_[noise(200, 7), [11.0] * 30]
    broker.produce(app.topic, readings("old", [*noise(200), *UP]) + readings("young", young[:150]))
    worker = app.start()
    app.drain(app.topic)
    worker.kill()
    broker.produce(app.topic, readings("old", UP) + readings("young", young[150:]))
    worker = app.start()
    app.drain(app.topic)
    assert worker.stop() == 0
    broker.produce(app.topic, readings("old", CALM))
    app.start()
    app.drain(app.topic)
    old, new, clear = app.signals()
    assert (clear["alarm"], clear["reason"]) == (old["id"], "recovered")
    assert new["baseline"]["mean"] == pytest.approx(young[:200].mean())


def test_a_failing_signal_producer_is_retried_and_nothing_is_committed_past_it(plant, broker, tmp_path):
    app, outage = plant(), tmp_path / "outage"
    outage.touch()
    worker = app.start(command=sabotaged(f"refuse_signals_while={outage}"))
    broker.produce(app.topic, readings("s", UP))
    wait_for(lambda: worker.log.count("will try again") >= 6, "several tries")
    assert (broker.lag(app.id, app.topic), app.signals()) == (len(UP), [])
    outage.unlink()
    app.drain(app.topic)
    assert app.story() == [("s", "mean_up")]


def test_an_edit_takes_effect_at_a_clean_restart_and_an_old_config_does_not_fight_it(plant, broker):
    before = monitor(GIVEN, name="a") + monitor(GIVEN, name="b")
    app = plant(before, partitions=2)
    old_config = app.config.with_name("old.toml")
    old_config.write_text(app.config.read_text())
    broker.produce(app.topic, readings("s", UP))
    worker = app.start()
    app.drain(app.topic)
    worker.stop()
    app.configure(source(app.topic) + monitor(GIVEN, name="a") + monitor(GIVEN, name="b", chart="cusum"))
    broker.produce(app.topic, readings("s", UP))
    worker = app.start()
    app.drain(app.topic)
    assert "monitor 'b' restarts the statistics" in worker.log
    assert "monitor 'a' restarts" not in worker.log

    app.config = old_config
    assert "have moved on from this config" in app.start().log
    worker.stop()
    broker.produce(app.topic, readings("s", CALM))
    app.drain(app.topic)
    assert [
        (each["monitor"], each["chart"], each.get("reason"))
        for each in app.signals()
        if each["monitor"] == "b"
    ] == [
        ("b", "mv", None),
        ("b", "mv", "relearned"),
        ("b", "cusum", None),
        ("b", "cusum", "recovered"),
    ]
    assert [each.get("reason") for each in app.signals() if each["monitor"] == "a"] == [None, "recovered"]


def test_relearn_pause_and_signals_at_the_command_line(plant, broker, shiftwatch):
    app = plant(monitor(LEARN))
    broker.produce(app.topic, readings("s", [*noise(200), *UP]) + readings("p", noise(200)))
    worker = app.start()
    app.drain(app.topic)
    assert "no monitor 'x'" in shiftwatch("relearn", app.config, "s", "--monitor", "x", status=2).stderr
    assert "matches" not in shiftwatch("pause", app.config, "p", "--for", "1h").stderr
    assert "no stream matches 'tpe/*'" in shiftwatch("relearn", app.config, "tpe/*").stderr
    shiftwatch("relearn", app.config, "s")
    wait_for(lambda: len(app.signals()) == 2, "the clear")
    worker.kill()
    assert "not known whether any stream matches" in shiftwatch("relearn", app.config, "tpe/*").stderr
    broker.produce(app.topic, readings("s", noise(400, 4, seed=1)) + readings("p", UP))
    app.start()
    app.drain(app.topic)
    assert app.story() == [("s", "mean_up"), ("s", "relearned")]
    first = broker.read(f"{app.id}-signals")[0]
    broker.produce(f"{app.id}-signals", [(first.key(), first.value())])
    shown = shiftwatch("signals", app.config, "--no-follow", "--json").stdout
    assert [json.loads(line) for line in shown.splitlines()] == app.signals()


def test_a_new_level_is_found_through_a_crash_and_a_second_fault_is_a_new_incident(plant, broker, shiftwatch):
    app = plant(monitor(LEARN, chart="auto"))
    broker.produce(app.topic, readings("s", [*noise(200), *noise(60, 8, seed=1)]) + readings("p/x", [0]))
    worker = app.start()
    app.drain(app.topic)
    assert "drop one" in shiftwatch("relearn", app.config, "s", "--level", "--since", "1h", status=2).stderr
    missed = shiftwatch("relearn", app.config, "p", "--level")
    assert (missed.stdout, "try 'p/*'" in missed.stderr) == ("", True)
    shiftwatch("relearn", app.config, "s", "--level")
    wait_for(lambda: len(app.signals()) == 2, "the clear")
    broker.produce(app.topic, readings("s", noise(10, 8, seed=2)))
    app.drain(app.topic)
    worker.kill()
    broker.produce(app.topic, readings("s", [*noise(40, 8, seed=3), *noise(30, 16, seed=4)]))
    worker = app.start()
    app.drain(app.topic)
    assert app.story() == [("s", "mean_up"), ("s", "new_normal"), ("s", "mean_up")]
    assert app.signals()[-1]["baseline"]["mean"] == pytest.approx(8, abs=0.5)
    reasons = [[alarm.get("clear_reason") for alarm in each["alarms"]] for each in app.incidents()]
    assert sorted(reasons, key=str) == [["new_normal"], [None]]
    assert worker.stop() == 0
    assert judge(app, app.topic).exact


def test_a_partition_that_moves_away_and_back_is_exported_once_with_the_newer_state(plant, broker):
    app, streams = plant(partitions=2), [f"s{number}" for number in range(8)]

    def send(values):
        broker.produce(app.topic, [message for stream in streams for message in readings(stream, values)])
        app.drain(app.topic)

    first = app.start()
    send(CALM)
    second = app.start()
    first.wait_until_ready()
    send(UP)
    exported = [[s.labels["stream"] for s in worker.samples("stream_alarm")] for worker in (first, second)]
    assert all(exported)
    assert sorted(exported[0] + exported[1]) == streams
    second.stop()
    wait_for(lambda: first.metric("streams", state="alarm") == 8, "the partition to come back")
    assert len(app.signals()) == 8


def test_state_from_a_later_release_stops_the_worker_and_is_left_untouched(plant, broker):
    app = plant()
    app.start().stop()
    changelog = f"{app.id}-state-changelog"
    last = [m for m in broker.read(changelog) if m.value() and m.key().startswith(app.topic.encode())][-1]
    later = json.dumps(json.loads(last.value()) | {"format": 99})
    broker.produce(changelog, [{"key": last.key(), "value": later, "partition": last.partition()}])

    def ours():
        return [
            (m.key(), m.value()) for m in broker.read(changelog) if m.key().startswith(app.topic.encode())
        ]

    before, worker = ours(), app.start(wait=False)
    assert worker.process.wait(120) == 2
    assert "has format 99" in worker.log.splitlines()[-1]
    assert ours() == before


def test_an_emptied_changelog_is_said_loudly_and_the_worker_goes_on(plant, broker):
    app = plant()
    broker.produce(app.topic, readings("s", CALM))
    worker = app.start()
    app.drain(app.topic)
    worker.stop()
    broker.delete_topic(f"{app.id}-state-changelog")
    broker.produce(app.topic, readings("s", UP))
    worker = app.start()
    app.drain(app.topic)
    assert f"the state of {app.topic}[0] is missing" in worker.log
    assert worker.metric("losses_total", kind="state_missing") > 0
    assert app.story() == [("s", "mean_up")]


def test_a_compacted_changelog_keeps_only_live_keys_and_restores_the_state(plant, broker):
    app = plant()
    tight = {"cleanup.policy": "compact", "segment.ms": "200", "min.cleanable.dirty.ratio": "0"}
    changelog = broker.create_topic(f"{app.id}-state-changelog", config=tight)
    worker = app.start()

    def compacted():
        broker.produce(app.topic, readings("s", UP))
        time.sleep(1)
        kept = broker.read(changelog)
        return len(kept) < kept[-1].offset() - 5

    wait_for(compacted, "compaction")
    worker.kill()
    broker.produce(app.topic, readings("s", CALM))
    app.start()
    app.drain(app.topic)
    assert app.story() == [("s", "mean_up"), ("s", "recovered")]
    assert (
        len([value for value in {m.key(): m.value() for m in broker.read(changelog)}.values() if value]) <= 8
    )


def test_readings_that_expired_unread_are_said_loudly(plant, broker):
    app = plant()
    app.start().stop()
    broker.produce(app.topic, readings("s", CALM + UP))
    (deleted,) = broker.admin.delete_records([TopicPartition(app.topic, 0, 100)]).values()
    deleted.result()
    worker = app.start()
    app.drain(app.topic)
    assert "offset 0 is no longer in the log" in worker.log
    assert app.story() == [("s", "mean_up")]


@pytest.mark.parametrize("running", [False, True])
def test_a_recreated_source_is_said_loudly_and_its_readings_are_not_skipped(plant, broker, running):
    app = plant()
    broker.produce(app.topic, readings("s", CALM))
    worker = app.start()
    app.drain(app.topic)
    if not running:
        worker.stop()
    broker.delete_topic(app.topic)
    broker.create_topic(app.topic)
    broker.produce(app.topic, readings("s", UP + CALM + CALM))
    worker = worker if running else app.start()
    wait_for(lambda: len(app.signals()) == 2, "the new topic's signals")
    app.drain(app.topic)
    assert "deleted and made again" in worker.log
    assert app.story() == [("s", "mean_up"), ("s", "recovered")]
    assert worker.metric("readings_total") == 430 + 200 * running


def test_a_frozen_broker_fails_the_health_check_and_the_worker_then_resumes_or_stops_cleanly(plant, broker):
    app = plant(partitions=2)
    staying, leaving = app.start(), app.start()
    staying.wait_until_ready()
    broker.process.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: staying.get("/healthz")[0] == 503, "the health check to fail")
        assert leaving.stop() == 0
    finally:
        broker.process.send_signal(signal.SIGCONT)
    broker.produce(app.topic, readings("s", UP))
    app.drain(app.topic)
    wait_for(lambda: staying.get("/healthz")[0] == 200, "the health check to pass")
    assert app.story() == [("s", "mean_up")]
