"""The classical charts: their steps against their exact run lengths, and against published figures."""

import math

import pytest

from benchmarks.references import dunbar, variance
from monitors import ChartError, chart, run_length
from monitors.charts.solving.simulation import simulate
from monitors.runlength.process import Process


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "params", "process", "start"),
    [
        ("cusum", {"h": 4, "head_start": 2}, Process(0.5), "zero"),
        ("cusum", {"h": 2, "k": 0.25, "head_start": 1}, Process(0.5), "cyclical"),
        ("cusum", {"h": 3, "k": 0.25}, Process(0.3, 1.2), "steady"),
        ("cusum", {"h": 3, "n": 4, "sides": "lower"}, Process(-0.2), "zero"),
        ("cusum", {"h": 3}, Process(0.3, noise="laplace"), "zero"),
        ("cusum", {"h": 3}, Process(noise="cauchy"), "zero"),
        ("crosier", {"h": 3, "head_start": -1}, Process(0.5, noise="contaminated"), "zero"),
        ("shewhart", {"h": 2, "n": 3, "sides": "lower"}, Process(-0.3), "zero"),
        ("ewma", {"h": 2, "sides": "lower"}, Process(-0.3), "steady"),
        ("ewma", {"h": 2, "score": "m"}, Process(0.3), "zero"),
        ("ewma", {"h": 2, "score": "v", "n": 3, "sides": "upper"}, Process(0.0, 1.2), "zero"),
        ("variance", {"k": 1.46, "h": 6}, Process(0.5, 1.2), "zero"),
        ("variance", {"k": 1.0, "h": 4, "gamma": 0.5}, Process(0.4), "zero"),
        (
            "variance",
            {"k": 0.7, "h": 0.6, "n": 4, "statistic": "sd", "sides": "lower"},
            Process(0.0, 0.8),
            "zero",
        ),
        ("uchis", {"h": 4, "dims": 3, "n": 2}, Process(0.7, 1.1), "zero"),
    ],
)
def test_exact_run_length_agrees_with_simulation(name, params, process, start):
    watched = chart(name, **params)
    exact, simulated = watched.exact(process, start), simulate(watched, process, start, runs=20_000)
    assert exact.arl == pytest.approx(simulated.arl, abs=3.5 * simulated.standard_error)
    assert exact.sdrl == pytest.approx(simulated.sdrl, rel=0.04)


def test_a_head_start_that_couples_the_two_sides_is_simulated():
    assert run_length(chart("cusum", h=4, head_start=3.5), runs=100).method == "simulation"


def test_three_sigma_limits_signal_once_in_370():
    assert run_length(chart("shewhart", h=3)).arl == pytest.approx(1 / math.erfc(3 / math.sqrt(2)))


@pytest.mark.parametrize(
    ("params", "process", "arl"),  # Box and Ramirez's tables, recomputed independently
    [
        ({"gamma": 0.1, "ratio": 3, "h": 12}, {"sigma": 3}, 4.4050133),
        ({"gamma": -0.7, "ratio": 3, "h": 15}, {"sigma": 3}, 1.6039304),
        ({"gamma": 0, "ratio": 2, "H": 2.995732}, {}, 251.4016),
        ({"gamma": 0, "ratio": 2, "h": 10}, {"gamma": 1}, 96.119271),
    ],
)
def test_variance_cusum_agrees_with_the_tables(params, process, arl):
    row = {"chart": "variance_cusum", "measure": "arl", "params": params, "process": process}
    assert variance.compute(row) == pytest.approx(arl, rel=1e-6)


def test_the_cusum_of_s_agrees_with_a_recomputed_figure():
    found = run_length(chart("variance", k=1.18, h=1.45, n=8, statistic="sd"))
    assert found.arl == pytest.approx(14817.31, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "measure", "value"),  # Dunbar's example, recomputed independently
    [("baseline", "sigma", 0.0098875), ("page", "lower", -0.2635), ("page", "upper", 0.0993)],
)
def test_piston_rings_give_the_recomputed_statistics(public_data, name, measure, value):
    row = {"chart": name, "measure": measure, "params": {"m": 25, "n": 5, "k": 0.5, "t": 33}}
    row |= {"process": {"data": "piston-rings"}, "shared": public_data.parent}
    assert dunbar.compute(row) == pytest.approx(value, rel=5e-4)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("cusum", {"h": 0}, "h must be positive"),
        ("cusum", {"h": 4, "k": math.nan}, "k must be"),
        ("cusum", {"h": 4, "n": 0}, "n must be from 1"),
        ("crosier", {"h": 4, "head_start": -5}, "head_start"),
        ("shewhart", {"h": math.inf}, "h must be"),
        ("ewma", {"h": 3, "weight": 1.5}, "weight must be"),
        ("variance", {"k": 1, "h": 3, "n": 4, "gamma": 1}, "0 for subgroups"),
        ("uchis", {"h": 3, "dims": 0}, "dims must be"),
    ],
)
def test_bad_parameters_are_refused(name, params, message):
    with pytest.raises(ChartError, match=message):
        chart(name, **params)
