"""Charts of counts and of gaps: exact run lengths, and budgets on learned rates."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import monitors
from monitors import ChartError
from monitors.runlength.counts import CountLaw, surprise
from monitors.runlength.process import Process
from tests.support.counting import blueprint, spent, watched
from tests.support.findings import figures


def arl(name, shift=0.0, **params):
    return monitors.run_length(monitors.chart(name, **params), shift).arl


# From R's spc 0.6.7. Its CUSUM of counts signals above hm / m, and ours at h.
@pytest.mark.parametrize(
    ("name", "params", "expected"),
    [
        ("poisson", {"rate": 3.5, "k": 5, "h": 9}, 1801.358781),  # pois.cusum.arl(3.5, 5, 8, 1)
        ("poisson", {"rate": 7, "k": 5, "h": 9}, 5.094426924),  # (7, 5, 8, 1)
        ("poisson", {"rate": 0.25, "k": 0.3333, "h": 4}, 183.5786561),  # (0.25, 1, 11, 3)
        ("poisson", {"rate": 3.5, "k": 2.5, "h": 5, "sides": "lower"}, 146.129959),  # (3.5, 5, 9, 2, sided=)
        (
            "poisson",
            {"rate": 4, "k": 6, "k_down": 2, "h": 8},
            1731.728295,
        ),  # (4, 6, 7, 1, km2=2, hm2=7, m2=1)
        ("between", {"k": 0.7, "h": 4}, 382.311103),  # scusum.arl(0.7, 4, 1, df=2, sided="lower", r=100)
        ("between", {"k": 0.7, "h": 4, "shift": -1}, 18.87207226),  # with sigma = sqrt(0.5)
        ("between", {"k": 1.4, "h": 8, "sides": "upper"}, 727.8979564),
    ],
)
def test_run_lengths_agree_with_spc(name, params, expected):
    assert arl(name, **params) == pytest.approx(expected, rel=1e-8)


def test_the_binomial_chain_is_the_textbook_one():
    chances = stats.binom.pmf(np.arange(51), 50, 0.04)
    moves = np.zeros((6, 6))
    for state in range(6):
        for count in range(6 + 3 - state):
            moves[state, max(0, state + count - 3)] += chances[count]
    expected = np.linalg.solve(np.eye(6) - moves, np.ones(6))[0]
    assert arl("binomial", rate=0.04, size=50, k=3, h=6) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("law", "known"),
    [
        (CountLaw(3.5), stats.poisson(3.5)),
        (CountLaw(10, 0.98, 500), stats.binom(500, 0.02)),
        (CountLaw(5, 4), stats.nbinom(5 / 3, 0.25)),
    ],
)
def test_the_tails_are_those_of_the_named_laws(law, known):
    counts = np.arange(60)
    np.testing.assert_allclose(law.tails(counts), [known.cdf(counts - 1), known.sf(counts - 1)], rtol=1e-9)
    for count in counts.tolist():
        upward = count > law.mean
        tail = known.sf(count - 1) if upward else known.cdf(count)
        assert surprise(float(count), float(law.mean), float(law.ratio), upward) == pytest.approx(
            -math.log(tail)
        )


def test_three_sigma_gives_what_the_counts_own_law_gives():
    assert arl("c", rate=4) == pytest.approx(1 / stats.poisson.sf(10, 4))  # 10 is on the limit, so inside
    assert arl("c", rate=9) == pytest.approx(1 / stats.poisson.sf(18, 9))  # and so is 0
    assert arl("p", rate=0.02, size=50) == pytest.approx(1 / stats.binom.sf(3, 50, 0.02))
    assert arl("u", rate=2, size=10) == pytest.approx(
        1 / (stats.poisson.sf(33, 20) + stats.poisson.cdf(6, 20))
    )


@pytest.mark.parametrize("rate", [0.05, 3.5, 200])
def test_a_design_has_the_least_limit_that_keeps_the_budget(rate):
    chart = monitors.design("poisson", arl=1e4, rate=rate).chart
    lower = chart.params | {"h": chart.h * 0.99 - 1 / chart.program().tracks[0].unit}
    assert arl("poisson", **lower) < 1e4 <= monitors.run_length(chart).arl


def test_the_approximation_for_large_chains_agrees_with_a_chain():
    for params in ({"rate": 400, "k": 410, "h": 180}, {"rate": 0.01, "k": 1 / 70, "h": 7}):
        chart = monitors.chart("poisson", **params)
        assert chart.extrapolated(Process(), "zero").arl == pytest.approx(arl("poisson", **params), rel=0.06)


def test_k_goes_in_proportion_to_the_exposure():
    params = {"rate": 1, "k": 2, "h": 4}
    _, alarms = watched([20, 22, 5, 1], [10, 10, 1, 0.5], chart="poisson", params=params)
    assert [(alarm.reading, alarm.statistic) for alarm in alarms] == [(2, 5)]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"chart": "poisson"}, {"chart": "auto", "kind": "count"}])
def test_a_tenfold_rise_in_rare_events_is_caught(keys):
    rng = np.random.default_rng(0)
    counts = np.hstack([rng.poisson(0.002, (500, 1000)), rng.poisson(0.02, (500, 2000))])
    caught = {alarm.stream for alarm in watched(counts, arl=1e5, **keys)[1] if alarm.side == "mean_up"}
    assert len(caught) >= 0.95 * 500
    all_zeros = np.flatnonzero(counts[:, :1000].sum(axis=1) == 0)
    assert len(all_zeros) > 40
    assert caught.issuperset(all_zeros.tolist())


def test_one_event_after_a_baseline_of_zeros_is_no_alarm():
    counts = np.zeros(3000)
    counts[[1500, 2500]] = 1
    assert not watched(counts, chart="auto", kind="count", arl=1e5)[1]


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.05, 1, 30, 1e5])
def test_limits_for_a_known_rate_spend_most_of_the_budget_and_no_more(rate):
    counts = np.random.default_rng(1).poisson(rate, (20, 50_000))
    used = spent(counts, 1, learn=10, chart="poisson", params={"rate": rate}).mean()
    assert 0.6 < used < 1


STEADY = {
    "rare": lambda rng, shape: rng.poisson(0.02, shape),
    "poisson": lambda rng, shape: rng.poisson(3.5, shape),
    "clustered": lambda rng, shape: rng.negative_binomial(2.5, 1 / 3, shape),
    "slightly clustered": lambda rng, shape: rng.negative_binomial(20, 0.8, shape),
}


@pytest.mark.slow
@pytest.mark.parametrize("chart", ["poisson", "c"])
@pytest.mark.parametrize("law", STEADY)
def test_the_budget_holds_for_nine_baselines_in_ten(chart, law):
    counts = STEADY[law](np.random.default_rng(2), (100, 8000))
    assert np.mean(spent(counts, learn=100, chart=chart) <= 1) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("chart", ["binomial", "p"])
def test_a_steady_share_keeps_its_budget_whatever_the_lots_do(chart):
    rng, shape = np.random.default_rng(3), (50, 8000)
    for before, after in ((500, 50), (50, 500)):
        sizes = np.where(np.arange(8000) < 100, before, after)
        assert np.mean(spent(rng.binomial(sizes, 0.02, shape), sizes, learn=100, chart=chart) <= 1) >= 0.9
    for share in (0.02, 0.5, 0.98):
        sizes = rng.integers(50, 1000, shape)
        counts = rng.binomial(sizes, rng.beta(100 * share, 100 * (1 - share), shape))
        assert np.mean(spent(counts, sizes, learn=100, chart=chart) <= 1) >= 0.9


@pytest.mark.parametrize(("share", "side"), [(0.05, "mean_up"), (0.002, "mean_down")])
def test_a_changed_share_is_caught_and_sized_in_lots_of_any_size(share, side):
    rng = np.random.default_rng(4)
    sizes = rng.integers(200, 900, 240)
    counts = rng.binomial(sizes, np.where(np.arange(240) < 200, 0.02, share))
    (alarm,) = watched(counts, sizes, chart="binomial", arl=1e5, baseline={"learn": 100})[1]
    assert (alarm.side, 200 <= alarm.reading < 210) == (side, True)
    assert alarm.baseline.mean[0] == pytest.approx(0.02, abs=0.002)
    assert alarm.change.estimate.mean[0] == pytest.approx(share, abs=0.012)


def test_extra_variation_is_noticed_in_single_counts_and_in_a_drifting_rate():
    rng = np.random.default_rng(5)
    drifting = rng.poisson(2 * np.exp(0.1 * lfilter([1], [1, -0.95], rng.normal(size=1000))))
    counts = [rng.poisson(5, 1000), rng.negative_binomial(2.5, 1 / 3, 1000), drifting]
    bank, _ = watched(counts, chart="poisson", arl=1e4)
    found = [bank.describe(stream) for stream in range(3)]
    assert ["dispersed" in figures(each) for each in found] == [False, True, True]
    assert found[1]["dispersion"] == pytest.approx(3.2, abs=0.5)
    bank, _ = watched(counts[1], chart="c")
    assert "overdispersed" in figures(bank.describe(0))


def test_readings_that_are_no_counts_are_left_out_and_reported():
    counts, sizes = [2] * 30 + [-1, 200, 90, 0, 2], [100] * 32 + [np.nan, 0, 100]
    bank, alarms = watched(counts, sizes, chart="binomial", arl=1e4, baseline={"learn": 30})
    assert not alarms
    assert (bank.left_out["not_a_count"], "not_counts" in figures(bank.describe(0))) == (3, True)
    bank, alarms = watched([0.02] * 60, 100, chart="p", baseline={"learn": 30})
    assert "fractions" in figures(bank.describe(0))
    bank, alarms = watched([5] * 60, np.nan, chart="binomial", arl=1e4, baseline={"learn": 30})
    assert (alarms, "not_counts" in figures(bank.describe(0))) == ([], True)


@pytest.mark.parametrize("keys", [{}, {"arl": 200}])
def test_the_drawn_limits_step_with_the_lot_and_are_those_that_signal(keys):
    rng = np.random.default_rng(6)
    sizes = rng.choice([50, 200, 500], 600)
    counts = rng.binomial(sizes, np.where(np.arange(600) < 100, 0.1, rng.uniform(0.02, 0.2, 600)))
    bank, alarms = watched(counts, sizes, chart="p", after_alarm="restart", baseline={"learn": 100}, **keys)
    (drawn,) = bank.first_plan.chart.panels((counts / sizes)[:, None], bank.model(0), sizes)
    outside = np.flatnonzero((drawn.values > drawn.high) | (drawn.values < drawn.low))
    assert [alarm.reading for alarm in alarms] == outside[outside >= 100].tolist()
    assert len(alarms) > 50
    assert drawn.high[sizes == 50].min() > drawn.high[sizes == 500].max()


@pytest.mark.slow
def test_gaps_keep_their_budget_and_show_more_frequent_events():
    rng, shape = np.random.default_rng(7), (200, 5000)
    for gaps in (rng.exponential(30, shape), rng.geometric(0.2, shape) - 1, rng.gamma(0.5, 30, shape)):
        assert np.mean(spent(gaps, learn=100, chart="between") <= 1) >= 0.87  # 90%, less sampling error
    gaps = rng.geometric(np.where(np.arange(130) < 100, 0.002, 0.02), (50, 130))
    alarms = watched(gaps, chart="between", arl=1e3, baseline={"learn": 100})[1]
    assert {(alarm.stream, alarm.side) for alarm in alarms} == {(stream, "mean_down") for stream in range(50)}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"chart": "p"}, "needs the lot size"),
        ({"chart": "poisson"}, "no budget"),
        ({"chart": "poisson", "params": {"k": 5, "h": 9}}, "needs a known rate"),
        ({"chart": "binomial", "arl": 100, "params": {"rate": 2, "size": 50}}, "a share between 0 and 1"),
        ({"chart": "c", "baseline": {"mean": 4, "sd": 2}}, "params.rate"),
        ({"chart": "c", "arl": 1000, "params": {"h": 3, "rate": 4}}, "short of 1000"),
        ({"chart": "cusum", "arl": 100, "out_of": "lot"}, "out_of is for counts"),
    ],
)
def test_settings_that_cannot_work_say_why(keys, words):
    with pytest.raises(ChartError, match=words):
        blueprint(**keys).plan()
