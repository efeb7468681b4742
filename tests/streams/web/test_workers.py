"""The page of real workers on real Kafka."""

import signal

import pytest
from playwright.sync_api import expect

from tests.streams.web.support import CUSUM, HOSTILE, ask
from tests.support.kafka import wait_for
from tests.support.workers import App, reading

pytestmark = pytest.mark.slow


def tables(topic, web):
    source = f'[[source]]\ntopic = "{topic}"\nstream = "{{sensor}}"\nvalue = "value"\ntime = "ts"\n'
    return f'[web]\n{web}\n{source}{CUSUM}stale_after = "never"\n'


def test_either_of_two_workers_shows_and_commands_the_whole_fleet(broker, tmp_path, page, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", "s3cret")
    topic = broker.create_topic(partitions=2)

    def send(value, ticks):
        for tick in ticks:
            messages = [reading(name, value, 1767225600 + tick) for name in HOSTILE]
            broker.produce(
                topic, [{"key": k, "value": v, "partition": i % 2} for i, (k, v) in enumerate(messages)]
            )

    def own(worker):
        return [row["stream"] for row in ask(worker.url, "fleet", local="true")["streams"]]

    with App(broker, tmp_path, tables(topic, 'token_env = "PAGE_TOKEN"')) as app:
        send(10, [0])
        one, two = app.start(wait=False), app.start()
        one.wait_until_ready()
        wait_for(lambda: len(own(one)) == len(own(two)) == 4, "each worker to have a partition")
        send(13, [1, 2, 3])
        for worker in (two, one):
            page.goto(f"{worker.url}/#view=streams")
            expect(page.locator("h1")).to_have_text("8 streams in alarm")
            expect(page.locator("#pulse")).to_contain_text("2 workers")

        far = own(two)[0]
        page.locator("#table").get_by_text(far, exact=True).click()
        expect(page.locator("#stream h2")).to_have_text(f"{far} is up 3 (3.0 sd)")
        expect(page.locator("path.raised")).to_have_count(1)
        page.click("[data-command=relearn]")
        page.fill("[name=token]", "s3cret")
        page.click("[name=confirm]")
        expect(page.locator("#urgent")).to_contain_text("is done: 1 stream started afresh")
        expect(page.locator("h1")).to_have_text("7 streams in alarm")
        assert [s["stream"] for s in app.signals() if s.get("reason") == "relearned"] == [far]

        app.drain(topic)
        two.process.send_signal(signal.SIGSTOP)
        expect(page.locator("#notices")).to_contain_text(f"The streams of {two.url} are missing")
        wait_for(lambda: len(own(one)) == 8, "the other worker to take over")
        expect(page.locator("#pulse")).to_contain_text("1 worker")
        expect(page.locator("h1")).to_have_text("7 streams in alarm")


def test_a_missing_token_stops_the_worker_at_once(any_broker, tmp_path):
    with App(any_broker, tmp_path, tables(any_broker.create_topic(), 'token_env = "NO_SUCH_TOKEN"')) as app:
        worker = app.start(wait=False)
        assert worker.process.wait(120) == 2
        assert "NO_SUCH_TOKEN is not set" in worker.log
