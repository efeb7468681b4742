"""The exact run length of a Shewhart chart of subgroup means on ARMA(1, 1) data.

All that one subgroup tells about the next is the forecast of its first reading. That forecast is a scalar
Markov state, so the run length solves an integral equation. Its kernel jumps when single readings are
charted with no gap. So the equation is solved by collocation: the integral runs over the subgroup mean,
between the limits, and the solution is interpolated on an even grid of forecasts.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy.special import ndtr

from monitors.arrays import Floats
from monitors.runlength.arma import Arma
from monitors.runlength.chain import ChainRunLength
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

STENCIL = 12
MAX_POINTS = 1500
#: Normal values are followed this many standard deviations out, and further for a limit that is further.
REACH = 8.5


@dataclass(frozen=True)
class _Round:
    """One subgroup and its gap, in units of the shocks' sd, from the forecast `s`.

    The mean is `lean s + mean_sum m` and the next forecast `carry s + next_sum m`, where `m` is the shocks'
    own mean. The mean's noise has sd `sd`; the next forecast has `pull` times that noise, and `rest` more.
    """

    lean: float
    carry: float
    mean_sum: float
    next_sum: float
    sd: float
    pull: float
    rest: float


def _round(phi: float, theta: float, n: int, gap: int) -> _Round:
    powers = phi ** np.arange(n + gap + 1)
    on_next = (phi - theta) * powers[-2::-1]
    response = np.append(1.0, (phi - theta) * powers[: n - 1])
    on_mean = np.append(np.cumsum(response)[::-1] / n, np.zeros(gap))
    pull = float(on_mean @ on_next / (on_mean @ on_mean))
    sd, rest = float(np.linalg.norm(on_mean)), float(np.linalg.norm(on_next - pull * on_mean))
    return _Round(powers[:n].mean(), powers[-1], on_mean.sum(), on_next.sum(), sd, pull, rest)


def _spread(grid: Floats, targets: Floats, weights: Floats) -> Floats:
    """Row i shares `weights[i]` at `targets[i]` among the grid's points, by local Lagrange interpolation."""
    place = ((targets - grid[0]) / (grid[1] - grid[0])).clip(0, grid.size - 1)
    first = (place.astype(int) - STENCIL // 2 + 1).clip(0, grid.size - STENCIL)
    distances = [place - first - point for point in range(STENCIL)]
    cell = first + grid.size * np.arange(len(targets))[:, None]
    total = np.zeros(len(targets) * grid.size)
    for point in range(STENCIL):
        others = (distances[other] / (point - other) for other in range(STENCIL) if other != point)
        share = math.prod(others, start=weights)
        total += np.bincount((cell + point).ravel(), np.ravel(share), total.size)
    return total.reshape(len(targets), grid.size)


def _normal(grid: Floats, means: Floats, sd: float) -> Floats:
    """Row i is the law N(means[i], sd^2) on the grid."""
    if sd > 1.5 * (grid[1] - grid[0]):
        density = np.exp(-0.5 * np.minimum(((grid - means[:, None]) / sd) ** 2, 400))
        return np.asarray(density / density.sum(1, keepdims=True))
    nodes, weights = hermegauss(24)
    targets = means[:, None] + sd * nodes
    return _spread(grid, targets, np.broadcast_to(weights / weights.sum(), targets.shape))


def _moves(
    grid: Floats, step: _Round, bounds: tuple[float, float], mean: float, sd: float, reach: float
) -> tuple[Floats, Floats]:
    """The transitions and exits when shocks are N(mean, sd^2) and subgroup means must stay in `bounds`."""
    centre = step.lean * grid + step.mean_sum * mean
    low, high = ((bound - centre) / (sd * step.sd) for bound in bounds)
    nodes, weights = leggauss(int(8 * reach))
    left, right = low.clip(-reach, reach)[:, None], high.clip(-reach, reach)[:, None]
    z = left + (right - left) * (nodes + 1) / 2
    chances = (right - left) / 2 * weights * np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    targets = (step.carry * grid + step.next_sum * mean)[:, None] + step.pull * sd * step.sd * z
    return _spread(grid, targets, chances) @ _normal(grid, grid, sd * step.rest), ndtr(low) + ndtr(-high)


def shewhart(process: Process, start: Start, n: int, gap: int, low: float, high: float) -> RunLength | None:
    """The run length until a subgroup mean leaves (low, high), in sd of one reading. None if out of reach."""
    model = Arma(process.phi, process.theta)
    if model.order != 1 or process.noise != "normal" or not model.state_covariance.any():
        return None
    phi, theta = model.padded[:, 0]
    step, spread = _round(phi, theta, n, gap), math.sqrt(model.state_covariance[0, 0])
    usual = low * model.sd, high * model.sd
    shift = float(process.mean(1)[0])
    if process.in_shocks:
        mean, sd, bounds = shift, process.scale, usual
    else:
        mean, sd = 0.0, 1.0
        bounds = (low - shift) * model.sd / process.scale, (high - shift) * model.sd / process.scale

    furthest = max(abs(bound) for bound in (*usual, *bounds) if math.isfinite(bound))
    reach = min(max(REACH, furthest / math.sqrt(model.mean_variance(n)) + 5), 2 * REACH)
    drift = mean * (phi - theta) / (1 - abs(phi))
    width = reach * spread * max(1.0, sd) + abs(drift)
    spacing = min(1.0, sd) * min(spread / 8, step.sd / (4 * abs(step.lean)))
    if not 2 * width / spacing < MAX_POINTS:
        return None
    grid = np.linspace(-width, width, 2 * math.ceil(width / spacing) + 1)

    # A false alarm leaves nothing behind in this chart, so its cyclical state is the stationary one.
    at_rest = start == "zero" and not process.stationary
    law = _normal(grid, np.zeros(1), 0.0 if at_rest else spread)[0]
    if start == "steady":
        law = ChainRunLength(*_moves(grid, step, usual, 0.0, 1.0, reach), law).settled(start)
    return ChainRunLength(*_moves(grid, step, bounds, mean, sd, reach), law, "integral equation")
