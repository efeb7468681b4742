"""Yeh's M and V. Figures were recomputed independently, since the paper's own are wrong."""

import math

import numpy as np
import pytest
from scipy import stats

from monitors import ChartError, chart, design, run_length
from monitors.charts.cdfs import fisher_cdf, gamma_cdf, student_cdf
from monitors.charts.cusum.centred_cdf import centred_cdf
from monitors.charts.solving.simulation import simulate
from monitors.runlength.process import Process

UNTRUNCATED = {"form": "untruncated", "n": 4}


def scores(sample, **params):
    """M's and V's scores of one sample, read off the untruncated chart."""
    program = chart("mv", h=9, h_v=9, form="untruncated", **params).program()
    state = np.zeros(4)
    program.step.function(np.array(program.constants), state, np.array(sample), len(sample), 0)
    return state[0] - state[1], state[2] - state[3]


def as_scores(*uniforms):
    return pytest.approx([math.sqrt(12) * (u - 0.5) for u in uniforms], abs=1e-10)


@pytest.mark.parametrize(
    ("params", "shift", "scale", "arl"),
    [
        ({"h": 4.4691}, 0, 1, 370),
        ({"h": 23.9827}, 0, 1, 1e12),
        ({"h_v": 35.3892}, 0, 1, 1e9),
        ({"h": 7.4195}, 0, 2, 313.29),
        ({"h_v": 21.9201}, 0.5, 1, 6551.3),
        ({"h": 7.4195, "h_v": 7.4195, "k_v": 0.5, "sides_v": "two", "n": 5}, 0, 1, 5007.1),
        ({"h": 2.6514, **UNTRUNCATED}, 0, 1, 10.15571),  # the paper prints 365 or so for such limits
        ({"h": 2.6583, "h_v": 2.6583, **UNTRUNCATED}, 0.25, 1.1, 4.5737),
        ({"h_v": 2.6583, "head_start_v": 0.05, **UNTRUNCATED}, 0, 1.4, 4.4626),
    ],
)
def test_arl_agrees_with_recomputed_figures(params, shift, scale, arl):
    assert run_length(chart("mv", **params), shift, scale).arl == pytest.approx(arl, rel=6e-5)


def test_m_and_v_on_single_readings_are_counted_as_dependent():
    # 206.7 +- 0.44 by an independent simulation. Independent charts would give about 190.
    assert run_length(chart("mv", h=4.4691, h_v=6.7061)).arl == pytest.approx(206.7, abs=1.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "process", "start"),
    [
        ({}, Process(), "zero"),
        ({}, Process(0.5), "zero"),
        ({}, Process(0.0, 1.5), "steady"),
        ({}, Process(1.0), "cyclical"),
        ({"sides_v": "two", "head_start": 1.5, "head_start_v": 2}, Process(0.3, 0.8), "zero"),
        ({"sides": "lower"}, Process(-0.3, noise="laplace"), "zero"),
        ({"form": "untruncated"}, Process(0.2), "zero"),
        ({"n": 4}, Process(0.2, 1.2), "steady"),
        ({"n": 3, "m": 5}, Process(0.2, 1.2), "zero"),
        ({"m": 6}, Process(0.5), "zero"),
        ({"law": "gamma", "shape": 2}, Process(), "zero"),
        ({"law": "lognormal", "shape": 0.5}, Process(0.3), "zero"),
        ({"law": "student", "shape": 4}, Process(0.0, 1.3), "zero"),
    ],
)
def test_exact_run_length_agrees_with_simulation(params, process, start):
    mv = chart("mv", h=3.5, h_v=5.0, **params)
    exact, simulated = mv.exact(process, start), simulate(mv, process, start, runs=20_000)
    assert exact.arl == pytest.approx(simulated.arl, abs=3.5 * simulated.standard_error)
    assert exact.sdrl == pytest.approx(simulated.sdrl, rel=0.04)


def test_readings_that_the_named_law_rules_out_are_left_to_simulation():
    assert chart("mv", h=4, law="gamma", shape=0.7).exact(Process(-1.0), "zero") is None


@pytest.mark.parametrize("size", [2, 3, 5])
def test_a_short_subgroup_is_scored_by_its_own_size(size):
    sample = np.array([0.3, -1.1, 2.0, 0.4, 0.9])[:size]
    mean, variance = sample.mean(), sample.var(ddof=1)
    u, v = stats.norm.cdf(mean * math.sqrt(size)), stats.chi2.cdf((size - 1) * variance, size - 1)
    assert scores(sample, n=5) == as_scores(u, v)
    u, v = stats.t.cdf(mean / math.sqrt(1 / size + 1 / 125), 100), stats.f.cdf(variance, size - 1, 100)
    assert scores(sample, n=5, m=25) == as_scores(u, v)


@pytest.mark.parametrize(
    ("law", "shape", "known"),
    [
        ("normal", None, stats.norm()),
        ("laplace", None, stats.laplace()),
        ("logistic", None, stats.logistic()),
        ("student", 5, stats.t(5)),
        ("gamma", 1.5, stats.gamma(1.5)),
        ("lognormal", 0.6, stats.lognorm(0.6)),
    ],
)
def test_a_named_law_scores_a_standardised_reading(law, shape, known):
    for z in (-3, -0.7, 0.2, 4):
        u = known.cdf(known.mean() + z * known.std())
        assert scores([float(z)], law=law, shape=shape) == as_scores(u, abs(2 * u - 1))


@pytest.mark.parametrize("df", [1, 2, 7, 100, 9999])
def test_compiled_distribution_functions_agree_with_scipy(df):
    for u in (1e-9, 0.01, 0.4, 0.6, 0.99, 1 - 1e-9):
        assert gamma_cdf(df / 2, stats.gamma.ppf(u, df / 2)) == pytest.approx(u, abs=1e-10)
        assert student_cdf(float(df), stats.t.ppf(u, df)) == pytest.approx(u, abs=1e-10)
        assert fisher_cdf(4.0, float(df), stats.f.ppf(u, 4, df)) == pytest.approx(u, abs=1e-10)


def test_no_spike_scores_more_than_the_top():
    assert scores([1e150]) == as_scores(1, 1)
    assert scores([1e150, -1e150], n=2, m=5) == as_scores(0.5, 1)


@pytest.mark.parametrize("pins", [{}, {"n": 5}, {"sides_v": "two"}, {"shift": 0.5, "scale": 2}])
@pytest.mark.parametrize("arl", [370, 2.6e9])
def test_design_shares_the_total_budget_equally(arl, pins):
    found = design("mv", arl=arl, **pins)
    params = found.chart.params
    assert arl <= run_length(chart("mv", **params)).arl == found.arl0 <= arl * 1.0002
    alone = [run_length(chart("mv", **params | {limit: None})).arl for limit in ("h", "h_v")]
    assert alone[0] == pytest.approx(alone[1], rel=1e-4)


def test_design_of_one_chart_alone_gives_the_recomputed_limits():
    assert design("mv", arl=1e9, sides_v="none").chart.h == pytest.approx(17.7712, abs=1e-4)
    assert design("mv", arl=1e6, sides="none", k_v=0.25).chart.h_v == pytest.approx(21.9201, abs=1e-4)


def test_a_pinned_limit_leaves_the_rest_of_the_budget_to_the_other():
    found = design("mv", arl=1e4, h=9)
    assert (found.chart.h, found.arl0) == (9, pytest.approx(1e4, rel=2e-4))
    with pytest.raises(ChartError, match="pinned limit alone"):
        design("mv", arl=1e4, h=5)


def test_a_design_for_less_spread_watches_for_it():
    found = design("mv", arl=1e4, scale=0.5)
    assert "spread_down" in {track.side for track in found.chart.program().tracks}
    assert found.arl1 < 50


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({}, "h or h_v"),
        ({"h": 4, "k": 1.8}, "k must be at least 0 and below 1.732"),
        ({"h_v": 4, "head_start_v": 4}, "head_start_v"),
        ({"h": 4, "h_v": 4, "sides_v": "none"}, "h_v must be left out"),
        ({"h": 4, "form": "untruncated", "k": 0.5}, "0 in the untruncated form"),
        ({"h": 4, "law": "gamma"}, "shape must be from"),
        ({"h": 4, "law": "laplace", "n": 3}, "n must be 1"),
    ],
)
def test_bad_parameters_are_refused(params, message):
    with pytest.raises(ChartError, match=message):
        chart("mv", **params)


def test_the_tabled_normal_cdf_is_the_librarys():
    points = [*np.random.default_rng(0).normal(0, 3, 5000), 0.0, 8.5, -1e6]
    assert [centred_cdf(z) for z in points] == pytest.approx(
        [math.erf(z / math.sqrt(2)) for z in points], abs=1e-15
    )
