"""Shewhart's charts of counts: p and np for defective units in a lot, c and u for events in an exposure.

Each count is judged alone, against limits for its own size. The textbook's limits are `h` sigma out,
whatever false-alarm rate that gives. Probability limits leave a tail of the counts' own law that is no larger
than the normal tail beyond `h`, so they can keep a budget.
"""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from msgspec.structs import replace
from scipy.special import log_ndtr, ndtri

from monitors.arrays import Floats
from monitors.baseline import counts
from monitors.baseline.base import LARGEST_SCORE
from monitors.baseline.counts import COUNT, HIGH_RATE, INPUTS, LOW_RATE, SIZE, VARIES, dispersion_at
from monitors.charts import scores
from monitors.charts.base import Goal, Program, Sides
from monitors.charts.classic.shewhart import CALM
from monitors.charts.counts.base import CountChart
from monitors.charts.panels import Panel, panel
from monitors.charts.scores import require
from monitors.charts.solving.search import draft, round_up, within_budget
from monitors.jit import Cells, Routine, kernel
from monitors.runlength.counts import surprise
from monitors.runlength.hazard import GivenHazards
from monitors.runlength.integral.page import SIGNS
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

#: A count that is exactly on a sigma limit is inside it.
JUST_BELOW = 1 - 1e-12

#: The mean counts at which the false alarms of sigma limits are shown, while the rate is unknown.
SHOWN_MEANS = (1.0, 5.0, 20.0)

TRACKS, SIGN, BOUNDED, BY_CHANCE = range(4)


@kernel
def _score(
    count: float, size: float, rate: float, dispersion: float, sign: float, bounded: float, by_chance: float
) -> float:
    """How far out a count is on one side: in sigma, or as minus the logarithm of its tail's chance."""
    if bounded and sign < 0:  # fewer defectives are more good units
        count, rate, sign = size - count, 1 - rate, 1.0
    mean, ratio = rate * size, dispersion * (1 - rate * bounded)
    beyond = sign * (count - mean)
    if beyond <= 0.5:  # the count nearest the mean is on neither side, or an alarm would seldom clear
        return 0.0
    if by_chance:
        return surprise(count, mean, ratio, sign > 0)
    return min(JUST_BELOW * beyond / math.sqrt(mean * ratio), LARGEST_SCORE)


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    for track in range(int(constants[TRACKS])):
        sign = -1.0 if track else constants[SIGN]
        rate = sample[HIGH_RATE if sign > 0 else LOW_RATE]
        state[track] = _score(
            sample[COUNT], sample[SIZE], rate, sample[VARIES], sign, constants[BOUNDED], constants[BY_CHANCE]
        )


class Attribute(CountChart, frozen=True, kw_only=True):
    """What the four share. Without a `rate`, a monitor learns each stream's."""

    title: ClassVar[str]
    #: Whether the count is drawn divided by its size.
    per_unit: ClassVar[bool] = False

    h: float = 3.0
    limits: Literal["sigma", "probability"] = "sigma"
    sides: Sides = "two"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.h <= 100, "h", "above 0 and at most 100", self.h)

    def program(self) -> Program:
        constants = (*scores.side_constants(self.sides), self.bounded, self.limits == "probability")
        tracks = scores.tracks(scores.MEAN_SIDES, self.sides, self._limit)
        return Program(step, constants, tracks, dims=INPUTS, takes=self.takes, calm=CALM)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if self.rate is None or not (self.has_law and process.independent and process.noise == "normal"):
            return None
        law, hazard = self.law(process), 0.0
        for sign in SIGNS[self.sides]:
            if not math.isnan(count := self._nearest_signal(sign, self.size or 1.0, self.rate, 1.0)):
                hazard += float(law.tails(count)[1] if sign > 0 else law.tails(count + 1)[0])
        return GivenHazards(hazard, "formula")

    def false_alarm_examples(self) -> str | None:
        if self.has_law or self.limits != "sigma":
            return None
        size, figures = self.size or 1000.0, []
        for mean in [mean for mean in SHOWN_MEANS if mean < size or not self.bounded] or [size / 20]:
            if found := replace(self, rate=mean / size, size=size).exact(Process(), "zero"):
                figures.append(f"{found.arl:.4g} at a mean count of {mean:g}")
        return f"readings between false alarms at {self.h:g} sigma: {', '.join(figures)}"

    def panels(self, samples: Floats, model: Floats, sizes: Floats | None = None) -> tuple[Panel, ...]:
        usual = model[counts.USUAL_SIZE] or math.nan
        seen = samples[:, 0] if sizes is None else np.where(sizes > 0, samples[:, 0] * sizes, np.nan).round(9)
        sizes = np.full(len(samples), usual) if sizes is None else np.where(sizes > 0, sizes, np.nan)
        distinct, places = np.unique(sizes, return_inverse=True)
        lines = np.array([[self._line(sign, size, model) for sign in (-1, 1)] for size in distinct.tolist()])
        unit = sizes if self.per_unit else 1.0
        low, high = lines.reshape(-1, 2)[places].T / unit
        return (panel(self.title, seen / unit, model[counts.RATE] * sizes / unit, low, high),)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        if "h" in pinned:
            chart = draft(cls, {}, pinned)
            require(
                chart.has_law, "h", "left out to meet a budget, unless the rate and size are given", chart.h
            )
            return within_budget(chart, goal.arl)
        chart = draft(cls, {"limits": "probability"}, pinned)
        require(chart.limits == "probability", "limits", "probability to meet a budget", chart.limits)
        tail = 1 / (goal.arl * len(SIGNS[chart.sides]))
        require(tail < 0.5, "the ARL of one side", "above 2", goal.arl)
        return replace(chart, h=round_up(-float(ndtri(tail))))

    @property
    def _limit(self) -> float:
        return self.h if self.limits == "sigma" else -float(log_ndtr(-self.h))

    def _nearest_signal(self, sign: float, size: float, rate: float, dispersion: float) -> float:
        """The count nearest the mean that signals on this side, or NaN if none can."""
        rest = (float(size), float(rate), float(dispersion), float(sign), float(self.bounded))
        by_chance, limit = float(self.limits == "probability"), self._limit
        inside = math.floor(rate * size) if sign > 0 else math.ceil(rate * size)
        outside = 0 if sign < 0 else math.floor(size) if self.bounded else 2**50
        if _score(float(outside), *rest, by_chance) < limit:
            return math.nan
        while abs(outside - inside) > 1:
            middle = (inside + outside) // 2
            signals = _score(float(middle), *rest, by_chance) >= limit
            inside, outside = (inside, middle) if signals else (middle, outside)
        return outside

    def _line(self, sign: float, size: float, model: Floats) -> float:
        """Where to draw one limit, as a count. A probability limit runs between two whole numbers."""
        if sign not in SIGNS[self.sides] or not (size < 1e100 and model[counts.USUAL_SIZE]):
            return math.nan
        rate = model[counts.HIGH if sign > 0 else counts.LOW]
        dispersion = dispersion_at(model[counts.DISPERSION], size, model[counts.USUAL_SIZE])
        if self.limits == "probability":
            return self._nearest_signal(sign, size, rate, dispersion) - sign / 2
        line = rate * size + sign * self.h * math.sqrt(dispersion * rate * size * (1 - rate * self.bounded))
        return float(min(max(line, 0.0), size if self.bounded else math.inf))


class PChart(Attribute, frozen=True, kw_only=True):
    """The share of each lot that is defective. A reading is the number of defective units."""

    name: ClassVar[str] = "p"
    title: ClassVar[str] = "Share of the lot"
    bounded: ClassVar[bool] = True
    per_unit: ClassVar[bool] = True


class NPChart(Attribute, frozen=True, kw_only=True):
    """The number of defective units in each lot."""

    name: ClassVar[str] = "np"
    title: ClassVar[str] = "Count in the lot"
    bounded: ClassVar[bool] = True


class CChart(Attribute, frozen=True, kw_only=True):
    """The number of events, such as flaws, in each reading."""

    name: ClassVar[str] = "c"
    title: ClassVar[str] = "Count"


class UChart(Attribute, frozen=True, kw_only=True):
    """The events for each unit of exposure. A reading is the number of events."""

    name: ClassVar[str] = "u"
    title: ClassVar[str] = "Count for each unit"
    per_unit: ClassVar[bool] = True
