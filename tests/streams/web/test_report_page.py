"""The report as its reader sees it."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.streams.web.support import content_of, write_csv

pytestmark = pytest.mark.slow

NAMES = "#table td.name a"
START = datetime(2026, 3, 1, tzinfo=UTC)
CUSUM = ("--chart", "cusum", "--param", "k=0.75", "--param", "h=12")


@pytest.fixture(scope="module")
def report(shiftwatch, tmp_path_factory):
    """Makes the report of some columns, which have a row every `step` if that is given."""

    def make(columns, *options, step=None, backwards=False):
        folder, length = tmp_path_factory.mktemp("report"), len(next(iter(columns.values())))
        times = {"time": [(START + row * step).isoformat() for row in range(length)]} if step else {}
        rows = list(zip(*(times | columns).values(), strict=True))
        data = write_csv(folder / "plant.csv", times | columns, rows[:: -1 if backwards else 1])
        shiftwatch("watch", data, *options, "--report", folder / "out.html")
        return folder / "out.html"

    return make


@pytest.fixture(scope="module")
def plant(report):
    """600 minutes, of which the first 200 are the baseline."""
    noise, rows = (10 + np.random.default_rng(5).standard_normal((7, 600))).round(2), np.arange(600)
    columns = {
        "calm": noise[0],
        "step": noise[1] + 3 * (rows >= 450),
        "drift": (noise[2] + np.maximum(rows - 300, 0) / 20).round(2),
        "early": noise[3] + 20 * (rows >= 100),
        "coded": np.where(rows == 300, -9999, noise[4]),
        "blanks": [*noise[5][:400], *[""] * 200],
        "words": [*noise[6][:350], *["Bad Input"] * 250],
        "empty": [""] * 600,
    }
    return report(columns, *CUSUM, "--learn", 200, "--set", "low=0", step=timedelta(minutes=1))


def test_what_cannot_be_vouched_for_is_named_at_the_top(plant, tab):
    tab.goto(f"{plant.as_uri()}#stream=words")
    warnings = tab.text(".warnings")
    assert "early: It moved while its baseline was learned" in warnings
    assert tab.texts(".warnings a") == ["blanks", "words", "early", "coded"]
    assert "blanks at 2026-03-01 06:39:00, words at 2026-03-01 05:49:00" in warnings
    assert "'empty'" in warnings
    assert tab.texts("#table .in_control td.name a") == ["calm"]
    assert tab.text("#headline .badge") == "Stopped"
    line, rest = tab.box("#plots path.readings"), tab.box("rect.missing")
    assert rest["width"] / (line["width"] + rest["width"]) == pytest.approx(250 / 600, abs=0.02)


def test_a_drift_has_its_present_size_and_is_said_to_be_growing(plant, tab):
    tab.goto(f"{plant.as_uri()}#stream=drift")
    assert 0 <= round(tab.evaluate("document.querySelector('#headline').getBoundingClientRect().top")) < 450
    assert tab.texts("#explorer .tile dt")[:3] == ["At the end", "At its peak", "At the alarm"]
    now, peak, at_alarm = map(float, tab.texts("#explorer .tile dd:not(.note)")[:3])
    assert now <= peak
    assert (now, peak) == pytest.approx((15, 15), abs=1)
    assert at_alarm < 3
    assert f"is up {now:g}" in tab.text("#headline h2")
    assert "still growing" in tab.text("#headline h2")
    tab.click("#table a[href*=step]")
    assert "holding steady" in tab.text("#headline .when")
    assert "in alarm" in tab.text(".legend")


def test_the_table_sorts_and_searches_and_its_chips_follow(plant, tab):
    tab.goto(plant.as_uri())
    worst_first = tab.texts(NAMES)
    assert worst_first.index("drift") < worst_first.index("step") < worst_first.index("calm")
    tab.click("#table th.name a")
    assert tab.texts(NAMES) == sorted(worst_first)
    tab.click("#search")
    tab.type("R")
    assert tab.texts(NAMES) == ["drift", "early", "words"]
    assert (tab.text(".chip.all"), tab.text(".chip.stopped")) == ("3All", "1Stopped")


def test_a_wild_value_is_marked_off_the_scale_and_its_hard_alarm_is_in_every_count(plant, page):
    page.goto(f"{plant.as_uri()}#stream=coded")
    expect(page.locator("text.wild")).to_have_text("-9999")
    assert all(0 < float(tick) < 20 for tick in page.locator("text.tick.end").all_text_contents()[:-1])
    total = page.locator("#episodes tbody tr").count()
    assert sum(map(int, page.locator("#table td.count").all_text_contents())) == total
    expect(page.locator("h1")).to_contain_text(f"{total} alarms")
    expect(page.locator(".score")).to_contain_text(f"{total} alarms · 1 at a hard limit")


def test_with_scripts_off_it_lists_its_warnings_and_alarms(plant, browser):
    page = browser.new_page(java_script_enabled=False)
    page.goto(plant.as_uri())
    expect(page.locator(".warnings")).to_contain_text("words at 2026-03-01 05:49:00")
    expect(page.locator("#episodes tr", has_text="drift")).to_contain_text("still open")
    assert "h=12" not in page.locator("main").inner_text()
    page.close()


def test_on_a_phone_it_fits_a_tap_shows_a_value_and_times_are_in_either_zone(plant, browser):
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "timezone_id": "Asia/Kolkata"}
    page = browser.new_page(**phone)
    page.goto(plant.as_uri())
    expect(page.locator("#incidents a").first).to_be_in_viewport()
    assert page.evaluate(
        "[...document.querySelectorAll('html, .episodes')].every((e) => e.scrollWidth <= e.clientWidth)"
    )
    page.locator("#plots .surface").tap()
    expect(page.locator(".tip")).to_contain_text("2026-03-01 0")
    page.get_by_text("Use Asia/").tap()
    expect(page.locator(".warnings")).to_contain_text("words at 2026-03-01 11:19:00")
    expect(page.locator(".range")).to_contain_text("2026-03-01 05:30:00 to 15:29:00")

    page.locator("#plots .surface").scroll_into_view_if_needed()
    y, touch = page.locator("#plots .surface").bounding_box()["y"] + 100, page.context.new_cdp_session(page)
    for kind, xs in (
        ("touchStart", (190, 230)),
        ("touchMove", (150, 270)),
        ("touchMove", (100, 320)),
        ("touchEnd", ()),
    ):
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y} for x in xs]})
    expect(page.locator(".range")).not_to_contain_text("05:30:00")
    page.close()


@pytest.fixture(scope="module")
def long_file(report):
    """60,000 readings at 100 a second, with two short alarms close together."""
    values = (10 + np.random.default_rng(2).standard_normal(60_000) / 2).round(3)
    values[20_000:20_010] += 6
    values[20_060:20_070] -= 6
    given = ("--mean", 10, "--sd", 1)
    return report({"flow": values}, *CUSUM, *given, step=timedelta(milliseconds=10)), values


def test_any_alarm_can_be_inspected_with_all_its_readings_and_the_plot_zooms(long_file, tab):
    path, values = long_file
    plot = content_of(path)["charts"][0]["plot"]
    assert len(plot["reading"]) < 5000
    assert set(range(19_850, 20_250)) <= set(plot["reading"])
    assert plot["value"] == values[plot["reading"]].tolist()
    tab.goto(path.as_uri())
    whole = tab.text(".range")
    assert "only the extremes" in whole
    tab.click("#episodes tbody tr:last-child a")
    assert "was down" in tab.text("#headline h2")
    began, cleared = (text for text in tab.texts("text.mark") if "limit" not in text)
    assert (began, cleared) == ("began 00:03:20.600", "cleared 00:03:21.030")
    assert "only the extremes" not in (episode := tab.text(".range"))
    for width in (360, 1360):
        tab.resize(width, 800)
        tab.wait_for_plots(narrower_than=width, wider_than=width - 160)
        assert tab.overlapping_labels() == []
    tab.drag("#plots .surface", 0.4, 0.6)
    assert (dragged := tab.text(".range")) != episode
    tab.type("-")
    assert tab.text(".range") not in (dragged, episode)
    tab.type("0")
    assert tab.text(".range") == episode
    tab.click("[data-view=all]")
    assert tab.text(".range") == whole


def test_the_piston_rings_are_drawn_and_named_by_subgroup(shiftwatch, public_data, tmp_path, page):
    # Montgomery (1991): limits of 73.988 and 74.014, and signals at subgroups 37 to 39.
    chart = ("--chart", "shewhart", "--param", "n=5", "--param", "h=3", "--after-alarm", "restart")
    options = ("--learn", 125, "--columns", "diameter", "--report", tmp_path / "out.html")
    shiftwatch("watch", public_data / "piston-rings.csv", *chart, *options)
    page.goto((tmp_path / "out.html").as_uri())
    expect(page.locator("#episodes [data-name=Alarm]")).to_have_text([f"subgroup {n}" for n in (37, 38, 39)])
    assert {"upper limit 74.014", "lower limit 73.988"} <= set(page.locator("text.mark").all_text_contents())
    assert page.locator("path.beyond").first.get_attribute("d").count("M") == 3
    expect(page.locator("#headline .badge")).to_have_text("In alarm")


def test_a_fault_on_a_daily_pattern_is_not_sized_by_the_nights(report):
    rows = np.arange(96 * 20)
    busy = (rows % 96 >= 32) & (rows % 96 < 72)
    values = 30 + 70 * busy + np.random.default_rng(0).standard_normal(len(rows)) - 20 * (rows > 96 * 18 + 40)
    made = report({"power": values.round(2)}, "--learn", 1000, step=timedelta(minutes=15))
    (episode,) = content_of(made)["episodes"]
    assert 15 < float(episode["change"].split()[2]) < 22


def test_a_vector_opens_on_the_field_that_moved(report, page):
    values = np.random.default_rng(3).standard_normal((3, 600)).round(3) + np.array([[0], [50], [100]])
    values[2, 500:] += 5
    pins = [part for resolved in ("g1=5.5", "g2=7", "k=0.25", "h=12") for part in ("--param", resolved)]
    page.goto(
        report(dict(zip("xyz", values, strict=True)), "--chart", "gchis", "--fields", "x,y,z", *pins).as_uri()
    )
    expect(page.locator("#headline h2")).to_contain_text("z is up")
    expect(page.locator("[aria-pressed=true]")).to_have_text("z")
    expect(page.locator("text.tick.end").first).to_have_text("100")
    page.click("[data-series='1']")
    expect(page.locator("text.tick.end", has_text="50")).to_be_visible()


def test_a_sensor_that_follows_the_load_is_sized_against_its_expected_value(report, page):
    noise, rows = np.random.default_rng(1).standard_normal((2, 1500)), np.arange(1500)
    load = 50 + 15 * np.sin(rows / 37) + 10 * np.sin(rows / 11.3) + noise[0]
    bearing = 30 + load / 2 + 0.4 * noise[1] + 3 * (rows > 1200)
    path = report({"load": load.round(2), "bearing": bearing.round(2)}, step=timedelta(minutes=1))
    page.goto(f"{path.as_uri()}#stream=bearing")
    expect(page.locator("#headline h2")).to_contain_text("against its expected value")
    sizes = page.locator("#explorer .tile dd:not(.note)").all_text_contents()[:3]
    assert list(map(float, sizes)) == pytest.approx([3, 3, 3], abs=0.7)
    expect(page.locator("#plots path.expected")).to_be_visible()
    page.get_by_text("Distance from expected").click()
    expect(page.locator("#plots path.expected")).to_have_count(0)


def test_a_file_that_runs_backwards_is_charted_forwards_and_says_so(report, page):
    values = (np.random.default_rng(4).standard_normal(300) + 9 * (np.arange(300) < 250)).round(2)
    page.goto(report({"flow": values}, step=timedelta(minutes=1), backwards=True).as_uri())
    expect(page.locator("#headline h2")).to_contain_text("flow is down")
    expect(page.get_by_text("the newest row comes first")).to_be_visible()


def test_it_opens_on_the_largest_incident_and_prints_them_all_with_no_table_on_the_next(report, page):
    noise, rows = np.random.default_rng(6).standard_normal((41, 900)).round(2), np.arange(900)
    columns = {f"big/s{n}": noise[n] + 9 * (abs(rows - 450) < 50) for n in range(40)}
    path = report(columns | {"late/x": noise[40] + (rows > 600) * (rows - 600) / 10}, *CUSUM)
    page.goto(path.as_uri())
    expect(page.locator("#incident-head h2")).to_have_text("big: 40 streams moved")
    expect(page.locator("#incident-list li").last).to_contain_text(": was up")
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    big, late = page.locator("#printed article").all()
    expect(big.locator("tbody tr")).to_have_count(40)
    assert big.locator("tbody tr").last.bounding_box()["y"] < late.bounding_box()["y"]
    expect(late.locator("h2")).to_contain_text("and still growing")
    # The picture reaches the end, and its scale says how far the stream went.
    high, low = map(float, late.locator(".strip text.tick").all_text_contents())
    peak = float(late.locator("[data-name=Peak]").text_content().split()[0])
    assert (high, low, peak) == pytest.approx((30, -2, 30), abs=3)


def test_a_subgroup_charts_incident_has_means_limits_and_subgroups(shiftwatch, public_data, tmp_path, page):
    options = ("--param", "n=5", "--learn", 125, "--report", tmp_path / "out.html")
    rings = ("watch", public_data / "piston-rings.csv", *options)
    (line,) = shiftwatch(*rings, "--chart", "xbar_r", "--incidents").stdout.splitlines()
    assert line.startswith("subgroup 37  ")
    assert line.endswith("It began at subgroup 34.")
    page.goto((tmp_path / "out.html").as_uri())
    expect(page.locator("#incident .when")).to_contain_text("first alarm at subgroup 37")
    assert page.locator("#picture path.dots").get_attribute("d").count("M") == 40
    expect(page.locator("#picture path.limit")).to_have_count(2)
    # The column that numbers the subgroups is not charted.
    assert [each["stream"] for each in content_of(tmp_path / "out.html")["lines"]] == ["diameter"]
    assert not shiftwatch(*rings, "--chart", "mv").stdout
    page.reload()
    expect(page.locator(".range")).to_contain_text("The green band is not a limit")


def test_capability_has_three_sigma_limits_and_can_be_read_on_a_phone(
    shiftwatch, public_data, tmp_path, page
):
    limits = ("--param", "n=5", "--lsl", 73.95, "--usl", 74.05, "--report", tmp_path / "out.html")
    shiftwatch("capability", public_data / "piston-rings.csv", *limits)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "out.html").as_uri())
    # The mean is 74.0036, and the sd within subgroups is 0.01007.
    labels = page.locator(".control").first.locator("text").all_text_contents()
    assert labels == ["UCL 74.0171", "CL 74.0036", "LCL 73.9901", "10", "20", "30", "40", "subgroup"]
    boxes = [each.bounding_box() for each in page.locator("svg text").all()]
    assert all(box["height"] > 11 and 0 <= box["x"] <= 360 - box["width"] for box in boxes)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
