"""What a chart is: its parameters, one compiled step, a run-length model and a design rule."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import msgspec

from monitors.arrays import Floats
from monitors.charts.panels import Panel
from monitors.jit import Routine
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.sampler import Sampler, moved

Side = Literal["mean_up", "mean_down", "spread_up", "spread_down", "joint"]
Sides = Literal["two", "upper", "lower"]


@dataclass(frozen=True)
class Rule:
    """One of a chart's several reasons to signal: its name, and what it has seen, in words."""

    name: str
    words: str


@dataclass(frozen=True)
class Track:
    """One statistic of a chart. It is never negative, and signals when it reaches `limit`.

    Zero means "no evidence", so the sample after the last zero dates the onset of a change. A signed
    statistic, such as a random walk, is two tracks: its positive part and its negative part.
    """

    side: Side
    limit: float
    start: float = 0.0
    #: The cell holds `unit` times the published statistic, so that a lattice stays on whole numbers.
    #: `limit` and `start` are in the cell's terms.
    unit: float = 1.0
    #: True if no change on another side can move it, so that it goes on while such an alarm is open.
    distinct: bool = False
    rule: Rule | None = None


@dataclass(frozen=True)
class Program:
    """A chart in the form that the bank and the simulator run.

    `step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None` takes one sample
    of `n` readings, each of `dims` values. `index` counts the stream's readings from 0 up to the last
    of the sample. `state` is one cell a track and then `memory` cells. The step only updates it: the
    caller compares tracks with limits, and restarts a chart by putting each track back to its start.
    The caller may lower a track, and zeroes the memory at first and after a gap in the readings.
    """

    step: Routine
    constants: tuple[float, ...]
    tracks: tuple[Track, ...]
    memory: int = 0
    #: Readings in a full sample. `n` is smaller only if `ragged` is set.
    size: int = 1
    ragged: bool = False
    #: Readings left out between two samples.
    skip: int = 0
    dims: int = 1
    #: `standardised`: (x - mean) / sd for each value. `whitened`: also decorrelated across `dims`.
    #: `raw`: as sent, with no baseline, like ready-made gauge scores.
    takes: Literal["standardised", "whitened", "raw"] = "standardised"
    #: Samples in a row at zero that end an alarm. More than 1 suits a chart with little memory.
    calm: int = 1
    #: Readings at first, and after each gap, in which the chart cannot signal.
    warm_up: int = 0


@dataclass(frozen=True)
class Goal:
    """What a design must achieve: `arl` samples between false alarms, and speed at the given change.

    `scale` is the ratio of standard deviations to catch. None leaves it to the chart.
    """

    arl: float
    shift: float = 1.0
    scale: float | None = None


class Chart(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A control chart with all its parameters set. The fields are the parameters; no limit has a default."""

    name: ClassVar[str]
    #: The parameters that a design moves to meet a longer budget.
    limit_names: ClassVar[tuple[str, ...]] = ("h", "h_v")
    #: True if its own design allows for the error of a learned baseline.
    allows_for_learning: ClassVar[bool] = False

    def program(self) -> Program:
        """The step and its constants."""
        raise NotImplementedError

    def exact(self, process: Process, start: Start) -> RunLength | None:
        """The run length from a chain or an integral equation, or None where only simulation serves."""
        return None

    def nearly_exact(self, process: Process) -> RunLength | None:
        """The run length from zero: exact, or else by a formula that errs a little towards a shorter one."""
        return self.exact(process, "zero")

    def false_alarm_examples(self) -> str | None:
        """If the false-alarm rate depends on the stream: what it is for a few, in words."""
        return None

    def readings(self, noise: Floats, process: Process) -> Floats:
        """For simulation: what the step is sent, given independent unit `noise[..., dims]`.

        Override it where in-control data are not standard normal: to correlate the components, to map
        the noise to a named law, or to turn measurements into gauge scores.
        """
        return moved(noise, process)

    def source(self, process: Process) -> Sampler:
        """For simulation: the maker of streams. Override it where the chart's own model has memory."""
        return Sampler(process, self.program().dims, self.readings)

    def extrapolated(self, process: Process, start: Start) -> RunLength | None:
        """A run length too long to simulate, from shorter ones and a known tail. None if there is none."""
        return None

    def panels(self, samples: Floats, model: Floats, sizes: Floats | None = None) -> tuple[Panel, ...]:
        """The chart as it is drawn in the sensor's units, if it has such a form.

        `samples` has a row of readings for each, padded with NaN if cut short. `model` is the stream's
        baseline, and `sizes` its lot sizes if each reading has one. The readings are then for one unit.
        """
        return ()

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """The fastest chart of this kind that meets `goal` and has the `pinned` parameters."""
        raise NotImplementedError

    @classmethod
    def implied(cls, learn: int | None) -> dict[str, Any]:
        """The parameters that a monitor gets unless it says otherwise. It learns from `learn` readings."""
        return {}

    @property
    def params(self) -> dict[str, Any]:
        """The parameters as JSON values, which `monitors.chart(name, **params)` takes back."""
        values = msgspec.to_builtins(msgspec.structs.asdict(self))
        return {key: value for key, value in values.items() if value is not None}
