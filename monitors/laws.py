"""The law of a process that is not normal: the best fitting of a few, or else its own percentiles."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from monitors.arrays import Floats

_SKEWED = {"Weibull": stats.weibull_min, "lognormal": stats.lognorm, "gamma": stats.gamma}
#: Where a skewed law may begin, besides at 0: this many sd short of the first reading.
_MARGINS = (0.003, 0.03, 0.1, 0.3, 1, 3)
#: A longer record is fitted by this many of its quantiles.
_MOST_FITTED = 5000
#: The 1% point of Kolmogorov's distance from a fitted law, times the root of the count; and a slight one.
_DISTANCE, _SLIGHT_DISTANCE = 1.05, 0.015
#: Fewer readings have no percentiles as far out as three sd.
FEWEST_FOR_PERCENTILES = 750


@dataclass(frozen=True)
class Law:
    """A law of `scale * (reading - origin)`. The scale is negative where the long tail is on the left."""

    name: str
    family: Any
    scale: float
    origin: float
    parameters: tuple[float, ...] = ()

    def fitted(self, values: Floats) -> "Law":
        fixed = {"floc": 0} if self.name in _SKEWED else {}
        with np.errstate(all="ignore"):
            return replace(self, parameters=self.family.fit(self._own(_thinned(values)), **fixed))

    def likelihood(self, values: Floats) -> float:
        return float(self.family.logpdf(self._own(values), *self.parameters).sum())

    def below(self, limits: Floats | float) -> Any:
        tail = self.family.cdf if self.scale > 0 else self.family.sf
        return tail(self._own(limits), *self.parameters)

    def above(self, limits: Floats | float) -> Any:
        tail = self.family.sf if self.scale > 0 else self.family.cdf
        return tail(self._own(limits), *self.parameters)

    def quantiles(self, shares: Floats) -> Floats:
        own = self.family.ppf(shares if self.scale > 0 else 1 - shares, *self.parameters)
        return np.asarray(self.origin + own / self.scale)

    def _own(self, values: Floats | float) -> Floats:
        return np.asarray(self.scale * (values - self.origin))


@dataclass(frozen=True)
class Percentiles:
    """The readings themselves, in order of size."""

    values: Floats
    name = "percentiles"

    def fitted(self, values: Floats) -> "Percentiles":
        return Percentiles(np.sort(values))

    def below(self, limits: Floats | float) -> Any:
        return np.searchsorted(self.values, limits) / len(self.values)

    def above(self, limits: Floats | float) -> Any:
        return 1 - np.searchsorted(self.values, limits, "right") / len(self.values)

    def quantiles(self, shares: Floats) -> Floats:
        return np.quantile(self.values, shares)


def law_of(values: Floats) -> Law | Percentiles | None:
    """The law with the best Akaike criterion, if it fits. None if the readings are also too few to speak."""
    some, step = _thinned(values), float(np.diff(np.unique(values)).min())
    sign, sd = float(np.sign(stats.skew((some - some.mean()) / some.std()))) or 1.0, float(some.std())
    edge = float(values.min() if sign > 0 else values.max())
    #: Each origin, and whether it is chosen to fit. A gauge that reads 0 has rounded something above it.
    origins = [(edge - sign * max(margin * sd, step / 2), True) for margin in _MARGINS]
    origins += [(0.0 if edge else -step / 2, False)] * (sign > 0 and edge >= 0)
    choices = [
        (Law(name, _SKEWED[name], sign / sd, at), is_free) for name in _SKEWED for at, is_free in origins
    ]
    choices.append((Law("Student's t", stats.t, 1 / sd, float(some.mean())), True))
    fits = [(law.fitted(some), is_free) for law, is_free in choices]
    best, _ = max(fits, key=lambda fit: np.nan_to_num(fit[0].likelihood(some), nan=-np.inf) - fit[1])
    counted = np.arange(len(some) + 1) / len(some)
    distance = max(
        (best.below(some - step / 2) - counted[:-1]).max(), (counted[1:] - best.below(some + step / 2)).max()
    )
    # A reading that the law would give once in a thousand such records is not of that law.
    rarest = min(best.below(values.min() + step / 2), best.above(values.max() - step / 2)) * len(values)
    if distance <= max(_DISTANCE / len(some) ** 0.5, _SLIGHT_DISTANCE) and rarest > 1e-3:
        return best
    return Percentiles(np.sort(values)) if len(values) >= FEWEST_FOR_PERCENTILES else None


def _thinned(values: Floats) -> Floats:
    count = min(len(values), _MOST_FITTED)
    return np.sort(values).take(((np.arange(count) + 0.5) * len(values) / count).astype(np.int64))
