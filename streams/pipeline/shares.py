"""Each stream's share of `[budget]`.

Every partition has an equal part of it, and so has every monitor there that shares it. A monitor divides its
part among the streams that it has had up to each reading, so a share depends on one partition's log alone.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from monitors.arrays import Ints
from streams.config.settings import Rules

#: A number of streams is rounded up to one of these, so that a batch of new streams is seldom cut.
_STEPS = np.array(sorted({int(2 ** (step / 4)) for step in range(160)}))


class Shares:
    """Those of one monitor on one partition, as the number of streams that a whole budget is divided by."""

    def __init__(self, rules: Rules) -> None:
        self._parts = rules.partitions * len(rules.sharing)

    def among(self, streams: int) -> float:
        return float(self._parts * _STEPS[np.searchsorted(_STEPS, streams)])

    def at_each(self, rows: Ints, streams: int) -> Ints | None:
        """For readings of these `rows`, which follow so many `streams`. None if they change nothing."""
        if self.among(streams) == self.among(max(int(rows.max(initial=0)) + 1, streams)):
            return None
        so_far = np.maximum(np.maximum.accumulate(rows) + 1, streams)
        sharers: Ints = self._parts * _STEPS[np.searchsorted(_STEPS, so_far)]
        return sharers


def pieces(count: int, longest: int, sharers: Ints | None) -> Iterator[slice]:
    """Cut so many readings into runs that have one share each, and are no longer than `longest`."""
    cuts = [] if sharers is None else (np.flatnonzero(np.diff(sharers)) + 1).tolist()
    for start, end in pairwise([0, *cuts, count]):
        yield from (slice(at, min(at + longest, end)) for at in range(start, end, longest))
