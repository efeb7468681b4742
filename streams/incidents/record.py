"""The incident, as the incident topic and `--json` give it."""

from collections.abc import Container
from datetime import datetime
from functools import lru_cache

import msgspec

from monitors.bank.events import Reason
from monitors.baseline.decider import Verdict
from monitors.charts.base import Side
from streams.sizes import Sizes

SCHEMA = 1
#: One monitor's chart of one stream: the monitor, the stream and the recipe.
ChartKey = tuple[str, str, str | None]


class Stamp(msgspec.Struct, frozen=True):
    """Who did something, and when."""

    by: str
    at: str


class Remark(msgspec.Struct, frozen=True):
    """A person's note."""

    by: str
    at: str
    text: str


class VerdictChange(msgspec.Struct, frozen=True):
    """A verdict that was given or, if it is None, withdrawn."""

    by: str
    at: str
    verdict: Verdict | None
    #: How many incidents were answered at once.
    together: int


class Alarm(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """An alarm with its clear. One that chatters stands for `count` alarms, and has the last one's clear."""

    #: That of its signal.
    id: str
    monitor: str
    stream: str
    recipe: str | None = None
    #: What the readings show, which is not always the side of the statistic that signalled.
    side: Side
    hard_limit: bool = False
    #: Whether `auto` raised it, and whether it goes only where an earlier alarm of its stream went.
    auto: bool = False
    repeat: bool = False
    began: str | None
    time: str | None
    began_reading: int
    reading: int
    began_subgroup: int | None = None
    subgroup: int | None = None
    #: The peak of `sizes`, in sd. None if it has no size, or the stream was flat.
    size: float | None
    sizes: Sizes | None = None
    #: The statistic as a multiple of its limit.
    excess: float = 1.0
    #: The driver that the signal blamed.
    suspect: str | None = None
    severity: str
    labels: dict[str, str] = {}
    #: Those of its signal, which may have had no `change`.
    change: str = ""
    rule_text: str = ""
    summary: str
    count: int = 1
    #: Of several: how often they came back as repeats, and when the last on each side was raised.
    returns: int = 0
    latest: dict[Side, float] = {}
    #: None while it is open. An alarm that has no clear ends where it is raised.
    clear_reading: int | None = None
    clear_time: str | None = None
    clear_reason: Reason | None = None

    @property
    def chart(self) -> ChartKey:
        return self.monitor, self.stream, self.recipe

    @property
    def is_open(self) -> bool:
        return self.clear_reading is None

    @property
    def onset(self) -> float:
        return min(moment(self.began, self.began_reading), self.raised)

    @property
    def raised(self) -> float:
        return moment(self.time, self.reading)

    @property
    def sides(self) -> dict[Side, float]:
        """When the last alarm that it stands for was raised, on each side."""
        return self.latest or {self.side: self.raised}

    @property
    def cleared(self) -> float:
        """Infinite while it is open."""
        return float("inf") if self.clear_reading is None else moment(self.clear_time, self.clear_reading)


class Mover(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A stream's part in an incident. `side` and `size`, which is in sd, are those of its peak."""

    stream: str
    began: str | None
    side: Side
    size: float | None
    alarms: int
    open: bool
    #: These two are lacking in what earlier releases wrote. The words follow the stream's name.
    sizes: Sizes | None = None
    change: str = ""


class Incident(msgspec.Struct, frozen=True, kw_only=True):
    """Times are null for a file that has none."""

    schema: int = SCHEMA
    id: str
    #: It rises with each change that is written. Of two records with one id, the higher is the later.
    revision: int = 0
    asset: str
    #: The earliest onset, the first alarm and, if no alarm is open, the last clear.
    began: str | None = None
    opened: str | None = None
    closed: str | None = None
    #: How often it has come: one more than the most times that repeats brought one of its charts back.
    occurrences: int = 1
    #: In order of onset.
    streams: tuple[Mover, ...] = ()
    suspect: str = ""
    acknowledged: Stamp | None = None
    verdict: Verdict | None = None
    judged: Stamp | None = None
    trail: tuple[VerdictChange, ...] = ()
    notes: tuple[Remark, ...] = ()
    summary: str = ""
    #: Those of its most severe alarm.
    severity: str = "warning"
    labels: dict[str, str] = {}
    #: The id of the first of the incidents that opened together with this one, which may be its own.
    flood: str = ""
    #: Set if signals that came late showed it to be part of another incident. It then has no alarms.
    merged_into: str | None = None
    #: By the wall clock: when a worker first wrote it, and last saw it in live readings, not in a backlog.
    noticed: str | None = None
    active: str | None = None
    #: When a repeat last made it page again, which ends an acknowledgement; and whether one waits to.
    paged_again: str | None = None
    held: bool = False
    #: In the order in which they were raised.
    alarms: tuple[Alarm, ...] = ()

    @property
    def is_open(self) -> bool:
        return any(alarm.is_open for alarm in self.alarms)

    @property
    def largest(self) -> Mover:
        """The stream that moved most."""
        return max(self.streams, key=lambda mover: abs(mover.size or 0.0))

    @property
    def last_to_clear(self) -> Alarm:
        """The alarm whose clear closed it, or the first that is still open."""
        return max(self.alarms, key=lambda alarm: alarm.cleared)

    def with_few_alarms(self, streams: Container[str] = ()) -> "Incident":
        """Alarms are most of its size. This keeps the first, the last to clear, and those of `streams`."""
        ends = (self.alarms[0], self.last_to_clear) if self.alarms else ()
        kept = tuple(alarm for alarm in self.alarms if alarm in ends or alarm.stream in streams)
        return msgspec.structs.replace(self, alarms=kept)

    @property
    def is_handled(self) -> bool:
        """Whether a person has acted on it, or may have before it paged again."""
        return bool(self.acknowledged or self.notes or self.paged_again)

    def encode(self) -> bytes:
        return msgspec.json.encode(self)


decode = msgspec.json.Decoder(Incident).decode


def moment(time: str | None, reading: int = 0) -> float:
    """Seconds since 1970. Readings that have no times count as a second apart."""
    return float(reading) if time is None else _seconds(time)


@lru_cache(1 << 14)
def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
