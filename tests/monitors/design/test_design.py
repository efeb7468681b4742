"""From a budget to limits, and the library's front door."""

import inspect
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import monitors
from monitors import ChartError, chart, design, run_length
from monitors.charts.solving.search import find_limit


@pytest.mark.parametrize(
    ("name", "arl", "pins", "h"),
    [
        ("cusum", 370, {"head_start": 2}, 4.82295825847),  # these five from R's spc 0.6.7
        ("crosier", 370, {}, 4.48990269959),
        ("ewma", 370, {"weight": 0.1}, 2.70104615109),
        ("variance", 370, {"n": 5}, 3.45832746843),
        ("variance", 370, {}, 11.1528511872),
        ("cusum", 1e12, {"shift": 0.5}, 51.325985),  # and the rest recomputed independently
        ("crosier", 1e9, {}, 19.2666432),
        ("ewma", 370, {"weight": 0.1, "score": "m"}, 2.63652),
        ("uchis", 1e6, {"k": 0.25, "dims": 5}, 21.9201),
    ],
)
def test_limits_agree_with_known_ones(name, arl, pins, h):
    assert design(name, arl=arl, **pins).chart.h == pytest.approx(h, rel=3e-6)


@given(
    name=st.sampled_from(["cusum", "crosier", "shewhart", "ewma"]),
    exponent=st.floats(1.5, 12),
    shift=st.floats(0.4, 6),
    n=st.sampled_from([1, 4, 100]),
)
def test_a_design_meets_its_budget_and_survives_its_parameters(name, exponent, shift, n):
    found = design(name, arl=10**exponent, shift=shift, n=n)
    again = chart(name, **found.chart.params)
    assert 10**exponent * (1 - 1e-12) <= run_length(again).arl == found.arl0 <= 10**exponent * 1.0001
    assert found.arl1 == run_length(again, shift).arl


def test_a_pinned_limit_makes_the_design_find_k():
    found = design("cusum", arl=370, h=4)
    assert (found.chart.h, found.arl0) == (4, pytest.approx(370, rel=1e-5))


@pytest.mark.parametrize(
    ("name", "pins"), [("cusum", {"sides": "lower"}), ("variance", {"scale": 0.5, "n": 100})]
)
def test_the_delay_is_quoted_for_the_side_that_is_watched(name, pins):
    assert design(name, arl=370, **pins).arl1 < 10


def test_the_ewma_design_beats_the_neighbouring_weights():
    best = design("ewma", arl=1e4)
    assert all(best.arl1 < design("ewma", arl=1e4, weight=weight).arl1 for weight in (0.05, 0.15))


def test_the_search_backs_off_from_an_infinite_arl():
    assert find_limit(lambda h: math.exp(h) if h < 20 else math.inf, math.exp(7), 300) == pytest.approx(7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arl": 1}, "arl must be above 1"),
        ({"arl": math.nan}, "arl must be above 1"),
        ({"arl": "370"}, "arl must be a number"),
        ({"arl": 370, "shift": 0}, "other than 0"),
        ({"arl": 370, "scale": -1}, "scale must be"),
        ({"arl": 370, "k": 4}, "too short"),
        ({"arl": 370, "k": 0.5, "h": 4}, "short of 370"),
        ({"arl": 370, "limit": 4}, "cusum has no parameter 'limit'; its parameters are k, h, sides"),
    ],
)
def test_an_impossible_design_says_why(options, message):
    with pytest.raises(ChartError, match=message):
        design("cusum", **options)


@pytest.mark.parametrize(
    ("name", "pins"),
    [
        ("cusum", {"k": np.float32(0.5), "n": np.int64(4), "sides": np.str_("upper")}),
        ("csgs", {"g1": np.float64(1.2), "g2": np.float64(2.6), "scores": np.True_}),
        ("arma_shewhart", {"phi": np.array([0.5]), "theta": [np.float64(0.25)], "gap": np.uint8(2)}),
    ],
)
def test_numpy_values_serve_as_parameters(name, pins):
    builtin = {key: np.asarray(value).tolist() for key, value in pins.items()}
    found = design(name, arl=np.int64(100), shift=np.float32(1), **pins)
    assert found == design(name, arl=100, **builtin)
    assert repr(chart(name, **found.chart.params | pins)) == repr(found.chart)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("cusum", {}, "cusum needs h; its parameters are k, h, sides, head_start, n"),
        ("cusum", {"H": 4}, "cusum has no parameter 'H'; did you mean 'h'?"),
        ("cusum", {"h": "high"}, "cusum: h must be a number, not 'high'"),
        ("cusum", {"h": 4, "n": np.float64(2.5)}, "cusum: n must be a whole number, not 2.5"),
        ("cusum", {"h": 4, "sides": "up"}, "cusum: sides must be one of lower, two, upper, not 'up'"),
        ("tpg", {"g1": 2, "g2": 1, "h": 4}, "tpg: g1 must be below g2, not 2.0 and 1.0"),
    ],
)
def test_a_wrong_parameter_is_named_in_plain_words(name, params, message):
    with pytest.raises(ChartError) as raised:
        chart(name, **params)
    assert str(raised.value) == message


@pytest.mark.parametrize("phi", [(), (0.5,)])
def test_a_named_law_under_other_noise_is_refused(phi):
    with pytest.raises(ChartError, match=r"law=student .* noise=laplace"):
        run_length(chart("mv", h=4, law="student", shape=4), noise="laplace", phi=phi)


def test_design_is_both_a_function_and_a_package():
    from monitors.design import design as function

    assert monitors.design("shewhart", arl=100) == function("shewhart", arl=100)
    assert "confidence" in inspect.signature(monitors.design).parameters


@pytest.mark.slow
def test_importing_the_library_is_light_and_using_it_loads_no_kafka():
    script = """
import sys, monitors
assert "numpy" not in sys.modules
monitors.design("mv", arl=100)
monitors.design("cusum", arl=100)
heavy = {"streams", "faust", "aiokafka", "confluent_kafka", "scipy.stats", "scipy.optimize"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
