"""Readings as a runner takes them in: with numbers for names, and in the order in which they are charted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from streams.formats.columns import Scalar
from streams.pipeline.batch import Where

_COLUMNS = ("keys", "values", "times", "records", "arrivals", "clock", "guests", "moments", "triggers")


class Met(NamedTuple):
    """For each reading, the latest of another stream."""

    values: Floats
    #: When that value began to hold, in microseconds.
    since: Floats
    #: 0, or why there is none to go by: 1 + an index into `joins.latest.TROUBLES`.
    trouble: Ints


@dataclass(frozen=True)
class Intake:
    """Each array has one entry a reading. Times are nanoseconds."""

    #: Its stream, as a number in the pipeline's `Names`.
    keys: Ints
    values: Floats
    times: Ints
    #: Equal for the readings of one message or row; `where` turns it into the `source` of a signal.
    records: Ints
    where: Callable[[int], Where]
    context: dict[str, list[Scalar]]
    #: Its record's timestamp, and the log's time there. Files have neither.
    arrivals: Ints | None = None
    clock: Ints | None = None
    #: True for a copy of a reading that is charted on another partition, and is here only to be met.
    guests: Bools | None = None
    #: After a join. `moments` rises in runs, each of readings that see one another. `triggers` is the place,
    #: in the batch that was fed, of the reading that set this one free.
    moments: Ints | None = None
    triggers: Ints | None = None
    #: What the readings met, by the purpose that it serves.
    met: dict[str, Met] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def microseconds(self) -> Floats:
        """Each reading's time. Rows that have none are taken to be a second apart."""
        timeless = self.times == np.iinfo(np.int64).min
        return np.where(timeless, self.records * 1e6, self.times // 1000)

    @property
    def used(self) -> Floats:
        """The log's time as a `Register` keeps it."""
        return np.full(len(self), np.nan) if self.clock is None else (self.clock // 1000).astype(np.float64)

    def take(self, at: Ints) -> "Intake":
        columns = {name: array[at] for name in _COLUMNS if (array := getattr(self, name)) is not None}
        return replace(
            self, context={name: taken(values, at) for name, values in self.context.items()}, **columns
        )


def is_absent(values: list[Scalar]) -> Bools:
    """Which messages lacked a field."""
    lacking = values.count(None)
    if lacking in (0, len(values)):
        return np.full(len(values), bool(lacking))
    return np.array([value is None for value in values])


def taken(values: list[Scalar], at: Ints) -> list[Scalar]:
    return [None] * len(at) if values.count(None) == len(values) else [values[i] for i in at.tolist()]
