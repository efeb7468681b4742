"""A sensor with a few levels, such as a motor's current, which is charted within each."""

from itertools import pairwise

import numpy as np

from monitors.arrays import Floats
from monitors.baseline import cleaning
from monitors.jit import Cells, part

#: There are at most so many levels, and each has at least so many readings.
MOST, FEWEST = 5, 15
# The table. Each level's scale is its sd over `NOISE`, or 0 if the level is one exact value.
COUNT, NOISE, GRACE, CURRENT, STRAYED, LEAN, CENTRES = range(7)
SCALES = CENTRES + MOST

#: A reading further than this many sd from every level is on its way between two, or is a fault.
STRAY = 4.5
#: Neighbouring levels are this many times the sum of their sd apart.
APART = 4.0
#: Levels last. Values that flicker between clusters are only coarse.
SHORTEST_STAY = 8
LONGEST_GRACE = 30


def recognise(table: Floats, values: Floats) -> bool:
    """Fill `table` if the values keep returning to a few levels that are far apart."""
    ordered = np.sort(values)
    spread = np.interp(np.linspace(0.02, 0.98, 49) * (len(values) - 1), np.arange(len(values)), ordered)
    counts = range(min(MOST, len(values) // FEWEST), 1, -1)
    return any(_fill(table, values, _centres(ordered, spread, count)) for count in counts)


def _centres(ordered: Floats, spread: Floats, count: int) -> Floats:
    """Medians of clusters, by Lloyd's method from those of `spread` that are farthest from each other."""
    centres = spread[[0, -1]]
    while len(centres) < count:
        centres = np.sort(np.append(centres, spread[np.abs(spread[:, None] - centres).min(axis=1).argmax()]))
    for _ in range(5):
        cuts = [0, *ordered.searchsorted((centres[1:] + centres[:-1]) / 2).tolist(), len(ordered)]
        centres = ordered[[min((start + end) // 2, len(ordered) - 1) for start, end in pairwise(cuts)]]
    return centres


def _fill(table: Floats, values: Floats, centres: Floats) -> bool:
    which = np.abs(values[:, None] - centres).argmin(axis=1)
    distances, count = np.abs(values - centres[which]), len(centres)
    sizes = np.bincount(which, minlength=count)
    if sizes.min() < max(FEWEST, 0.03 * len(values)):
        return False
    # The 80% point of a normal variable's size is 1.28 sd.
    ranked = np.concatenate([np.sort(distances[which == level]) for level in range(count)])
    sds = np.interp(np.cumsum(sizes) - sizes + 0.8 * (sizes - 1), np.arange(len(values)), ranked) / 1.28
    if not sds.any() or np.any(np.diff(centres) < APART * (sds[1:] + sds[:-1])):
        return False
    noise = sds[np.argmax(sizes * (sds > 0))]
    stray = distances > STRAY * np.where(sds > 0, sds, noise)[which]
    settled = which[~stray]
    stays = np.bincount(settled[cleaning.fresh(settled[None])[0]], minlength=count)
    grace = cleaning.longest_run(stray[None])[0] + 1
    # One visit to another level may have been a fault, unless it was a stop or a good part of the baseline.
    plausible = not sds.all() or sizes.min() > 0.2 * len(values)
    returns = stays.sum() >= count + 2 - plausible and np.all(sizes >= SHORTEST_STAY * stays)
    if not returns or stray.mean() > 0.1 or grace > LONGEST_GRACE:
        return False
    for level in np.flatnonzero(sds).tolist():
        own = values[(which == level) & ~stray]
        if len(np.unique(own)) < 4 or np.abs(np.diff(own)).mean() < 0.3 * own.std():
            return False  # a coarse sensor, or one that wanders
        centres[level], sds[level] = own.mean(), own.std()
    table[COUNT], table[NOISE], table[GRACE] = count, noise, grace
    table[CENTRES : CENTRES + count], table[SCALES : SCALES + count] = centres, sds / noise
    return True


@part
def _nearest(table: Cells, value: float) -> int:
    best = 0
    for level in range(1, int(table[COUNT])):
        if abs(value - table[CENTRES + level]) < abs(value - table[CENTRES + best]):
            best = level
    return best


@part
def place(table: Cells, value: float, before: float) -> tuple[float, float, bool]:
    """The level that `value` belongs to, its scale, and whether the reading says anything about it."""
    level, current = _nearest(table, value), int(table[CURRENT])
    stray = abs(value - table[CENTRES + level]) > STRAY * table[NOISE] * (table[SCALES + level] or 1.0)
    table[STRAYED] = table[STRAYED] + 1 if stray else 0.0
    if stray:
        # A fault does not change the level: a step too small to reach another keeps it, and so does the
        # lean that the readings had at the last one.
        level = _nearest(table, value - table[LEAN])
        gap = abs(table[CENTRES + level] - table[CENTRES + current])
        if table[SCALES + current] > 0 and abs(value - before) < 0.7 * gap:
            level = current
    table[CURRENT] = level
    centre, scale = table[CENTRES + level], table[SCALES + level]
    telling = table[STRAYED] > table[GRACE] if stray else scale > 0
    if telling:
        table[LEAN] += 0.2 * (value - centre - table[LEAN])
    return centre, scale or 1.0, telling


def surest_step(table: Floats, step: float) -> float:
    """From the step that is caught within a level. A larger one may land on another, unless it passes all."""
    centres, scales = (table[at : at + int(table[COUNT])] for at in (CENTRES, SCALES))
    within = max(step, STRAY * table[NOISE] * (scales.min() == 0)) * max(scales.max(), 1)
    return float(within if 2.5 * within < np.diff(centres).min() else np.ptp(centres) + within)
