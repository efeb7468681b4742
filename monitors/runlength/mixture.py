"""The run length of a stream drawn at random, when each stream has an exact law of its own."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Floats
from monitors.runlength.result import RunLength


class Mixture(RunLength):
    """An equal mixture of sampled laws. The standard error is that of the sampling."""

    def __init__(self, laws: Sequence[RunLength], method: str) -> None:
        self.laws, self.method = laws, method
        self._arls = np.array([law.arl for law in laws])
        if math.isfinite(self.arl):
            self.standard_error = float(self._arls.std(ddof=1)) / math.sqrt(len(laws))

    @property
    def arl(self) -> float:
        return float(self._arls.mean())

    @property
    def sdrl(self) -> float:
        if math.isinf(self.arl):
            return math.inf
        return math.sqrt(np.mean([law.sdrl**2 for law in self.laws]) + self._arls.var())

    def survival(self, samples: ArrayLike) -> Floats:
        return np.asarray(np.mean([law.survival(samples) for law in self.laws], axis=0))

    def _quantile(self, p: float) -> int:
        each = sorted(law.quantile(p) for law in self.laws)
        short, enough = each[0] - 1, each[-1]
        # A sampled figure is not worth more than four digits.
        while enough - short > max(1, enough * 1e-4):
            middle = max(short + 1, math.isqrt(max(short, 1) * enough))
            short, enough = (middle, enough) if self.survival(float(middle)) > 1 - p else (short, middle)
        return enough
