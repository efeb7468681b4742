"""A baseline that goes on learning, and so decides for itself when an alarm begins and ends.

Its chart has one track for each side, which shows how near that side is to an alarm, and then
`DECIDING_MEMORY` cells. The chart's step is `step(constants, tracks, sample, model, situation) -> int`.
"""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from monitors.arrays import Bools, Floats
from monitors.jit import Routine

Verdict = Literal["real", "false", "planned"]

MEAN_UP, MEAN_DOWN, SPREAD_UP, SPREAD_DOWN, SIDE_COUNT = range(5)
NO_ALARM = -1

#: After the tracks: the step's forecast of false incidents for a reading, and then cells of the bank's.
FORECAST_RATE, OLDER_NEWS, KNOWN_TERMS, KNOWN_STREAMS = range(SIDE_COUNT, SIDE_COUNT + 4)
DECIDING_MEMORY = 4

#: What the step returns: no alarm is open; the same, but the stream has not gone back; the alarm goes on;
#: or, with the side added, there is a new one.
QUIET, SETTLED, GOES_ON, RAISES = range(4)


class Situation(NamedTuple):
    """What the bank knows of a stream, and the model does not."""

    #: The side of its open alarm, or `NO_ALARM`.
    open_side: float
    #: The factor on its limits, and how many streams share the budget that the chart states.
    raised: float
    sharers: float
    #: The streams of its asset whose evidence is pooled, and the two strongest of the others' evidence.
    streams: float
    first: float
    second: float
    #: 1 if the limits are to be worked out afresh, as they are every so often and when a term changes.
    is_new: float
    min_change: float
    restarts: float
    #: The monitor's history has had this many times the false incidents that the decider would expect.
    correction: float


class Account(NamedTuple):
    """The latest alarm, brought up to date."""

    statistic: str
    value: float
    limit: float
    #: Whether the stream has gone only where an earlier alarm took it.
    is_repeat: bool
    #: The readings since the onset, and its time in microseconds if that is known.
    readings: int
    began: float | None
    #: The level before and since, and the sd since.
    was: float
    now: float
    sd: float
    #: Whether it was found in what the expected value leaves.
    of_rest: bool
    #: The usual sd of the readings themselves, which is more than the model's if that is of the rest.
    own_sd: float
    #: For a change of rate: the usual change in a reading, and the present one.
    rates: tuple[float, float] | None = None

    def placed(self, origin: float, there: float, scale: float) -> "Account":
        """In other units, in which `origin` is at `there`."""
        was, now = (there + (level - origin) * scale for level in (self.was, self.now))
        return self._replace(was=was, now=now, sd=self.sd * scale, own_sd=self.own_sd * scale)


class Ruling(NamedTuple):
    """A verdict on a run of one stream's alarms. It replaces the verdict `was` on `told` of them."""

    #: None withdraws it.
    verdict: Verdict | None
    alarms: int
    was: Verdict | None
    told: int
    #: The readings at which the first and the last were raised, and whether the stream has had none since.
    first: int
    last: int
    is_latest: bool
    #: The `lesson` of the first alarm and of the last one's clear, if they are known.
    before: bytes | None
    after: bytes | None

    @property
    def excuses(self) -> bool:
        return self.verdict in ("real", "planned")

    @property
    def excused(self) -> int:
        """How many more alarms are excused than before, or fewer."""
        return self.alarms * self.excuses - self.told * (self.was != "false")


class Decider(ABC):
    """A model here is the decider's own cells, which may be followed by others."""

    #: Where a sample has the stream's evidence for its siblings.
    news_at: int
    #: Says where a stream in alarm is: see `monitors.baseline.place`.
    locate: Routine

    @abstractmethod
    def learn_runs(self, model: Floats, values: Floats) -> None:
        """Learn how long the stream rests from all its baseline, of which the fit was sent only a part."""

    @abstractmethod
    def let_roam(self, model: Floats) -> None:
        """Take no place as unusual, as for a heading that goes right round."""

    @abstractmethod
    def take_scores(self, model: Floats) -> None:
        """Watch only the mean, by exact limits for good, of a stream that is sent as normal scores."""

    @abstractmethod
    def lend(self, model: Floats) -> None:
        """Make a copy of a model fit for another machine of the same type."""

    @abstractmethod
    def smallest_step(self, model: Floats, constants: Floats, situation: Floats) -> float:
        """The lasting step that is caught 9 times in 10 within `HORIZON` readings."""

    @abstractmethod
    def expected_within(
        self, models: Floats, constants: Floats, situations: Floats, readings: Floats
    ) -> Floats:
        """For each line, the false incidents to expect in its next `readings`."""

    @abstractmethod
    def history_needed(self, arl: Floats, streams: Floats) -> Floats:
        """The readings from which a stream, in an asset of so many, can keep a budget."""

    @abstractmethod
    def ages(self, models: Floats) -> Floats:
        """The readings that each has learned from."""

    @abstractmethod
    def lacks_driver(self, models: Floats) -> Bools:
        """Which are watched through their expected values, and had none for their latest reading."""

    @abstractmethod
    def lesson(self, model: Floats) -> bytes:
        """What a later verdict needs to know of the model as it is now."""

    @abstractmethod
    def judge(self, model: Floats, ruling: Ruling, *, in_alarm: bool) -> None:
        """Learn from a person's verdict."""
