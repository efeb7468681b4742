"""What a stream has read at each time of day. It learns its cycle in this way as its history grows.

A slot holds the lowest and highest values of its half hour, on earlier days. To keep a row small they are
whole numbers of a fine unit, two to a cell. An empty slot is 0.
"""

import math

from monitors.baseline.kinds.cells import DAY
from monitors.jit import Cells, kernel, part

SLOTS = 48
SLOT, DAYS, ORIGIN, UNIT, LOW, HIGH, TABLE = range(7)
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


@kernel
def _begin_slot(hours: Cells, slot: int) -> None:
    if hours[LOW] <= hours[HIGH] and hours[DAYS]:
        cell = TABLE + int(hours[SLOT]) % SLOTS
        low, high, held = _code(hours, hours[LOW]), _code(hours, hours[HIGH]), int(hours[cell])
        if held:
            low, high = min(low, held >> _BITS), max(high, held % (1 << _BITS))
        hours[cell] = low << _BITS | high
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
