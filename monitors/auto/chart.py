"""The chart of a monitor that runs `auto`: the exact CUSUMs' limits, and what else the decision needs."""

from typing import get_args

from monitors.arrays import Floats
from monitors.auto import cells as at
from monitors.auto.decision import decide
from monitors.auto.limits import Budget
from monitors.baseline.decider import DECIDING_MEMORY, SIDE_COUNT
from monitors.charts.auto import Auto
from monitors.charts.base import Program, Side, Track
from monitors.errors import ChartError
from monitors.runlength.process import Process

_TOLD = {"two": 0b1111, "upper": 0b1101, "lower": 0b1110}


class Watching(Auto, frozen=True, kw_only=True):
    """It runs on `AutoBaseline` alone, and so is not in the registry.

    Each track is the largest share of its limit among the statistics of one side.
    """

    arl: float
    must_catch: float | None = None

    def program(self) -> Program:
        limits = (self.h, self.h_stuck, self.h_jump, self.h_spread)
        budget = Budget(*limits, self.arl, _TOLD[self.sides or "two"], self.must_catch or 0.0)
        tracks = tuple(Track(side, 1.0) for side in get_args(Side)[:SIDE_COUNT])
        return Program(decide, budget, tracks, memory=DECIDING_MEMORY, dims=at.INPUTS)

    def readings(self, noise: Floats, process: Process) -> Floats:
        raise ChartError("`auto` decides by a stream's model, so only its CUSUMs can be simulated")
