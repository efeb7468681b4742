"""The exponentially weighted moving average (Roberts 1959), on normal scores or on Yeh's uniform ones.

W = (1 - weight) W + weight * score, from 0. It signals when |W| reaches h times its long-run sd, which is
sqrt(weight / (2 - weight)). A one-sided chart is held at 0. The tracks are W in units of that sd.
"""

import math
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple, Self

from msgspec.structs import replace
from scipy.special import ndtri

from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program, Sides
from monitors.charts.cdfs import gamma_cdf, normal_cdf
from monitors.charts.cusum.mv import MV
from monitors.charts.cusum.mv_run_length import score_laws
from monitors.charts.scores import mean_score, set_signed, sum_of_squares
from monitors.charts.solving.search import OPEN, draft, meet_budget
from monitors.jit import Cells, Routine, named
from monitors.runlength.integral.page import page_run_length
from monitors.runlength.integral.signed import linear_run_length
from monitors.runlength.laws import ROOT3, Law, mean_law
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

SCORES = ("normal", "m", "v")
NORMAL, M, V = range(3)
#: The weights that a design chooses from.
WEIGHTS = (
    0.002,
    0.003,
    0.005,
    0.007,
    0.01,
    0.015,
    0.02,
    0.03,
    0.05,
    0.07,
    0.1,
    0.15,
    0.2,
    0.3,
    0.5,
    0.7,
    1.0,
)


class EwmaConstants(NamedTuple):
    tracks: float
    sign: float
    weight: float
    gain: float
    score: float


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    own = named(EwmaConstants, constants)
    count, sign, weight, gain, kind = own.tracks, own.sign, own.weight, own.gain, own.score
    score = mean_score(sample, n)
    if kind != NORMAL:
        u = normal_cdf(score)
        if kind == V:
            u = abs(2 * u - 1) if n == 1 else gamma_cdf((n - 1) / 2, sum_of_squares(sample, n) / 2)
        score = ROOT3 * (2 * u - 1)
    if count > 1:
        set_signed(state, 0, (1 - weight) * (state[0] - state[1]) + gain * score)
    else:
        state[0] = max(0.0, (1 - weight) * state[0] + sign * gain * score)


class EWMA(Chart, frozen=True, kw_only=True):
    """`score` is the standardised mean itself ("normal"), or the score of the M chart or of the V chart."""

    name: ClassVar[str] = "ewma"

    weight: float = 0.1
    h: float
    sides: Sides = "two"
    score: Literal["normal", "m", "v"] = "normal"
    n: int = 1

    def __post_init__(self) -> None:
        scores.require(1e-4 <= self.weight <= 1, "weight", "from 0.0001 to 1", self.weight)
        scores.check_limit(self.h)
        scores.check_subgroup(self.n)

    def program(self) -> Program:
        tracks = scores.tracks(
            scores.SPREAD_SIDES if self.score == "v" else scores.MEAN_SIDES, self.sides, self.h
        )
        constants = EwmaConstants(
            *scores.side_constants(self.sides),
            weight=self.weight,
            gain=self._gain,
            score=float(SCORES.index(self.score)),
        )
        # With a heavy weight the average has little memory, and dips to zero by chance as Shewhart's does.
        calm = math.ceil(4 * self.weight)
        return Program(step, constants, tracks, size=self.n, ragged=self.n > 1, calm=calm)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if (law := self._law(process)) is None:
            return None
        before = law if start == "zero" else self._law(process.in_control)
        slope, limit = 1 - self.weight, self.h / self._gain
        if self.sides == "two":
            return linear_run_length(law, slope, limit, start=start, before=before)
        return page_run_length(law, 0.0, limit, self.sides, slope=slope, start=start, before=before)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """Walks downhill through `WEIGHTS` to the one that is quickest at the change."""
        chart = draft(cls, {"h": OPEN}, pinned)
        guess = max(-float(ndtri(0.5 / goal.arl)) - 0.3, 0.1)
        if "weight" in pinned or "h" in pinned:
            return meet_budget(chart, goal.arl, pinned, guess)
        size = 0.5 if chart.score == "v" else scores.target_shift(goal.shift, chart.n)
        change = chart._change(goal)

        @cache
        def trial(place: int) -> tuple[float, Self]:
            found = meet_budget(replace(chart, weight=WEIGHTS[place]), goal.arl, pinned, guess)
            delay = found.exact(change, "zero")
            return delay.arl if delay else math.inf, found

        usual = 0.8 * min(size, 3.0 if chart.score == "normal" else 1.5) ** 2 / math.log(goal.arl + 2)
        place = min(range(len(WEIGHTS)), key=lambda i: abs(math.log(WEIGHTS[i] / usual)))
        for direction in (1, -1):
            while 0 <= place + direction < len(WEIGHTS) and trial(place + direction)[0] < trial(place)[0]:
                place += direction
        return trial(place)[1]

    @property
    def _gain(self) -> float:
        """What a score of 1 adds to the track."""
        return math.sqrt(self.weight * (2 - self.weight))

    def _law(self, process: Process) -> Law | None:
        if self.score == "normal":
            return mean_law(process, self.n)
        laws = score_laws(MV(h=1.0, n=self.n), process)
        return laws[self.score == "v"] if laws else None

    def _change(self, goal: Goal) -> Process:
        sign = -1 if self.sides == "lower" else 1
        if self.score == "v":
            return Process(scale=goal.scale or scores.USUAL_RATIO**sign)
        return Process(sign * abs(goal.shift))
