"""Answering incidents and floods, and finding them, in the API and on the page."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.streams.web.support import SECOND, request
from tests.streams.web.test_incidents import BEARER, LIST, TOKEN, two_faults


def post(served, route, name, **body):
    status, answer, _ = request(f"{served.url}/api/{route}", {"id": name, "by": "ana"} | body, BEARER)
    return status, answer.get("error") or answer["incidents"]


def trip(served, machines=20):
    """An unrelated alarm, and 117 s later a trip that takes some seconds. The ids, by asset."""
    served.send(["fan/a"], [13, 13])
    served.clock += 115 * SECOND
    for first in range(0, machines, 4):
        served.send([f"p{n:02}/flow" for n in range(first, first + 4)], [7, 7])
    return {each["asset"]: each["id"] for each in served.ask("incidents")["incidents"]}


def verdicts(served):
    found = served.ask("incidents")["incidents"]
    return {each["asset"]: each["verdict"] for each in found if each["verdict"]}


def sign(page):
    page.fill("[name=by]", "ana")
    page.fill("[name=secret]", "s3cret")


def test_of_notes_that_race_at_the_limit_each_is_stored_or_refused(serve):
    served = serve(web=TOKEN)
    name, _ = two_faults(served)
    texts = [f"{n:04}" * 500 for n in range(32)]
    with ThreadPoolExecutor(32) as pool:
        statuses = list(pool.map(lambda text: post(served, "note", name, note=text)[0], texts))
    stored = [note["text"] for note in served.ask("incident", id=name)["incident"]["notes"]]
    assert sorted(stored) == [text for text, status in zip(texts, statuses, strict=True) if status == 202]
    assert sorted(statuses) == [202] * 24 + [400] * 8


def test_a_flood_is_answered_without_those_left_out_or_judged_and_that_can_be_withdrawn(serve):
    served = serve(web=TOKEN)
    ids = trip(served, 4)
    first = ids["p00"]
    assert post(served, "verdict", first, verdict="withdraw") == (
        400,
        f"incident {first} has no verdict to withdraw",
    )
    post(served, "verdict", ids["fan"], verdict="real")
    some = {"verdict": "false", "flood": [ids["fan"], first, ids["p01"]], "ticket": "t", "note": "grid"}
    assert [post(served, "verdict", first, **some) for _ in range(2)] == [(202, 2)] * 2
    assert verdicts(served) == {"fan": "real", "p00": "false", "p01": "false"}
    assert post(served, "verdict", first, verdict="planned", flood=True) == (202, 2)
    assert (
        "each of these incidents has a verdict" in post(served, "verdict", first, **some | {"ticket": "u"})[1]
    )
    assert post(served, "ack", first, flood=[]) == (400, "every incident of the flood is left out")
    assert post(served, "verdict", first, verdict="withdraw", flood=True) == (202, 4)
    assert verdicts(served) == {"fan": "real"}
    incident = served.ask("incident", id=first)["incident"]
    assert [(each["verdict"], each["together"]) for each in incident["trail"]] == [("false", 2), (None, 4)]
    assert (len(incident["notes"]), incident["judged"]) == (1, None)


def test_a_search_finds_assets_streams_and_the_start_of_an_id(serve):
    served = serve()
    pump, fan = two_faults(served)
    for text, found in {" PUMP ": [pump], "head\t": [pump], fan[:4].upper(): [fan], fan[4:]: []}.items():
        assert [each["id"] for each in served.ask("incidents", search=text)["incidents"]] == found
    assert request(f"{served.url}/api/review?zone=Mars")[0] == 400


@pytest.mark.slow
def test_a_trip_is_one_row_whose_dialog_lists_its_members(serve, page):
    served = serve(web=TOKEN)
    ids = trip(served)
    post(served, "verdict", ids["fan"], verdict="real")
    page.goto(served.url)
    expect(page.locator(LIST)).to_have_text(["21 machines alarmed together"])
    page.click("#incident-list [data-answer=flood]")
    page.select_option("[name=choice]", "withdraw")
    expect(page.locator("[name=give]")).to_be_disabled()
    page.select_option("[name=choice]", "false")
    expect(page.locator("#members label").first).to_contain_text("stays judged real")
    page.uncheck(f"#members [value='{ids['p07']}']")
    expect(page.locator("[name=give]")).to_have_text("Judge false: 19 incidents")
    served.send(["late/a"], [13, 13])
    sign(page)
    page.click("[name=give]")
    expect(page.locator("#urgent")).to_have_text("19 incidents were judged false.")
    assert verdicts(served) == {"fan": "real"} | dict.fromkeys(ids.keys() - {"fan", "p07"}, "false")
    page.click(".members >> text=p03")
    expect(page.locator("#incident h2")).to_contain_text("p03")
    expect(page.locator("#said")).to_contain_text("together with 18 others")
    page.click("[data-answer=withdraw]")
    page.click("[name=give]")
    expect(page.locator("#said p")).to_contain_text(["Judged false by ana", "Verdict withdrawn by ana"])
    assert "p03" not in verdicts(served)
    page.click(LIST)
    expect(page.locator(LIST)).to_have_count(22)


@pytest.mark.slow
def test_a_cancelled_answer_is_not_given_and_leaves_nothing_in_the_next_dialog(serve, group, page):
    served = serve(web=TOKEN)
    two_faults(served)
    page.goto(served.url)
    page.click("[data-answer=false]")
    page.fill("[name=note]", "never mind")
    sign(page)
    group.kafka_answers.clear()
    with page.expect_response("**/api/verdict") as refused:
        page.click("[name=give]")
        page.keyboard.press("Escape")
        expect(page.locator("#urgent")).to_contain_text("The answer was cancelled")
        page.click("[data-answer=real]")
        expect(page.locator("[name=note]")).to_have_value("")
        page.fill("[name=note]", "seal")
        group.kafka_answers.set()
    assert (refused.value.status, group.commands) == (409, [])
    page.click("[name=give]")
    expect(page.locator("#said blockquote p:first-child")).to_have_text(["seal"])
    assert verdicts(served) == {"pump": "real"}


@pytest.mark.slow
def test_an_answer_that_is_lost_or_late_is_saved_once_and_touches_no_other_dialog(serve, page):
    served, held = serve(web=TOKEN), []
    two_faults(served)
    page.goto(served.url)
    page.route("**/api/note", lambda route: route.fetch() and route.abort(), times=1)
    page.click("[data-answer=note]")
    page.fill("[name=note]", "once")
    sign(page)
    page.click("[name=give]")
    expect(page.locator("#answer-refusal")).to_contain_text("It is safe to try again")
    page.click("[name=give]")
    expect(page.locator("#urgent")).to_contain_text("given the note")

    page.route("**/api/verdict", lambda route: held.append((route, route.fetch())))
    page.click("[data-answer=real]")
    page.click("[name=give]")
    expect(page.locator("#said")).to_contain_text("Judged real")
    page.click("[name=leave]")
    page.click("[data-answer=note]")
    page.fill("[name=note]", "still typing")
    held[0][0].fulfill(response=held[0][1])
    expect(page.locator("#urgent")).to_have_text("It was too late to cancel. The incident was judged real.")
    expect(page.locator("[name=note]")).to_be_visible()
    expect(page.locator("[name=note]")).to_have_value("still typing")
    expect(page.locator("#said blockquote p:first-child")).to_have_text(["once"])


@pytest.mark.slow
def test_the_incident_on_show_follows_the_search_and_a_reload_unless_one_was_chosen(serve, page):
    served, title = serve(), page.locator("#incident h2")
    two_faults(served)
    page.goto(served.url)
    expect(title).to_contain_text("pump")
    served.clock += 1000 * SECOND
    served.send(["mill/a"], [13, 13])
    expect(page.locator(LIST)).to_have_count(3)
    expect(title).to_contain_text("pump")
    page.reload()
    expect(title).to_contain_text("mill")
    page.locator(LIST).last.click()
    page.reload()
    expect(title).to_contain_text("fan")
    page.fill("[name=asset]", " head ")
    expect(title).to_contain_text("pump")
    page.fill("[name=asset]", "nothing")
    expect(page.locator("#incident-head")).to_have_text("No incident matches.")


@pytest.mark.slow
def test_times_are_in_the_readers_zone_and_each_count_of_the_review_leads_to_its_list(serve, browser):
    served, zone = serve(web=TOKEN), "Pacific/Auckland"
    noon = (int(time.time()) // 86400 - 2) * 86400 + 12 * 3600
    for stream, hours in (("old/a", -24 * 9), ("early/a", -3), ("late/a", 3), ("later/a", 5)):
        served.clock = (noon + hours * 3600) * SECOND
        served.send([stream], [13] * 3 + [9.5, 10.5] * 20 * (hours > 0))
    post(served, "verdict", served.ask("incidents", search="later")["incidents"][0]["id"], verdict="false")
    early, late = (datetime.fromtimestamp(noon + hours * 3600, ZoneInfo(zone)) for hours in (-3, 3))
    with browser.new_context(timezone_id=zone) as context:
        page = context.new_page()
        page.goto(served.streams_url)
        expect(page.locator("#signals")).to_contain_text(f"since {late:%Y-%m-%d %H:%M}")
        assert "15:00:0" not in page.text_content("#signals")
        page.click("#views >> text=Review")
        days = page.locator("#review section", has_text=f"by day in {zone}").locator("tbody tr")
        expect(days).to_have_text([f"{late:%Y-%m-%d}2", f"{early:%Y-%m-%d}1"])
        links = page.locator("#review a[href*='view=incidents']")
        counts = {link.get_attribute("href"): int(link.text_content().split()[0]) for link in links.all()}
        assert len(counts) > 10
        for href, count in counts.items():
            page.goto(f"{served.url}/{href}")
            page.reload()
            expect(page.locator(LIST)).to_have_count(count)
