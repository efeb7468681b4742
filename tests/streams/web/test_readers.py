"""Who may read a worker that listens beyond loopback, and how long a connection may wait."""

import socket

import pytest
from playwright.sync_api import expect

from streams.web import guards
from tests.streams.web.support import request
from tests.support.kafka import wait_for

OPEN = 'host = "0.0.0.0"\n'
TOKEN = OPEN + 'token_env = "PAGE_TOKEN"'
BEARER = {"Authorization": "Bearer s3cret"}


def test_every_route_but_the_probes_needs_the_token(serve):
    served, shut = serve(web=TOKEN), serve(web=OPEN)
    paths = {each.resource.canonical for each in served._runner.app.router.routes() if each.method == "GET"}
    guarded = {path for path in paths if not path.startswith("/static/")} - {
        "/healthz",
        "/readyz",
        "/metrics",
    }
    assert {"/", "/api/fleet", "/api/incident"} < guarded
    for path in guarded:
        assert request(served.url + path)[0] == 401
        assert request(served.url + path, headers={"Cookie": "shiftwatch.shiftwatch=s3cret"})[0] == 401
        assert request(served.url + path, headers=BEARER)[0] in (200, 400)
        status, body, _ = request(shut.url + path, headers={"Cookie": "shiftwatch.shiftwatch="})
        assert (status, "set web.token_env" in body["error"]) == (403, True)
    assert [request(each.url + "/healthz")[0] for each in (served, shut)] == [200, 200]


def test_workers_with_one_token_ask_each_other(serve, group, monkeypatch):
    one, two = serve(web=TOKEN), serve(web=TOKEN)
    monkeypatch.setenv("PAGE_TOKEN", "other")
    stranger = serve(web=TOKEN)
    group.urls += [two.url, stranger.url]
    two.send(["there"], [10])
    fleet = wait_for(
        lambda: (f := request(f"{one.url}/api/fleet", headers=BEARER)[1])["matching"] and f, "it"
    )
    assert [each["error"] for each in fleet["workers"]] == [None, None, "it has another token"]


@pytest.mark.slow
def test_a_link_opens_once_the_token_is_given_and_the_browser_can_then_only_read(serve, page, group):
    served = serve(web=TOKEN)
    served.send(["pump/flow"], [10, 13, 13])
    (incident,) = request(f"{served.url}/api/incidents", headers=BEARER)[1]["incidents"]
    link = f"{served.url}/#incident={incident['id']}"
    page.goto(link)
    for token in ("wrong", "s3cret "):
        page.get_by_label("Token").fill(token)
        page.get_by_role("button", name="Sign in").click()
        if token == "wrong":
            expect(page.get_by_role("alert")).to_have_text("That is not the token.")
    expect(page.locator("body")).to_contain_text("pump/flow")
    assert page.url == link
    page.goto("about:blank")
    page.goto(link)
    expect(page.locator("body")).to_contain_text("pump/flow")
    assert page.request.post(f"{served.url}/api/relearn", data={"streams": "*"}).status == 401
    assert group.commands == []


@pytest.mark.parametrize(
    "sent",
    [
        b"",
        b"GET /healthz HTTP/1.1\r\nHost: local",
        b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n",
        b"POST /api/pause HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{",
    ],
    ids=["nothing", "half a head", "idle after an answer", "half a body"],
)
def test_a_connection_that_waits_is_closed(serve, monkeypatch, sent):
    monkeypatch.setattr(guards, "PATIENCE", 0.1)
    with socket.create_connection(("127.0.0.1", int(serve().url.rpartition(":")[2])), 30) as connection:
        connection.sendall(sent)
        answer = connection.makefile("rb").read()  # which ends only when the server closes
    assert answer.startswith(b"HTTP/1.1 200") == sent.endswith(b"\r\n\r\n")
