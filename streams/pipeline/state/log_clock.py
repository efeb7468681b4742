"""A log's own time, told from its records' timestamps. It decides when streams expire.

The time never falls, so a producer with a slow clock makes nothing expire. Nor does one record move it by
more than a period. A timestamp further ahead only proposes a *leap*, as after a shutdown, and the leap is
taken once timestamps like it have gone on into the next period.
"""

from collections.abc import Sequence

import numpy as np

from monitors.arrays import Ints
from monitors.jit import kernel

#: `expire_after` is cut into this many periods. A stream expires when as many have had messages but none
#: of its own, so a plant that shuts down altogether keeps its baselines.
PERIODS = 8
_LONGEST_PERIOD = 2**59
#: A leap's first and latest timestamps, and by how many readings it leads all other proposals, up to this.
_SETTLED, _FIRST, _LATEST, _LEAD = range(4)
_LONGEST_LEAD = 1000


@kernel
def _tell(state: Ints, stamps: Ints, period: int, current: int, times: Ints) -> tuple[int, int]:
    """Fill `times` up to where a period after number `current` begins. Returns the place, and its time."""
    settled, first, latest, lead = state[_SETTLED], state[_FIRST], state[_LATEST], state[_LEAD]
    at, begins, ends = 0, -1, (current + 1) * period
    while at < len(stamps) and begins < 0:
        stamp = max(stamps[at], 0)
        if stamp - period <= settled:
            settled = max(settled, stamp)
            if settled >= ends:
                begins = settled
                continue
            times[at] = settled
        elif lead and latest > settled and first - period <= stamp and stamp - PERIODS * period <= latest:
            if stamp - first >= period - first % period:
                settled, lead = latest, 0
                begins = first if first >= ends else -1
                continue
            latest, lead = max(latest, stamp), min(lead + 1, _LONGEST_LEAD)
            times[at] = latest
        elif lead and latest > settled:
            times[at], lead = stamp, lead - 1
        else:
            first, latest, lead, times[at] = stamp, stamp, 1, stamp
        at += 1
    state[_SETTLED], state[_FIRST], state[_LATEST], state[_LEAD] = settled, first, latest, lead
    return at, begins


class LogClock:
    """Times are nanoseconds. What it tells does not depend on how the log is cut into batches."""

    def __init__(self, now: int = 0, periods: Sequence[int] = (), leap: Sequence[int] = ()) -> None:
        #: The log's time at its last reading, and at the start of each of the last periods.
        self.now = now
        self.periods = list(periods)
        self._state = np.array(leap or (now, 0, 0, 0), np.int64)

    @property
    def leap(self) -> list[int]:
        """What must be stored of a leap that is proposed, if one is."""
        settled, _, latest, lead = self._state.tolist()
        return self._state.tolist() if (lead and latest > settled) or settled != self.now else []

    def tell(self, stamps: Ints, expire_after: float) -> tuple[Ints, bool]:
        """The log's time at each of `stamps` up to a period's end; and whether another then began."""
        period = min(max(int(expire_after * 1e9) // PERIODS, 1), _LONGEST_PERIOD)
        current = self.periods[-1] // period if self.periods else -1
        times = np.empty(len(stamps), np.int64)
        count, begins = _tell(self._state, np.ascontiguousarray(stamps), period, current, times)
        self.now = int(times[count - 1]) if count else self.now
        if begins >= 0:
            self.now, self.periods = int(begins), [*self.periods[-PERIODS:], int(begins)]
        return times[:count], begins >= 0

    @property
    def expired_before(self) -> int | None:
        """A stream expires if it was last heard before this."""
        return self.periods[0] if len(self.periods) > PERIODS else None
