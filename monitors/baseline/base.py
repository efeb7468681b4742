"""What a baseline is to the bank: a way to learn a stream, and to turn its readings into a chart's input."""

from abc import ABC, abstractmethod
from enum import IntFlag
from typing import Any, Literal, Self

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.baseline.decider import Account, Decider
from monitors.findings import Finding, note, warning
from monitors.jit import Cells, Routine, call, cells, kernel

#: Bits of the `flags` that `gather` and `prepare` are given.
AFTER_GAP = 1
IN_ALARM = 2
#: For a `Decider`: the reading equals the last; does so at the end of its range; has no value to be judged.
REPEATED, AT_AN_END, NO_EVIDENCE = 4, 8, 16
#: And the stream's peers have moved as it has.
VOUCHED = 32

#: A move is of the readings' level, of their distance from an expected value or a cycle, or of a rate.
Measure = Literal["level", "expected", "rate"]

#: A larger value is a fault of the sensor or its driver, and its square would overflow the sums.
LARGEST_VALUE = 1e100
#: Results of `prepare` for a reading that is no evidence: it is as expected, or is no measurement.
PASSED_OVER, NOT_A_NUMBER, NO_VALUE, LATE, NOT_A_COUNT = -1, -2, -3, -4, -5
#: In place of 1, for a reading with which a change is known to begin, such as the first in a new state.
SUDDEN = 2

#: In the first cell of a scratch: the bank, and not `gather`, has ended the learning early.
HURRIED = 0.5

#: Standardised values are cut off here, so that no reading can overflow a chart.
LARGEST_SCORE = 1e6
#: A step counts as caught if it raises an alarm within this many samples.
HORIZON = 200

# The cells of a model that can follow a wandering stream. The baseline writes the first two, and the bank
# the rest when it raises an alarm. Levels are distances from the model's mean, in the sensor's units.
LEVEL = 0  # where the stream is now
SPREAD = 1  # its noise, as a multiple of the baseline's
HOME = 2  # the level before the change began
HOME_SPREAD = 3
MOVED = 4  # the estimated change of level
FOLLOWED_CELLS = 5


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
    DRIFTS = 256
    SLOW = 512
    SPIKY = 1024
    NO_CYCLE = 2048
    OF_REST = 4096
    BEGAN_FLAT = 8192
    DISPERSED = 1 << 24
    OVERDISPERSED = 1 << 25
    NOT_COUNTS = 1 << 26
    FRACTIONS = 1 << 27


#: Flags that put the false-alarm budget in doubt.
DOUBTFUL = Flag.STEP | Flag.MEMORY | Flag.COARSE | Flag.SINGULAR | Flag.NO_CYCLE
DOUBTFUL |= Flag.OVERDISPERSED | Flag.NOT_COUNTS | Flag.FRACTIONS


def findings_of(flags: int) -> list[Finding]:
    """Each of the `Flag` bits as a finding, whose code is its name."""
    return [(warning if flag & DOUBTFUL else note)(str(flag.name).lower()) for flag in Flag(flags)]


@Routine
def gather_nothing(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    """The `gather` of a baseline that is given. A stream may still wait, for its interval to be learned."""


@Routine
def keep_reading(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    """The `gather` of a baseline whose scratch is its readings."""
    scratch[seen] = x[0]


@kernel
def _gather_all(gather: int, constants: Floats, scratch: Floats, values: Floats, times: Floats) -> None:
    dims = len(values) // len(times)
    for seen in range(len(times)):
        call(
            gather, (cells(constants, 0), cells(scratch, 0), cells(values, seen * dims), seen, times[seen], 0)
        )


class Baseline(ABC):
    """One method, shared by all the streams of a bank. Each stream has its own cells, its *model*.

    A model begins with `dims` means and then `dims` standard deviations, in the sensor's units, and then
    its `Flag` bits.

    `gather(constants, scratch, x, seen, time, flags)` takes each of the first `learn` readings, `seen`
    being the number before it. `fit` then makes the model. For every later reading
    `prepare(constants, model, x, z, index, time, flags)` writes the chart's input to `z` and returns 1 or
    `SUDDEN`, or 0 to send the chart nothing, or one of the results below 0.
    `time` is in microseconds, or NaN.
    """

    #: Values in one reading.
    dims: int = 1
    #: Values that follow those in `x`, such as a lot size. They may be NaN, and are not charted themselves.
    side_values: int = 0
    #: Readings to learn from; 0 if the model is given.
    learn: int = 0
    #: Cells of one stream: in its model, and besides while it learns (they start at zero).
    cells: int
    scratch: int = 0
    #: If the scratch ends with the readings themselves, the cells of each. Room for them comes as they do.
    kept: int = 0
    #: Where a model's `FOLLOWED_CELLS` are, or 0 if it has none.
    followed_at: int = 0
    #: Where the innermost baseline's model is.
    level_at: int = 0
    #: What decides on alarms, if the bank does not, and where its cells are within a model.
    decider: Decider | None = None
    decider_at: int = 0
    #: Where `prepare` leaves the reading as it is charted, such as a counter's rate; 0 if that is `x` itself.
    charted_at: int = 0
    #: Cells at the end of a model that most streams never read.
    seldom_read: int = 0
    #: Whether readings may be the codes of `monitors.words`.
    takes_words: bool = False
    #: Whether `gather` may end the learning before `learn` readings, by setting the scratch's first cell.
    ends_early: bool = False
    constants: tuple[float, ...] = ()
    gather: Routine = gather_nothing
    prepare: Routine

    @property
    def inputs(self) -> int:
        """Values that `prepare` writes for the chart."""
        return self.dims

    @abstractmethod
    def fit(self, scratch: Floats) -> Floats:
        """One model a row of `scratch`. A row's model must not depend on the other rows."""

    def retune(self, models: Floats, was: Self) -> None:  # noqa: B027
        """Suit models that `was` fitted to this one's shift and confidence. What they learned stays."""

    def gathered(self, values: Floats, times: Floats) -> Floats:
        """The scratch of a stream that has sent `learn` readings, at these times in microseconds."""
        scratch = np.zeros(self.scratch)
        arrays = (np.array(each, np.float64).ravel() for each in (self.constants, values, times))
        _gather_all(self.gather.address, next(arrays), scratch, *arrays)
        return scratch

    def account(self, model: Floats) -> Account:
        """What the `decider` says of its latest alarm, in the sensor's units."""
        raise NotImplementedError

    def step_as_sent(self, model: Floats, step: float) -> float | None:
        """The step of the readings that gives the `decider` one of this size. None if there is no such."""
        return step

    def is_level(self, model: Floats) -> bool:
        """Whether the stream's readings are charted as a level, so that an expected value means something."""
        return True

    def measure(self, model: Floats) -> Measure | None:
        """What a move of the stream is a move of. None if it has no size, as a state's has not."""
        return "level"

    def has_level(self, model: Floats) -> bool:
        """Whether the stream has a level that can be moved while the rest of its model is kept."""
        return False

    def take_level(self, model: Floats, means: Floats, count: int, alarmed: bool) -> bool:
        """Take the `means` of `count` readings, as `levelling.py` says. False if it wants no later ones."""
        raise NotImplementedError

    def phrase(self, model: Floats, side: str, was: float, now: float) -> str | None:
        """How to say that the mean went from `was` to `now`, if not as usual. `{}` is the usual words."""
        return None

    def flags(self, models: Floats) -> Ints:
        """The `Flag` bits of each row of `models`."""
        return models[..., 2 * self.dims].astype(np.int64)

    def describe(self, model: Floats) -> dict[str, Any]:
        """What was learned about one stream, with at least `mean`, `sd` and `findings`."""
        mean, sd = model[: self.dims], model[self.dims : 2 * self.dims]
        findings = findings_of(int(self.flags(model)))
        if self.dims == 1:
            return {"mean": float(mean[0]), "sd": float(sd[0]), "findings": findings}
        return {"mean": mean.tolist(), "sd": sd.tolist(), "findings": findings}
