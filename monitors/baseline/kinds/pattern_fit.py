"""Finding a daily or weekly pattern in a baseline.

Three things are chosen in turn: which days of the week are alike, which days were holidays, and whether a
day's profile is a few harmonics or a few flat stretches. The pattern is then judged by how well it forecasts
days that it was not fitted to, and those forecasts are what the inner baseline learns from.
"""

import math
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.baseline import cleaning, memory
from monitors.baseline.kinds import pattern
from monitors.baseline.kinds.cells import DAY
from monitors.baseline.kinds.pattern import SLOTS, UNSEEN
from monitors.jit import kernel

#: The profile of each day from Monday, from the simplest week on.
_WEEKS = np.array(
    [
        [int(profile) for profile in week]
        for week in ("0000000", "0000011", "0000001", "0000110", "0000012", "0000122", "0123456")
    ]
)
#: A week with more profiles must leave no more than this share of what a simpler one leaves.
_BETTER = 0.75
_HARMONICS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24)
_FOLDS = 5
#: With a higher correlation between neighbours, what is left wanders, as weather does.
_SHORT_MEMORY = 0.88
#: With fewer distinct values, what a pattern leaves is mostly rounding.
_FEWEST_VALUES = 12
#: A pattern is clean if it leaves this share of the variance, or the second share and only noise.
CLEAN, CLEAN_IF_NOISE = 0.1, 0.6


class _Dated(NamedTuple):
    values: Floats
    day: Ints
    #: The time of day, in slots.
    position: Floats

    @property
    def weekday(self) -> Ints:
        return (self.day + 3) % 7

    def only(self, which: Bools) -> "_Dated":
        return _Dated(*(column[which] for column in self))  # type: ignore[arg-type]


def learn(table: Floats, values: Floats, moments: Floats, profiles: int, *, forced: bool) -> Floats | None:
    """Fill `table`, and give what it expects of each reading, or NaN for one that is not to be learned from.

    `moments` are local times. Gives None if there is no clean pattern, and none is `forced`.
    """
    usable = np.isfinite(moments) & ~cleaning.outliers(values[None])[0]
    moments = np.where(np.isfinite(moments), moments, 0)
    day = np.floor(moments / DAY).astype(np.int64)
    everything = _Dated(values - np.median(values), day, (moments - day * DAY) / (DAY / SLOTS))
    if usable.sum() < cleaning.FEWEST or len(np.unique(everything.position[usable] // 4)) < 4:
        return None
    if not forced and (usable.mean() < 0.95 or len(np.unique(values[usable])) < _FEWEST_VALUES):
        return None
    week = _week(everything.only(usable), profiles)
    ordinary = ~np.isin(day, _holidays(everything.only(usable), week))
    readings = everything.only(usable & ordinary)
    groups = [readings.only(week[readings.weekday] == profile) for profile in range(week.max() + 1)]
    smooth, flat = [_harmonics(group) for group in groups], [_stretches(group) for group in groups]
    stepped = sum(cost for cost, _ in flat) < sum(cost for cost, _ in smooth)
    fitted, (expected, own_fit) = np.zeros((len(groups), SLOTS)), np.zeros((2, len(values)))
    for profile, (group, (_, basis)) in enumerate(zip(groups, flat if stepped else smooth, strict=True)):
        own = week[everything.weekday] == profile
        fitted[profile], expected[own], own_fit[own] = _forecasts(group, basis, everything.only(own), stepped)
    left = (everything.values - expected)[usable & ordinary]
    is_noise = _is_noise((everything.values - own_fit)[usable & ordinary], readings.values)
    if not forced:
        share = _share_left(readings.values, left)
        table[pattern.PLAIN_TO_SEE] = share < CLEAN
        if not (share < CLEAN_IF_NOISE if is_noise else _is_clean(readings, left, share)):
            return None
    if is_noise:
        expected = own_fit  # forecasts from other days would give white noise a memory
    hours_seen = np.array([len(np.unique(readings.position[readings.weekday == d] // 4)) for d in range(7)])
    unseen = (hours_seen < hours_seen.max() / 2) & (np.arange(7) >= 5) & (week == 0) & (profiles > 1)
    pattern.store(table, fitted + np.median(values), np.where(unseen, UNSEEN, week))
    expected += np.median(values)
    table[pattern.STEPPED] = stepped
    _fit_noise(table, left, expected[usable & ordinary])
    if stepped:
        slot = everything.position.astype(np.int64)
        around = np.stack([fitted[week[everything.weekday], (slot + by) % SLOTS] for by in (-1, 0, 1)])
        margin = pattern.NEAR * table[pattern.NOISE]
        ordinary &= (np.abs(values - expected) <= margin) | (np.ptp(around, axis=0) <= margin)
    return np.where(ordinary & (moments != 0), expected, np.nan)


def _left_by_medians(readings: _Dated, week: Ints) -> tuple[Floats, int]:
    """What the median of each profile's half hours leaves, and how many medians that took."""
    keys = week[readings.weekday] * SLOTS + readings.position.astype(np.int64) // 2
    order = np.lexsort((readings.values, keys))
    bins, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    ordered = readings.values[order]
    medians = (ordered[starts + counts // 2] + ordered[starts + (counts - 1) // 2]) / 2
    return readings.values - medians[np.searchsorted(bins, keys)], len(bins)


def _week(readings: _Dated, profiles: int) -> Ints:
    """The week that fits best. Each day counts for no more than a few usual ones, in case of a holiday."""
    best, least, a_day = _WEEKS[0], math.inf, np.median(np.unique(readings.day, return_counts=True)[1])
    for week in _WEEKS[_WEEKS.max(axis=1) < profiles]:
        sizes = np.bincount(week[readings.weekday], minlength=week.max() + 1)
        left, medians = _left_by_medians(readings, week)
        if sizes.min() < 0.8 * a_day or medians > len(left) / 2:
            continue
        size = np.abs(left).mean() / math.sqrt(1 - medians / len(left))
        if size < least * (_BETTER if week.max() > best.max() else 1):
            best, least = week, size
    found: Ints = best
    return found


def _holidays(readings: _Dated, week: Ints) -> Ints:
    """The few days that are far from their profile."""
    days, which = np.unique(readings.day, return_inverse=True)
    sizes = np.bincount(which, np.abs(_left_by_medians(readings, week)[0])) / np.bincount(which)
    odd = sizes > 3 * np.median(sizes)
    leaves_each = set(week[(days[~odd] + 3) % 7].tolist()) == set(week.tolist())
    found: Ints = days[odd & (leaves_each and odd.mean() <= 0.25)]
    return found


def _design(basis: Floats, position: Floats, stepped: bool) -> Floats:
    slot = position.astype(np.int64) % SLOTS
    past = np.zeros((1, 1)) if stepped else (position % 1)[:, None]
    rows: Floats = basis[slot] * (1 - past) + basis[(slot + 1) % SLOTS] * past
    return rows


def _solve(products: Floats, sums: Floats) -> Floats:
    """Least squares, with a slight ridge for a time of day that has no readings."""
    ridge = np.diag(np.append(1e-9, np.full(len(sums) - 1, 1e-3)))
    return np.linalg.solve(products + ridge, sums).astype(np.float64)


def _cost(squares: float, count: int, parameters: int) -> float:
    """Schwarz's criterion."""
    return count * math.log(max(squares / count, 1e-300)) + parameters * math.log(count)


def _harmonics(readings: _Dated) -> tuple[float, Floats]:
    """The best number of harmonics, as its cost and its basis."""
    angles = np.outer(np.arange(SLOTS) * math.tau / SLOTS, np.arange(1, _HARMONICS[-1] + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], 2).reshape(SLOTS, -1)
    basis = np.column_stack([np.ones(SLOTS), waves])
    rows, count = _design(basis, readings.position, False), len(readings.values)
    products, sums = rows.T @ rows, rows.T @ readings.values
    most = min(len(np.unique(readings.position.astype(np.int64))), count / 2)
    costs = {}
    for size in (2 * harmonics + 1 for harmonics in _HARMONICS if 2 * harmonics < max(most, 1)):
        left = readings.values - rows[:, :size] @ _solve(products[:size, :size], sums[:size])
        costs[size] = _cost(float(left @ left), count, size)
    size = min(costs, key=costs.__getitem__)
    return costs[size], basis[:, :size]


@kernel
def _cut(counts: Floats, sums: Floats, penalty: float) -> Ints:
    """The starts of the flat stretches that fit best, by optimal partitioning (Jackson and others, 2005)."""
    best, start = np.zeros(SLOTS + 1), np.zeros(SLOTS + 1, np.int64)
    for end in range(1, SLOTS + 1):
        best[end], count, total = np.inf, 0.0, 0.0
        for first in range(end - 1, -1, -1):
            count, total = count + counts[first], total + sums[first]
            cost = best[first] + penalty - total * total / max(count, 1.0)
            if cost < best[end] and (counts[first] > 0 or first == 0):
                best[end], start[end] = cost, first
    starts, end = np.zeros(SLOTS, np.int64), SLOTS
    while end > 0:
        end = start[end]
        starts[end] = 1
    return starts


def _stretches(readings: _Dated) -> tuple[float, Floats]:
    """The best flat stretches, as their cost and their basis."""
    slot, count = readings.position.astype(np.int64) % SLOTS, len(readings.values)
    counts = np.bincount(slot, minlength=SLOTS).astype(np.float64)
    sums = np.bincount(slot, readings.values, SLOTS).astype(np.float64)
    # Noise is judged where it is greatest, from neighbours' differences: their median size is 0.95 sd.
    steps, order = np.abs(np.diff(readings.values, append=0)), np.argsort(readings.values, kind="stable")
    noise = max(np.median(steps[part]) for part in np.array_split(order, min(4, count))) ** 2 / 0.9
    stretch = np.cumsum(_cut(counts, sums, 2 * math.log(count) * noise + 1e-12 * np.abs(sums).max())) - 1
    means = np.bincount(stretch, sums) / np.maximum(np.bincount(stretch, counts), 1)
    left = readings.values - means[stretch[slot]]
    basis = np.column_stack([np.ones(SLOTS), np.eye(len(means))[stretch][:, 1:]])
    return _cost(float(left @ left), count, 2 * len(means) - 1), basis


def _forecasts(group: _Dated, basis: Floats, wanted: _Dated, stepped: bool) -> tuple[Floats, Floats, Floats]:
    """The profile, and what it expects of the `wanted` readings: when it is fitted to other days, and when
    it is fitted to all but its errors are widened to those of new readings."""
    rows, wanted_rows = _design(basis, group.position, stepped), _design(basis, wanted.position, stepped)
    products, sums = rows.T @ rows, rows.T @ group.values
    whole = _solve(products, sums)
    expected, days = wanted_rows @ whole, np.unique(group.day)
    slots = group.position.astype(np.int64)
    for fold in range(_FOLDS):
        out, asked = np.isin(group.day, days[fold::_FOLDS]), np.isin(wanted.day, days[fold::_FOLDS])
        if out.any() and np.isin(slots[out] // 4, slots[~out] // 4).all():
            held = rows[out]
            others = _solve(products - held.T @ held, sums - held.T @ group.values[out])
            expected[asked] = wanted_rows[asked] @ others
    count, size = rows.shape
    widened = (wanted.values - wanted_rows @ whole) * math.sqrt((count + size) / max(count - size, 1))
    return basis @ whole, expected, wanted.values - widened


def _share_left(values: Floats, left: Floats) -> float:
    sizes = np.minimum(np.abs(left), np.quantile(np.abs(left), 0.97))
    return float(np.mean(sizes**2) / max(values.var(), 1e-300))


def _is_noise(left: Floats, values: Floats) -> bool:
    """Whether what a pattern leaves is independent from reading to reading, and is more than rounding."""
    spread = np.quantile(np.abs(left), 0.99)
    clipped = np.clip(left, -spread, spread)
    is_white = abs(np.diff(clipped).var() - 2 * clipped.var()) < 8 * clipped.var() / math.sqrt(len(left))
    is_steady = memory.long_run_ratio(clipped[None])[0] < 1 + 3 * memory.ratio_error(len(left))
    return bool(is_white and is_steady and np.median(np.diff(np.unique(values))) < clipped.std())


def _is_clean(readings: _Dated, left: Floats, share: float) -> bool:
    """For a pattern that leaves more than noise. Real ones differ from day to day by more than a few days
    show, and taking them out then adds false alarms. So it must have held for a week, and what it leaves
    must be no more than a short memory."""
    if (
        share >= CLEAN
        or np.ptp(readings.day) < 7
        or np.diff(left).var() > 1.1 * np.diff(readings.values).var()
    ):
        return False
    standard = memory.centred(left[None]) / max(left.std(), 1e-300)
    phi = memory.autoregression(standard, 1)
    shocks = memory.errors(standard, phi)[0]
    is_tame = phi[0, 0] < _SHORT_MEMORY and np.abs(shocks).max() < 6 * shocks.std()
    return bool(is_tame) and _is_noise(shocks * left.std(), readings.values)


def _fit_noise(table: Floats, left: Floats, expected: Floats) -> None:
    """Noise that grows with the pattern, as that of a count does, is put on one scale."""
    height = np.clip(expected - table[pattern.TROUGH], 0, table[pattern.SWING]) / table[pattern.SWING]
    # Readings that match exactly, such as zeros at night, say nothing of the noise elsewhere.
    noisy = np.abs(left) > 2 * table[pattern.SWING] / pattern.LARGEST
    table[pattern.NOISE], table[pattern.SCALE] = 2 * table[pattern.SWING] / pattern.LARGEST, 1
    if noisy.sum() < cleaning.FEWEST:
        return
    height, sizes = height[noisy], np.abs(left[noisy])
    sizes = np.minimum(sizes, np.quantile(sizes, 0.98)) * math.sqrt(math.pi / 2)
    table[pattern.NOISE] = sizes.mean()
    if height.std() > 0.1:
        growth, scale = np.polyfit(height, sizes / sizes.mean(), 1)
        trough, peak = max(scale, 0.2), max(scale + growth, 0.2)
        if max(trough, peak) > 1.5 * min(trough, peak):
            table[pattern.SCALE], table[pattern.GROWTH] = trough, peak - trough
