"""What goes into a pipeline, and the counts that come out of it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import msgspec

from monitors.arrays import Bools, Ints
from streams.config.resolved import Route
from streams.formats.columns import Readings, Spans
from streams.pipeline.state.parcels import Piece

Where = dict[str, str | int]

#: Why the pipeline itself leaves a reading out.
REASONS = (
    "name_too_long",
    "out_of_range",
    "too_many_streams",
    "duplicate",
    "incomplete_vector",
    "not_a_score",
    "no_driver",
    "outside_range",
    "late",
    "not_a_count",
)


@dataclass(frozen=True)
class Origin:
    """A partition, as the `where` of a batch whose records are numbered by their offsets."""

    topic: str
    partition: int

    def __call__(self, offset: int) -> Where:
        return {"topic": self.topic, "partition": self.partition, "offset": offset}


class Watermark(msgspec.Struct, frozen=True):
    """How far a source partition has got with forwarding. Times are nanoseconds."""

    #: As "topic/partition".
    origin: str
    #: How many partitions each source topic has.
    sources: dict[str, int]
    #: The sender's wall time.
    sent: int
    #: The event time that it has reached.
    time: int
    #: All that was in its log at this wall time has been forwarded.
    caught_up: int
    #: Whether it has lately forwarded readings.
    busy: bool


class Forwarded(NamedTuple):
    """How a batch came through the repartition topic. One that only brings a mark or a piece has no route."""

    topic: str
    route: Route | None
    mark: Watermark | None
    piece: Piece | None = None


class Batch(NamedTuple):
    """Readings, and where they came from."""

    readings: Readings
    #: The `source` of a signal, for the record at an index.
    where: Callable[[int], Where]
    #: The timestamp of each reading's record, in nanoseconds. Files have none, so their streams never expire.
    arrivals: Ints | None = None
    forwarded: Forwarded | None = None
    #: As `Flow` has them.
    guests: Bools | None = None
    #: On a source partition: the key of each record, which decides whether its readings may stay.
    record_keys: Spans | None = None

    def take(self, at: Ints | slice) -> "Batch":
        """Some of the readings, and none of the rejects."""
        readings = replace(self.readings.take(at), rejects=[])
        arrivals = None if self.arrivals is None else self.arrivals[at]
        guests = None if self.guests is None else self.guests[at]
        return self._replace(readings=readings, arrivals=arrivals, guests=guests)


@dataclass
class Tally:
    """Counts since the process started, over all its pipelines."""

    messages: int = 0
    readings: int = 0
    #: Readings of streams that no monitor takes.
    unmatched: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    #: Those of them that a monitor found to be no measurement, though they were read.
    screened: Counter[str] = field(default_factory=Counter)
    #: Those that Kafka has acknowledged, by monitor, kind and side.
    signals: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    baselines_expired: int = 0
    #: By monitor.
    steps_back: Counter[str] = field(default_factory=Counter)
    expected_alarms: dict[str, float] = field(default_factory=dict)
