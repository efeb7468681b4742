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

_SECOND, _NEVER = 10**9, 2**63 - 1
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

    def release(self, held: Held, *, flush: bool = False) -> Flow:
        """Those `held` that may go, in order of time. The stamps of their runs say when they were sent."""
        awaited = [] if flush else list(self.awaited.values())
        reached, caught_up = (
            np.array([(each.time, each.caught_up) for each in awaited], np.int64).reshape(-1, 2).T
        )
        stamps = np.array([[run.stamp] for run in held.runs])
        limits = np.where(stamps < caught_up - GRACE, _NEVER, reached).min(axis=1, initial=_NEVER)
        if len(held) > MOST_HELD:
            times = np.concatenate([run.readings.times for run in held.runs])
            limits = np.maximum(limits, np.partition(times, -MOST_HELD // 2)[-MOST_HELD // 2] + 1)
        latest = NO_TIME  # of those that may go, and so take all earlier ones with them
        for (readings, _, _, earliest), limit in zip(held.runs, limits.tolist(), strict=True):
            if earliest < limit:
                free = readings.times < limit
                if readings.arrivals is not None:
                    free &= readings.times <= readings.arrivals + _AHEAD
                latest = int(readings.times.max(initial=latest, where=free))
        going = held.release_before([max(limit, latest + 1) for limit in limits.tolist()])
        going = going.take(np.argsort(going.times, kind="stable"))
        starts = np.ones(len(going), np.int64)
        starts[1:] = going.times[1:] != going.times[:-1]
        return replace(going, moments=starts.cumsum(), triggers=np.zeros_like(starts))
