"""The textbook baseline: a mean and a standard deviation, given or learned."""

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Floats
from monitors.baseline.base import LARGEST_SCORE, Baseline
from monitors.jit import Cells, Routine


@Routine
def _standardise(
    constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int
) -> int:
    dims = int(constants[0])
    for i in range(dims):
        score = (x[i] - model[i]) / max(model[dims + i], 1e-150)
        z[i] = min(max(score, -LARGEST_SCORE), LARGEST_SCORE)
    return 1


@Routine
def _gather(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    dims = int(constants[0])
    for i in range(dims):
        step = x[i] - scratch[i]
        scratch[i] += step / (seen + 1)
        scratch[dims + i] += step * (x[i] - scratch[i])


class Given(Baseline):
    """A known mean and standard deviation."""

    prepare = _standardise

    def __init__(self, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0) -> None:
        self._model = np.concatenate(np.broadcast_arrays(np.atleast_1d(mean), sd), dtype=np.float64)
        self.cells = len(self._model)
        self.dims = self.cells // 2
        self.constants = (self.dims,)

    def fit(self, scratch: Floats) -> Floats:
        return np.tile(self._model, (len(scratch), 1))


class Learned(Baseline):
    """The mean and standard deviation of each stream's first `readings` readings."""

    gather = _gather
    prepare = _standardise

    def __init__(self, readings: int, dims: int = 1) -> None:
        self.learn = readings
        self.dims = dims
        self.cells = self.scratch = 2 * dims
        self.constants = (dims,)

    def fit(self, scratch: Floats) -> Floats:
        return np.hstack([scratch[:, : self.dims], np.sqrt(scratch[:, self.dims :] / (self.learn - 1))])
