"""The run length of Page's CUSUM, C = max(0, C + score - k), for a score of any continuous law."""

import math
from collections.abc import Sequence

import numpy as np

from monitors.arrays import Floats
from monitors.jit import kernel
from monitors.runlength.integral.mesh import Mesh, Resolution, mesh_for, normal_rule
from monitors.runlength.integral.quadrature import fill_weights, normal_density, normal_tail
from monitors.runlength.integral.solver import IntegralRunLength, Operator, settled, solve
from monitors.runlength.laws import Law, Normal
from monitors.runlength.result import Start

#: The sign that each side gives the score.
SIGNS = {"two": (1.0, -1.0), "upper": (1.0,), "lower": (-1.0,)}


def page_run_length(
    law: Law,
    k: float,
    h: float,
    sides: str = "upper",
    *,
    head_start: float = 0.0,
    slope: float = 1.0,
    start: Start = "zero",
    before: Law | None = None,
    rough: bool = False,
) -> IntegralRunLength | None:
    """The run length when scores follow `law`, such as `Normal(shift, sd)` or `Uniform()`.

    The lower side sums minus the score. `before` is the law in control, for a start other than zero.
    A `slope` below 1 shrinks the sum before each step, which makes one side an EWMA.
    None if the equation is too large, if a head start lets both sides be above zero at a signal, or for the
    steady state of two sides with k = 0, which is reached too slowly.
    """
    if sides == "two" and (k < 0 or head_start > h / 2 + k or (k == 0 and start == "steady")):
        return None

    if type(law) is Normal and (start == "zero" or type(before) is Normal):
        return _normal_run_length(law, before or law, sides, (k, h, head_start, slope), start)

    def side(laws: Sequence[Law], resolution: Resolution) -> list[Operator]:
        mesh = mesh_for(laws, 0.0, h, resolution, k, slope)
        return [_operator(each, mesh, k, h, head_start, slope) for each in laws]

    def build(laws: Sequence[Law], resolution: Resolution) -> list[list[Operator]]:
        mirrored = laws if sides == "upper" else [each.negated() for each in laws]
        lower = side(mirrored, resolution)
        if sides != "two":
            return [[operator] for operator in lower]
        upper = lower if mirrored == laws else side(laws, resolution)
        return [list(pair) for pair in zip(upper, lower, strict=True)]

    return solve(build, law, before or law, start, rough)


def _normal_run_length(
    law: Law, before: Law, sides: str, chart: tuple[float, float, float, float], start: Start
) -> IntegralRunLength | None:
    """The same for normal scores. Their matrices are so small that the time goes in making them."""
    k, h, head_start, slope = map(float, chart)
    if (rule := normal_rule(h / min(law.width, before.width))) is None:
        return None
    size = rule.shape[1] + 1 + (head_start > 0)

    def operators(law: Law) -> list[Operator]:
        assert isinstance(law, Normal)
        made: list[Operator] = []
        for sign in SIGNS[sides]:
            if made and not law.mean:
                return made * 2
            made.append(Operator(np.zeros((size, size)), np.empty(size), size - 1 if head_start else 0))
            _fill_normal(*made[-1][:2], rule, sign * law.mean - k, law.width, h, head_start, slope)
        return made

    return IntegralRunLength(operators(law), None if start == "zero" else settled(operators(before), start))


@kernel
def _fill_normal(
    weights: Floats,
    exits: Floats,
    rule: Floats,
    drift: float,
    sd: float,
    h: float,
    first: float,
    slope: float,
) -> None:
    count = rule.shape[1]
    for i in range(exits.size):
        mean = drift + slope * (0.0 if i == 0 else h * rule[0, i - 1] if i <= count else first)
        weights[i, 0] = normal_tail(mean / sd)
        exits[i] = normal_tail((h - mean) / sd)
        for j in range(count):
            weights[i, 1 + j] = h / sd * rule[1, j] * normal_density((h * rule[0, j] - mean) / sd)


def _operator(law: Law, mesh: Mesh, k: float, h: float, head_start: float, slope: float) -> Operator:
    origins = slope * np.concatenate(((0.0,), mesh.nodes, (head_start,) if head_start else ())) - k
    weights = np.zeros((origins.size, origins.size))
    fill_weights(weights, 1, law, mesh, origins)
    weights[:, 0] = law.cdf(-origins)
    return Operator(weights, law.sf(h - origins), origins.size - 1 if head_start else 0)


def siegmund_limit(k: float, arl: float) -> float:
    """Roughly the h at which one side has this ARL on scores of unit variance (Siegmund 1985)."""
    if k * math.sqrt(arl) < 0.3:
        return max(math.sqrt(arl) - 1.166, 0.1)
    target = 2 * k * k * arl
    x = math.log1p(target + math.sqrt(2 * target))
    for _ in range(3):  # exp(x) - x - 1 = target, with x = 2 k (h + 1.166)
        x = math.log1p(target + x)
    return max(x / (2 * k) - 1.166, 0.1)
