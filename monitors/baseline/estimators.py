"""Phase I estimates of the mean and standard deviation (Dunbar 2007, sections 2.5, 2.6 and 3.2).

Readings run along the last axis, so one call serves many streams. They are taken `n` at a time, and a last
subgroup that is not full is left out. Single readings count as one subgroup, except for `range`, which then
uses the moving ranges of neighbours. Every sd but `pooled` is unbiased for normal data.
"""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Floats
from monitors.errors import ChartError
from monitors.runlength.unbiasing import c4, d2

#: | method   | mean                     | sd                                        |
#: | pooled   | grand mean               | root of the mean variance                 |
#: | unbiased | grand mean               | the same, over c4                         |
#: | sbar     | grand mean               | mean standard deviation, over c4          |
#: | range    | grand mean               | mean range, over d2                       |
#: | midrange | mean of the midranges    | mean range, over d2                       |
#: | trimmed  | mean of the trimmed means| mean range after trimming, over its mean  |
#: | median   | mean of the medians      | mean interquartile range, over its mean   |
Method = Literal["pooled", "unbiased", "sbar", "range", "midrange", "trimmed", "median"]

#: The share cut from each end by `trimmed`; at least one reading goes.
TRIM = 0.1


def estimate(readings: ArrayLike, n: int = 1, method: Method = "unbiased") -> tuple[Floats, Floats]:
    """The mean and the standard deviation of one reading.

    >>> mean, sd = estimate([9.0, 11.0, 10.0, 12.0], n=2, method="range")
    >>> float(mean), round(float(sd), 4)
    (10.5, 1.7725)
    """
    if method not in get_args(Method):
        raise ChartError(f"the estimator must be one of {', '.join(get_args(Method))}, not {method!r}")
    groups = _subgroups(np.atleast_1d(np.asarray(readings, dtype=float)), n, 4 if method == "trimmed" else 2)
    count, size = groups.shape[-2:]
    mean = groups.mean(axis=(-2, -1))
    if method == "sbar":
        return mean, groups.std(axis=-1, ddof=1).mean(axis=-1) / c4(size - 1)
    if method in ("pooled", "unbiased"):
        pooled = np.sqrt(groups.var(axis=-1, ddof=1).mean(axis=-1))
        return mean, pooled / (c4(count * (size - 1)) if method == "unbiased" else 1.0)
    if method == "range" and n == 1:
        return mean, np.abs(np.diff(groups)).mean(axis=(-2, -1)) / d2(2)
    cut = {"trimmed": max(1, int(TRIM * size)), "median": size // 4}.get(method, 0)
    kept = np.sort(groups)[..., cut : size - cut]
    if method == "median":
        mean = np.median(kept, axis=-1).mean(axis=-1)
    elif method != "range":
        mean = (kept[..., [0, -1]] if method == "midrange" else kept).mean(axis=(-2, -1))
    return mean, (kept[..., -1] - kept[..., 0]).mean(axis=-1) / d2(size, cut)


def _subgroups(readings: Floats, n: int, least: int) -> Floats:
    total = readings.shape[-1]
    size = total if n == 1 else n
    if not least <= size <= total:
        raise ChartError(
            f"this estimator needs a subgroup of {least} or more, not {total} readings with n={n}"
        )
    if not np.isfinite(readings).all():
        raise ChartError(f"a baseline's readings must be finite, not {readings[~np.isfinite(readings)][0]}")
    return readings[..., : total // size * size].reshape(*readings.shape[:-1], -1, size)
