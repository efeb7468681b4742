"""The integral equations, against R's spc 0.6.7, closed forms and figures recomputed independently."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import monitors
from monitors import ChartError, chart, run_length
from monitors.runlength.hazard import GivenHazards, first_of
from monitors.runlength.integral import solver as integral
from monitors.runlength.integral.mesh import Resolution
from monitors.runlength.integral.page import page_run_length
from monitors.runlength.laws import Gamma, Normal, Symmetric, Uniform
from monitors.runlength.process import Process


@pytest.mark.parametrize(
    ("name", "params", "options", "arl"),
    [
        ("cusum", {"k": 1, "h": 2.5}, {"shift": 0.5}, 67.7607488703),
        ("cusum", {"h": 4, "sides": "upper"}, {"shift": 1, "start": "steady"}, 7.7218616222),
        ("cusum", {"h": 4, "sides": "lower"}, {"shift": -1, "start": "steady"}, 7.7218616222),
        ("crosier", {"h": 4.713}, {"shift": 1}, 9.87249062417),
        ("crosier", {"h": 4}, {"shift": 1, "start": "steady"}, 8.22633791369),
        ("ewma", {"weight": 0.25, "h": 3}, {}, 502.895169081),
        ("ewma", {"weight": 0.1, "h": 2.7}, {"shift": 1, "start": "steady"}, 9.52388111012),
        ("variance", {"k": 1.46, "h": 3.5, "n": 5}, {}, 387.976779257),
        ("variance", {"k": 1.46, "h": 12}, {"scale": 2}, 6.78668974663),
        ("variance", {"k": 1.2, "h": 2.5, "n": 10}, {"scale": 1.5}, 3.27701410061),
        ("variance", {"k": 0.46, "h": 0.8, "n": 5, "sides": "lower"}, {}, 444.764363927),
    ],
)
def test_arl_agrees_with_spc(name, params, options, arl):
    found = run_length(chart(name, **params), **options)
    assert found.arl == pytest.approx(arl, rel=2e-7)
    assert found.method == "integral equation"


@pytest.mark.parametrize(
    ("k", "h", "arl"),  # limits recomputed independently, to six decimals
    [(0.25, 23.695071, 1e6), (0.25, 51.325985, 1e12), (0.5, 19.564951, 1e9), (1, 13.370581, 1e12)],
)
def test_huge_arls_keep_six_digits(k, h, arl):
    assert run_length(chart("cusum", k=k, h=h)).arl == pytest.approx(arl, rel=1.2e-6)


def test_crosier_with_a_head_start_is_right_where_spc_gives_405():
    assert run_length(chart("crosier", h=4, head_start=2)).arl == pytest.approx(211.6, abs=0.05)


def test_distribution_agrees_with_spc():
    upper = chart("cusum", h=4, sides="upper")
    assert [run_length(upper, 1).quantile(p) for p in (0.05, 0.5, 0.95)] == [3, 7, 17]
    assert run_length(upper).survival([0, 100]) == pytest.approx([1, 0.748535190636], rel=1e-9)
    assert run_length(chart("ewma", weight=0.1, h=2.7)).median == 258


def test_two_sided_sdrl_agrees_with_a_recomputed_one():
    assert run_length(chart("cusum", h=4)).sdrl == pytest.approx(162.93479, rel=1e-7)


def test_a_huge_run_length_is_geometric():
    found = run_length(chart("cusum", h=26.472706))
    assert found.sdrl == pytest.approx(1e12, rel=1e-6)
    assert found.median == pytest.approx(1e12 * math.log(2), rel=1e-6)
    assert 1 - found.survival(1e9) == pytest.approx(-math.expm1(-1e-3), rel=1e-5)


def test_exponential_scores_match_the_closed_form():
    # Vardeman and Ray (1985), for h <= k.
    k, h = 3.0, 2.0
    arl = math.exp(h) * (1 + math.exp(k) - h) - 1
    assert page_run_length(Gamma(1, 1), k, h).arl == pytest.approx(arl, rel=1e-8)


@pytest.mark.parametrize(("shift", "h"), [(0.0, 26.0), (0.3, 12.0), (-0.5, 8.0)])
def test_collocation_agrees_with_nystrom_on_normal_scores(shift, h):
    disguised = Symmetric(Normal().cdf, shift, 1.0, 1.0)
    nystrom = page_run_length(Normal(shift), 0.5, h).arl
    assert page_run_length(disguised, 0.5, h).arl == pytest.approx(nystrom, rel=1e-7)


@pytest.mark.parametrize(
    ("params", "shift", "scale"),
    [({"h": 23.98}, 0, 1), ({"h": 2.5, "k": 1.4}, 0, 1), ({"h": 7.42}, 3, 1), ({"h_v": 12.95}, 0.5, 2)],
)
def test_the_chosen_resolution_is_within_a_millionth_of_a_far_finer_one(params, shift, scale, monkeypatch):
    mv = chart("mv", **params)
    chosen = run_length(mv, shift, scale).arl
    monkeypatch.setattr(integral, "ROUGH", Resolution(12, 1.0, 1e-6))
    assert chosen == pytest.approx(mv.rough_arl(Process(shift, scale)), rel=1e-6)


@given(
    law=st.sampled_from([Normal(), Normal(0.7, 1.3), Uniform(), Gamma(0.5, 0.5)]),
    k=st.floats(0.1, 1.2),
    h=st.floats(0.2, 12),
    sides=st.sampled_from(["two", "upper"]),
    share=st.sampled_from([0, 0.5]),
)
def test_the_mean_of_the_distribution_is_the_arl(law, k, h, sides, share):
    found = page_run_length(law, k, h, sides, head_start=share * h)
    assert GivenHazards(found.hazards, "").arl == pytest.approx(found.arl, rel=1e-6)


def test_the_first_of_two_geometric_run_lengths_is_geometric():
    found = first_of(GivenHazards(0.1, ""), GivenHazards([0.2, 0.2, 0.2], ""))
    assert (found.arl, found.sdrl) == pytest.approx((1 / 0.28, math.sqrt(0.72) / 0.28))
    assert found.survival(np.array([1, 10])) == pytest.approx([0.72, 0.72**10])
    assert found.quantile(0.99) == math.ceil(math.log(0.01) / math.log(0.72))


def test_a_chart_that_cannot_signal_has_an_infinite_arl_and_no_median():
    found = run_length(chart("cusum", h=4, sides="upper"), -50)
    assert found.arl == found.sdrl == math.inf
    with pytest.raises(ChartError, match="never signals"):
        found.quantile(0.5)


def test_a_distribution_that_has_not_settled_is_refused(monkeypatch):
    monkeypatch.setattr(integral, "MAX_STEPS", 50)
    with pytest.raises(ChartError, match="settles too slowly"):
        run_length(chart("cusum", k=0.1, h=30)).survival(10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "warm"}, "start must be one of"),
        ({"shift": "big"}, "must be numbers"),
        ({"shift": math.nan}, "shift must be finite"),
        ({"scale": 0}, "scale must be"),
        ({"shift": [0, 1]}, "one value for each"),
    ],
)
def test_a_bad_request_names_its_cause(options, message):
    with pytest.raises(ChartError, match=message):
        monitors.run_length(chart("cusum", h=4), **options)


def test_data_with_memory_fall_back_to_simulation():
    found = run_length(chart("cusum", h=4), phi=[0.5], runs=500)
    assert found.method == "simulation"
    assert found.arl + 4 * found.standard_error < run_length(chart("cusum", h=4)).arl / 2
