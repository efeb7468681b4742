"""Plain baselines, the pieces of a model in front of a named chart, cycles and the audit."""

import numpy as np
import pytest

import monitors
from monitors.bank import Bank, Policy
from monitors.baseline.audit import over_budget
from monitors.baseline.base import Flag
from monitors.baseline.classical import Classical
from monitors.baseline.modelled import Modelled, Pieces
from monitors.baseline.plain import Given, Learned
from monitors.errors import ChartError
from tests.support.findings import figures
from tests.support.sensors import SECOND, alarms, auto_bank, feed, models, noise, remembering

CUSUM = monitors.design("cusum", arl=1000).chart
RARE = monitors.chart("cusum", k=0.5, h=20)


def fitted(baseline, values, times=None):
    times = np.full(values.shape[1], np.nan) if times is None else times
    return baseline.fit(np.array([baseline.gathered(line, times) for line in values]))


def share(baseline, values, flag):
    return np.mean(baseline.flags(fitted(baseline, values)) & flag > 0)


@pytest.mark.parametrize("readings", [2, 5, 30, 1000])
def test_clean_normal_readings_give_the_plain_mean_and_sd(readings):
    values = 1e6 + noise(200, readings)
    found = fitted(Learned(readings), values)
    assert found[:, 0] == pytest.approx(values.mean(axis=1), abs=1e-8)
    assert found[:, 1] == pytest.approx(values.std(axis=1, ddof=1), rel=1e-6)
    assert np.mean(found[:, 2] > 0) < 0.02


def test_the_scratch_does_not_grow_with_the_baseline():
    assert Learned(1_000_000).scratch == Learned(100).scratch < 30


@pytest.mark.parametrize("size", [1e99, -9999, 15])
@pytest.mark.parametrize("places", [[0], [399], [0, 1, 2], [7, 150, 300]])
def test_outliers_are_left_out_and_flagged(size, places):
    values = noise(1, 400)
    clean = np.delete(values, places)
    values[0, places] = size
    (model,) = fitted(Learned(400), values)
    assert model[:2] == pytest.approx([clean.mean(), clean.std(ddof=1)])
    assert figures(Learned(400).describe(model)) == {"outliers": {}}


def test_a_long_burst_of_a_sentinel_is_left_out():
    values = noise(1, 400)
    values[0, 100:140] = -9999
    assert fitted(Learned(400), values)[0, :2] == pytest.approx([0, 1], abs=0.1)


@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (lambda x: x + 1.5 * (np.arange(1000) > 400), Flag.STEP),
        (lambda x: remembering(x, 0.7), Flag.MEMORY),
        (np.round, Flag.COARSE),
        (lambda x: 0 * x + 20.1, Flag.FLAT),
    ],
)
def test_a_doubtful_baseline_is_flagged(spoil, flag):
    assert share(Learned(1000), spoil(noise(100, 1000)), flag) > 0.97


def test_a_flat_baseline_signals_at_the_first_departure():
    (alarm,) = feed(Bank(CUSUM, Learned(200)), np.array([20.0] * 500 + [20.1] * 50))
    assert (alarm.reading, alarm.baseline.sd) == (500, (0,))


def test_the_sd_of_subgroups_is_pooled_from_within_them():
    values = noise(1, 500) + np.repeat(noise(1, 100, seed=1), 5)
    pooled = np.sqrt(values.reshape(-1, 5).var(axis=1, ddof=1).mean())
    assert fitted(Learned(500, n=5), values)[0, :2] == pytest.approx([values.mean(), pooled])


def test_given_and_learned_parameters_of_equal_value_give_the_same_signals():
    chart, values = monitors.chart("cusum", k=0.5, h=2, n=5), 3 + 2 * noise(1, 5000)
    learning = Bank(chart, Learned(500, n=5))
    learned = [event.reading - 500 for event in feed(learning, values)]
    given = [event.reading for event in feed(Bank(chart, Given(*models(learning)[0, :2])), values[:, 500:])]
    assert learned == given
    assert len(given) > 10


def test_a_named_estimator_is_used():
    (model,) = fitted(Classical(4, 2, "range"), np.array([[9.0, 11, 10, 12]]))
    assert model[:2] == pytest.approx([10.5, 2 / 1.128379])


def test_whitening_sees_a_break_in_correlation_that_each_component_hides():
    covariance = np.array([[4, 5.7], [5.7, 9]])
    values = noise(4000, 2) @ np.linalg.cholesky(covariance).T
    values[3000:] += [1, -1.5]
    chart = monitors.design("uchis", arl=1e5, dims=2).chart
    for baseline in (Given([0, 0], covariance=covariance), Learned(2000, 2, whiten=True)):
        assert 3000 <= feed(Bank(chart, baseline), values[None])[0].reading < 3050


def test_a_singular_covariance_is_flagged_and_a_break_in_the_relation_signals():
    values = noise(2000, 1) * [1, 2]
    values[1500:, 1] += 0.01
    bank = Bank(monitors.design("uchis", arl=1e5, dims=2).chart, Learned(500, 2, whiten=True))
    assert 1500 <= feed(bank, values[None])[0].reading < 1550
    assert bank.baseline.flags(models(bank)) & Flag.SINGULAR


@pytest.mark.parametrize(
    "covariance", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[1]], [[1, 0], [0]], [[0, 0], [0, 1]]]
)
def test_an_impossible_covariance_is_refused(covariance):
    with pytest.raises(ChartError, match="covariance must be"):
        Given([0, 0], covariance=covariance)


@pytest.mark.parametrize(
    ("spoil", "piece"),
    [
        (lambda x: remembering(x, 0.7), "memory"),
        (lambda x: np.exp(x), "normal_scores"),
        (lambda x: np.repeat(x[:, :2400], 5, axis=1), "ties"),
    ],
)
def test_each_piece_brings_a_named_chart_back_to_its_budget(spoil, piece):
    def budgets(baseline):
        bank = Bank(CUSUM, baseline, Policy("restart"), streams=30)
        return len(feed(bank, spoil(noise(30, 12_000)))) / 300

    only = {"memory": False, "normal_scores": False, "ties": False, piece: True}
    assert budgets(Learned(2000)) > 2.5
    assert 0.15 < budgets(Modelled(2000, Pieces(**only, level="fixed"))) < 1.4


def cyclic(hours, days, step=600):
    times = np.arange(0, days * 86_400, step)
    return 10 * np.sin(2 * np.pi * times / (hours * 3600)) + noise(1, len(times))[0], times * SECOND


@pytest.mark.parametrize(("period", "hours", "days"), [("day", 24, 7), ("week", 168, 21)])
def test_a_cycle_raises_nothing_and_a_step_within_its_range_is_caught_and_sized(period, hours, days):
    values, times = cyclic(hours, 3 * days)
    values[-200:] += 3
    for chart in ("cusum", "auto"):
        bank = auto_bank(chart=chart, arl=1e9, baseline={"learn": 144 * days, "cycle": period})
        (alarm,) = feed(bank, values, times)
        assert 0 <= alarm.reading - (len(values) - 200) < 20
        assert alarm.change.estimate.mean[0] - alarm.baseline.mean[0] == pytest.approx(3, abs=1.5)
        assert alarm.baseline.mean[0] == pytest.approx(values[alarm.reading] - 3, abs=3)


def test_a_sensor_that_sticks_under_a_cycle_is_caught():
    values, times = cyclic(24, 14)
    values[-100:] = values[-101]
    bank = auto_bank(baseline={"learn": 1008, "cycle": "day"})
    found = alarms(feed(bank, values, times))
    assert all(0 < alarm.reading - (len(values) - 100) < 50 for alarm in found)
    assert found[-1].side == "spread_down"


@pytest.mark.parametrize("times", [np.full(500, np.nan), np.arange(500) * 60e6])
def test_a_baseline_too_short_for_its_cycle_says_so(times):
    baseline = auto_bank(chart="cusum", baseline={"learn": 500, "cycle": "day"}).baseline
    assert "no_cycle" in figures(baseline.describe(fitted(baseline, noise(1, 500), times)[0]))


def test_the_audit_seldom_accuses_streams_that_keep_their_budget():
    rng = np.random.default_rng(0)
    verdicts = [over_budget(rng.poisson(2.0, 1000), np.full(1000, 2.0)) for _ in range(2000)]
    assert sum(whole for whole, _ in verdicts) <= 8
    assert sum(len(streams) for _, streams in verdicts) <= 8


def test_the_audit_names_the_streams_at_fault_worst_first():
    raised = np.random.default_rng(0).poisson(0.5, 1000)
    raised[[7, 500]] = 12, 200
    whole, streams = over_budget(raised, np.full(1000, 0.5))
    assert (whole, streams.tolist()) == (True, [500, 7])


def test_one_real_fault_under_a_rare_budget_is_not_a_verdict():
    whole, streams = over_budget([1, 0], [1e-6, 1e-6])
    assert (whole, len(streams)) == (False, 0)
