"""Simulated readings: many independent streams, made a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.jit import kernel
from monitors.runlength import noise
from monitors.runlength.arma import Arma
from monitors.runlength.process import Process

#: The longest warm-up that turns a normal start into the stationary law of other shocks.
MAX_BURN_IN = 2000


@dataclass(frozen=True)
class Block:
    """The next `length` readings of several streams, each a row of `memory` and an entry of `index`."""

    rng: np.random.Generator
    length: int
    #: What the source carries from block to block. It updates this in place.
    memory: Floats
    #: Each stream's count of earlier readings.
    index: Ints
    #: Readings since the change.
    age: int

    @property
    def first(self) -> Ints:
        """`index` as a column, or as its one value when all streams are in step, which saves work."""
        return self.index[: 1 if np.all(self.index == self.index[0]) else None, None]


def moved(noise: Floats, process: Process) -> Floats:
    """Unit noise with the process's scale and shift."""
    return noise * process.scale + process.mean(noise.shape[-1])


@kernel
def colour(series: Floats, state: Floats, phi: Floats, theta: Floats) -> None:
    """Turn shocks `series[stream, time, value]` into ARMA readings. `state` holds each value's forecasts."""
    order = phi.size
    for stream in range(series.shape[0]):
        for value in range(series.shape[2]):
            first = value * order
            for t in range(series.shape[1]):
                shock = series[stream, t, value]
                reading = state[stream, first] + shock
                for lag in range(order):
                    later = state[stream, first + lag + 1] if lag + 1 < order else 0.0
                    state[stream, first + lag] = later + phi[lag] * reading - theta[lag] * shock
                series[stream, t, value] = reading


class Sampler:
    """Shocks, given memory by the process's ARMA model, then made into readings by `readings`."""

    #: Samples that the chart takes in control before its run length begins to count.
    lead = 0

    def __init__(
        self, process: Process, dims: int, readings: Callable[[Floats, Process], Floats] = moved
    ) -> None:
        self.process = process
        self.dims = dims
        self.readings = readings
        self.arma = Arma(process.phi, process.theta)

    def begin(self, rng: np.random.Generator, streams: int) -> Floats:
        """The memory of new streams, in control."""
        order = self.arma.order
        if not (order and self.process.stationary):
            return np.zeros((streams, self.dims * order))
        spread, axes = np.linalg.eigh(self.arma.state_covariance)
        root = axes * np.sqrt(spread.clip(0))
        memory: Floats = (rng.standard_normal((streams, self.dims, order)) @ root.T).reshape(streams, -1)
        if self.process.noise != "normal":
            for _ in range(0, min(self.arma.memory(1e-3), MAX_BURN_IN), 16):
                shocks = noise.draw(self.process.noise, rng, (streams, 16, self.dims))
                colour(shocks, memory, *self.arma.padded)
        return memory

    def noise(self, block: Block) -> Floats:
        """Values with the process's law and memory and unit variance, as `[stream, time, value]`."""
        process = self.process
        series = noise.draw(process.noise, block.rng, (block.index.size, block.length, self.dims))
        if process.in_shocks:
            series = moved(series, process)
        if self.arma.order:
            colour(series, block.memory, *self.arma.padded)
            series /= self.arma.sd
        return series

    def draw(self, block: Block) -> Floats:
        """The readings as the chart takes them, as `[stream, time, value]`."""
        process = self.process.in_control if self.process.in_shocks else self.process
        return self.readings(self.noise(block), process)
