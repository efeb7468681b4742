"""The incidents of `auto` under `[budget]`, on a real broker."""

import json
import time

import pytest
from confluent_kafka.admin import NewPartitions

from tests.streams.web.support import ask
from tests.support.feeding import monitor, noise
from tests.support.kafka import wait_for
from tests.support.workers import reading

pytestmark = pytest.mark.slow

AUTO = '[budget]\nfalse_alarm_every = "30d"\n' + monitor('stale_after = "never"', chart="auto", budget="")
#: A reading a second, of which the last is now.
READINGS = 8000
START = int(time.time()) - READINGS


def send(app, values, first=0, last=READINGS, *, stamped=False):
    """With `stamped`, each record is as old as its reading."""

    def record(row):
        key, value = reading("pump/flow", values[row], START + row)
        return {"key": key, "value": value} | ({"timestamp": (START + row) * 1000} if stamped else {})

    app.cluster.produce(app.topic, map(record, range(first, last)))


def faulty(*spans):
    values = noise(READINGS).round(4)
    for start, end in spans:
        values[start:end] += 12
    return values


def paging(worker):
    return [each.labels["incident"] for each in worker.samples("incident")]


def test_seven_bumps_are_one_incident_that_pages_once_until_a_verdict(plant, shiftwatch):
    app, values = plant(AUTO), faulty(*((at, at + 60) for at in range(2000, 7000, 700)))
    worker = app.start()
    send(app, values, 0, 2500)
    (name,) = wait_for(lambda: paging(worker), "the page")
    shiftwatch("ack", app.config, name)
    wait_for(lambda: not paging(worker), "the page to end")
    send(app, values, 2500, 4500)
    app.drain(app.topic)
    worker.kill()
    worker = app.start()
    send(app, values, 4500, 6700)
    app.drain(app.topic)
    (incident,) = app.incidents()
    assert (incident["id"], incident["occurrences"], incident["held"]) == (name, 7, True)
    assert "It has come 7 times" in shiftwatch("incidents", app.config).stdout
    assert paging(worker) == []
    (audit,) = ask(worker.url, "review", since="30d")["alarms"]
    assert (audit["unit"], audit["unjudged"]) == ("incidents", 1)
    assert 0 < audit["budgeted"] < min(6700 / (30 * 86400), audit["expected"])

    shiftwatch("verdict", app.config, name, "real")
    wait_for(lambda: ask(worker.url, "review", since="30d")["verdicts"]["real"], "the verdict")
    send(app, values, 6700)
    app.drain(app.topic)
    assert wait_for(lambda: paging(worker), "the next page") == [app.incidents()[1]["id"]]


def test_a_fault_that_lasts_through_an_outage_pages_afterwards_and_a_false_verdict_closes_it(
    plant, shiftwatch
):
    outage, later = READINGS - 1500, READINGS - 100
    app, values = plant(AUTO), faulty((outage + 30, READINGS))
    worker = app.start()
    send(app, values, 0, outage, stamped=True)
    app.drain(app.topic)
    worker.kill()
    send(app, values, outage, later, stamped=True)
    worker = app.start()
    (name,) = wait_for(lambda: paging(worker), "the page")
    assert [(each["id"], each["closed"]) for each in app.incidents()] == [(name, None)]

    shiftwatch("verdict", app.config, name, "false")
    wait_for(lambda: ask(worker.url, "fleet")["monitors"][0]["audit"]["false"], "the verdict")
    send(app, values, later)
    app.drain(app.topic)
    (incident,) = app.incidents()
    assert (incident["verdict"], incident["alarms"][-1]["clear_reason"]) == ("false", "new_level")
    assert paging(worker) == []


def test_the_log_and_the_metrics_say_when_incidents_are_over_budget(plant, broker):
    app = plant(AUTO)
    worker, values = app.start(), faulty((1100, 1160))
    rows = ((f"p{n}/flow", row) for row in range(1200) for n in range(12))
    broker.produce(app.topic, (reading(name, values[row], START + row) for name, row in rows))
    wait_for(lambda: worker.metric("over_budget"), "the metric")
    wait_for(lambda: "12 incidents" in worker.log, "the warning")


def test_new_partitions_get_parts_of_the_budget_and_a_preview_sees_no_edit(plant, broker, shiftwatch):
    app = plant(AUTO, partitions=2)
    worker, own = app.start(), len(broker.partitions(f"{app.id}-repartition"))
    send(app, faulty(), 0, 1500)
    app.drain(app.topic)
    wait_for(lambda: "too short for this budget" in worker.log, "the forecast")
    broker.admin.create_partitions([NewPartitions(app.topic, 4)])[app.topic].result()
    wait_for(lambda: "has gained partitions" in worker.log, "the new parts")
    assert "is the config in force" in shiftwatch("preview", app.config).stdout
    (promise,) = json.loads(shiftwatch("check", app.config, "--sample", "1", "--json").stdout)["monitors"]
    (forecast,) = (each["figures"] for each in promise["findings"] if each["code"] == "short_history")
    assert (forecast["streams"], forecast["interval"]) == (1, 1)
    assert forecast["budgeted"] == pytest.approx(1 / (own + 4))
