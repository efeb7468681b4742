"""A mean and sd by one of the textbook Phase I estimators, which see every reading, outliers too."""

import numpy as np

from monitors.arrays import Floats
from monitors.baseline.base import keep_reading
from monitors.baseline.estimators import Method, estimate
from monitors.baseline.plain import Plain


class Classical(Plain):
    """Keeps each stream's first `readings` readings, and takes them as subgroups of `n`."""

    gather = keep_reading
    kept = 1

    def __init__(self, readings: int, n: int, method: Method) -> None:
        super().__init__(1, whiten=False)
        estimate(np.zeros(readings), n, method)  # refuses now what it could not fit later
        self.learn = self.scratch = readings
        self._n, self._method = n, method

    def fit(self, scratch: Floats) -> Floats:
        first = scratch[:, :1]  # taken out, so that a flat stream's mean and sd are exact
        mean, sd = estimate(scratch - first, self._n, self._method)
        return self.models(first + mean[:, None], sd[:, None, None] ** 2, np.zeros(len(scratch), np.int64))
