"""Finding a stream's new level after a repair, while all else that was learned of it is kept.

The first `FIRST` readings say whether the level has moved. If it has, their mean is the new level, and it is
brought up to date until it is as well known as a baseline's. Each reading is judged by those before it, as in
a self-starting chart (Hawkins, 1987), so a rough level raises no false alarms.
"""

from monitors.jit import Cells, part

#: The cells of a search: 1 + the readings taken, or 0 if there is none; whether the stream was in alarm when
#: it began; and then a running mean for each component.
TAKEN, ALARMED, MEANS = range(3)
#: A running mean, and the usual distance of a value from it.
MEAN, SIZE, MEAN_CELLS = range(3)

FIRST, LAST = 20, 1000
#: A level has moved if it is this many standard errors away, or the second number if it was in alarm.
SURE, LIKELY = 3.0, 1.0
#: No value counts for more than one this many sd from the mean would.
WILD = 5.0


@part
def add(running: Cells, count: float, value: float, sd: float) -> None:
    """Take value number `count`, from 1. The mean starts from the median of three, so no spike sets it."""
    if count == 1:
        running[MEAN] = value
    elif count == 2:
        running[SIZE] = value
    elif count == 3:
        low, high = min(running[MEAN], running[SIZE]), max(running[MEAN], running[SIZE])
        running[MEAN], running[SIZE] = min(max(value, low), high), 0.0
    else:
        reach = WILD * max(sd, running[SIZE])
        step = min(max(value - running[MEAN], -reach), reach)
        running[MEAN] += step / (count - 1)
        running[SIZE] += (abs(step) - running[SIZE]) / (count - 3)


@part
def has_moved(distance: float, error: float, alarmed: float) -> bool:
    return abs(distance) > (LIKELY if alarmed else SURE) * error
