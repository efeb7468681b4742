"""A stream's clock: its usual interval, its gaps, and whether its limits are still those for its interval."""

import math

from monitors.bank.layout import COUNT, GRADE, IDLE, OFF_PACE, OPEN, PACE, TIME
from monitors.bank.policy import ONE_SECOND
from monitors.jit import Cells, part

#: A pause is a gap if it is longer than both this many usual intervals and this many microseconds.
GAP_INTERVALS = 20
GAP_AT_LEAST = 60e6
PACE_WINDOW = 256
#: Among the first readings, a clock that is not yet set can make one interval of years.
UNSETTLED = 8
#: The pace is looked at every so many readings. It has changed for good when it is off its grade by this
#: factor at so many looks in a row.
LOOK_EVERY, TOLERANCE, LOOKS = 64, 1.25, 8


@part
def keep_time(row: Cells, time: float) -> bool:
    """Follow the stream's clock and pace. True after a gap."""
    elapsed = time - row[TIME]
    row[TIME] = time
    # The first interval is left out: a first value is often an old one that a gateway had kept.
    if not elapsed >= 0 or row[COUNT] < 2:
        return False
    # A pause, or a spell with the gate shut, says nothing of how often the stream sends.
    if row[IDLE] > 0 and elapsed > GAP_INTERVALS * row[PACE] > 0:
        return True
    if row[COUNT] <= UNSETTLED and elapsed > 0 and row[PACE] > _longest(elapsed):
        row[PACE] = elapsed
    known = row[PACE] > 0
    settled = known or row[COUNT] > UNSETTLED
    longest = _longest(row[PACE]) if settled else math.inf
    weight = 1 / (row[COUNT] - 1) if row[COUNT] <= PACE_WINDOW else 1 / PACE_WINDOW
    row[PACE] += (min(elapsed, longest) - row[PACE]) * weight
    return known and elapsed > longest


@part
def _longest(pace: float) -> float:
    return max(GAP_INTERVALS * pace, GAP_AT_LEAST)


@part
def has_changed(row: Cells, index: int) -> bool:
    """Whether a stream whose limits go by its interval needs others. They wait until no alarm is open."""
    if index % LOOK_EVERY or not row[PACE] > 0:
        return False
    ratio = row[PACE] / 1e6 / 2 ** ((row[GRADE] - ONE_SECOND) / 4)
    row[OFF_PACE] = 0.0 if 1 / TOLERANCE < ratio < TOLERANCE * 2**0.25 else row[OFF_PACE] + 1
    return row[OFF_PACE] >= LOOKS and not row[OPEN]
