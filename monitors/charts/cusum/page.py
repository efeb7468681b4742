"""Page's (1954) CUSUM of independent normal readings: the fastest chart for a known shift of the mean.

With z = sqrt(n) times the standardised mean, C+ = max(0, C+ + z - k) and C- = max(0, C- - z - k). Either
signals at h. Both begin at `head_start` (Lucas and Crosier 1982).
"""

from typing import Any, ClassVar, NamedTuple, Self

from msgspec.structs import replace

from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program, Sides
from monitors.charts.scores import mean_score, page_update
from monitors.charts.solving.search import OPEN, draft, meet_budget, short
from monitors.jit import Cells, Routine, named
from monitors.runlength.integral.page import SIGNS, page_run_length, siegmund_limit
from monitors.runlength.laws import Normal, mean_law
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start


class CusumConstants(NamedTuple):
    tracks: float
    sign: float
    k: float


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    own = named(CusumConstants, constants)
    page_update(state, 0, own.tracks, own.sign * mean_score(sample, n), own.k)


class Cusum(Chart, frozen=True, kw_only=True):
    """The ordinary CUSUM. `k` and `h` are in standard errors of a subgroup's mean."""

    name: ClassVar[str] = "cusum"

    k: float = 0.5
    h: float
    sides: Sides = "two"
    head_start: float = 0.0
    n: int = 1

    def __post_init__(self) -> None:
        scores.check_reference(self.k)
        scores.check_limit(self.h, self.head_start)
        scores.check_subgroup(self.n)

    def program(self) -> Program:
        tracks = scores.tracks(scores.MEAN_SIDES, self.sides, self.h, self.head_start)
        constants = CusumConstants(*scores.side_constants(self.sides), k=self.k)
        return Program(step, constants, tracks, size=self.n, ragged=self.n > 1)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if (law := mean_law(process, self.n)) is None:
            return None
        before = Normal() if process.noise == "normal" else mean_law(process.in_control, self.n)
        return page_run_length(
            law, self.k, self.h, self.sides, head_start=self.head_start, start=start, before=before
        )

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """k is half the shift, which makes the sum a likelihood ratio."""
        chart = draft(cls, {"h": OPEN}, pinned)
        if "k" not in pinned:
            chart = replace(chart, k=short(scores.target_shift(goal.shift, chart.n) / 2))
        count = len(SIGNS[chart.sides])
        least = max(chart.head_start, count * (chart.head_start - chart.k))
        return meet_budget(chart, goal.arl, pinned, siegmund_limit(chart.k, count * goal.arl), least)
