"""TSGS: two walks on the same gauges, one for the mean and one for the spread (Chung 1985, section 6.2).

The scores c and d are those of `tpg`. The chart signals when the walk of c reaches H1 or the walk of d
reaches H2. One reading feeds both walks, so the run length comes from their joint chain.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.charts.base import Goal, Program, Sides, Track
from monitors.charts.gauging.base import Gauged
from monitors.charts.gauging.rule import LASTING, RULE, Gauges, eased, mean_score, still_held, walked
from monitors.errors import ChartError
from monitors.jit import Cells, Routine, cells, named
from monitors.runlength.chain.bands import signed_bands
from monitors.runlength.chain.lattice import Lattice, joint, two_sided_walk, walk
from monitors.runlength.process import Process

_SPREAD_SCORES = np.array([2, 1, -1, 1, 2])


class TsgsRule(NamedTuple):
    sign: float
    h1: float
    f1: float
    h2: float
    f2: float
    pull: float
    calm: float


@Routine
def _step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    g1, g2 = named(Gauges, constants)
    sign, h1, f1, h2, f2, pull, calm = named(TsgsRule, cells(constants, RULE))
    # Each walk has a cell for above 0 and one for below. Those that can signal come first.
    mean_below, spread_above = (1, 2) if f1 == math.inf else (2, 1)
    c = mean_score(sample[0], g1, g2)
    mean, spread = state[0] - state[mean_below], state[spread_above] - state[3]
    mean_held = still_held(state[4], mean, h1, f1, calm)
    spread_held = still_held(state[5], spread, h2, f2, calm)
    if state[5] and not spread_held and not mean_held:
        # What the fault left in the mean's walk has no drift to remove it, and would put off the clear.
        mean = 0.0
    state[4], state[5] = mean_held, spread_held
    mean = walked(eased(mean, mean_held, pull, index), sign * c, f1)
    spread = walked(spread, abs(c) if c else -1, f2)
    if mean >= h1 or spread >= h2 or (f1 == math.inf and mean <= -h1):
        # A restart resets only the cells that can signal.
        spread = max(spread, 0.0)
        mean = mean if f1 == math.inf else max(mean, 0.0)
    state[0], state[mean_below] = max(mean, 0.0), max(-mean, 0.0)
    state[spread_above], state[3] = max(spread, 0.0), max(-spread, 0.0)


class TSGS(Gauged, frozen=True, kw_only=True):
    """The two-walk chart. `f1` is the barrier of a one-sided mean walk, H1 by default; `f2` the spread's."""

    name: ClassVar[str] = "tsgs"
    limit_name: ClassVar[str] = "h1"
    highest_limit: ClassVar[int] = 40
    largest_n: ClassVar[int] = 1
    g1: float
    g2: float
    h1: int
    h2: int
    f1: int | None = None
    f2: int = 1
    sides: Sides = "two"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("h2", self.h2, 1)
        self._check("f2", self.f2, 1)
        if self.f1 is not None:
            self._check("f1", self.f1, 1)
            if self.sides == "two":
                raise ChartError(f"{self.name}: f1={self.f1} needs sides=upper or sides=lower")

    def program(self) -> Program:
        up, down = Track("mean_up", self.h1), Track("mean_down", self.h1)
        means = {"two": (up, down), "upper": (up,), "lower": (down,)}[self.sides]
        f1 = math.inf if self.sides == "two" else self.f1 or self.h1
        sign = -1 if self.sides == "lower" else 1
        rule = TsgsRule(
            sign, self.h1, f1, self.h2, self.f2, pull=self._pull(self.steps()), calm=self._calm(self.h1)
        )
        return self._program(_step, rule, *means, Track("spread_up", self.h2), memory=5 - len(means))

    def law(self, gauges: tuple[float, ...], process: Process) -> Floats:
        return signed_bands(gauges, process)

    def steps(self) -> Ints:
        return np.arange(-2, 3) * (-1 if self.sides == "lower" else 1)

    def lattice(self) -> Lattice:
        if self.sides == "two":
            mean = two_sided_walk(self.steps(), self.h1)
        else:
            mean = walk(self.steps(), self.h1, self.f1 or self.h1)
        return joint(mean, walk(_SPREAD_SCORES, self.h2, self.f2))

    @classmethod
    def stand_ins(cls, pinned: dict[str, Any]) -> dict[str, Any]:
        return {"h2": 1}

    def choices(self, goal: Goal) -> list[dict[str, Any]]:
        barrier = {} if self.sides == "two" else {"f1": 1}
        return [{"h2": h2} | barrier for h2 in (2, 3, 4, 5, 6, 8, 10, 13, 16)]

    def changes(self, goal: Goal) -> list[Process]:
        return [self._moved(goal), self._wider(goal)]

    def _calm(self, limit: float) -> int:
        # Either change can trip the spread's walk, which wide gauges then leave at 0 for long stretches.
        changes = self.changes(Goal(1, LASTING, LASTING))
        return max(super()._calm(limit), *(self._calm_after(c, _SPREAD_SCORES, self.h2) for c in changes))
