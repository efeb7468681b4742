"""No-value codes: numbers that a device sends when it has no measurement."""

import math
from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats
from monitors.baseline import cleaning
from monitors.baseline.kinds.cells import CODE, CODED, CODED_AT_MOST
from monitors.jit import Cells, part

_NINES = [10.0**digits - last for digits in range(3, 11) for last in (1, 0.1, 0.01)]
_WIDTHS = [2.0**bits - less for bits in (15, 16, 31, 32, 63, 64) for less in (0, 1)]
#: Rows of nines, the ends of the integer types, and those ends of a register that counts in tenths.
_SURE = frozenset([*_NINES, *_WIDTHS, 999.25, 3276.7, 3276.8, 6553.5, 327.67, 327.68, 655.35])
#: These are codes on some devices, and measurements on others.
_DOUBTFUL = frozenset([-1, -99, -99.9, -99.99, -127, -128, -200, 85, 99.9, 127, 255, 8888, -8888])
_ABSURD = 1e20


def looks_like_code(value: float) -> bool:
    """Whether a value is one that hardly any sensor measures."""
    return abs(value) in _SURE or abs(value) >= _ABSURD


def spelled(value: float) -> str:
    """A code as it would be written in a config."""
    return f"{value:.12g}"


class Coding(NamedTuple):
    #: The value to leave out, and the one to name; NaN if there is none.
    code: float
    suspect: float
    #: How many times in a row it is left out.
    at_most: float


NONE = Coding(math.nan, math.nan, 0)


def find(values: Floats) -> Coding:
    """A code that lies apart from the other values. Only one that is sure is left out."""
    found = NONE
    for value in (float(values.min()), float(values.max())):
        coded = values == value
        others = values[~coded]
        may_be = looks_like_code(value) or value in _DOUBTFUL or len(values) - len(others) > 2
        if not may_be or len(others) < max(cleaning.FEWEST, len(values) / 20):
            continue
        span, distance = np.ptp(np.quantile(others, [0.05, 0.95])), np.abs(others - value).min()
        if span == 0:
            continue
        if looks_like_code(value) and (distance > 2 * span or value < 0 <= others.min()):
            return Coding(value, value, 3 * cleaning.longest_run(coded[None])[0] + 10)
        repeated = value != 0 and coded.sum() > 2 and distance > 100 * span
        if repeated or (value in _DOUBTFUL and distance > 3 * span):
            found = NONE._replace(suspect=value)
    return found


@part
def is_coded(model: Cells, x: float) -> bool:
    """A code that lasts far longer than in the baseline is charted after all: the sensor may be dead."""
    model[CODED] = model[CODED] + 1 if x == model[CODE] else 0.0
    return 0 < model[CODED] <= model[CODED_AT_MOST]
