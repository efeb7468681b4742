"""Finding a relation's new level after a repair. Its terms and its noise are kept."""

import math

import numpy as np

from monitors.arrays import Bools, Ints
from monitors.baseline import levelling
from monitors.baseline.levelling import ALARMED, FIRST, LAST, MEAN, MEAN_CELLS, MEANS, TAKEN
from monitors.explain.blame import SUSPICIOUS
from monitors.explain.records import EXPLAINED, NOBODY, Record, Tables
from monitors.explain.terms import curve
from monitors.jit import cells, part

#: A line of `Tables.levels`. Its mean is of the residuals under the old level.
CELLS = MEANS + MEAN_CELLS
#: Whose alarm was open when a search began.
_A_DRIVERS, _OWN = 1, 2


def begin(tables: Tables, rows: Ints, in_alarm: Bools) -> Ints:
    """Start on `rows`, and on the relations that their streams drive, but for those that are `in_alarm`.

    A driver that one of them has accused is taken to be mended too. Returns all that were started.
    """
    relations, channels = tables.relations[: len(in_alarm)], tables.channels
    accused = np.flatnonzero(np.isin(channels["witness"], rows) & (channels["accused"] > 0))
    mended = np.concatenate([relations["channel"][rows], accused])
    in_use = np.arange(tables.terms.shape[1]) < relations["terms"][:, None]
    drivers = np.where(in_use, tables.terms["driver"][: len(in_alarm)], NOBODY)
    wanted = np.isin(drivers, mended).any(axis=1) & ~in_alarm
    wanted[rows] = True
    started = np.flatnonzero(wanted & (relations["phase"] == EXPLAINED))
    tables.levels[started, MEANS:] = 0
    echoes = np.isin(drivers[started], [*relations["channel"][in_alarm], *accused]).any(axis=1)
    tables.levels[started, TAKEN] = 1
    whose = np.where(in_alarm[started], _OWN, _A_DRIVERS * echoes)
    tables.levels[started, ALARMED] = np.maximum(tables.levels[started, ALARMED], whose)
    for field in ("medium", "slow", "trial"):
        relations[field][started] = 0
    channels["score"][mended] = channels["blamed"][mended] = 0
    channels["witness"][accused], channels["accused"][accused] = NOBODY, 0
    return started


@part
def _take_place(peer: Record) -> None:
    """A stream that has left its usual place among its peers now has a new one, and misleads them no more."""
    if not peer.low <= peer.gap <= peer.high:
        peer.offset, peer.apart, peer.gap = peer.offset + peer.gap, peer.apart + peer.gap, 0


@part
def _move_driver(tables: Tables, channel: int, distance: float) -> None:
    """Let its siblings' terms measure a stream from its new level.

    One that is finding its own level has allowed for the move already. Any other is in alarm, and comes out
    of that only if the alarm was an echo of this stream's.
    """
    driver = tables.channels[channel]
    for row in range(len(tables.relations)):
        relation = tables.relations[row]
        for i in range(relation.named, relation.terms):
            term = tables.terms[row, i]
            if term.driver == channel:
                now, move = (driver.value - term.origin) * term.scale, distance * term.scale
                change = curve(term.shape, term.knot, now) - curve(term.shape, term.knot, now - move)
                term.origin, term.state, term.drift = term.origin + distance, term.state - change, 0
                relation.level += term.weight * change * relation.sd * (tables.levels[row, TAKEN] > 0)
                for place in range(tables.lines.shape[1] * term.delayed):
                    tables.lines[row, place] -= move


@part
def take(tables: Tables, row: int, relation: Record) -> None:
    """Move the level to the mean so far. The reading at hand keeps its distance from the mean before it."""
    search = cells(tables.levels, row * CELLS)
    count, before = search[TAKEN], search[MEANS + MEAN]
    if count > FIRST and tables.channels[relation.channel].score > SUSPICIOUS:
        return
    shared = tables.peers[row, 0].shared if tables.peers.shape[1] else 0.0
    levelling.add(
        cells(search, MEANS), count, relation.residual - shared + before, math.sqrt(relation.variance)
    )
    after, search[TAKEN] = search[MEANS + MEAN], count + 1
    relation.residual = relation.residual if count > 3 else shared
    # A driver's move may shift it by too little to be sure of so soon, and yet enough to raise an alarm.
    moved = levelling.has_moved(after, math.sqrt(relation.medium_variance), search[ALARMED])
    stays = count == FIRST and not (moved or search[ALARMED] == _A_DRIVERS)
    relation.level += (after * (not stays) - before) * relation.sd
    if count == FIRST and not stays:
        relation.drift = relation.spared = 0
        if search[ALARMED] == _OWN:
            _move_driver(tables, relation.channel, after * relation.sd)
        # With no alarm to say which stream moved, no driver is known well enough to be stood in for.
        for i in range(0 if search[ALARMED] else relation.terms):
            tables.terms[row, i].dispensable = 0
    if count == FIRST and tables.peers.shape[1]:
        _take_place(tables.peers[row, 0])
    search[ALARMED] *= count < FIRST
    if stays or count >= LAST:
        search[TAKEN] = 0
