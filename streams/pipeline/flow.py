"""Readings inside a pipeline: with numbers for names, and in the order in which they are charted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Bools, Floats, Ints
from streams.formats.field import Field, taken
from streams.pipeline.batch import Tally, Where

_COLUMNS = (
    *("keys", "values", "times", "records", "arrivals", "clock", "guests", "moments", "triggers"),
    *("at", "rows", "sharers", "muted", "groups", "sides", "vouched"),
)


class Joined(NamedTuple):
    """For each reading, the latest of another stream."""

    values: Floats
    #: When that value began to hold, in microseconds.
    since: Floats
    #: 0, or why there is none to go by: 1 + an index into `joins.latest.TROUBLES`.
    trouble: Ints


@dataclass(frozen=True)
class Flow:
    """Each array has one entry a reading, or is None until a step fills it. Times are nanoseconds."""

    #: Its stream, as a number in the pipeline's `Names`.
    keys: Ints
    values: Floats
    times: Ints
    #: Equal for the readings of one message or row; `where` turns it into the `source` of a signal.
    records: Ints
    where: Callable[[int], Where]
    #: Other fields of the messages. A stage reads them through `field`.
    context: dict[str, Field]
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
    met: dict[str, Joined] = field(default_factory=dict)

    #: In a monitor's stages. The flow that its own readings were picked from, and each one's place in that.
    picked_from: "Flow | None" = None
    at: Ints | None = None
    tally: Tally = field(default_factory=Tally)
    #: Its stream's number in the bank.
    rows: Ints | None = None
    #: How many streams share `[budget]` by then, if that changes among these readings.
    sharers: Ints | None = None
    #: True where a gate is shut or the stream is paused.
    muted: Bools | None = None
    #: As `Bank.update` takes them.
    groups: Floats | None = None
    sides: Floats | None = None
    vouched: Bools | None = None

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def whole(self) -> "Flow":
        """These readings, with those of other streams that they may need to meet."""
        return self if self.picked_from is None else self.picked_from

    @property
    def places(self) -> Ints:
        """Where each reading is in the `whole`."""
        return np.arange(len(self)) if self.at is None else self.at

    @property
    def streams(self) -> Ints:
        """`rows`, for the stages that come after enrolment."""
        assert self.rows is not None
        return self.rows

    @property
    def charted(self) -> Floats:
        """The values, with NaN where they are muted."""
        if self.muted is None:
            return self.values
        values = self.values.copy()
        values[self.muted] = np.nan
        return values

    @property
    def microseconds(self) -> Floats:
        """Each reading's time. Rows that have none are taken to be a second apart."""
        times = (self.times // 1000).astype(np.float64)
        if (lacking := self.times == NO_TIME).any():
            times[lacking] = self.records[lacking] * 1e6
        return times

    @property
    def used(self) -> Floats:
        """The log's time as a `Register` keeps it."""
        return np.full(len(self), np.nan) if self.clock is None else (self.clock // 1000).astype(np.float64)

    def field(self, name: str) -> Field:
        """Another field of each reading's message. It is cut to these readings only if it is asked for."""
        field = self.whole.context[name]
        return field if self.at is None else field.take(self.at)

    def pick(self, wanted: Bools | None, tally: Tally) -> "Flow":
        """One monitor's readings, for its stages: the `wanted`, or all if that is None."""
        own = replace(self, picked_from=self, context={}, guests=None, triggers=None, tally=tally)
        return own if wanted is None or wanted.all() else own.take(np.flatnonzero(wanted))

    def take(self, at: Ints) -> "Flow":
        columns = {name: own.take(at, 0) for name in _COLUMNS if (own := getattr(self, name)) is not None}
        if self.picked_from is not None:
            columns.setdefault("at", at)
        met = {purpose: Joined._make(column[at] for column in each) for purpose, each in self.met.items()}
        return replace(self, context=taken(self.context, at), met=met, **columns)

    def keep(self, wanted: Bools, reason: str) -> "Flow":
        """Leave out the other readings, and count them under `reason`."""
        left_out = len(wanted) - int(np.count_nonzero(wanted))
        self.tally.rejected[reason] += left_out
        return self.take(np.flatnonzero(wanted)) if left_out else self

    def mute(self, muted: Bools) -> "Flow":
        if not muted.any():
            return self
        return replace(self, muted=muted if self.muted is None else muted | self.muted)
