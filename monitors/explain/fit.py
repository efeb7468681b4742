"""Learning relations from a history. Streams that were read together share it, and most of the work."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitors.arrays import Bools, Floats, Ints
from monitors.explain import bounds
from monitors.explain.records import HASTE, MEDIUM, SLOW
from monitors.explain.regression import FOLDS, RIDGES, centred, standardised, stretches, validate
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
#: A named driver votes only if it moves the stream by at least this many residual sd.
_MATTERS = 1.0
#: For a stream that is computed from its drivers, a residual within this many sd is rounding.
_ROUNDING = 5.0
#: Streams are taken together up to this many readings in all, which bounds the memory of a fit.
_READINGS_AT_ONCE = 1 << 15
#: The variances of independent residuals and of their averages.
_WHITE = np.array([1, 1 / (2 * MEDIUM - 1), 1 / (2 * SLOW - 1)])


class Lesson(NamedTuple):
    """A line of `values` for each stream, with NaN where they were not to be charted.

    A line of `drivers` has a driver's last value at each reading, and that of `stamps` its time, or NaN.
    """

    times: Floats
    values: Floats
    drivers: Floats
    stamps: Floats
    #: How many of the first drivers were asked for by name. The rest are siblings.
    named: int
    #: As `[stream, driver]`: which driver is the stream itself, and which the mean of its peers.
    own: Bools
    peers: Bools


class Fitted(NamedTuple):
    """The relations of some `streams` of a lesson. All have as many terms, and a line in each array."""

    streams: Ints
    #: Fields of their records. A term's `driver` is its line in the lesson.
    relations: dict[str, NDArray[Any]]
    terms: dict[str, NDArray[Any]]
    #: Of the terms and, last, the residual.
    covariances: Floats
    #: The delayed driver's last values, standardised, one for each reading of the dead time.
    line: Floats
    #: For each reading of the lesson, from a fit that did not see it; NaN where there is none.
    expected: Floats


def is_counter(values: Floats) -> Bools:
    """Whether each line hardly ever falls. Any two such lines look related."""
    moves = np.diff(values)
    counts: Bools = (moves > 0).sum(axis=-1) >= 50 * (moves < 0).sum(axis=-1) + 20
    return counts


def fit(lesson: Lesson) -> Iterator[Fitted]:
    """A stream has no relation if it is a counter, if siblings do not explain it, or if its named drivers
    were too often absent."""
    counters = is_counter(lesson.values[:, ~np.isnan(lesson.values[0])])
    lesson, tame = _tamed(lesson)
    usable, patience = ~np.isnan(lesson.values), _patience(lesson)
    fresh = lesson.times - lesson.stamps <= patience[:, None]
    counts, kept = usable.sum(axis=1), np.zeros_like(lesson.own)
    fewest = 0 if lesson.named else FEWEST_FOR_SIBLINGS - FEWEST_FOR_SIBLINGS // HASTE
    for streams in _alike(usable, ~counters & (counts >= fewest)):
        kept[streams] = _candidates(lesson, streams, fresh)
    present = usable & (kept.astype(np.float32) @ (~(fresh & tame)).astype(np.float32) == 0)
    enough = kept.any(axis=1) & (present.sum(axis=1) >= np.maximum(FEWEST_ROWS, NAMED_PRESENT * counts))
    for streams in _alike(np.hstack([present, np.sort(kept)]), enough):
        yield from _fit_alike(lesson, streams, kept[streams], present[streams[0]], patience)


def _alike(lines: Bools, wanted: Bools) -> Iterator[Ints]:
    """The places of the `wanted` lines, with those that are equal together."""
    places: dict[bytes, list[int]] = {}
    for place in np.flatnonzero(wanted).tolist():
        places.setdefault(lines[place].tobytes(), []).append(place)
    for equal in places.values():
        step = max(_READINGS_AT_ONCE // lines.shape[1], 1)
        yield from (np.array(equal[first : first + step]) for first in range(0, len(equal), step))


def _fit_alike(
    lesson: Lesson, streams: Ints, kept: Bools, present: Bools, patience: Floats
) -> Iterator[Fitted]:
    """Of streams that have as many drivers `kept`, which are `present` at the same rows."""
    lines = np.flatnonzero(kept.any(axis=0))
    drivers, values = lesson.drivers[lines], lesson.values[streams]
    known = drivers.compress(present, axis=1)
    origins, spreads = known.mean(axis=1), np.where(np.ptp(known, axis=1) > 0, known.std(axis=1), 0)
    scales = np.float32(1) / np.clip(np.where(spreads > 0, spreads, np.abs(origins) / 10), 1e-30, 1e30)
    scales = np.where((spreads == 0) & (origins == 0), 1, scales).astype(np.float32).astype(np.float64)
    drivers = np.clip((drivers - origins[:, None]) * scales[:, None], -LARGEST, LARGEST)
    drivers[np.isnan(drivers)] = 0
    intervals = np.diff(lesson.times, prepend=lesson.times[0])
    pace = float(np.median(intervals[intervals > 0])) if intervals.any() else 1e6
    evidence = Evidence(
        drivers, lesson.named, intervals / pace, present, values, kept[:, lines], -origins * scales
    )
    searched = _settled(evidence, present, FIRST_WAIT)
    searched &= np.cumsum(searched[::-1])[::-1] <= SEARCHED_ROWS
    vouched = (lesson.peers[streams] & kept).sum(axis=1) + lesson.named > 0
    for some, terms, seen in choose(_on(evidence, values, searched)):
        wait = FORGETS * max(term.lag for term in terms[0]) + seen.delay
        seen = _on(seen, values[some], _settled(seen, present, wait))
        table = np.array([tuned(each, seen) for each in terms])
        fitted = _measured(table, seen, values[some], vouched[some])
        own = fitted.terms["driver"]
        fitted.relations["pace"] = np.array(pace)
        fitted.terms.update(origin=origins[own], scale=scales[own], lag=fitted.terms["lag"] * pace)
        fitted.terms.update(driver=lines[own], patience=patience[lines[own]])
        line = drivers[seen.delayed, len(present) - seen.delay :]
        yield fitted._replace(streams=streams[some[fitted.streams]], line=line)


def _measured(terms: Floats, evidence: Evidence, values: Floats, vouched: Bools) -> Fitted:
    """The weights and errors of `terms`, as `[stream, term, field]`, for the streams that they explain.

    Streams that are not `vouched` for, by a person or by peers, have to show that they are explained.
    """
    features, targets, named = evidence.traces(terms), evidence.targets, evidence.named
    weights, errors, loss, typical = _robustly(features, targets)
    spread, counts = targets.std(axis=1), typical.sum(axis=1)
    exact = errors.std(axis=1) <= EXACT * spread
    unaided = validate(features[:, :0], targets, RIDGES[:1]).loss[0]
    tentative = ~vouched & (loss > (1 - LEAST_EXPLAINED) * unaided)

    def mean(lines: Floats) -> Floats:
        means: Floats = lines @ (typical / counts[:, None])[..., None]
        return means

    def rms(lines: Floats) -> Floats:
        return np.sqrt(mean(lines[:, None] ** 2))[:, 0]

    sd = np.maximum(rms(errors - mean(errors[:, None])[:, 0]), np.maximum(EXACT * spread, 1e-100)[:, None])
    weights, lines = weights / sd, np.concatenate([features, (targets / sd)[:, None]], axis=1)
    centres = mean(lines)
    lines -= centres
    lines[:, -1:] -= weights[:, None] @ lines[:, :-1]
    lines *= typical[:, None]
    covariances = lines @ lines.swapaxes(1, 2) / counts[:, None, None]
    variances = np.maximum(_variances(errors * typical / sd, (1, MEDIUM, SLOW)) / counts[:, None], _WHITE)
    frozen = exact | (variances < _WHITE * (2, 2, 3)).all(axis=1)
    # Each stretch has its own error of level, and together they would look like a drift.
    smooth = lines[:, -1] * sd / np.maximum(rms(lines[:, -1]), 1e-100)
    errors = np.where(frozen[:, None] & typical, smooth, errors) * ~exact[:, None]
    lowest, highest, read = np.fmin.reduce(values, 1), np.fmax.reduce(values, 1), values[:, evidence.wanted]
    expected = np.full(values.shape, np.nan)
    expected[:, evidence.wanted] = np.clip(read - errors, lowest[:, None], highest[:, None])
    expected[tentative] = np.nan

    drivers, places = terms[..., 0].astype(np.int64), np.arange(terms.shape[1])
    seen = evidence.drivers.compress(evidence.wanted, axis=1)[drivers]
    if not typical.all():
        seen = np.where(typical[:, None], seen, np.nan)
    same = (drivers[..., None] == drivers[:, None]).astype(np.float64)
    sizes = np.abs(weights) * np.sqrt(covariances.diagonal(axis1=1, axis2=2)[:, :-1])
    last = np.arange(values.shape[1]) == values.shape[1] - 1
    relations = {
        "level": mean(read[:, None])[:, 0, 0],
        "sd": sd[:, 0],
        "frozen": frozen,
        "tentative": tentative,
        "grain": _ROUNDING * exact,
        "lowest": lowest,
        "highest": highest,
        "spanned": np.full(len(sd), bounds.ENOUGH),
    } | dict(zip(("variance", "medium_variance", "slow_variance"), variances.T, strict=True))
    columns = {
        "driver": drivers,
        "shape": terms[..., 1],
        "knot": terms[..., 2],
        "lag": terms[..., 3],
        "low": np.fmin.reduce(seen, 2),
        "high": np.fmax.reduce(seen, 2),
        "floor": lines[:, :-1].min(axis=2),
        "ceiling": lines[:, :-1].max(axis=2),
        "centre": centres[:, :-1, 0],
        "state": (traces(terms, evidence.drivers, evidence.elapsed, last) - centres[:, :-1])[..., 0],
        "delayed": (drivers == evidence.delayed) & (evidence.delay > 0),
        "dispensable": _dispensable(same, lines, covariances, weights) & (drivers >= named),
        "voter": (places < named) & ((same @ sizes[..., None])[..., 0] >= _MATTERS),
    } | dict.fromkeys(("weight", "first", "target"), weights)
    good = np.flatnonzero(~(tentative & frozen) & (~exact | (named > 0)))
    relations, columns = ({name: each[name][good] for name in each} for each in (relations, columns))
    return Fitted(good, relations, columns, covariances[good], np.zeros(0), expected[good])


def _on(evidence: Evidence, values: Floats, rows: Bools) -> Evidence:
    values = values.compress(rows, axis=1)
    return replace(evidence, wanted=rows, targets=centred(values - values[:, :1]))


def _tamed(lesson: Lesson) -> tuple[Lesson, Bools]:
    """The lesson without values that are absurdly far from the rest, and where the drivers had none.

    A driver's is replaced by the one before it, so that it does not linger in a lag.
    """
    lines = np.vstack([lesson.drivers, lesson.values])
    ordered, counts = np.sort(lines, axis=1), (~np.isnan(lines)).sum(axis=1, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, 1) for at in (counts // 50, counts - 1 - counts // 50))
    wild = (np.maximum(lines - high, low - lines) > _ABSURD * (high - low)) & (high > low)
    split = len(lesson.drivers)
    if wild.any():
        before = np.maximum.accumulate(np.where(wild, 0, np.arange(lines.shape[1])), axis=1)
        drivers = np.take_along_axis(np.where(wild, low, lines), before, 1)[:split]
        lesson = lesson._replace(values=np.where(wild[split:], np.nan, lesson.values), drivers=drivers)
    return lesson, ~wild[:split]


def _patience(lesson: Lesson) -> Floats:
    """For each driver, a little over the greatest age that it had at a reading, outages apart."""
    patience = np.zeros(len(lesson.stamps))
    ages = lesson.times - lesson.stamps
    for driver in np.flatnonzero((ages > 0).any(axis=1)).tolist():
        intervals = np.diff(lesson.stamps[driver, ~np.isnan(ages[driver])])
        intervals = np.sort(intervals[intervals > 0])
        if not len(intervals):  # a setting that was sent once
            patience[driver] = np.inf
            continue
        outage = 1.5 * intervals[int(0.99 * len(intervals))]
        oldest = ages[driver, ages[driver] <= outage].max(initial=0)
        patience[driver] = 1.25 * oldest + 0.25 * intervals[len(intervals) // 2]
    usual = np.median(np.diff(lesson.times)) if len(lesson.times) > 1 else 0.0
    return np.maximum(patience, 0.25 * usual)


def _candidates(lesson: Lesson, streams: Ints, fresh: Bools) -> Bools:
    """For each stream: the named drivers, and the siblings that are not counters, copies or absent."""
    usable, split = ~np.isnan(lesson.values[streams[0]]), len(fresh)
    lines = np.vstack([lesson.drivers, lesson.values[streams]]).compress(usable, axis=1)
    lines = np.where(np.isnan(lines), 0, lines - lines[:, -1:])
    sizes, own = np.abs(lines).max(axis=1), lines[split:]
    informative = (sizes > 0) & ~is_counter(lines)
    unit = standardised(lines / np.where(sizes > 0, sizes, 1)[:, None])
    likeness = np.abs(unit[split:] @ unit[:split].T)
    present = fresh.compress(usable, axis=1).mean(axis=1) >= SIBLING_PRESENT
    siblings = informative[:split] & present & (likeness < 1 - EXACT**2) & ~lesson.own[streams]
    # Plain noise that is like no sibling needs no search.
    memory = np.abs((unit[split:, 1:] * unit[split:, :-1]).sum(axis=1))
    noise = np.maximum((likeness * siblings).max(axis=1), memory) < LEAST_EXPLAINED
    varied = ((own > own.min(axis=1, keepdims=True)) & (own < own.max(axis=1, keepdims=True))).any(axis=1)
    kept = (np.arange(split) < lesson.named) | (siblings & (informative[split:] & ~noise & varied)[:, None])
    # Peers may say nothing now, and yet move with it one day.
    candidates: Bools = np.where(lesson.peers[streams], present & varied[:, None], kept)
    return candidates


def _settled(evidence: Evidence, present: Bools, wait: float) -> Bools:
    """The rows that are `wait` or more after the start or a gap, where the lags have to catch up."""
    rows = np.arange(len(present))
    since = rows - np.maximum.accumulate(np.where(evidence.elapsed > GAP, rows, 0))
    settled: Bools = present & (since >= min(wait, np.sort(since[present])[present.sum() // 4]))
    return settled


def _robustly(features: Floats, targets: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """The weights without the few wild rows, the errors of all rows, their first loss, and the rows used."""
    streams, count = np.arange(len(targets)), targets.shape[1]
    lines = np.concatenate([centred(features), np.ones_like(targets[:, None])], axis=1)
    found = validate(features, targets)
    best = found.loss.argmin(axis=0)
    # A penalty that spoils the fit is only hiding a stretch unlike the others.
    best *= found.own_loss[0] >= found.own_loss[best, streams] / 2
    weights, loss = found.weights[best, streams], found.loss[best, streams]
    own = np.sort(left := targets - (weights[:, -1:] @ lines)[:, 0])
    ordered = np.sort(sizes := np.abs(left - own[:, count // 2, None]))
    limits = np.maximum(_OUTLYING * 1.48 * ordered[:, count // 2], ordered[:, int(0.98 * (count - 1))])
    typical = sizes <= limits[:, None]
    if len(wild := np.flatnonzero(~typical.all(axis=1))):
        clean = validate(features[wild], targets[wild], counted=typical[wild])
        weights[wild] = clean.weights[clean.loss.argmin(axis=0), np.arange(len(wild))]
    predicted = [weights[:, fold, None] @ lines[..., rows] for fold, rows in enumerate(stretches(count))]
    return weights[:, -1, :-1], targets - np.concatenate(predicted, axis=2)[:, 0], loss, typical


def _variances(residuals: Floats, spans: tuple[int, ...]) -> Floats:
    """For each line and span, the sum of squares of its averages over about so many readings."""
    count, lines = residuals.shape[-1], residuals.size // residuals.shape[-1]
    averages, from_zero = np.zeros((lines, len(spans), len(Term._fields))), np.zeros((lines, count + 1))
    averages[..., 0], averages[..., -1] = np.arange(lines)[:, None], np.array(spans) - 1
    from_zero[:, 1:] = residuals.reshape(lines, count)
    smooth = traces(averages, from_zero, np.ones(count + 1), np.ones(count + 1, np.bool_))
    squares: Floats = np.einsum("ijk,ijk->ij", smooth, smooth).reshape(*residuals.shape[:-1], -1)
    return squares


def _dispensable(same: Floats, lines: Floats, covariances: Floats, weights: Floats) -> Bools:
    """Whether the residual without each term's driver would only be larger, and not swing more slowly.

    `same` is 1 for each pair of terms with one driver.
    """
    size, of_terms = weights.shape[1], covariances[:, :-1, :-1]
    inverse = np.linalg.inv(of_terms + np.eye(size) * (1e-6 * of_terms + 1e-12))
    # What the other terms cannot say of a term is its line of the inverse, applied to all the terms.
    mixes = np.zeros_like(covariances)
    mixes[:, :-1, :-1] = same @ ((weights / inverse.diagonal(axis1=1, axis2=2))[..., None] * inverse)
    mixes[..., -1] = 1
    residuals = mixes @ lines
    whole = np.einsum("ijk,ijk->ij", residuals, residuals)
    slowness = _variances(residuals, (SLOW,))[..., 0] / np.maximum(whole, 1e-300)
    dispensable: Bools = slowness[:, :-1] <= 1.5 * np.maximum(slowness[:, -1:], _WHITE[2])
    return dispensable
