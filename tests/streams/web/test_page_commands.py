"""Pause and relearn: what they would do, what they did, and taking them back."""

import contextlib
import os
import re
import signal
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from streams.control.commands import Pause, Relearn
from tests.streams.web.support import CUSUM, request
from tests.support.kafka import wait_for

pytestmark = pytest.mark.slow

TOKEN = 'token_env = "PAGE_TOKEN"'
TWO_MONITORS = CUSUM + 'streams = "*/pressure"' + CUSUM.replace("level", "heat") + 'streams = "*/heat"'


def test_a_pause_shows_what_matches_before_and_what_happened_after(serve, group, tab):
    served = serve(TWO_MONITORS, web=TOKEN)
    served.send(["pump-2/pressure", "pump-2/heat", "pump-3/heat"], [10, 10])
    tab.goto(served.streams_url)
    tab.click("[data-command=pause]")
    tab.shows("#matches", "1 stream will be affected")
    tab.evaluate("document.querySelector('[name=streams]').select()")
    tab.type("pump-2/presure")
    tab.shows("#matches", "No stream matches")
    assert tab.evaluate("document.querySelector('[name=confirm]').disabled")
    tab.evaluate("document.querySelector('[name=streams]').select()")
    tab.type("pump-2/*")
    tab.shows("#matches", "2 streams will be affected")
    assert tab.texts("#matches li") == ["pump-2/heat under heat", "pump-2/pressure under level"]
    tab.click("[name=token]")
    tab.type("s3cret")
    tab.click("[name=confirm]")
    tab.shows("#urgent .waiting", "Waiting for the workers")
    assert group.commands == [Pause("pump-2/*", group.commands[0].until, None)]
    served.apply(group.commands)
    tab.shows("#urgent .good", "2 streams paused until")


def test_resuming_everything_counts_only_the_streams_that_were_paused(serve, group, page):
    served = serve(web=TOKEN)
    served.send([f"p{n}/a" for n in range(24)], [10, 10])
    served.pipeline.pause(None, "p3/a", 2**62)
    page.goto(f"{served.url}/#stream=p3/a")
    page.click("[data-command=resume]")
    page.fill("[name=streams]", "p4/*")
    expect(page.locator("#matches")).to_have_text("No stream that matches is paused.")
    expect(page.locator("[name=confirm]")).to_be_disabled()
    page.fill("[name=streams]", "*")
    expect(page.locator("#matches")).to_contain_text("1 stream will be resumed")
    page.fill("[name=token]", "s3cret")
    page.click("[name=confirm]")
    served.apply(wait_for(lambda: group.commands, "the command"))
    expect(page.locator("#urgent .good")).to_have_text("Resume of * is done: 1 stream resumed.")


def test_learning_from_history_shows_how_far_it_has_got(serve, page):
    served = serve()
    served.partition.history_read = 0.4
    page.goto(served.url)
    expect(page.locator("#notices")).to_have_text("Learning from history: 40% has been read.")
    served.partition.history_read = None
    expect(page.locator("#notices")).to_be_empty()


def test_a_wrong_token_says_where_it_is_set_and_a_cancelled_command_is_never_given(serve, group, page):
    served = serve(web=TOKEN)
    served.send(["a*b"], [13, 13])
    page.goto(served.streams_url)
    page.click("[data-command=relearn]")
    page.fill("[name=token]", "wröng")
    page.click("[name=confirm]")
    expect(page.locator("#refusal")).to_contain_text("the token is missing or wrong")
    expect(page.locator("#refusal")).to_contain_text("environment variable PAGE_TOKEN")
    page.fill("[name=token]", "s3cret")
    group.kafka_answers.clear()
    with page.expect_response("**/api/relearn") as refused:
        page.click("[name=confirm]")
        page.click("[name=cancel]")
        expect(page.locator("#urgent")).to_contain_text("The relearn was cancelled")
        group.kafka_answers.set()
    assert (refused.value.status, group.commands) == (409, [])
    page.click("[data-command=relearn]")
    page.select_option("[name=monitor]", "level")
    page.click("[name=confirm]")
    assert wait_for(lambda: group.commands, "the command") == [Relearn("a?b", "level")]


def test_every_action_works_in_the_demo_as_it_is(page, tmp_path):
    command = [sys.executable, "-m", "streams", "demo", "--port", "0"]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as demo:
        try:
            url = next(found[0] for line in demo.stderr if (found := re.search(r"http://[\d.:]+", line)))
            wait_for(lambda: is_ready(url), "the demo's worker")
            page.goto(f"{url}/#view=streams")
            for action, news in (("pause", "paused until"), ("resume", "resumed"), ("relearn", "afresh")):
                page.click(f"[data-command={action}]")
                page.click("[name=confirm]")
                expect(page.locator("#urgent .good")).to_contain_text(news)
            expect(page.locator("#headline .badge")).to_have_text("Learning")
        finally:
            os.killpg(demo.pid, signal.SIGKILL)


def is_ready(url):
    with contextlib.suppress(OSError):
        return request(f"{url}/readyz")[0] == 200
