"""Keeping a stream's first readings, and ending the baseline early for a tag that reports on change.

the cells below | for each reading: its value, its time, and its side values
"""

import math

from monitors.baseline.base import AFTER_GAP
from monitors.baseline.kinds.cells import MINUTE
from monitors.baseline.kinds.transform import LEARN, PATIENCE, SIDE_VALUES
from monitors.jit import Cells, Routine, cells, part
from monitors.words import FIRST_CODE

(
    ENOUGH,  # 1 once the baseline may end; the bank looks here
    SEEN,
    SPAN,  # the sum of the intervals over a minute, each cut to a fraction of the patience
    SLOW,  # how many there were
    UNEVEN,  # those that differed from the one before
    INTERVAL,
    LONGEST,
    STEPS,  # changes of value across them
    LOG_STEP,  # the mean logarithm of their size
    SMALL,  # those that were well under the usual size, and were no heartbeat
    READINGS,
) = range(11)

#: Added to the time of a reading that came after a gap. Times are whole microseconds.
GAP_MARK = 0.5
FEWEST = 30
#: A stream that is uneven but shows no deadband waits this many times as long.
WITHOUT_A_DEADBAND = 7


@part
def _note_step(scratch: Cells, step: float, interval: float, patience: float) -> None:
    scratch[SPAN], scratch[SLOW] = scratch[SPAN] + min(interval, patience / 2), scratch[SLOW] + 1
    scratch[UNEVEN] += abs(interval - scratch[INTERVAL]) > 0.25 * interval
    heartbeat = interval >= 0.95 * scratch[LONGEST]
    scratch[INTERVAL], scratch[LONGEST] = interval, max(interval, scratch[LONGEST])
    if step < math.exp(scratch[LOG_STEP]) * 0.6 and scratch[STEPS]:
        scratch[SMALL] += not heartbeat
        if heartbeat:
            return
    if step > 0:
        scratch[STEPS] += 1
        scratch[LOG_STEP] += (math.log(step) - scratch[LOG_STEP]) / scratch[STEPS]


@Routine
def gather(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    """A tag with a deadband sends at uneven times, and never a small step. It may take months to send
    `learn` readings, so a tenth of them will do once they span the patience, and fewer after longer."""
    width = 2 + int(constants[SIDE_VALUES])
    reading = cells(scratch, READINGS + seen * width)
    reading[0], reading[1], scratch[SEEN] = x[0], time + GAP_MARK * (flags & AFTER_GAP), seen + 1
    for side in range(2, width):
        reading[side] = x[side - 1]
    if seen and time - reading[1 - width] > MINUTE:
        step = abs(x[0] - reading[-width])
        step = min(step, 1.0) if x[0] >= FIRST_CODE else step
        _note_step(scratch, step, time - reading[1 - width], constants[PATIENCE])
        waited = scratch[SPAN] / constants[PATIENCE]
        if scratch[SMALL] > 0.1 * scratch[SLOW]:
            waited /= WITHOUT_A_DEADBAND
        enough = waited >= 1 and seen + 1 >= max(FEWEST, constants[LEARN] / 10 / waited)
        scratch[ENOUGH] += enough and scratch[UNEVEN] >= 0.3 * scratch[SLOW]
