"""A run length as its hazards: the chance of a signal at each sample, given none before.

A chart forgets its start, so the hazard settles to a constant and a short array holds the whole law, even
at an ARL of 1e12. Nothing is got by subtracting from 1, so tiny hazards keep their digits.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Floats
from monitors.errors import ChartError
from monitors.runlength.result import RunLength

#: The largest hazard kept, so that its logarithm is finite.
CERTAIN = 1 - 2.0**-53


class HazardRunLength(RunLength):
    """A subclass gives the hazards, and need not work them out until they are asked for."""

    def find_hazards(self) -> Floats:
        """The hazards of samples 1, 2, ... The last holds for ever after."""
        raise NotImplementedError

    @cached_property
    def hazards(self) -> Floats:
        """The result of `find_hazards`, with rounding errors clipped off."""
        return np.clip(self.find_hazards(), 0.0, CERTAIN)

    @cached_property
    def _log_survival(self) -> Floats:
        return np.append(0.0, np.cumsum(np.log1p(-self.hazards)))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        alive, hazard, count = np.exp(self._log_survival), float(self.hazards[-1]), self.hazards.size
        left = float(alive[-1])
        if left < 1e-13:
            left, hazard = 0.0, 1.0
        if hazard < 1e-300:
            return math.inf, math.inf
        mean = float(alive[:-1].sum()) + left / hazard
        head = float(alive[:-1] * self.hazards @ ((np.arange(1, count + 1) - mean) / mean) ** 2)
        tail = ((count + 1 / hazard) / mean - 1) ** 2 + (1 - hazard) / (hazard * mean) ** 2
        return mean, mean * math.sqrt(head + left * tail)

    @property
    def arl(self) -> float:
        return self._moments[0]

    @property
    def sdrl(self) -> float:
        return self._moments[1]

    def survival(self, samples: ArrayLike) -> Floats:
        counts = np.maximum(np.floor(np.asarray(samples, dtype=float)), 0.0)
        if not np.isfinite(counts).all():
            raise ChartError(f"numbers of samples must be finite, not {samples!r}")
        head = np.minimum(counts, self.hazards.size)
        tail = (counts - head) * math.log1p(-self.hazards[-1])
        return np.asarray(np.exp(self._log_survival[head.astype(np.int64)] + tail))

    def _quantile(self, p: float) -> int:
        wanted, logs = math.log1p(-p), self._log_survival
        if logs[-1] <= wanted:
            return int(np.argmax(logs <= wanted))
        if self.hazards[-1] < 1e-300:
            raise ChartError("the chart never signals on this process, so its run length has no quantiles")
        return self.hazards.size + math.ceil((wanted - float(logs[-1])) / math.log1p(-self.hazards[-1]))


class GivenHazards(HazardRunLength):
    """The run length with these hazards. One hazard makes it geometric."""

    def __init__(self, hazards: ArrayLike, method: str, standard_error: float | None = None) -> None:
        self.given, self.method = np.atleast_1d(np.asarray(hazards, dtype=float)), method
        self.standard_error = standard_error

    def find_hazards(self) -> Floats:
        return self.given


def aligned(sequences: Sequence[Floats]) -> Floats:
    """Hazard sequences as rows of one length."""
    longest = max(row.size for row in sequences)
    return np.array([np.pad(row, (0, longest - row.size), "edge") for row in sequences])


def either(sequences: Sequence[Floats]) -> Floats:
    """The hazards of the first signal among independent charts."""
    return np.asarray(-np.expm1(np.log1p(-np.clip(aligned(sequences), 0.0, CERTAIN)).sum(axis=0)))


def first_of(*parts: HazardRunLength) -> HazardRunLength:
    """The run length of independent charts that watch the same samples."""
    if len(parts) == 1:
        return parts[0]
    return GivenHazards(either([part.hazards for part in parts]), max((p.method for p in parts), key=len))
