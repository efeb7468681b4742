"""The in-control laws through which Yeh's charts turn a reading into a uniform score."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from monitors.arrays import Floats
from monitors.charts.cdfs import gamma_cdf, normal_cdf, student_cdf
from monitors.charts.scores import require
from monitors.jit import kernel
from monitors.runlength import noise
from monitors.runlength.laws import ROOT3, Curve, Gamma, Law, Mapped, Normal, Symmetric, uniform_score

LawName = Literal["normal", "laplace", "logistic", "student", "gamma", "lognormal"]

NORMAL, LAPLACE, LOGISTIC, STUDENT, GAMMA, LOGNORMAL = range(6)
#: The laws that take a shape, with its bounds: degrees of freedom, the gamma shape, the sd of the logarithm.
SHAPES = {"student": (2.1, 1e6), "gamma": (0.1, 1e4), "lognormal": (0.01, 2.0)}


class Transform(NamedTuple):
    """A reading z has the law of a textbook variable x = `stretch * z + offset`."""

    code: int
    shape: float = 0.0
    stretch: float = 1.0
    offset: float = 0.0

    def quantile(self, u: Floats) -> Floats:
        """The reading below which a share `u` lies."""
        with np.errstate(divide="ignore"):
            return (_quantile(self.code, self.shape, u) - self.offset) / self.stretch

    def law(self, shift: float = 0.0, scale: float = 1.0) -> Law:
        """The law of `shift + scale * z`."""
        gain = scale / self.stretch
        if self.code == NORMAL:
            return Normal(shift, gain)
        if self.code in (GAMMA, LOGNORMAL):
            origin = shift - gain * self.offset
            skewed = Gamma(self.shape, 1.0) if self.code == GAMMA else _lognormal(self.shape)
            return Mapped(skewed, lambda x: origin + gain * x, lambda y: (y - origin) / gain, scale)
        return Symmetric(_tail(self.code, self.shape), shift, gain, 1.0, self.code == LAPLACE)

    def score(self, readings: Law) -> Law:
        """The law of the score sqrt(12) (u - 1/2) when z really follows `readings`."""
        own = self.law()
        return uniform_score(readings, own.cdf, self.quantile, readings.width / own.width)


def named_transform(name: LawName, shape: float | None) -> Transform:
    """The law `name`, brought to mean 0 and variance 1."""
    if name not in SHAPES:
        require(shape is None, "shape", f"left out for the {name} law", shape)
        plain = {"normal": (NORMAL, 1.0), "laplace": (LAPLACE, 1.0), "logistic": (LOGISTIC, math.pi / ROOT3)}
        return Transform(plain[name][0], 0.0, plain[name][1])
    low, high = SHAPES[name]
    require(shape is not None and low <= shape <= high, "shape", f"from {low} to {high:g} for {name}", shape)
    assert shape is not None
    if name == "student":
        return Transform(STUDENT, shape, math.sqrt(shape / (shape - 2)))
    if name == "gamma":
        return Transform(GAMMA, shape, math.sqrt(shape), shape)
    mean = math.exp(shape**2 / 2)
    return Transform(LOGNORMAL, shape, mean * math.sqrt(math.expm1(shape**2)), mean)


@kernel
def textbook_cdf(code: float, shape: float, x: float) -> float:
    """The distribution function of a transform's textbook variable."""
    if code == NORMAL:
        return normal_cdf(x)
    if code == LAPLACE:
        return 0.5 - math.copysign(0.5, x) * math.expm1(-abs(x) * math.sqrt(2.0))
    if code == LOGISTIC:
        return 0.5 + 0.5 * math.tanh(x / 2)
    if code == STUDENT:
        return student_cdf(shape, x)
    if code == GAMMA:
        return gamma_cdf(shape, x)
    return normal_cdf(math.log(x) / shape) if x > 0.0 else 0.0


def _quantile(code: int, shape: float, u: Floats) -> Floats:
    if code == LAPLACE:
        return np.asarray(np.sign(0.5 - u) * np.log(2 * np.minimum(u, 1 - u)) * noise.LAPLACE_SCALE)
    if code == LOGISTIC:
        return special.logit(u)
    if code == STUDENT:
        return np.asarray(np.copysign(special.stdtrit(shape, u), u - 0.5))
    if code == GAMMA:
        return np.asarray(special.gammaincinv(shape, u))
    return special.ndtri(u) if code == NORMAL else np.exp(shape * special.ndtri(u))


def _tail(code: int, shape: float) -> Curve:
    if code == STUDENT:
        return lambda x: special.stdtr(shape, x)
    return special.expit if code == LOGISTIC else lambda x: noise.cdf("laplace", x)


def _lognormal(sd: float) -> Law:
    return Mapped(Normal(0.0, sd), np.exp, lambda y: np.log(np.maximum(y, 1e-300)), sd)


def uniform_reference(mean: float) -> float:
    """The best k for uniform scores whose mean has moved to `mean`.

    Tilt the uniform law until it has that mean: k makes the CUSUM the likelihood ratio of the tilt.
    """
    low, high = 1e-6, 12.0  # a steeper tilt gains nothing, and leaves k too near the largest score
    for _ in range(50):
        x = (low + high) / 2
        low, high = (x, high) if ROOT3 * (1 / math.tanh(x) - 1 / x) < abs(mean) else (low, x)
    return float(f"{ROOT3 * math.log(math.sinh(x) / x) / x:.2g}")  # the delay is flat around the best k
