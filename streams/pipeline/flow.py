"""The readings that one monitor takes from its intake, on their way through its stages."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from monitors.arrays import Bools, Floats, Ints, Item
from streams.formats.columns import Scalar
from streams.pipeline.batch import Tally
from streams.pipeline.intake import Intake, Met, taken

_COLUMNS = ("keys", "values", "at", "rows", "muted", "groups", "sides")


@dataclass(frozen=True)
class Flow:
    """Each array has one entry a reading. Those that are None have not been filled by any stage."""

    #: These readings, and those of other streams that they may need to meet.
    intake: Intake
    tally: Tally
    #: Its stream, as a number in the pipeline's `Names`.
    keys: Ints
    values: Floats
    #: Its place in the intake.
    at: Ints
    #: True while the readings are all those of the intake, in its order.
    whole: bool = True
    #: Its stream's number in the bank.
    rows: Ints | None = None
    #: True where a gate is shut or the stream is paused.
    muted: Bools | None = None
    #: As `Bank.update` takes them.
    groups: Floats | None = None
    sides: Floats | None = None

    @classmethod
    def of(cls, intake: Intake, tally: Tally, wanted: Bools | None) -> "Flow":
        """The `wanted` readings, or all if that is None."""
        flow = cls(intake, tally, intake.keys, intake.values, np.arange(len(intake)))
        return flow if wanted is None or wanted.all() else flow.take(np.flatnonzero(wanted))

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

    def column(self, of_intake: NDArray[Item]) -> NDArray[Item]:
        """The entries of one of the intake's columns."""
        return of_intake if self.whole else of_intake[self.at]

    def context(self, field: str) -> list[Scalar]:
        """Another field of each reading's message."""
        values = self.intake.context[field]
        return values if self.whole else taken(values, self.at)

    def met(self, purpose: str) -> Met | None:
        """What each reading met of another stream. None if no join follows one for this purpose."""
        met = self.intake.met.get(purpose)
        return None if met is None else Met._make(map(self.column, met))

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
