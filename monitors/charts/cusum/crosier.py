"""Crosier's (1986) two-sided CUSUM, which needs one sum where Page's needs two.

Add z, the standardised mean, and then move k towards zero: A = C + z, C = sign(A) max(0, |A| - k).
It signals when |C| reaches h.
"""

import math
from typing import Any, ClassVar, NamedTuple, Self

from msgspec.structs import replace

from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program
from monitors.charts.scores import mean_score
from monitors.charts.solving.search import OPEN, draft, meet_budget, short
from monitors.jit import Cells, Routine, named
from monitors.runlength.integral.page import siegmund_limit
from monitors.runlength.integral.signed import crosier_run_length
from monitors.runlength.laws import mean_law
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start


class CrosierConstants(NamedTuple):
    k: float


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    k, added = named(CrosierConstants, constants).k, state[0] - state[1] + mean_score(sample, n)
    state[0], state[1] = max(0.0, added - k), max(0.0, -added - k)


class Crosier(Chart, frozen=True, kw_only=True):
    """`k` and `h` are in standard errors. The sum is signed, so a `head_start` favours one direction."""

    name: ClassVar[str] = "crosier"

    k: float = 0.5
    h: float
    head_start: float = 0.0
    n: int = 1

    def __post_init__(self) -> None:
        scores.check_reference(self.k)
        scores.check_limit(self.h, abs(self.head_start))
        scores.check_subgroup(self.n)

    def program(self) -> Program:
        tracks = scores.tracks(scores.MEAN_SIDES, "two", self.h, self.head_start, signed=True)
        return Program(step, CrosierConstants(k=self.k), tracks, size=self.n, ragged=self.n > 1)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if (law := mean_law(process, self.n)) is None:
            return None
        before = law if start == "zero" else mean_law(process.in_control, self.n)
        return crosier_run_length(law, self.k, self.h, head_start=self.head_start, start=start, before=before)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """k is half the shift, as for Page's chart."""
        chart = draft(cls, {"h": OPEN}, pinned)
        if "k" not in pinned:
            chart = replace(chart, k=short(scores.target_shift(goal.shift, chart.n) / 2))
        guess = siegmund_limit(chart.k, 1.5 * goal.arl)
        return meet_budget(chart, goal.arl, pinned, guess, math.fabs(chart.head_start))
