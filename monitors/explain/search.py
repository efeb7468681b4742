"""Choosing a relation's terms: straight lines, unless lags and curves clearly predict better."""

import math
from dataclasses import dataclass, replace

import numpy as np

from monitors.arrays import Bools, Floats
from monitors.explain.records import LONGEST_DELAY, MOST_TERMS
from monitors.explain.regression import RIDGES, gains, least_squares, standardised, validate
from monitors.explain.terms import BEND, CUBE, LINE, SQUARE, STEP, Term, traces

#: The lags that are tried first, in usual intervals. None may exceed this share of the history.
LAGS = (0.0, 1.5, 4.0, 10.0, 25.0, 64.0, 160.0, 400.0)
LONGEST_LAG = 1 / 8
#: Curves are tried on this many drivers.
CURVED_DRIVERS = 4
#: A term must cut the cross-validated loss to this share.
WORTH_A_TERM = 0.96
#: Lags and curves together must cut it to this share. Among siblings, chance offers many more of them.
WORTH_SHAPING_NAMED, WORTH_SHAPING_SIBLINGS = 0.92, 0.7
_NUDGE = 0.02


@dataclass(frozen=True)
class Evidence:
    """A history: standardised drivers, a line each, of which the first `named` were asked for by name."""

    drivers: Floats
    named: int
    #: The time since the row before, in usual intervals.
    elapsed: Floats
    #: The rows to fit, and the stream's values in them, less their mean.
    wanted: Bools
    target: Floats
    #: Where each driver's own zero is, once standardised.
    zeros: Floats
    #: The driver that acts after a dead time, and that time in rows. `drivers` has it shifted already.
    delayed: int = -1
    delay: int = 0

    def traces(self, terms: list[Term]) -> Floats:
        return traces(terms, self.drivers, self.elapsed, self.wanted)

    def loss(self, terms: list[Term], ridges: tuple[float, ...] = RIDGES) -> float:
        found = validate(self.traces(terms), self.target, ridges)
        # What a named driver did only once, such as a cold start, no other stretch can predict.
        return min(found.loss, 2 * found.own_loss) if self.named else found.loss

    def delaying(self, driver: int, rows: int) -> "Evidence":
        drivers = self.drivers.copy()
        drivers[driver] = self.drivers[driver, np.maximum(np.arange(len(self.elapsed)) - rows, 0)]
        return replace(self, drivers=drivers, delayed=driver, delay=rows)


def choose(evidence: Evidence) -> tuple[list[Term], Evidence]:
    """The terms, with one for each named driver first, and the evidence with any dead time put in."""
    straight = _completed([], evidence)
    worth = WORTH_SHAPING_NAMED if evidence.named else WORTH_SHAPING_SIBLINGS
    options = []
    promise = _promise(straight, evidence)
    if promise.max() > (1 - worth) / 2 or evidence.named:
        options.append((_shaped(evidence, straight, promise), evidence))
    driver, rows = _dead_time(evidence)
    if rows:
        options.append(_shaped_with_delay(evidence, straight, driver, rows))
    best, bar = (straight, evidence), worth * evidence.loss(straight) if options else 0.0
    for terms, seen in options:
        terms = _completed(terms, seen)
        if (loss := seen.loss(terms)) < bar:
            best, bar = (terms, seen), WORTH_A_TERM * loss
    return best


def tuned(terms: list[Term], evidence: Evidence) -> list[Term]:
    """The terms with their lags refined, by Gauss-Newton steps on the lags' logarithms."""
    lagged = [i for i, term in enumerate(terms) if term.lag]
    if not lagged:
        return terms
    features = evidence.traces(terms)
    left = least_squares(features, evidence.target)[1]
    for _ in range(6):
        nudged = evidence.traces([terms[i]._replace(lag=terms[i].lag * math.exp(_NUDGE)) for i in lagged])
        slopes = (nudged - features[lagged]) / _NUDGE
        weights = least_squares(np.vstack([features, slopes]), evidence.target)[0]
        steps = np.clip(weights[len(terms) :] / np.where(weights[lagged], weights[lagged], 1), -0.7, 0.7)
        moved = list(terms)
        for i, step in zip(lagged, steps.tolist(), strict=True):
            moved[i] = terms[i]._replace(lag=min(terms[i].lag * math.exp(step), _longest_lag(evidence)))
        features, before = evidence.traces(moved), left
        left = least_squares(features, evidence.target)[1]
        terms = moved if left < before else terms
        if left > 0.995 * before:
            break
    return terms


def _longest_lag(evidence: Evidence) -> float:
    return LONGEST_LAG * len(evidence.elapsed)


def _completed(terms: list[Term], evidence: Evidence) -> list[Term]:
    """A term for each named driver, the rest of `terms`, and the best other siblings that fit in."""
    named = [next((t for t in terms if t.driver == d), Term(d)) for d in range(evidence.named)]
    terms = [*named, *(term for term in terms if term not in named)][:MOST_TERMS]
    used = {term.driver for term in terms}
    others = [Term(driver) for driver in range(len(evidence.drivers)) if driver not in used]
    if len(terms) + len(others) <= MOST_TERMS:
        return terms + others
    candidates = standardised(evidence.traces(others))[0]
    features = evidence.traces(terms)
    while len(terms) < MOST_TERMS:
        best = int(gains(candidates, features, evidence.target).argmax())
        if others[best] in terms:
            break
        terms.append(others[best])
        features = np.vstack([features, candidates[best]])
    return terms


def _promise(straight: list[Term], evidence: Evidence) -> Floats:
    """For each driver, the most that a few lags and a square would add to the straight lines."""
    kinds = ((SQUARE, 0.0), (SQUARE, 10.0), (LINE, 2.0), (LINE, 25.0))
    probes = [Term(d, shape, 0.0, lag) for d in range(len(evidence.drivers)) for shape, lag in kinds]
    shares = gains(standardised(evidence.traces(probes))[0], evidence.traces(straight), evidence.target)
    most: Floats = shares.reshape(-1, len(kinds)).max(axis=1)
    return most


def _curves(evidence: Evidence, driver: int) -> list[tuple[int, float]]:
    values, zero = evidence.drivers[driver], float(evidence.zeros[driver])
    # Power laws start from zero, unless that is so far off that they look straight.
    curves = [(SQUARE, zero), (CUBE, zero)] if abs(zero) < 10 else [(SQUARE, 0.0)]
    curves.append((BEND, float(np.median(values[evidence.wanted]))))
    rest, near = values.min() + np.ptp(values) * np.array([0.1, 0.2])
    if np.mean(values < rest) > max(0.05, 0.9 * np.mean(values < near)):
        curves.append((STEP, float(rest)))
    return curves


def _shaped(evidence: Evidence, straight: list[Term], promise: Floats) -> list[Term]:
    """Add the best term while that pays, and then look for a better or simpler account of each driver."""
    ranked = np.argsort(-promise, kind="stable").tolist()
    curved = {*ranked[:CURVED_DRIVERS], *range(evidence.named)}
    curves = {
        driver: [(LINE, 0.0), *(_curves(evidence, driver) if driver in curved else [])]
        for driver in sorted({*curved, *(term.driver for term in straight)})
    }
    lags = [lag for lag in LAGS if lag <= _longest_lag(evidence)]
    pool = [Term(driver, *curve, lag) for driver in curves for curve in curves[driver] for lag in lags]
    candidates = standardised(evidence.traces(pool))[0]
    plainness = np.array([1 - 0.03 * (term.shape != LINE) - 0.01 * (term.lag > 0) for term in pool])

    def cost(terms: list[Term]) -> float:
        # A line is the safest shape beyond the range that was seen.
        size = len(terms) + 0.3 * sum(term.shape != LINE for term in terms)
        return float(evidence.loss(terms, RIDGES[:1]) / WORTH_A_TERM**size)

    def rivals(terms: list[Term], driver: int) -> list[list[Term]]:
        """Without the driver, and with the best one and the best two of its curves at a lag in use."""
        rest = [term for term in terms if term.driver != driver]
        own = [
            Term(driver, *curve, lag) for lag in sorted({t.lag for t in terms}) for curve in curves[driver]
        ]
        lines, given = evidence.traces(own), evidence.traces(rest)
        unit = standardised(lines)[0]
        one = own[int(gains(unit, given, evidence.target).argmax())]
        line = Term(driver, lag=one.lag)
        other = own[int(gains(unit, np.vstack([given, lines[own.index(line)]]), evidence.target).argmax())]
        return [rest, [*rest, line], *([[*rest, one]] if one != line else []), [*rest, line, other]]

    terms: list[Term] = []
    least = cost(terms)
    for _ in range(2):
        while len(terms) < MOST_TERMS:
            shares = gains(candidates, evidence.traces(terms), evidence.target)
            more = tuned([*terms, pool[int((shares * plainness).argmax())]], evidence)
            if (now := cost(more)) >= least:
                break
            terms, least = more, now
        before = least
        for driver in sorted(curved & {term.driver for term in terms}):
            for rival in rivals(terms, driver):
                if len(rival) <= MOST_TERMS and (now := cost(rival := tuned(rival, evidence))) < least:
                    terms, least = rival, now
        if least > WORTH_A_TERM * before:
            break
    return terms


def _dead_time(evidence: Evidence) -> tuple[int, int]:
    """The driver whose moves the stream's most clearly follow some rows later, and how many; or 0 rows."""
    rows = np.flatnonzero(evidence.wanted)
    moves = np.zeros(len(evidence.elapsed) + LONGEST_DELAY)
    moves[rows[1:]] = np.diff(evidence.target) * (np.diff(rows) == 1)
    steps = standardised(np.diff(evidence.drivers, axis=1))[0]
    later = np.lib.stride_tricks.sliding_window_view(moves[1:], steps.shape[1])
    likeness = np.abs(steps @ np.ascontiguousarray(later).T) / max(float(np.linalg.norm(moves)), 1e-300)
    clear = likeness > np.maximum(2 * likeness[:, :1], 4.5 / len(rows) ** 0.5)
    driver, delay = np.unravel_index((likeness * clear).argmax(), likeness.shape)
    return int(driver), int(delay)


def _shaped_with_delay(
    evidence: Evidence, straight: list[Term], driver: int, rows: int
) -> tuple[list[Term], Evidence]:
    def shaped(delay: int) -> list[Term]:
        seen = evidence.delaying(driver, delay)
        return _shaped(seen, [*straight, Term(driver)], _promise(straight, seen))

    def loss(delay: int) -> float:
        seen = evidence.delaying(driver, delay)
        lagging = [t._replace(lag=t.lag or 0.5) if t.driver == driver else t for t in terms]
        return least_squares(seen.traces(tuned(lagging, seen)), seen.target)[1]

    # A lag smears the response, so the likeness can peak some rows after the dead time has ended.
    terms, guess = shaped(rows), rows
    least = loss(rows)
    for step in (-1, 1):
        while 0 < rows + step <= LONGEST_DELAY and (now := loss(rows + step)) < least:
            rows, least = rows + step, now
    return terms if rows == guess else shaped(rows), evidence.delaying(driver, rows)
