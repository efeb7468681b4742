"""What a bank is told besides its chart: the budget behind it, and how to treat an alarm."""

import math
from dataclasses import dataclass
from typing import Literal

from monitors.charts.base import Chart


@dataclass(frozen=True)
class Plan:
    """A chart, and the readings between false alarms that it was asked for (infinite if none were)."""

    chart: Chart
    arl: float = math.inf


@dataclass(frozen=True)
class Policy:
    """`hold` raises one alarm and later one clear. `restart` is the textbook chart, which never clears.

    `min_change`, `low` and `high` are in the sensor's units. With `grouped`, a change in a reading's
    group closes its subgroup early. With `feedback`, a stream that outspends its budget has its limits
    raised until it has paid that back.
    """

    after_alarm: Literal["hold", "restart"] = "hold"
    min_change: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    grouped: bool = False
    feedback: bool = False

    @property
    def guarded(self) -> bool:
        """Whether there is a hard limit."""
        return math.isfinite(self.low) or math.isfinite(self.high)


# A design takes up to a second, so streams of about the same interval share one. Grades are a quarter of
# an octave wide and round down, which errs on the side of fewer false alarms.
GRADES = 256
ONE_SECOND = 100


def grade_of(interval: float) -> int:
    """The grade of an interval in seconds. Grade 0 is for a plan that does not depend on the interval."""
    jitter = 1.01  # so that a 1 Hz sensor is not put a grade lower by a few late readings
    return min(GRADES - 1, ONE_SECOND + math.floor(4 * math.log2(max(interval * jitter, 1e-6))))


def interval_of(grade: int) -> float:
    """The shortest interval of a grade, in seconds."""
    return float(2 ** ((grade - ONE_SECOND) / 4))
