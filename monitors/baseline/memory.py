"""How a stream remembers, and whether it keeps returning to one level. Each line is one centred stream."""

import math

import numpy as np

from monitors.arrays import Bools, Floats

#: Readings in a batch mean: about as many as a CUSUM sums before it signals.
BATCH = 20
LONG_BATCH = 50
#: A baseline fixes a level only if it is worth the first many independent readings, and well at the second.
LEAST_WORTH, AMPLE_WORTH = 30, 80
_EDGE = 1 - 1e-9


def autoregression(series: Floats, most: int) -> Floats:
    """Coefficients by Burg's method, which is always stable, of the order up to `most` that is best.

    The order is chosen by Hannan and Quinn's criterion, so independent readings nearly always get none.
    """
    streams, count = series.shape
    forward, backward = series[:, 1:], series[:, :-1]
    phi, best = np.zeros((2, streams, most))
    loss, least = np.zeros((2, streams))
    for order in range(min(most, count // 10)):
        energy = (forward * forward + backward * backward).sum(axis=1)
        partial = np.clip(2 * (forward * backward).sum(axis=1) / np.maximum(energy, 1e-300), -_EDGE, _EDGE)
        phi[:, :order] -= partial[:, None] * phi[:, :order][:, ::-1]
        phi[:, order] = partial
        loss += count * np.log1p(-(partial**2)) + 2.5 * math.log(math.log(count))
        best[loss < least] = phi[loss < least]
        least = np.minimum(loss, least)
        forward, backward = (
            forward[:, 1:] - partial[:, None] * backward[:, 1:],
            backward[:, :-1] - partial[:, None] * forward[:, :-1],
        )
    return best


def errors(series: Floats, phi: Floats) -> Floats:
    """The errors of one-step forecasts, from the first that has all its lags."""
    most = phi.shape[1]
    found = series[:, most:].copy()
    for lag in range(1, most + 1):
        found -= phi[:, lag - 1, None] * series[:, most - lag : -lag]
    return found


def rms(series: Floats) -> Floats:
    size: Floats = np.sqrt((series * series).sum(axis=1) / series.shape[1])
    return size


def centred(series: Floats) -> Floats:
    deviations: Floats = series - series.sum(axis=1, keepdims=True) / series.shape[1]
    return deviations


def meander(series: Floats) -> Floats:
    """Nyblom's (1989) statistic for a moving level: the mean square of the running sum, free of scale."""
    deviations = centred(series)
    statistic: Floats = (
        rms(np.cumsum(deviations, axis=1)) ** 2 / np.maximum(rms(deviations) ** 2, 1e-300) / series.shape[1]
    )
    return statistic


def long_run_ratio(series: Floats, batch: int = BATCH) -> Floats:
    """The variance of overlapping batch sums, over what it would be for independent values."""
    deviations = centred(series)
    batch = min(batch, series.shape[1] // 4)
    sums = np.cumsum(deviations, axis=1)
    variance = np.maximum(rms(deviations) ** 2, 1e-300) * batch * (1 - batch / series.shape[1])
    ratio: Floats = rms(sums[:, batch:] - sums[:, :-batch]) ** 2 / variance
    return ratio


def ratio_error(count: int, batch: int = BATCH) -> float:
    """The standard error of `long_run_ratio` for independent values."""
    return math.sqrt(4 * batch / 3 / count)


def forecast_variance(phi: Floats, count: Floats | int) -> Floats:
    """The variance that fitting `phi` adds to the logarithm of the errors' long-run variance.

    The mean lag is bounded, since a CUSUM's sums are too short to feel a longer one.
    """
    lags = np.arange(1, phi.shape[1] + 1)
    mean_lag = np.clip((phi * lags).sum(axis=1) / np.maximum(1 - phi.sum(axis=1), 1e-9), 0, BATCH / 2)
    variance: Floats = 4 * ((phi != 0).sum(axis=1) + 2 * mean_lag) / count
    return variance


def worth(standard: Floats, phi: Floats, shocks: Floats) -> Floats:
    """The independent readings that would fix each stream's level as well as its baseline does."""
    count: Floats = standard.shape[1] * ((1 - phi.sum(axis=1)) / np.maximum(rms(shocks), 1e-100)) ** 2
    return count


def drifts(shocks: Floats, worth: Floats) -> Bools:
    """Streams whose level moved more than their short memory explains.

    The evidence of true wandering grows with the baseline, so more is asked of a longer one, as by
    Schwarz's criterion. A steady stream is misjudged about 5% of the time at 400 readings and 1% at 2,000.
    Less is asked of a baseline that is worth few readings, since its fitted memory hides much of a drift.
    """
    count = max(shocks.shape[1], 400)
    error = ratio_error(shocks.shape[1], LONG_BATCH)
    swings = long_run_ratio(shocks, LONG_BATCH) > 1 + error * math.log(count) / 2
    return (meander(shocks) > 0.2 * math.log(count / 40) * np.minimum(worth / AMPLE_WORTH, 1)) | swings


def smoothing(series: Floats) -> tuple[Floats, Floats]:
    """The EWMA weight that best forecasts a wandering level, and the size of its errors.

    Moving means of 1, 2, 4... readings are tried, and the best is matched by its mean age.
    """
    spans = np.array([span for span in 2 ** np.arange(7) if span <= series.shape[1] // 4])
    sums, first = np.cumsum(series, axis=1), spans[-1]
    sizes = np.column_stack(
        [rms(series[:, first + 1 :] - (sums[:, first:-1] - sums[:, first - n : -n - 1]) / n) for n in spans]
    )
    return 2 / (spans[sizes.argmin(axis=1)] + 1), sizes.min(axis=1)
