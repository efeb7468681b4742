"""Deciding which stream is at fault when several disagree with their expected values.

A faulty sensor spoils the expected value of every stream that it explains. Among siblings, which explain
each other, the faulty one has the largest standardised residual. A named driver has no residual, so the
streams that depend on it vote: if most read as if it were off, the first of them speaks for all.
"""

import math

from monitors.explain.records import MEDIUM, NOBODY, SLOW, Record, Tables
from monitors.jit import part

#: In sd: a sibling is blamed above the first score and until it falls below the second.
SUSPICIOUS, CALM = 3.5, 2.5
#: A stream votes against its named drivers above this score.
VOTES = 2.7
#: Above this one it is about to raise an alarm, so the others that vote are held for this many readings.
SURE, HEARING = 4.0, 4
#: A majority stands for this many readings for each that it has lasted, up to a most.
STANDS, STANDS_AT_MOST = 4, 1000
#: A witness is replaced once the others have each had about this many readings without it.
AWAY = 30
#: Unless the relation is frozen, the usual size of residuals is followed over this many readings.
SIZE_MEMORY = 8000
_LARGEST = 1e6


@part
def weigh(relation: Record, residual: float) -> float:
    """Take in a residual. Returns its score: the largest, in sd, of it and its averages, with its sign."""
    residual = min(max(residual, -_LARGEST), _LARGEST)
    relation.medium += (residual - relation.medium) / MEDIUM
    relation.slow += (residual - relation.slow) / SLOW
    # One reading exceeds a given score far more often than an average does, so it counts for less.
    square, signed = 0.7 * residual**2 / relation.variance, residual
    if relation.medium**2 > square * relation.medium_variance:
        square, signed = relation.medium**2 / relation.medium_variance, relation.medium
    if relation.slow**2 > square * relation.slow_variance:
        square, signed = relation.slow**2 / relation.slow_variance, relation.slow
    return math.copysign(math.sqrt(square), signed)


@part
def follow_size(relation: Record) -> None:
    gain = 1 / min(relation.count + 1000, SIZE_MEMORY)
    most = SUSPICIOUS**2
    relation.variance += gain * (min(relation.residual**2, most * relation.variance) - relation.variance)
    relation.medium_variance += gain * (
        min(relation.medium**2, most * relation.medium_variance) - relation.medium_variance
    )
    relation.slow_variance += gain * (
        min(relation.slow**2, most * relation.slow_variance) - relation.slow_variance
    )


@part
def _appoint(driver: Record, row: int, voting: bool, against: bool, newly_sure: bool) -> None:
    """Settle whether this stream is the witness against a driver."""
    driver.unanswered += voting
    vacant = driver.witness == NOBODY or driver.unanswered > AWAY * (driver.voters + 1)
    if newly_sure and (vacant or not (driver.accused or driver.hearing)):
        # Streams of other assets come later in the same moment, so they are given time to agree.
        driver.witness, driver.hearing = row, HEARING
    elif driver.witness == row:
        driver.accused = max(driver.accused - voting, 0)
        driver.hearing = max(driver.hearing - 1, 0)
        if not (against or driver.accused or driver.hearing):
            driver.witness = NOBODY
    elif vacant and voting:
        driver.witness = row if against or driver.accused else NOBODY
        driver.hearing = 0
    if voting and (driver.witness == row or driver.witness == NOBODY):
        driver.unanswered = 0


@part
def vote(tables: Tables, row: int, relation: Record, score: float, voting: bool) -> None:
    """Replace the stream's votes on its named drivers."""
    for i in range(relation.named):
        term = tables.terms[row, i]
        if not term.voter:
            continue
        driver = tables.channels[term.driver]
        now = (1 if score * term.weight < 0 else -1) if voting and abs(score) > VOTES else 0
        driver.voters += voting - term.voting
        driver.votes += now - term.vote
        term.voting, term.vote = voting, now
        sure = now != 0 and abs(score) > (VOTES if term.sure else SURE)
        _appoint(driver, row, voting, now != 0, sure and not term.sure)
        term.sure = sure


@part
def count_votes(tables: Tables, row: int, relation: Record) -> None:
    """Count the votes on the drivers that this stream is the witness of."""
    for i in range(relation.named):
        driver = tables.channels[tables.terms[row, i].driver]
        if driver.witness == row and abs(driver.votes) >= 2 and 2 * abs(driver.votes) >= driver.voters:
            driver.accused = min(driver.accused + STANDS, STANDS_AT_MOST)


@part
def is_culprit(tables: Tables, row: int, relation: Record, own: Record) -> bool:
    """Whether the stream is far from its expected value, and none of its drivers is further from theirs."""
    if relation.tentative or own.score <= (CALM if own.blamed else SUSPICIOUS):
        return False
    for i in range(relation.terms):
        driver = tables.channels[tables.terms[row, i].driver]
        if driver.score > own.score and not relation.unusable >> i & 1:
            return False
    return True


@part
def blamed_terms(tables: Tables, row: int, relation: Record) -> int:
    """A bit for each term whose driver looks faulty.

    Two siblings with no third are equally far from each other, so neither gives way to the other.
    """
    blamed, own, others = 0, tables.channels[relation.channel], relation.named > 0
    sibling = NOBODY
    for i in range(relation.terms):
        if not tables.channels[tables.terms[row, i].driver].of_peers:
            others |= sibling != NOBODY and tables.terms[row, i].driver != sibling
            sibling = tables.terms[row, i].driver
    for i in range(relation.terms):
        term = tables.terms[row, i]
        driver = tables.channels[term.driver]
        outvoted = term.voter and driver.witness != row and (driver.accused or (driver.hearing and term.vote))
        if outvoted or (others and driver.blamed and not own.blamed):
            blamed |= 1 << i
    return blamed
