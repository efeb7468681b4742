"""What a daily or weekly pattern expects at a local time. `pattern_fit.py` learns it.

Each day of the week has one of a few profiles, which hold a value for each quarter of an hour. To keep a row
small the values are whole numbers of 13 bits, four to a cell.
"""

import math
from collections.abc import Iterator

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.baseline.kinds.cells import DAY
from monitors.findings import Finding, note
from monitors.jit import Cells, part

SLOTS = 96
BITS, PACKED = 13, 4
LARGEST = (1 << BITS) - 1

(
    DAYS,  # three bits for each day from Monday: its profile
    TROUGH,
    SWING,
    STEPPED,  # 1 if a value holds for its quarter of an hour; else values are joined by lines
    NOISE,
    SCALE,  # the noise at the trough, over NOISE, and how much that grows up to the peak
    GROWTH,
    TRIAL,  # the day on which an unseen day of the week is being compared with the first profile
    AGREED,  # its readings that agreed, less 20 for each that did not
    PLAIN_TO_SEE,  # 1 if the baseline repeats each day, whether or not the pattern was clean enough to use
    PROFILES,
) = range(11)

#: In place of a profile: the baseline did not have this day of the weekend.
UNSEEN = 7
#: A reading within this many sd of a value agrees with it.
NEAR = 4.0
_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def table_cells(profiles: int) -> int:
    return PROFILES + profiles * SLOTS // PACKED


def store(table: Floats, profiles: Floats, days: Ints) -> None:
    """Keep `profiles[profile, slot]`, and which of them each day has."""
    table[TROUGH], table[SWING] = profiles.min(), max(np.ptp(profiles), 1e-300)
    whole = np.rint((profiles - table[TROUGH]) / table[SWING] * LARGEST).astype(np.int64).reshape(-1, PACKED)
    table[PROFILES : PROFILES + len(whole)] = (whole << BITS * np.arange(PACKED)).sum(axis=1)
    table[DAYS] = (days << 3 * np.arange(7)).sum()


@part
def _profile_of(table: Cells, day: int) -> int:
    return int(table[DAYS]) >> 3 * ((day + 3) % 7) & 7  # 1970 began on a Thursday


@part
def _value(table: Cells, slot: int) -> float:
    """`slot` counts quarters of an hour since 1970."""
    profile = _profile_of(table, slot // SLOTS)
    place = (0 if profile == UNSEEN else profile) * SLOTS + slot % SLOTS
    whole = int(table[PROFILES + place // PACKED]) >> BITS * (place % PACKED) & LARGEST
    return table[TROUGH] + table[SWING] * whole / LARGEST


@part
def scale_at(table: Cells, expected: float) -> float:
    return table[SCALE] + table[GROWTH] * min(max((expected - table[TROUGH]) / table[SWING], 0.0), 1.0)


@part
def _passes_trial(table: Cells, value: float, expected: float, day: int) -> bool:
    """An unseen day may be a day off, so only what lies outside that and a working day is charted.

    Once such a day has gone by like a working day, it is one.
    """
    margin = NEAR * table[NOISE] * scale_at(table, expected)
    table[TRIAL] = day
    table[AGREED] += 1 if abs(value - expected) <= margin else -20
    return not table[TROUGH] - margin <= value <= expected + margin


@part
def expect(table: Cells, value: float, moment: float) -> tuple[float, bool]:
    """What is expected at a local `moment`, and whether `value` is to be judged by that."""
    position = moment / (DAY / SLOTS)
    slot = math.floor(position)
    day = slot // SLOTS
    if table[TRIAL] and day != table[TRIAL]:
        if table[AGREED] >= 12:
            table[DAYS] = int(table[DAYS]) & ~(7 << 3 * ((int(table[TRIAL]) + 3) % 7))
        table[TRIAL] = table[AGREED] = 0
    now, after = _value(table, slot), _value(table, slot + 1)
    expected = now if table[STEPPED] else now + (after - now) * (position - slot)
    if _profile_of(table, day) == UNSEEN:
        return expected, _passes_trial(table, value, expected, day)
    return expected, not (table[STEPPED] and on_edge(table, value, _value(table, slot - 1), now, after))


@part
def on_edge(table: Cells, value: float, before: float, now: float, after: float) -> bool:
    """Whether `value` only shows that a sharp edge came a little early or late."""
    margin = NEAR * table[NOISE] * scale_at(table, now)
    low, high = min(before, now, after), max(before, now, after)
    return abs(value - now) > margin and high - low > margin and low - margin <= value <= high + margin


def findings(table: Floats, zone: str) -> Iterator[Finding]:
    days = [int(table[DAYS]) >> 3 * day & 7 for day in range(7)]
    period = "week" if len(set(days) - {UNSEEN}) > 1 else "day"
    yield note("cycle", swing=table[SWING], period=period, zone=zone)
    if unseen := [name for name, day in zip(_NAMES, days, strict=True) if day == UNSEEN]:
        yield note("unseen_days", days=unseen)
