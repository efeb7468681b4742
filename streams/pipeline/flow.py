"""The readings that one monitor takes from a batch, on their way through its stages."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from streams.formats.columns import Scalar
from streams.pipeline.batch import Batch, Tally

_COLUMNS = ("keys", "values", "at", "rows", "muted", "groups", "sides")


@dataclass(frozen=True)
class Flow:
    """Each array has one entry a reading. Those that are None have not been filled by any stage."""

    batch: Batch
    tally: Tally
    #: Its stream, as a number in the pipeline's `Names`.
    keys: Ints
    values: Floats
    #: Its place in the batch.
    at: Ints
    #: True while the readings are all those of the batch, in its order.
    whole: bool = True
    #: Its stream's number in the bank.
    rows: Ints | None = None
    #: True where a gate is shut or the stream is paused.
    muted: Bools | None = None
    #: As `Bank.update` takes them.
    groups: Floats | None = None
    sides: Floats | None = None

    def __len__(self) -> int:
        return len(self.at)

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

    def column(self, of_batch: Ints) -> Ints:
        """The entries of one of the batch's columns."""
        return of_batch if self.whole else of_batch[self.at]

    def context(self, field: str) -> list[Scalar]:
        """Another field of each reading's message."""
        values = self.batch.readings.context[field]
        return values if self.whole else [values[i] for i in self.at.tolist()]

    def take(self, indices: Ints) -> "Flow":
        columns = {name: array[indices] for name in _COLUMNS if (array := getattr(self, name)) is not None}
        return replace(self, whole=False, **columns)

    def keep(self, wanted: Bools, reason: str) -> "Flow":
        """Leave out the other readings, and count them under `reason`."""
        left_out = len(wanted) - int(np.count_nonzero(wanted))
        self.tally.rejected[reason] += left_out
        return self.take(np.flatnonzero(wanted)) if left_out else self

    def mute(self, muted: Bools) -> "Flow":
        if not muted.any():
            return self
        return replace(self, muted=muted if self.muted is None else muted | self.muted)


Stage = Callable[[Flow], Flow]
