import threading
import time
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect, sync_playwright

from streams.control import commands
from streams.kafka import signal_topic
from streams.pipeline.status import standing
from streams.web import dispatch
from streams.worker import rollout
from tests.streams.web.firefox import Firefox
from tests.streams.web.support import Served
from tests.streams.web.tab import Chromium, Tab
from tests.support.fixtures import program

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 60_000


@pytest.fixture
def group(monkeypatch):
    """What Kafka would say of the group, and the commands that it would be given."""
    group = SimpleNamespace(urls=[], commands=[], logs=[], kafka_answers=threading.Event())

    def submit(kafka, action):
        group.commands.append(action)
        command = commands.Command(str(len(group.commands)), time.time(), action)
        for log in group.logs if isinstance(action, commands.Respond) else ():
            log.responses = [*log.responses, command]
        return command

    monkeypatch.setattr(rollout, "members", lambda context: [f"shiftwatch {url}" for url in group.urls])
    monkeypatch.setattr(signal_topic, "latest", lambda kafka, count: [])
    monkeypatch.setattr(commands, "submit", submit)
    monkeypatch.setattr(dispatch, "reach", lambda kafka: group.kafka_answers.wait(60))
    group.kafka_answers.set()
    return group


@pytest.fixture
def serve(group, monkeypatch):
    """Start servers whose answers are never a moment old."""
    monkeypatch.setattr(standing, "_REUSE", 0)
    monkeypatch.setenv("PAGE_TOKEN", "s3cret")
    started = []

    def start(*tables, **web):
        started.append(Served(*tables, **web))
        group.logs.append(started[-1].worker.context.commands)
        return started[-1]

    yield start
    for each in started:
        each.close()


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """A tab. Its test fails if a script throws, breaks the content policy or draws a NaN."""
    page, faults = browser.new_page(viewport={"width": 1360, "height": 900}, timezone_id="UTC"), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
    yield page
    page.close()
    assert not faults


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    browser = Firefox(program("firefox-esr"), tmp_path_factory.mktemp("firefox"))
    yield browser
    browser.close()


@pytest.fixture(params=["chromium", "firefox"])
def tab(request):
    """A tab in each browser. Its test fails if a script throws."""
    if request.param == "chromium":
        yield Tab(Chromium(request.getfixturevalue("page")))
        return
    browser = request.getfixturevalue("firefox")
    browser.faults.clear()
    yield Tab(browser)
    faults = browser.faults[:]
    browser.goto("about:blank")
    assert not faults
