"""Simulated streams of unit sd, and what a detector does on them."""

from collections.abc import Callable

import numpy as np
from benchmarks.real_sensors.detectors import Detector
from scipy.signal import lfilter

from monitors.arrays import Floats

LEARN = 2000
#: Healthy readings between the baseline and a change.
LEAD = 100
_BURN_IN = 200

Shape = tuple[int, int]
Law = Callable[[np.random.Generator, Shape], Floats]


def _arma(phi: float, theta: float = 0.0) -> Law:
    return lambda rng, shape: lfilter([1, -theta], [1, -phi], rng.normal(size=shape), axis=0)


LAWS: dict[str, Law] = {
    "normal": _arma(0.0),
    "AR 0.5": _arma(0.5),
    "AR 0.8": _arma(0.8),
    "ARMA 0.6, -0.5": _arma(0.6, -0.5),
    "ARMA 0.9, 0.3": _arma(0.9, 0.3),
    "ARMA 0.95, 0.6": _arma(0.95, 0.6),
    "t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "lognormal": lambda rng, shape: rng.lognormal(0, 0.75, shape),
    "rounded to 1 sd": lambda rng, shape: rng.normal(size=shape).round(),
    "held for 5": lambda rng, shape: rng.normal(size=shape)[np.arange(shape[0]) // 5],
}


def healthy(law: str, streams: int, readings: int, seed: int) -> Floats:
    """A baseline and `readings` more rows."""
    values = LAWS[law](np.random.default_rng(seed), (_BURN_IN + LEARN + readings, streams))[_BURN_IN:]
    scaled: Floats = values / values.std()
    return scaled


def delays(detector: Detector, values: Floats, change: Floats) -> Floats:
    """Each stream's readings from the start of `change` to its next alarm, that one included; or infinity."""
    start = LEARN + LEAD
    changed = values[: start + len(change)].copy()
    changed[start:] += change[:, None]
    found = np.full(values.shape[1], np.inf)
    for sensor, first, _ in detector(changed, LEARN):
        if first >= start:
            found[sensor] = min(found[sensor], first - start + 1)
    return found
