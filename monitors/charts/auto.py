"""The exact part of `auto`: CUSUMs on the normal scores of a modelled stream, sharing one budget.

Every track sums log likelihood ratios (Page 1954), so its limit grows with the logarithm of the ARL and
one rule serves any budget. Streams differ in what a shift looks like after their model, so each score comes
with that stream's tuning. The run lengths are those of independent readings whose mean and sd are known.
`monitors.auto` runs these on a stream that has earned them.
"""

import math
from typing import Any, ClassVar, Self, get_args

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Floats
from monitors.charts.base import Chart, Goal, Program, Side, Sides, Track
from monitors.charts.solving.simulation import FEW_RUNS, simulate
from monitors.errors import ChartError
from monitors.jit import Cells, Routine, part
from monitors.runlength.hazard import GivenHazards
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.sampler import moved

# What the baseline sends.
SCORE = 0  # standard normal in control; NaN for a held repeat
STILL = 1  # the evidence for a stuck sensor, or 0 if the reading moved
K = 2  # the reference value of the mean's CUSUM
CREDIT = 3  # what the stream's k and holding add to `h`
INPUTS = 4

# The tracks, and then the memory. Jumps come first, since they date a sudden change best.
JUMP_UP, JUMP_DOWN, MEAN_UP, MEAN_DOWN, SPREAD, STUCK, LAST = range(7)

#: Shares of the budget: each side of the mean, each side's jumps, the spread, and a stuck sensor.
MEAN_SHARE, JUMP_SHARE, SPREAD_SHARE, STUCK_SHARE = 0.46, 0.015, 0.04, 0.01

#: The mean and the spread see no score larger than this, so that one spike decides nothing.
CLIP = 3.0
#: Jumps are shifts of 2 * JUMP_K. Their scores are bounded too, so that a raised limit can outgrow them.
JUMP_K, JUMP_CLIP = 2.0, 8.0
#: The spread is judged by half the squared difference of neighbours, which a shifted mean leaves alone.
#: The weight makes the sum a likelihood ratio to first order, allowing for neighbours' overlap.
SPREAD_K, SPREAD_WEIGHT, SPREAD_CLIP = 1.85, 0.23, 9.0
#: Quiet readings that end an alarm. Disturbances come in clusters, and each cluster should be one alarm.
CALM = 5
#: Logarithms of ARL / exp(limit), by simulation.
JUMP_SLACK, SPREAD_SLACK = 2.3, 3.9
#: Above this reference value the jump tracks take over.
MOST_K = 1.0
#: Longer run lengths are extrapolated from this one.
SIMULATED_ARL = 5000


def credit(k: Floats, fresh: Floats | float) -> Floats:
    """By Siegmund's (1985) approximation a side's ARL is exp(limit + 2.332 k) / (2 k^2) fresh readings."""
    return np.log(2 * k**2 * fresh) - 2.332 * k


H, H_STUCK = range(2)  # the constants


@part
def advance(constants: Cells, state: Cells, sample: Cells) -> None:
    h, h_stuck, z, k = constants[H], constants[H_STUCK], sample[SCORE], sample[K]
    # A reading that moves ends a run. An open alarm is above its limit, and so outlasts a few.
    state[STUCK] = state[STUCK] + sample[STILL] if sample[STILL] > 0 else max(state[STUCK] - h_stuck / 2, 0.0)
    if math.isnan(z):
        return
    far, near = min(max(z, -JUMP_CLIP), JUMP_CLIP), min(max(z, -CLIP), CLIP)
    state[JUMP_UP] = max(0.0, state[JUMP_UP] + 2 * JUMP_K * (far - JUMP_K))
    state[JUMP_DOWN] = max(0.0, state[JUMP_DOWN] - 2 * JUMP_K * (far + JUMP_K))
    weight = 2 * k * h / max(h + sample[CREDIT], 1.0)
    state[MEAN_UP] = max(0.0, state[MEAN_UP] + weight * (near - k))
    state[MEAN_DOWN] = max(0.0, state[MEAN_DOWN] - weight * (near + k))
    square = min((near - state[LAST]) ** 2 / 2, SPREAD_CLIP)
    state[SPREAD] = max(0.0, state[SPREAD] + SPREAD_WEIGHT * (square - SPREAD_K))
    state[LAST] = near


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    advance(constants, state, sample)


class Auto(Chart, frozen=True, kw_only=True):
    """The limits of the mean, of jumps, of the spread and of a stuck sensor."""

    name: ClassVar[str] = "auto"

    h: float
    h_jump: float
    h_spread: float
    h_stuck: float
    #: For run lengths: the shift that the baseline is tuned to, if it is not 1 sd.
    shift: float | None = None
    #: The direction of the mean that raises alarms, if not both.
    sides: Sides | None = None

    def __post_init__(self) -> None:
        for name, value in self.params.items():
            if name != "sides" and not 0 < value < math.inf:
                raise ChartError(f"auto: {name} must be above 0, not {value}")

    def program(self) -> Program:
        sides: tuple[Side, Side] = ("mean_up", "mean_down")
        unwatched = {"upper": "mean_down", "lower": "mean_up"}.get(self.sides or "two")
        tracks = (
            *(
                Track(side, math.inf if side == unwatched else limit)
                for limit in (self.h_jump, self.h)
                for side in sides
            ),
            Track("spread_up", self.h_spread, distinct=True),
            Track("spread_down", self.h_stuck),
        )
        return Program(step, (self.h, self.h_stuck), tracks, memory=1, dims=INPUTS, calm=CALM)

    def readings(self, noise: Floats, process: Process) -> Floats:
        k = np.array(min((self.shift or 1) / 2, MOST_K))
        inputs = np.zeros_like(noise)
        inputs[..., SCORE] = moved(noise[..., :1], process)[..., 0]
        inputs[..., K], inputs[..., CREDIT] = k, credit(k, 1.0)
        return inputs

    def extrapolated(self, process: Process, start: Start) -> RunLength | None:
        """Every track is a likelihood ratio, so lowering all limits by d divides the ARL by exp(d)."""
        lowered = self.h - math.log(SIMULATED_ARL / MEAN_SHARE)
        if process != Process() or lowered <= 0 or min(self.h_jump, self.h_spread, self.h_stuck) <= lowered:
            return None
        limits = {name: getattr(self, name) - lowered for name in ("h", "h_jump", "h_spread", "h_stuck")}
        near = simulate(replace(self, **limits), process, runs=FEW_RUNS)
        times, method = math.exp(lowered), "simulation at lower limits, extrapolated"
        return GivenHazards(1 / (near.arl * times), method, (near.standard_error or 0) * times)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """The limits do not depend on the shift: the baseline tunes each stream to it."""
        sides = pinned.pop("sides", None)
        if pinned:
            raise ChartError(f"auto sets its own parameters; drop {', '.join(pinned)}, or name a chart")
        if sides not in (None, *get_args(Sides)):
            raise ChartError(f"auto: sides must be two, upper or lower, not {sides!r}")

        def limit(share: float, slack: float = 0.0) -> float:
            return round(math.log(goal.arl / share) - slack, 5)

        return cls(
            h=limit(MEAN_SHARE),
            h_jump=limit(JUMP_SHARE, JUMP_SLACK),
            h_spread=max(limit(SPREAD_SHARE, SPREAD_SLACK), 1.0),
            h_stuck=limit(STUCK_SHARE),
            shift=None if abs(goal.shift) == 1 else abs(goal.shift),
            sides=sides,
        )
