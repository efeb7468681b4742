"""Each stream's share of `[budget]`.

Every partition has an equal part of it, and so has every monitor there that shares it. A monitor divides its
part among the streams that it has had up to each reading, so a share depends on one partition's log alone.
A calibration knows its streams on all partitions, so those have the shares that they had in its backtest.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from monitors.arrays import Ints, grown
from monitors.detector.calibration import Calibrated, CalibratedStream
from streams.config.monitor import Monitor
from streams.config.settings import Rules

#: A number of streams is rounded up to one of these, so that a batch of new streams is seldom cut.
_STEPS = np.array(sorted({int(2 ** (step / 4)) for step in range(160)}))


class Shares:
    """Those of one monitor on one partition, as the number of streams that a whole budget is divided by."""

    def __init__(self, rules: Rules, monitor: Monitor) -> None:
        """One whose assets are all peers is on one partition, and so has the other partitions' parts too."""
        self._partitions, self._monitors = 1 if monitor.peers == "*" else rules.partitions, len(rules.sharing)
        #: The streams of its calibration; and, among the first so many here, how many others there are.
        self._known, self._others, self._size = 0, np.zeros(1, np.int64), 0

    def enrol(self, calibrated: Calibrated | None, taught: Sequence[CalibratedStream | None]) -> None:
        """Count new streams, of which a calibration has `taught` some."""
        self._known, first = len(calibrated.streams) if calibrated else 0, self._size
        self._size += len(taught)
        self._others = grown(self._others, self._size + 1)
        self._others[first + 1 : self._size + 1] = self._others[first] + np.cumsum([not t for t in taught])

    def among(self, streams: int) -> float:
        return float(self._sharers(np.array([streams]))[0])

    def at_each(self, rows: Ints, streams: int) -> Ints | None:
        """For readings of these `rows`, which follow so many `streams`. None if they change nothing."""
        if streams and self.among(streams) == self.among(max(int(rows.max(initial=0)) + 1, streams)):
            return None
        return self._sharers(np.maximum(np.maximum.accumulate(rows) + 1, streams))

    def _sharers(self, streams: Ints) -> Ints:
        others = self._others[streams]
        rounded = _STEPS[np.searchsorted(_STEPS, others)] * ((others > 0) | (not self._known))
        sharers: Ints = self._monitors * (self._known + self._partitions * rounded)
        return sharers


def pieces(count: int, longest: int, sharers: Ints | None) -> Iterator[slice]:
    """Cut so many readings into runs that have one share each, and are no longer than `longest`."""
    cuts = [] if sharers is None else (np.flatnonzero(np.diff(sharers)) + 1).tolist()
    for start, end in pairwise([0, *cuts, count]):
        yield from (slice(at, min(at + longest, end)) for at in range(start, end, longest))
