"""Commands and answers from the page of real workers, while workers and the broker come and go."""

import itertools
import time

import pytest
from playwright.sync_api import expect

from tests.streams.web.support import ask
from tests.streams.web.test_answers import sign
from tests.streams.web.test_workers import tables
from tests.support.kafka import wait_for
from tests.support.workers import App, reading

pytestmark = pytest.mark.slow

STREAMS = [f"p{n}/flow" for n in range(6)]


@pytest.fixture
def app(broker, tmp_path):
    """Its `send(value)` gives three readings of each stream, half of them on each of two partitions."""
    topic, ticks = broker.create_topic(partitions=2), itertools.count(int(time.time()) - 60)
    (token := tmp_path / "token").write_text("s3cret")

    def send(value):
        messages = [reading(name, value, tick) for tick in itertools.islice(ticks, 3) for name in STREAMS]
        broker.produce(
            topic, [{"key": k, "value": v, "partition": i % 2} for i, (k, v) in enumerate(messages)]
        )
        app.drain(topic)

    with App(broker, tmp_path, tables(topic, f'token_file = "{token}"'), forked=True) as app:
        app.send = send
        yield app


def command(page, name, streams):
    page.click(f"[data-command={name}]")
    page.fill("[name=streams]", streams)
    page.fill("[name=token]", "s3cret")
    page.click("[name=confirm]")


def states(worker):
    return [row["state"] for row in ask(worker.url, "fleet", local="true")["streams"]]


def test_commands_reach_two_workers_and_a_pause_outlasts_the_restart_of_both(app, page, shiftwatch):
    one, two = app.start(wait=False), app.start()
    one.wait_until_ready()
    app.send(10)
    wait_for(lambda: len(states(one)) == len(states(two)) == 3, "each worker to have a partition")
    page.goto(f"{one.url}/#stream=p0/flow")
    command(page, "pause", "*")
    expect(page.locator("#urgent")).to_contain_text("is done: 6 streams paused until")
    assert states(one) == states(two) == ["paused"] * 3

    one.kill()
    two.stop()
    expect(page.locator("h1")).to_have_text("The worker does not answer")
    one, two = app.start(wait=False, port=one.port), app.start()
    expect(page.locator("h1")).to_have_text("Every stream is paused")
    wait_for(lambda: len(states(one)) == len(states(two)) == 3, "each worker to have a partition again")
    app.send(13)
    assert app.signals() == []
    command(page, "resume", "*")
    expect(page.locator("#urgent")).to_contain_text("is done: 6 streams resumed")

    app.send(13)
    ids = {each["asset"]: each["id"] for each in app.incidents()}
    shiftwatch("verdict", app.config, ids["p0"], "real")
    page.goto(f"{two.url}/#view=incidents")
    expect(page.locator("li.flood")).to_contain_text("5 unanswered, 1 real")
    page.click("[data-answer=flood]")
    page.select_option("[name=choice]", "false")
    sign(page)
    page.click("[name=give]")
    page.goto(f"{one.url}/#view=streams")
    expect(page.locator(".audit")).to_contain_text("5 false, 1 real, 0 planned, 0 unjudged")

    said = shiftwatch("verdict", app.config, ids["p3"], "withdraw", "--flood", "--except", "p1").stdout
    assert [line.split(" of p")[1] for line in said.splitlines()] == [
        "0 keeps its verdict of real",
        "1 is left out",
        *(f"{n} is no longer judged" for n in range(2, 6)),
    ]
    expect(page.locator(".audit")).to_contain_text("1 false, 1 real, 0 planned, 4 unjudged")
    assert [each["verdict"] for each in app.incidents()] == ["real", "false", None, None, None, None]
    assert "verdict withdrawn by" in shiftwatch("incidents", app.config, ids["p3"]).stdout


def test_in_an_outage_an_answer_can_be_cancelled_or_is_saved_once_when_kafka_is_back(app, broker, page):
    worker = app.start()
    app.send(13)
    name = app.incidents()[0]["id"]
    page.goto(f"{worker.url}/#incident={name}")
    expect(page.locator("[data-answer=false]")).to_be_visible()
    broker.stop()
    try:
        page.click("[data-answer=false]")
        sign(page)
        page.click("[name=give]")
        page.click("[name=leave]")
        expect(page.locator("#urgent")).to_contain_text("The answer was cancelled")
        page.click("[data-answer=real]")
        page.fill("[name=note]", "seal")
        page.click("[name=give]")
        expect(page.locator("#answer-refusal")).to_contain_text("Not confirmed")
        expect(page.locator("#notices")).to_contain_text("Incidents may be missing or out of date")
    finally:
        broker.start()
    page.click("[name=give]")
    expect(page.locator("#urgent")).to_have_text("The incident was judged real.")
    wait_for(lambda: app.incidents()[0]["verdict"], "the verdict on the topic")
    for incident in (app.incidents()[0], ask(worker.url, "incident", id=name)["incident"]):
        assert [each["verdict"] for each in incident["trail"]] == ["real"]
        assert [note["text"] for note in incident["notes"]] == ["seal"]
