"""2 Phi(z) - 1 from a table, for the step that runs most.

The C library's erf picks among several formulas, and on random readings the processor guesses wrong so
often that it costs as much as the rest of a step. This has no branch, and is within 1e-15 of it.
"""

import math

import numpy as np

from monitors.jit import part

_PER_SD = 32
_REACH = 8.5  # beyond it the result is 1 to the last digit
_TERMS = 8


def _series(z: float) -> list[float]:
    """Taylor's coefficients at `z`. The density's derivatives are Hermite polynomials times itself."""
    hermite = [1.0, z]
    for n in range(1, _TERMS - 2):
        hermite.append(z * hermite[n] - n * hermite[n - 1])
    density = math.sqrt(2 / math.pi) * math.exp(-z * z / 2)
    slopes = [(-1) ** n * value * density / math.factorial(n + 1) for n, value in enumerate(hermite)]
    return [math.erf(z / math.sqrt(2)), *slopes]


_TABLE = np.array([_series(node / _PER_SD) for node in range(int(_REACH * _PER_SD) + 1)])


@part
def centred_cdf(z: float) -> float:
    size = abs(z) if abs(z) < _REACH else _REACH
    node = np.uint64(np.int64(size * _PER_SD + 0.5))
    d, c = size - np.int64(node) / _PER_SD, _TABLE[node]
    square = d * d
    low, high = c[1] + c[2] * d + (c[3] + c[4] * d) * square, c[5] + c[6] * d + c[7] * square
    return math.copysign(c[0] + d * (low + high * (square * square)), z)
