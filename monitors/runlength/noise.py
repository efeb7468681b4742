"""The noise laws of the what-if runs (Chung 1985, chapter 5). All are symmetric about 0.

The first three have unit variance. The Cauchy law has none, and is scaled to hold 90% within +-1.645.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from monitors.arrays import Floats
from monitors.runlength.process import Noise

LAPLACE_SCALE = math.sqrt(0.5)
CAUCHY_SCALE = 1.645 / math.tan(0.45 * math.pi)
#: One contaminated reading in twenty has three times the standard deviation of the rest.
WILD_SHARE = 0.05
TAME_SD = math.sqrt(1 / 1.4)
WILD_SD = 3 * TAME_SD


def cdf(noise: Noise, x: ArrayLike) -> Floats:
    """P(noise <= x), accurate far into the lower tail."""
    x = np.asarray(x, dtype=float)
    if noise == "laplace":
        tail = 0.5 * np.exp(-np.abs(x) / LAPLACE_SCALE)
        return np.asarray(np.where(x < 0, tail, 1 - tail))
    if noise == "contaminated":
        return np.asarray((1 - WILD_SHARE) * ndtr(x / TAME_SD) + WILD_SHARE * ndtr(x / WILD_SD))
    if noise == "cauchy":
        return np.asarray(np.arctan2(CAUCHY_SCALE, -x) / math.pi)
    return np.asarray(ndtr(x))


def sf(noise: Noise, x: ArrayLike) -> Floats:
    """P(noise > x), accurate far into the upper tail."""
    return cdf(noise, -np.asarray(x, dtype=float))


def draw(noise: Noise, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Independent values of the law."""
    if noise == "laplace":
        return rng.laplace(0.0, LAPLACE_SCALE, shape)
    if noise == "cauchy":
        return CAUCHY_SCALE * rng.standard_cauchy(shape)
    normal = rng.standard_normal(shape)
    if noise == "contaminated":
        normal *= np.where(rng.random(shape) < WILD_SHARE, WILD_SD, TAME_SD)
    return normal
