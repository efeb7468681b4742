"""Stationary ARMA(p, q) series and the means of their subgroups (King 2008, chapters 2 and 3).

`x[t] = sum phi[i] x[t-i] + a[t] - sum theta[j] a[t-j]`, with shocks `a` of unit variance. Theta has Box
and Jenkins' sign, the opposite of statsmodels'. A subgroup is `n` readings in a row; `gap` more are skipped.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from monitors.arrays import Floats
from monitors.errors import ChartError

MAX_ORDER = 50
#: A root this near the unit circle is taken to be on it: the variances would keep few digits.
MARGIN = 1e-6
MAX_LAG = 2_000_000

#: Coefficients as a user gives them: a list, or one number.
Terms = float | tuple[float, ...]


def terms(given: Terms) -> tuple[float, ...]:
    """Always a tuple."""
    return (float(given),) if isinstance(given, int | float) else tuple(given)


def radius(coefficients: tuple[float, ...]) -> float:
    """The rate at which the recursion `x[t] = sum c[i] x[t-i]` forgets. It is stable below 1."""
    if not any(coefficients):
        return 0.0
    return float(np.abs(np.roots([1.0, *(-c for c in coefficients)])).max())


def check_stable(name: str, coefficients: tuple[float, ...], quality: str) -> None:
    """Refuse a lag polynomial with a root on or inside the unit circle."""
    if len(coefficients) > MAX_ORDER:
        raise ChartError(f"{name} has {len(coefficients)} terms; the most is {MAX_ORDER}")
    if not all(map(math.isfinite, coefficients)):
        raise ChartError(f"{name} must be finite, not {list(coefficients)}")
    if radius(coefficients) > 1 - MARGIN:
        raise ChartError(
            f"{name}={list(coefficients)} is not {quality}: "
            f"every root of 1 - sum {name}[i] B^i must lie outside the unit circle"
        )


@dataclass(frozen=True)
class Arma:
    """A stationary, invertible model.

    >>> round(Arma(phi=(0.65,)).sd, 4)
    1.3159
    """

    phi: tuple[float, ...] = ()
    theta: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_stable("phi", self.phi, "stationary")
        check_stable("theta", self.theta, "invertible")

    @property
    def order(self) -> int:
        """How many numbers carry the past into the future."""
        return max(len(self.phi), len(self.theta))

    @cached_property
    def padded(self) -> Floats:
        """Phi and theta as two rows of `order` terms."""
        return np.array([[*terms, *[0.0] * (self.order - len(terms))] for terms in (self.phi, self.theta)])

    @cached_property
    def transition(self) -> Floats:
        """The matrix A in `x = s[0] + a`, then `s = A s + (phi - theta) a`. So `s[0]` forecasts `x`."""
        matrix = np.eye(self.order, k=1)
        matrix[:, :1] = self.padded[0][:, None]
        return matrix

    @cached_property
    def state_covariance(self) -> Floats:
        """The stationary covariance of `s`."""
        loading = self.padded[0] - self.padded[1]
        noise = np.outer(loading, loading)
        return np.asarray(solve_discrete_lyapunov(self.transition, noise), float) if self.order else noise

    @cached_property
    def sd(self) -> float:
        """The standard deviation of one reading."""
        return math.sqrt(self.autocovariance(0)[0])

    def memory(self, tolerance: float) -> int:
        """About how many readings it takes for the past's influence to fall to `tolerance`."""
        rate = radius(self.phi)
        return self.order + (math.ceil(math.log(tolerance) / math.log(rate)) if rate else 0)

    def autocovariance(self, lags: int) -> Floats:
        """The covariances at lags 0 to `lags`."""
        if not 0 <= lags <= MAX_LAG:
            raise ChartError(f"autocovariances reach to lag {MAX_LAG:,}, and this needs lag {lags:,}")
        if not self.order:
            return np.append(1.0, np.zeros(lags))
        ahead = self.transition @ self.state_covariance[:, :1] + (self.padded[0] - self.padded[1])[:, None]
        power = self.transition
        while ahead.shape[1] < lags:
            ahead, power = np.hstack([ahead, power @ ahead]), power @ power
        return np.append(1 + self.state_covariance[0, 0], ahead[0, :lags])

    def mean_covariance(self, n: int, gap: int = 0, apart: int = 0) -> Floats:
        """The covariances of the means of subgroups 0 to `apart` subgroups apart."""
        return self._window_covariance(n, apart * (n + gap))[:: n + gap]

    def mean_variance(self, n: int) -> float:
        """The variance of the mean of `n` readings in a row."""
        return float(self.mean_covariance(n)[0])

    def inflation(self, n: int) -> float:
        """The standard error of that mean over what it would be without memory: King's k_I / k_D."""
        return math.sqrt(n * self.mean_variance(n)) / self.sd

    def gap(self, tolerance: float, n: int = 1) -> int:
        """The least gap from which on subgroup means correlate by less than `tolerance`."""
        if not 0 < tolerance < 1:
            raise ChartError(f"tolerance must lie between 0 and 1, not {tolerance}")
        covariance = self._window_covariance(n, n + self.memory(tolerance * 1e-6))
        strong = np.flatnonzero(np.abs(covariance) >= tolerance * covariance[0])
        return max(0, int(strong[-1]) + 1 - n)

    def _window_covariance(self, n: int, lags: int) -> Floats:
        """The covariance of two means of `n` readings whose starts are 0 to `lags` readings apart."""
        if n < 1:
            raise ChartError(f"a subgroup needs at least 1 reading, not {n}")
        covariance = self.autocovariance(lags + n - 1)
        weights = (n - np.abs(np.arange(1 - n, n))) / n**2
        return np.convolve(np.append(covariance[n - 1 : 0 : -1], covariance), weights, "valid")
