"""CUSUMs of counts whose rate is known: Poisson (Lucas 1985) and binomial (Gan 1993).

The upper side is C = max(0, C + count - k) and the lower C = max(0, C + k - count). Either signals at C >= h.
`k` is for a reading of the chart's `size`, and goes in proportion for any other. With two sides the lower
one has `k_down`.
"""

import math
from fractions import Fraction
from typing import Any, ClassVar, Self

import numpy as np
from msgspec.structs import replace

from monitors.baseline.counts import COUNT, INPUTS, SIZE
from monitors.charts import scores
from monitors.charts.base import Goal, Program, Sides, Track
from monitors.charts.counts.base import CountChart
from monitors.charts.scores import require
from monitors.charts.solving.search import IN_CONTROL, OPEN, draft, in_control_arl, round_up, short
from monitors.charts.solving.simulated import checked
from monitors.jit import Cells, Routine
from monitors.runlength.chain.lattice import fraction, lattice_limit, most_states, two_sided_cusum, walk
from monitors.runlength.counts import Tilt, diffusion_limit, tilt
from monitors.runlength.hazard import GivenHazards
from monitors.runlength.integral.page import SIGNS
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start

#: A designed k is a fraction with at most this denominator, and is off by at most this share of its distance
#: from the mean.
LARGEST_DENOMINATOR, ROUNDING = 1000, 0.15
#: A design searches the exact chain if that has at most this many moves.
QUICK_MOVES = 200_000
#: A chain of two sides fills in as it is solved, and with more states than this takes seconds.
MOST_TWO_SIDED = 2500

# The constants. Each side's sign and its k, in steps of the lattice, follow.
TRACKS, STEPS_A_COUNT, USUAL_SIZE, SIDES = range(4)


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    count, lots = sample[COUNT] * constants[STEPS_A_COUNT], sample[SIZE] / constants[USUAL_SIZE]
    for track in range(int(constants[TRACKS])):
        sign, k = constants[SIDES + 2 * track], constants[SIDES + 2 * track + 1]
        state[track] = max(0.0, state[track] + sign * (count - k * lots))


class Poisson(CountChart, frozen=True, kw_only=True):
    """For events in an exposure. `sides` is `two` if there is a `k_down`, and otherwise `upper`.

    >>> round(Poisson(rate=3.5, k=5, h=9).exact(Process(), "zero").arl, 1)
    1801.4
    """

    name: ClassVar[str] = "poisson"

    k: float
    h: float
    sides: Sides | None = None
    k_down: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        scores.check_reference(self.k, (self.size or math.inf) if self.bounded else 1e15)
        scores.check_limit(self.h)
        require(self.size is not None or not self.bounded, "size", "the lot size that k is for", self.size)
        if self._sides == "two":
            holds = self.k_down is not None and 0 <= self.k_down <= self.k
            require(holds, "k_down", "from 0 to k when there are two sides", self.k_down)
        else:
            require(self.k_down is None, "k_down", "left out for one side, which takes k", self.k_down)

    def program(self) -> Program:
        unit, references = self._lattice or (1, self._references)
        limit, signs = lattice_limit(self.h, unit) if self._lattice else self.h, SIGNS[self._sides]
        tracks = tuple(Track(scores.MEAN_SIDES[sign], float(limit), unit=unit) for sign in signs)
        sides = (value for side in zip(signs, references, strict=True) for value in side)
        return Program(
            step, (len(signs), unit, self.size or 1.0, *sides), tracks, dims=INPUTS, takes=self.takes
        )

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if not (self.has_law and self._lattice and process.independent and process.noise == "normal"):
            return None
        (unit, references), (first, last, states) = self._lattice, self._extent
        if states > most_states(last - first + 1) or (len(references) > 1 and states > MOST_TWO_SIDED):
            return None
        counts, limit = np.arange(first, last + 1) * unit, lattice_limit(self.h, unit)
        steps = [int(sign) * (counts - k) for sign, k in zip(SIGNS[self._sides], references, strict=True)]
        lattice = two_sided_cusum(steps[0], steps[1], limit) if len(steps) > 1 else walk(steps[0], limit, 1)
        after, before = (self.law(each).chances(first, last) for each in (process, process.in_control))
        return lattice.chain(after, None if start == "zero" else lattice.chain(before).settled(start))

    def extrapolated(self, process: Process, start: Start) -> RunLength | None:
        """Siegmund's formula, for a chain too large to solve and a run too long to simulate."""
        if not (process.independent and process.noise == "normal"):
            return None
        sides = zip(SIGNS[self._sides], self._references, strict=True)
        rates = [self.law(process).diffusion_rate(sign, k, self.h) for sign, k in sides]
        return None if None in rates else GivenHazards(sum(filter(None, rates)), "diffusion approximation")

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """k makes the sum a likelihood ratio, and h is the least that meets the budget."""
        sides = pinned.get("sides") or ("upper" if "k" in pinned and "k_down" not in pinned else "two")
        stand_ins = {"k": pinned.get("k_down", 0), "h": OPEN} | ({"k_down": 0} if sides == "two" else {})
        chart = draft(cls, stand_ins, pinned | {"sides": sides})
        mean = chart.law(IN_CONTROL).mean
        tilts = [chart._tilt(scores.target_shift(goal.shift, 1), sign) for sign in SIGNS[sides]]
        references = _simple([float(each.offset / each.slope) for each in tilts], mean)
        chosen = dict(zip(("k", "k_down"), references, strict=False))
        chart = replace(chart, **{name: k for name, k in chosen.items() if name not in pinned})
        if "h" in pinned:
            return checked(chart, goal.arl)
        for sign, k in zip(SIGNS[sides], chart._references, strict=True):
            require(sign * (k - mean) > 0, "k", f"{'above' if sign > 0 else 'below'} the mean of {mean:g}", k)
        law, share = chart.law(IN_CONTROL), goal.arl * len(tilts)
        roots = [law.root(sign, k) for sign, k in zip(SIGNS[sides], chart._references, strict=True)]
        guess = max(diffusion_limit(share, drift, overshoot) / slope for slope, drift, overshoot in roots)
        return replace(chart, h=round_up(guess))._least_limit(goal.arl)

    def _least_limit(self, arl: float) -> Self:
        """By bisection on the lattice, if the chain is small enough. `h` is a guess on the safe side."""
        if not self._lattice:
            return self
        unit, (first, last, states) = self._lattice[0], self._extent
        if states * (last - first + 1) > QUICK_MOVES or 1.2 * states > MOST_TWO_SIDED:
            return self

        def falls_short(steps: int) -> bool:
            return in_control_arl(replace(self, h=steps / unit)) < arl

        low, high = 0, lattice_limit(self.h, unit)
        while falls_short(high):
            low, high = high, math.ceil(1.1 * high)
        while high - low > max(1, high // 200):
            middle = max((low + high) // 2, low + 1 if low else high * 3 // 4)
            low, high = (middle, high) if falls_short(middle) else (low, middle)
        return replace(self, h=round(high / unit, 7))

    def _tilt(self, shift: float, sign: float) -> Tilt:
        rate, size, dispersion = np.array([self.rate, self.size or 1.0, 1.0], float)
        return tilt(rate, size, dispersion, shift, self.bounded, sign > 0)

    @property
    def _sides(self) -> Sides:
        return self.sides or ("upper" if self.k_down is None else "two")

    @property
    def _references(self) -> tuple[float, ...]:
        return (self.k,) if self.k_down is None else (self.k, self.k_down)

    @property
    def _lattice(self) -> tuple[int, tuple[int, ...]] | None:
        """The steps in one count and in each k, if the sum keeps to a lattice."""
        parts = [fraction(k) for k in self._references]
        unit = math.lcm(*(part.denominator for part in parts))
        near = all(
            abs(part - Fraction(k)) <= 2e-4 * k for part, k in zip(parts, self._references, strict=True)
        )
        return (unit, tuple(int(part * unit) for part in parts)) if near and unit <= 10_000 else None

    @property
    def _extent(self) -> tuple[int, int, int]:
        """The least and the greatest count that the chain tells apart, and its states."""
        limit = lattice_limit(self.h, self._lattice[0] if self._lattice else 1)
        first, last = max(0, math.floor(min(self._references) - self.h)), math.ceil(self.k + self.h)
        return first, last, len(self._references) * limit


class Binomial(Poisson, frozen=True, kw_only=True):
    """For defective units in lots of `size`."""

    name: ClassVar[str] = "binomial"
    bounded: ClassVar[bool] = True


def _simple(references: list[float], mean: float) -> list[float]:
    """The nearest fractions with one small denominator, which keeps the chain small."""
    for unit in range(1, LARGEST_DENOMINATOR + 1):
        if all(abs(round(k * unit) / unit - k) <= ROUNDING * abs(k - mean) for k in references):
            return [round(round(k * unit) / unit, 9) for k in references]
    return [float(f"{mean + short(k - mean):.12g}") for k in references]
