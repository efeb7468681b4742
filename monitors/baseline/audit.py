"""Whether more alarms were raised than the budget and chance can explain.

False alarms are close to a Poisson process. Those that nobody has judged real count too, so
"over budget" means that either the limits are wrong or the process really is changing that often.
"""

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Floats, Ints

#: The chance of a wrong verdict at one look, for the monitor and again for all its streams together.
#: It is small because the audit is looked at over and over.
SIGNIFICANCE = 1e-3
#: Every real fault raises an alarm, so this many prove nothing, however rare the budget makes them.
FORGIVEN = 2


def chance(raised: ArrayLike, budgeted: ArrayLike) -> Floats:
    """The chance of at least `raised` false alarms when `budgeted` are expected."""
    from scipy.special import gammainc

    count = np.asarray(raised, float)
    return np.where(count > 0, gammainc(np.maximum(count, 1), budgeted), 1.0)


def over_budget(raised: ArrayLike, budgeted: ArrayLike) -> tuple[bool, Ints]:
    """Whether the monitor as a whole is over budget, and the streams that are, worst first.

    The arguments have one entry a stream. Streams are held to Bonferroni's bound.
    """
    counts, allowed = np.asarray(raised, float), np.asarray(budgeted, float)
    whole = counts.sum() > FORGIVEN and chance(counts.sum(), allowed.sum()) < SIGNIFICANCE
    suspects = np.flatnonzero(counts > FORGIVEN)
    chances = chance(counts[suspects], allowed[suspects])
    order = np.lexsort((-counts[suspects], chances))
    return bool(whole), suspects[order][chances[order] * len(counts) < SIGNIFICANCE]
