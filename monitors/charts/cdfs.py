"""Distribution functions for use inside a chart's step, where scipy's cannot be called.

The continued fractions are those of Abramowitz and Stegun (6.5.31 and 26.5.8), by Lentz's method.
"""

import math

from monitors.jit import kernel

TOLERANCE = 1e-15
TINY = 1e-300
MAX_TERMS = 5000
ROOT_HALF = math.sqrt(0.5)


@kernel
def normal_cdf(z: float) -> float:
    """P(Z <= z) for a standard normal Z."""
    return 0.5 + 0.5 * math.erf(z * ROOT_HALF)


@kernel
def gamma_cdf(shape: float, x: float) -> float:
    """The regularised lower incomplete gamma function."""
    if not x > 0.0:
        return 0.0
    if x > 60.0 + 3.0 * shape:
        return 1.0
    front = math.exp(shape * math.log(x) - x - math.lgamma(shape))
    if x < shape + 12.0:
        term = total = 1.0 / shape
        for i in range(1, MAX_TERMS):
            term *= x / (shape + i)
            total += term
            if term < TOLERANCE * total:
                break
        return min(front * total, 1.0)
    b = x + 1.0 - shape
    c, d = 1.0 / TINY, 1.0 / b
    fraction = d
    for i in range(1, MAX_TERMS):
        a, b = i * (shape - i), b + 2.0
        c, d = b + a / c, 1.0 / (b + a * d)
        fraction *= c * d
        if abs(c * d - 1.0) < TOLERANCE:
            break
    return 1.0 - front * fraction


@kernel
def fisher_cdf(top: float, bottom: float, ratio: float) -> float:
    """P(F <= ratio) for Fisher's F with these degrees of freedom."""
    odds = top * ratio / bottom
    if not odds > 0.0:
        return 0.0
    if odds > 1e100:
        return 1.0
    a, b, x, rest = top / 2, bottom / 2, odds / (1.0 + odds), 1.0 / (1.0 + odds)
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    front = math.exp(a * math.log(x) - b * math.log1p(odds) - log_beta)
    if x < (a + 1.0) / (a + b + 2.0):
        return front * _beta_fraction(a, b, x) / a
    return 1.0 - front * _beta_fraction(b, a, rest) / b


@kernel
def student_cdf(df: float, t: float) -> float:
    """P(T <= t) for Student's T."""
    return 0.5 + math.copysign(0.5 * fisher_cdf(1.0, df, t * t), t)


@kernel
def _beta_fraction(a: float, b: float, x: float) -> float:
    c, d = 1.0, 1.0 / (1.0 - (a + b) * x / (a + 1.0))
    fraction = d
    for i in range(2, MAX_TERMS):
        m = i // 2
        term = x * (m * (b - m) if i % 2 == 0 else -(a + m) * (a + b + m)) / ((a + i - 1.0) * (a + i))
        c, d = 1.0 + term / c, 1.0 / (1.0 + term * d)
        fraction *= c * d
        if abs(c * d - 1.0) < TOLERANCE and i % 2 == 1:
            break
    return fraction
