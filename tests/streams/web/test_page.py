import numpy as np
import pytest
from playwright.sync_api import expect

from streams.signals import timestamp
from tests.streams.web.support import CUSUM, HOSTILE, SECOND
from tests.support.kafka import free_port

pytestmark = pytest.mark.slow

ROWS = "#table td.name a"


def test_it_says_what_moved_since_when_and_by_how_much(serve, page):
    served, asked = serve(), []
    page.on("request", lambda request: asked.append(request.url))
    served.send(["calm", "pump-7"], [10] * 100)
    page.goto(served.streams_url)
    expect(page.locator("h1")).to_have_text("No stream is in alarm")
    served.send(["calm", "pump-7"], [[10, 13]] * 101)
    expect(page.locator("h1")).to_have_text("1 stream in alarm")
    page.click("#verdict a")
    expect(page.locator("#stream h2")).to_have_text("pump-7 is up 3 (3.0 sd)")
    expect(page.locator("#stream .when")).to_contain_text(timestamp(served.start + 100 * SECOND)[11:19])
    line, onset = page.locator("path.readings").bounding_box(), page.locator(".onset").first.bounding_box()
    assert onset["x"] == pytest.approx(line["x"] + line["width"] / 2, abs=3)
    page.locator("#stream .surface").hover(position={"x": line["width"], "y": 100})
    expect(page.locator(".tip strong")).to_have_text("13.00")
    assert all(url.startswith(served.url) for url in asked)


def test_mv_has_m_and_v_on_one_plot(serve, page):
    served = serve(CUSUM.replace('"cusum"', '"mv"').replace("h = 4.0", "h = 8.0, h_v = 8.0"))
    served.send(["pump"], [10.3, 9.7] * 20 + [14, 6] * 20)
    page.goto(served.streams_url)
    expect(page.locator("#stream h2")).to_contain_text("is noisier")
    expect(page.locator(".key-mean, .key-spread")).to_contain_text(["level (M)", "noise (V)"])
    limit = page.locator("line.limit").evaluate_all("lines => Math.min(...lines.map(l => l.getBBox().y))")
    top = {
        side: page.locator(f"[data-side={side}] .track").evaluate("p => p.getBBox().y")
        for side in ("mean_up", "spread_up")
    }
    assert top["spread_up"] < limit < top["mean_up"]


def test_hostile_names_stay_text_and_can_be_chosen_and_linked_to(serve, page):
    served = serve()
    served.send(HOSTILE, [10, 13, 13])
    page.goto(served.streams_url)
    expect(page.locator(ROWS)).to_have_text(sorted(HOSTILE))
    for place, name in enumerate(sorted(HOSTILE)):
        page.locator(ROWS).nth(place).click()
        expect(page.locator("#stream bdi")).to_have_text(name)
    page.reload()
    expect(page.locator("#stream bdi")).to_have_text(max(HOSTILE))
    page.fill("#search", "<b>")
    expect(page.locator(ROWS)).to_have_text(["<b>x</b>"])
    assert page.locator("body b, body script").count() == 0


def test_among_100_000_streams_the_worst_is_first_and_any_can_be_found_and_plotted(serve, page):
    served, names = serve(), [f"site-{number // 1000}/meter-{number}" for number in range(100_000)]
    served.send(names, [10])
    served.send([names[77_777]], [13, 13])
    page.goto(served.streams_url)
    expect(page.locator(ROWS).first).to_have_text("site-77/meter-77777")
    expect(page.locator(".more")).to_contain_text("The worst 50 of 100,000")
    page.fill("#search", "METER-99998")
    expect(page.locator(ROWS)).to_have_text(["site-99/meter-99998"])
    expect(page.locator("#stream bdi")).to_have_text("site-99/meter-99998")
    served.send(names, [10.25, 9.75])
    expect(page.locator("path.readings")).to_be_visible()


def test_odd_readings_are_drawn_and_fit_a_phone(serve, page):
    served = serve(CUSUM.replace("mean = 10.0, sd = 1.0", "learn = 30"))
    noise = np.random.default_rng(0).standard_normal(60)
    cases = {
        "one": [5],
        "zero": [0] * 60,
        "tiny": noise * 1e-30,
        "fine": 1e15 + noise,
        "w" * 256: [*noise, -1e100],
    }
    for name, values in cases.items():
        served.send([name], values, interval=0 if name == "zero" else SECOND)
    page.set_viewport_size({"width": 360, "height": 740})
    for name in cases:
        page.goto(f"{served.url}/#stream={name}")
        expect(page.locator("#stream bdi")).to_have_text(name)
        expect(page.locator("path.readings")).to_be_attached()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert not any(word in page.locator("main").text_content() for word in ("NaN", "undefined", "null"))


def test_a_worker_that_does_not_answer_is_never_taken_for_a_calm_one(serve, group, page):
    served, gone = serve(), f"http://127.0.0.1:{free_port()}"
    group.urls += [served.url, gone]
    served.send(["calm"], [10])
    page.goto(served.streams_url)
    expect(page.locator("h1")).to_have_text("Part of the fleet is out of sight")
    expect(page.locator("#notices")).to_contain_text(f"The streams of {gone} are missing")
    served.close()
    expect(page.locator("#urgent")).to_contain_text("The worker does not answer")
