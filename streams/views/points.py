"""A stream's traced points as named columns."""

import math
from functools import cached_property

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.bank import trace
from monitors.charts.base import Side
from streams.pipeline.runner import MonitorRunner


class Points:
    """`cells` are as a `Trace` has them, oldest first. Away from alarms they may be thinned by `stride`."""

    def __init__(self, runner: MonitorRunner, row: int, cells: Floats, stride: int = 1) -> None:
        one = runner.bank.view.copy([row])
        learned = runner.bank.baseline.describe(one.model(0)) if one.charting[0] else {}
        #: What kind of tag it is. Of a counter the rate is charted, and of a state how usual it is.
        self.kind: str = learned.get("kind", "level")
        #: Whether what is usual for it changes, with a daily pattern or from one of its levels to another.
        self.shaped = bool(learned.get("shaped"))
        self._of_rest = bool(learned.get("of_rest"))
        if self.kind not in ("level", "angle"):  # its baseline's readings are in other units
            cells = cells[cells[:, trace.RAISED] != 0]
        self.runner, self.row, self.cells, self.stride = runner, row, cells, stride
        self._at = runner.bank.layout
        self.reading: Ints = cells[:, trace.READING].astype(np.int64)
        #: Microseconds since 1970, or NaN.
        self.time: Floats = cells[:, trace.TIME]
        self.learning: Bools = cells[:, trace.RAISED] == 0
        if (lots := self.lot_sizes) is not None:  # a count is charted for one unit, but learned as it came
            self.cells = cells.copy()
            self.cells[:, trace.VALUE] /= np.where(self.learning & (lots > 0), lots, 1.0)

    def __len__(self) -> int:
        return len(self.cells)

    def field(self, place: int) -> Floats:
        """The readings, or one field of a vector's."""
        return self.cells[:, trace.value_at(self._at, place)]

    @cached_property
    def expected(self) -> Floats | None:
        """What other streams led one to expect, with NaN where they could not say."""
        if not (self.runner.monitor.explained and self._at.side_values):
            return None
        expected = self.field(self._at.dims)
        return expected if np.isfinite(expected).any() else None

    @property
    def is_driven(self) -> bool:
        """Whether only the distance from the expected value is charted, and never the reading itself."""
        return self.expected is not None and bool(set(self.runner.monitor.drivers) - {"*"})

    @property
    def of_rest(self) -> bool:
        """Whether the baseline's mean and sd are the expected value and the usual distance from it."""
        return self.is_driven or (self._of_rest and self.expected is not None)

    @property
    def lot_sizes(self) -> Floats | None:
        return self.field(self._at.dims) if self.runner.monitor.out_of else None

    @cached_property
    def subgroup(self) -> Ints | None:
        """The number of each reading's subgroup, from 1; negative for one that is skipped between two."""
        return self.cells[:, trace.SUBGROUP].astype(np.int64) if self._at.size > 1 else None

    @cached_property
    def shares(self) -> dict[Side, Floats]:
        """The highest statistic of each side, as a share of its limit."""
        bank, at = self.runner.bank, self._at
        limits, raised = bank.view.limits(self.row), np.maximum(self.cells[:, trace.RAISED], 1e-9)
        if bank.baseline.decider:  # its tracks are shares already
            raised = np.ones_like(raised)
        by_side: dict[Side, Floats] = {}
        for track in range(at.guards, at.tracks):
            share = np.where(self.learning, 0.0, self.cells[:, trace.TRACKS + track] / limits[track] / raised)
            by_side[bank.side_of(track)] = np.maximum(by_side.get(bank.side_of(track), 0.0), share)
        return by_side

    def between(self, first: float, last: float = math.inf) -> slice:
        """The places of the readings from `first` to `last`."""
        return slice(np.searchsorted(self.reading, first), np.searchsorted(self.reading, last, "right"))

    @property
    def baseline_from(self) -> int:
        """The first reading that the present baseline bears on. An earlier one judged those before."""
        started, learned = int(self.runner.bank.view.started[self.row]), self.learned_from()
        return min(learned[-1][0], started) if learned and learned[-1][1] >= started - 1 else started

    def learned_from(self) -> list[tuple[int, int]]:
        """The first and last reading of each stretch that went into a baseline."""
        edges = np.flatnonzero(np.diff(self.learning, prepend=False, append=False)).reshape(-1, 2)
        return [(int(self.reading[start]), int(self.reading[end - 1])) for start, end in edges]
