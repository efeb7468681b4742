"""Old readings that arrive after newer ones, as when a gateway sends what it had buffered."""

import math

from monitors.baseline.kinds.cells import (
    CAME_LATE,
    FOUND,
    HOLE_FROM,
    HOLE_TO,
    LATE,
    LATE_AT,
    LATEST,
    PREVIOUS,
    STEP,
    TICK,
)
from monitors.jit import Cells, part

#: A pause of this many usual intervals is a hole.
HOLE = 10
#: After so many late readings in a row, inside a hole and outside one, it is the clock that has changed.
MOST_IN_A_HOLE, MOST_ELSEWHERE = 20_000, 500


@part
def is_late(model: Cells, x: float, time: float) -> bool:
    """A reading from the past is late if it falls in a hole, or if charting it would make a jump.

    Else only the clock has been put back, and the stream goes on from there.
    """
    if time < model[LATEST]:
        # A clock that was wrong for a while resumes where the hole began, plus that while.
        corrected = abs(time - model[HOLE_FROM] - (model[LATEST] - model[HOLE_TO])) <= 3 * model[TICK]
        goes_on = model[LATE] > 0 and time >= model[LATE_AT]
        in_hole = model[HOLE_FROM] < time < model[HOLE_TO]
        late = goes_on or ((in_hole or abs(x - model[PREVIOUS]) > model[STEP]) and not corrected)
        if late and model[LATE] < (MOST_IN_A_HOLE if in_hole else MOST_ELSEWHERE):
            model[LATE], model[LATE_AT], model[FOUND] = model[LATE] + 1, time, int(model[FOUND]) | CAME_LATE
            return True
        model[HOLE_FROM] = model[HOLE_TO] = math.nan
    elif time - model[LATEST] > HOLE * model[TICK]:
        model[HOLE_FROM], model[HOLE_TO] = model[LATEST], time
    model[LATEST], model[LATE] = time, 0
    return False
