import time

import numpy as np
import pytest

from streams.config.settings import Web
from streams.control.commands import Relearn
from streams.errors import UserError
from streams.signals import timestamp
from streams.web.guards import token_of
from tests.streams.web.support import CUSUM, HOSTILE, SECOND, request
from tests.support.kafka import free_port, wait_for

TOKEN = 'token_env = "PAGE_TOKEN"'
BEARER = {"Authorization": "Bearer s3cret"}
LEARNED = CUSUM.replace("mean = 10.0, sd = 1.0", "learn = 100")


def names(fleet):
    return [row["stream"] for row in fleet["streams"]]


def test_streams_come_worst_first_and_calm_ones_by_name(serve):
    served = serve(web='alarm_hold = "2h"')
    streams = ["z-calm", "a-calm", "near", "cleared", "old-alarm", "new-alarm"]
    served.send(streams, [[10, 10, 10, 13, 13, 10]] * 2 + [[10, 10, 10, 10, 13, 10]] * 30)
    served.send(streams, [[10, 10, 12, 10, 13, 13]] * 2)
    fleet = served.ask("fleet")
    assert names(fleet) == ["new-alarm", "old-alarm", "cleared", "near", "a-calm", "z-calm"]
    assert fleet["streams"][3]["share"] == 0.75
    assert {state: n for state, n in fleet["monitors"][0]["states"].items() if n} == {
        "alarm": 2,
        "in_control": 4,
    }
    assert (fleet["signals"][0]["stream"], fleet["monitors"][0]["raised"]) == ("new-alarm", 3)
    top = served.ask("fleet", limit=1, state="in_control")
    assert (names(top), top["matching"]) == (["cleared"], 4)


def test_an_alarm_says_what_moved_since_when_and_by_how_much(serve):
    served = serve()
    (signal,) = served.send(["pump"], [10] * 5 + [13, 13, 16])
    (chart,) = served.ask("stream", name="pump")["charts"]
    assert chart["alarm"] == {
        "id": signal.id,
        "open": True,
        "side": "mean_up",
        "began": timestamp(served.start + 5 * SECOND),
        "signalled": timestamp(served.start + 6 * SECOND),
        "estimate": {"mean": 14.0, "sd": pytest.approx(3**0.5)},
        "change": "is up 3 (3.0 sd)",  # one reading is not yet a level
        "sizes": {"of": "level", "sd": 1.0, "alarm": 3.0, "peak": 3.0, "now": 3.0, "was": 10.0},
    }
    assert chart["plot"]["value"] == [10] * 5 + [13, 13, 16]
    assert chart["plot"]["time"][0] == served.start / 1e6
    assert chart["plot"]["tracks"]["mean_up"][:7] == [0] * 5 + [0.625, 1.25]
    assert [each["id"] for each in chart["signals"]] == [signal.id]


def test_a_hard_limit_is_named_even_while_the_stream_learns(serve):
    served = serve(LEARNED + "high = 50.0")
    served.send(["pump"], [10, 11, 60])
    assert served.ask("fleet")["streams"][0]["alarm"]["change"] == "went above its high limit of 50.0"


def test_a_slow_stream_shows_its_progress_and_the_time_left(serve):
    served = serve(LEARNED)
    served.send(["tank"], np.arange(10), interval=3600 * SECOND)
    assert served.ask("fleet")["streams"][0]["learning"] == {
        "readings": 10,
        "of": 100,
        "seconds_left": 90 * 3600,
    }


def test_a_stream_off_its_pace_is_marked_and_doubted(serve):
    served = serve(
        CUSUM.replace("params = { k = 0.5, h = 4.0 }", 'false_alarm_every = "1d"\ninterval = "10s"')
    )
    served.send(["fast"], [10] * 100)
    monitor = wait_for(lambda: (m := served.ask("fleet")["monitors"][0])["promise"] and m, "the promise")
    assert "one false alarm every 1d" in monitor["promise"][0]
    assert monitor["budgeted"] == pytest.approx(100 / 8640)
    assert [(each["code"], each["figures"]["names"]) for each in monitor["findings"]] == [
        ("off_pace", ["fast"])
    ]
    assert "the budget in time does not hold" in monitor["doubts"][0]
    assert served.ask("fleet")["streams"][0]["off_pace"]


@pytest.mark.parametrize(
    ("search", "found"),
    [
        ("TEMP[0]", ["ns=3;s=Temp[0]"]),
        ("öl", ['Öl "2"']),
        ("script /", ["</script>"]),
        ("\\", ["a\\b"]),
        ("*", []),
    ],
)
def test_a_search_is_for_plain_words_in_either_case(serve, search, found):
    served = serve()
    served.send(HOSTILE, [10])
    assert names(served.ask("fleet", search=search)) == found


def test_a_stream_is_found_by_its_exact_name_with_each_recipe(serve):
    served = serve(CUSUM + 'baseline_per = "product"')
    for product in ("jam", "tea"):
        served.send(["line", "LINE", "line2", "lin"], [10], product=product)
    (signal,) = served.send(["line"], [13, 13], product="tea")
    charts = served.ask("stream", name="line")["charts"]
    assert [(c["stream"], c["recipe"], [s["id"] for s in c["signals"]]) for c in charts] == [
        ("line", "tea", [signal.id]),
        ("line", "jam", []),
    ]
    assert served.ask("stream", name="nothing")["charts"] == []


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("fleet?limit=501", "<= 500"),
        ("fleet?state=red", "not 'red'"),
        ("fleet?serach=x", "serach"),
        (f"fleet?search={'x' * 300}", "<= 256"),
        ("stream", "name"),
    ],
)
def test_a_bad_query_is_refused_with_the_reason(serve, query, said):
    status, body, _ = request(f"{serve().url}/api/{query}")
    assert status == 400
    assert said in body["error"]


def test_on_loopback_only_its_own_names_are_served(serve):
    served = serve(web='advertise = "http://watch.test:80"\npublic_url = "https://plant.test/watch/"')
    hosts = {
        "localhost:1": 200,
        "[::1]:9": 200,
        "watch.test": 200,
        "plant.test": 200,
        "other.test": 403,
        "127.0.0.1.test": 403,
        "[": 403,
    }
    assert {host: request(f"{served.url}/", headers={"Host": host})[0] for host in hosts} == hosts
    assert "default-src 'none'" in request(f"{served.url}/")[2]["Content-Security-Policy"]


def test_with_no_token_configured_commands_are_off(serve, group):
    status, body, _ = request(f"{serve().url}/api/relearn", {"streams": "*"}, BEARER)
    assert (status, group.commands) == (403, [])
    assert "web.token_env" in body["error"]


def test_a_command_needs_the_token_and_a_sound_body(serve, group):
    url = f"{serve(web=TOKEN).url}/api"
    for given in ("", "Bearer", "Bearer s3cre", "Bearer s3crét", "Basic s3cret"):
        assert request(f"{url}/relearn", {"streams": "*"}, {"Authorization": given})[0] == 401
    for body in (b"\xff", b'{"streams": "\xff"}', {}, {"streams": ""}, {"streams": "*", "monitor": "other"}):
        assert request(f"{url}/relearn", body, BEARER)[0] == 400
    assert request(f"{url}/pause", {"streams": "*", "for": "soon"}, BEARER)[0] == 400
    assert group.commands == []

    assert request(f"{url}/relearn", {"streams": "pump-*", "monitor": "level"}, BEARER)[0] == 202
    assert request(f"{url}/pause", {"streams": "a", "for": "2h"}, BEARER)[0] == 202
    relearn, pause = group.commands
    assert relearn == Relearn("pump-*", "level")
    assert pause.until / SECOND == pytest.approx(time.time() + 7200, abs=100)


def test_an_empty_token_file_is_an_error(tmp_path):
    (tmp_path / "token").write_text("\n")
    with pytest.raises(UserError, match="must be one line"):
        token_of(Web(token_file=str(tmp_path / "token")))


def test_any_worker_shows_the_whole_fleet_and_names_those_that_do_not_answer(serve, group):
    one, two = serve(), serve()
    gone, wrong = f"http://127.0.0.1:{free_port()}", f"{two.url}/elsewhere"
    group.urls += [one.url, two.url, gone, wrong]
    one.send(["calm"], [10, 10])
    two.send(["moved"], [13, 13])
    fleet = wait_for(lambda: (f := one.ask("fleet"))["matching"] == 2 and f, "both workers")
    assert names(fleet) == ["moved", "calm"]
    assert (fleet["monitors"][0]["states"]["alarm"], len(fleet["signals"])) == (1, 1)
    assert {worker["url"]: worker["error"] for worker in fleet["workers"]} == {
        one.url: None,
        two.url: None,
        gone: "it cannot be reached",
        wrong: "it answered with status 404",
    }
    found = one.ask("stream", name="moved")
    assert (found["charts"][0]["plot"]["value"], len(found["unanswered"])) == ([13, 13], 2)
    assert names(one.ask("fleet", local="true")) == ["calm"]


def test_two_workers_with_one_address_are_not_taken_for_one(serve, group):
    served = serve()
    group.urls += [served.url] * 2
    workers = wait_for(lambda: served.ask("fleet")["workers"][1:], "the second worker")
    assert "web.advertise" in workers[0]["error"]
