"""Shewhart's chart of independent readings: a signal when one sample's mean is h standard errors out."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from msgspec.structs import replace
from scipy.special import ndtri

from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program, Sides
from monitors.charts.scores import mean_score
from monitors.design.search import OPEN, draft, round_up, within_budget
from monitors.jit import Cells, Routine, named
from monitors.runlength.hazard import GivenHazards
from monitors.runlength.laws import mean_law
from monitors.runlength.page import SIGNS
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

#: Samples in a row on the other side of the mean that end an alarm. Under a shift of 2 sd that is a chance
#: of 3e-7 a sample, and in control it takes 30 samples.
CALM = 4


class ShewhartConstants(NamedTuple):
    tracks: float
    sign: float


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    own = named(ShewhartConstants, constants)
    count, z = own.tracks, own.sign * mean_score(sample, n)
    state[0] = max(0.0, z)
    if count > 1:
        state[1] = max(0.0, -z)


class Shewhart(Chart, frozen=True, kw_only=True):
    """The chart with no memory: the quickest for a large jump, and the slowest for a small one."""

    name: ClassVar[str] = "shewhart"

    h: float
    sides: Sides = "two"
    n: int = 1

    def __post_init__(self) -> None:
        scores.check_limit(self.h)
        scores.check_subgroup(self.n)

    def program(self) -> Program:
        tracks = scores.tracks(scores.MEAN_SIDES, self.sides, self.h)
        constants = ShewhartConstants(*scores.side_constants(self.sides))
        return Program(step, constants, tracks, size=self.n, ragged=self.n > 1, calm=CALM)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if (law := mean_law(process, self.n)) is None:
            return None
        limit = np.array([self.h])
        hazard = sum(law.sf(limit) if sign > 0 else law.cdf(-limit) for sign in SIGNS[self.sides])
        return GivenHazards(hazard, "formula")

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        chart = draft(cls, {"h": OPEN}, pinned)
        if "h" in pinned:
            return within_budget(chart, goal.arl)
        tail = 1 / (goal.arl * len(SIGNS[chart.sides]))
        scores.require(tail < 0.5, "the ARL of one side", "above 2", goal.arl)
        return replace(chart, h=round_up(-float(ndtri(tail))))
