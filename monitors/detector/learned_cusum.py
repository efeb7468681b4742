"""The CUSUM of counts whose rate is learned, which is what `poisson` and `binomial` run without a `rate`.

Streams differ in their rates, so the baseline (`monitors.baseline.counts.TunedCounts`) sends each count as a
log likelihood ratio, with what that stream's limit depends on. The sum is scaled so that all share the limit
`h`, the logarithm of one side's ARL. It runs on no other baseline, and so is not in the registry.
"""

import math
from typing import ClassVar

from monitors.baseline.counts import EVIDENCE, FALLS_BY, OVERSHOOTS_BY, SIDE_INPUTS
from monitors.charts import scores
from monitors.charts.base import Program, Sides
from monitors.charts.counts.base import CountChart
from monitors.jit import Cells, Routine, cells
from monitors.runlength.counts import diffusion_limit
from monitors.runlength.integral.page import SIGNS

TRACKS, FIRST_SIDE, LIMIT, SIDE_ARL = range(4)


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    for track in range(int(constants[TRACKS])):
        sent = cells(sample, (track + int(constants[FIRST_SIDE])) * SIDE_INPUTS)
        if state[track] > 0 or sent[EVIDENCE] > 0:
            own_limit = diffusion_limit(constants[SIDE_ARL], sent[FALLS_BY], sent[OVERSHOOTS_BY])
            state[track] = max(0.0, state[track] + sent[EVIDENCE] * constants[LIMIT] / own_limit)


class LearnedPoisson(CountChart, frozen=True, kw_only=True):
    """`arl` is for all its sides together."""

    name: ClassVar[str] = "poisson"

    arl: float
    sides: Sides = "two"

    def program(self) -> Program:
        count = len(SIGNS[self.sides])
        h = round(math.log(count * self.arl), 5)
        constants = (count, self.sides == "lower", h, count * self.arl)
        tracks = scores.tracks(scores.MEAN_SIDES, self.sides, h)
        return Program(step, constants, tracks, dims=2 * SIDE_INPUTS, takes=self.takes)


class LearnedBinomial(LearnedPoisson, frozen=True, kw_only=True):
    """The same for units in a lot."""

    name: ClassVar[str] = "binomial"
    bounded: ClassVar[bool] = True
