"""How large a change is now and was at its peak, from the readings since it began.

A signal's own estimate is the mean since the onset, which is right for a step and half the truth of a drift.
"""

import math
from typing import Literal

import numpy as np

from monitors.arrays import Floats
from streams.views.models import Sizes

#: A difference is real if it is this many standard errors.
_SURE = 3.0
#: A peak is smoothed until its standard error is this share of it.
_PRECISION = 0.1
#: A change is growing or shrinking if it has lately moved by this share of itself.
_LATELY = 0.05
#: Readings behind each estimate of an sd.
_SD_WINDOW = 50


def level_sizes(distances: Floats, at_alarm: float | None, sd: float, *, ongoing: bool) -> Sizes:
    """`distances` are from the level before the change, which had the noise `sd`."""
    noise = max(noise_of(distances), sd)
    now = _present_level(distances, noise)
    known = [now] * ongoing + ([] if at_alarm is None else [at_alarm]) or [float(distances.mean())]
    peak = max(known, key=abs)
    rough = float(np.abs(smoothed(distances, len(distances) // 10)).max())
    window = min(math.ceil((noise / (_PRECISION * max(abs(peak), rough, 1e-300))) ** 2), len(distances))
    means = smoothed(distances, window)
    # An episode may end with a swing the other way, which is not the change that it was raised for.
    furthest = float(means[(means * math.copysign(1, peak)).argmax()])
    if (furthest - peak) * math.copysign(1, peak) > _SURE * noise / math.sqrt(max(window, 1)):
        peak = furthest
    trend = _trend(distances * math.copysign(1, now), noise, abs(now)) if ongoing else None
    if trend == "shrinking" and abs(now) > (1 - _LATELY) * abs(peak):  # it has since come back
        trend = "steady"
    return Sizes(of="mean", sd=sd, alarm=at_alarm, peak=peak, now=now if ongoing else None, trend=trend)


def spread_sizes(values: Floats, at_alarm: float | None, sd: float, *, rising: bool, ongoing: bool) -> Sizes:
    """The sd of `values`, of which there are at least two, where it was `sd` before."""
    stretches = np.array_split(values, max(len(values) // _SD_WINDOW, 1))
    spreads = np.array([stretch.std(ddof=1) for stretch in stretches])
    spreads[[np.ptp(stretch) == 0 for stretch in stretches]] = 0.0  # rounding leaves equal values an sd
    # Stretches that differ only by chance are pooled.
    now, error = float(spreads[-1]), _SURE / math.sqrt(2 * len(stretches[-1]))
    pooled = float(np.sqrt(np.mean(spreads**2)))
    extreme = float(spreads.max() if rising else spreads.min())
    now, extreme = (pooled if abs(each - pooled) <= error * pooled else each for each in (now, extreme))
    peak = (max if rising else min)([extreme, *[now] * ongoing, *([] if at_alarm is None else [at_alarm])])
    trend = _trend(np.abs(values - values.mean()), 0.6 * pooled, now) if ongoing and rising else None
    return Sizes(of="sd", sd=sd, alarm=at_alarm, peak=peak, now=now if ongoing else None, trend=trend)


def noise_of(values: Floats) -> float:
    """The sd of the noise alone: neither a slope, a step nor a spike adds to it. 0 for a few values."""
    if len(values) < 10:
        return 0.0
    return float(np.median(np.abs(np.diff(values, 2)))) / (0.6745 * math.sqrt(6))


def smoothed(values: Floats, window: int) -> Floats:
    """The mean of each run of `window` values."""
    if window <= 1:
        return values
    sums = np.concatenate([[0.0], np.cumsum(values)])
    means: Floats = (sums[window:] - sums[:-window]) / window
    return means


def _present_level(values: Floats, noise: float) -> float:
    """From the longest latest stretch whose mean agrees with those of all shorter ones, and its slope."""
    low, high, length = -math.inf, math.inf, 1
    for power in range(len(values).bit_length() + 1):
        window = min(1 << power, len(values))
        mean, error = float(values[-window:].mean()), _SURE * noise / math.sqrt(window)
        low, high = max(low, mean - error), min(high, mean + error)
        if low > high:
            break
        length = window
    latest, places = values[-length:], np.arange(length) - (length - 1) / 2
    if length > 3:
        slope = float(places @ latest / (places @ places))
        # Where a longer stretch disagreed, the level is known to be moving, so a hint of a slope will do.
        if abs(slope) * math.sqrt(places @ places) > (_SURE if length == len(values) else 1.0) * noise:
            return float(latest.mean() + slope * places[-1])
    return float(latest.mean())


def _trend(sizes: Floats, noise: float, now: float) -> Literal["growing", "steady", "shrinking"] | None:
    """The latest stretch against the one before. None while there are too few readings to tell."""
    length = min(len(sizes) // 3, max(len(sizes) // 6, 50))
    if length < 5:
        return None
    gain = float(sizes[-length:].mean() - sizes[-2 * length : -length].mean())
    if abs(gain) <= max(_SURE * noise * math.sqrt(2 / length), _LATELY * now):
        return "steady"
    return "growing" if gain > 0 else "shrinking"
