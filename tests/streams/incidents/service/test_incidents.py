"""Incidents, answers and plots on a real broker, through crashes."""

import json
import signal
import time

import numpy as np
import psutil
import pytest

from tests.streams.web.support import ask, request
from tests.support.feeding import GIVEN, monitor
from tests.support.kafka import Broker, wait_for
from tests.support.workers import App, reading, sabotaged, source

pytestmark = pytest.mark.slow

CUSUM = monitor(GIVEN, 'stale_after = "never"', chart="cusum")
TAGS = ("flow", "head", "heat")
START = int(time.time()) // 60 * 60 - 4000 * 60


def pump(first, last, faults=(), name="pump"):
    """A reading a minute of each tag. In a fault, each tag rises ten readings after the one before."""
    rows = np.random.default_rng(0).standard_normal((4000, len(TAGS))).round(3) / 2
    for start, size in faults:
        for column in range(len(TAGS)):
            rows[start + 10 * column : start + 100, column] += size
    for row in range(first, last):
        for column, tag in enumerate(TAGS):
            key, value = reading(f"{name}/{tag}", rows[row, column], START + 60 * row)
            yield {"key": key, "value": value, "partition": column}


def members(incident):
    return [each["stream"].partition("/")[2] for each in incident["streams"]]


def lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_a_backlog_on_two_workers_gives_the_incidents_of_the_file_and_both_keep_them(
    plant, broker, shiftwatch
):
    app, faults = plant(CUSUM, partitions=3), [(300, 5), (1500, -5), (3950, 5)]
    broker.produce(app.topic, messages := list(pump(0, 4000, faults)))
    workers = [app.start(wait=False), app.start()]
    app.drain(app.topic)
    (file := app.config.with_suffix(".jsonl")).write_text("\n".join(each["value"] for each in messages))
    calm = lines(shiftwatch("watch", file, "--config", app.config, "--incidents", "--json"))
    by_clock = dict.fromkeys(("revision", "noticed", "active"))

    def plain(incident):
        return incident | by_clock | {"alarms": [alarm | {"id": None} for alarm in incident["alarms"]]}

    # The sizes of the one that is open follow its signals.
    wait_for(lambda: [*map(plain, app.incidents())] == [*map(plain, calm)], "the incidents of the file")
    incidents = app.incidents()
    assert [members(each) for each in incidents] == [list(TAGS)] * 3

    for worker in workers:
        worker.kill()
    assert lines(shiftwatch("incidents", app.config, "--json")) == incidents
    assert lines(shiftwatch("incidents", app.config, "--since", "1d", "--json")) == incidents[2:]
    worker = app.start()
    wait_for(lambda: ask(worker.url, "incidents")["matching"] == 3, "the incidents")
    # The first fault is further back than any plot reaches.
    series = wait_for(lambda: ask(worker.url, "picture", id=incidents[0]["id"])["series"], "the picture")
    for column, each in enumerate(series):
        sent = {
            json.loads(m["value"])["ts"] * 1000: json.loads(m["value"])["value"] for m in messages[column::3]
        }
        assert each["value"] == [sent[time] for time in each["time"]]
        assert each["time"][0] < (START + 60 * 150) * 1000 < (START + 60 * 480) * 1000 < each["time"][-1]
    assert len(series) == 3
    wait_for(lambda: ask(worker.url, "fleet")["signals"], "the earlier signals")
    (chart,) = ask(worker.url, "stream", name="pump/heat")["charts"]
    assert chart["plot"]["reading"] == list(range(4000 - 2048, 4000))
    assert chart["plot"]["value"][-1] == json.loads(messages[-1]["value"])["value"]
    assert [each["id"] for each in chart["episodes"]][-1] == incidents[2]["alarms"][-1]["id"]
    assert chart["episodes"][-1]["raised"] == incidents[2]["alarms"][-1]["reading"]
    (counts,) = ask(worker.url, "review", since="30d")["alarms"]
    assert (counts["unjudged"], counts["budgeted"]) == (9, pytest.approx(worker.metric("audit_budgeted")))


def test_an_open_incident_keeps_up_with_a_ramp_in_its_size_and_its_picture_through_a_restart(plant, broker):
    app, values = plant(CUSUM, partitions=1), np.random.default_rng(1).standard_normal(3900).round(3)
    values += np.maximum(np.arange(3900) - 300, 0) / 45

    def send(first, last):
        rows = (reading("pump/heat", values[row], START + 60 * row) for row in range(first, last))
        broker.produce(app.topic, ({"key": key, "value": value} for key, value in rows))

    def has_reached(worker, last):
        for incident in ask(worker.url, "incidents")["incidents"][:1]:
            (mover,), series = incident["streams"], ask(worker.url, "picture", id=incident["id"])["series"]
            is_sized = mover["size"] == pytest.approx((last - 300) / 45, rel=0.1)
            if is_sized and series and series[0]["time"][-1] == (START + 60 * (last - 1)) * 1000:
                return mover, series[0]
        return None

    send(0, 2100)
    worker = app.start()
    mover, _ = wait_for(lambda: has_reached(worker, 2100), "a size of 40")
    assert mover["change"].endswith("and still growing")
    assert mover["sizes"]["alarm"] < 3
    worker.stop()
    send(2100, 3900)
    worker = app.start()
    _, series = wait_for(lambda: has_reached(worker, 3900), "a size of 80")
    assert series["time"][0] < (START + 60 * 300) * 1000
    assert np.diff(series["time"]).max() < 60 * 60 * 1000
    assert len(series["time"]) < 1500


def test_no_crash_loses_an_incident_or_a_verdict_and_the_detectors_are_told_once(plant, broker, shiftwatch):
    app = plant(CUSUM, partitions=3)
    broker.produce(app.topic, pump(0, 350, [(300, 5)]))
    assert app.start(wait=False, command=sabotaged("crash_while_grouping=written")).process.wait(120) == -9
    listed = shiftwatch("incidents", app.config, "--json")
    assert "3 signals have yet to be grouped" in listed.stderr
    name = lines(listed)[0]["id"]

    shiftwatch("note", app.config, name, "=1+1 <b>\x1b[2J", "--by", "ana")
    shiftwatch("verdict", app.config, name, "false", "--by", "bo")
    assert "bo had acknowledged it at 20" in shiftwatch("ack", app.config, name, "--by", "eve").stdout
    assert "there is no incident 'x'" in shiftwatch("ack", app.config, "x", status=2).stderr
    shown = shiftwatch("incidents", app.config, name).stdout
    assert all(
        words in shown for words in ("judged false by bo at 20", "  =1+1 <b>\\x1b[2J", "pump/flow  is up 4")
    )
    assert app.start(wait=False, command=sabotaged("crash_while_grouping=told")).process.wait(120) == -9
    worker = app.start()
    wait_for(lambda: worker.metric("audit_alarms", verdict="false") == 3, "the verdict")
    (incident,) = app.incidents()
    assert (incident["id"], incident["verdict"], incident["acknowledged"]["by"]) == (name, "false", "bo")
    assert ask(worker.url, "stream", name="pump/flow")["charts"][0]["learned"]["raised"] == 1.25

    shiftwatch("verdict", app.config, name, "real")
    wait_for(lambda: worker.metric("audit_alarms", verdict="real") == 3, "the new verdict")
    broker.produce(app.topic, pump(350, 600, [(300, -5)]))  # each flips, inside the incident
    wait_for(lambda: worker.metric("audit_alarms", verdict="real") == 6, "the later alarms")
    shiftwatch("relearn", app.config, "*")
    wait_for(lambda: worker.metric("alarms_raised") == 0, "the relearn")
    assert (worker.metric("audit_alarms"), len(app.incidents())) == (6, 1)
    assert "0 false, 6 real" in shiftwatch("incidents", app.config, "--review").stdout


def test_interruptions_do_not_keep_signals_waiting_for_ever(plant, broker):
    app = plant(CUSUM, partitions=3)
    broker.produce(app.topic, pump(0, 350, [(300, 5)]))
    worker = app.start(command=sabotaged("keep_interrupting_grouping"))
    app.drain(app.topic)
    assert [members(each) for each in app.incidents()] == [list(TAGS)]
    assert "a rebalance" in worker.log


def test_what_a_frozen_worker_writes_late_is_put_right(plant, broker):
    app = plant(CUSUM, partitions=3)
    broker.produce(app.topic, pump(0, 305, [(300, 5)]))
    sleeper = app.start(wait=False, command=sabotaged("freeze_before_writing_incidents"))
    wait_for(lambda: psutil.Process(sleeper.process.pid).status() == psutil.STATUS_STOPPED, "the freeze")
    app.start()
    broker.produce(app.topic, pump(305, 600, [(300, 5)]))
    app.drain(app.topic)
    (before,) = app.incidents()
    sleeper.process.send_signal(signal.SIGCONT)

    def revisions():
        return [json.loads(each.value())["revision"] for each in broker.read(f"{app.id}-incidents")]

    wait_for(lambda: revisions() != sorted(revisions()), "the late write")
    wait_for(lambda: revisions()[-1] == max(revisions()), "the repair")
    (after,) = app.incidents()
    assert (members(after), after | {"revision": 0}) == (list(TAGS), before | {"revision": 0})


def test_incidents_outlast_their_topic_and_junk_on_it(plant, broker):
    app = plant(CUSUM, partitions=3, kafka='keep_incidents = "2d"')
    worker, topic = app.start(), f"{app.id}-incidents"
    for name in (topic, f"{app.id}-plots"):
        assert [broker.setting(name, key) for key in ("cleanup.policy", "retention.ms")] == [
            "compact,delete",
            "172800000",
        ]
    for name in (topic, f"{app.id}-signals", f"{app.id}-plots"):
        broker.produce(
            name, [{"key": key, "value": b"{}", "partition": 0} for key in (b"onset/x/y", b"budget/x")]
        )
    broker.produce(app.topic, pump(0, 600, [(300, 5)]))
    wait_for(lambda: ask(worker.url, "incidents")["matching"] == 1, "the incident")
    assert "is not an incident, and is ignored" in worker.log
    broker.delete_topic(topic)
    wait_for(
        lambda: topic in broker.admin.list_topics(timeout=9).topics and broker.read(topic), "the rewrite"
    )
    assert [members(each) for each in app.incidents()] == [list(TAGS)]
    assert worker.get("/healthz")[0] == 200


def test_a_worker_that_may_not_create_the_new_topics_charts_and_says_what_it_lacks(kafka_jars, tmp_path):
    authoriser = "org.apache.kafka.metadata.authorizer.StandardAuthorizer"
    broker = Broker(tmp_path, {"authorizer.class.name": authoriser, "allow.everyone.if.no.acl.found": "true"})
    try:
        topic = broker.create_topic(partitions=3)
        with App(broker, tmp_path, source(topic) + CUSUM, forked=True) as app:
            broker.reserve(f"{app.id}-incidents", f"{app.id}-plots")
            broker.produce(topic, pump(0, 350, [(300, 5)]))
            worker = app.start()
            app.drain(topic)
            assert (len(app.signals()), worker.get("/healthz")[0]) == (3, 200)
            assert "allow this user to. Until then, and a restart, there are no incidents" in worker.log
            assert "could not create" in ask(worker.url, "incidents")["trouble"]
            assert request(f"{worker.url}/api/incident?id=x")[0] == 503
            assert worker.samples("grouping_stale_seconds") == []
    finally:
        broker.stop()


def test_a_preview_shows_what_an_edit_adds_and_removes_and_changes_nothing(plant, broker, shiftwatch):
    only_pump = monitor(GIVEN, 'streams = "pump/*"', chart="cusum")
    app = plant(only_pump, partitions=3)
    broker.produce(
        app.topic, [*pump(0, 4000, [(300, 2), (1500, 6), (3000, 2)]), *pump(0, 4000, [(2000, 6)], "fan")]
    )
    worker = app.start()
    app.drain(app.topic)
    small, large, _ = (each["id"] for each in app.incidents())
    shiftwatch("verdict", app.config, small, "real")
    shiftwatch("verdict", app.config, large, "planned")
    wait_for(lambda: worker.metric("audit_alarms", verdict="unjudged") == 3, "the verdicts")
    worker.stop()
    written = [len(broker.read(f"{app.id}-{name}")) for name in ("control", "signals", "incidents")]

    same = shiftwatch("preview", app.config, "--since", "7d")
    assert same.stdout.startswith("the edit would add 0 incidents, remove 0 incidents and keep 3 incidents")
    app.configure(source(app.topic) + monitor(GIVEN, "min_change = 3", chart="cusum"))
    changes = lines(shiftwatch("preview", app.config, "--since", "7d", "--json"))
    assert [(each["change"], (each["raised"] or {}).get("verdict")) for each in changes] == [
        ("removed", "real"),
        ("kept", "planned"),
        ("added", None),
        ("removed", None),
    ]
    assert changes[2]["previewed"][0]["asset"] == "fan"
    assert "it would have missed 1 real incident" in shiftwatch("preview", app.config).stdout
    assert len(lines(shiftwatch("preview", app.config, "--since", "1d", "--json"))) == 1
    assert [len(broker.read(f"{app.id}-{name}")) for name in ("control", "signals", "incidents")] == written


@pytest.mark.parametrize("keyed", [True, False], ids=["source", "repartition"])
def test_a_sudden_alarm_among_more_streams_than_are_traced_keeps_its_readings(plant, broker, keyed):
    app, names = plant(CUSUM), [f"m{number}/heat" for number in range(6000)]
    values = np.random.default_rng(0).standard_normal((420, 2)).round(3) / 4
    values[210:] += 30

    def send(rows):
        for row in rows:
            for name, value in zip(names[-2:], values[row], strict=True):
                yield reading(name, value, START + 60 * row, keyed)
            yield from (reading(name, 0, START + 60 * row, keyed) for name in names[:300])

    def pictures():
        found = ask(worker.url, "incidents")["incidents"]
        return {s["stream"]: s for each in found for s in ask(worker.url, "picture", id=each["id"])["series"]}

    # The first streams have all the traces, since they are nearer to an alarm.
    broker.produce(app.topic, [reading(name, 3, START - 60, keyed) for name in names[300:-2]])
    worker = app.start()
    broker.produce(app.topic, send(range(250)))
    wait_for(lambda: len(pictures()) == 2, "the pictures")
    broker.produce(app.topic, send(range(250, 420)))
    # The alarm's outline may bring the last of these before the log has been read for the first.
    later = {(START + 60 * row) * 1000 for row in range(210, 403)}
    wait_for(lambda: all(later <= set(each["time"]) for each in pictures().values()), "the later readings")
    for column, name in enumerate(names[-2:]):
        assert pictures()[name]["value"][:385] == values[18:403, column].tolist()
