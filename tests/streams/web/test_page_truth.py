"""The live page is green only if all was looked at and is fine, and it stays where its reader put it."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect

from streams.pipeline.silence import silences
from tests.streams.web.support import CUSUM, SECOND

pytestmark = pytest.mark.slow

NAMES = "#table td.name a"


def test_a_fleet_that_is_paused_or_behind_or_silent_says_so(serve, tab):
    served = serve(CUSUM + 'stale_after = "1m"')
    served.send(["a", "b"], [10] * 5)
    tab.goto(served.streams_url)
    tab.shows("h1.in_control", "No stream is in alarm")
    served.partition.behind = 300
    tab.shows("h1.stale", "Behind")
    assert "5 min behind" in tab.text("#notices")
    served.partition.behind = 0
    served.pipeline.pause(None, "*", time.time_ns() + 3600 * SECOND)
    tab.shows("h1.stale", "Every stream is paused")
    served.pipeline.pause(None, "a", 0)
    tab.shows("h1.stale", "No alarm on 1 of 2 streams")
    served.send(["a"], [13, 13])
    assert silences(served.runners[0], time.monotonic() + 100, 0, time.time(), ("readings", 0))
    tab.shows("h1.alarm", "1 stream in alarm, 1 silent")
    tab.shows("#headline h2", "a is silent, and in alarm: it is up 3")


def test_focus_and_the_stream_on_show_stay_when_the_list_reorders(serve, tab):
    served = serve()
    served.send(["a", "b", "c"], [10] * 5)
    tab.goto(served.streams_url)
    tab.shows("#headline bdi", "a")
    tab.evaluate("document.querySelector('#table a[href*=\"stream=b\"]').focus()")
    served.send(["c"], [13, 13])
    tab.shows("#verdict a", "c is up 3")
    assert tab.texts(NAMES) == ["c", "a", "b"]
    assert (tab.text("#headline bdi"), tab.evaluate("document.activeElement.textContent")) == ("a", "b")
    assert "stream=a" in tab.evaluate("location.hash")
    tab.click("#signals a")
    tab.shows("#headline .when", "alarm at")
    assert "alarm=" in tab.evaluate("location.hash")


def test_a_frozen_worker_is_noticed_within_seconds_on_a_phone_too(serve, page):
    served = serve()
    served.send(["a"], [10] * 5)
    page.set_viewport_size({"width": 360, "height": 640})
    page.clock.install()
    page.goto(served.streams_url)
    expect(page.locator(NAMES)).to_be_in_viewport()
    page.locator("#monitors").scroll_into_view_if_needed()
    with page.expect_request("**/api/fleet*"):
        page.route("**/api/**", lambda route: None)
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 6)
    page.clock.run_for(600)
    expect(page.locator("#urgent")).to_contain_text("The worker does not answer")
    expect(page.locator("#urgent")).to_be_in_viewport()
    expect(page.locator("h1")).not_to_have_class("in_control")


def test_a_chart_that_restarts_is_in_alarm_while_it_keeps_signalling(serve, page):
    served = serve(CUSUM + 'after_alarm = "restart"')
    served.send(["pump"], [13] * 20)
    page.goto(served.streams_url)
    expect(page.locator("#headline h2")).to_have_text("pump was up 3 (3.0 sd) at its latest alarm")
    expect(page.locator("h1")).to_have_text("1 stream in alarm")
    served.send(["pump"], [10] * 700)
    expect(page.locator("h1")).to_have_text("No stream is in alarm")


def test_it_is_in_plain_words_and_the_readers_zone_and_a_bad_address_is_called_one(serve, browser):
    served, names = serve(), [f"{'site/line/' * 8}sensor-{number}" for number in (1, 2)]
    served.clock = 1772359200 * SECOND  # 2026-03-01 10:00 UTC
    served.send([*names, "calm"], [[13, 10, 10]] * 5, interval=SECOND // 50)
    page = browser.new_page(viewport={"width": 360, "height": 740}, timezone_id="America/New_York")
    page.goto(f"{served.url}/#search=sensor")
    expect(page.locator(".chip")).to_have_text(["2All", "1In alarm", "1In control"])
    expect(page.locator("#headline .when")).to_contain_text("2026-03-01 05:00:00.020")
    expect(page.locator("#signals a")).to_contain_text("since 2026-03-01 05:00:00")
    expect(page.locator(".promise")).to_contain_text("gives a false alarm about every 170 readings")
    assert "h=4" not in page.locator("main").inner_text()
    assert page.evaluate(
        f"[...document.querySelectorAll('html, {NAMES}')].every((e) => e.scrollWidth <= e.clientWidth)"
    )
    page.goto(f"{served.url}/#state=red")
    expect(page.locator("h1")).to_have_text("This address is not valid")
    page.get_by_text("Show all streams").click()
    expect(page.locator(NAMES)).to_have_count(3)
    page.close()


def test_a_relearn_of_a_paused_stream_keeps_its_reading_and_shades_what_is_learned(serve, page):
    served = serve(CUSUM.replace("mean = 10.0, sd = 1.0", "learn = 30").replace("4.0", "20.0"))
    values = (10 + np.random.default_rng(0).standard_normal(100)).round(2)
    served.send(["pump"], values[:80])
    served.pipeline.pause(None, "*", time.time_ns() + 3600 * SECOND)
    served.pipeline.relearn(None, "*", {})
    page.goto(served.streams_url)
    expect(page.locator(".tile dd").first).to_have_text(f"{values[79]:g}")
    served.pipeline.pause(None, "*", 0)
    served.send(["pump"], values[80:])
    expect(page.locator(".range")).to_be_visible()
    expect(page.locator("#headline .when")).to_contain_text("20 of 30")
    line = page.locator("path.readings").bounding_box()
    shaded = [page.locator("rect.learning").nth(place).bounding_box() for place in (0, 2)]
    ends = [(box["x"] + side * box["width"] - line["x"]) / line["width"] for box in shaded for side in (0, 1)]
    assert ends == pytest.approx([0, 0.29, 0.81, 1], abs=0.02)
    # The new band says nothing of the readings that the old baseline judged.
    served.send(["pump"], values[:61])
    expect(page.locator("rect.band")).to_be_visible()
    line, band = (page.locator(each).bounding_box() for each in ("path.readings", "rect.band"))
    assert (band["x"] - line["x"]) / line["width"] == pytest.approx(0.5, abs=0.02)


def test_a_stream_whose_gate_never_arrives_is_named_with_the_reason(serve, page):
    served = serve(CUSUM + 'when = { field = "state", equals = "running" }')
    served.send(["pump/flow"], [10] * 300, state=None)
    served.on_signals(served.pipeline.finish())
    page.goto(served.streams_url)
    expect(page.locator("#notices")).to_contain_text(
        "'pump/flow': It is not watched, because 'state' has never arrived"
    )
    expect(page.locator("h1")).to_have_text("No stream is being watched")
    expect(page.locator("#headline .badge")).to_have_text("Unwatched")
    assert [row["state"] for row in served.ask("fleet", state="unwatched")["streams"]] == ["unwatched"]


def test_a_misspelt_gate_word_is_said_at_the_top(serve, page):
    served = serve(CUSUM + 'when = { field = "state", equals = "runing" }')
    served.send(["pump/flow"], [10] * 300, state="running")
    served.on_signals(served.pipeline.finish())
    page.goto(served.streams_url)
    expect(page.locator("#notices")).to_contain_text("runing")
    expect(page.locator("h1")).to_have_text("No stream is being watched")


def test_auto_shows_its_forecast_and_each_streams_smallest_step(serve, page):
    served = serve('[[monitor]]\nname = "m"\nfalse_alarm_every = "10y"\nbaseline = { learn = 300 }')
    served.send(["tank"], np.sin(np.arange(320) / 7) + np.random.default_rng(0).standard_normal(320) / 10)
    fleet = served.ask("fleet")
    (monitor,), (row,) = fleet["monitors"], fleet["streams"]
    page.goto(served.streams_url)
    step = page.locator(".tile", has_text="Smallest step").locator("dd").first
    expect(step).to_have_text(f"{row['smallest_step']:.2g}")
    expect(page.locator(".finding")).to_contain_text(
        f"about {monitor['forecast']['day']:.2g} false incidents"
    )
