import csv
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from monitors.bank.trace import READING, TRACKS, VALUE
from streams.web.thinning import BUCKETS, Thinned
from tests.streams.web.support import HOSTILE, Log

CUSUM = ("--chart", "cusum", "--param", "k=0.5", "--param", "h=4", "--mean", 10, "--sd", 1)


def write_csv(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def content_of(report):
    return json.loads(re.search(r'id="content">(.*?)</script>', report.read_text(encoding="utf-8"))[1])


@pytest.mark.parametrize("length", [1, BUCKETS, 2 * BUCKETS, 2 * BUCKETS + 1, 50_001])
def test_thinning_keeps_the_lowest_the_highest_and_the_peak_of_every_bucket(length):
    values = 10 + np.random.default_rng(length).standard_normal(length)
    log, whole = Log(), []
    thinned = Thinned(np.array([0]), 1024, log.lanes[0].bank.layout)
    log.lanes[0].bank.trace = thinned.trace
    for start in range(0, length, 999):
        log.send(["pump"], values[start : start + 999])
        whole += thinned.trace.read(0).tolist()
        thinned.fold()
    (points, stride), whole = thinned.read(0), np.array(whole)
    assert len(points) <= 2 * BUCKETS
    assert (points[:, VALUE] == values[points[:, READING].astype(int)]).all()
    for start in range(0, length, stride):
        own, all_ = points[points[:, READING] // stride == start // stride], whole[start : start + stride]
        assert (own[:, VALUE].min(), own[:, VALUE].max()) == (all_[:, VALUE].min(), all_[:, VALUE].max())
        assert (own[:, TRACKS:] == all_[:, TRACKS:].max(axis=0)).all()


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
    expect(page.locator(".stream h3")).to_have_text(HOSTILE)
    expect(page.locator(".episodes td:first-child")).to_have_text(HOSTILE)
    cells = page.locator(".episodes tbody tr").first.locator("td").all_text_contents()
    assert cells[1:4] == ["is up 3 (3.0 sd)", "2026-03-01 10:01:00", "2026-03-01 10:01:01"]
    assert "back to normal" in cells[4]
    expect(page.locator("path.raised")).to_have_count(8)
    assert (page.locator("main b, main script").count(), asked) == (0, [report.as_uri()])
    assert str(tmp_path) not in report.read_text(encoding="utf-8")


def test_a_long_file_of_vectors_gives_the_same_signals_and_keeps_a_lone_spike(shiftwatch, tmp_path, page):
    values = np.random.default_rng(3).standard_normal((30_000, 3)).round(3)
    values[12_345, 0], values[20_000:20_100] = 40, values[20_000:20_100] + 3
    data, report = write_csv(tmp_path / "long.csv", "xyz", values.tolist()), tmp_path / "out.html"
    pins = [part for pin in ("g1=5.5", "g2=7", "k=0.25", "h=12") for part in ("--param", pin)]
    options = (data, "--chart", "gchis", "--fields", "x,y,z", *pins, "--json")
    plain = shiftwatch("watch", *options).stdout
    assert shiftwatch("watch", *options, "--report", report).stdout == plain
    (chart,) = content_of(report)["charts"]
    assert chart["readings"] == 30_000
    assert chart["plot"]["value"][chart["plot"]["reading"].index(12_345)] == 40
    page.goto(report.as_uri())
    onset = int(re.search(r"since reading (\d+)", plain)[1])
    expect(page.locator(".episodes td").nth(2)).to_have_text(f"reading {onset:,}")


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
    expect(page.locator("h2").nth(1)).to_have_text("The first 500 of 800 episodes")
    expect(page.locator("path.readings")).to_have_count(100)


def test_stdin_is_reported_too(shiftwatch, tmp_path):
    shiftwatch("watch", "-", *CUSUM, "--report", tmp_path / "out.html", input="flow\n10\n13\n13\n")
    content = content_of(tmp_path / "out.html")
    assert (content["alarms"], content["charts"][0]["plot"]["value"]) == (1, [10, 13, 13])


@pytest.mark.parametrize(("name", "said"), [("no/out.html", "cannot write"), ("in.csv", "one of the inputs")])
def test_a_bad_path_fails_before_the_file_is_read(shiftwatch, tmp_path, name, said):
    (data := tmp_path / "in.csv").write_text("flow\n13\n13\n")
    done = shiftwatch("watch", data, *CUSUM, "--report", tmp_path / name, status=2)
    assert said in done.stderr
    assert (done.stdout, data.read_text()) == ("", "flow\n13\n13\n")


def test_a_failed_run_leaves_the_last_report_alone(shiftwatch, tmp_path):
    (report := tmp_path / "out.html").write_text("last week's")
    shiftwatch("watch", tmp_path / "absent.csv", *CUSUM, "--report", report, status=2)
    assert report.read_text() == "last week's"
