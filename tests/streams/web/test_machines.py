"""The view by machine: in the API, on the page, in the report and in the library."""

import numpy as np
import pytest

import shiftwatch
from streams.control.commands import ResetLevel
from streams.views import machines
from tests.streams.metrics.test_metrics import Scraped
from tests.streams.pipeline.stages.test_peers import ALIKE, fleet, send
from tests.streams.web.support import CUSUM, HOSTILE, SECOND, request
from tests.support.feeding import monitor

SOURCE = '[[source]]\ntopic = "t"\nstream = "{tag}"\nvalue = "value"\n'
LEARNED = '[[monitor]]\nname = "level"\narl = 1e6\nbaseline = { learn = 200 }\n'
TOKEN = {"Authorization": "Bearer s3cret"}
ROWS = "#machines td.of-name a"


def assets(found):
    return [each["asset"] for each in found["machines"]]


def fall_quiet(served, stream, seconds):
    (runner,) = served.runners
    runner.heard[runner.stream_index.find(stream)] -= seconds


def plant(serve, **web):
    """Pump 2 is getting worse, 10 has stepped, 3 has a silent sensor and 4 a paused one."""
    served = serve(CUSUM, **web)
    names = [f"pump-{number}/{tag}" for number in (1, 2, 3, 4, 10) for tag in ("flow", "heat")]
    served.send(names, [10] * 5, SECOND // 5)
    served.send(["pump-10/flow"], [14] * 200)
    served.send(["pump-2/heat"], np.linspace(13, 60, 200))
    fall_quiet(served, "pump-3/heat", 90)
    served.pipeline.pause(None, "pump-4/flow", 2**62)
    return served


def test_a_row_for_each_machine_says_why_it_needs_attention(serve):
    served = plant(serve)
    found = served.ask("machines")
    assert [(each["asset"], each["state"], each["trend"]) for each in found["machines"]] == [
        ("pump-2", "alarm", "growing"),
        ("pump-10", "alarm", "steady"),
        ("pump-3", "stale", None),
        ("pump-4", "paused", None),
        ("pump-1", "in_control", None),
    ]
    worse, _, silent, *_ = found["machines"]
    assert (worse["open"], worse["streams"]) == (1, {"alarm": 1, "in_control": 1})
    assert worse["incidents"][0]["change"].startswith("heat is up")
    assert silent["sensors"] == [{"stream": "pump-3/heat", "monitor": "level", "state": "stale"}]

    assert assets(served.ask("machines", state="attention")) == ["pump-2", "pump-10", "pump-3"]
    assert assets(served.ask("machines", sort="name", reverse="true", limit=2)) == ["pump-10", "pump-4"]
    assert assets(served.ask("machines", sort="not_watched", limit=2)) == ["pump-3", "pump-4"]
    assert assets(served.ask("machines", search=" PUMP-1 ")) == ["pump-10", "pump-1"]
    own = served.ask("fleet", asset="pump-1")["streams"]
    assert [each["stream"] for each in own] == ["pump-1/flow", "pump-1/heat"]
    assert request(f"{served.url}/api/machines?state=sad")[0] == 400


def test_a_machine_on_two_workers_is_one_row_and_a_lost_worker_is_named(serve, group):
    one, two = serve(), serve()
    group.urls = [one.url, two.url]
    one.send(["a/x", "b/x"], [10] * 5)
    two.send(["a/y", "c/x"], [10] * 5)
    two.pipeline.pause(None, "a/y", 2**62)
    found = one.ask("machines")
    assert assets(found) == ["a", "b", "c"]
    assert found["machines"][0]["streams"] == {"paused": 1, "in_control": 1}
    two.close()
    assert [each["url"] for each in one.ask("machines")["unanswered"]] == [two.url]


def test_a_machine_goes_by_its_sources_template(serve):
    served = serve(SOURCE + 'asset = "{unit}"\n' + CUSUM)
    served.send(["TT101", "FT102"], [10] * 3, unit="boiler")
    assert [(each["asset"], each["streams"]) for each in served.ask("machines")["machines"]] == [
        ("boiler", {"in_control": 2})
    ]


def test_a_worker_with_too_many_machines_leaves_out_only_calm_ones(serve):
    served = serve()
    served.send([f"{number}/x" for number in range(9)], [10] * 3)
    served.send(["7/x"], [14] * 3)
    surveys = [each.survey for _, each in served.worker.standings.of(served.runners)]
    part = machines.of_streams(surveys, machines.Directory(), most=2)
    assert ([each.asset for each in part.machines], part.left_out) == (["7", "0"], 7)


def test_a_fast_stream_that_has_stopped_is_silent_long_before_it_pages(serve):
    served = serve()
    served.send(["m/fast"], [10] * 50, SECOND // 5)
    served.send(["m/slow"], [10] * 5, 10 * SECOND)
    fall_quiet(served, "m/*", 70)
    whole = served.ask("fleet")
    assert [each["state"] for each in whole["streams"]] == ["stale", "in_control"]
    assert (whole["monitors"][0]["silent"], whole["signals"]) == (1, [])


def test_a_machine_that_the_others_have_left_far_behind_in_a_replay_is_silent(serve):
    served = serve()
    served.send(["a/x", "b/x", "c/x"], [10] * 5, 900 * SECOND)
    served.send(["a/x", "b/x"], [10] * 200, 900 * SECOND)
    fall_quiet(served, "*", 70)
    assert [(each["asset"], each["state"]) for each in served.ask("machines")["machines"]] == [
        ("c", "stale"),
        ("a", "in_control"),
        ("b", "in_control"),
    ]


def test_a_sensor_that_has_lost_its_expected_value_is_named_though_it_is_still_charted(serve):
    served = serve(LEARNED + 'explained_by = "*"')
    rng = np.random.default_rng(0)
    values = 10 * rng.standard_normal((700, 1)) + rng.standard_normal((700, 2))
    served.send(["m/heat", "m/load"], values[:400])
    assert served.ask("machines")["machines"][0]["sensors"] == []
    served.send(["m/heat"], values[400:, 0])
    (machine,) = served.ask("machines")["machines"]
    assert (machine["not_watched"], machine["sensors"][0]["stream"]) == (1, "m/heat")
    assert machine["sensors"][0]["state"] == "unexplained"


def test_a_stream_whose_panel_doubts_its_baseline_is_in_doubt_everywhere(serve):
    served = serve(LEARNED)
    values = np.random.default_rng(0).standard_normal((260, 2))
    values[:, 0] += np.clip(np.arange(260) - 60, 0, 100) / 4
    served.send(["m/crept", "m/calm"], values[:1])
    served.worker.tracing.make_room()
    served.send(["m/crept", "m/calm"], values[1:])
    assert not served.runners[0].bank.view.doubtful.any()
    whole = served.ask("fleet")
    assert [each["condition"] for each in whole["streams"]] == ["doubtful", "in_control"]
    assert whole["monitors"][0]["doubted"] == 1
    assert served.ask("machines")["machines"][0]["state"] == "doubtful"
    (chart,) = served.ask("stream", name="m/crept")["charts"]
    assert (chart["condition"], chart["findings"][0]["code"]) == ("doubtful", "moved")


def test_a_new_normal_closes_its_incident_and_says_who_asked(serve, group):
    served = plant(serve, web='token_env = "PAGE_TOKEN"')
    name = served.ask("machines", search="pump-10")["machines"][0]["incidents"][0]["id"]
    assert request(f"{served.url}/api/level", {"id": name, "by": " "}, TOKEN)[0] == 400
    assert group.commands == []
    assert request(f"{served.url}/api/level", {"id": name, "by": "ana", "note": "new seal"}, TOKEN)[0] == 202
    assert group.commands[0] == ResetLevel(("pump-10/flow",))
    served.apply(group.commands)
    incident = served.ask("incident", id=name)["incident"]
    assert [each["clear_reason"] for each in incident["alarms"]] == ["new_normal"]
    assert [(n["by"], n["text"]) for n in incident["notes"]] == [("ana", "This is the new normal: new seal")]


@pytest.mark.slow
def test_a_machine_that_runs_apart_from_its_peers_is_named_and_needs_no_attention():
    tags = {name: values + 9 * (name == "m4/heat") for name, values in fleet(2000, 7).items()}
    served = Scraped(monitor(*ALIKE, chart="auto"))
    send(served.held[0], tags)
    assert served.value("asset_stream_apart", asset="m4", stream="m4/heat") == pytest.approx(9, abs=2)
    found = shiftwatch.watch(tags, arl=1e6, baseline={"learn": 400}, explained_by="*", peers="*")
    first, second, *_ = found.machines.to_pylist()
    assert (first["asset"], first["state"], second["apart"]) == ("m4", "in_control", [])
    assert [(each["stream"], round(each["offset"] / 9)) for each in first["apart"]] == [("m4/heat", 1)]


def a_file():
    """A has a fault at the end, B had one, and a sensor of C stops."""
    noise = np.random.default_rng(0).standard_normal((6, 900))
    noise[0, 850:] += 9
    noise[2, 250:270] += 9
    noise[5, 700:] = np.nan
    return dict(zip([f"{asset}/{tag}" for asset in "ABC" for tag in "xy"], noise, strict=True))


def test_the_library_has_a_table_of_machines():
    found = shiftwatch.watch(a_file(), chart="cusum", arl=1e6, baseline={"learn": 200})
    rows = found.machines.to_pylist()
    assert [(r["asset"], r["state"], r["open"], r["closed"], r["not_watched"]) for r in rows] == [
        ("A", "alarm", 1, 0, 0),
        ("C", "stale", 0, 0, 1),
        ("B", "in_control", 0, 1, 0),
    ]


def test_a_machine_is_not_calm_if_a_sensor_was_long_absent_or_never_learned():
    columns = a_file()
    columns["B/y"][300:800] = np.nan
    columns["C/y"][:] = columns["C/x"]
    columns["C/y"][:750] = np.nan
    found = shiftwatch.watch(columns, chart="cusum", arl=1e6, baseline={"learn": 200})
    assert [(row["asset"], row["state"]) for row in found.machines.to_pylist()[1:]] == [
        ("C", "unwatched"),
        ("B", "doubtful"),
    ]


@pytest.mark.slow
def test_the_page_sorts_and_searches_machines_and_leads_to_their_streams(serve, tab, group):
    served = plant(serve, web='token_env = "PAGE_TOKEN"')
    served.send([f"{name}/x" for name in HOSTILE], [10] * 3)
    tab.goto(f"{served.url}/#view=machines")
    tab.shows("h1.alarm", "3 of 13 machines need attention")
    assert tab.texts(ROWS)[:3] == ["pump-2", "pump-10", "pump-3"]
    assert set(HOSTILE) < set(tab.texts(ROWS))
    assert "Getting worse" in tab.text("#machines tr.alarm")
    tab.click("#find")
    tab.type("pump-1")
    tab.shows("#machine-chips .all", "2All")
    tab.click("th.of-name a")
    tab.shows("#machines tbody tr:first-child", "pump-12 streams")
    tab.click(ROWS)
    tab.shows("#chips", "Only pump-1")
    assert tab.texts("#table td.name a") == ["pump-1/flow", "pump-1/heat"]

    tab.click("#views a[href*='view=machines']")
    tab.shows("#views [aria-current]", "Machines")
    tab.click("#machines td.of-incidents a")
    tab.click("button[data-answer=level]")
    for field, text in (("by", "ana"), ("secret", "s3cret")):
        tab.click(f"#answer [name={field}]")
        tab.type(text)
    tab.click("#answer [name=give]")
    tab.shows("#urgent", "taken as the new normal")
    served.apply(group.commands)
    tab.shows("#incident-head", "Closed")


@pytest.mark.slow
def test_the_report_lists_its_machines_and_leads_to_their_streams(tab, tmp_path):
    path = tmp_path / "report.html"
    shiftwatch.watch(a_file(), chart="cusum", arl=1e6, baseline={"learn": 200}).report(path)
    assert "2 of 3 machines needed attention" in path.read_text().partition("<script")[0]
    tab.goto(path.as_uri())
    tab.shows("#machines td.of-not_watched", "y silent")
    assert tab.texts(ROWS) == ["A", "C", "B"]
    tab.click("#machines tr.in_control a")
    tab.shows("#headline h2", "B/x")
    assert tab.texts("#table td.name a") == ["B/x", "B/y"]
