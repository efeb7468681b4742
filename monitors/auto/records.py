"""The lowest and highest values that a statistic has had, and how far it is beyond them now.

*Normal* records are those of the baseline, of quiet running, and of what a person judged false. *Seen*
records are those of everything. A value waits for one to two blocks before it enters either, so that a
drift is not learned as it happens.
"""

from monitors.jit import Cells, part

# Pairs are a low and then a high.
VALUE, NORMAL, SEEN, NEWER, OLDER, CELLS = 0, 1, 3, 5, 7, 9
#: A pair of `EMPTY` and its negative has no values yet. No value is as large.
EMPTY = 1e300


@part
def empty(record: Cells, pair: int) -> None:
    record[pair], record[pair + 1] = EMPTY, -EMPTY


@part
def widen(record: Cells, pair: int, low: float, high: float) -> None:
    record[pair], record[pair + 1] = min(record[pair], low), max(record[pair + 1], high)


@part
def excess(record: Cells, pair: int, floor: float) -> float:
    """By how many widths the value is above a pair of records; negative if it is below them.

    A width reaches to the normal record on the other side, so a fault there hides nothing on this one.
    """
    value, low, high = record[VALUE], record[pair], record[pair + 1]
    if record[NORMAL] > record[NORMAL + 1] or low <= value <= high:
        return 0.0
    if value > high:
        return (value - high) / (high - record[NORMAL] + floor)
    return (value - low) / (record[NORMAL + 1] - low + floor)


@part
def width(record: Cells) -> float:
    return max(record[NORMAL + 1] - record[NORMAL], 0.0)


@part
def middle(record: Cells) -> float:
    return (record[NORMAL] + record[NORMAL + 1]) / 2


@part
def within(record: Cells, value: float) -> float:
    """The nearest normal value to `value`."""
    if record[NORMAL] > record[NORMAL + 1]:
        return value
    return min(max(value, record[NORMAL]), record[NORMAL + 1])


@part
def end_block(record: Cells, is_normal: bool) -> None:
    """Learn the block before the one that has just ended."""
    widen(record, SEEN, record[OLDER], record[OLDER + 1])
    if is_normal:
        widen(record, NORMAL, record[OLDER], record[OLDER + 1])
    record[OLDER], record[OLDER + 1] = record[NEWER], record[NEWER + 1]
    empty(record, NEWER)
