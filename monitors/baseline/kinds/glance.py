"""One quick look at each stream's baseline, so that an ordinary sensor costs no closer one."""

import math

import numpy as np

from monitors.arrays import Floats
from monitors.baseline.kinds.cells import DAY, HOUR
from monitors.jit import kernel

# The columns of a glance.
SIGNS, LEAST, MOST, AVERAGE, SPREAD, SKEW, USUAL_STEP, USUAL_INTERVAL = range(8)

# The bits of SIGNS: what is worth a closer look.
RISES, FEW_CHANGES, WRAPS, SPLIT, PILED, BACKWARDS, DAILY = (1 << bit for bit in range(7))

#: A pattern is looked for in a baseline of this many days: three, but for a last interval or so.
FEWEST_DAYS = 2.9
_BINS = 32
_SAMPLED = 31


@kernel
def _is_split(values: Floats, least: float, most: float) -> bool:
    """Whether the values leave a valley with many on each side, or one end lies far from all the others."""
    counts, scale = np.zeros(_BINS + 1), _BINS / (most - least)
    for value in values:
        counts[int((value - least) * scale)] += 1
    below, sparse, empty, total = 0.0, 0, 0, len(values)
    for count in counts:
        sparse = sparse + 1 if count <= 0.015 * total and 0.03 * total <= below <= 0.97 * total else 0
        empty = empty + 1 if count == 0 else 0
        if sparse >= 3 or empty >= _BINS // 2:
            return True
        below += count
    return False


@kernel
def _daily_share(values: Floats, times: Floats, average: float, variance: float) -> float:
    """The share of the variance that the hour of the day explains, beyond what chance would."""
    sums, counts = np.zeros(24), np.zeros(24)
    for i in range(len(values)):
        if not math.isnan(times[i]):
            hour = math.floor(times[i] / HOUR) % 24
            sums[hour] += values[i] - average
            counts[hour] += 1
    explained = 0.0
    for hour in range(24):
        explained += sums[hour] * sums[hour] / max(counts[hour], 1.0)
    return (explained / variance - 24) / len(values)


@kernel
def _usual_interval(times: Floats) -> float:
    """The median of some intervals that are spread over the baseline, or 0 if time stands still."""
    found, count = np.empty(_SAMPLED), 0
    for start in range(_SAMPLED):
        for i in range(1 + start * (len(times) - 1) // _SAMPLED, len(times)):
            if times[i] - times[i - 1] >= 1:
                place, interval = count, np.floor(times[i]) - np.floor(times[i - 1])
                while place and found[place - 1] > interval:
                    found[place] = found[place - 1]
                    place -= 1
                found[place], count = interval, count + 1
                break
            if math.isnan(times[i]):
                break
    return float(found[count // 2]) if count else 0.0


@kernel
def _look(values: Floats, times: Floats, found: Floats) -> None:
    count, least, most, total = len(values), values[0], values[0], 0.0
    for value in values:
        least, most, total = min(least, value), max(most, value), total + (value - values[0])
    average, span = values[0] + total / count, most - least
    scale = 1 / max(span, 1e-300)
    squares = cubes = travel = largest = 0.0
    rises = falls = piled = at_ends = backwards = 0
    for i in range(1, count):
        step, distance = values[i] - values[i - 1], (values[i] - average) * scale
        squares, cubes = squares + distance * distance, cubes + distance * distance * distance
        travel, largest = travel + abs(step), max(largest, abs(step))
        rises, falls = rises + (step > 0), falls + (step < 0)
        at_end = (values[i] == least) | (values[i] == most)
        at_ends, piled = at_ends + at_end, piled + (at_end & (step == 0))
        backwards += times[i] < times[i - 1] - 1
    share = max(squares / count, 1e-100)
    found[LEAST], found[MOST], found[AVERAGE] = least, most, average
    found[SPREAD], found[SKEW] = span * math.sqrt(share), cubes / count / share**1.5
    found[USUAL_STEP], found[USUAL_INTERVAL] = travel / max(rises + falls, 1), _usual_interval(times)
    signs = BACKWARDS * (backwards > 0)
    if span > 0:
        signs += RISES * (rises > 2 * falls) + PILED * (piled >= 0.01 * count)
        signs += FEW_CHANGES * (rises + falls <= count / 4 or at_ends == count - 1)
        signs += WRAPS * (least >= -180 and most <= 360 and span > 5.5 and largest > 0.8 * span)
        signs += SPLIT * _is_split(values, least, most)
        if times[-1] - times[0] >= FEWEST_DAYS * DAY and found[SPREAD] > 1e-150:
            signs += DAILY * (_daily_share(values, times, average, found[SPREAD] ** 2) > 0.25)
    found[SIGNS] = signs


def glance(values: Floats, times: Floats) -> Floats:
    """The columns above for one stream."""
    line = np.column_stack([values, times]).reshape(1, -1)
    found: Floats = glance_at_all(line, np.array([float(len(values))]), 0, 2)[0]
    return found


@kernel
def glance_at_all(scratch: Floats, counts: Floats, first: int, width: int) -> Floats:
    """A line for each row, which holds `counts` readings from `first` on: a value, a time, and so on."""
    found = np.zeros((len(scratch), USUAL_INTERVAL + 1))
    for line in range(len(scratch)):
        values, times = np.empty(int(counts[line])), np.empty(int(counts[line]))
        for i in range(len(values)):
            values[i], times[i] = scratch[line, first + i * width], scratch[line, first + i * width + 1]
        _look(values, times, found[line])
    return found
