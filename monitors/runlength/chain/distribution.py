"""The whole run-length distribution of a chain: P(N > t) = start' R^t 1, for t up to any size.

Each way of getting it follows the chain for a while. After that the chain has forgotten its start, the
chance of a signal is the same at every sample, and the tail is geometric.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from monitors.arrays import Floats
from monitors.errors import ChartError

#: A dense array or a scipy-sparse one.
Matrix = Any

_ALWAYS_SQUARED = 250
_MOST_SQUARED = 2500
_MOST_STEPS = 30_000
#: Survival below this is not followed any further.
_SPENT = 1e-30


class Distribution(ABC):
    """A head that is followed for `horizon` samples, and a geometric tail."""

    horizon: int
    #: The chance of no signal by the horizon, and from there on the log of that chance for one sample.
    left: float
    decay: float

    def survival(self, samples: float) -> float:
        """The chance of no signal within this many samples."""
        if samples <= self.horizon:
            return self._head(int(samples))
        return self.left * math.exp(self.decay * (samples - self.horizon)) if self.decay else self.left

    def quantile(self, p: float) -> int:
        """The least number of samples that holds a signal with chance `p` or more."""
        if self.left <= 1 - p:
            return self._first_at_most(1 - p)
        return self.horizon + max(1, math.ceil(math.log((1 - p) / self.left) / min(self.decay, -1e-300)))

    def _end_at(self, horizon: int, law: Floats, exits: Floats) -> None:
        self.horizon, self.left = horizon, max(float(law.sum()), 0.0)
        hazard = float(law @ exits) / self.left if self.left else 1.0
        self.decay = math.log1p(-max(hazard, 0.0)) if hazard < 1 else -math.inf

    @abstractmethod
    def _head(self, samples: int) -> float: ...

    @abstractmethod
    def _first_at_most(self, level: float) -> int: ...


class _Squared(Distribution):
    """Keeps R, R^2, R^4 and so on. Quick for a small chain, however slowly it mixes."""

    def __init__(self, transitions: Floats, exits: Floats, start: Floats) -> None:
        self.start = start
        power, gone = transitions.copy(), exits
        np.fill_diagonal(power, power.diagonal() + (1 - exits - power.sum(axis=1)))
        self.powers = [power]
        law, last = start @ power, start
        while len(self.powers) < 64 and law.sum() > _SPENT and not _same_shape(law, last, exits):
            power, gone = power @ power, gone + power @ gone
            power[np.abs(power) < 1e-150] = 0.0  # their products would be subnormal, which is slow
            # Squaring doubles the rounding error of a row's sum, so the sum is put right each time.
            alive = gone < 0.5
            power[alive] *= ((1 - gone[alive]) / power[alive].sum(axis=1))[:, None]
            self.powers.append(power)
            law, last = start @ power, law
        self._end_at(2 ** (len(self.powers) - 1), law, exits)

    def _head(self, samples: int) -> float:
        law = self.start
        for bit, power in enumerate(self.powers):
            if samples >> bit & 1:
                law = law @ power
        return float(law.sum())

    def _first_at_most(self, level: float) -> int:
        law, samples = self.start, 0
        for bit in reversed(range(len(self.powers))):
            later = law @ self.powers[bit]
            if later.sum() > level:
                law, samples = later, samples + 2**bit
        return samples + 1


class _Stepped(Distribution):
    """Goes one sample at a time. Quick for a large chain that mixes fast."""

    def __init__(self, transitions: Matrix, exits: Floats, start: Floats) -> None:
        backwards = transitions.T
        missing = 1 - exits - transitions @ np.ones_like(exits)
        law, survivals = start, [float(start.sum())]
        self.settled = False
        while not self.settled and len(survivals) < _MOST_STEPS:
            earlier = law
            for _ in range(60):  # a multiple of every short period
                law = backwards @ law + missing * law
                survivals.append(float(law.sum()))
            self.settled = survivals[-1] < _SPENT or _same_shape(law, earlier, exits)
        self.survivals = np.array(survivals)
        self._end_at(len(survivals) - 1, law, exits)

    def _head(self, samples: int) -> float:
        return float(self.survivals[samples])

    def _first_at_most(self, level: float) -> int:
        return max(1, int(np.argmax(self.survivals <= level)))


def distribution(transitions: Matrix, exits: Floats, start: Floats) -> Distribution:
    """The distribution, by whichever way suits the chain."""
    if len(exits) > _ALWAYS_SQUARED:
        stepped = _Stepped(transitions, exits, start)
        if stepped.settled:
            return stepped
        if len(exits) > _MOST_SQUARED:
            raise ChartError(
                f"this chain of {len(exits):,} states mixes too slowly for its distribution to be followed"
            )
    dense = transitions if isinstance(transitions, np.ndarray) else transitions.toarray()
    return _Squared(dense, exits, start)


def _same_shape(law: Floats, earlier: Floats, exits: Floats) -> bool:
    """Whether the law given no signal has stopped changing, even in the rare states that can signal."""
    law, earlier = law / law.sum(), earlier / earlier.sum()
    hazard = float(law @ exits)
    return bool(abs(hazard - earlier @ exits) < 1e-11 * hazard and np.abs(law - earlier).sum() < 1e-11)
