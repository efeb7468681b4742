"""Run lengths and limits for a learned baseline. The figures were recomputed independently."""

import math

import numpy as np
import pytest

from monitors import ChartError, chart, design, run_length
from monitors.baseline.estimators import estimate
from monitors.runlength.estimated import Estimates, arl_quantile, conditional, mean_arl


def test_unconditional_arl_in_control_and_shifted():
    estimates = Estimates(100, unbiased=True)
    assert mean_arl(chart("cusum", h=4.773834), estimates) == pytest.approx(377.43, rel=1e-4)
    assert mean_arl(chart("cusum", h=12.65721), estimates) == pytest.approx(2.771e6, rel=1e-3)
    assert mean_arl(chart("cusum", h=6.20164), estimates, shift=1) == pytest.approx(13.28, rel=1e-3)


@pytest.mark.parametrize(("name", "h"), [("cusum", 4.42844), ("crosier", 4.1969), ("shewhart", 2.78352)])
def test_dunbars_corrected_limits_give_200_on_25_subgroups_of_5(name, h):
    assert mean_arl(chart(name, h=h, n=5), Estimates(125, 5, unbiased=True)) == pytest.approx(200, rel=2e-4)


@pytest.mark.parametrize(
    ("name", "params", "unbiased", "p", "arl"),
    [
        ("cusum", {"h": 18.715}, True, 0.1, 1e6),
        ("mv", {"h": 11.5597, "m": 100}, False, 0.5, 3.64e5),
        ("mv", {"h_v": 21.9201, "m": 100}, False, 0.9, 1.59e8),
    ],
)
def test_quantiles_of_the_conditional_arl(name, params, unbiased, p, arl):
    found = arl_quantile(chart(name, **params), Estimates(100, unbiased=unbiased), p)
    assert found == pytest.approx(arl, rel=5e-3)


def test_the_mean_arl_is_infinite_on_too_short_a_baseline():
    assert mean_arl(chart("cusum", h=20), Estimates(20)) == math.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pins", "draws"),
    [("cusum", {"sides": "upper"}, 4000), ("shewhart", {"n": 4}, 4000), ("csgs", {}, 1000), ("mv", {}, 120)],
)
def test_the_budget_holds_for_the_promised_share_of_real_baselines(name, pins, draws):
    found = design(name, arl=500, baseline=200, confidence=0.8, **pins)
    means, sds = estimate(np.random.default_rng(3).normal(size=(draws, 200)), pins.get("n", 1), "pooled")
    arls = [found.chart.exact(conditional(*errors), "zero").arl for errors in zip(means, sds, strict=True)]
    overshoot = 0.05 * (name == "csgs")  # a lattice's limit moves in steps
    error = 3 * math.sqrt(0.16 / draws)
    assert 0.8 - error < np.mean(np.array(arls) >= 500) < 0.8 + error + overshoot
    assert found.arl0 == run_length(found.chart).arl > 500


def test_no_confidence_corrects_the_mean_arl_and_may_lower_the_limit():
    found = design("cusum", arl=1e6, baseline=100, confidence=None)
    assert mean_arl(found.chart, Estimates(100)) == pytest.approx(1e6, rel=1e-4)
    assert found.arl0 < 1e6


def test_the_margin_shrinks_as_the_baseline_grows():
    margins = [design("gchis", arl=1e4, dims=3, baseline=m).arl0 / 1e4 for m in (200, 2000, 10**8)]
    assert margins[0] > margins[1] > margins[2] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cusum", {"baseline": 5}, "10 or more"),
        ("cusum", {"baseline": 100, "confidence": 1}, "confidence must be"),
        ("cusum", {"baseline": 100, "k": 0.5, "h": 5}, "too short"),
        ("mv", {"baseline": 100, "law": "laplace"}, "normal readings"),
        ("csgs", {"baseline": 100, "scores": True, "g1": 1, "g2": 2}, "learns no baseline"),
    ],
)
def test_what_cannot_be_corrected_is_refused(name, options, message):
    with pytest.raises(ChartError, match=message):
        design(name, arl=370, **options)
