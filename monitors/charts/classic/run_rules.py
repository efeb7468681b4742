"""The run rules of Western Electric (1956) and Nelson (1984): patterns that signal inside the limits.

Zones are thirds of the way to the limit h, so they are 1 and 2 sigma on a 3-sigma chart and widen with it.
A rule that only counts points has a false-alarm rate that no limit can lower, so a design lengthens it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from monitors.charts.base import Rule, Side, Track
from monitors.errors import ChartError
from monitors.jit import Cells, cells, kernel
from monitors.runlength.chain.lattice import SIGNAL, Lattice
from monitors.runlength.integral.page import SIGNS
from monitors.runlength.laws import Law

#: Each rule's pattern and, if its length is a parameter, the usual one.
RULES: dict[str, tuple[str, int]] = {
    "we1": ("beyond", 0),
    "we2": ("two_of_three", 0),
    "we3": ("four_of_five", 0),
    "we4": ("run", 8),
    "nelson1": ("beyond", 0),
    "nelson2": ("run", 9),
    "nelson3": ("trend", 6),
    "nelson4": ("alternating", 14),
    "nelson5": ("two_of_three", 0),
    "nelson6": ("four_of_five", 0),
    "nelson7": ("hugging", 15),
    "nelson8": ("mixture", 8),
}
SETS = {"western_electric": "we", "nelson": "nelson"}
#: The patterns whose length is a parameter of that name, and its bounds.
LENGTHS = ("run", "trend", "alternating", "hugging", "mixture")
SHORTEST, LONGEST = 3, 200
#: States before they are merged. That is enough for the Western Electric rules at any budget.
MOST_STATES = 5000

# What a point must do to count.
PAST, MOVES, TURNS, INSIDE, OUTSIDE = range(5)
# The constants of one test.
CONDITION, SIGN, EDGE, WINDOW, TEST_CELLS = range(5)
# The memory. One cell a test follows, with a bit for each point of its window.
STARTED, LAST, LAST_MOVE, MEMORY = range(4)


@dataclass(frozen=True)
class PatternTest:
    """One side of one rule. It signals when `need` points count: of the last `window`, or else in a row."""

    rule: Rule
    side: Side
    condition: int
    need: int
    sign: float = 1.0
    #: The zone that a point must be past, in thirds of the limit.
    thirds: int = 0
    window: int = 0

    @property
    def track(self) -> Track:
        return Track(self.side, self.need, rule=self.rule)

    @property
    def by_zone(self) -> bool:
        """Whether a point counts by its zone alone, and not by its neighbours."""
        return self.condition not in (MOVES, TURNS)

    def constants(self, h: float) -> tuple[float, ...]:
        return self.condition, self.sign, self.edge(h), self.window

    def edge(self, h: float) -> float:
        """Hugging is within 1 sigma at any limit, or a wider limit would make it signal more often."""
        return 1.0 if self.condition == INSIDE else self.thirds * h / 3

    def rate(self, law: Law, h: float) -> float:
        """Signals a sample from this test alone, if it is of points in a row."""
        if self.condition == MOVES:
            return math.exp(-math.lgamma(self.need + 2)) * (1 - 1 / (self.need + 2))
        if self.condition == TURNS:  # of the orders of n points, 4 (2 / pi)^(n + 1) alternate (Andre 1881)
            return float(4 * (2 / math.pi) ** (self.need + 3) * (1 - 2 / math.pi))
        edge = np.array([self.edge(h)])
        above, below = float(law.sf(edge)[0]), float(law.cdf(-edge)[0])
        chances = {PAST: above if self.sign > 0 else below, INSIDE: 1 - above - below, OUTSIDE: above + below}
        p = chances[self.condition]
        return p**self.need / sum(p**i for i in range(self.need))


def chosen(rules: str | Sequence[str | int]) -> dict[str, str]:
    """For each pattern that `rules` ask for, the first rule that has it."""
    names: list[str] = []
    for given in [rules] if isinstance(rules, str) else rules:
        if given not in SETS and given not in RULES:
            raise ChartError(
                f"rules must be western_electric, nelson, or a list from we1 to we4 and nelson1 to nelson8, "
                f"not {given!r}"
            )
        names += [name for name in RULES if name == given or name[:-1] == SETS.get(str(given))]
    found: dict[str, str] = {}
    for name in names:
        found.setdefault(RULES[name][0], name)
    if not found:
        raise ChartError("rules must name at least one rule")
    return found


def tests_of(patterns: Mapping[str, str], lengths: Mapping[str, int], sides: str) -> tuple[PatternTest, ...]:
    """The tests of the `chosen` patterns, except the limit itself."""
    found = []
    for pattern, name in patterns.items():
        n = lengths.get(pattern, 0)
        for sign in SIGNS[sides]:
            side: Side = "mean_up" if sign > 0 else "mean_down"
            where, going = ("above", "rising") if sign > 0 else ("below", "falling")
            if pattern == "two_of_three":
                rule = Rule(name, f"2 of 3 points far {where} the centre")
                found.append(PatternTest(rule, side, PAST, 2, sign, thirds=2, window=3))
            elif pattern == "four_of_five":
                rule = Rule(name, f"4 of 5 points well {where} the centre")
                found.append(PatternTest(rule, side, PAST, 4, sign, thirds=1, window=5))
            elif pattern == "run":
                rule = Rule(name, f"{n} points in a row {where} the centre")
                found.append(PatternTest(rule, side, PAST, n, sign))
            elif pattern == "trend":
                found.append(
                    PatternTest(Rule(name, f"{n} points in a row {going}"), side, MOVES, n - 1, sign)
                )
        if pattern == "alternating":
            rule = Rule(name, f"{n} points in a row going up and down in turn")
            found.append(PatternTest(rule, "joint", TURNS, n - 2))
        elif pattern == "hugging":
            rule = Rule(name, f"{n} points in a row close to the centre")
            found.append(PatternTest(rule, "spread_down", INSIDE, n))
        elif pattern == "mixture":
            rule = Rule(name, f"{n} points in a row well away from the centre")
            found.append(PatternTest(rule, "spread_up", OUTSIDE, n, thirds=1))
    return tuple(found)


@kernel
def apply_tests(tests: Cells, count: int, tracks: Cells, memory: Cells, z: float) -> None:
    """Take the point `z`. A test's track is the number of points that count."""
    move = z - memory[LAST] if memory[STARTED] else 0.0
    for i in range(count):
        test = cells(tests, i * TEST_CELLS)
        condition = test[CONDITION]
        if condition == PAST:
            counts = test[SIGN] * z > test[EDGE]
        elif condition == MOVES:
            counts = test[SIGN] * move > 0
        elif condition == TURNS:
            counts = move * memory[LAST_MOVE] < 0
        else:
            counts = (abs(z) < test[EDGE]) == (condition == INSIDE)
        if test[WINDOW]:
            earlier = int(memory[MEMORY + i]) if tracks[i] > 0 else 0  # a restart forgets them
            bits = (2 * earlier + counts) % (1 << int(test[WINDOW]))
            memory[MEMORY + i], tracks[i] = bits, 0.0
            while bits:
                tracks[i] += bits % 2
                bits //= 2
        else:
            tracks[i] = tracks[i] + 1 if counts else 0.0
    memory[STARTED], memory[LAST], memory[LAST_MOVE] = 1.0, z, move


#: What can happen to a point inside the limits: its zone from -3 to 2, and whether it is within 1 sigma.
_OUTCOMES = [(zone, near) for zone in range(-3, 3) for near in (False, True)]


@lru_cache(maxsize=64)
def automaton(tests: tuple[PatternTest, ...]) -> Lattice | None:
    """The least Markov chain of tests that go by zone (Champ and Woodall 1987), or None if it is too large.

    The last outcome is a signal at the limit.
    """

    def after(test: PatternTest, past: int, zone: int, near: bool) -> int:
        depth = zone if zone >= 0 else -1 - zone
        counts = near if test.condition == INSIDE else depth >= test.thirds
        counts &= test.condition != PAST or (zone >= 0) == (test.sign > 0)
        now = 2 * past + counts if test.window else (past + 1) * counts
        if (now.bit_count() if test.window else now) >= test.need:
            return SIGNAL
        return now % (1 << test.window - 1) if test.window else now

    step = cache(lambda i, past: [after(tests[i], past, *outcome) for outcome in _OUTCOMES])
    states = [(0,) * len(tests)]
    numbers, rows = {states[0]: 0}, []
    for state in states:
        if len(states) > MOST_STATES:
            return None
        row = []
        for reached in zip(*(step(i, past) for i, past in enumerate(state)), strict=True):
            if SIGNAL not in reached and reached not in numbers:
                numbers[reached] = len(states)
                states.append(reached)
            row.append(numbers.get(reached, SIGNAL))
        rows.append([*(row or [0] * len(_OUTCOMES)), SIGNAL])
    return Lattice(np.array(rows), np.zeros(len(rows), np.int64)).merged()


def outcome_chances(law: Law, h: float, sides: str, elsewhere: float = 0.0) -> list[float]:
    """The chance of each outcome of `automaton`, if an independent chart signals with chance `elsewhere`."""
    edges = np.arange(-3, 4) * h / 3
    edges[0], edges[-1] = (-math.inf if sides == "upper" else -h), (math.inf if sides == "lower" else h)

    def between(low: float, high: float) -> float:
        ends = np.array([low, max(low, high)])
        return abs(float(np.diff(law.sf(ends) if low >= 0 else law.cdf(ends))[0]))

    chances = []
    for zone, near in _OUTCOMES:
        low, high = edges[zone + 3], edges[zone + 4]
        far = between(max(low, 1), high) + between(low, min(high, -1))
        chances.append((1 - elsewhere) * (between(max(low, -1), min(high, 1)) if near else far))
    beyond = float(law.cdf(edges[:1])[0] + law.sf(edges[-1:])[0])
    return [*chances, elsewhere + (1 - elsewhere) * beyond]
