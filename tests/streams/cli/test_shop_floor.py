"""Counts, the classic charts and capability, as their users run them."""

import json

import numpy as np
import pandas as pd
import pytest

import shiftwatch as library
from streams.views.promise import promise
from tests.support.feeding import START, Log, monitor, rules, story
from tests.support.workers import App


def lots():
    """Lots of 500 and then of 50, with 2% defective until the 250th and 10% after it."""
    sizes = np.repeat([500, 50], 150)
    return {"bad": np.random.default_rng(0).binomial(sizes, np.repeat([0.02, 0.1], [250, 50])), "lot": sizes}


def rings():
    return np.random.default_rng(1).normal(74, 0.01, 200).round(3)


@pytest.mark.parametrize("chart", ["binomial", "poisson", "auto", "p", "u"])
def test_smaller_lots_raise_no_alarm_and_a_higher_rate_does(chart):
    alarm, *_ = library.watch(lots(), columns="bad", chart=chart, out_of="lot", arl=1e4).signals
    assert (alarm["stream"], alarm["side"], 250 <= alarm["reading"] < 275) == ("bad", "mean_up", True)
    assert alarm["baseline"]["mean"] == pytest.approx(0.02, abs=0.002)
    assert ("% of the lot" in alarm["summary"]) == (chart in ("binomial", "p"))


def test_a_signal_names_its_rule():
    keys = 'params = { h = 3, rules = "western_electric" }', "baseline = { mean = 0, sd = 1 }"
    (signal,) = Log(monitor(*keys, chart="shewhart", budget="")).feed("s", [-0.5, 2.2, 0.5, 2.4])
    assert (signal.rule, signal.summary.endswith(": 2 of 3 points far above the centre")) == ("we2", True)


def test_a_new_budget_keeps_the_learned_rates():
    def config(arl):
        return monitor("baseline = { learn = 50 }", chart="poisson", budget=f"arl = {arl}")

    log = Log(config(1e3))
    log.feed("s", np.random.default_rng(2).poisson(3, 60))
    log.edit(config(1e5))
    assert story(log.feed("s", [9] * 10)) == [("s", "mean_up")]


@pytest.mark.parametrize(
    ("chart", "params", "words"),
    [
        ("xbar_r", "n = 5", "one false alarm in 685.8 readings of a stream (137.2 subgroups)"),
        ("p", "rate = 0.02, size = 50", "one false alarm in 56.31 readings"),
        ("c", "", "183.4 at a mean count of 5"),
        ("i_mr", 'rules = "nelson"', "one false alarm in about"),
    ],
)
def test_check_says_what_three_sigma_gives(chart, params, words):
    config = rules(monitor(f"params = {{ {params} }}", chart=chart, budget=""))
    assert words in "\n".join(promise(config.monitors[0], config).lines)


@pytest.mark.slow
def test_the_piston_rings_give_the_published_figures(public_data):
    """Montgomery's 25 trial subgroups have a mean range of 0.02276; subgroups 37 to 39 are out."""
    file = public_data / "piston-rings.csv"
    found = library.watch(file, columns="diameter", chart="xbar_r", learn=125, after_alarm="restart")
    assert [signal["reading"] // 5 + 1 for signal in found.signals] == [37, 38, 39]
    trial = library.capability(pd.read_csv(file)["diameter"][:125], lsl=73.95, usl=74.05, n=5)
    assert (trial.cp.value, trial.stable) == (pytest.approx(0.1 / 6 / (0.02276 / 2.326), rel=1e-4), True)
    assert not library.capability(file, columns="diameter", lsl=73.95, usl=74.05, n=5).stable


def test_capability_is_the_same_from_a_list_a_table_and_a_sheet_of_subgroups():
    values, keys = rings(), {"lsl": 73.95, "usl": 74.05}
    values[17] = np.nan
    expected = library.capability(values.tolist(), n=5, **keys)
    assert library.capability({"ring": values, "other": rings()}, columns="ring", n=5, **keys) == expected
    sheet = {f"x{i}": rings()[i::5] for i in range(5)}
    assert library.capability(sheet, value_column=list(sheet), **keys) == library.capability(
        rings(), n=5, **keys
    )
    with pytest.raises(ValueError, match="pick it with columns"):
        library.capability(sheet, **keys)


@pytest.mark.slow
def test_the_capability_command_prints_json_and_draws_a_histogram(shiftwatch, tmp_path):
    name = "<b>ring</b>"
    pd.DataFrame({name: rings(), "flat": 1.5}).to_csv(tmp_path / "rings.csv", index=False)
    flags = ["--param", "n=5", "--usl", "74.02", "--json", "--report", tmp_path / "out.html"]
    done = shiftwatch("capability", tmp_path / "rings.csv", *flags)
    found, page = json.loads(done.stdout), (tmp_path / "out.html").read_text()
    assert (found["stream"], found["cp"], found["observed"]["above"]) == (
        name,
        None,
        np.mean(rings() > 74.02),
    )
    assert "'flat': the readings do not vary at all" in done.stderr
    bars = [int(bar.partition("<")[0]) for bar in page.split("><title>")[1:]]
    assert (sum(bars), "USL 74.02" in page, name in page) == (200, True, False)


LIVE = """
[[source]]
topic = "{topic}"
stream = "{{line}}"
value = "*"
time = "ts"
"""
MONITORS = {
    **dict.fromkeys(("auto", "binomial", "poisson", "p", "np", "u"), ('streams = "*/bad"', 'out_of = "lot"')),
    "c": ('streams = "*/bad"',),
    "between": ('streams = "*/gap"',),
    **dict.fromkeys(("xbar_r", "xbar_s", "i_mr"), ('streams = "*/ring"', 'params = { rules = ["we2"] }')),
}


@pytest.mark.slow
def test_every_chart_gives_on_kafka_through_a_kill_what_watch_gives(any_broker, shiftwatch, tmp_path):
    rng, changed = np.random.default_rng(3), np.arange(300) >= 250
    more = {"ring": rng.normal(74 + 0.04 * changed, 0.01), "gap": rng.exponential(np.where(changed, 5, 100))}
    table = pd.DataFrame({"line": "a", "ts": START + 60 * np.arange(300)} | lots() | more)
    lines = table.to_json(orient="records", lines=True).splitlines()
    (tmp_path / "lots.jsonl").write_text("\n".join(lines))
    topic = any_broker.create_topic(partitions=2)
    config = LIVE.format(topic=topic) + "".join(
        monitor(*keys, "baseline = { learn = 100 }", name=chart, chart=chart, budget="arl = 2000")
        for chart, keys in MONITORS.items()
    )

    def told(signals):
        return sorted(
            (each["monitor"], each["reading"], each["statistic"], each.get("rule", "")) for each in signals
        )

    with App(any_broker, tmp_path, config) as app:
        watched = shiftwatch("watch", tmp_path / "lots.jsonl", "--config", app.config, "--json").stdout
        expected = told(map(json.loads, watched.splitlines()))
        assert {each[0] for each in expected} == MONITORS.keys()
        any_broker.produce(topic, [("a", line) for line in lines[:252]])
        first = app.start()
        app.drain(topic)
        first.kill()
        any_broker.produce(topic, [("a", line) for line in lines[252:]])
        app.start()
        app.drain(topic)
        assert told(app.signals()) == expected
