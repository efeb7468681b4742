"""Learning one stream's relation to its drivers from a history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.explain.records import MEDIUM, SLOW
from monitors.explain.regression import FOLDS, RIDGES, Validated, standardised, validate
from monitors.explain.search import Evidence, choose, tuned
from monitors.explain.terms import GAP, LARGEST, Term, traces

#: Siblings must remove this share of a stream's variance, in stretches that the fit has not seen.
LEAST_EXPLAINED = 0.2
#: A sibling must have been fresh at this share of the readings, and named drivers together at the second.
SIBLING_PRESENT, NAMED_PRESENT = 0.9, 0.5
FEWEST_ROWS = 4 * FOLDS
#: On fewer readings than this, chance finds relations among siblings.
FEWEST_FOR_SIBLINGS = 100
#: Terms are chosen on the latest rows, up to this many. Their weights come from all.
SEARCHED_ROWS = 12_000
#: A residual below this share of the stream's sd is rounding: the stream is computed from its drivers.
EXACT = 1e-4
#: A lag has forgotten where it started after this many time constants.
FORGETS = 5
#: While the lags are still unknown, this many rows are left out for that.
FIRST_WAIT = 100
#: In sd of the residual, and in widths of the bulk of a stream's values.
_OUTLYING, _ABSURD = 6.0, 30.0
#: The variances of independent residuals and of their averages.
_WHITE = np.array([1, 1 / (2 * MEDIUM - 1), 1 / (2 * SLOW - 1)])


class Lesson(NamedTuple):
    """A column for each reading of the stream. `values` is NaN where it was not to be charted.

    A line of `drivers` has a driver's last value at each reading, and that of `stamps` its time, or NaN.
    """

    times: Floats
    values: Floats
    drivers: Floats
    stamps: Floats
    #: How many of the first drivers were asked for by name. The rest are siblings.
    named: int
    #: The driver that is the mean of its peers, if it has any.
    peers: int | None = None


class Fitted(NamedTuple):
    """A relation. The arrays that are not said to be otherwise have an entry for each term."""

    terms: list[Term]
    level: float
    sd: float
    pace: float
    origins: Floats
    scales: Floats
    patience: Floats
    lows: Floats
    highs: Floats
    #: The range of each term's own values, less its centre.
    floors: Floats
    ceilings: Floats
    centres: Floats
    states: Floats
    weights: Floats
    dispensable: Bools
    #: Of the terms and, last, the residual.
    covariances: Floats
    #: Of the residual, and of its medium and slow averages.
    variances: Floats
    delayed: int
    #: The delayed driver's last values, standardised, one for each reading of the dead time.
    line: Floats
    exact: bool
    #: Whether only noise is left, so that there is nothing more to learn.
    frozen: bool
    #: Whether the siblings have not explained the stream so far, though they yet may.
    tentative: bool
    #: For each reading of the history, from a fit that did not see it; NaN where there is none.
    expected: Floats


def is_counter(values: Floats) -> Bools:
    """Whether each line hardly ever falls. Any two such lines look related."""
    moves = np.diff(values)
    counts: Bools = (moves > 0).sum(axis=-1) >= 50 * (moves < 0).sum(axis=-1) + 20
    return counts


def fit(history: Lesson) -> Fitted | None:
    """The relation, or None if siblings do not explain the stream or named drivers were too often absent."""
    history, tame = _tamed(history)
    usable = ~np.isnan(history.values)
    if not history.named and usable.sum() < FEWEST_FOR_SIBLINGS:
        return None
    patience = _patience(history)
    fresh = history.times - history.stamps <= patience[:, None]
    kept = _candidates(history, fresh, usable)
    present = usable & (fresh & tame)[kept].all(axis=0)
    if not len(kept) or present.sum() < max(FEWEST_ROWS, NAMED_PRESENT * usable.sum()):
        return None
    drivers = history.drivers[kept]
    origins = drivers[:, present].mean(axis=1)
    spreads = np.where(np.ptp(drivers[:, present], axis=1) > 0, drivers[:, present].std(axis=1), 0)
    scales = np.float32(1) / np.clip(np.where(spreads > 0, spreads, np.abs(origins) / 10), 1e-30, 1e30)
    scales = np.where((spreads == 0) & (origins == 0), 1, scales).astype(np.float32).astype(np.float64)
    drivers = np.clip(np.nan_to_num((drivers - origins[:, None]) * scales[:, None]), -LARGEST, LARGEST)
    intervals = np.diff(history.times, prepend=history.times[0])
    pace = float(np.median(intervals[intervals > 0])) if intervals.any() else 1e6
    evidence = Evidence(drivers, history.named, intervals / pace, present, np.zeros(0), -origins * scales)

    searched = _settled(evidence, present, FIRST_WAIT)
    searched &= np.cumsum(searched[::-1])[::-1] <= SEARCHED_ROWS
    terms, evidence = choose(_on(evidence, history, searched))
    settled = _settled(evidence, present, FORGETS * max(term.lag for term in terms) + evidence.delay)
    terms = tuned(terms, evidence := _on(evidence, history, settled))
    features = evidence.traces(terms)
    found, typical = _robustly(features, evidence.target)
    spread = float(evidence.target.std())
    share = 1 - found.loss / max(validate(features[:0], evidence.target).loss, 1e-300)
    exact = bool(found.errors.std() <= EXACT * spread)
    tentative = not (history.named or history.peers in kept) and share < LEAST_EXPLAINED

    sd = max(float(found.errors[typical].std()), EXACT * spread, 1e-100)
    centres = features[:, typical].mean(axis=1)
    centred, weights = features[:, typical] - centres[:, None], found.weights / sd
    residuals = (evidence.target[typical] - evidence.target[typical].mean()) / sd - weights @ centred
    lines = np.vstack([centred, residuals])
    covariances = lines @ lines.T / len(residuals)
    variances = np.maximum(_variances(found.errors[None, typical] / sd)[0], _WHITE)
    frozen = exact or bool((variances < _WHITE * (2, 2, 3)).all())
    if (tentative and frozen) or (exact and not history.named):
        return None
    expected = np.full(len(usable), np.nan)
    errors = found.errors * (not exact)
    if frozen and not exact:
        # Each stretch has its own error of level, and together they would look like a drift.
        errors[typical] = residuals * sd / residuals.std()
    if not tentative:
        reach = np.nanmin(history.values), np.nanmax(history.values)
        expected[settled] = np.clip(history.values[settled] - errors, *reach)
    own = np.array([term.driver for term in terms])
    seen = evidence.drivers[own][:, settled][:, typical]
    last = traces(terms, evidence.drivers, evidence.elapsed, np.arange(len(usable)) == len(usable) - 1)
    return Fitted(
        terms=[term._replace(driver=int(kept[term.driver])) for term in terms],
        level=float(history.values[settled][typical].mean()),
        sd=sd,
        pace=pace,
        origins=origins[own],
        scales=scales[own],
        patience=patience[kept[own]],
        lows=seen.min(axis=1),
        highs=seen.max(axis=1),
        centres=centres,
        floors=centred.min(axis=1),
        ceilings=centred.max(axis=1),
        states=last[:, 0] - centres,
        weights=weights,
        dispensable=_dispensable(own, lines, covariances, weights),
        covariances=covariances,
        variances=variances,
        delayed=int(kept[evidence.delayed]) if evidence.delay else -1,
        line=drivers[evidence.delayed, len(usable) - evidence.delay :],
        exact=exact,
        frozen=frozen,
        tentative=tentative,
        expected=expected,
    )


def _on(evidence: Evidence, history: Lesson, rows: Bools) -> Evidence:
    values = history.values[rows] - history.values[rows][0]
    return replace(evidence, wanted=rows, target=values - values.mean())


def _tamed(history: Lesson) -> tuple[Lesson, Bools]:
    """The history without values that are absurdly far from the rest, and where the drivers had none.

    A driver's is replaced by the one before it, so that it does not linger in a lag.
    """
    lines = np.vstack([history.drivers, history.values])
    ordered, counts = np.sort(lines, axis=1), (~np.isnan(lines)).sum(axis=1, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, 1) for at in (counts // 50, counts - 1 - counts // 50))
    wild = (np.maximum(lines - high, low - lines) > _ABSURD * (high - low)) & (high > low)
    if not wild.any():
        return history, ~wild[:-1]
    before = np.maximum.accumulate(np.where(wild, 0, np.arange(lines.shape[1])), axis=1)
    drivers = np.take_along_axis(np.where(wild, low, lines), before, 1)[:-1]
    return history._replace(values=np.where(wild[-1], np.nan, history.values), drivers=drivers), ~wild[:-1]


def _patience(history: Lesson) -> Floats:
    """For each driver, a little over the greatest age that it had at a reading, outages apart."""
    patience = np.zeros(len(history.stamps))
    ages = history.times - history.stamps
    for driver in np.flatnonzero(np.nan_to_num(ages).any(axis=1)).tolist():
        intervals = np.diff(history.stamps[driver, ~np.isnan(ages[driver])])
        intervals = np.sort(intervals[intervals > 0])
        if not len(intervals):  # a setting that was sent once
            patience[driver] = np.inf
            continue
        outage = 1.5 * intervals[int(0.99 * len(intervals))]
        oldest = ages[driver, ages[driver] <= outage].max(initial=0)
        patience[driver] = 1.25 * oldest + 0.25 * intervals[len(intervals) // 2]
    usual = np.median(np.diff(history.times)) if len(history.times) > 1 else 0.0
    return np.maximum(patience, 0.25 * usual)


def _candidates(history: Lesson, fresh: Bools, usable: Bools) -> Ints:
    """The named drivers, and the siblings that can say something: not counters, copies or absent ones."""
    lines = np.vstack([history.drivers, history.values])[:, usable]
    lines = np.where(np.isnan(lines), 0, lines - lines[:, -1:])
    sizes = np.abs(lines).max(axis=1)
    informative = (sizes > 0) & ~is_counter(lines)
    unit = standardised(lines / np.where(sizes > 0, sizes, 1)[:, None])[0]
    likeness = np.abs(unit[:-1] @ unit[-1])
    present = fresh[:, usable].mean(axis=1) >= SIBLING_PRESENT
    siblings = informative[:-1] & present & (likeness < 1 - EXACT**2)
    # Plain noise that is like no sibling needs no search.
    noise = max(likeness[siblings].max(initial=0), abs(unit[-1, 1:] @ unit[-1, :-1])) < LEAST_EXPLAINED
    measured = informative[-1] and not noise and len(np.unique(lines[-1])) > 2
    kept = (np.arange(len(fresh)) < history.named) | (siblings & measured)
    if history.peers is not None:  # they may say nothing now, and yet move with it one day
        kept[history.peers] = present[history.peers] and len(np.unique(lines[-1])) > 2
    return np.flatnonzero(kept)


def _settled(evidence: Evidence, present: Bools, wait: float) -> Bools:
    """The rows that are `wait` or more after the start or a gap, where the lags have to catch up."""
    rows = np.arange(len(present))
    since = rows - np.maximum.accumulate(np.where(evidence.elapsed > GAP, rows, 0))
    settled: Bools = present & (since >= min(wait, np.sort(since[present])[present.sum() // 4]))
    return settled


def _robustly(features: Floats, target: Floats) -> tuple[Validated, Bools]:
    """The fit without its few wild rows, and which rows it used. The errors are still those of all rows."""
    found = validate(features, target, RIDGES)
    if (exact := validate(features, target)).own_loss < found.own_loss / 2:
        found = exact  # a penalty that spoils the fit is only hiding a stretch unlike the others
    own = target - found.weights @ features
    sizes = np.abs(own - np.median(own))
    typical = sizes <= max(_OUTLYING * 1.48 * np.median(sizes), np.quantile(sizes, 0.98))
    if typical.all():
        return found, typical
    clean = validate(features[:, typical], target[typical], RIDGES)
    errors = target - clean.weights @ features
    errors -= errors[typical].mean()
    errors[typical] = clean.errors
    return found._replace(weights=clean.weights, errors=errors), typical


def _variances(residuals: Floats) -> Floats:
    """For each line: its mean square, and that of its medium and slow averages."""
    count = residuals.shape[1]
    averages = [Term(line, lag=span - 1.0) for line in range(len(residuals)) for span in (1, MEDIUM, SLOW)]
    from_zero = np.hstack([np.zeros((len(residuals), 1)), residuals])
    smooth = traces(averages, from_zero, np.ones(count + 1), np.arange(count + 1) > 0)
    squares: Floats = np.einsum("ij,ij->i", smooth, smooth).reshape(-1, 3) / count
    return squares


def _dispensable(drivers: Ints, lines: Floats, covariances: Floats, weights: Floats) -> Bools:
    """Whether the residual without each term's driver would only be larger, and not swing more slowly."""
    inverse = np.linalg.inv(covariances[:-1, :-1] + np.diag(1e-6 * covariances.diagonal()[:-1] + 1e-12))
    # What the other terms cannot say of a term is its line of the inverse, applied to all the terms.
    lost = (weights / inverse.diagonal())[:, None] * (inverse @ lines[:-1])
    variances = _variances(lines[-1] + np.vstack([(drivers[:, None] == drivers) @ lost, 0 * lost[0]]))
    slowness = variances[:, 2] / np.maximum(variances[:, 0], 1e-300)
    dispensable: Bools = slowness[:-1] <= 1.5 * max(slowness[-1], _WHITE[2])
    return dispensable
