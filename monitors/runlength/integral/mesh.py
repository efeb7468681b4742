"""Where to put the nodes of an integral equation.

The solution is smooth except where a kink of the score's density meets an end of the interval, and at the
echoes of those points one, two or more steps away. Panels end there, and shrink geometrically towards the
echoes of a cusp. Each panel carries Gauss-Legendre nodes.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats
from monitors.runlength.laws import Law, Normal

MAX_NODES = 2600
#: Each panel on the way to a cusp is this much of the one before.
GRADING: Floats = np.array([0.2**level for level in range(9)])
MAX_ECHOES = 400


class Resolution(NamedTuple):
    """Nodes a panel, a panel's length in widths of the law, and the faintest echo that gets an edge."""

    order: int
    panel: float
    faintest: float


#: Good to a percent or so, for work that needs hundreds of solutions.
ROUGH = Resolution(4, 1.5, 3e-2)
#: Tried in turn until two agree.
LADDER = (Resolution(6, 1.5, 1e-3), Resolution(8, 1.5, 1e-4), Resolution(11, 1.5, 2e-5))


class TooFine(Exception):
    """The equation needs more than `MAX_NODES` nodes."""


@cache
def gauss(order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


class Mesh(NamedTuple):
    """Panels between `edges`, with `order` nodes each. Only a smooth kernel has quadrature `weights`."""

    edges: Sequence[float]
    order: int
    nodes: Floats
    weights: Floats | None = None


def mesh_for(
    laws: Sequence[Law], low: float, high: float, resolution: Resolution, k: float = 0.0, slope: float = 1.0
) -> Mesh:
    """A mesh on (low, high) for the step `x -> slope * x + score - k`, fit for each of the `laws`."""
    if all(type(law) is Normal for law in laws):
        return _smooth_mesh(low, high, min(law.width for law in laws))
    # A signed statistic signals at both ends, and its lower end is the upper end of its mirror image.
    views = [(law, 1.0) for law in laws] + [(law.negated(), -1.0) for law in laws if low < 0]
    tilts = [_tilt(law, k + (1 - slope) * high, high - low) for law, _ in views]
    width = resolution.panel * min(min(law.width for law in laws), 2 / max(*tilts, 1e-9))
    if not high - low < MAX_NODES / resolution.order * width:
        raise TooFine
    marks = {low, high}
    for (law, sign), tilt in zip(views, tilts, strict=True):
        marks.update(sign * mark for mark in _echoes(law, low, high, k, slope, tilt, resolution.faintest))
    edges = _fill(sorted(marks), width)
    if (len(edges) - 1) * resolution.order > MAX_NODES:
        raise TooFine
    return Mesh(edges, resolution.order, _nodes(np.array(edges), resolution.order))


def normal_rule(span: float) -> Floats | None:
    """Nodes and weights on (0, 1), for an interval of `span` standard deviations. None if too many."""
    if not 2.3 * span < MAX_NODES:
        return None
    # Two nodes a standard deviation and eight more give about 1e-10 on a normal kernel.
    panels = math.ceil(span / 40) or 1
    return _composite(panels, 2 * math.ceil(span / panels) + 8)


@cache
def _composite(panels: int, order: int) -> Floats:
    return np.array([_nodes(np.linspace(0, 1, panels + 1), order), np.tile(gauss(order)[1] / panels, panels)])


def _smooth_mesh(low: float, high: float, sd: float) -> Mesh:
    if (rule := normal_rule((high - low) / sd)) is None:
        raise TooFine
    return Mesh((low, high), rule.shape[1], low + (high - low) * rule[0], (high - low) * rule[1])


def _nodes(edges: Floats, order: int) -> Floats:
    return (edges[:-1, None] + np.diff(edges)[:, None] * gauss(order)[0]).ravel()


def _tilt(law: Law, k: float, span: float) -> float:
    """Roughly the t > 0 with E exp(t (score - k)) = 1: the chance of a signal grows like exp(t x)."""
    steps = np.linspace(max(law.support[0] - k, -span), min(law.support[1] - k, span), 65)
    if steps[-1] <= 0 or steps[0] >= 0:
        return 0.0
    above = law.sf(steps + k)
    masses = np.append(1.0, above[1:-1]) - np.append(above[1:-1], 0.0)
    tilts = np.geomspace(0.05, 80, 40) / span  # beyond that the chance is under 1e-35, and of no account
    growth = np.exp(np.outer(tilts, (steps[1:] + steps[:-1]) / 2)) @ masses
    return float(tilts[growth < 1].max(initial=0.0))


def _echoes(
    law: Law, low: float, high: float, k: float, slope: float, tilt: float, faint: float
) -> set[float]:
    """The points where the solution is not smooth, and the grading around them.

    An echo's strength on each scale of the grading is the product of the masses within that distance of
    the kinks that made it, weighted by how much such steps matter to a signal.
    """
    scales = min(law.width, high - low) * GRADING
    kinks, pull = [], k + (1 - slope) * high
    for at in law.kinks:
        mass = (law.cdf(at + scales) - law.cdf(at - scales)) * math.exp(min(tilt * (at - pull), 50.0))
        sides = {1} if at == law.support[1] else {-1} if at == law.support[0] else {-1, 1}
        kinks.append((at - k, np.minimum(mass, 1.0), sides if at in law.cusps else set()))
    marks: set[float] = set()
    front: dict[float, tuple[Floats, set[int]]] = {end: (GRADING, set()) for end in (low, high) if end >= 0}
    generation = 0
    while front and len(marks) < MAX_ECHOES and slope > 0:
        generation += 1
        sources, front = front, {}
        for point, (strength, graded) in sources.items():
            for step, mass, sides in kinks:
                echo, weaker = round((point - step) / slope, 13), strength * mass
                # An echo grows smoother with each step, unless the mass is piled up at the kink.
                weaker /= 1 + (generation - 1) * (1 - mass[1] / max(mass[0], 1e-300))
                if low < echo < high and weaker[0] > faint:
                    known, known_sides = front.get(echo, (weaker, sides))
                    front[echo] = (np.maximum(known, weaker), graded | sides | known_sides)
        for echo, (strength, graded) in front.items():
            offsets = scales[1:][strength[1:] > faint].tolist()
            marks.update([echo], (echo + side * offset for side in graded for offset in offsets))
    return {mark for mark in marks if low < mark < high}


def _fill(marks: list[float], width: float) -> list[float]:
    """Edges through the marks, no more than `width` apart. Marks that all but coincide count once."""
    edges = [marks[0]]
    for mark in marks[1:]:
        last = edges[-1]
        if mark - last > 1e-10 * (marks[-1] - marks[0]):
            parts = math.ceil((mark - last) / width)
            edges.extend(last + (mark - last) * part / parts for part in range(1, parts + 1))
    edges[-1] = marks[-1]
    return edges
