"""What Slack, a mailbox and PagerDuty get from real Alertmanager with the shipped files."""

import html
import re

import pytest

from tests.deploy.receivers import Receivers
from tests.deploy.stack import alertmanager
from tests.streams.web.support import request
from tests.support.kafka import wait_for

pytestmark = pytest.mark.slow

PAGE = "https://plant.example/watch/"
HOSTILE = "R&D <!channel> <a href=x>Öl</a>\r\nBcc: eve@example.invalid\x00\u202e{{ .Status }}"
AS_TEXT = "R&D <!channel> <a href=x>Öl</a> Bcc: eve@example.invalid {{ .Status }}"


def incident(asset, name="i1", severity="warning"):
    return {
        "labels": {"alertname": "ShiftwatchIncident", "flood": "f", "incident": name, "severity": severity},
        "annotations": {
            "headline": f"{asset}: bearing is up 8.1 (8.0 sd)",
            "summary": f"2 streams of {asset} moved.",
            "description": f"See and acknowledge it at {PAGE}#incident={name}",
            "link": f"{PAGE}#incident={name}",
        },
    }


@pytest.fixture
def notify(tmp_path):
    """Send alerts, and get the next message to Slack, to PagerDuty and, unless they are over, by mail."""
    receivers = Receivers()
    with alertmanager(tmp_path, receivers, group_wait="1s") as address:

        def send(*alerts, over=False):
            ended = {"startsAt": "2020-01-01T00:00:00Z", "endsAt": "2020-01-02T00:00:00Z"} if over else {}
            body, kind = [each | ended for each in alerts], {"Content-Type": "application/json"}
            assert request(f"http://{address}/api/v2/alerts", body, kind)[0] == 200
            boxes = [receivers.slack, receivers.pagerduty, receivers.mail][: 3 - over]
            wait_for(lambda: all(boxes), "a message to each", 60)
            slack, *others = (box.pop() for box in boxes)
            return slack["attachments"][0], *others

        yield send


def test_each_gives_the_machine_what_moved_how_far_and_the_link(notify):
    title, link = "T03: bearing is up 8.1 (8.0 sd)", f"{PAGE}#incident=i1"
    slack, page, mail = notify(incident("T03"))
    assert (slack["title"], slack["fallback"], slack["title_link"]) == (title, title, link)
    assert slack["text"] == f"2 streams of T03 moved. <{link}|Open>\n"
    assert (page["payload"]["summary"], page["client_url"]) == (title, link)
    assert page["payload"]["severity"] == "warning"
    assert page["payload"]["custom_details"]["firing"].startswith("2 streams of T03 moved.\nSee and")
    assert mail["Subject"] == title
    assert f'<a href="{link}">' in mail.get_body(["html"]).get_content()
    assert f"acknowledge it at {link}" in mail.get_body(["plain"]).get_content()
    slack, page = notify(incident("T03"), over=True)
    assert (slack["title"], page["event_action"]) == (f"Answered or over | {title}", "resolve")


def test_names_stay_text_in_each(notify):
    title, summary = f"{AS_TEXT}: bearing is up 8.1 (8.0 sd)", f"2 streams of {AS_TEXT} moved."
    slack, page, mail = notify(incident(HOSTILE))
    assert slack["title"] == slack["fallback"] == html.escape(title, quote=False)
    assert slack["text"].startswith(html.escape(summary, quote=False))
    assert ("text" in slack["mrkdwn_in"], "<!" in str(slack)) == (False, False)
    assert (mail["Subject"], mail["Bcc"], page["payload"]["summary"]) == (title, None, title)
    assert mail.get_body(["plain"]).get_content().splitlines()[0] == summary
    assert page["payload"]["custom_details"]["firing"].splitlines()[0] == summary
    body = mail.get_body(["html"]).get_content()
    assert re.findall("<a .*?>", body) == [f'<a href="{PAGE}#incident=i1">']
    assert summary in html.unescape(body)


def test_a_flood_gives_its_size_and_leads_to_its_list(notify):
    more = {
        "labels": {"alertname": "ShiftwatchMoreIncidents", "flood": "f", "severity": "warning"},
        "annotations": {
            "summary": "15 more assets have incidents.",
            "together": "20",
            "link": f"{PAGE}#flood=f",
        },
    }
    named = [incident(f"p{n}", f"i{n}", "critical" if n == 3 else "warning") for n in range(5)]
    slack, page, mail = notify(more, *named)
    assert slack["title"] == mail["Subject"] == "20 incidents | p0: bearing is up 8.1 (8.0 sd)"
    assert slack["title_link"] == page["client_url"] == f"{PAGE}#flood=f"
    assert (slack["text"].count("|Open>"), page["payload"]["severity"]) == (6, "critical")


def test_other_alerts_have_a_title_and_only_the_first_few_are_listed(notify):
    labels = {"alertname": "ShiftwatchStreamSilent", "job": "shiftwatch"}
    words = {"summary": "A stream has stopped sending.", "description": HOSTILE}
    slack, page, mail = notify(
        *({"labels": labels | {"stream": str(n)}, "annotations": words} for n in range(300))
    )
    assert slack["title"] == page["payload"]["summary"] == "300 alerts | A stream has stopped sending."
    assert slack["title_link"].endswith("/#/alerts")
    assert slack["text"].count(html.escape(AS_TEXT, quote=False)) == 10
    for text in (slack["text"], *(part.get_content() for part in mail.iter_parts())):
        assert "These are the first 10 of 300." in text
