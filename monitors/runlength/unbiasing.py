"""The constants that make the sd or the range of normal readings an unbiased estimate of their sd."""

import math
from functools import cache

import numpy as np
from scipy import special


def c4(df: float) -> float:
    """The mean of a normal sample's standard deviation with `df` degrees of freedom, in true sd."""
    return math.sqrt(2 / df) * float(special.poch(df / 2, 0.5))


@cache
def d2(n: int, trimmed: int = 0) -> float:
    """The mean range of `n` standard normal values, without the `trimmed` smallest and largest."""
    # The range covers x unless all but `trimmed` of the values lie on one side of it.
    x, step = np.linspace(-9, 9, 7201, retstep=True)
    return float(step * (1 - 2 * special.bdtr(trimmed, n, special.ndtr(x))).sum())
