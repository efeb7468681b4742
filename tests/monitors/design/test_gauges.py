"""The search for gauges, K and H, and the ranking of charts."""

import json
from fractions import Fraction

import pytest

import monitors
from monitors.design.compare import ranked

pytestmark = pytest.mark.slow

CHARTS = ["csgs", "csgs_sd", "page", "page_sd", "tpg", "tpg_sd", "munford", "opgsl", "tsgs", "gchis"]


def arl(name, shift=0, **params):
    return monitors.run_length(monitors.chart(name, **params), shift).arl


# The best designs with K = 1/2, from an independent search.
@pytest.mark.parametrize(("budget", "known"), [(467, 11.53), (1e4, 18.51), (1e6, 29.05)])
def test_csgs_is_as_quick_as_the_known_designs(budget, known):
    assert monitors.design("csgs", arl=budget).arl1 <= known


def test_gchis_is_as_quick_as_the_known_design():
    assert monitors.design("gchis", arl=126.4, dims=2).arl1 < 20.095


@pytest.mark.parametrize("shift", [0.75, 1])
@pytest.mark.parametrize("budget", [100, 467, 1e6, 2.6e9, 1e12])
def test_csgs_has_88_percent_of_the_cusums_speed(budget, shift):
    cusum, csgs = (monitors.design(name, arl=budget, shift=shift) for name in ("cusum", "csgs"))
    assert cusum.arl1 / csgs.arl1 >= 0.88


@pytest.mark.parametrize("name", CHARTS)
@pytest.mark.parametrize("budget", [300, 2.6e9])
def test_design_just_meets_its_budget_and_feeds_back_as_json(name, budget):
    params = json.loads(json.dumps(monitors.design(name, arl=budget).chart.params))
    assert budget <= arl(name, **params) < budget * 1.001


@pytest.mark.parametrize(
    ("name", "pins"),
    [
        ("csgs", {"g1": 1.0}),
        ("csgs", {"g2": 2.0, "sides": "lower"}),
        ("csgs", {"h": 4.0}),
        ("csgs", {"k": 0.25, "n": 4}),
        ("tpg", {"sides": "upper"}),
        ("tpg", {"sides": "upper", "h": 7}),
        ("gchis", {"form": "walk", "dims": 5}),
        ("gchis", {"dims": 1}),
    ],
)
def test_pins_are_kept_and_the_gauges_take_up_the_slack(name, pins):
    found = monitors.design(name, arl=2000, **pins)
    assert pins.items() <= found.chart.params.items()
    assert 2000 <= found.arl0 < 2001
    assert found.arl1 < 100


def test_fixed_gauges_get_the_best_k_and_the_lowest_limit():
    found = monitors.design("csgs", arl=1000, g1=1.0, g2=2.0, scores=True)
    rivals = []
    for k in {Fraction(v, w) for w in range(1, 7) for v in range(1, w + 1)}:
        limits = ({"g1": 1, "g2": 2, "k": float(k), "h": u / k.denominator} for u in range(1, 99))
        rivals.append(arl("csgs", 1, **next(params for params in limits if arl("csgs", **params) >= 1000)))
    assert found.arl0 >= 1000
    assert found.arl1 <= min(rivals) * (1 + 1e-9)


def test_spread_design_is_quickest_at_its_own_ratio():
    small, large = (monitors.design("csgs_sd", arl=1e4, scale=scale) for scale in (1.25, 3))
    assert small.arl1 < monitors.run_length(large.chart, scale=1.25).arl
    assert large.arl1 < monitors.run_length(small.chart, scale=3).arl


@pytest.mark.parametrize("pins", [{}, {"g1": 3.0, "g2": 6.0}])
def test_gtsq_holds_the_rate_averaged_over_estimates(pins):
    laws = monitors.run_length(monitors.design("gtsq", arl=200, reference=80, **pins).chart).laws
    assert 0.85 < 200 * sum(1 / law.arl for law in laws) / len(laws) <= 1


@pytest.mark.parametrize(
    ("name", "asked", "words"),
    [
        ("msts_ad", {"arl": 2000}, "cannot reach an ARL of 2000"),
        ("csgs", {"arl": 1e4, "g1": 1.2, "g2": 2.6, "k": 0.2, "h": 3.4}, "cannot reach"),
        ("csgs", {"arl": 1e12, "g1": 1, "g2": 2, "k": 0}, "cannot reach"),
        ("csgs", {"arl": 1e4, "g1": 12, "g2": 26}, "gauges are in standard deviations"),
        ("csgs", {"arl": 1e4, "h": 1e6}, "states"),
        ("csgs", {"arl": 1e4, "k": 0.123}, "too fine"),
        ("csgs", {"arl": 1e4, "scores": True}, "give g1 and g2"),
        ("csgs", {"arl": 1e4, "scale": 2}, "use csgs_sd"),
        ("csgs", {"arl": 1e4, "shift": 0}, "shift other than 0"),
        ("csgs_sd", {"arl": 1e4, "scale": 0.5}, "only a rise"),
        ("gtsq", {"arl": 1e12, "reference": 20}, "raise reference"),
    ],
)
def test_impossible_design_is_refused(name, asked, words):
    with pytest.raises(monitors.ChartError, match=words):
        monitors.design(name, **asked)


def test_ranking_puts_the_cusum_before_gauges_before_shewhart():
    designs, _ = ranked({"arl": 1000, "shift": 1}, {})
    names = [found.chart.name for found in designs]
    assert names.index("cusum") < names.index("csgs") < names.index("page") < names.index("shewhart")
    assert all(found.arl0 >= 1000 for found in designs)


def test_ranking_says_why_a_chart_is_left_out():
    designs, refusals = ranked({"arl": 1000, "scale": 2}, {"g1": 1, "g2": 2})
    assert designs[0].chart.name == "csgs_sd"
    assert refusals["variance"] == "variance has no parameter 'g1'"
