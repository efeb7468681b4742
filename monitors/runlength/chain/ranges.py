"""The range of normal readings: its law in a subgroup, and the chain of individuals with a moving range."""

import math
from functools import cache

import numpy as np
from scipy.special import log_ndtr

from monitors.arrays import Floats
from monitors.runlength.chain import ChainRunLength
from monitors.runlength.laws import Law
from monitors.runlength.unbiasing import d2

_LOWEST, _STEP = np.linspace(-14.0, 9.0, 461, retstep=True)
#: The chain's cells. With this many its ARL is within 0.1% at 3 sigma, and 1% at an ARL of 1e9.
CELLS = 120
#: Readings further out than this share the outermost cell.
FAR = 10.0


def range_tails(width: float, n: int) -> tuple[float, float]:
    """The chances that the range of `n` standard normal values is below `width`, and above it."""
    above = log_ndtr(-_LOWEST)
    lowest = n * np.exp((n - 1) * above - _LOWEST**2 / 2) * _STEP / math.sqrt(2 * math.pi)
    with np.errstate(divide="ignore"):
        all_near = (n - 1) * np.log1p(-np.minimum(np.exp(log_ndtr(-_LOWEST - width) - above), 1.0))
    return float(lowest @ np.exp(all_near)), float(lowest @ -np.expm1(all_near))


@cache
def d3(n: int) -> float:
    """The standard deviation of the range of `n` standard normal values."""
    nodes, weights = np.polynomial.legendre.leggauss(80)
    widths = 7 * (nodes + 1)
    square = 14 * weights @ (widths * [range_tails(width, n)[1] for width in widths])
    return math.sqrt(square - d2(n) ** 2)


def moving_range_chain(
    law: Law, low: float, high: float, width: float, start: Floats | None = None
) -> ChainRunLength:
    """A signal at a reading outside (`low`, `high`), or `width` from the last one (Crowder 1987).

    State 0 is before the first reading, and the others are the cell that the last one fell in.
    """
    edges = np.linspace(max(low, -FAR), min(high, FAR), CELLS + 1)
    last = (edges[1:] + edges[:-1]) / 2
    edges[0], edges[-1] = low, high
    ends = np.vstack([edges, np.clip(edges, last[:, None] - width, last[:, None] + width)])
    below, above = law.cdf(ends), law.sf(ends)
    moves = np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above))
    transitions = np.column_stack([np.zeros(CELLS + 1), moves])
    first = np.eye(1, CELLS + 1)[0] if start is None else start
    return ChainRunLength(transitions, below[:, 0] + above[:, -1], first)
