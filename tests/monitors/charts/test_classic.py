"""Run rules, X-bar with R or S, and individuals with a moving range."""

import numpy as np
import pytest

import monitors
from monitors import ChartError
from monitors.bank import Bank, Policy
from monitors.charts.solving.simulation import simulate
from monitors.runlength.process import Process
from tests.support.counting import spent, watched


# From R's spc 0.6.7: xshewhartrunsrules.arl(shift, c = h / 3, type = "12", "13" or "14"), and .ad.
@pytest.mark.parametrize(
    ("rule", "h", "shift", "start", "expected"),
    [
        ("we2", 3, 0, "zero", 225.4384067),
        ("we2", 3, 1, "zero", 20.00503645),
        ("we2", 3, 1, "steady", 19.87695424),
        ("we3", 3, 0, "zero", 166.0545171),
        ("we3", 3, 1, "zero", 12.6643864),
        ("we3", 3.6, 0.5, "zero", 120.4667758),
        ("we4", 3, 0, "zero", 152.7300653),
        ("we4", 3, 1, "zero", 14.57812927),
    ],
)
def test_run_rules_agree_with_spc(rule, h, shift, start, expected):
    chart = monitors.chart("shewhart", h=h, rules=["we1", rule])
    assert monitors.run_length(chart, shift, start=start).arl == pytest.approx(expected, rel=1e-8)


def test_the_western_electric_rules_together():
    found = monitors.run_length(monitors.chart("shewhart", h=3, rules="western_electric"))
    assert (round(found.arl, 2), found.method) == (91.75, "markov chain")  # Champ and Woodall 1987


def test_a_design_scales_the_zones_as_spc_does():
    # xshewhartrunsrules.crit(370, type = "12")
    assert monitors.design("shewhart", arl=370, rules=["we2"]).chart.h == pytest.approx(
        3 * 1.051641543, rel=1e-6
    )


# spc's imr.arl(3, 3.6858866, shift, scale, vsided = "upper").
@pytest.mark.parametrize(
    ("shift", "scale", "expected"), [(0, 1, 105.33094), (1, 1, 37.464037), (0, 1.5, 12.295324)]
)
def test_individuals_agree_with_spc(shift, scale, expected):
    assert monitors.run_length(monitors.chart("i_mr"), shift, scale).arl == pytest.approx(expected, rel=1e-3)


# The usual table of factors: A2, D3 and D4, or A3, B3 and B4.
@pytest.mark.parametrize(
    ("name", "n", "factors"),
    [
        ("xbar_r", 5, (0.577, np.nan, 2.114)),
        ("xbar_r", 10, (0.308, 0.223, 1.777)),
        ("xbar_s", 5, (1.427, np.nan, 2.089)),
        ("xbar_s", 10, (0.975, 0.284, 1.716)),
        ("i_mr", 1, (2.659, np.nan, 3.267)),
    ],
)
def test_with_no_budget_the_limits_are_the_textbooks(name, n, factors):
    samples = np.random.default_rng(0).normal(74, 0.01, (30, n))
    bank, _ = watched(samples.ravel(), chart=name, params={"n": n}, baseline={"learn": 30 * n - n // 2})
    means, spreads = bank.first_plan.chart.panels(samples, bank.model(0))
    usual = np.nanmean(spreads.values)
    assert (means.centre[0], spreads.centre[0]) == pytest.approx((samples.mean(), usual))
    found = np.array([means.high[0] - means.centre[0], spreads.low[0], spreads.high[0]]) / usual
    np.testing.assert_allclose(found, factors, atol=6e-4)


PATTERNS = {
    "nelson1": [0.5, -3.1],
    "nelson2": [0.3, 0.2] * 4 + [0.4],
    "nelson3": [-0.9, -0.5, -0.1, 0.2, 0.5, 0.9],
    "nelson4": [-0.5, 1.2] * 7,
    "nelson5": [2.1, -0.5, 2.2],
    "nelson6": [-1.1, -1.2, 0.4, -1.3, -1.1],
    "nelson7": [0.3, 0.4, -0.2, -0.5] * 3 + [0.1, 0.2, -0.3],
    "nelson8": [1.2, 1.3, -1.2, -1.4] * 2,
}


@pytest.mark.parametrize("rule", PATTERNS)
def test_each_rule_signals_at_its_last_point_and_is_named(rule):
    bank = Bank(monitors.chart("shewhart", h=3, rules="nelson"))
    (event,) = bank.update(0, PATTERNS[rule])
    assert (event.rule.name, event.reading) == (rule, len(PATTERNS[rule]) - 1)


def test_a_restart_forgets_the_points_that_signalled():
    bank = Bank(monitors.chart("shewhart", h=3, rules=["we2"]), policy=Policy("restart"))
    assert [event.reading for event in bank.update(0, [2.5] * 5)] == [1, 3]


def test_a_wide_subgroup_signals_on_the_chart_of_ranges():
    (event,) = Bank(monitors.chart("xbar_r")).update(0, [-2.6, 2.6, 0, 0, 0])
    assert (event.side, event.rule.name) == ("spread_up", "range")


def test_runs_are_lengthened_to_meet_a_budget_that_no_limit_could():
    found = monitors.design("shewhart", arl=1e6, rules="western_electric")
    assert (found.chart.run, found.arl0) == (21, pytest.approx(1e6, rel=1e-5))
    assert found.arl1 < monitors.design("shewhart", arl=1e6).arl1 / 50
    with pytest.raises(ChartError, match="below 255 at any limit"):
        monitors.design("shewhart", arl=1e6, rules="western_electric", run=8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shewhart", "i_mr"])
@pytest.mark.parametrize("budget", [100, 3000])
def test_rules_with_no_chain_keep_the_budget_in_simulation(name, budget):
    chart = monitors.charts.chart_type(name).design(monitors.charts.base.Goal(budget), rules="nelson")
    assert budget <= simulate(chart, Process(), runs=3000).arl < 1.3 * budget


@pytest.mark.slow
def test_a_pair_with_rules_keeps_its_budget_on_learned_baselines():
    readings = np.random.default_rng(1).normal(size=(100, 20_000))
    used = spent(readings, learn=125, chart="xbar_r", params={"rules": "western_electric"})
    assert np.mean(used <= 1) >= 0.85  # 90%, less sampling error
    assert used.mean() > 0.25


@pytest.mark.parametrize(
    ("name", "params", "words"),
    [
        ("shewhart", {"h": 3, "rules": [1, 2]}, "we1 to we4"),
        ("shewhart", {"h": 3, "rules": []}, "at least one"),
        ("shewhart", {"h": 3, "run": 7}, "unless `rules` has that rule"),
        ("xbar_r", {"n": 1}, "i_mr takes single readings"),
    ],
)
def test_parameters_that_cannot_work_say_why(name, params, words):
    with pytest.raises(ChartError, match=words):
        monitors.chart(name, **params)


def test_a_short_subgroup_has_only_its_mean_judged():
    bank = Bank(monitors.chart("xbar_s", n=10), policy=Policy("restart", grouped=True))
    events = bank.update(0, [0.1, -3, 3, 2.2, 2.2, 0], groups=np.array([1.0, 2, 2, 3, 3, 4]))
    assert [(event.side, event.reading) for event in events] == [("mean_up", 5)]


def test_a_chain_that_would_be_vast_is_left_to_simulation():
    lengths = {"run": 200, "hugging": 200, "mixture": 200}
    chart = monitors.chart("shewhart", h=3, rules=["western_electric", "nelson7", "nelson8"], **lengths)
    assert chart.exact(Process(), "zero") is None
    assert monitors.chart("shewhart", h=3, rules="western_electric", run=64).exact(Process(), "zero")
