"""From readings to a webhook: real Kafka, two workers, Prometheus and Alertmanager."""

import html
import itertools
import random
import re
import threading
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.deploy.stack import RULES, Stack, dashboards, metrics_in
from tests.support.kafka import wait_for
from tests.support.workers import App, reading

pytestmark = pytest.mark.slow

HOSTILE = ["ns=3;s=Temp[0]", "a\\b", 'Öl "2"', "<b>x</b>", "=1+1"]
#: Each live stream has a partition to itself, so that both workers have some.
LIVE = [*HOSTILE, "blip"]
#: The last test has these.
OF_FLOODS = {"shiftwatch_incidents_unnamed", "shiftwatch_flood_incidents"}
SILENT = "ShiftwatchStreamSilent"

CONFIG = """
[web]
alarm_hold = "5s"

[[source]]
topic = "{topic}"
stream = "{{sensor}}"
value = "value"
time = "ts"

[[monitor]]
name = "level"
chart = "cusum"
false_alarm_every = "30d"
interval = "10s"  # which no stream keeps, so that there are streams in doubt
baseline = {{ mean = 0, sd = 1 }}
stale_after = "never"
severity = "critical"
labels = {{ team = "pumps" }}

[[monitor]]
name = "heartbeat"
streams = "quiet"
chart = "cusum"
arl = 1e6
baseline = {{ mean = 0, sd = 1 }}
stale_after = "2s"

[[monitor]]
name = "forecast"
streams = "calm"
arl = 1e9
baseline = {{ mean = 0, sd = 1 }}
stale_after = "never"

[[monitor]]
name = "gated"
streams = "calm"
chart = "cusum"
arl = 1e6
baseline = {{ mean = 0, sd = 1 }}
when = {{ field = "running", equals = true }}
stale_after = "never"
"""


def message(stream, value, at, partition=0):
    key, text = reading(stream, value, int(at * 1000))
    return {"key": key, "value": text, "timestamp": int(at * 1000), "partition": partition}


@contextmanager
def plant(broker, topic):
    """Sends 20 readings a second of each live stream, around the levels in the dict that it yields."""
    levels, stop, producer = dict.fromkeys(HOSTILE, 3.0) | {"blip": 0.0}, threading.Event(), broker.producer()

    def send():
        noise = random.Random(0)
        for wiggle in itertools.cycle((0.25, -0.25)):
            if stop.wait(0.05):
                return
            for partition, stream in enumerate(LIVE):
                producer.produce(topic, **message(stream, levels[stream] + wiggle, time.time(), partition))
            producer.produce(topic, **message("calm", noise.gauss(), time.time()))
            producer.produce(topic, b"not JSON", b"junk", partition=0)
            producer.poll(0)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield levels
    finally:
        stop.set()
        sender.join()


def paging(*workers, **labels):
    return {s.labels["stream"] for worker in workers for s in worker.samples("stream_alarm", **labels)}


def expanded(expr, stream):
    """A query as Grafana would send it, for one stream and with "All" for the rest."""
    values = {"$job": "shiftwatch", "$monitor": ".+", "$instance": ".+", "$__rate_interval": "1m"}
    values |= {"${monitor:raw}": "level", "${stream:raw}": stream, "${search:regex}": ""}
    return re.sub(r"\$\w+|\$\{.*?\}", lambda variable: values[variable[0]], expr)


def check_every_query_has_data(stack):
    queries = metrics_in(RULES.read_text()) - OF_FLOODS
    for board, stream in itertools.product(dashboards(), HOSTILE):
        queries |= {
            expanded(query["expr"], stream) for panel in board["panels"] for query in panel["targets"]
        }
        for variable in board["templating"]["list"]:
            if listed := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
                queries.add(f"count by ({listed[2]}) ({expanded(listed[1], stream)})")
    assert len(queries) > 100
    # No machine here has peers.
    empty = [query for query in sorted(queries) if not stack.query(query)]
    assert [query for query in empty if "asset_stream_apart" not in query] == []
    for rule in (rule for group in stack.api("rules")["groups"] for rule in group["rules"]):
        assert rule["health"] == "ok", rule


def incident_alerts(stack, status):
    alerts = (alert for each in stack.of_incidents() for alert in each["alerts"] if alert["status"] == status)
    return {(alert["fingerprint"], alert["startsAt"]): alert["labels"].get("asset") for alert in alerts}


def test_a_fault_pages_once_and_resolves_once_through_a_kill_and_a_rebalance(broker, tmp_path):
    topic, long_ago = broker.create_topic(partitions=len(LIVE)), time.time() - 7200
    backlog = [message("old", 3.0 * (second < 20), long_ago + second) for second in range(400)]
    broker.produce(topic, [*backlog, message("quiet", 0, time.time())])

    with App(broker, tmp_path, CONFIG.format(topic=topic)) as app, plant(broker, topic) as levels:
        workers = [app.start(wait=False) for _ in range(2)]
        # Every one of these signals comes before the first scrape.
        wait_for(
            lambda: all(map(paging, workers)) and paging(*workers) == set(HOSTILE), "alarms on both", 240
        )
        wait_for(lambda: any(w.metric("streams", state="stale") for w in workers), "the silence")
        assert [signal["kind"] for signal in app.signals() if signal["stream"] == "old"] == ["alarm", "clear"]

        with Stack(tmp_path, [worker.port for worker in workers]) as stack:
            wait_for(lambda: stack.of_incidents(False) and stack.of_incidents(), "the first pages")
            first = incident_alerts(stack, "firing")
            assert sorted(first.values()) == sorted(stream.rpartition("/")[0] or stream for stream in HOSTILE)
            assert sum(w.metric("signals_total", kind="alarm", side="mean_up") for w in workers) >= len(
                HOSTILE
            )
            wait_for(lambda: stack.query("shiftwatch_incident"), "the incidents")
            check_every_query_has_data(stack)

            victim, survivor = workers
            flipped = min(paging(victim))
            victim.kill()
            levels[flipped] = -3.0
            wait_for(
                lambda: paging(survivor, side="mean_down") == {flipped}, "a takeover and a change of side"
            )
            workers = [survivor, app.start(port=victim.port)]
            on_both = "count by (instance) (shiftwatch_stream_alarm)"
            wait_for(lambda: len(stack.query(on_both)) == 2, "a scrape after the rebalance")
            assert (incident_alerts(stack, "firing"), incident_alerts(stack, "resolved")) == (first, {})

            levels["blip"] = 3.0
            time.sleep(5)  # the length of its fault
            levels.update(dict.fromkeys(LIVE, 0.0))
            wait_for(lambda: len(incident_alerts(stack, "resolved")) >= len(LIVE), "calm")
            assert incident_alerts(stack, "firing") == incident_alerts(stack, "resolved")
            assert len(incident_alerts(stack, "firing")) == len(LIVE)
            assert stack.told() == {(SILENT, "quiet"): ["firing"]}


def test_an_incident_pages_once_and_so_does_a_flood_and_an_acknowledged_one_no_more(
    broker,
    tmp_path,
    shiftwatch,
    page,
):
    topic, now = broker.create_topic(partitions=3), time.time()

    def fault(streams, at, value=3.0, stamp=None):
        """Ten readings of each, a second apart, in a message that is stamped now unless `stamp` says."""
        messages = (
            message(stream, value, at + n, sum(stream.encode()) % 3) for n in range(10) for stream in streams
        )
        broker.produce(topic, [each | {"timestamp": int(1000 * (stamp or time.time()))} for each in messages])

    def firing():
        alerts = [[a for a in each["alerts"] if a["status"] == "firing"] for each in stack.of_incidents()]
        return [each for each in alerts if each]

    for step, value in enumerate([3.0] + [0.0] * 20):
        fault(["over/flow"], now - 9000 + 10 * step, value, stamp=now - 9000)
    with App(broker, tmp_path, CONFIG.format(topic=topic), forked=True) as app:
        workers = [app.start(wait=False), app.start()]
        with Stack(tmp_path, [worker.port for worker in workers]) as stack:
            fault([f"pump <7>/t{n}" for n in range(20)], now - 3000)
            ((alert,),) = wait_for(firing, "the page")
            over, incident = app.incidents()
            assert (over["asset"], over["active"], len(incident["streams"])) == ("over", None, 20)
            assert (
                alert["labels"].items()
                >= {"asset": "pump <7>", "severity": "critical", "team": "pumps"}.items()
            )
            assert alert["annotations"]["summary"] == incident["summary"]
            assert alert["annotations"]["link"] in {
                f"{each.url}/#incident={incident['id']}" for each in workers
            }
            assert alert["annotations"]["link"] in alert["annotations"]["description"]

            boxes = stack.receivers
            wait_for(lambda: boxes.slack and boxes.mail and boxes.pagerduty, "the messages")
            title, (slack,) = boxes.mail[0]["Subject"], boxes.slack[0]["attachments"]
            assert re.fullmatch(r"pump .7.: t\d+ is up 3 \(3\.0 sd\).*; 19 more moved", title)
            assert html.unescape(slack["title"]) == boxes.pagerduty[0]["payload"]["summary"] == title
            assert slack["title_link"] == boxes.pagerduty[0]["client_url"] == alert["annotations"]["link"]
            page.goto(slack["title_link"])
            expect(page.locator("#incident h2")).to_contain_text("pump <7>")

            # It grows, it flips, and the worker that groups it is killed.
            (runner,) = [each for each in workers if each.samples("grouping_stale_seconds")]
            runner.kill()
            fault([f"pump <7>/t{n}" for n in range(30)], now - 2990, -3.0)
            wait_for(lambda: len(app.incidents()[1]["streams"]) == 30, "the incident to grow")
            fault([f"p{n}/flow" for n in range(40)], now - 1000)
            wait_for(lambda: len(firing()) > 1, "the flood's page")
            (more,) = [
                each for each in firing()[1] if each["labels"]["alertname"] == "ShiftwatchMoreIncidents"
            ]
            assert (len(firing()[1]), more["annotations"]["summary"]) == (6, "35 more assets have incidents.")
            wait_for(lambda: len(stack.receivers.slack) > 1, "the flood's message")
            (slack,) = stack.receivers.slack[1]["attachments"]
            assert slack["title"].startswith("40 incidents | p")
            assert slack["title_link"].endswith(f"/#flood={more['labels']['flood']}")
            page.goto(slack["title_link"])
            expect(page.locator("#narrowed")).to_contain_text("40 incidents that opened together")
            fault([f"late{n}/flow" for n in range(9)], now - 990)
            wait_for(lambda: len(app.incidents()) == 51, "the latecomers")

            shiftwatch("ack", app.config, incident["id"])
            shiftwatch("verdict", app.config, app.incidents()[-1]["id"], "planned", "--flood")
            fault([f"pump <7>/t{n}" for n in range(35)], now - 2980)
            wait_for(lambda: [each["status"] for each in stack.notifications].count("resolved") == 2, "calm")
            assert len(app.incidents()[1]["streams"]) == 35
            assert len({alert["fingerprint"] for each in firing() for alert in each}) == 7
            assert len(firing()) == 2
            assert stack.of_incidents(False) == []
