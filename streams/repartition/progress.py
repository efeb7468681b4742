"""How far a source partition has got, as it tells the joins, and whether it must wait for others."""

import time
from collections import deque
from collections.abc import Iterable

import numpy as np

from monitors.arrays import NO_TIME, Ints
from streams.pipeline.batch import Watermark
from streams.pipeline.joins.watermarks import MOST_HELD, Watermarks

_SECOND = 10**9
#: A partition's time is the median of this many readings', so that a wrong clock does not move it.
_LATEST = 63
#: It is noted every so many readings, to tell how many of them are ahead of another partition.
_RUN = 16_384
#: Marks go out often while any source has forwarded readings within `_BUSY_FOR`, and else at that period.
_OFTEN, _BUSY_FOR = _SECOND // 2, 10 * _SECOND


class SourceProgress:
    """Nothing here is stored. What it says is written to the repartition topic, and replays go by that."""

    def __init__(self, topic: str, partition: int) -> None:
        self._origin = f"{topic}/{partition}"
        #: How many partitions each source topic has.
        self.sources: dict[str, int] = {}
        #: Everything that was in the log at this wall time has been forwarded.
        self.caught_up = 0
        #: The largest share of its latest readings that went to one partition.
        self.busiest = 1.0
        self._latest = np.zeros(0, np.int64)
        self._time = self._told_time = NO_TIME
        self._forwarded_at = self._told_at = 0
        #: The time and size of the latest runs of readings that were forwarded.
        self._runs: deque[tuple[int, int]] = deque(maxlen=4096)

    @property
    def room(self) -> int:
        """So many of its readings may wait for a slower partition's, and a step may add as many again."""
        return int(MOST_HELD / 2 / max(sum(self.sources.values()), 1) / max(self.busiest, 0.001)) + 1

    def advance(self, times: Ints, *, forwarded: bool) -> None:
        """Note the times of the next readings."""
        for start in range(0, len(times), _RUN):
            run = times[start : start + _RUN]
            self._latest = np.append(self._latest, run[-_LATEST:])[-_LATEST:]
            self._time = int(np.sort(self._latest)[(len(self._latest) - 1) // 2])
            if forwarded:
                self._forwarded_at, self._told_time = time.time_ns(), self._time
                self._runs.append((self._time, len(run)))

    def mark(self) -> Watermark:
        now = time.time_ns()
        return Watermark(
            self._origin, self.sources, now, self._time, self.caught_up, now - self._forwarded_at < _BUSY_FOR
        )

    def due(self, heard: Iterable[Watermarks]) -> Watermark | None:
        """A mark for every partition, if it is time for one. `heard` are those that this worker reads."""
        mark, busy = self.mark(), [each.busy for each in heard]
        awaited = mark.busy or not busy or mark.sent - max(busy) < _BUSY_FOR
        if mark.sent - self._told_at < (_OFTEN if awaited else _BUSY_FOR):
            return None
        self._told_at, self._told_time = mark.sent, mark.time
        return mark

    def is_ahead(self, heard: Iterable[Watermarks], beside: Iterable["SourceProgress"] = ()) -> bool:
        """Whether more of this partition's readings wait for a slower one than its share of the room.

        What the partitions `beside` it on this worker have sent counts at once, as it comes first in the log.
        """
        marks = max(heard, key=lambda each: each.sent, default=None)
        if marks is None:
            return False
        others = {name: each for name, each in marks.awaited.items() if name != self._origin}
        told, lately = {each._origin: each._told_time for each in beside}, time.time_ns() - _BUSY_FOR // 2
        behind = [told.get(name, each.time) for name, each in others.items() if each.caught_up < lately]
        if not marks.origins:
            behind = [NO_TIME]
        waiting, slowest = 0, min(behind, default=None)
        for reached, size in reversed(self._runs):
            if slowest is None or reached <= slowest:
                break
            waiting += size
        return waiting > self.room
