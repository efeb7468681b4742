"""The Cuscore for the parameters of an IMA(0,1,1) or IMA(0,2,2) series (Box and Ramirez 1991, 4.2.4, 4.3.1).

With w the first or second difference of the raw readings, the residual is `a[t] = w[t] + theta0 . (a[t-1],
a[t-2])`. The detectors are `(x[t-1], x[t-2])`, where `x[t] = theta0 . (x[t-1], x[t-2]) - a[t]`. The first
one or two readings only seed the differences, and are not counted in a run length.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from monitors.arrays import Floats
from monitors.charts.base import Program
from monitors.charts.cuscore.base import Cuscore, accumulate
from monitors.jit import Cells, Routine, named
from monitors.runlength.arma import check_stable, terms
from monitors.runlength.process import Process
from monitors.runlength.sampler import Block, Sampler, colour

# The memory: how many readings have seeded it, then the last two readings, residuals and detectors.
SEEDED, READING, RESIDUAL, DETECTOR = 1, 2, 4, 6
MEMORY = 7
#: One product of two large residuals can empty the sum, so an alarm ends only after this many zeros.
CALM = 7
#: (1 - B)^order, as autoregressive coefficients.
SUMMING = {1: (1.0,), 2: (2.0, -1.0)}


class ImaConstants(NamedTuple):
    """The thetas are those in control, and `watched` is the part of delta that the chart watches."""

    order: float
    sigma: float
    theta1: float
    theta2: float
    delta1: float
    delta2: float
    watched1: float
    watched2: float


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    own = named(ImaConstants, constants)
    order, sigma, first, second = own.order, own.sigma, own.theta1, own.theta2
    difference = sample[0] - state[READING]
    if order == 2:
        difference -= state[READING] - state[READING + 1]
    state[READING], state[READING + 1] = sample[0], state[READING]
    if state[SEEDED] < order:
        state[SEEDED] += 1
        return
    a = difference / sigma + first * state[RESIDUAL] + second * state[RESIDUAL + 1]
    x1, x2 = state[DETECTOR], state[DETECTOR + 1]
    accumulate(state, a, own.delta1 * x1 + own.delta2 * x2, own.watched1 * x1 + own.watched2 * x2)
    state[RESIDUAL], state[RESIDUAL + 1] = a, state[RESIDUAL]
    state[DETECTOR], state[DETECTOR + 1] = first * x1 + second * x2 - a, x1


class ImaSource(Sampler):
    """An IMA series. Its memory follows that of the shocks."""

    def __init__(self, process: Process, theta: Floats, sigma: float) -> None:
        super().__init__(process.unshifted, 1)
        self.theta, self.sigma, self.lead = theta, sigma, theta.size

    def begin(self, rng: np.random.Generator, streams: int) -> Floats:
        return np.hstack([super().begin(rng, streams), np.zeros((streams, self.lead))])

    def draw(self, block: Block) -> Floats:
        series = self.sigma * super().draw(block)
        if not self.process.stationary:
            series *= (block.first + np.arange(block.length) >= self.lead)[..., None]
        sums = block.memory[:, -self.lead :].copy()
        colour(series, sums, np.array(SUMMING[self.lead]), self.theta)
        block.memory[:, -self.lead :] = sums
        return series


class CuscoreIma(Cuscore, frozen=True, kw_only=True):
    """One theta for IMA(0,1,1), two for IMA(0,2,2). `sigma` is the shocks' sd, in the sensor's units."""

    name: ClassVar[str] = "cuscore_ima"
    counts: ClassVar[range] = range(1, 3)
    standardised: ClassVar[bool] = False

    sigma: float
    share: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_stable("theta0", terms(self.theta0), "invertible")

    def program(self) -> Program:
        pairs = np.zeros((3, 2))
        pairs[:, : self.delta.size] = self.before, self.delta, self.part
        constants = ImaConstants(self.delta.size, self.sigma, *pairs.flat)
        return Program(step, constants, self.tracks(), memory=MEMORY, takes="raw", calm=CALM)

    def source(self, process: Process) -> Sampler:
        return ImaSource(process, self.before + self.moved(process), self.sigma)
