"""Phase I estimators."""

import math
from typing import get_args

import numpy as np
import pytest

from monitors import ChartError
from monitors.baseline.estimators import Method, estimate
from monitors.runlength.unbiasing import c4, d2


def test_constants_match_the_published_tables():
    assert [c4(1), c4(4), c4(100)] == pytest.approx([math.sqrt(2 / math.pi), 0.9399856, 0.997503164])
    assert [d2(2), d2(5), d2(25)] == pytest.approx([2 / math.sqrt(math.pi), 2.325929, 3.930629], rel=1e-6)


@pytest.mark.parametrize("n", [1, 5])
@pytest.mark.parametrize("method", [method for method in get_args(Method) if method != "pooled"])
def test_estimates_are_unbiased_on_normal_readings(method, n):
    readings = np.random.default_rng(0).normal(7, 2, (20_000, 20))
    for found, true in zip(estimate(readings, n, method), (7, 2), strict=True):
        assert found.mean() == pytest.approx(true, abs=3.5 * found.std() / math.sqrt(found.size))


def test_a_pooled_sd_ignores_the_level_of_each_subgroup_and_a_last_short_one():
    assert estimate([0, 2, 100, 102, 999], 2, "pooled") == pytest.approx((51, math.sqrt(2)))


@pytest.mark.parametrize("method", ["median", "trimmed"])
def test_robust_estimates_do_not_depend_on_how_wild_an_outlier_is(method):
    readings = np.random.default_rng(1).normal(size=50)
    assert estimate(np.append(readings, 9), 1, method) == estimate(np.append(readings, 1e9), 1, method)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0],), "2 or more"),
        (([1, 2, 3], 5), "n=5"),
        (([1, 2, 3], 3, "trimmed"), "4 or more"),
        (([1, math.nan],), "finite, not nan"),
        (([1, 2], 1, "mode"), "not 'mode'"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ChartError, match=message):
        estimate(*arguments)
