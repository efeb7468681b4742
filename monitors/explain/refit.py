"""Keeping a relation's weights up to date, and finding weights that do without some of its terms.

Only slopes are learned again, and only from moves about the recent mean. The level stays where the baseline
put it. So a slow fault, which is a move of the mean, is never learned.
"""

import math

from monitors.arrays import Floats
from monitors.explain.records import MOST_TERMS, Record, Tables
from monitors.jit import part

#: Every so many readings one is learned from, and the weights are solved for.
LEARN_EVERY, SOLVE_EVERY = 4, 512
#: In readings: the span of the recent mean, of the covariances, and of the move to new weights.
RECENT, MEMORY, BLEND = 1000, 10_000, 500
#: The baseline's covariances count as this many readings.
BASELINE_WORTH = 1000
#: No reading counts for more than one this many sd from the mean would.
LARGE = 3.0
RIDGE = 0.01
#: The ridge is for a variance of at least this, or a term that stands still for months gets a huge weight.
QUIETEST = 0.1
#: A tentative relation must cut the mean size of the stream's moves to this share.
PROVEN = 0.85
#: Spare weights will not do if they leave more than this many times the variance.
MOST_INFLATION = 4.0
#: The lines of the scratch matrix, after those of the terms.
RIGHT = MOST_TERMS


@part
def _at(one: int, other: int) -> int:
    high, low = max(one, other), min(one, other)
    return high * (high + 1) // 2 + low


@part
def _solve(tables: Tables, row: int, count: int, without: int, ridge: float, work: Floats) -> None:
    """Replace the covariances with the terms in `work[RIGHT]` by weights, which are 0 for those `without`."""
    for i in range(count):
        for j in range(i + 1):
            dropped = (without >> i | without >> j) & 1
            total = 0.0 if dropped else float(tables.covariances[row, _at(i, j)])
            floor = ridge * max(total, QUIETEST)
            for k in range(j):
                total -= work[i, k] * work[j, k]
            work[i, j] = math.sqrt(max(total, 0.0) + floor) if i == j else total / work[j, j]
        total = 0.0 if without >> i & 1 else work[RIGHT, i]
        for k in range(i):
            total -= work[i, k] * work[RIGHT, k]
        work[RIGHT, i] = total / work[i, i]
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            work[RIGHT, i] -= work[k, i] * work[RIGHT, k]
        work[RIGHT, i] /= work[i, i]


@part
def learn(tables: Tables, row: int, relation: Record, work: Floats) -> None:
    """Take in the reading at hand."""
    count, left, size = int(relation.terms), relation.residual, 0.0
    for i in range(count):
        term = tables.terms[row, i]
        left += (term.weight - term.first) * term.state
        term.weight += (term.target - term.weight) * (LEARN_EVERY / BLEND)
        work[RIGHT, i] = term.state - term.drift
        term.drift += work[RIGHT, i] * (LEARN_EVERY / RECENT)
    work[RIGHT, count] = left - relation.drift
    relation.drift += work[RIGHT, count] * (LEARN_EVERY / RECENT)
    for i in range(count + 1):
        size += work[RIGHT, i] ** 2 / (tables.covariances[row, _at(i, i)] + 1e-6)
    gain = LEARN_EVERY / min(relation.count + BASELINE_WORTH, MEMORY)
    weight, at = gain / max(size / (count + 1) / LARGE**2, 1.0), 0
    for i in range(count + 1):
        for j in range(i + 1):
            tables.covariances[row, at] += (
                weight * work[RIGHT, i] * work[RIGHT, j] - gain * tables.covariances[row, at]
            )
            at += 1
    relation.spared = 0
    if relation.count % SOLVE_EVERY == 0:
        for i in range(count):
            work[RIGHT, i] = tables.covariances[row, _at(count, i)]
        _solve(tables, row, count, 0, RIDGE, work)
        for i in range(count):
            tables.terms[row, i].target = tables.terms[row, i].first + work[RIGHT, i]


@part
def try_out(relation: Record, value: float) -> None:
    """Adopt a tentative relation once it has predicted readings that it had not learned from."""
    own, left = (
        (value - relation.level) / relation.sd - relation.own_mean,
        relation.residual - relation.left_mean,
    )
    relation.own_mean += own / RECENT
    relation.left_mean += left / RECENT
    relation.own_size += (abs(own) - relation.own_size) / RECENT
    relation.left_size += (abs(left) - relation.left_size) / RECENT
    if relation.count >= SOLVE_EVERY and relation.left_size < PROVEN * relation.own_size:
        relation.tentative = 0


@part
def spare(tables: Tables, row: int, relation: Record, without: int, work: Floats) -> None:
    """Let the other terms stand in for those `without`, if they can."""
    relation.spared, relation.shrink = without, 0.0
    count, lost = int(relation.terms), 0.0
    for i in range(count):
        if without >> i & 1 and not tables.terms[row, i].dispensable:
            return
        work[RIGHT, i] = 0.0
        for j in range(count):
            work[RIGHT, i] += (
                (without >> j & 1) * tables.terms[row, j].weight * tables.covariances[row, _at(i, j)]
            )
        lost += (without >> i & 1) * tables.terms[row, i].weight * work[RIGHT, i]
        work[RIGHT + 1, i] = work[RIGHT, i]
    _solve(tables, row, count, without, 1e-6 if relation.frozen else RIDGE, work)
    for i in range(count):
        term = tables.terms[row, i]
        term.spare = 0.0 if without >> i & 1 else term.weight + work[RIGHT, i]
        lost -= work[RIGHT, i] * work[RIGHT + 1, i]
    inflation = 1 + max(lost, 0.0) / relation.variance
    if inflation <= MOST_INFLATION:
        relation.shrink = inflation**-0.5
