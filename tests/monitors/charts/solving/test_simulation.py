"""The simulator, its noise laws and its ARMA streams."""

import math

import numpy as np
import pytest
from scipy import stats

import monitors
from monitors import ChartError
from monitors.charts.solving.simulation import simulate
from monitors.runlength import noise
from monitors.runlength.arma import Arma
from monitors.runlength.process import Process
from monitors.runlength.sampler import Block, Sampler

CUSUM = monitors.chart("cusum", k=0.5, h=4, sides="upper")
NOISES = ["normal", "laplace", "contaminated", "cauchy"]


def near(found, arl, error=0.0):
    return abs(found.arl - arl) <= 4 * math.hypot(found.standard_error, error)


def streams(process, count, length):
    rng, source = np.random.default_rng(1), Sampler(process, 1)
    return source.draw(Block(rng, length, source.begin(rng, count), np.zeros(count, int), 0))[..., 0]


@pytest.mark.parametrize("law", NOISES)
def test_draws_follow_the_cdf(law):
    values = noise.draw(law, np.random.default_rng(0), (50_000,))
    assert stats.kstest(values, lambda x: noise.cdf(law, x)).pvalue > 0.001


@pytest.mark.parametrize("law", NOISES[:3])
def test_noise_has_unit_variance(law):
    x = np.linspace(0, 40, 400_001)
    assert np.trapezoid(4 * x * noise.sf(law, x), x) == pytest.approx(1, rel=1e-6)


def test_cauchy_noise_holds_ninety_percent_where_normal_noise_does():
    assert noise.sf("cauchy", 1.645) == pytest.approx(0.05)


def test_far_tails_keep_their_digits():
    assert noise.sf("laplace", 100) == pytest.approx(stats.laplace.sf(100, scale=0.5**0.5), rel=1e-12, abs=0)
    assert noise.sf("cauchy", 1e18) == pytest.approx(noise.CAUCHY_SCALE / math.pi / 1e18, rel=1e-12, abs=0)


def test_autocovariances_match_the_impulse_response():
    from scipy.signal import lfilter

    psi = lfilter([1, -0.4, 0.2, -0.1], [1, -0.5, 0.3], np.eye(1, 400)[0])
    expected = [psi[lag:] @ psi[: 400 - lag] for lag in range(12)]
    assert Arma((0.5, -0.3), (0.4, -0.2, 0.1)).autocovariance(11) == pytest.approx(expected)


def test_subgroup_covariances_match_the_full_matrix():
    model = Arma((0.8,), (-0.45,))
    matrix = model.autocovariance(30)[np.abs(np.subtract.outer(range(30), range(30)))]
    expected = [matrix[:4, start : start + 4].mean() for start in (0, 7, 14)]
    assert model.mean_covariance(4, gap=3, apart=2) == pytest.approx(expected)


@pytest.mark.parametrize("law", ["normal", "laplace"])
def test_arma_streams_are_stationary_from_the_first_reading(law):
    model = Arma((0.9, -0.2), (-0.5,))
    values = streams(Process(noise=law, phi=model.phi, theta=model.theta), 40_000, 3)
    correlations = model.autocovariance(2) / model.sd**2
    assert np.cov(values.T)[0] == pytest.approx(correlations, abs=0.03)
    assert values.var(0) == pytest.approx(1, abs=0.03)


def test_a_shift_of_the_shocks_creeps_into_the_readings():
    means = streams(Process(1.0, phi=(0.65,), in_shocks=True), 20_000, 30).mean(0) * Arma((0.65,)).sd
    assert means[[0, 1, -1]] == pytest.approx([1, 1.65, 1 / 0.35], abs=0.04)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"shift": math.nan}, "shift must be finite"),
        ({"shift": (0, math.inf)}, "shift must be finite"),
        ({"scale": 0}, "scale must be"),
        ({"noise": "pink"}, "'pink'"),
        ({"phi": (0.6, 0.4)}, "not stationary"),
        ({"phi": (math.nan,)}, "phi must be finite"),
        ({"theta": (-1.0,)}, "not invertible"),
    ],
)
def test_a_bad_process_is_refused(fields, words):
    with pytest.raises(ChartError, match=words):
        Process(**fields)


def test_the_seed_fixes_the_result():
    first, again, other = (simulate(CUSUM, Process(1), seed=seed).arl for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("start", ["zero", "steady", "cyclical"])
def test_each_start_agrees_with_a_slowly_mixing_exact_law(start):
    chart = monitors.chart("cusum", k=0.05, h=12, sides="upper")
    exact, found = chart.exact(Process(0.5), start), simulate(chart, Process(0.5), start)
    assert near(found, exact.arl)
    assert found.sdrl == pytest.approx(exact.sdrl, rel=0.04)
    assert abs(found.median - exact.median) <= 1
    assert found.survival([10, 30]) == pytest.approx(exact.survival([10, 30]), abs=0.015)


def test_a_cap_cuts_runs_and_says_so():
    found = simulate(CUSUM, Process(), cap=200)
    assert near(found, CUSUM.exact(Process(), "zero").survival(np.arange(200)).sum())
    assert found.method == "simulation, cut at 200"
    assert found.survival(200) == 0


def test_chungs_autocorrelated_shewhart_cell_is_reproduced():
    # Chung (1985) Table 5.3, recomputed independently: 113.5 +- 0.79.
    process = Process(scale=Arma((-0.2,)).sd, phi=(-0.2,), stationary=False)
    assert near(simulate(monitors.chart("shewhart", h=2.67), process, cap=600), 113.5, 0.79)


def test_progress_rises_to_the_number_of_runs():
    calls = []
    simulate(CUSUM, Process(1), runs=30_000, progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert len(calls) > 2
    assert calls[-1] == (30_000, 30_000)


@pytest.mark.parametrize(("h", "runs"), [(40, None), (8, 10_000_000)])
def test_a_request_for_hours_of_work_is_refused(h, runs):
    with pytest.raises(ChartError, match="too long to simulate"):
        simulate(monitors.chart("cusum", h=h, sides="upper"), Process(), runs=runs)


@pytest.mark.parametrize("option", [{"runs": 1}, {"runs": 2.5}, {"seed": -1}, {"cap": 0}])
def test_a_bad_option_is_refused(option):
    with pytest.raises(ChartError, match=f"{next(iter(option))} must be a whole number"):
        simulate(CUSUM, Process(), **option)


def test_a_chart_that_always_signals_has_no_steady_state():
    with pytest.raises(ChartError, match="no steady state"):
        simulate(monitors.chart("shewhart", h=1e-9), Process(), "steady")
