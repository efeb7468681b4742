"""Capability indices, their intervals and their warnings."""

import numpy as np
import pytest
from scipy import stats

from monitors import ChartError
from monitors.capability import capability


def normal(count, seed=0):
    return np.random.default_rng(seed).normal(10, 0.5, count)


def test_the_indices_follow_their_definitions():
    rows = normal(125).reshape(25, 5)
    found = capability(rows, lsl=8, usl=11.5)
    within, overall, mean = np.ptp(rows, axis=1).mean() / 2.326, rows.std(ddof=1), rows.mean()
    expected = [
        3.5 / (6 * within),
        (11.5 - mean) / (3 * within),
        3.5 / (6 * overall),
        (11.5 - mean) / (3 * overall),
    ]
    assert [each.value for each in (found.cp, found.cpk, found.pp, found.ppk)] == pytest.approx(
        expected, rel=1e-4
    )
    law = stats.norm(mean, overall)
    assert found.expected_overall.total == pytest.approx(law.cdf(8) + law.sf(11.5))
    assert found == capability(rows.ravel(), lsl=8, usl=11.5, n=5)
    assert (found.stable, found.normal, found.warnings) == (True, True, ())


def test_one_limit_gives_only_the_one_sided_indices():
    limit = np.sort(normal(101))[1]
    found = capability(normal(101), lsl=limit)
    assert (found.cp, found.pp, found.expected_within.above) == (None, None, 0)
    assert found.ppk.value == pytest.approx((found.mean - limit) / (3 * found.sd_overall))
    assert found.observed.total == 1 / 101  # a part on the limit is in specification


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 5, 15])
def test_the_intervals_cover_the_truth_and_good_processes_are_seldom_warned_of(n):
    found = [capability(normal(90, seed), lsl=8, usl=11.5, n=n) for seed in range(300)]
    for name, truth in {"cp": 3.5 / 3, "cpk": 1.0, "pp": 3.5 / 3, "ppk": 1.0}.items():
        covered = np.mean([getattr(each, name).low < truth < getattr(each, name).high for each in found])
        assert covered == pytest.approx(0.95, abs=0.035), name
    assert np.mean([bool(each.warnings) for each in found]) < 0.07


@pytest.mark.parametrize("n", [1, 5])
def test_it_warns_of_a_drift_a_wild_reading_and_a_skewed_law(n):
    drifting = capability(normal(200) + np.linspace(0, 1.2, 200), usl=13, n=n)
    assert (drifting.stable, "level moves" in drifting.warnings[0]) == (False, True)
    wild = capability(np.where(np.arange(200) == 52, 15, normal(200)), usl=13, n=n)
    assert ("readings 53" if n == 1 else "subgroup 11") in wild.warnings[0]
    assert not capability(np.exp(normal(200)), usl=1e6, n=n).normal


def test_a_missing_reading_keeps_the_later_subgroups_whole():
    rows = normal(100).reshape(20, 5) + np.arange(20)[:, None]
    rows[3, 2] = np.nan
    found = capability(rows, usl=50)
    assert (found.readings, found.sd_within) == (99, pytest.approx(0.5, abs=0.1))
    assert "1 of the readings are missing" in found.warnings


@pytest.mark.parametrize(
    ("readings", "keys", "words"),
    [
        (normal(50), {}, "give lsl, usl or both"),
        (normal(50), {"lsl": 2, "usl": 1}, "below usl"),
        (normal(50), {"lsl": float("nan")}, "finite"),
        (normal(5), {"usl": 1}, "at least 8 readings"),
        (normal(9), {"usl": 1, "n": 5}, "2 whole subgroups"),
        ([0.1] * 20, {"usl": 1}, "do not vary at all"),
        ([*normal(20), np.inf], {"usl": 1}, "reading 20 is inf"),
        (["a"] * 20, {"usl": 1}, "must be numbers"),
    ],
)
def test_what_cannot_be_measured_says_why(readings, keys, words):
    with pytest.raises(ChartError, match=words):
        capability(readings, **keys)


def test_masked_readings_are_missing():
    values = np.ma.masked_equal([*np.random.default_rng(0).normal(4, 0.1, 50), -999], -999)
    assert capability(values, lsl=3, usl=5).mean == pytest.approx(values.mean())


@pytest.mark.parametrize(
    ("law", "sign"),
    [
        (stats.weibull_min(1.5, scale=0.02), 1),
        (stats.lognorm(0.5, loc=25), 1),
        (stats.gamma(3, loc=-100), -1),
    ],
)
def test_a_skewed_process_gets_the_figures_of_its_own_law(law, sign):
    limit, middle, last = law.ppf([0.995, 0.5, 0.99865])
    found = capability(sign * law.rvs(3000, random_state=5), **{"usl" if sign > 0 else "lsl": sign * limit})
    assert 0.003 < found.expected_overall.total < 0.008
    assert 0.002 < found.expected_within.total < 0.009
    assert found.ppk.value == pytest.approx((limit - middle) / (last - middle), rel=0.1)
    assert found.ppk.low < found.ppk.value < found.ppk.high
    assert found.stable
    assert f"those of a fitted {found.law} law" in found.warnings[0]


def test_readings_that_fit_no_law_go_by_their_percentiles():
    random = np.random.default_rng(2)
    values = random.normal(size=4000) + 12 * (random.random(4000) < 0.02)
    found = capability(values, usl=11)
    assert found.law == "percentiles"
    assert found.expected_overall.above == pytest.approx(np.mean(values > 11))
    assert found.ppk.value == pytest.approx(11 / 13.5, rel=0.05)


def test_a_part_in_single_precision_that_lies_on_a_limit_is_inside():
    parts = np.array([9.9, 10.1, 10.0, 10.05, 9.95, 10.0, 10.02, 10.1001], np.float32)
    assert float(parts[0]) < 9.9 < 10.1 < float(parts[1])
    assert capability(parts, lsl=9.9, usl=10.1).observed.total == 1 / 8
