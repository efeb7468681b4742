"""Run lengths when mean and sd were learned from a baseline (Dunbar 2007, chapter 3).

One baseline's errors stay for good, and look to the chart like a small shift of mean and spread. So the ARL
is a random variable over baselines. It is solved on a small grid of the two errors and interpolated between,
as log log ARL, which is nearly linear in both.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from scipy import special

from monitors.arrays import Floats
from monitors.errors import ChartError
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength
from monitors.runlength.unbiasing import c4

FEWEST_READINGS = 10
LONGEST = 1e200
#: Nodes for the size of the mean's error, as shares of the largest. Two sides trade places sharply at 0.
MEAN_NODES = np.array([0.0, 0.05, 0.13, 0.25, 0.43, 0.68, 1.0])


class Solvable(Protocol):
    """What this needs of a chart."""

    name: ClassVar[str]

    def nearly_exact(self, process: Process) -> RunLength | None: ...


@dataclass(frozen=True)
class Estimates:
    """The sampling law of a baseline of independent normal `readings`.

    The sd is pooled within subgroups of `n`, and divided by c4 if `unbiased`. With `dims` above 1 the error
    of the covariance matrix is taken as one of scale alone, with the right mean and variance of its trace.
    """

    readings: int
    n: int = 1
    dims: int = 1
    unbiased: bool = False

    def __post_init__(self) -> None:
        least = max(FEWEST_READINGS * self.dims, 2 * self.n)
        if not (least <= self.readings <= 1e15 and self.readings == int(self.readings)):
            raise ChartError(
                f"baseline must be a whole number of readings, {least} or more, not {self.readings}"
            )

    def mean_error(self, size: Floats) -> Floats:
        """The error of the mean at the quantiles where a normal value's size is `size`, keeping the sign."""
        if self.dims > 1:
            size = np.sqrt(special.chdtri(self.dims, 2 * special.ndtr(-size)))
        return size / math.sqrt(self.readings)

    def sd_ratio(self, score: Floats) -> Floats:
        """The learned sd over the true one, at the quantiles of these normal scores."""
        pooled = self.n > 1 and self.dims == 1
        df = self.readings // self.n * (self.n - 1) if pooled else self.readings - 1
        squares = special.chdtri(self.dims * (df - self.dims - 1) + 2, special.ndtr(-score))
        return np.asarray(np.sqrt(squares / (self.dims * df)) / (c4(df) if self.unbiased else 1.0))


def conditional(mean_error: float, sd_ratio: float, shift: float = 0.0, scale: float = 1.0) -> Process:
    """What the chart sees, if the learned mean is `mean_error` too high and the sd is `sd_ratio`."""
    return Process((shift - mean_error) / sd_ratio, scale / sd_ratio)


def arl_quantile(
    chart: Solvable, estimates: Estimates, p: float, shift: float = 0.0, scale: float = 1.0
) -> float:
    """The ARL that a share `p` of baselines fall short of."""
    if not 1e-4 <= p <= 1 - 1e-4:
        raise ChartError(f"the share of baselines must be from 0.0001 to 0.9999, not {p}")
    reach = -float(special.ndtri(min(p, 1 - p) / 300))
    arls, weights = _surface(
        chart, estimates, shift, scale, reach * MEAN_NODES, np.linspace(-reach, reach, 7)
    )
    order = np.argsort(arls, axis=None)
    weights = weights.ravel()[order]
    return float(np.interp(p, np.cumsum(weights) - weights / 2, arls.ravel()[order]))


def mean_arl(chart: Solvable, estimates: Estimates, shift: float = 0.0, scale: float = 1.0) -> float:
    """The unconditional ARL: the mean over baselines. Infinite if rare lucky baselines carry all of it."""
    sizes = np.append(2.5 * MEAN_NODES, (3.5, 5.0))
    arls, weights = _surface(chart, estimates, shift, scale, sizes, np.linspace(-7.5, 7.5, 11))
    shares = arls * weights
    edge = shares[:, [0, -1]].sum() + shares[-1].sum()
    return float(shares.sum()) if edge < 1e-4 * shares.sum() else math.inf


def _surface(
    chart: Solvable, estimates: Estimates, shift: float, scale: float, sizes: Floats, scores: Floats
) -> tuple[Floats, Floats]:
    """The ARL and the probability on a fine grid of baselines, from solutions at the given nodes."""
    # A chart with a quick rough ARL uses it, scaled to be right at a baseline that is a little unlucky.
    rough = getattr(chart, "rough_arl", None)
    typical = conditional(
        float(estimates.mean_error(np.array(0.7))), float(estimates.sd_ratio(np.array(-1.0)))
    )
    factor = _exact_arl(chart, typical) / rough(typical) if rough and (shift, scale) == (0, 1) else None

    def log_log_arl(error: float, ratio: float) -> float:
        process = conditional(error, ratio, shift, scale)
        arl = factor * rough(process) if rough and factor else _exact_arl(chart, process)
        return math.log1p(math.log(min(max(arl, 1.0), LONGEST)))

    errors, ratios = estimates.mean_error(sizes).tolist(), estimates.sd_ratio(scores).tolist()
    halves = [np.array([[log_log_arl(error, ratio) for ratio in ratios] for error in errors])]
    if abs(log_log_arl(-errors[3], ratios[3]) - halves[0][3, 3]) > 1e-5:  # the sign of the error matters
        halves.insert(0, np.array([[log_log_arl(-error, ratio) for ratio in ratios] for error in errors]))
    (across, size_weights), (along, score_weights) = _interpolation(sizes, 160), _interpolation(scores, 601)
    logs = np.expm1(np.minimum(np.vstack([across @ half @ along.T for half in halves]), 6.2))
    weights = np.outer(np.tile(size_weights, len(halves)), score_weights)
    return np.exp(logs), weights / weights.sum()


def _exact_arl(chart: Solvable, process: Process) -> float:
    if (found := chart.nearly_exact(process)) is None:
        raise ChartError(f"{chart.name}: the run length is out of exact reach on some baselines")
    return found.arl


def _interpolation(nodes: Floats, count: int) -> tuple[Floats, Floats]:
    """A matrix from values at `nodes` to `count` even points, and the normal chance nearest each point.

    Each point takes the quartic through the nearest five nodes, so that a wild value spoils only its corner.
    """
    points = nodes[0] + (nodes[-1] - nodes[0]) * (np.arange(count) + 0.5) / count
    first = np.clip(np.abs(points[:, None] - nodes).argmin(axis=1) - 2, 0, nodes.size - 5)
    matrix = np.zeros((count, nodes.size))
    for i in range(5):
        factors = [
            (points - nodes[first + j]) / (nodes[first + i] - nodes[first + j]) for j in range(5) if j != i
        ]
        matrix[np.arange(count), first + i] = np.prod(factors, axis=0)
    edges = np.concatenate(([nodes[0] and -math.inf], (points[1:] + points[:-1]) / 2, [math.inf]))
    return matrix, np.diff(special.ndtr(edges))
