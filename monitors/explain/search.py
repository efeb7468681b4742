"""Choosing a relation's terms: straight lines, unless lags and curves clearly predict better.

Streams with one history are screened together. Only those that show promise are searched, one at a time.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Bools, Floats, Ints
from monitors.explain.records import LONGEST_DELAY, MOST_TERMS
from monitors.explain.regression import RIDGES, forward, gains, least_squares, standardised, validate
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
    #: The rows to fit, and each stream's values in them, less their mean.
    wanted: Bools
    targets: Floats
    #: The drivers that each stream may use. All have as many.
    allowed: Bools
    #: Where each driver's own zero is, once standardised.
    zeros: Floats
    #: The driver that acts after a dead time, and that time in rows. `drivers` has it shifted already.
    delayed: int = -1
    delay: int = 0

    def of(self, streams: Ints) -> "Evidence":
        return replace(self, targets=self.targets[streams], allowed=self.allowed[streams])

    def traces(self, terms: ArrayLike) -> Floats:
        return traces(terms, self.drivers, self.elapsed, self.wanted)

    def loss(self, terms: list[Term], ridges: tuple[float, ...] = RIDGES) -> float:
        found = validate(self.traces([terms]), self.targets, ridges)
        loss, own_loss = min(zip(found.loss[:, 0].tolist(), found.own_loss[:, 0].tolist(), strict=True))
        # What a named driver did only once, such as a cold start, no other stretch can predict.
        return float(min(loss, 2 * own_loss) if self.named else loss)

    def delaying(self, driver: int, rows: int) -> "Evidence":
        drivers = self.drivers.copy()
        drivers[driver] = self.drivers[driver, np.maximum(np.arange(len(self.elapsed)) - rows, 0)]
        return replace(self, drivers=drivers, delayed=driver, delay=rows)


def choose(evidence: Evidence) -> Iterator[tuple[Ints, list[list[Term]], Evidence]]:
    """Some of the streams, the terms of each, and their evidence with any dead time put in.

    A stream's first terms are one for each named driver. One that has lags or curves comes alone.
    """
    straight = _completed([], evidence)
    worth = WORTH_SHAPING_NAMED if evidence.named else WORTH_SHAPING_SIBLINGS
    promise, (drivers, delays) = _promise(straight, evidence), _dead_times(evidence)
    promising = (promise.max(axis=1) > (1 - worth) / 2) | (evidence.named > 0)
    plain = np.ones(len(straight), np.bool_)
    for stream in np.flatnonzero(promising | (delays > 0)).tolist():
        own, lines = evidence.of(one := np.array([stream])), straight[stream]
        options = [(_shaped(own, lines, promise[stream]), own)] if promising[stream] else []
        if delays[stream]:
            options.append(_shaped_with_delay(own, lines, int(drivers[stream]), int(delays[stream])))
        bar = worth * own.loss(lines)
        for shaped, seen in options:
            terms = _completed(shaped, seen)
            if (loss := seen.loss(terms[0])) < bar:
                best, bar, plain[stream] = (one, terms, seen), WORTH_A_TERM * loss, False
        if not plain[stream]:
            yield best
    if len(streams := np.flatnonzero(plain)):
        yield streams, [straight[stream] for stream in streams], evidence.of(streams)


def tuned(terms: list[Term], evidence: Evidence) -> list[Term]:
    """One stream's terms with their lags refined, by Gauss-Newton steps on the lags' logarithms."""
    lagged = [i for i, term in enumerate(terms) if term.lag]
    if not lagged:
        return terms
    features, (target,) = evidence.traces(terms), evidence.targets
    left = least_squares(features, target)[1]
    for _ in range(6):
        nudged = evidence.traces([terms[i]._replace(lag=terms[i].lag * math.exp(_NUDGE)) for i in lagged])
        slopes = (nudged - features[lagged]) / _NUDGE
        weights = least_squares(np.vstack([features, slopes]), target)[0]
        steps = np.clip(weights[len(terms) :] / np.where(weights[lagged], weights[lagged], 1), -0.7, 0.7)
        moved = list(terms)
        for i, step in zip(lagged, steps.tolist(), strict=True):
            moved[i] = terms[i]._replace(lag=min(terms[i].lag * math.exp(step), _longest_lag(evidence)))
        features, before = evidence.traces(moved), left
        left = least_squares(features, target)[1]
        terms = moved if left < before else terms
        if left > 0.995 * before:
            break
    return terms


def _longest_lag(evidence: Evidence) -> float:
    return LONGEST_LAG * len(evidence.elapsed)


def _completed(terms: list[Term], evidence: Evidence) -> list[list[Term]]:
    """For each stream: a term for each named driver, the rest of `terms`, and its best other siblings."""
    named = [next((t for t in terms if t.driver == d), Term(d)) for d in range(evidence.named)]
    terms = [*named, *(term for term in terms if term not in named)][:MOST_TERMS]
    pool = [*terms, *map(Term, range(len(evidence.drivers)))]
    allowed = np.hstack([np.ones((len(evidence.allowed), len(terms)), np.bool_), evidence.allowed])
    allowed[:, [len(terms) + term.driver for term in terms]] = False
    chosen = np.nonzero(allowed)[1].reshape(len(allowed), -1)
    if chosen.shape[1] > MOST_TERMS:
        chosen = forward(
            standardised(evidence.traces(pool)), evidence.targets, len(terms), allowed, MOST_TERMS
        )
    return [[pool[place] for place in places] for places in chosen.tolist()]


def _promise(straight: list[list[Term]], evidence: Evidence) -> Floats:
    """For each stream and driver, the most that a few lags and a square would add to the straight lines."""
    kinds = ((SQUARE, 0.0), (SQUARE, 10.0), (LINE, 2.0), (LINE, 25.0))
    probes = [(d, shape, 0.0, lag) for d in range(len(evidence.drivers)) for shape, lag in kinds]
    shares = gains(standardised(evidence.traces(probes)), evidence.traces(straight), evidence.targets)
    return np.where(evidence.allowed, shares.reshape(len(straight), -1, len(kinds)).max(axis=2), -1)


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
    ranked = np.argsort(-promise, kind="stable")[: evidence.allowed.sum()].tolist()
    curved = {*ranked[:CURVED_DRIVERS], *range(evidence.named)}
    curves = {
        driver: [(LINE, 0.0), *(_curves(evidence, driver) if driver in curved else [])]
        for driver in sorted({*curved, *(term.driver for term in straight)})
    }
    lags = [lag for lag in LAGS if lag <= _longest_lag(evidence)]
    pool = [Term(driver, *curve, lag) for driver in curves for curve in curves[driver] for lag in lags]
    candidates = standardised(evidence.traces(pool))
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
        unit = standardised(evidence.traces(own))
        one = own[int(gains(unit, evidence.traces([rest]), evidence.targets).argmax())]
        line = Term(driver, lag=one.lag)
        other = own[int(gains(unit, evidence.traces([[*rest, line]]), evidence.targets).argmax())]
        return [rest, [*rest, line], *([[*rest, one]] if one != line else []), [*rest, line, other]]

    terms: list[Term] = []
    least = cost(terms)
    for _ in range(2):
        while len(terms) < MOST_TERMS:
            shares = gains(candidates, evidence.traces([terms]), evidence.targets)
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


def _dead_times(evidence: Evidence) -> tuple[Ints, Ints]:
    """The driver whose moves each stream's most clearly follow some rows later, and how many; or 0 rows."""
    rows = np.flatnonzero(evidence.wanted)
    moves = np.zeros((len(evidence.targets), len(evidence.elapsed) + LONGEST_DELAY))
    moves[:, rows[1:]] = np.diff(evidence.targets) * (np.diff(rows) == 1)
    moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-300)
    steps = standardised(np.diff(evidence.drivers, axis=1))
    later = np.lib.stride_tricks.sliding_window_view(moves[:, 1:], steps.shape[1], axis=1).swapaxes(0, 1)
    likeness = np.abs(later @ steps.T).transpose(1, 2, 0) * evidence.allowed[..., None]
    clear = likeness > np.maximum(2 * likeness[..., :1], 4.5 / len(rows) ** 0.5)
    return np.divmod((likeness * clear).reshape(len(moves), -1).argmax(axis=1), LONGEST_DELAY + 1)


def _shaped_with_delay(
    evidence: Evidence, straight: list[Term], driver: int, rows: int
) -> tuple[list[Term], Evidence]:
    def shaped(delay: int) -> list[Term]:
        seen = evidence.delaying(driver, delay)
        return _shaped(seen, [*straight, Term(driver)], _promise([straight], seen)[0])

    def loss(delay: int) -> float:
        seen = evidence.delaying(driver, delay)
        lagging = [t._replace(lag=t.lag or 0.5) if t.driver == driver else t for t in terms]
        return least_squares(seen.traces(tuned(lagging, seen)), seen.targets[0])[1]

    # A lag smears the response, so the likeness can peak some rows after the dead time has ended.
    terms, guess = shaped(rows), rows
    least = loss(rows)
    for step in (-1, 1):
        while 0 < rows + step <= LONGEST_DELAY and (now := loss(rows + step)) < least:
            rows, least = rows + step, now
    return terms if rows == guess else shaped(rows), evidence.delaying(driver, rows)
