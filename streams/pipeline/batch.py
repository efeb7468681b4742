"""What goes into a pipeline, and the counts that come out of it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from monitors.arrays import Ints
from streams.formats.columns import Readings

Where = dict[str, str | int]

#: Why the pipeline itself leaves a reading out.
REASONS = (
    "name_too_long",
    "out_of_range",
    "too_many_streams",
    "duplicate",
    "incomplete_vector",
    "not_a_score",
)


class Batch(NamedTuple):
    """Readings, and where they came from."""

    readings: Readings
    #: The `source` of a signal, for the record at an index.
    where: Callable[[int], Where]
    #: The timestamp of each reading's record, in nanoseconds. Files have none, so their streams never expire.
    arrivals: Ints | None = None

    def take(self, at: Ints | slice) -> "Batch":
        """Some of the readings, and none of the rejects."""
        old = self.readings
        places = range(len(old))[at] if isinstance(at, slice) else at
        context = {name: [values[i] for i in places] for name, values in old.context.items()}
        readings = Readings(old.streams.take(at), old.values[at], old.times[at], old.records[at], context)
        return Batch(readings, self.where, None if self.arrivals is None else self.arrivals[at])


@dataclass
class Tally:
    """Counts since the process started, over all its pipelines."""

    messages: int = 0
    readings: int = 0
    #: Readings of streams that no monitor takes.
    unmatched: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    #: Those that Kafka has acknowledged, by monitor, kind and side.
    signals: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    #: By monitor.
    steps_back: Counter[str] = field(default_factory=Counter)
    expected_alarms: dict[str, float] = field(default_factory=dict)
