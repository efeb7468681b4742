"""Continuous laws of a chart's score, in the terms that the integral equations need.

A law is its two tail functions, so that neither tail is ever got by subtraction, and the places where its
density is not smooth. New laws come from old ones by negating, folding or a rising map.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from monitors.arrays import Floats
from monitors.runlength import noise
from monitors.runlength.process import Process

Curve = Callable[[Floats], NDArray[Any]]

ROOT3 = math.sqrt(3.0)


class Law:
    """The law of one score."""

    #: The distance over which the density changes, away from its kinks: about a standard deviation.
    width: float = 1.0
    support: tuple[float, float] = (-math.inf, math.inf)
    #: Where the density or its slope jumps. The finite ends of the support are among them.
    kinks: tuple[float, ...] = ()
    #: The kinks at which the density has a pole or a fractional power.
    cusps: tuple[float, ...] = ()

    def cdf(self, y: Floats) -> Floats:
        """P(score <= y)."""
        raise NotImplementedError

    def sf(self, y: Floats) -> Floats:
        """P(score > y)."""
        raise NotImplementedError

    def negated(self) -> "Law":
        """The law of minus the score: this very object if it is symmetric, which saves half the work."""
        return Negated(self)


class Normal(Law):
    """The normal law."""

    def __init__(self, mean: float = 0.0, sd: float = 1.0) -> None:
        self.mean, self.width = mean, sd

    def cdf(self, y: Floats) -> Floats:
        return special.ndtr((y - self.mean) / self.width)

    def sf(self, y: Floats) -> Floats:
        return special.ndtr((self.mean - y) / self.width)

    def negated(self) -> Law:
        return Normal(-self.mean, self.width) if self.mean else self


class Uniform(Law):
    """Yeh's score in control: uniform with mean 0 and variance 1."""

    support = kinks = (-ROOT3, ROOT3)

    def cdf(self, y: Floats) -> Floats:
        return np.clip(0.5 + y / (2 * ROOT3), 0.0, 1.0)

    def sf(self, y: Floats) -> Floats:
        return self.cdf(-y)

    def negated(self) -> Law:
        return self


class Gamma(Law):
    """The gamma law, which is that of a sample variance or of a power of exponential-power noise."""

    support, kinks = (0.0, math.inf), (0.0,)

    def __init__(self, shape: float, scale: float) -> None:
        self.shape, self.scale = shape, scale
        self.width = scale * math.sqrt(max(shape, 1.0))
        self.cusps = () if float(shape).is_integer() else self.kinks

    def cdf(self, y: Floats) -> Floats:
        x = np.maximum(y, 0.0) / self.scale
        return np.asarray(special.erf(np.sqrt(x)) if self.shape == 0.5 else special.gammainc(self.shape, x))

    def sf(self, y: Floats) -> Floats:
        x = np.maximum(y, 0.0) / self.scale
        return np.asarray(special.erfc(np.sqrt(x)) if self.shape == 0.5 else special.gammaincc(self.shape, x))


class Symmetric(Law):
    """`shift + scale * noise`, given the lower tail of a symmetric noise. `peaked` noise has a kink at 0."""

    def __init__(self, tail: Curve, shift: float, scale: float, width: float, peaked: bool = False) -> None:
        self.tail, self.shift, self.scale = tail, shift, scale
        self.width = width * scale
        self.kinks = (shift,) if peaked else ()

    def cdf(self, y: Floats) -> Floats:
        return self.tail((y - self.shift) / self.scale)

    def sf(self, y: Floats) -> Floats:
        return self.tail((self.shift - y) / self.scale)

    def negated(self) -> Law:
        return Negated(self) if self.shift else self


class Negated(Law):
    """Minus a score."""

    def __init__(self, law: Law) -> None:
        self.law, self.width = law, law.width
        self.support = (-law.support[1], -law.support[0])
        self.kinks, self.cusps = tuple(-at for at in law.kinks), tuple(-at for at in law.cusps)

    def cdf(self, y: Floats) -> Floats:
        return self.law.sf(-y)

    def sf(self, y: Floats) -> Floats:
        return self.law.cdf(-y)


class Folded(Law):
    """The absolute value of a score whose support includes 0."""

    def __init__(self, law: Law) -> None:
        self.law, self.width = law, law.width
        self.support = (0.0, max(-law.support[0], law.support[1]))
        self.kinks, self.cusps = tuple({0.0, *map(abs, law.kinks)}), tuple(set(map(abs, law.cusps)))

    def cdf(self, y: Floats) -> Floats:
        y = np.maximum(y, 0.0)
        return self.law.cdf(y) - self.law.cdf(-y)

    def sf(self, y: Floats) -> Floats:
        y = np.maximum(y, 0.0)
        return self.law.sf(y) + self.law.cdf(-y)


class Mapped(Law):
    """A rising function of a score. Every kink is taken for a cusp, since a map can make it one."""

    def __init__(self, law: Law, forward: Curve, inverse: Curve, width: float) -> None:
        self.law, self.inverse, self.width = law, inverse, width
        low, high, *kinks = forward(np.array([*law.support, *law.kinks])).tolist()
        self.support = (low, high)
        self.kinks = self.cusps = tuple(at for at in {low, high, *kinks} if math.isfinite(at))

    def cdf(self, y: Floats) -> Floats:
        return self.law.cdf(self.inverse(np.clip(y, *self.support)))

    def sf(self, y: Floats) -> Floats:
        return self.law.sf(self.inverse(np.clip(y, *self.support)))


def uniform_score(law: Law, cdf: Curve, quantile: Curve, width: float) -> Law:
    """The law of sqrt(12) (cdf(x) - 1/2) when x follows `law` and not the law that `cdf` describes."""
    return Mapped(
        law, lambda x: ROOT3 * (2 * cdf(x) - 1), lambda y: quantile((ROOT3 + y) / (2 * ROOT3)), min(width, 1)
    )


def scalar_shift(process: Process) -> float:
    """The shift of a process of single values."""
    return process.shift if isinstance(process.shift, float) else float(process.mean(1)[0])


def mean_law(process: Process, n: int) -> Law | None:
    """The law of sqrt(n) times the mean of `n` readings. None if they have memory or it has no formula."""
    if not process.independent:
        return None
    shift = scalar_shift(process)
    if process.noise == "normal":
        return Normal(shift * math.sqrt(n), process.scale)
    if n > 1:
        return None
    width = 2 * noise.CAUCHY_SCALE if process.noise == "cauchy" else noise.LAPLACE_SCALE
    peaked = process.noise == "laplace"
    return Symmetric(lambda x: noise.cdf(process.noise, x), shift, process.scale, width, peaked)


def variance_law(process: Process, n: int) -> Law | None:
    """The law of the sample variance of `n` > 1 readings. None unless they are independent and normal."""
    if not process.independent or process.noise != "normal":
        return None
    return Gamma((n - 1) / 2, 2 * process.scale**2 / (n - 1))
