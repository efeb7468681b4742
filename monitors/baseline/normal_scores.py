"""Mapping any distribution to the standard normal, in a few cells.

The middle is linear between empirical quantiles. Each tail is a generalised Pareto law fitted by
probability-weighted moments (Hosking and Wallis, 1987), so that a value far beyond any in the baseline
still has a sensible score. The tails err on the heavy side, and are never lighter than exponential.
"""

import math

import numpy as np

from monitors.arrays import Floats
from monitors.jit import Cells, cells, kernel

KNOTS = 7
SPACING = 0.5
EDGE = SPACING * (KNOTS - 1) / 2
#: After the knots: the lower tail's scale and shape, the upper tail's, and the scores' mean and sd.
TAILS = KNOTS
CENTRE = TAILS + 4
WIDTH = CENTRE + 1
CELLS = WIDTH + 1

#: The least scale of a tail, in the sd that the knots suggest; a normal law's is 0.44. Without it the
#: slightest move past the edge of a bounded distribution would look like a huge jump.
LEAST_TAIL = 0.3
#: For Student's t, the shape 1 / df is close to this line in the mean excess, in the same sd.
STUDENT_SLOPE, STUDENT_FROM = 0.8, 0.5
#: Scores are cut off here wherever their sums are taken.
CLIP = 3.0

#: The table of a standard normal law.
NORMAL = (*(SPACING * knot - EDGE for knot in range(KNOTS)), 0.44, 1e-6, 0.44, 1e-6, 0.0, 1.0)
_CHANCES = [0.5 * math.erfc((EDGE - SPACING * knot) / math.sqrt(2)) for knot in range(KNOTS)]


@kernel
def normal_score(table: Cells, value: float) -> float:
    below = 0
    for knot in range(KNOTS):
        below += value > table[knot]
    if 0 < below < KNOTS:
        score = SPACING * (below - 1 + (value - table[below - 1]) / (table[below] - table[below - 1])) - EDGE
    else:
        tail = cells(table, TAILS + 2 * (below > 0))
        excess = (value - table[KNOTS - 1] if below else table[0] - value) / tail[0]
        square = EDGE**2 + 2 * math.log1p(tail[1] * excess) / tail[1]
        # A normal tail is close to exp(-z^2 / 2) / sqrt(z^2 + 2).
        size = math.sqrt(square - 0.9 * math.log((square + 2) / (EDGE**2 + 2)))
        score = size if below else -size
    return (score - table[CENTRE]) / table[WIDTH]


def fit(values: Floats, least_tail: Floats) -> Floats:
    """One table a line of `values`, with scores that are not yet centred."""
    ordered = np.sort(values, axis=1)
    count = values.shape[1]
    places = np.clip(np.array(_CHANCES) * count - 0.5, 0, count - 1.001)
    low = places.astype(int)
    knots = ordered[:, low] + (places - low) * (ordered[:, low + 1] - ordered[:, low])
    sd = (knots[:, -1] - knots[:, 0]) / (2 * EDGE) + 1e-9
    beyond = low[0] + 1
    lower = _tail(knots[:, :1] - ordered[:, :beyond], sd, least_tail)
    upper = _tail(ordered[:, : -beyond - 1 : -1] - knots[:, -1:], sd, least_tail)
    return np.column_stack([knots, *lower, *upper, np.zeros(len(values)), np.ones(len(values))])


def _tail(excesses: Floats, sd: Floats, least: Floats) -> tuple[Floats, Floats]:
    """The scale and shape for `excesses`, largest first, of a law whose middle suggests `sd`.

    A tail's own estimate of its shape is too noisy to add a margin to. So the shape is also at least that
    of the Student's t whose tail is as long, which is known more closely, plus a standard error.
    """
    count = excesses.shape[1]
    mean = np.maximum(excesses.sum(axis=1) / count, 1e-100)
    weighted = (excesses * ((np.arange(count) + 0.35) / count)).sum(axis=1) / count
    shape = 2 - mean / np.maximum(mean - 2 * weighted, 1e-3 * mean)
    scale = np.maximum(mean * (1 - np.clip(shape, 0, 0.9)), np.maximum(LEAST_TAIL * sd, least))
    student = STUDENT_SLOPE * (mean / sd * (1 + 1 / math.sqrt(count)) - STUDENT_FROM)
    return scale, np.clip(np.maximum(shape, student), 1e-6, 1)
