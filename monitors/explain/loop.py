"""The kernel that gives each reading its expected value.

Readings are taken a *moment* at a time: those with one time all see each other's values.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitors.arrays import Bools, Bytes, Floats, Ints
from monitors.baseline.levelling import TAKEN
from monitors.explain import blame, bounds, journal, lending, levelling, peers, refit
from monitors.explain.records import (
    BLAMED,
    CLEAR,
    CROWD,
    DUE,
    EXPLAINED,
    GROUP_SIZE,
    HASTE,
    LEARNING,
    LONGEST_DELAY,
    MEDIUM,
    MISSING,
    MOST_TERMS,
    NOBODY,
    OLD,
    OUTSIDE,
    SETTLING,
    SHARING_A_TURN,
    Record,
    Tables,
)
from monitors.explain.terms import GAP, LARGEST, curve, uptake
from monitors.jit import kernel, part

#: A driver is outside its range when it is beyond it by this share of the range's width. Siblings get more
#: room: nobody vouched that they drive the stream, and the stream is charted by itself as well.
MARGIN_NAMED, MARGIN_SIBLING = 0.05, 1.0
#: While the stream reads as expected, the range moves out to its driver over about this many readings.
WIDENS = 64
#: The lags count as settled once they may be wrong by no more than this many sd.
SETTLED = 0.3
#: Less doubt than this is none, so that it need not be followed any more.
_NO_DOUBT = 1e-9
#: In sd: a lasting error this large is a fault, and no flaw of the relation.
LASTING = 2.0
#: The most blocks of the journal that one reading can need.
MOST_BLOCKS = 1 + GROUP_SIZE + MOST_TERMS

#: Why a reading is withheld: its stream cannot learn from it, or it has no expected value just now.
TOO_SOON, HINDERED = 1, 2

# The cells of `Verdicts.tally`. The learners are counted when that is first needed, and are -1 until then.
JOURNALLED, FILLED, ROOM_NEEDED, LEARNERS = range(4)


class Heard(NamedTuple):
    """One entry a reading. One with no relation is only a driver, and one with no channel is ignored."""

    channels: Ints
    relations: Ints
    values: Floats
    times: Floats
    moments: Ints
    muted: Bools


class Verdicts(NamedTuple):
    """The first six have one entry a reading."""

    expected: Floats
    withheld: Bytes
    #: The driver that it is the witness against.
    suspects: NDArray[np.int32]
    #: Whether peers vouch for it, whether it was learned from, and whether its stream has a relation.
    shared: Bools
    gathered: Bools
    explained: Bools
    #: The places of the readings that ended their streams' learning or ask for a loan.
    filled: Ints
    #: One entry a relation.
    changed: Bools
    tally: Ints


@part
def _hold(relation: Record, why: int, cause: int) -> None:
    relation.hold, relation.cause = why, cause
    relation.held += 1
    relation.holds |= 1 << why


@part
def _take_turn(tables: Tables, relation: Record, learn: int, tally: Ints) -> None:
    """Settle when a stream that begins to learn will end: with its siblings, and before most of a crowd."""
    if tally[LEARNERS] < 0:
        tally[LEARNERS] = 0
        for other in tables.relations:
            tally[LEARNERS] += other.phase <= DUE and other.count > 0
    group = tables.channels[relation.channel].group
    first = tables.channels[relation.channel if group == NOBODY else group]
    if not first.turn:
        turns = max(tally[LEARNERS] - CROWD + SHARING_A_TURN, 0) // SHARING_A_TURN
        first.turn = 1 + turns % min(1 + learn // HASTE, 1 << 14)
    relation.sooner = first.turn - 1
    tally[LEARNERS] += 1


@part
def _gather(tables: Tables, row: int, learn: int, batch: Heard, at: int, out: Verdicts) -> bool:
    """Journal a learning stream's reading. False if it is of no use."""
    relation, muted = tables.relations[row], batch.muted[at]
    for i in range(relation.named):
        term = tables.terms[row, i]
        if math.isnan(tables.channels[term.driver].time) and not math.isnan(
            tables.channels[term.otherwise].time
        ):
            term.driver = term.otherwise
        if math.isnan(tables.channels[term.driver].time):
            out.withheld[at] = TOO_SOON
            _hold(relation, MISSING, term.otherwise)
            return False
    if muted and (relation.count == 0 or relation.muted >= journal.MUTED_KEPT * learn):
        return False
    if relation.count == 0:
        _take_turn(tables, relation, learn, out.tally)
    out.tally[JOURNALLED] = journal.write(
        tables, int(relation.channel), 2 * row + muted, out.tally[JOURNALLED]
    )
    relation.muted += muted
    relation.count += not muted
    relation.time = max(relation.time, batch.times[at])
    if relation.retrying:
        out.withheld[at] = TOO_SOON
    else:
        relation.hold = CLEAR
    if relation.count + relation.sooner >= learn:
        relation.phase = DUE
    asks = tables.peers.shape[1] > 0 and not muted and lending.is_due(tables.peers[row, 0], relation, learn)
    if asks or relation.phase == DUE:
        out.filled[out.tally[FILLED]] = at
        out.tally[FILLED] += 1
    return True


@part
def _keep_drivers(tables: Tables, row: int, first_sibling: int, tally: Ints) -> None:
    """Journal the last values of a learning stream's named drivers, and of a group."""
    named, sibling = int(tables.relations[row].named), first_sibling
    while named or sibling != NOBODY:
        if named:
            named, driver = named - 1, int(tables.terms[row, named - 1].driver)
        else:
            driver, sibling = sibling, int(tables.channels[sibling].next)
        tally[JOURNALLED] = journal.write(tables, driver, int(NOBODY), tally[JOURNALLED])


@part
def _is_outside(relation: Record, term: Record, i: int, driver: Record, now: float, fits: bool) -> bool:
    beyond, named = max(now - term.high, term.low - now), i < relation.named
    if fits or not (named or relation.frozen or driver.blamed):
        step = beyond / (WIDENS if fits else refit.RECENT)
        if now > term.high:
            term.high += step
        else:
            term.low -= step
    if named:
        return bool(beyond > MARGIN_NAMED * (term.high - term.low) + 1e-3)
    return bool(beyond > MARGIN_SIBLING * (term.high - term.low) and abs(term.weight) * beyond > 0.5)


@part
def _is_unlike(term: Record, state: float, fits: bool) -> int:
    """1 if a lag is where no charted reading has seen it, as in a first cold start."""
    beyond = max(state - term.ceiling, term.floor - state)
    if fits and state > term.ceiling:
        term.ceiling += beyond / WIDENS
    elif fits:
        term.floor -= beyond / WIDENS
    return int(beyond > 2 * MARGIN_NAMED * (term.ceiling - term.floor) + 1e-3)


@part
def _follow(tables: Tables, row: int, i: int, now: float, elapsed: float, muted: bool) -> float:
    """A term's state, if it has a curve, a lag or a dead time, or its driver is old or outside its range."""
    relation, term = tables.relations[row], tables.terms[row, i]
    driver, now = tables.channels[term.driver], min(max(now, -LARGEST), LARGEST)
    fits = relation.trial**2 < 4 * relation.medium_variance and not muted
    if term.delayed:
        tables.lines[row, relation.cursor] = now
        now = tables.lines[row, (relation.cursor - relation.delay) & LONGEST_DELAY]
    unknown = elapsed > GAP * relation.pace
    if not abs(relation.time - driver.time) <= term.patience:
        relation.old |= 1 << i
        unknown = True
    elif not (muted or term.low <= now <= term.high) and _is_outside(relation, term, i, driver, now, fits):
        relation.unusable |= 1 << i
        unknown |= not fits
        # A wild value would stay in the lag long after the driver has come back.
        if term.lag > 0:
            now = min(max(now, 2 * term.low - term.high), 2 * term.high - term.low)
    shaped = curve(term.shape, term.knot, now) - term.centre
    if term.lag > 0 or term.delayed:
        share = uptake(term.lag, elapsed) if term.lag > 0 else 1.0
        shaped = term.state + share * (shaped - term.state)
        if unknown:
            relation.doubt += (
                3 * share * abs(term.weight) * math.sqrt(tables.covariances[row, i * (i + 3) // 2])
            )
        if i < relation.named and not (muted or term.floor <= shaped <= term.ceiling):
            relation.unusable |= _is_unlike(term, shaped, fits) << i
    return float(shaped)


@part
def _fade_doubt(tables: Tables, row: int, elapsed: float) -> None:
    """As fast as the slowest lag catches up."""
    relation, longest = tables.relations[row], 0.0
    for i in range(relation.terms):
        term = tables.terms[row, i]
        longest = max(longest, term.lag + term.delayed * relation.delay * relation.pace)
    relation.doubt *= 1 - uptake(longest, elapsed) if longest and relation.doubt > _NO_DOUBT else 0.0


@part
def _predict(tables: Tables, row: int, value: float, time: float, muted: bool) -> None:
    """Move the terms on to `time`, and note the residual and what is wrong with the drivers."""
    relation = tables.relations[row]
    elapsed, relation.time = abs(time - relation.time), time  # a clock that steps back leaves a gap too
    if relation.doubt:
        _fade_doubt(tables, row, elapsed)
    if relation.delay:
        relation.cursor = (relation.cursor + 1) & LONGEST_DELAY
    total, wary, relation.old, relation.unusable = 0.0, 0, 0, 0
    for i in range(relation.terms):
        term = tables.terms[row, i]
        driver = tables.channels[np.uint32(term.driver)]  # unsigned, which spares a check
        now = (driver.value - term.origin) * term.scale
        straight = not (term.shape or term.delayed or term.lag)
        usual = term.low <= np.float32(now) <= term.high
        if straight and usual and abs(time - driver.time) <= term.patience:
            state = np.float32(now) - term.centre
        else:
            state = np.float32(_follow(tables, row, i, now, elapsed, muted))
        term.state, total, wary = state, total + term.weight * state, wary | driver.blamed
    relation.unusable, relation.wary = relation.unusable | relation.old, wary
    beyond = tables.peers[row, 0].beyond if tables.peers.shape[1] else 0.0
    relation.residual = (value - beyond - relation.level) / relation.sd - total
    if not muted:
        bounds.widen(relation, value)
    if tables.peers.shape[1] and not (muted or relation.unusable or relation.tentative):
        peer = tables.peers[row, 0]
        peer.error = bounds.bounded(relation, value, relation.residual, peer.usual) * relation.sd


@part
def _left(tables: Tables, row: int, value: float, residual: float) -> float:
    """What is left of a reading, once its expected value is possible and allows for its peers' error."""
    relation = tables.relations[row]
    if not tables.peers.shape[1]:
        return bounds.bounded(relation, value, residual, math.nan)
    peer = tables.peers[row, 0]
    residual = peers.steadied(peer, bounds.bounded(relation, value, residual, peer.usual))
    return bounds.bounded(relation, value, residual, peer.usual)


@part
def _weigh(tables: Tables, row: int, value: float, muted: bool, work: Floats) -> None:
    """Note how far the stream is from its expected value, and let it vote on its drivers."""
    relation = tables.relations[row]
    if tables.peers.shape[1] and not muted:
        tables.peers[row, 0].shared = peers.shared_error(tables, row, work)
    sound = not (muted or relation.unusable or relation.doubt > SETTLED)
    if sound and tables.levels[row, TAKEN]:
        levelling.take(tables, row, relation)
    left = _left(tables, row, value, relation.residual)
    if not muted:
        relation.trial += (min(max(left, -100.0), 100.0) - relation.trial) / MEDIUM
    score = blame.weigh(relation, left) if sound else 0.0
    if sound and not relation.tentative:
        tables.channels[np.uint32(relation.channel)].score = abs(score)
    blame.vote(tables, row, relation, score, sound)


@part
def _without(tables: Tables, row: int, dropped: int, work: Floats) -> float:
    """The residual without the `dropped` terms, brought to its usual size; NaN if they are needed."""
    relation = tables.relations[row]
    if relation.spared != dropped:
        refit.spare(tables, row, relation, dropped, work)
    if not relation.shrink:
        return math.nan
    residual = relation.residual
    for i in range(relation.terms):
        term = tables.terms[row, i]
        residual += (float(term.weight) - term.spare) * term.state
    return float(residual * relation.shrink)


@part
def _conclude(
    tables: Tables, row: int, batch: Heard, at: int, any_blamed: bool, out: Verdicts, work: Floats
) -> None:
    """Give the reading its expected value, or say why it has none; and learn from it."""
    relation = tables.relations[row]
    own = tables.channels[relation.channel]
    blamed = blame.blamed_terms(tables, row, relation) if any_blamed or relation.wary or relation.named else 0
    dropped, residual = blamed | relation.unusable, relation.residual
    if dropped:
        residual = _without(tables, row, dropped, work)
    if not math.isnan(residual):
        residual = _left(tables, row, batch.values[at], residual)
        if dropped and tables.peers.shape[1]:
            residual = peers.unbiased(tables.peers[row, 0], residual)
    if relation.tentative:
        refit.try_out(relation, batch.values[at])
    elif math.isnan(residual):
        why = OLD if relation.old else OUTSIDE if relation.unusable else BLAMED
        causes, first = relation.old or relation.unusable or blamed, 0
        while not causes >> first & 1:
            first += 1
        _hold(relation, why, tables.terms[row, first].driver)
    elif relation.doubt > SETTLED:
        _hold(relation, SETTLING, NOBODY)
    else:
        relation.hold = CLEAR
        out.expected[at] = batch.values[at] - residual * relation.sd * (abs(residual) > relation.grain)
        for i in range(relation.named):
            driver = tables.terms[row, i].driver
            if tables.channels[driver].witness == row and tables.channels[driver].accused:
                out.suspects[at] = driver
    if relation.hold != CLEAR:
        out.withheld[at] = HINDERED
    if relation.unusable or relation.doubt > SETTLED:
        own.score = 0.0 if math.isnan(out.expected[at]) else abs(blame.weigh(relation, residual))
    if tables.peers.shape[1] and tables.peers[row, 0].settling and not dropped:
        lending.settle(tables.peers[row, 0], relation)
    if relation.frozen or relation.old or (relation.named and (dropped or own.blamed)):
        return
    relation.count += 1
    # Among peers a lasting error is the machine's own. Slopes that learned from it would hide it, and once a
    # large one had become its usual size, its peers would go by it again.
    suspect = tables.peers.shape[1] > 0 and own.blamed > 0
    if not (suspect and relation.slow**2 > LASTING**2 * relation.variance):
        blame.follow_size(relation)
    if relation.count % refit.LEARN_EVERY == 0 and not suspect:
        refit.learn(tables, row, relation, work)


@part
def _compare(tables: Tables, batch: Heard, start: int, end: int, out: Verdicts, work: Floats) -> None:
    """Let the readings of one moment meet their peers'."""
    for at in range(start, end):
        row = batch.relations[at]
        if row != NOBODY and not math.isnan(batch.values[at]):
            peers.publish(tables, row, batch.values[at], batch.times[at], batch.muted[at])
    for at in range(start, end):
        if batch.relations[at] != NOBODY and not math.isnan(batch.values[at]):
            out.shared[at] = peers.consult(tables, batch.relations[at], work)


@part
def _learn(
    tables: Tables, learn: int, siblings: bool, batch: Heard, start: int, end: int, out: Verdicts
) -> None:
    """Journal a moment. Streams' own readings go first, since they are tagged."""
    for at in range(start, end):
        row = batch.relations[at]
        out.gathered[at] = (
            row != NOBODY
            and tables.relations[row].phase == LEARNING
            and not math.isnan(batch.values[at])
            and _gather(tables, row, learn, batch, at, out)
        )
    kept = NOBODY
    for at in range(start, end):
        if out.gathered[at]:
            group = int(tables.channels[batch.channels[at]].group) if siblings else NOBODY
            _keep_drivers(tables, batch.relations[at], NOBODY if group == kept else group, out.tally)
            kept = group


@part
def _explain(tables: Tables, batch: Heard, start: int, end: int, out: Verdicts, work: Floats) -> None:
    """Each step is taken for all the streams of a moment before the next, which looks at the others.

    An index that is known to be no less than 0 costs less.
    """
    channels, relations, any_blamed = tables.channels, tables.relations, False
    for at in range(start, end):
        row = batch.relations[at]
        if out.explained[at] and row >= 0:
            _predict(tables, row, batch.values[at], batch.times[at], batch.muted[at])
    for at in range(start, end):
        row = batch.relations[at]
        if out.explained[at] and row >= 0:
            _weigh(tables, row, batch.values[at], batch.muted[at], work)
    for at in range(start, end):
        row = batch.relations[at]
        if row >= 0 and relations[row].phase == EXPLAINED:
            own = channels[np.uint32(relations[row].channel)]
            if batch.muted[at]:
                own.score = 0
            own.blamed = blame.is_culprit(tables, row, relations[row], own)
            any_blamed |= own.blamed > 0
            blame.count_votes(tables, row, relations[row])
        if row >= 0 and tables.peers.shape[1]:
            peers.note_astray(tables, row)
    for at in range(start, end):
        row = batch.relations[at]
        if out.explained[at] and row >= 0 and not batch.muted[at]:
            _conclude(tables, row, batch, at, any_blamed, out, work)


@kernel
def run(
    tables: Tables, learn: int, siblings: bool, batch: Heard, start: int, out: Verdicts, work: Floats
) -> int:
    """Take whole moments from `start` on. Returns where it stopped: early if fits or journal room are due."""
    channels, relations = tables.channels, tables.relations
    while 0 <= start < len(batch.values) and not out.tally[FILLED]:
        end, learners, explained = start, 0, False
        while end < len(batch.values) and batch.moments[end] == batch.moments[start]:
            number, row = batch.channels[end], batch.relations[end]
            if number >= 0:
                if channels[number].current:  # a stream's second reading begins a new moment
                    break
                channels[number].current = 1
            phase = DUE
            if row >= 0:
                phase, out.changed[row] = relations[row].phase, True
            learners, explained = learners + (phase == LEARNING), explained | (phase == EXPLAINED)
            out.explained[end] = phase == EXPLAINED and not math.isnan(batch.values[end])
            end += 1
        room = min(learners * MOST_BLOCKS, len(channels))
        cramped = out.tally[JOURNALLED] + room > len(tables.journal)
        for at in range(start, end):
            number = batch.channels[at]
            if number >= 0:
                channel = channels[number]
                channel.current = 0
                if not cramped and not math.isnan(batch.values[at]):
                    channel.value, channel.time = batch.values[at], batch.times[at]
                    channel.journalled, channel.heard = 0, 1
        if cramped:
            out.tally[ROOM_NEEDED] = room
            return start
        if tables.peers.shape[1]:
            _compare(tables, batch, start, end, out, work)
        if learners:
            _learn(tables, learn, siblings, batch, start, end, out)
        if explained or tables.peers.shape[1]:
            _explain(tables, batch, start, end, out, work)
        start = end
    return start
