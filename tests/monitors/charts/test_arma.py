"""King's charts. The figures are those of King (2008), recomputed independently."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

import monitors
from monitors import ChartError
from monitors.bank import Bank, Policy
from monitors.charts.solving.simulation import simulate
from monitors.runlength.arma import Arma
from monitors.runlength.process import Process


def test_figure_4_2_1_has_these_autocovariances():
    found = Arma((0.2,), (0.1, 0.3)).autocovariance(11)[[0, 1, 2, 11]]
    assert found == pytest.approx([1.0916667, 0.088333333, -0.28233333, -1.4455467e-07], rel=1e-7)


@pytest.mark.parametrize(
    ("params", "shocks", "arl"),
    [
        ({"h": 2.575, "phi": 0.65}, 0, 126.11206),  # Table 4.3.1
        ({"h": 2.575, "phi": 0.65, "n": 10}, 0, 5.6540658),
        ({"h": 2.575, "phi": 0.65, "n": 2, "gap": 3}, 0, 22.47151),  # Table 4.3.2
        ({"h": 4.682, "phi": 0.8, "theta": -0.45, "n": 4, "gap": 8}, 0, 98.831455),  # section 4.3
        ({"h": 3.3087, "phi": 0.65, "n": 2, "gap": 6}, 0.3, 32.010123),  # Table 4.4.1
    ],
)
def test_shewhart_run_lengths_are_exact(params, shocks, arl):
    chart = monitors.chart("arma_shewhart", se="independent", **params)
    assert chart.exact(Process(shocks, in_shocks=True), "zero").arl == pytest.approx(arl, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["zero", "steady", "cyclical"])
@pytest.mark.parametrize(
    ("params", "process"),
    [
        ({"phi": 0.9, "theta": 0.4}, Process(0.5, 1.2)),
        ({"phi": -0.7, "sides": "lower"}, Process(-0.5)),
        ({"theta": 0.6, "n": 3}, Process(0.4, 1.5, in_shocks=True)),
        ({"phi": 0.95, "gap": 2}, Process(0.5, stationary=False)),
    ],
)
def test_the_forecast_equation_agrees_with_simulation(params, process, start):
    chart = monitors.chart("arma_shewhart", h=2, **params)
    found = simulate(chart, process, start)
    assert chart.exact(process, start).arl == pytest.approx(found.arl, abs=4 * found.standard_error)


def test_far_limits_on_weak_memory_give_the_independent_run_length():
    chart = monitors.chart("arma_shewhart", h=7, phi=0.2)
    assert monitors.run_length(chart).arl == pytest.approx(1 / math.erfc(7 / math.sqrt(2)), rel=1e-6)


@pytest.mark.parametrize(("shocks", "arl", "error"), [(0, 85.715, 0.26), (0.3, 13.129, 0.03)])
def test_table_4_4_2_has_these_cusum_run_lengths(shocks, arl, error):
    chart = monitors.chart("arma_cusum", k=0.745, h=4, n=2, gap=6, phi=0.65, se="independent")
    found = simulate(chart, Process(shocks, in_shocks=True))
    assert found.arl == pytest.approx(arl, abs=4 * math.hypot(error, found.standard_error))


def test_a_gap_past_a_moving_average_makes_the_cusum_exact():
    chart = monitors.chart("arma_cusum", h=4, n=3, gap=2, theta=[-0.5, -0.3])
    assert monitors.run_length(chart).arl == pytest.approx(167.68, abs=0.01)
    found = simulate(chart, Process(0.5))
    assert monitors.run_length(chart, 0.5).arl == pytest.approx(found.arl, abs=4 * found.standard_error)


@pytest.mark.parametrize(("model", "n", "gap"), [(Arma((0.65,)), 2, 26), (Arma((0.8,), (-0.45,)), 1, 52)])
def test_section_4_3_has_these_gaps_for_no_correlation(model, n, gap):
    assert model.gap(1e-5, n) == gap


@pytest.mark.parametrize(("phi", "n", "gap"), [(0.65, 2, 3), (0.9, 1, 16), (0.9, 5, 13), (0.9, 20, 5)])
def test_the_sufficient_shewhart_gap_depends_on_n(phi, n, gap):
    assert monitors.design("arma_shewhart", arl=100, phi=phi, n=n, gap="auto").chart.gap == gap


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "h", "independent"), [("arma_cusum", 4, 167.68), ("arma_shewhart", 2, 21.978)]
)
def test_a_stand_in_gap_is_long_enough_and_none_is_not(name, h, independent):
    chart = monitors.chart(name, h=h, n=2, phi=[0.5, 0.3])
    apart = simulate(replace(chart, gap=chart.sufficient_gap(0.05)), Process())
    assert apart.arl == pytest.approx(independent, abs=0.05 * independent + 4 * apart.standard_error)
    assert simulate(chart, Process()).arl != pytest.approx(independent, rel=0.2)


def test_the_live_chart_skips_the_gap_and_shows_z():
    chart = monitors.chart("arma_shewhart", h=3, n=2, gap=3, phi=0.65)
    (alarm,) = Bank(chart, policy=Policy("restart")).update(0, np.array([0, 0, 9, 9, 9, 3, 4]))
    assert (alarm.reading, alarm.limit) == (6, pytest.approx(3))
    assert alarm.statistic == pytest.approx(3.5 / math.sqrt(1.65 / 2))


@pytest.mark.slow
def test_a_limit_past_simulation_is_extrapolated_and_says_so():
    # A negligible second AR term hides from the chart that an exact answer exists.
    plan = monitors.design("arma_shewhart", arl=1e9, phi=[0.9, 1e-12])
    assert plan.method == "extrapolated from simulation"
    assert plan.arl0 >= 1e9
    assert monitors.run_length(replace(plan.chart, phi=0.9)).arl == pytest.approx(plan.arl0, rel=0.15)
    assert monitors.run_length(replace(plan.chart, phi=0.9), 1).arl == pytest.approx(plan.arl1, rel=0.15)


@pytest.mark.slow
def test_an_extrapolated_cusum_agrees_with_the_exact_one():
    plan = monitors.design("arma_cusum", arl=1e9, phi=1e-3)
    assert plan.method == "extrapolated from simulation"
    # Such weak memory acts as a wider spread of long sums.
    exact = monitors.run_length(monitors.chart("cusum", h=plan.chart.h), scale=math.sqrt(1.001 / 0.999))
    assert exact.arl == pytest.approx(plan.arl0, rel=0.08)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"phi": 1}, "not stationary"),
        ({"gap": -1}, "gap must be"),
        ({"n": 0}, "n must be"),
        ({"h": 0}, "h must"),
    ],
)
def test_bad_parameters_are_refused(params, words):
    with pytest.raises(ChartError, match=words):
        monitors.chart("arma_cusum", **{"h": 4} | params)


def test_a_pinned_limit_that_misses_the_budget_is_refused():
    with pytest.raises(ChartError, match="short of 100"):
        monitors.design("arma_cusum", arl=100, h=4, n=2, phi=0.65)
