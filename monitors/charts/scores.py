"""What the charts on continuous scores share: sample statistics, Page's update and parameter checks."""

import math

from monitors.charts.base import Side, Track
from monitors.errors import ChartError
from monitors.jit import Cells, choose, kernel
from monitors.runlength.integral.page import SIGNS

MAX_SUBGROUP = 10_000
#: The ratio of standard deviations that a design aims at, if it is given none.
USUAL_RATIO = 1.5
MEAN_SIDES: dict[float, Side] = {1.0: "mean_up", -1.0: "mean_down"}
SPREAD_SIDES: dict[float, Side] = {1.0: "spread_up", -1.0: "spread_down"}


def tracks(
    names: dict[float, Side], sides: str, limit: float, start: float = 0.0, signed: bool = False
) -> tuple[Track, ...]:
    """A track for each side that is watched, the upper one first. A `signed` statistic starts on one side."""
    return tuple(Track(names[s], limit, max(0.0, s * start) if signed else start) for s in SIGNS[sides])


def side_constants(sides: str) -> tuple[float, float]:
    """The number of tracks, and the first one's sign. A second track is always the lower side."""
    return float(len(SIGNS[sides])), -1.0 if sides == "lower" else 1.0


def require(holds: bool, name: str, rule: str, value: object) -> None:
    """Refuse a parameter that breaks its rule."""
    if not holds:
        raise ChartError(f"{name} must be {rule}, not {value!r}")


def check_limit(h: float, head_start: float = 0.0, suffix: str = "") -> None:
    """A limit is positive, and a head start lies below it."""
    require(0 < h < math.inf, f"h{suffix}", "positive and finite", h)
    require(0 <= head_start < h, f"head_start{suffix}", f"at least 0 and below h{suffix}", head_start)


def check_reference(k: float, top: float = math.inf, suffix: str = "") -> None:
    """A reference value is not negative, and lies below the `top` score, or the sum could never rise."""
    require(0 <= k < top, f"k{suffix}", f"at least 0 and below {top:.4g}", k)


def check_subgroup(n: int) -> None:
    """A subgroup is neither empty nor absurdly large."""
    require(1 <= n <= MAX_SUBGROUP, "n", f"from 1 to {MAX_SUBGROUP:,}", n)


def target_shift(shift: float, n: int) -> float:
    """The shift to catch, in standard errors of a subgroup's mean."""
    require(shift != 0, "the shift to catch", "other than 0", shift)
    return abs(shift) * math.sqrt(n)


@kernel
def mean_score(sample: Cells, n: int) -> float:
    """sqrt(n) times the mean, which is standard normal in control whatever the subgroup's size."""
    if n == 1:
        return sample[0]
    total = 0.0
    for i in range(n):
        total += sample[i]
    return total / math.sqrt(n)


@kernel
def sum_of_squares(sample: Cells, n: int) -> float:
    """The sum of squares about the subgroup's own mean."""
    mean, total = mean_score(sample, n) / math.sqrt(n), 0.0
    for i in range(n):
        total += (sample[i] - mean) ** 2
    return total


@kernel
def page_update(state: Cells, first: int, count: float, score: float, k: float) -> None:
    """Page's step for `count` tracks from cell `first` on. The second takes minus the score."""
    if count > 0:
        up = state[first] + score - k
        state[first] = choose(up > 0, up, 0.0)
    if count > 1:
        down = state[first + 1] - score - k
        state[first + 1] = choose(down > 0, down, 0.0)


@kernel
def set_signed(state: Cells, first: int, value: float) -> None:
    """Hold a signed statistic as two tracks: its positive part and its negative part."""
    state[first], state[first + 1] = max(0.0, value), max(0.0, -value)
