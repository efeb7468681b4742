"""A new machine's stream begins with the relation of a peer, put at its own level.

Its slopes then become its own as any relation's do, and its level over its first `peers.LEARNED` readings.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.explain import journal, peers, records
from monitors.explain.records import BY_RELATION, LONGEST_DELAY, NOBODY, Record, Tables
from monitors.explain.terms import LARGEST, Term, traces
from monitors.jit import part

#: Given a lender, a borrower and a channel that drives the first, the channel that is the same to the second.
Counterpart = Callable[[int, int, int], int]

#: A stream asks after this many readings, and again each time that they have doubled. A crowd takes turns.
FIRST_ASKS = 24
#: One that will have its own baseline within a day waits for that. Times are microseconds.
WORTH_WAITING = 86_400e6
#: So many peers are tried. A relation suits if its errors vary by no more than so many times the lender's.
TRIED, SUITS = 4, 2.0
#: A level settles only on readings whose recent mean is within this many of its sd.
ORDINARY = 4.0


@part
def is_due(peer: Record, relation: Record, learn: int) -> bool:
    """Whether a learning stream is to ask for a loan now."""
    times, over = divmod(relation.count, FIRST_ASKS)
    asks = times > 0 and over == relation.sooner % FIRST_ASKS and times & (times - 1) == 0
    slow = 2 * relation.count < learn and peer.beat * learn > WORTH_WAITING
    return bool(asks and slow and peer.has_elder and not peer.relearning)


@part
def settle(peer: Record, relation: Record) -> None:
    """Move a borrowed level towards the mean of the stream's own readings."""
    peer.settling -= 1
    if relation.medium**2 < ORDINARY**2 * relation.medium_variance:
        left = min(max(relation.residual, -ORDINARY), ORDINARY)
        relation.level += left * relation.sd / (peers.LEARNED - peer.settling)


def owners(tables: Tables) -> Ints:
    """For each channel, the first relation of its stream, or of the stream whose peers it is the mean of."""
    rows, found = np.arange(len(tables.links))[::-1], np.full(len(tables.channels), NOBODY)
    found[tables.links["channel"][rows]] = found[tables.relations["channel"][rows]] = rows
    return found


def borrow(tables: Tables, row: int, counterpart: Counterpart, owned: Ints) -> int:
    """Give a learning stream the relation that suits it best. Returns the lender, or `NOBODY`.

    `owned` is what `owners` gave.
    """
    trials = (
        _tried(tables, row, lender, counterpart, owned) for lender in islice(_elders(tables, row), TRIED)
    )
    suited = [trial for trial in trials if trial and trial[0] <= SUITS]
    if not suited:
        return NOBODY
    _, lender, level, values, terms = min(suited, key=lambda trial: trial[0])
    own, peer = tables.relations[row].copy(), tables.peers[row, 0].copy()
    for name in BY_RELATION:
        getattr(tables, name)[row] = getattr(tables, name)[lender]
    relation, theirs = tables.relations[row], tables.peers[lender, 0]
    for field in ("channel", "time", "hold", "holds", "held", "cause", "named"):
        relation[field] = own[field]
    for field in ("count", "medium", "slow", "trial", "drift", "spared", "frozen"):
        relation[field] = 0
    relation["level"], relation["lowest"], relation["highest"] = level, values.min(), values.max()
    tables.terms[row, : len(terms)] = terms
    peer["low"], peer["high"] = min(peer["low"], theirs["low"]), max(peer["high"], theirs["high"])
    peer["least"], peer["most"] = theirs["least"], theirs["most"]
    peer["settling"], peer["borrowed"] = max(peers.LEARNED - own["count"], 0), 1
    tables.peers[row, 0] = peer
    return lender


def _elders(tables: Tables, row: int) -> Iterator[int]:
    """The next peers round the ring that have a sound relation."""
    other, looked = int(tables.links["next"][row]), 0
    while other != row and looked < peers.LOOKED_AT:
        peer, relation = tables.peers[other, 0], tables.relations[other]
        channel = tables.channels[relation["channel"]]
        if peer["heard"] and not np.isnan(channel["time"]):
            looked += 1
            doubtful = peer["settling"] or relation["tentative"] or channel["blamed"]
            if relation["phase"] == records.EXPLAINED and not doubtful:
                yield other
        other = int(tables.links["next"][other])


def _shifts(tables: Tables, channels: Ints, owned: Ints) -> tuple[Floats, Floats]:
    """For each channel: the unseen weather that is taken out of it, and what a mean of peers has carried."""
    rows = owned[channels]
    known, of_peers = tables.peers[rows, 0], tables.links["channel"][rows] == channels
    return known["beyond"] * (rows != NOBODY), known["carried"] * of_peers


def _tried(
    tables: Tables, row: int, lender: int, counterpart: Counterpart, owned: Ints
) -> tuple[float, int, float, Floats, records.Records] | None:
    """How the lender's relation does on the stream's readings so far: its errors' spread beside the lender's,
    the lender, the level that centres them, the readings, and the terms as they would now stand."""
    relation, named = tables.relations[lender], int(tables.relations["named"][row])
    terms = tables.terms[lender, : relation["terms"]].copy()
    beyond, carried = _shifts(tables, terms["driver"], owned)
    terms["driver"] = [counterpart(lender, row, driver) for driver in terms["driver"].tolist()]
    if named != relation["named"] or (terms["driver"] == NOBODY).any():
        return None
    terms["origin"] += _shifts(tables, terms["driver"], owned)[1] - carried
    terms["otherwise"][:named] = tables.terms["otherwise"][row, :named]
    terms["voting"] = terms["vote"] = terms["sure"] = 0
    times, values = journal.readings(tables, row)
    times, drivers, stamps = journal.joined(tables, times, terms["driver"].astype(np.int64))
    fresh = (times - stamps <= terms["patience"][:, None]).all(axis=0)
    judged = fresh & ~np.isnan(values) & (np.arange(len(times)) >= len(times) // 3)  # lags settle first
    if judged.sum() < FIRST_ASKS // 2:
        return None
    drivers = (drivers - (terms["origin"] + beyond)[:, None]) * terms["scale"][:, None]
    drivers = np.clip(np.where(np.isnan(drivers), drivers[:, judged][:, :1], drivers), -LARGEST, LARGEST)
    earlier = np.maximum(np.arange(len(times)) - min(int(relation["delay"]), LONGEST_DELAY), 0)
    drivers = np.where(terms["delayed"][:, None], drivers[:, earlier], drivers)
    shaped = [Term(i, *term) for i, term in enumerate(terms[["shape", "knot", "lag"]].tolist())]
    elapsed = np.diff(times, prepend=times[0])
    states = traces(shaped, drivers, elapsed, np.ones(len(times), np.bool_)) - terms["centre"][:, None]
    levels = (
        values
        - tables.peers["beyond"][lender, 0]
        - relation["sd"] * (terms["weight"].astype(np.float64) @ states)
    )[judged]
    terms["state"], terms["drift"] = states[:, -1], states[:, judged].mean(axis=1)
    spread = float(levels.std() / (relation["sd"] * np.sqrt(relation["variance"])))
    return spread, lender, float(np.median(levels)), values[judged], terms
