"""Every view tells an alarm as its signal does."""

import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from streams.cli.incident_text import in_full, standing_of
from streams.incidents.account import accounted
from streams.incidents.alarms import alarm_of
from streams.incidents.record import Incident
from streams.views.episodes import as_signalled
from tests.streams.web.support import SECOND, Log

AUTO = '[[monitor]]\nname = "m"\narl = 1e6\nstale_after = "never"'
NOISE = np.random.default_rng(0).standard_normal(6000)


def alarms_in(signals):
    return [each for each in signals if each.kind == "alarm"]


@pytest.mark.slow
def test_a_stuck_sensor_and_a_stuck_relay_have_their_signals_words_and_no_size(serve, page):
    served, ticks = serve(AUTO), np.arange(6000)
    values = np.column_stack([55 + 4 * np.sin(2 * np.pi * ticks / 1440) + NOISE / 5, ticks // 30 % 2])
    values[5600:] = 53.754, 1
    signals = served.send(["a/temp", "b/relay"], values, interval=60 * SECOND)
    words = {each.stream: each.change for each in alarms_in(signals)}
    assert words["a/temp"] == "is stuck at 53.754"
    assert {row["stream"]: row["alarm"]["change"] for row in served.ask("fleet")["streams"]} == words
    page.goto(served.url)
    expect(page.locator("#incident-list")).to_contain_text("temp: stuck at 53.754")
    expect(page.locator("#incident-list")).to_contain_text(f"relay: {words['b/relay']}")
    expect(page.locator("#incident [data-name=Peak]")).to_have_text("\N{EN DASH}")


def test_a_stuck_sensor_is_called_so_when_its_signal_is_no_longer_at_hand(serve):
    served = serve(AUTO)
    served.on_signals = lambda signals: None
    values = 55 + 4 * np.sin(2 * np.pi * np.arange(6000) / 1440) + NOISE / 5
    values[5600:] = 53.754
    served.send(["temp"], values, interval=60 * SECOND)
    assert served.ask("fleet")["streams"][0]["alarm"]["change"] == "is stuck at 53.754"


def test_no_onset_is_before_the_first_reading():
    early = replace(Log().send(["a"], [13] * 3)[0], began_reading=-12)
    assert alarm_of(early, instant=False).began_reading == as_signalled(early, None).onset == 0


@pytest.mark.slow
def test_an_incident_says_when_it_closed_because_its_stream_changed_again(serve, page):
    served = serve(AUTO)
    served.send(["a/p"], NOISE + 8 * (np.arange(6000) > 3000) + 60 * (np.arange(6000) > 5000), 60 * SECOND)
    page.goto(served.url)
    expect(page.locator("#incident-list li").last).to_contain_text("p changed again, so a newer incident")
    page.locator("#incident-list li > a").last.click()
    expect(page.locator("#incident .when")).to_contain_text("p changed again")


def test_a_terminal_says_so_too():
    alarm = replace(alarm_of(Log().send(["a"], [13] * 3)[0], instant=True), clear_reason="superseded")
    incident = accounted(Incident(id="i", asset="a"), [alarm])
    assert standing_of(incident) == "closed as a newer incident took over"
    assert list(in_full(incident))[-1].endswith("a  was up 3 (3.0 sd), 1 alarm, the likeliest cause")


def test_the_smallest_step_of_a_counter_is_one_of_its_rate(serve):
    served = serve(AUTO)
    served.send(["kwh"], np.cumsum(0.5 + NOISE[:2000] / 30), interval=60 * SECOND)
    (chart,) = served.ask("stream", name="kwh")["charts"]
    (step,) = (each["text"] for each in chart["findings"] if each["code"] == "smallest_step")
    assert step.endswith("or more in what it gains each minute.")
    assert step in chart["learned"]["notes"]
