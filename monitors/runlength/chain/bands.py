"""The chances of the bands between gauges, each accurate however small, and of sums of scores."""

import math

import numpy as np
from scipy.special import chdtr, chdtrc, chndtr, gammaln, xlogy

from monitors.arrays import Floats
from monitors.errors import ChartError
from monitors.runlength import noise
from monitors.runlength.process import Process


def signed_bands(gauges: tuple[float, ...], process: Process) -> Floats:
    """The chances of the bands that the gauges cut on both sides of the target, from the lowest up."""
    edges = np.array([-gauge for gauge in reversed(gauges)] + list(gauges))
    edges = (edges - process.mean(1)[0]) / process.scale
    return _between(noise.cdf(process.noise, edges), noise.sf(process.noise, edges))


def folded(chances: Floats) -> Floats:
    """From `signed_bands`, the chances of the bands of the absolute value, from the middle out."""
    middle = len(chances) // 2
    bands = chances[middle:].copy()
    bands[1:] += chances[:middle][::-1]
    return bands


def chi_square_bands(gauges: Floats, dims: int, noncentrality: float) -> Floats:
    """The chances of the bands of a noncentral chi-square, from the lowest up."""
    if noncentrality == 0:
        return _between(chdtr(dims, gauges), chdtrc(dims, gauges))
    # Beyond 40 sd the answer is 0 or 1, and the library's series may not converge.
    gaps = np.sqrt(gauges) - math.sqrt(noncentrality)
    near = (gaps > -40) & (gaps < 40 + math.sqrt(dims))
    below = (gaps > 0).astype(float)
    below[near] = chndtr(gauges[near], dims, noncentrality)
    above = 1 - below
    for index in np.flatnonzero(near & (above < 1e-5)):
        above[index] = _far_tail(float(gauges[index]), dims, noncentrality)
    return _between(below, above)


def quadratic_form_bands(gauges: Floats, weights: Floats, offsets: Floats) -> Floats:
    """The chances of the bands of sum(weight (z + offset)^2), for each row of `weights` and `offsets`.

    The form is a mixture of scaled central chi-squares (Ruben, 1962). Only those that can fall below the
    outer gauge are needed.
    """
    least = weights.min(axis=1, keepdims=True)
    reach = float(gauges[-1] / least.min()) / 2
    if reach > 600:
        raise ChartError(f"a gauge of {gauges[-1]:g} times the variance is too far out to be computed")
    terms = np.arange(int(reach + 9 * math.sqrt(reach)) + 20)
    ratios, squares = 1 - least / weights, np.minimum(offsets**2, 1e6)
    slopes = np.array([(ratios**j * (ratios + (j + 1) * squares * (1 - ratios))).sum(axis=1) for j in terms])
    shares = np.zeros_like(slopes)
    shares[0] = np.exp((np.log(least / weights) - squares).sum(axis=1) / 2)
    for j in terms[1:]:
        shares[j] = (slopes[:j][::-1] * shares[:j]).sum(axis=0) / (2 * j)
    freedom = weights.shape[1] + 2 * terms[:, None]
    below = np.array([(shares * chdtr(freedom, gauge / least.T)).sum(axis=0) for gauge in gauges]).T
    return np.maximum(np.diff(below, prepend=0.0, append=1.0), 0.0)


def summed(chances: Floats, n: int) -> Floats:
    """The law of the sum of `n` independent scores, each on consecutive whole numbers."""
    total = chances
    for _ in range(n - 1):
        total = np.convolve(total, chances)
    return total


def _between(below: Floats, above: Floats) -> Floats:
    lower, upper = [0.0, *below.tolist(), 1.0], [1.0, *above.tolist(), 0.0]
    bands = [
        lower[i + 1] - lower[i] if lower[i] < 0.5 else upper[i] - upper[i + 1] for i in range(len(below) + 1)
    ]
    return np.maximum(bands, 0.0)


def _far_tail(gauge: float, dims: int, noncentrality: float) -> float:
    """The upper tail as a Poisson mixture of central tails, over the terms that matter."""
    mean = noncentrality / 2
    peak = max(mean, math.sqrt(mean * gauge / 2))
    terms = np.arange(max(0, int(mean - 10 * math.sqrt(mean))), int(peak + 10 * math.sqrt(peak)) + 40)
    weights = np.exp(xlogy(terms, mean) - mean - gammaln(terms + 1))
    return float(weights @ chdtrc(dims + 2 * terms, gauge))
