"""What the gauging charts of Chung (1985) share.

A reading is known only by its band: inside the gauges, past the inner gauge G1, or past the outer gauge
G2. Bands give whole-number scores, so each chart is a finite Markov chain and its run length is exact.
A chart says which outcomes a sample has (`law`) and where each outcome takes its statistic (`lattice`).
"""

import math
from fractions import Fraction
from typing import Any, ClassVar, Literal, NamedTuple, Self

import msgspec
import numpy as np

from monitors.arrays import Floats, Ints
from monitors.charts.base import Chart, Goal, Program, Track
from monitors.errors import ChartError
from monitors.jit import Routine, kernel
from monitors.runlength.chain.lattice import Lattice
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

#: The change that an alarm must stay open under: 2 sd of mean, or for a spread chart twice the spread.
LASTING = 2.0
_LARGEST = 1e6


class Gauges(NamedTuple):
    """The first constants of every gauged chart. Those of its rule follow, from `RULE` on."""

    g1: float
    g2: float


RULE = len(Gauges._fields)


@kernel
def band(x: float, g1: float, g2: float) -> int:
    """0 below the inner gauge, 1 from there and 2 from the outer gauge. On a gauge counts as past it."""
    return int(x >= g1) + int(x >= g2)


@kernel
def mean_score(x: float, g1: float, g2: float) -> int:
    """Chung's c: the band of |x|, with the sign of x."""
    return band(x, g1, g2) - band(-x, g1, g2)


@kernel
def walked(position: float, step: float, floor: float) -> float:
    """One move of Walk(H, F): at or below -F the walk jumps back to 0."""
    return position + step if position + step > -floor else 0.0


@kernel
def still_held(held: float, position: float, limit: float, floor: float, calm: float) -> float:
    """The samples at zero that a walk's alarm needs to clear, signed by its side. 0 if none is held.

    An alarm is held if the walk was left running after its signal. The count runs out with the alarm, so a
    run from a restart is Chung's.
    """
    if position >= limit or (floor == math.inf and position <= -limit) or position * held > 0:
        return math.copysign(calm, position)
    return held - math.copysign(1.0, held) if held else 0.0


@kernel
def eased(position: float, held: float, pull: float, sample: int) -> float:
    """A walk with no drift, drawn back by `pull` a sample while it is on the side of a `held` alarm.

    Otherwise the alarm would outlast its cause by several ARLs. Whole steps keep the walk on the lattice.
    """
    if position * held <= 0:
        return position
    steps = math.floor((sample + 1) * pull) - math.floor(sample * pull)
    return position - math.copysign(min(abs(position), steps), position)


class GaugeRule(Chart, frozen=True, kw_only=True):
    """A chart on gauge scores. With `scores`, its readings are the scores themselves."""

    gauge_names: ClassVar[tuple[str, ...]] = ("g1", "g2")
    #: The limit that a design searches, and the highest it tries, in steps of the lattice.
    limit_name: ClassVar[str] = "h"
    highest_limit: ClassVar[int] = 8000
    largest_n: ClassVar[int] = 200
    watches: ClassVar[Literal["mean", "spread"]] = "mean"

    n: int = 1
    scores: bool = False

    def __post_init__(self) -> None:
        self._check("n", self.n, 1, self.largest_n)
        for name, gauge in zip(self.gauge_names, self.gauges, strict=True):
            self._check(name, gauge, 1e-9)
        if len(self.gauges) == 2 and self.gauges[0] >= self.gauges[1]:
            raise ChartError(f"{self.name}: g1 must be below g2, not {self.gauges[0]} and {self.gauges[1]}")
        self._check(self.limit_name, getattr(self, self.limit_name), 1e-6)

    def law(self, gauges: tuple[float, ...], process: Process) -> Floats:
        """The chance of each outcome of one sample, if the chart had these gauges."""
        raise NotImplementedError

    def steps(self) -> Ints:
        """What each outcome adds to the first track, in steps of the lattice."""
        raise NotImplementedError

    def lattice(self) -> Lattice:
        """The state that each outcome leads to."""
        raise NotImplementedError

    @property
    def gauges(self) -> tuple[float, ...]:
        """The gauges, from the inside out."""
        return tuple(getattr(self, name) for name in self.gauge_names)

    @property
    def unit(self) -> int:
        """Steps of the lattice in one point of score."""
        return 1

    @property
    def accepts(self) -> tuple[int, ...] | None:
        """The values that a ready-made score can have. None if the chart takes measurements."""
        return self._scores() if self.scores else None

    @property
    def params(self) -> dict[str, Any]:
        params = super().params
        last = {name: params.pop(name) for name in ("n", "scores")}
        first = {name: params.pop(name) for name in self.gauge_names}
        return first | params | {name: value for name, value in last.items() if value is not False}

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if not process.independent:
            return None
        lattice, first = self.lattice(), None
        if start != "zero":
            first = lattice.chain(self.law(self.gauges, process.in_control)).settled(start)
        return lattice.chain(self.law(self.gauges, process), first)

    def readings(self, noise: Floats, process: Process) -> Floats:
        values = super().readings(noise, process)
        if not self.scores:
            return values
        return np.sign(values) * np.searchsorted(self.gauges, np.abs(values), side="right")

    @classmethod
    def stand_ins(cls, pinned: dict[str, Any]) -> dict[str, Any]:
        """For a design: any valid values of the required parameters that `choices` will set."""
        return {}

    def choices(self, goal: Goal) -> list[dict[str, Any]]:
        """For a design: the settings to try, other than gauges and the limit, simplest first."""
        return [{}]

    def changes(self, goal: Goal) -> list[Process]:
        """For a design: the changes to be quick at."""
        if self.watches == "spread":
            return [self._wider(goal)]
        if goal.scale is not None:
            raise ChartError(f"{self.name} is designed for a shift of the mean; for a scale, use csgs_sd")
        return [self._moved(goal)]

    def one_side(self) -> tuple[Self, int]:
        """For a design: a chart whose lattice stands for this one's, and the ratio of their ARLs."""
        return self, 1

    def gauge_at(self, z: float) -> float:
        """For a design: the gauge that in-control data pass as often as a normal value passes +-z."""
        return z

    def _scores(self) -> tuple[int, ...]:
        return tuple(range(-len(self.gauges), len(self.gauges) + 1))

    def _program(self, step: Routine, rule: tuple[float, ...], *tracks: Track, **options: Any) -> Program:
        """The program whose constants are G1, G2 and then `rule`."""
        # Gauges at 1 and 2 leave a ready-made score as it is, and make a score of any other number.
        gauges = (1.0, 2.0)[: len(self.gauges)] if self.scores else self.gauges
        constants = tuple(map(float, (*(*gauges, math.inf, math.inf)[:2], *rule)))
        if self.scores:
            options["takes"] = "raw"
        return Program(step, constants, tracks, size=self.n, calm=self._calm(tracks[0].limit), **options)

    def _calm(self, limit: float) -> int:
        """`Program.calm`, given the limit of the first track."""
        change = Process(scale=LASTING) if self.watches == "spread" else self._moved(Goal(1, LASTING))
        return self._calm_after(change, self.steps(), limit)

    def _calm_after(self, change: Process, steps: Ints, limit: float) -> int:
        """Samples at zero after which a lasting `change` is gone, but for one chance in a million."""
        quiet, changed = self.law(self.gauges, Process()), self.law(self.gauges, change)
        stays, stays_quiet = (min(max(law[steps <= 0].sum(), 1e-9), 1 - 1e-9) for law in (changed, quiet))
        # Lundberg's bound: if E exp(-r step) <= 1, the track falls by d with chance at most exp(-r d).
        rates = np.geomspace(0.01, 30, 60) / limit
        with np.errstate(over="ignore", invalid="ignore"):
            holds = np.exp(-rates[:, None] * steps) @ changed <= 1
        log_falls = -rates[holds].max(initial=0.0) * limit
        needed = (math.log(1e-6) - log_falls) / math.log(stays)
        # In control, the alarm must still be able to clear.
        return max(1, math.ceil(min(needed, math.log(0.01) / math.log(stays_quiet), 1000)))

    def _pull(self, steps: Ints) -> float:
        """For `eased`: a quarter of the drift of a walk under a lasting change."""
        return float(steps @ self.law(self.gauges, self._moved(Goal(1, LASTING)))) / 4

    def _moved(self, goal: Goal) -> Process:
        if goal.shift == 0:
            raise ChartError(f"{self.name} needs a shift other than 0 to be designed for")
        return Process(abs(goal.shift) * (-1 if getattr(self, "sides", None) == "lower" else 1))

    def _wider(self, goal: Goal) -> Process:
        if goal.scale is not None and goal.scale <= 1:
            raise ChartError(
                f"{self.name} sees only a rise in spread: scale must be above 1, not {goal.scale}"
            )
        return Process(scale=goal.scale or 1.5)

    def _check(self, name: str, value: float, least: float, most: float = _LARGEST) -> None:
        if not least <= value <= most:
            raise ChartError(f"{self.name}: {name} must be from {least:g} to {most:g}, not {value}")

    def _check_k(self, k: float | str, top_score: int) -> None:
        """Check a CUSUM's K, and store it as a number if it was written as a fraction."""
        try:
            top, slash, bottom = str(k).partition("/")
            value = float(top) / float(bottom) if slash else float(top)
        except (ValueError, ZeroDivisionError):
            raise ChartError(f"{self.name}: k must be a number or a fraction like 1/3, not {k!r}") from None
        if not 0 <= value < top_score - 1e-4:
            raise ChartError(
                f"{self.name}: k must be at least 0 and below the top score, {top_score}, not {k}"
            )
        msgspec.structs.force_setattr(self, "k", value)


def reference_values(top_score: int, n: int) -> list[dict[str, Any]]:
    """The values of K that a design tries, coarse lattices first. Small ones serve small shifts."""
    finest = max(1, 8 // n)
    near = {Fraction(v, w) for w in range(1, finest + 1) for v in range(1, top_score * w)}
    small = {Fraction(1, w) for w in (2, 3, 4, 6, 8, 10, 12, 16, 20, 28, 40) if w * n <= 40 or w == 2}
    return [{"k": round(float(k), 7)} for k in sorted(near | small, key=lambda k: (k.denominator, k))]
