"""The law of a count, and the run length of a CUSUM of counts.

One family (Katz 1965) covers all counts. By the ratio of variance to mean it is binomial below 1, Poisson
at 1 and negative binomial above.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from monitors.arrays import Floats
from monitors.jit import kernel

#: A ratio of variance to mean this near 1 is Poisson's.
POISSON = 1e-9
#: Terms of a tail that are added up. The rest are bounded, which overstates a tail by a few percent at most.
TERMS = 300
#: A limit from `diffusion_limit` aims this much above the budget, to cover the steps of a count.
MARGIN, MARGIN_FOR_FEW = 1.25, 0.5
#: The mean overshoots of both ends of a normal random walk, in sd (Siegmund 1985).
NORMAL_OVERSHOOT = 1.166


@dataclass(frozen=True)
class CountLaw:
    """Counts with this `mean`, and a variance of `ratio` times that. None exceeds `most`."""

    mean: float
    ratio: float = 1.0
    most: float = math.inf

    def tails(self, counts: ArrayLike) -> tuple[Floats, Floats]:
        """The chances of less than each whole number, and of at least it. Each keeps its small digits."""
        asked = np.asarray(counts, float)
        x, excess = np.maximum(asked, 1.0), self.ratio - 1
        never = (asked > self.most) | (self.mean == 0)
        if abs(excess) < POISSON:
            below, above = special.gammaincc(x, self.mean), special.gammainc(x, self.mean)
        else:
            other = self.mean / abs(excess) - (x - 1) * (excess < 0)
            never |= other < 1e-9 * (excess < 0)
            chance = excess / self.ratio if excess > 0 else -excess
            below, above = special.betaincc(x, other, chance), special.betainc(x, other, chance)
        cases = [asked <= 0, never]
        return np.select(cases, [0.0, 1.0], below), np.select(cases, [1.0, 0.0], above)

    def chances(self, first: int, last: int) -> Floats:
        """The chance of each count from `first` to `last`. The two ends take all that lies beyond them."""
        below, above = self.tails(np.arange(first + 1, last + 1))
        below, above = np.concatenate([[0], below, [1]]), np.concatenate([[1], above, [0]])
        return np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))

    def from_normal(self, noise: Floats) -> Floats:
        """The counts at the quantiles of standard normal `noise`."""
        first, scores = _normal_scores(self)
        return np.asarray(first + np.searchsorted(scores, noise), float)

    def root(self, sign: float, k: float) -> tuple[float, float, float]:
        """For a sum of `sign` * (count - `k`) that drifts down: what to multiply it by to make it a log
        likelihood ratio, and then its drift and overshoot."""
        low, high = 0.0, 30.0
        if sign > 0 and self.ratio > 1:
            high = math.log(self.ratio / (self.ratio - 1))
        for _ in range(60):
            slope = (low + high) / 2
            falls = _cumulant(self.mean, self.ratio, sign * slope) < sign * slope * k
            low, high = (slope, high) if falls else (low, slope)
        return high, high * abs(k - self.mean), float(_overshoot(self.mean, self.ratio, sign * high))

    def diffusion_rate(self, sign: float, k: float, h: float) -> float | None:
        """One over Siegmund's ARL of such a sum, or None if it does not drift down."""
        if sign * (k - self.mean) <= 0:
            return None
        slope, drift, overshoot = self.root(sign, k)
        reach = min(slope * h + overshoot, 600)
        return drift / (math.expm1(reach) - reach)


def _cumulant(mean: Floats | float, ratio: Floats | float, slope: Floats | float) -> Floats:
    """The logarithm of the mean of exp(slope * count)."""
    excess = np.where(np.abs(ratio - 1) < POISSON, -1e-100, ratio - 1)
    return np.asarray(-mean / excess * np.log1p(-excess * np.expm1(slope)))


def _overshoot(mean: Floats | float, ratio: Floats | float, slope: Floats | float) -> Floats:
    """It joins that of a normal walk to that of rare jumps, for counts halfway to the changed ones."""
    widens = 1 / (1 - (ratio - 1) * np.expm1(slope / 2))
    mean, ratio = mean * np.exp(slope / 2) * widens, ratio * widens
    in_counts = np.hypot(NORMAL_OVERSHOOT * np.sqrt(mean * ratio), (2 * ratio - 1) / 3)
    return np.asarray(np.abs(slope) * in_counts)


@lru_cache(maxsize=16)
def _normal_scores(law: CountLaw) -> tuple[int, Floats]:
    reach = 10 * math.sqrt(law.mean * law.ratio) + 40 * law.ratio
    first = max(0, int(law.mean - reach))
    below, above = law.tails(np.arange(first + 1, int(law.mean + reach) + 2))
    return first, np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


@kernel
def surprise(count: float, mean: float, ratio: float, upward: bool) -> float:
    """Minus the logarithm of the chance of `count` or more if `upward`, or else of `count` or less."""
    excess = ratio - 1 if abs(ratio - 1) >= POISSON else 0.0
    size = mean / abs(excess) if excess else 0.0
    if mean <= 0 or ratio <= 0 or (excess < 0 and count >= size + 1 - 1e-9):
        return 1e6
    if excess > 0:
        log = math.lgamma(count + size) - math.lgamma(size) + count * math.log(excess / ratio)
        log -= size * math.log(ratio)
    elif excess < 0:
        log = math.lgamma(size + 1) - math.lgamma(size - count + 1) + count * math.log(-excess)
        log += (size - count) * math.log(ratio)
    else:
        log = count * math.log(mean) - mean
    total, term, factor, x = 1.0, 1.0, 0.0, count
    for _ in range(TERMS):
        if upward:
            factor = max((mean + excess * x) / (ratio * (x + 1)), 0.0)
        else:
            factor = ratio * x / (mean + excess * (x - 1)) if x >= 1 else 0.0
        term *= factor
        total += term
        x += 1 if upward else -1
        if term < 1e-9 * total:
            break
    factor = max(factor, excess / ratio) if upward else factor
    if factor >= 1:
        return 0.0
    return max(math.lgamma(count + 1) - log - math.log(total + term * factor / (1 - factor)), 0.0)


@dataclass(frozen=True)
class Tilt:
    """A log likelihood ratio for a changed rate, `slope * count - offset`, with what its ARL depends on."""

    slope: Floats
    offset: Floats
    #: How fast the sum falls in control, and how far it overshoots its two ends.
    drift: Floats
    overshoot: Floats


def tilt(rate: Floats, size: Floats, dispersion: Floats, shift: float, bounded: bool, upward: bool) -> Tilt:
    """The ratio for a move of `shift` sd, or by a factor of 1 + `shift` if that is less, as for rare events.

    Fewer defectives are taken as more good units. For counts that vary more than a binomial's, that gives
    both sides a tail at least as heavy as a beta-binomial's.
    """
    turned = bounded and not upward
    rate = 1 - rate if turned else rate
    mean, ratio = rate * size, dispersion * (1 - rate * bounded)
    variance = mean * ratio
    factor = 1 + shift * dispersion / np.sqrt(np.maximum(variance, dispersion**2))
    factor = factor if upward or turned else 1 / factor
    slope = np.log(factor * dispersion / (1 + factor * (dispersion - 1)))
    offset, overshoot = _cumulant(mean, ratio, slope), _overshoot(mean, ratio, slope)
    drift = np.maximum(offset - slope * mean, 0.0)
    if turned:
        slope, offset = -slope, offset - slope * size
    return Tilt(slope, offset, drift, overshoot)


@kernel
def diffusion_limit(arl: float, drift: float, overshoot: float) -> float:
    """The limit of a sum of log likelihood ratios for this ARL, a little on the safe side.

    It solves Siegmund's ARL = (exp(H) - H - 1) / drift for H, the limit plus the overshoot.
    """
    y = MARGIN * arl * drift + MARGIN_FOR_FEW
    return max(math.log(y + 1 + math.log(y + 1 + math.sqrt(2 * y))) - overshoot, 0.1)
