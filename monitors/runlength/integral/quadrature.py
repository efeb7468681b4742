"""One step of a chart as weights on a mesh: E f(origin + score) = sum of weight * f(node).

A normal score uses Nystrom's rule. Any other uses collocation: f is a polynomial on each panel, and is
integrated by parts against the law's tail functions, which stay finite where a density has a pole.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.jit import kernel
from monitors.runlength.integral.mesh import Mesh, gauss
from monitors.runlength.laws import Law, Normal


def fill_weights(matrix: Floats, column: int, law: Law, mesh: Mesh, origins: Floats) -> None:
    """Write one row of weights for each origin into a zeroed `matrix`, from `column` on."""
    if mesh.weights is not None and isinstance(law, Normal):
        _normal_weights(matrix, column, origins, mesh.nodes, mesh.weights, law.mean, law.width)
        return
    edges = np.array(mesh.edges)
    moments = np.zeros((origins.size, edges.size - 1, mesh.order))
    for low, high in pairwise(sorted({*law.support, *law.kinks})):
        _add_stretch(moments, law, edges - origins[:, None], low, high)
    weights = moments.reshape(-1, mesh.order) @ _nodal_basis(mesh.order)
    matrix[:, column : column + mesh.nodes.size] = weights.reshape(origins.size, -1)


def _add_stretch(moments: Floats, law: Law, edges: Floats, low: float, high: float) -> None:
    """Add the scores between two kinks. `edges` has the panels' edges as scores, a row for each origin."""
    clipped = np.clip(edges, low, high)
    rows, panels = np.nonzero(clipped[:, 1:] > clipped[:, :-1])
    starts, ends = clipped[rows, panels], clipped[rows, panels + 1]
    near = np.zeros(rows.size, dtype=bool)
    for cusp in law.cusps:
        near |= np.maximum(starts - cusp, cusp - ends) < (ends - starts) / 2
    upper = law.sf(starts) < 0.5
    for crowded in (False, True):
        points, weights = _rule(moments.shape[2], crowded)
        for tail, sign, chosen in ((law.sf, -1.0, upper), (law.cdf, 1.0, ~upper)):
            if (pieces := np.flatnonzero(chosen & (near == crowded))).size:
                scores = starts[pieces, None] * (1 - points) + ends[pieces, None] * points
                _add_moments(
                    moments, rows[pieces], panels[pieces], edges, scores, sign * tail(scores), weights
                )


@cache
def _rule(order: int, crowded: bool) -> tuple[Floats, Floats]:
    """A quadrature rule on (0, 1) between the two ends themselves, crowded towards them near a cusp."""
    t, weights = gauss(3 * order + 2 if crowded else order + 1)
    if crowded:
        t, weights = t**3 * (10 - 15 * t + 6 * t * t), weights * 30 * (t * (1 - t)) ** 2
    return np.concatenate(([0.0], t, [1.0])), np.concatenate(([0.0], weights, [0.0]))


@cache
def _nodal_basis(order: int) -> Floats:
    """Takes values at a panel's nodes to Legendre coefficients."""
    return np.asarray(
        np.linalg.inv(np.polynomial.legendre.legvander(2 * gauss(order)[0] - 1, order - 1)), float
    )


@kernel
def _add_moments(
    moments: Floats, rows: Ints, panels: Ints, edges: Floats, scores: Floats, cdf: Floats, weights: Floats
) -> None:
    # For each Legendre polynomial P of the panel, with G the mass since the piece's start:
    # the integral of P dG is P G at the piece's end, less the integral of P' G.
    last = scores.shape[1] - 1
    for piece in range(rows.size):
        row, panel = rows[piece], panels[piece]
        stretch = 2.0 / (edges[row, panel + 1] - edges[row, panel])
        length = (scores[piece, last] - scores[piece, 0]) * stretch
        for point in range(1, last + 1):
            t = (scores[piece, point] - edges[row, panel]) * stretch - 1.0
            mass = cdf[piece, point] - cdf[piece, 0]
            on_value, on_slope = mass if point == last else 0.0, mass * weights[point] * length
            before, value, slope = 0.0, 1.0, 0.0
            for j in range(moments.shape[2]):
                moments[row, panel, j] += on_value * value - on_slope * slope
                slope = t * slope + (j + 1) * value
                before, value = value, ((2 * j + 1) * t * value - j * before) * (1.0 / (j + 1))


@kernel
def _normal_weights(
    matrix: Floats, column: int, origins: Floats, nodes: Floats, weights: Floats, mean: float, sd: float
) -> None:
    for i in range(origins.size):
        for j in range(nodes.size):
            matrix[i, column + j] = weights[j] / sd * normal_density((nodes[j] - origins[i] - mean) / sd)


@kernel
def normal_density(z: float) -> float:
    """The standard normal density, cut to 0 where it would only breed subnormal numbers."""
    return math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) if abs(z) < 26.0 else 0.0


@kernel
def normal_tail(z: float) -> float:
    """P(Z > z), however small."""
    return 0.5 * math.erfc(z * math.sqrt(0.5))
