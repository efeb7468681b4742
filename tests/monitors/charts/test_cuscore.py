"""The Cuscore charts. The figures are for examples in Box and Ramirez (1991), recomputed independently."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

import monitors
from monitors import ChartError
from monitors.bank import Bank, Policy
from monitors.charts.solving import simulated
from monitors.charts.solving.simulation import simulate
from monitors.runlength.process import Process

HARMONIC = {"theta1": [0.5, 0.7], "period": 12}
IMA22 = {"theta1": [0.6, -0.3], "sigma": 1}


def path(chart, readings):
    """The first statistic after each reading, in the paper's units."""
    bank, values = Bank(chart), []
    for reading in readings:
        bank.update(0, [reading])
        values.append(bank.view.block("tracks")[0, 0] / chart.program().tracks[0].unit)
    return values


def reflected(scores):
    sums = np.cumsum(scores)
    return sums - np.minimum.accumulate(np.minimum(sums, 0))


@pytest.mark.parametrize(
    ("name", "params", "shift", "arl"),
    [
        ("cuscore_mean", {"theta1": 0.25, "alpha": 0.05}, 0, 719.1372),
        ("cuscore_mean", {"theta0": 3, "theta1": 1, "alpha": 0.05}, 0, 93.447185),
        ("cuscore_sine", {"theta1": 0.5, "period": 12, "h": 6}, 0, 445.94222),
        ("cuscore_sine", {"theta1": 0.5, "period": 12, "h": 6}, 0.5, 39.400663),
        ("cuscore_harmonic", HARMONIC | {"h": 3}, 0, 217.56622),
        ("cuscore_harmonic", HARMONIC | {"h": 3}, math.hypot(0.5, 0.7), 14.282911),
        ("cuscore_harmonic", HARMONIC | {"h": 3, "share": 1}, (0.5, 0.7), 39.993385),
        ("cuscore_harmonic", HARMONIC | {"h": 3, "share": 2}, 0, 277.14399),
        ("cuscore_ramp", {"theta1": 0.05, "alpha": 0.05}, 0, 1016.4944),
        (
            "cuscore_linear",
            {"theta1": [0.5, -2], "x": 1, "sigma": 1, "share": 1, "alpha": 0.05},
            0,
            8.7151851,
        ),
    ],
)
def test_exact_run_lengths_match(name, params, shift, arl):
    found = monitors.run_length(monitors.chart(name, **params), shift)
    assert (found.arl, found.standard_error) == (pytest.approx(arl, rel=1e-6), None)


@pytest.mark.parametrize(
    ("name", "params", "arl", "limit"),
    [
        ("cuscore_mean", {"shift": 0.5}, 1e4, 6.5556562),
        ("cuscore_sine", {"shift": 0.5, "period": 12}, 370, 2.8356375),
        ("cuscore_harmonic", HARMONIC, 1e4, 6.7152951),
        ("cuscore_harmonic", HARMONIC | {"share": 2}, 370, 3.2629614),
        ("cuscore_ramp", {"shift": 0.05}, 1e4, 5.1266841),
    ],
)
def test_exact_designs_match(name, params, arl, limit):
    plan = monitors.design(name, arl=arl, **params)
    assert plan.chart.limit == pytest.approx(limit, rel=1e-6)
    assert plan.arl0 >= arl


def test_the_papers_formula_gives_its_limit_of_six():
    (track,) = monitors.chart("cuscore_sine", theta1=0.5, period=12, alpha=0.05).program().tracks
    assert track.limit / track.unit == pytest.approx(5.9914645)


def test_the_periodic_distribution_is_consistent_and_matches_simulation():
    chart = monitors.chart("cuscore_sine", theta1=1, period=7, h=3)
    exact, times = monitors.run_length(chart, 0.5), np.arange(1500)
    survival = exact.survival(times)
    assert survival.sum() == pytest.approx(exact.arl)
    assert (2 * times + 1) @ survival == pytest.approx(exact.sdrl**2 + exact.arl**2)
    assert [exact.quantile(p) for p in (0.01, 0.5, 0.9)] == [
        (survival > 1 - p).sum() for p in (0.01, 0.5, 0.9)
    ]
    assert simulate(chart, Process(0.5)).survival(times) == pytest.approx(survival, abs=0.015)


@pytest.mark.parametrize(
    ("params", "shift", "arl", "error"),
    [
        ({"theta0": -0.29, "theta1": 0, "sigma": 5}, 0, 658.11, 4.5),
        ({"theta0": -0.29, "theta1": 0, "sigma": 5}, 1, 61.181, 0.32),
        (IMA22, 0, 302.11, 2.1),
        (IMA22 | {"share": 2}, 0, 481.22, 3.3),
    ],
)
def test_simulated_ima_run_lengths_match(params, shift, arl, error):
    found = monitors.run_length(monitors.chart("cuscore_ima", alpha=0.05, **params), shift, runs=10_000)
    assert found.arl == pytest.approx(arl, abs=4 * math.hypot(error, found.standard_error))


def test_a_simulated_design_matches():
    plan = monitors.design("cuscore_ima", arl=370, theta0=-0.29, theta1=0, sigma=5)
    assert (plan.chart.limit, plan.method) == (pytest.approx(2.4834, abs=0.04), "simulation")


@pytest.mark.slow
def test_extrapolation_agrees_with_an_exact_run_length():
    chart = monitors.chart("cuscore_mean", theta1=0.5, h=36)
    found = chart.extrapolated(Process(), "zero")
    assert found.arl == pytest.approx(monitors.run_length(chart).arl, rel=0.06)
    assert found.median == pytest.approx(found.arl * math.log(2), rel=1e-6)


def test_a_share_is_not_extrapolated():
    with pytest.raises(ChartError, match=f"only simulated, up to an ARL of {simulated.REACH:,}"):
        monitors.design("cuscore_ima", arl=1e9, share=1, **IMA22)


def test_the_second_order_path_follows_the_papers_recursions():
    readings = np.random.default_rng(3).normal(size=60).cumsum().cumsum()
    theta0, delta = np.array([0.4, -0.2]), np.array([-0.3, 0.1])
    a = lfilter([1], [1, *-theta0], np.diff(readings, 2))
    u = lfilter([0, *-delta], [1, *-theta0], a)
    chart = monitors.chart("cuscore_ima", theta0=[0.4, -0.2], theta1=[0.1, -0.1], sigma=2, h=1e6)
    assert path(chart, readings) == pytest.approx([0, 0, *reflected(u * (a - u / 2))])


def test_a_hole_in_an_ima_stream_reseeds_the_differences():
    chart = monitors.chart("cuscore_ima", theta1=-0.5, sigma=1, h=10)
    assert Bank(chart).update(0, [0, 1, 2, math.nan, 500, 501]) == []
    assert Bank(chart).update(0, [0, 1, 2, 500, 501])[0].reading == 3


def test_the_linear_path_follows_the_papers_score():
    # Section 4.4: r = (y - (4.05 + 6.15 x)) (0.1 + 0.3 x).
    x = np.linspace(2, 7, 30)
    y = 4.1 + 6.3 * x + np.random.default_rng(4).normal(size=30)
    chart = monitors.chart("cuscore_linear", theta0=[4, 6], theta1=[4.1, 6.3], sigma=3, x=x.tolist(), h=1e6)
    expected = reflected((y - 4.05 - 6.15 * x) * (0.1 + 0.3 * x))
    assert path(chart, np.column_stack([y, x])) == pytest.approx(expected)


@pytest.mark.parametrize("collinear", [False, True])
def test_recursive_residuals_are_scaled_errors_of_prediction(collinear):
    rng = np.random.default_rng(5)
    x = np.column_stack([np.ones(40), 1000 + rng.normal(size=(40, 2))])
    y = x @ [3, -2, 1] + rng.normal(size=40) + np.arange(40) / 10
    residuals = [0.0] * 3
    for t in range(3, 40):
        solver = np.linalg.pinv(x[:t])
        residuals.append((y[t] - x[t] @ solver @ y[:t]) / math.sqrt(1 + np.sum((x[t] @ solver) ** 2)))
    columns = [y, x[:, 1], x[:, 2], *[0.3 * x[:, 1] + 7] * collinear]
    chart = monitors.chart("cuscore_recursive", dims=len(columns), sigma=2, k=0, h=1e6)
    assert path(chart, np.column_stack(columns)) == pytest.approx(reflected(residuals) / 2, abs=1e-6)


def test_a_ramp_that_begins_late_is_found_quickly():
    chart = monitors.chart("cuscore_ramp", theta1=0.05, alpha=0.05)
    readings = np.random.default_rng(6).normal(size=1100) + 0.05 * np.arange(-999, 101).clip(0)
    alarms = [event.reading for event in Bank(chart, policy=Policy("restart")).update(0, readings)]
    assert min(reading for reading in alarms if reading >= 1000) < 1040


@pytest.mark.parametrize(
    ("name", "params", "words"),
    [
        ("cuscore_mean", {"theta1": 1}, "either h or alpha"),
        ("cuscore_mean", {"theta1": 1, "h": 3, "alpha": 0.1}, "either h or alpha"),
        ("cuscore_mean", {"theta1": 0, "h": 3}, "different from theta0"),
        ("cuscore_mean", {"theta1": math.nan, "h": 3}, "theta1 must be finite"),
        ("cuscore_mean", {"theta1": 1, "alpha": 1}, "alpha must be"),
        ("cuscore_sine", {"theta1": 1, "period": 2, "h": 3}, "period must be"),
        ("cuscore_harmonic", {"theta1": 1, "period": 12, "h": 3}, "theta1 must be 2 numbers"),
        (
            "cuscore_harmonic",
            {"theta1": [0, 1], "period": 12, "h": 3, "share": 1},
            "a parameter that changes",
        ),
        ("cuscore_ima", {"theta0": 1, "theta1": 0, "sigma": 1, "h": 3}, "not invertible"),
        ("cuscore_ima", {"theta1": 0.5, "sigma": 0, "h": 3}, "sigma must be"),
        ("cuscore_linear", {"theta1": [1, 1, 1], "sigma": 1, "x": [1, 2, 3], "h": 3}, "a multiple of 2"),
        ("cuscore_recursive", {"dims": 1, "intercept": False, "sigma": 1, "h": 3}, "dims must be"),
    ],
)
def test_bad_parameters_are_refused(name, params, words):
    with pytest.raises(ChartError, match=words):
        monitors.chart(name, **params)
