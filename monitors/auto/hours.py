"""What a stream has read at each time of day. It learns its cycle in this way as its history grows.

A slot holds the lowest and highest values of its half hour, on earlier days. To keep a row small they are
whole numbers of a fine unit, two to a cell. An empty slot is 0.
"""

import math

from monitors.arrays import Floats
from monitors.baseline.kinds.cells import DAY
from monitors.jit import Cells, kernel, part

SLOTS = 48
#: `WAITING` is the slot before, which is kept out of the table for as long as it is beside the present one.
#: `BLOCK_DAY` is the day on which the records of the distance last ended a block.
SLOT, DAYS, ORIGIN, UNIT, LOW, HIGH, WAITING, BLOCK_DAY, TABLE = range(9)
CELLS = TABLE + SLOTS

#: A distance is measured after the first number of days, and judged after the second.
MEASURED_AFTER, JUDGED_AFTER = 4, 7
#: The first days show a cycle if no time of day has varied by more than this share of the whole range.
ALIKE = 0.6
_BITS = 26
_MIDDLE = 1 << _BITS - 1


@part
def _code(hours: Cells, value: float) -> int:
    return int(min(max(value / hours[UNIT], 1 - _MIDDLE), _MIDDLE - 1) + _MIDDLE + 0.5)


@part
def _enter(hours: Cells, slot: int, packed: int) -> None:
    held = int(hours[TABLE + slot % SLOTS])
    if packed:
        low, high = divmod(packed, 1 << _BITS)
        low, high = (min(low, held >> _BITS), max(high, held % (1 << _BITS))) if held else (low, high)
        hours[TABLE + slot % SLOTS] = low << _BITS | high


@kernel
def _begin_slot(hours: Cells, slot: int) -> None:
    ended, filled = int(hours[SLOT]), hours[LOW] <= hours[HIGH] and hours[DAYS] > 0
    _enter(hours, ended - 1, int(hours[WAITING]))
    hours[WAITING] = (_code(hours, hours[LOW]) << _BITS | _code(hours, hours[HIGH])) * filled
    hours[DAYS] += slot // SLOTS != int(hours[SLOT]) // SLOTS or not hours[DAYS]
    hours[SLOT], hours[LOW], hours[HIGH] = slot, 1.0, -1.0


@kernel
def shows_cycle(hours: Cells) -> bool:
    lowest, highest, widest = 1 << _BITS, 0, 0
    for slot in range(SLOTS):
        low, high = divmod(int(hours[TABLE + slot]), 1 << _BITS)
        if high:
            lowest, highest, widest = min(lowest, low), max(highest, high), max(widest, high - low)
    return widest < ALIKE * (highest - lowest)


def usual(hours: Floats) -> tuple[float, float]:
    """The lowest and highest values of the present slot on earlier days, or NaN if it has none."""
    held = int(hours[TABLE + int(hours[SLOT]) % SLOTS])
    low, high = ((code - _MIDDLE) * hours[UNIT] + hours[ORIGIN] for code in divmod(held, 1 << _BITS))
    return (low, high) if held else (math.nan, math.nan)


@part
def distance(hours: Cells, value: float, moment: float, learning: bool) -> float:
    """How far `value` is outside what was read at this local `moment` or in the slots beside it."""
    slot, value = math.floor(moment / (DAY / SLOTS)), value - hours[ORIGIN]
    if slot != hours[SLOT]:
        _begin_slot(hours, slot)
    if learning or hours[DAYS] <= MEASURED_AFTER:
        first = hours[LOW] > hours[HIGH]
        hours[LOW] = value if first else min(hours[LOW], value)
        hours[HIGH] = value if first else max(hours[HIGH], value)
    if hours[DAYS] <= MEASURED_AFTER:
        return 0.0
    low, high = 1 << _BITS, 0
    for near in range(slot - 1, slot + 2):
        held = int(hours[TABLE + near % SLOTS])
        if held:
            low, high = min(low, held >> _BITS), max(high, held % (1 << _BITS))
    if low > high:
        return 0.0
    return max(value - (high - _MIDDLE) * hours[UNIT], 0.0) + min(value - (low - _MIDDLE) * hours[UNIT], 0.0)
