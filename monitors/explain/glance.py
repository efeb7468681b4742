"""Whether a short sample suggests that some streams explain each other."""

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.explain.fit import is_counter
from monitors.explain.regression import standardised

FEWEST_READINGS = 20
#: Two streams are related if they have this correlation, and it is this many standard errors from none.
LEAST_CORRELATION, STANDARD_ERRORS = 0.5, 4.5


def related_pair(samples: list[tuple[Ints, Floats]]) -> tuple[int, int] | None:
    """The two streams that most clearly move together, if any do. Each is its times, in order, and values."""
    long = [
        i
        for i, (_, values) in enumerate(samples)
        if len(values) >= FEWEST_READINGS and not is_counter(values)
    ]
    if len(long) < 2:
        return None
    times = sorted((samples[i][0] for i in long), key=len)[(len(long) - 1) // 2]
    places = (np.maximum(np.searchsorted(samples[i][0], times, side="right") - 1, 0) for i in long)
    lines = np.array([samples[i][1][at] for i, at in zip(long, places, strict=True)])
    lines /= np.maximum(np.ptp(lines, axis=1, keepdims=True), 1e-300)
    evidence = np.maximum(_evidence(lines), _evidence(np.diff(lines)))
    one, other = np.unravel_index(evidence.argmax(), evidence.shape)
    return (long[one], long[other]) if evidence[one, other] > STANDARD_ERRORS else None


def _evidence(lines: Floats) -> Floats:
    """Fisher's z for each pair, on as many readings as theirs are worth (Bartlett, 1935)."""
    unit = standardised(lines)[0]
    likeness = np.abs(np.triu(unit @ unit.T, 1))
    memory = np.maximum(1 - (np.diff(unit) ** 2).sum(axis=1) / 2, 0)
    both = np.outer(memory, memory)
    worth = np.maximum(lines.shape[1] * (1 - both) / (1 + both) - 3, 0)
    scores: Floats = np.arctanh(np.minimum(likeness, 0.999)) * np.sqrt(worth) * (likeness > LEAST_CORRELATION)
    return scores
