"""Run lengths of charts whose one statistic runs between -h and h: plain sums, EWMAs and Crosier's CUSUM."""

from collections.abc import Sequence

import numpy as np

from monitors.runlength.integral.mesh import Resolution, mesh_for
from monitors.runlength.integral.quadrature import fill_weights
from monitors.runlength.integral.solver import IntegralRunLength, Operator, solve
from monitors.runlength.laws import Law
from monitors.runlength.result import Start


def linear_run_length(
    law: Law,
    slope: float,
    h: float,
    *,
    head_start: float = 0.0,
    start: Start = "zero",
    before: Law | None = None,
    rough: bool = False,
) -> IntegralRunLength | None:
    """The run length of S = slope S + score from `head_start`, which signals when |S| reaches h."""

    def build(laws: Sequence[Law], resolution: Resolution) -> list[list[Operator]]:
        mesh = mesh_for(laws, -h, h, resolution, slope=slope)
        origins = slope * np.append(head_start, mesh.nodes)
        operators = []
        for each in laws:
            weights = np.zeros((origins.size, origins.size))
            fill_weights(weights, 1, each, mesh, origins)
            operators.append([Operator(weights, each.sf(h - origins) + each.cdf(-h - origins))])
        return operators

    return solve(build, law, before or law, start, rough)


def crosier_run_length(
    law: Law, k: float, h: float, *, head_start: float = 0.0, start: Start = "zero", before: Law | None = None
) -> IntegralRunLength | None:
    """The run length of Crosier's chart, which adds the score and then moves k towards zero.

    None if the law has kinks.
    """
    if law.kinks:
        return None

    def build(laws: Sequence[Law], resolution: Resolution) -> list[list[Operator]]:
        half = mesh_for([*laws, *(each.negated() for each in laws)], 0.0, h, resolution, k)
        origins = np.concatenate(((0.0,), half.nodes, -half.nodes, (head_start,)))
        operators = []
        for each in laws:
            weights = np.zeros((origins.size, origins.size))
            fill_weights(weights, 1, each, half, origins - k)
            fill_weights(weights, 1 + half.nodes.size, each.negated(), half, -origins - k)
            weights[:, 0] = each.cdf(k - origins) - each.cdf(-k - origins)
            exits = each.sf(h + k - origins) + each.cdf(-h - k - origins)
            operators.append([Operator(weights, exits, origins.size - 1)])
        return operators

    return solve(build, law, before or law, start)
