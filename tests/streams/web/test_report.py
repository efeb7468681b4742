import re
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

import shiftwatch as library
from monitors.bank.trace import READING, TRACKS, VALUE, Trace
from streams.config.monitor import Monitor
from streams.report.recording import Recording
from streams.report.thinning import BUCKETS, Thinned
from streams.views.plotting import panels_of
from tests.streams.web import support
from tests.streams.web.support import HOSTILE, Log, content_of, write_csv

CUSUM = ("--chart", "cusum", "--param", "k=0.5", "--param", "h=4", "--mean", 10, "--sd", 1)
CUSUM_OF_FIVE = support.CUSUM.replace("h = 4.0", "h = 30.0, n = 5")


@pytest.mark.parametrize("length", [1, BUCKETS, 2 * BUCKETS, 2 * BUCKETS + 1, 50_001])
def test_thinning_keeps_the_lowest_the_highest_and_the_peak_of_every_bucket_as_whole_points(length):
    log = Log()
    bank = log.runners[0].bank
    bank.trace = Trace.of(1, 1 << 16, bank.layout)
    log.send(["pump"], 10 + np.random.default_rng(length).standard_normal(length))
    whole, thinned = bank.trace.read(0), Thinned([VALUE], np.full(2, 4.0), 1, tail=500, room=0)
    for start in range(0, length, 999):
        thinned.add(whole[start : start + 999])
    points, stride = thinned.read(0, in_alarm=False)
    assert len(points) <= 3 * BUCKETS + 2
    assert (points == whole[points[:, READING].astype(int)]).all()
    for start in range(0, length, stride):
        own, all_ = points[points[:, READING] // stride == start // stride], whole[start : start + stride]
        assert (own[:, VALUE].min(), own[:, VALUE].max()) == (all_[:, VALUE].min(), all_[:, VALUE].max())
        assert own[:, TRACKS:].max() == all_[:, TRACKS:].max()


def test_a_long_file_of_subgroups_keeps_whole_subgroups_with_their_numbers():
    log, values = Log(CUSUM_OF_FIVE), 10 + np.random.default_rng(0).standard_normal(60_000)
    recording = Recording(log.pipeline)
    log.pipeline = SimpleNamespace(feed=lambda batch: (recording.feed(batch._replace(arrivals=None)), [], []))
    log.send(["ring"], values)
    points = recording.plots["level"].points(0, 100)
    (means,) = panels_of(points)
    assert 200 < len(means.value) < 2000
    assert means.value == pytest.approx(values.reshape(-1, 5).mean(axis=1)[np.array(means.number) - 1])


@pytest.mark.slow
def test_a_report_is_one_file_with_the_episodes_and_hostile_names_as_text(shiftwatch, tmp_path, page):
    rows = [
        (f"2026-03-01T10:{tick // 60:02}:{tick % 60:02}Z", name, 13 if 60 <= tick < 70 else 10)
        for tick in range(200)
        for name in HOSTILE
    ]
    data, report = (
        write_csv(tmp_path / "a&b $x.csv", ("time", "sensor", "value"), rows),
        tmp_path / "out.html",
    )
    shiftwatch("watch", data, *CUSUM, "--report", report)
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(report.as_uri())
    expect(page.locator("h1")).to_have_text("8 alarms on 8 of 8 streams")
    expect(page.locator(".source")).to_contain_text("a&b $x.csv")
    expect(page.locator("#table td.name a")).to_have_text(HOSTILE)
    expect(page.locator("#episodes td:first-child")).to_have_text(HOSTILE)
    cells = page.locator("#episodes tbody tr").first.locator("td").all_text_contents()
    assert cells[1:4] == ["was up 3 (3.0 sd)", "2026-03-01 10:01:00", "2026-03-01 10:01:01"]
    assert "back to normal" in cells[4]
    for place, name in enumerate(HOSTILE):
        page.locator("#episodes a").nth(place).click()
        expect(page.locator("#stream bdi")).to_have_text(name)
        expect(page.locator("path.raised")).to_have_count(1)
    assert (page.locator("main b, main script").count(), asked) == (0, [report.as_uri()])
    assert str(tmp_path) not in report.read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_long_file_of_vectors_gives_the_same_signals_and_keeps_a_lone_spike(shiftwatch, tmp_path, page):
    values = np.random.default_rng(3).standard_normal((30_000, 3)).round(3)
    values[12_345, 0], values[20_000:20_100] = 40, values[20_000:20_100] + 3
    data, report = write_csv(tmp_path / "long.csv", "xyz", values.tolist()), tmp_path / "out.html"
    pins = [part for resolved in ("g1=5.5", "g2=7", "k=0.25", "h=12") for part in ("--param", resolved)]
    options = (data, "--chart", "gchis", "--fields", "x,y,z", *pins, "--json")
    plain = shiftwatch("watch", *options).stdout
    assert shiftwatch("watch", *options, "--report", report).stdout == plain
    (chart,) = content_of(report)["charts"]
    assert chart["readings"] == 30_000
    assert chart["plot"]["value"][chart["plot"]["reading"].index(12_345)] == 40
    page.goto(report.as_uri())
    onset = int(re.search(r"since reading (\d+)", plain)[1])
    expect(page.locator("#episodes td").nth(2)).to_have_text(f"reading {onset:,}")


@pytest.mark.slow
def test_of_100_000_streams_those_with_alarms_are_plotted_whole_in_a_small_file(shiftwatch, tmp_path, page):
    rows = [
        (1767225600 + tick, f"meter-{number}", 13 if tick and number % 100 == 99 and number > 20_000 else 10)
        for tick in range(3)
        for number in range(100_000)
    ]
    data, report = write_csv(tmp_path / "wide.csv", ("time", "sensor", "value"), rows), tmp_path / "out.html"
    shiftwatch("watch", data, *CUSUM, "--report", report)
    assert [chart["plot"]["value"] for chart in content_of(report)["charts"]] == [[10, 13, 13]] * 100
    assert report.stat().st_size < 1e6
    page.goto(report.as_uri())
    expect(page.locator("h1")).to_have_text("800 alarms on 800 of 100,000 streams")
    expect(page.get_by_text("The first 500 of 800 alarms")).to_be_visible()
    expect(page.locator("#table .spark")).to_have_count(100)
    expect(page.locator("#incident-facts tbody tr")).to_have_count(250)


@pytest.mark.slow
def test_stdin_is_reported_too(shiftwatch, tmp_path):
    shiftwatch("watch", "-", *CUSUM, "--report", tmp_path / "out.html", input="flow\n10\n13\n13\n")
    content = content_of(tmp_path / "out.html")
    assert (content["alarms"], content["charts"][0]["plot"]["value"]) == (1, [10, 13, 13])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "said"), [("no/out.html", "cannot write"), ("in.csv", "one of the inputs")])
def test_a_bad_path_fails_before_the_file_is_read(shiftwatch, tmp_path, name, said):
    (data := tmp_path / "in.csv").write_text("flow\n13\n13\n")
    done = shiftwatch("watch", data, *CUSUM, "--report", tmp_path / name, status=2)
    assert said in done.stderr
    assert (done.stdout, data.read_text()) == ("", "flow\n13\n13\n")


@pytest.mark.slow
def test_a_failed_run_leaves_the_last_report_alone(shiftwatch, tmp_path):
    (report := tmp_path / "out.html").write_text("last week's")
    shiftwatch("watch", tmp_path / "absent.csv", *CUSUM, "--report", report, status=2)
    assert report.read_text() == "last week's"


@pytest.mark.parametrize("timed", [False, True])
def test_a_stream_that_is_blank_for_half_the_file_is_in_doubt_but_a_gap_in_all_is_not(tmp_path, timed):
    rows, values = np.arange(9000), np.random.default_rng(0).standard_normal((3, 9000))
    values[0, 3000:7500] = values[1, rows % 7 > 0] = np.nan
    times = {"time": 1767225600 + 60 * (rows + 9000 * (rows > 8000))} if timed else {}
    table = dict(zip("abc", values, strict=True))
    library.watch(times | table, learn=300, arl=1e8).report(tmp_path / "out.html")
    lines = {each["stream"]: each for each in content_of(tmp_path / "out.html")["lines"]}
    assert [lines[name]["condition"] for name in "abc"] == ["doubtful", "in_control", "in_control"]
    assert f"no readings for {'25' if timed else '50'}% of the input" in lines["a"]["what"]
    assert "not watched until they came back" in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize("siblings", ["*", []])
def test_late_streams_are_plotted_from_their_own_machines_as_from_the_whole_input(
    tmp_path, monkeypatch, siblings
):
    monkeypatch.setattr("streams.formats.files.containers.arrow._BLOCK_CELLS", 30_000)
    random = np.random.default_rng(0)
    values = random.standard_normal((70, 2, 900)) + random.standard_normal((70, 1, 900))
    values[65:, 0, 700:] += 9
    table = {f"m{machine}/{tag}": values[machine, tag] for machine in range(70) for tag in range(2)}
    fed, feed = Counter(), Recording.feed
    monkeypatch.setattr(
        Recording, "feed", lambda *call: fed.update({call[0]: len(call[1].readings)}) or feed(*call)
    )
    found = library.watch(table, learn=400, explained_by=siblings)
    found.report(tmp_path / "some.html")
    first, second = fed.values()
    assert second < first
    monkeypatch.setattr(Monitor, "joined", ("another machine's",))
    found.report(tmp_path / "all.html")
    assert list(fed.values())[-1] == first
    some, whole = (content_of(tmp_path / name)["charts"] for name in ("some.html", "all.html"))
    assert some == whole
    assert {"m65/0", "m69/0"} <= {chart["stream"] for chart in some}
