"""An expected value stays where its stream has been. Beyond that a curve is a guess: machines saturate."""

from monitors.explain.records import Record
from monitors.jit import part

#: While a stream is setting records, its expected value may be this many sd ahead of them.
AHEAD = 3.0
#: The range of a relation that was stored without one counts once it is of this many readings.
ENOUGH = 1000


@part
def widen(relation: Record, value: float) -> None:
    """Take in a charted reading."""
    first = relation.spanned == 0
    relation.leads = first or not relation.lowest <= value <= relation.highest
    if relation.leads:
        relation.lowest = value if first else min(relation.lowest, value)
        relation.highest = value if first else max(relation.highest, value)
    relation.spanned += relation.spanned < ENOUGH


@part
def bounded(relation: Record, value: float, residual: float, usual: float) -> float:
    """The residual of a possible expected value. What its peers say is `usual` for it is possible too."""
    low, high = relation.lowest, relation.highest
    if low <= value - residual * relation.sd <= high or relation.spanned < ENOUGH:
        return residual
    if usual > high or usual < low:
        low, high = min(low, usual), max(high, usual)
    room = AHEAD * relation.sd * relation.leads
    low, high = max(low - room, 0.0) if low >= 0 else low - room, high + room
    return float(min(max(residual, (value - high) / relation.sd), (value - low) / relation.sd))
