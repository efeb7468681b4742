"""Incidents in the API, on the page and in the report."""

import pytest
from playwright.sync_api import expect

import shiftwatch
from tests.streams.incidents.test_files import pump
from tests.streams.web.support import CUSUM, HOSTILE, SECOND, request
from tests.support.kafka import wait_for
from tests.support.workers import App, reading, source

TOKEN, BEARER = 'token_env = "PAGE_TOKEN"', {"Authorization": "Bearer s3cret"}
LIST = "#incident-list li > a"


def two_faults(served):
    """The fan's is over, and the pump's is not."""
    served.send(["fan/a"], [13] * 3 + [9.5, 10.5] * 20)
    served.clock += 1000 * SECOND
    served.send(["pump/flow", "pump/head"], [[7, 10]] * 5 + [[7, 19]] * 5)
    return [each["id"] for each in served.ask("incidents")["incidents"]]


def test_an_answer_needs_the_token_and_a_name_and_records_who_and_when(serve, group):
    served = serve(web=TOKEN)
    name, _ = two_faults(served)

    def post(route, headers=BEARER, **body):
        status, answer, _ = request(f"{served.url}/api/{route}", {"id": name, "by": "ana"} | body, headers)
        return status, answer.get("error") or answer["incident"]

    refusals = [
        post("ack", {}),
        post("ack", by=" "),
        post("ack", id="x"),
        post("note"),
        post("verdict", verdict="maybe"),
        post("verdict", verdict="real", note="x" * 2001),
    ]
    assert ([status for status, _ in refusals], group.commands) == ([401, 400, 404, 400, 400, 400], [])
    assert post("note", note="looking")[1]["acknowledged"] is None
    status, incident = post("verdict", verdict="real", by="bo", note="seal")
    assert (status, incident["verdict"], incident["acknowledged"]["by"]) == (202, "real", "bo")
    assert incident["judged"]["at"] >= served.ask("fleet")["time"][:10]
    assert [(note["by"], note["text"]) for note in incident["notes"]] == [("ana", "looking"), ("bo", "seal")]
    assert served.ask("incident", id=name)["incident"] == incident
    assert request(f"{serve().url}/api/ack", {"id": name, "by": "ana"}, BEARER)[0] == 403


def test_a_search_is_checked_and_counts_what_is_open(serve):
    served = serve()
    still_open, over = two_faults(served)
    found = served.ask("incidents", asset="FAN", since="2d", verdict="unjudged")
    assert ([each["id"] for each in found["incidents"]], found["open"], found["trouble"]) == ([over], 1, None)
    assert [each["id"] for each in served.ask("incidents", since="5m")["incidents"]] == [still_open]
    assert [each["id"] for each in served.ask("incidents", asset=f"{over} ")["incidents"]] == [over]
    assert "it takes false, planned, real, unjudged" in str(
        request(f"{served.url}/api/incidents?verdict=none")
    )
    for query in (
        "incidents?since=soon",
        "incidents?verdict=no",
        "incidents?limit=501",
        "review?since=1",
        "incident",
    ):
        assert request(f"{served.url}/api/{query}")[0] == 400


@pytest.mark.slow
def test_the_page_opens_on_incidents_which_can_be_searched_linked_to_and_reviewed(serve, page):
    served = serve()
    page.goto(served.url)
    expect(page.locator("#incident-list")).to_contain_text("There has been no incident")
    _, over = two_faults(served)
    expect(page.locator("h1")).to_have_text("1 open incident")
    expect(page.locator(LIST)).to_have_text(["pump", "fan"])
    expect(page.locator("#incident h2")).to_have_text("pump: 2 streams moved")
    expect(page.locator("#incident .tile dd:not(.note)")).to_have_text(["flow", "flow", "head", "2"])
    expect(page.locator("#incident [data-name=What]")).to_have_text(["a fall", "a rise"])
    expect(page.locator("#incident [data-name=Peak]")).to_have_text(
        ["\N{MINUS SIGN}3 \N{MINUS SIGN}3.0 sd", "+9 +9.0 sd"]
    )
    page.click("#incident th >> text=At its peak")
    expect(page.locator("#incident td.name")).to_have_text(["head", "flow"])
    page.click("#incident td.name >> text=flow")
    expect(page.locator("#stream h2")).to_contain_text("pump/flow is down 3")
    page.go_back()
    page.fill("[name=asset]", "fa")
    expect(page.locator(LIST)).to_have_text(["fan"])
    page.fill("#sought [name=until]", "2001-01-01")
    expect(page.locator("#incident-list")).to_have_text("No incident matches.")
    page.goto(f"{served.url}/#incident={over}")
    expect(page.locator("#incident h2")).to_have_text("fan/a was up 3 (3.0 sd)")
    page.goto(f"{served.url}/#incident=gone")
    expect(page.locator("#incident")).to_contain_text("there is no incident 'gone'")
    page.click("#views >> text=Review")
    expect(page.locator("#review .tile").first).to_contain_text("2 incidents: 2 unjudged")
    served.worker.grouping.trouble = "could not read them"
    expect(page.locator("#notices")).to_contain_text("Incidents may be missing or out of date")


@pytest.mark.slow
def test_a_stream_whose_plot_has_moved_on_from_an_incident_says_so(serve, page):
    served = serve()
    served.send(["fan/a"], [13] * 3 + [9.5, 10.5] * 3000)
    page.goto(served.url)
    page.click("#incident td.name >> text=a")
    expect(page.locator("#stream .notice")).to_contain_text("but the picture under Incidents does")
    assert page.locator("#stream path.readings").first.get_attribute("d").count("L") > 100


@pytest.mark.slow
def test_names_and_notes_stay_text_and_a_flood_is_answered_at_once(serve, tab):
    served = serve(web=TOKEN)
    served.send([f"{name}/{name}".replace("</", "<") for name in HOSTILE], [13, 13])
    tab.goto(served.url)
    tab.shows("h1", "8 open incidents")
    names = sorted(name.replace("</", "<") for name in HOSTILE)
    assert sorted(tab.texts(".members a")) == names
    tab.click("[data-answer=flood]")
    tab.shows("[name=give]", "8 incidents")
    assert sorted(tab.texts("#members bdi")) == names
    tab.evaluate("document.querySelector('[name=choice]').focus()")
    tab.type("Judge p")
    note = "<img src=x onerror=alert(1)> =1+1"
    for field, text in (("note", note), ("by", "<b>ana</b>"), ("secret", "wrong")):
        tab.click(f"#answer [name={field}]")
        tab.type(text)
    tab.click("[name=give]")
    tab.shows("#answer-refusal", "the token is missing or wrong")
    tab.evaluate("document.querySelector('[name=secret]').value = 's3cret'")
    tab.click("[name=give]")
    tab.shows("#urgent", "8 incidents were judged planned")
    tab.shows("h1", "8 open incidents, acknowledged")
    assert tab.texts("#said blockquote p")[0] == note
    assert tab.texts("#said bdi") == ["<b>ana</b>"] * 2


@pytest.mark.slow
def test_an_incident_is_worked_from_the_page_of_a_worker_that_did_not_see_it(
    broker, tmp_path, page, monkeypatch
):
    monkeypatch.setenv("PAGE_TOKEN", "s3cret")
    topic, tags = broker.create_topic(partitions=2), ("heat", "flow", "head")
    levels = {"flow": (300, 7), "head": (310, 14), "heat": (330, 19)}
    broker.produce(
        topic,
        [
            reading(
                f"pump/{tag}",
                (levels[tag][1] if row >= levels[tag][0] else 10) + row % 2 / 4,
                1767225600 + 60 * row,
            )
            for row in range(400)
            for tag in tags
        ],
    )
    with App(broker, tmp_path, f"[web]\n{TOKEN}\n{source(topic)}{CUSUM}") as app:
        first = app.start()
        app.drain(topic)
        (incident,) = app.incidents()
        first.stop()
        worker = app.start()
        page.goto(f"{worker.url}/#incident={incident['id']}")
        expect(page.locator("#picture .strip .caption")).to_contain_text(["flow", "head", "heat"])
        expect(page.locator("#picture .readings[d^=M]")).to_have_count(3)
        onsets = page.locator("#picture .onset").evaluate_all(
            "lines => lines.map((each) => each.getBBox().x)"
        )
        assert (onsets[2] - onsets[0]) / (onsets[1] - onsets[0]) == pytest.approx(29 / 10, abs=0.01)
        page.locator("#picture .surface").hover(position={"x": onsets[2] + 30, "y": 90})
        expect(page.locator("#picture .value")).to_contain_text(["2026-01-01 05:", "7", "14", "19"])
        page.click("[data-answer=ack]")
        page.fill("[name=by]", "ana")
        page.fill("[name=secret]", "s3cret")
        page.click("[name=give]")
        expect(page.locator("#said")).to_contain_text("Acknowledged by ana")
        page.click("[data-answer=real]")
        page.click("[name=give]")
        expect(page.locator("[data-answer=real]")).to_have_attribute("aria-pressed", "true")
        wait_for(lambda: app.incidents()[0]["verdict"] == "real", "the verdict on the topic")
        page.click("#views >> text=Streams")
        expect(page.locator(".audit")).to_contain_text("0 false, 3 real, 0 planned, 0 unjudged")


@pytest.mark.slow
@pytest.mark.parametrize("timed", [True, False])
def test_the_report_leads_with_incidents(page, tmp_path, timed):

    frame = pump() if timed else pump().drop(columns="time")
    shiftwatch.watch(frame, chart="cusum", arl=1e7).report(path := tmp_path / "report.html")
    assert "3 streams moved. First, flow was down" in path.read_text().partition("<script")[0]
    page.goto(path.as_uri())
    expect(page.locator("#incidents > h2")).to_have_text("2 incidents")
    assert page.locator("#incidents").bounding_box()["y"] < page.locator("#explorer").bounding_box()["y"]
    expect(page.locator("#picture .strip")).to_have_count(3)
    page.locator(LIST).first.click()
    expect(page.locator("#picture .strip")).to_have_count(1)
    page.locator(LIST).last.click()
    expect(page.locator("#picture .strip .caption")).to_contain_text(["flow", "head", "heat"])
    expect(page.locator("#picture .readings[d^=M]")).to_have_count(3)
    page.click("#incident td.name >> text=head")
    expect(page.locator("#stream h2")).to_contain_text("head was up")
