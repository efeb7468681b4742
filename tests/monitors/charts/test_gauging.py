"""Chung's charts: the thesis's tables, the live step against the chain, and ready-made scores."""

import numpy as np
import pytest

import monitors
from monitors.bank import Bank, Policy
from monitors.charts.solving.simulation import simulate
from monitors.runlength.process import Process

THESIS = {"g1": 1.2, "g2": 2.6, "k": 0.2, "h": 3.4}
SIGNS = {"n": 6, "k": 3, "h": 7, "rho": -0.75}
UPPER_TPG = {"g1": 1.505398, "g2": 2.219623, "h": 8, "sides": "upper"}

# Chung (1985), by table. The ARLs were recomputed independently, to six digits, for the printed parameters.
TABLES = [
    ("3.1", "munford", {"g": 1.695, "h": 3}, {}, 99.9163),
    ("3.1", "tpg", {"g1": 1.6627, "g2": 2.2967, "h": 4}, {"shift": 1}, 12.3147),
    ("3.8", "tpg", UPPER_TPG, {}, 628.58),
    ("3.11", "tpg", UPPER_TPG, {"shift": 0.5, "start": "cyclical"}, 46.8618),
    ("3.15", "tpg", {"g1": 1, "g2": 2, "h": 32, "n": 5}, {}, 464.802),
    ("4.1", "csgs", THESIS, {}, 467.16),
    ("4.1", "csgs", {"g1": 0.75, "g2": 2.3, "k": "1/3", "h": 4}, {}, 464.363),
    ("4.1", "csgs", {"g1": 1.2, "g2": 2.455, "k": 0.333333, "h": 2.666667}, {"shift": 1.5}, 6.28096),
    ("4.2", "page_sd", {"g": 1.2, "k": 0.25, "h": 5.5}, {"scale": 2}, 18.348),
    ("4.2", "csgs_sd", {"g1": 1.2, "g2": 2.46, "k": 0.25, "h": 7}, {}, 290.966),
    ("4.2", "csgs_sd", {"g1": 1, "g2": 2.03, "k": 2, "h": 6, "n": 5}, {"scale": 2}, 13.9574 / 5),
    ("4.3", "csgs", {"g1": 1, "g2": 1.9, "k": 1, "h": 7, "n": 5}, {}, 485.373),
    ("5.1", "page", {"g": 1.24, "k": 0.2, "h": 2.2}, {}, 130.903),
    ("5.2", "opgsl", {"g1": 1.8, "g2": 3.72, "h": 6}, {}, 463.421),
    ("6.1", "tsgs", {"g1": 1.983, "g2": 2.594, "h1": 6, "h2": 5}, {}, 497.273),
    ("7.3", "gchis", {"g1": 4, "g2": 5.1, "h": 4, "form": "walk"}, {}, 123.692),
    ("7.3", "gchis", {"g1": 4.2, "g2": 5.55, "k": 0.25, "h": 4}, {}, 126.358),
    ("7.4", "msts", SIGNS, {}, 250.153),
    ("7.4", "msts_ad", SIGNS, {"shift": (0.25, 0.25)}, 43.1695),
]

NARROW = {"g1": 0.8, "g2": 1.7}
VARIANTS = [
    ("csgs", NARROW | {"k": "2/5", "h": 3}),
    ("csgs", NARROW | {"k": 1, "h": 4, "n": 3, "sides": "lower"}),
    ("csgs_sd", NARROW | {"k": 0.75, "h": 3}),
    ("page", {"g": 1, "k": 0.25, "h": 2, "sides": "upper"}),
    ("page_sd", {"g": 1, "k": 1, "h": 3, "n": 2}),
    ("tpg", NARROW | {"h": 6}),
    ("tpg", NARROW | {"h": 6, "f": 3, "sides": "lower", "n": 2}),
    ("tpg_sd", NARROW | {"h": 7, "n": 2}),
    ("munford", {"g": 1, "h": 4, "sides": "upper"}),
    ("opgsl", {"g1": 1, "g2": 2.3, "h": 4}),
    ("opgsl", {"g1": 1, "g2": 2, "h": 4, "sides": "lower"}),
    ("tsgs", NARROW | {"h1": 6, "h2": 6, "f2": 4}),
    ("tsgs", NARROW | {"h1": 5, "h2": 5, "f2": 3, "sides": "lower"}),
    ("gchis", {"g1": 4, "g2": 7, "k": 0.5, "h": 3, "dims": 3}),
    ("gchis", {"g1": 1.2, "g2": 3, "h": 4, "f": 3, "dims": 1, "form": "walk"}),
    ("msts", {"n": 5, "k": 3, "h": 5, "dims": 3, "rho": 0.4}),
    ("msts_ad", {"n": 4, "k": 2, "h": 6, "f": 2, "rho": -0.5}),
]


def agree(chart, process, start="zero"):
    exact, simulated = chart.exact(process, start), simulate(chart, process, start, runs=10_000)
    return abs(exact.arl - simulated.arl) < 4 * np.hypot(simulated.standard_error, exact.standard_error or 0)


def alarms(chart, values):
    bank = Bank(chart, policy=Policy("restart"))
    return [(event.reading, event.side, event.statistic) for event in bank.update(0, values)]


@pytest.mark.parametrize(("table", "name", "params", "change", "expected"), TABLES)
def test_arl_matches_the_table(table, name, params, change, expected):
    assert monitors.run_length(monitors.chart(name, **params), **change).arl == pytest.approx(expected, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "params"), VARIANTS)
@pytest.mark.parametrize("scores", [False, True])
def test_step_agrees_with_the_chain(name, params, scores):
    chart = monitors.chart(name, scores=scores, **params)
    assert agree(chart, Process())
    assert agree(chart, Process(-0.3 if params.get("sides") == "lower" else 0.3, 1.1), "cyclical")


@pytest.mark.parametrize("noise", ["laplace", "contaminated", "cauchy"])
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("csgs", THESIS),
        ("gchis", {"g1": 1, "g2": 3, "k": 0.5, "h": 3, "dims": 1}),
        ("msts", {"k": 3, "h": 5}),
    ],
)
def test_what_if_noise_is_exact(name, params, noise):
    assert agree(monitors.chart(name, **params), Process(0.4, noise=noise))


def test_gtsq_accounts_for_the_shared_estimate():
    params = {"g1": 3, "g2": 6, "k": 0.4, "h": 2, "n": 2}
    chart = monitors.chart("gtsq", reference=25, **params)
    assert agree(chart, Process())
    assert agree(chart, Process(0.7))
    known = monitors.run_length(monitors.chart("gchis", **params))
    assert monitors.run_length(chart).sdrl > 1.2 * known.sdrl
    learned = monitors.run_length(monitors.chart("gtsq", reference=10**7, **params))
    assert (learned.arl, learned.median) == pytest.approx((known.arl, known.median), rel=1e-3)


def test_value_on_a_gauge_takes_the_outer_score_and_the_limit_is_hit_exactly():
    chart = monitors.chart("csgs", **THESIS)
    assert alarms(chart, [2.6, 1.2, 1.2]) == [(2, "mean_up", 3.4)]
    assert alarms(chart, [-2.6, -1.2, -1.2]) == [(2, "mean_down", 3.4)]
    assert alarms(chart, [2.599, 1.2, 1.2]) == []


def test_opgsl_signals_at_once_from_the_far_side():
    chart = monitors.chart("opgsl", g1=1, g2=3, h=4)
    assert alarms(chart, [-1, -1, -1, 3]) == [(3, "mean_up", 4)]


def test_tsgs_restart_forgets_the_other_walks_deficit():
    chart = monitors.chart("tsgs", g1=1, g2=2, h1=3, h2=4, f1=9, sides="upper")
    assert [side for _, side, _ in alarms(chart, [-2, -2, 1, 1, 1])] == ["spread_up", "mean_up"]


def test_scores_give_the_signals_of_their_measurements():
    values = np.random.default_rng(0).normal(0.3, 1.2, 3000)
    scores = np.sign(values) * ((abs(values) >= 1.2).astype(int) + (abs(values) >= 2.6))
    measured, scored = (monitors.chart("csgs", scores=flag, **THESIS) for flag in (False, True))
    assert alarms(scored, scores) == alarms(measured, values) != []
    assert (scored.accepts, measured.accepts) == ((-2, -1, 0, 1, 2), None)


@pytest.mark.parametrize(("name", "params"), VARIANTS)
def test_any_number_sent_as_a_score_leaves_the_state_finite(name, params):
    chart = monitors.chart(name, scores=True, **params)
    values = np.random.default_rng(0).choice([-1e30, -7, 0.5, 3, 1e30], (600, chart.program().dims))
    found = alarms(chart, values)
    assert found
    assert all(statistic < 30 for _, _, statistic in found)


@pytest.mark.parametrize("name", ["csgs", "page", "gchis", "tpg", "opgsl", "tsgs", "csgs_sd"])
@pytest.mark.parametrize(("arl", "shift"), [(500, 1), (1e4, 3)])
def test_held_alarm_does_not_flap_and_clears_afterwards(name, arl, shift):
    chart = monitors.design(name, arl=arl, shift=shift).chart
    noise = np.random.default_rng(0).standard_normal((12_000, chart.program().dims))
    noise[:10_000, 0] += 2
    bank = Bank(chart)
    assert [event.kind for event in bank.update(0, noise[:10_000])] == ["alarm"]
    assert bank.update(0, noise[10_000:])[0].kind == "clear"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tpg", "munford", "opgsl", "tsgs"])
@pytest.mark.parametrize(("shift", "length"), [(2, 5000), (3, 5000), (3, 50_000), (-30, 5000)])
def test_a_walk_clears_once_and_in_a_time_that_does_not_grow_with_the_fault(name, shift, length):
    chart = monitors.design(name, arl=1e6).chart
    program = chart.program()
    drift = chart.law(chart.gauges, Process(2.0)) @ np.sign(chart.steps())
    wait = int(10 * program.tracks[0].limit / drift) + 2 * program.calm
    for noise in np.random.default_rng(0).standard_normal((10, length + wait)):
        bank = Bank(chart)
        during = bank.update(0, noise[:length] + shift)
        assert "recovered" not in [event.reason for event in during]
        # TSGS may name the spread first, and then the mean.
        assert 1 <= [event.kind for event in during].count("alarm") <= 1 + (name == "tsgs")
        assert [event.reason for event in bank.update(0, noise[length:])] == ["recovered"]


def test_tsgs_clears_a_spread_alarm_that_left_the_mean_walk_near_its_limit():
    bank = Bank(monitors.chart("tsgs", g1=3.3, g2=3.8, h1=40, h2=3))
    events = bank.update(0, [5, 5] + [0] * 6 + [3.5, 0] * 30 + [0] * 300)
    assert [(event.kind, event.side) for event in events] == [("alarm", "spread_up"), ("clear", "spread_up")]


@pytest.mark.parametrize(
    ("name", "params", "words"),
    [
        ("csgs", THESIS | {"g1": 3}, "g1 must be below g2"),
        ("csgs", THESIS | {"h": float("nan")}, "h must be"),
        ("csgs", THESIS | {"k": 2}, "below the top score"),
        ("csgs", THESIS | {"k": "1/0"}, "fraction like 1/3"),
        ("csgs", THESIS | {"n": 0}, "n must be"),
        ("csgs", THESIS | {"k": 0.123456}, "states"),
        ("csgs", THESIS | {"h": 1e6}, "9,999,999 states"),
        ("tpg", NARROW | {"h": 4, "f": 2}, "needs sides=upper"),
        ("gchis", NARROW | {"h": 4}, "needs k"),
        ("gchis", THESIS | {"form": "walk"}, "has no k"),
        ("msts", SIGNS | {"dims": 3}, "rho must be"),
    ],
)
def test_bad_or_oversized_chart_is_refused(name, params, words):
    with pytest.raises(monitors.ChartError, match=words):
        monitors.run_length(monitors.chart(name, **params))
