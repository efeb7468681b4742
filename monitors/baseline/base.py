"""What a baseline is to the bank: a way to learn a stream, and to turn its readings into a chart's input."""

from abc import ABC, abstractmethod
from enum import IntFlag
from typing import Any

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.jit import Cells, Routine

#: Bits of the `flags` that `gather` and `prepare` are given.
AFTER_GAP = 1
IN_ALARM = 2

#: Standardised values are cut off here, so that no reading can overflow a chart.
LARGEST_SCORE = 1e6


class Flag(IntFlag):
    """What a fit found in a stream's baseline. The bits are stored."""

    FLAT = 1
    OUTLIERS = 2
    STEP = 4
    MEMORY = 8
    COARSE = 16
    SINGULAR = 32
    HOLDS = 64
    WANDERS = 128


#: Findings that put the false-alarm budget in doubt.
DOUBTFUL = Flag.STEP | Flag.MEMORY | Flag.COARSE | Flag.SINGULAR

NOTES = {
    Flag.FLAT: "the baseline is flat, so any departure from it counts",
    Flag.OUTLIERS: "the baseline has outliers, which were left out",
    Flag.STEP: "the level changed during the baseline; relearn when the process is steady",
    Flag.MEMORY: "readings remember the ones before (long-run variance above twice the variance), so "
    'expect more false alarms than budgeted; chart = "auto" allows for that',
    Flag.COARSE: 'values are coarse or held, which the limits do not allow for; chart = "auto" does',
    Flag.SINGULAR: "some components are exact combinations of others, so any break in that relation counts",
    Flag.HOLDS: "the sensor holds each value for several readings, so repeats are skipped",
    Flag.WANDERS: "the level wanders, so it is followed and a slow drift raises no alarm; "
    'set low and high, or level = "fixed"',
}


@Routine
def _gather_nothing(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    pass


class Baseline(ABC):
    """One recipe, shared by all the streams of a bank. Each stream has its own cells, its *model*.

    A model begins with `dims` means and then `dims` standard deviations, in the sensor's units, and then
    its `Flag` bits.

    `gather(constants, scratch, x, seen, time, flags)` takes each of the first `learn` readings, `seen`
    being the number before it. `fit` then makes the model. For every later reading
    `prepare(constants, model, x, z, index, time, flags)` writes the chart's input to `z` and returns 1,
    or returns 0 to leave the reading out. `time` is in microseconds, or NaN.
    """

    #: Values in one reading.
    dims: int = 1
    #: Readings to learn from; 0 if the model is given.
    learn: int = 0
    #: Cells of one stream: in its model, and besides while it learns (they start at zero).
    cells: int
    scratch: int = 0
    constants: tuple[float, ...] = ()
    gather: Routine = _gather_nothing
    prepare: Routine

    @property
    def inputs(self) -> int:
        """Values that `prepare` writes for the chart."""
        return self.dims

    @abstractmethod
    def fit(self, scratch: Floats) -> Floats:
        """One model a row of `scratch`. A row's model must not depend on the other rows."""

    def flags(self, models: Floats) -> Ints:
        """The `Flag` bits of each row of `models`."""
        return models[..., 2 * self.dims].astype(np.int64)

    def describe(self, model: Floats) -> dict[str, Any]:
        """What was learned about one stream, as JSON values: `mean`, `sd`, and `notes` for a person."""
        mean, sd = model[: self.dims], model[self.dims : 2 * self.dims]
        notes = [NOTES[flag] for flag in Flag(int(self.flags(model)))]
        if self.dims == 1:
            return {"mean": float(mean[0]), "sd": float(sd[0]), "notes": notes}
        return {"mean": mean.tolist(), "sd": sd.tolist(), "notes": notes}
