"""The bank's part of a reading whose baseline decides for itself: its siblings' evidence, and hard limits."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.bank.layout import COUNT, GRADE, HEADER, LEARNING, OPEN, PACE, PHASE, RAISED, TIME, Layout
from monitors.bank.pace import GAP_INTERVALS
from monitors.baseline.decider import KNOWN_STREAMS, KNOWN_TERMS, OLDER_NEWS, Situation
from monitors.jit import Cells, cells, kernel, part

OPEN_SIDE, FACTOR, SHARERS, STREAMS, FIRST, SECOND, IS_NEW, MIN_CHANGE, RESTARTS, CORRECTION = range(
    len(Situation._fields)
)
#: A decider is asked to work out its limits afresh after this many readings.
REFRESH = 64


class Pools(NamedTuple):
    """The streams whose evidence is pooled. Each has the first of its pool, and the next one round."""

    first: Ints
    next: Ints

    @classmethod
    def of(cls, labels: Ints) -> "Pools":
        """Streams with one label are a pool. One with a negative label is alone."""
        streams = np.arange(len(labels))
        labels = np.where(labels < 0, -1 - streams, labels)
        order = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[order], prepend=labels[order[:1]] - 1))
        first, following = np.empty_like(order), np.empty_like(order)
        first[order] = np.repeat(order[starts], np.diff(starts, append=len(order)))
        following[order] = np.roll(order, -1)
        following[order[np.roll(starts, -1) - 1]] = order[starts]
        return cls(first, following)


@kernel
def _survey(at: Layout, rows: Cells, ring: Ints, stream: int, situation: Cells) -> int:
    """Note the siblings' strongest evidence, as it was before this moment. Returns how many are watched."""
    row, count, sibling = cells(rows, stream * at.width), 1, ring[stream]
    while sibling != stream:
        other = cells(rows, sibling * at.width)
        count += other[PHASE] != LEARNING and other[COUNT] > 0
        if not abs(row[TIME] - other[TIME]) > GAP_INTERVALS * max(row[PACE], other[PACE]):
            same_moment = other[TIME] == row[TIME]
            news = other[HEADER + at.guards + OLDER_NEWS] if same_moment else other[at.news_at]
            situation[SECOND] = max(situation[SECOND], min(situation[FIRST], news))
            situation[FIRST] = max(situation[FIRST], news)
        sibling = ring[sibling]
    return count


@part
def situate(at: Layout, rows: Cells, ring: Ints, stream: int, sides: Cells, situation: Cells) -> None:
    """Fill in the cells of a `Situation` that differ from stream to stream."""
    row = cells(rows, stream * at.width)
    tracks, terms = cells(row, HEADER + at.guards), (row[GRADE] + 1) * row[RAISED] * situation[SHARERS]
    terms *= situation[CORRECTION]
    is_new = terms != tracks[KNOWN_TERMS] or int(row[COUNT]) % REFRESH == 0
    situation[FIRST] = situation[SECOND] = 0.0
    if is_new or row[at.news_at] > 0:
        count = _survey(at, rows, ring, stream, situation) if stream < len(ring) else 1
        if is_new:
            tracks[KNOWN_TERMS], tracks[KNOWN_STREAMS] = terms, count
    situation[OPEN_SIDE] = sides[int(row[OPEN]) - 1] if row[OPEN] else -1.0
    situation[FACTOR], situation[STREAMS], situation[IS_NEW] = row[RAISED], tracks[KNOWN_STREAMS], is_new


@kernel
def has_company(at: Layout, rows: Cells, ring: Ints, stream: int) -> bool:
    """Whether a sibling is in alarm."""
    sibling = ring[stream] if stream < len(ring) else stream
    while sibling != stream and not rows[sibling * at.width + OPEN]:
        sibling = ring[sibling]
    return bool(sibling != stream)


def situations(at: Layout, rows: Floats, shared: Floats) -> Floats:
    """The situation of each of `rows` between readings. `shared` has what is the same for all."""
    found = np.tile(shared, (len(rows), 1))
    found[:, FACTOR], found[:, STREAMS] = rows[:, RAISED], rows[:, HEADER + at.guards + KNOWN_STREAMS].clip(1)
    return found
