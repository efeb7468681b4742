"""Merging source partitions by event time, on a partition of the repartition topic.

Source partitions are read at different speeds, so each says in that log how far it has got. A reading goes
once every other has passed its time, or has been read to its end since the reading was forwarded. Every clock
that this goes by is written in the log, so a replay releases the same readings in the same order.
"""

from dataclasses import replace

import msgspec
import numpy as np

from monitors.arrays import NO_TIME
from streams.pipeline.batch import Watermark
from streams.pipeline.flow import Flow
from streams.pipeline.joins.held import Held

_SECOND = 10**9
#: Allows for workers' clocks that differ, and for readings of one time that are produced a little apart.
GRACE = _SECOND // 2
#: A source partition that says nothing for this long, while others do, is no longer waited for.
PATIENCE = 60 * _SECOND
#: Of a pause between two marks, no more than this counts, since then nobody was running.
_LONGEST_PAUSE = 2 * _SECOND
#: A reading whose time is this far beyond its record's has a wrong clock, and takes no others with it.
_AHEAD = 60 * _SECOND
#: The most readings that one monitor holds on one partition. Beyond it the earliest go unmerged.
MOST_HELD = 500_000


class Progress(msgspec.Struct):
    """What one source partition last said, and `Watermarks.elapsed` at the time."""

    heard: int
    time: int = NO_TIME
    caught_up: int = 0


class Watermarks(msgspec.Struct):
    """This is stored. Times are nanoseconds."""

    #: By "topic/partition".
    origins: dict[str, Progress] = {}
    #: The latest wall time of any mark, and of one whose source had just forwarded readings.
    sent: int = 0
    busy: int = 0
    elapsed: int = 0

    def note(self, mark: Watermark) -> None:
        self.elapsed += min(max(mark.sent - self.sent, 0), _LONGEST_PAUSE) if self.sent else 0
        self.sent = max(self.sent, mark.sent)
        self.busy = max(self.busy, mark.sent * mark.busy)
        listed = [f"{topic}/{number}" for topic, count in mark.sources.items() for number in range(count)]
        origins = {name: self.origins.get(name) or Progress(self.elapsed) for name in listed}
        self.origins = origins | {mark.origin: Progress(self.elapsed, mark.time, mark.caught_up)}

    @property
    def awaited(self) -> dict[str, Progress]:
        return {name: each for name, each in self.origins.items() if self.elapsed - each.heard <= PATIENCE}

    def release(self, held: Held, readings: Flow, *, flush: bool = False) -> Flow:
        """Those of the `held` `readings` that may go. Their stamps say when they were sent."""
        times, free = readings.times, np.ones(len(readings), np.bool_)
        for each in () if flush else self.awaited.values():
            free &= (times < each.time) | (held.stamps < each.caught_up - GRACE)
        if len(readings) > MOST_HELD:
            free |= times <= np.partition(times, -MOST_HELD // 2)[-MOST_HELD // 2]
        believable = free if readings.arrivals is None else free & (times <= readings.arrivals + _AHEAD)
        places = np.flatnonzero(free | (times <= times[believable].max(initial=NO_TIME)))
        order = places[np.argsort(times[places], kind="stable")]
        starts = np.ones(len(order), np.bool_)
        starts[1:] = times[order[1:]] != times[order[:-1]]
        return replace(held.release(order), moments=np.cumsum(starts), triggers=np.zeros_like(order))
