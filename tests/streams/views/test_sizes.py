import numpy as np
import pytest

from streams.views.sizes import level_sizes, spread_sizes

TICKS = np.arange(400)


@pytest.mark.parametrize(
    ("shape", "now", "peak", "trend"),
    [
        (np.full(400, 2.0), 2, 2, "steady"),
        (TICKS / 40, 10, 10, "growing"),
        (-TICKS / 40, -10, -10, "growing"),
        (10 - np.abs(TICKS - 200) / 25, 2, 10, "shrinking"),
        (6 * (1 - np.exp(-TICKS / 20)), 6, 6, "steady"),
    ],
)
def test_nine_noisy_changes_in_ten_are_sized_within_a_fifth_and_get_their_trend(shape, now, peak, trend):
    noises = np.random.default_rng(0).standard_normal((100, len(shape)))
    found = [level_sizes(shape + noise, shape[0], 1.0, ongoing=True) for noise in noises]
    assert np.quantile([abs(each.now - now) for each in found], 0.9) < max(0.2 * abs(now), 0.6)
    assert np.quantile([abs(each.peak - peak) for each in found], 0.9) < 0.2 * abs(peak)
    assert sum(each.trend == trend for each in found) >= 90


def test_the_peak_is_on_the_side_of_the_alarm_and_what_is_at_its_peak_is_not_shrinking():
    fall_and_recovery = np.concatenate([np.full(100, -10.0), np.full(100, 50.0)])
    assert level_sizes(fall_and_recovery, -5.0, 1.0, ongoing=False).peak == -10
    dip_and_climb = np.concatenate([np.full(240, 10.0), np.linspace(2, 12, 60)])
    assert level_sizes(dip_and_climb, 5.0, 0.1, ongoing=True).trend == "steady"


def test_noise_that_grows_has_its_present_sd():
    values = np.random.default_rng(1).standard_normal(400) * (1 + TICKS / 50) ** 1.5
    found = spread_sizes(values, 2.0, 1.0, rising=True, ongoing=True)
    assert found.now == pytest.approx(25, rel=0.25)
    assert found.peak >= found.now
