"""The ends of a sensor's range. Humidity that rests at 100 is not stuck."""

import numpy as np

from monitors.arrays import Floats
from monitors.baseline.base import IN_ALARM
from monitors.baseline.kinds.cells import ENDS_KNOWN, FOUND, HIGH, LOW, RESTING, STEP
from monitors.jit import Cells, part

#: What a sensor is taken to end at, as long as it has never read beyond them.
USUAL = (0.0, 100.0)
#: A jump to an end is a change like any other, so this many repeats are charted, for the alarm to be raised.
AFTER_A_JUMP = 8


def recognise(model: Floats, values: Floats) -> None:
    """Note an end at which a smooth, finely measured baseline often rested."""
    for cell, end in ((LOW, values.min()), (HIGH, values.max())):
        at_end = values == end
        arrivals = np.flatnonzero(at_end[1:] & ~at_end[:-1])
        if len(arrivals) < 2 or not 3 * len(arrivals) <= at_end.sum() <= 0.7 * len(values):
            continue
        inside = values[~at_end]
        is_fine = np.unique(inside, return_counts=True)[1].max() < min(0.1 * len(inside), at_end.sum() / 4)
        is_smooth = np.abs(np.diff(inside)).mean() < 0.35 * inside.std()
        if is_fine and is_smooth and np.median(np.abs(values[arrivals] - end)) < model[STEP]:
            model[cell], model[FOUND] = end, int(model[FOUND]) | ENDS_KNOWN


@part
def rests(model: Cells, x: float, before: float, flags: int) -> bool:
    """Whether `x` repeats an end that the sensor came to in the ordinary way."""
    known = int(model[FOUND]) & ENDS_KNOWN
    if x != model[LOW] and x != model[HIGH]:
        if x < model[LOW] and not known:
            model[LOW] = np.nan
        if x > model[HIGH] and not known:
            model[HIGH] = np.nan
        return False
    if x != before:
        jumped = abs(x - before) > model[STEP]
        model[RESTING] = 0 if not jumped else AFTER_A_JUMP if known else np.inf
        return False
    if known and flags & IN_ALARM:
        model[RESTING] = 0
    model[RESTING] -= 1
    return model[RESTING] < 0
