"""The textbook baseline: a mean and a standard deviation, given or learned.

means | standard deviations | flags | if whitened, the inverse square root of the correlation matrix
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Floats, Ints
from monitors.baseline import levelling, moments
from monitors.baseline.base import AFTER_GAP, LARGEST_SCORE, Baseline, Flag
from monitors.baseline.diagnosis import BATCH, diagnose
from monitors.baseline.moments import add
from monitors.errors import ChartError
from monitors.jit import Cells, Routine, cells, named

#: A direction with less of the variance than this is an exact relation between the components.
SINGULAR = 1e-9
#: Above any counter, and low enough for a chart to multiply several such values.
_LARGEST_RAW = 1e20
#: Cells ahead of the sums: a subgroup's readings so far, mean and squares; subgroups; and the last one's sd.
_FILL, _SQUARES, _GROUPS, _MEAN, _SD, _SUBGROUP = range(6)


class PlainConstants(NamedTuple):
    """While it learns, those of its moments follow."""

    dims: float
    subgroup: float


_MOMENTS = len(PlainConstants._fields)


@Routine
def _standardise(
    constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int
) -> int:
    dims = int(named(PlainConstants, constants).dims)
    for i in range(dims):
        score = (x[i] - model[i]) / max(model[dims + i], 1e-150)
        z[i] = min(max(score, -LARGEST_SCORE), LARGEST_SCORE)
    return 1


@Routine
def _pass_on(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    for i in range(int(named(PlainConstants, constants).dims)):
        z[i] = min(max(x[i], -_LARGEST_RAW), _LARGEST_RAW)
    return 1


@Routine
def _whiten(constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int) -> int:
    dims = int(named(PlainConstants, constants).dims)
    for i in range(dims):
        z[i] = 0.0
    for j in range(dims):
        score = (x[j] - model[j]) / max(model[dims + j], 1e-150)
        score = min(max(score, -LARGEST_SCORE), LARGEST_SCORE)
        for i in range(dims):
            z[i] += model[2 * dims + 1 + j * dims + i] * score
    for i in range(dims):
        z[i] = min(max(z[i], -LARGEST_SCORE), LARGEST_SCORE)
    return 1


@Routine
def _gather(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    add(cells(constants, _MOMENTS), scratch, x, seen)


@Routine
def _gather_subgroups(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    """A subgroup's mean and sd are one item. None spans a gap, unless gaps come too often to fill any."""
    size = named(PlainConstants, constants).subgroup
    afresh = scratch[_FILL] == size or (flags & AFTER_GAP and scratch[_GROUPS] * 2 * size > seen)
    if afresh:
        scratch[_FILL] = scratch[_MEAN] = scratch[_SQUARES] = 0.0
    step = x[0] - scratch[_MEAN]
    scratch[_FILL] += 1
    scratch[_MEAN] += step / scratch[_FILL]
    scratch[_SQUARES] += step * (x[0] - scratch[_MEAN])
    if scratch[_FILL] == size:
        scratch[_SD] = math.sqrt(scratch[_SQUARES] / (size - 1))
        add(
            cells(constants, _MOMENTS),
            cells(scratch, _SUBGROUP),
            cells(scratch, _MEAN),
            int(scratch[_GROUPS]),
        )
        scratch[_GROUPS] += 1


class Plain(Baseline):
    """Readings are standardised, and with `whiten` also decorrelated."""

    def __init__(self, dims: int, whiten: bool) -> None:
        self.dims = dims
        self.whiten = whiten and dims > 1
        self.cells = 2 * dims + 1 + dims * dims * self.whiten
        self.constants = PlainConstants(dims, subgroup=1)
        self.prepare = _whiten if self.whiten else _standardise

    def has_level(self, model: Floats) -> bool:
        return self.prepare is not _pass_on

    def take_level(self, model: Floats, means: Floats, count: int, alarmed: bool) -> bool:
        distances, errors = means - model[: self.dims], model[self.dims : 2 * self.dims] / math.sqrt(count)
        pairs = zip(distances, errors, strict=True)
        moved = count > levelling.FIRST or any(levelling.has_moved(*pair, alarmed) for pair in pairs)
        if moved:
            model[: self.dims] = means
        return moved

    def models(self, mean: Floats, covariance: Floats, flags: Ints) -> Floats:
        """One model a line of the arguments."""
        sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        flags = flags | Flag.FLAT * np.any(sd == 0, axis=1)
        if not self.whiten:
            return np.column_stack([mean, sd, flags])
        scale = np.where(sd > 0, sd, 1)
        correlation = covariance / scale[:, :, None] / scale[:, None, :]
        correlation[:, range(self.dims), range(self.dims)] = 1
        variances, axes = np.linalg.eigh(correlation)
        flags = flags | Flag.SINGULAR * (variances[:, 0] < SINGULAR)
        # The symmetric root keeps each output as close as can be to its own component.
        root = axes / np.sqrt(np.maximum(variances, SINGULAR))[:, None, :] @ axes.transpose(0, 2, 1)
        return np.column_stack([mean, sd, flags, root.reshape(len(mean), -1)])


class Given(Plain):
    """A known mean, with a standard deviation or a covariance matrix."""

    def __init__(
        self,
        mean: ArrayLike = 0.0,
        sd: ArrayLike = 1.0,
        *,
        covariance: ArrayLike | None = None,
        whiten: bool = True,
    ) -> None:
        try:
            means, sds = np.broadcast_arrays(np.atleast_1d(mean).astype(float), np.asarray(sd, float))
        except ValueError:
            raise ChartError(f"mean {mean!r} and sd {sd!r} must have the same length") from None
        if not (np.all(np.abs(means) <= 1e100) and np.all((sds >= 1e-100) & (sds <= 1e100))):
            raise ChartError(f"mean must be finite, and sd finite and above 0; got {mean!r} and {sd!r}")
        matrix = np.diag(sds**2) if covariance is None else _checked(covariance, len(means))
        super().__init__(len(means), whiten and covariance is not None)
        self._model = self.models(means[None], matrix[None], np.zeros(1, np.int64))

    def fit(self, scratch: Floats) -> Floats:
        return np.tile(self._model, (len(scratch), 1))


class AsSent(Given):
    """For a chart that has a model of its own, or takes gauge scores."""

    def __init__(self, dims: int) -> None:
        super().__init__([0.0] * dims)
        self.prepare = _pass_on


class Learned(Plain):
    """The mean and sd of each stream's first `readings` readings, outliers apart.

    For subgroups of `n` single values the sd is pooled from within them.
    """

    def __init__(self, readings: int, dims: int = 1, *, n: int = 1, whiten: bool = False) -> None:
        super().__init__(dims, whiten)
        self._n = n if dims == 1 else 1
        least = 2 * self._n + dims * self.whiten
        if readings < least:
            raise ChartError(f"this baseline needs at least {least} readings, not {readings}")
        pooled = self._n > 1
        self._shape = moments.Shape(2 if pooled else dims, readings // self._n, math.ceil(BATCH / self._n))
        self._sums_at = _SUBGROUP * pooled
        self.learn = readings
        self.scratch = self._sums_at + self._shape.cells
        self.constants = (*PlainConstants(dims, subgroup=self._n), *self._shape.constants)
        self.gather = _gather_subgroups if pooled else _gather

    def fit(self, scratch: Floats) -> Floats:
        sums = scratch[:, self._sums_at :]
        found, outliers = moments.finish(self._shape, sums)
        mean, covariance = found.mean[:, : self.dims], found.covariance
        if self._n > 1:
            covariance = (found.mean[:, 1] ** 2 + found.squares[:, 1, 1] / found.items)[:, None, None]
        variance = np.diagonal(covariance, axis1=1, axis2=2) / self._n
        return self.models(mean, covariance, diagnose(self._shape, sums, variance) | Flag.OUTLIERS * outliers)


def _checked(covariance: ArrayLike, dims: int) -> Floats:
    try:
        matrix = np.asarray(covariance, float)
    except ValueError:
        matrix = np.zeros(0)
    if matrix.shape != (dims, dims):
        raise ChartError(
            f"covariance must be {dims} rows of {dims} numbers, like the mean; got {covariance!r}"
        )
    if np.all(np.abs(matrix) <= 1e200) and np.all(np.diag(matrix) > 0):
        sd = np.sqrt(np.diag(matrix))
        correlation = matrix / sd / sd[:, None]
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > -SINGULAR:
            return matrix
    raise ChartError(f"covariance must be finite, symmetric and positive semidefinite; got {covariance!r}")
