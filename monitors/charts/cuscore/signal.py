"""Cuscores for a known signal in noise: a step, a ramp or a wave (Box and Ramirez 1991, 4.2 and 4.3).

The standardised reading is `theta . d + a`, so theta is in standard deviations of the noise. Time t counts a
stream's readings from 1.
"""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from monitors.arrays import Floats
from monitors.charts.base import Program
from monitors.charts.cuscore.base import Cuscore, Periodic, accumulate, is_plain
from monitors.charts.cusum.page import Cusum
from monitors.charts.scores import require
from monitors.jit import Cells, Routine, named
from monitors.runlength.chain.cuscore import ramp
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.sampler import Block, Sampler

MAX_PERIOD = 1e9
#: A longer period is not tabulated for an exact run length.
MAX_TABLE = 2000


class SignalConstants(NamedTuple):
    theta0: float
    delta: float
    limit: float


class WaveConstants(NamedTuple):
    """The thetas are those in control, and `watched` is the part of delta that the chart watches."""

    period: float
    theta_cos: float
    theta_sin: float
    delta_cos: float
    delta_sin: float
    watched_cos: float
    watched_sin: float


@Routine
def mean_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    theta0, delta, _ = named(SignalConstants, constants)
    accumulate(state, sample[0] - theta0, delta, delta)


@Routine
def ramp_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    theta0, delta, limit = named(SignalConstants, constants)
    # While an alarm is held the age stands still. It would outgrow a change that levels off, and clear it.
    age = state[1] = 1.0 if state[0] <= 0 else max(1.0, state[1] + (state[0] < limit))
    accumulate(state, sample[0] - theta0 * (index + 1), delta * age, delta * age)


@Routine
def wave_step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    own = named(WaveConstants, constants)
    turns = (index + 1) / own.period
    angle = 2 * math.pi * (turns - math.floor(turns))
    cos, sin = math.cos(angle), math.sin(angle)
    residual = sample[0] - own.theta_cos * cos - own.theta_sin * sin
    u, part = own.delta_cos * cos + own.delta_sin * sin, own.watched_cos * cos + own.watched_sin * sin
    accumulate(state, residual, u, part)


class SignalSource(Sampler):
    """Noise around `signal(t, age)`, where `age` counts readings since the change, from 1."""

    def __init__(self, process: Process, signal: Callable[[Floats, Floats], Floats]) -> None:
        super().__init__(process.unshifted, 1)
        self.signal = signal

    def draw(self, block: Block) -> Floats:
        steps = np.arange(1.0, block.length + 1)
        return super().draw(block) + self.signal(block.first + steps, block.age + steps)[..., None]


class CuscoreMean(Cuscore, frozen=True, kw_only=True):
    """The detector is 1. This is one side of Page's CUSUM, with k half the change."""

    name: ClassVar[str] = "cuscore_mean"

    def program(self) -> Program:
        side = self.tracks("mean_up" if self.delta[0] > 0 else "mean_down")
        return Program(mean_step, SignalConstants(self.before[0], self.delta[0], self.limit), side)

    def readings(self, noise: Floats, process: Process) -> Floats:
        return super().readings(noise, process) + self.before

    def exact(self, process: Process, start: Start) -> RunLength | None:
        page = Cusum(
            k=self.unit / 2, h=self.limit / self.unit, sides="upper" if self.delta[0] > 0 else "lower"
        )
        return page.exact(process, start)


class CuscoreRamp(Cuscore, frozen=True, kw_only=True):
    """A slope in time, in sd a reading. The detector is the time since the sum was last 0.

    The paper's detector is t itself, which goes blind to a ramp that begins late.
    """

    name: ClassVar[str] = "cuscore_ramp"

    def program(self) -> Program:
        side = self.tracks("mean_up" if self.delta[0] > 0 else "mean_down")
        return Program(ramp_step, SignalConstants(self.before[0], self.delta[0], self.limit), side, memory=1)

    def source(self, process: Process) -> Sampler:
        usual, extra = self.before, self.moved(process)
        return SignalSource(process, lambda t, age: usual * t + extra * age)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if start != "zero" or not is_plain(process) or self.moved(process).any():
            return None
        return ramp(self.unit, process.scale, self.limit)


class CuscoreSine(Periodic, frozen=True, kw_only=True):
    """The amplitude of sin(2 pi t / `period`). It sees that phase only."""

    name: ClassVar[str] = "cuscore_sine"

    period: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require(2 < self.period <= MAX_PERIOD, "period", f"above 2 and at most {MAX_PERIOD:g}", self.period)

    def program(self) -> Program:
        pairs = np.zeros((3, 2))
        pairs[:, -self.delta.size :] = self.before, self.delta, self.part
        return Program(wave_step, WaveConstants(self.period, *pairs.flat), self.tracks())

    def source(self, process: Process) -> Sampler:
        theta = self.before + self.moved(process)
        return SignalSource(process, lambda t, age: self._waves(t) @ theta)

    def detectors(self) -> Floats | None:
        repeats = float(self.period).is_integer() and self.period <= MAX_TABLE
        return self._waves(np.arange(1.0, self.period + 1)) if repeats else None

    def _waves(self, t: Floats) -> Floats:
        angle = 2 * np.pi * t / self.period
        return np.stack([wave(angle) for wave in (np.cos, np.sin)[-self.delta.size :]], axis=-1)


class CuscoreHarmonic(CuscoreSine, frozen=True, kw_only=True):
    """The amplitudes of the cosine and of the sine together, or the `share` of one of them."""

    name: ClassVar[str] = "cuscore_harmonic"
    counts: ClassVar[range] = range(2, 3)

    share: int = 0
