"""What the same tag reads on other machines of one type.

The streams of one tag and type make a ring, and each looks at the next few round it. So a reading costs the
same in any fleet. Peers give a stream:

- a driver: the mean of their readings, each less its usual offset;
- the error that their expected values share just now, which is then no fault of this stream's;
- whether the stream is keeping its usual place among them, so that a new record is only the weather's.

A machine that looks faulty is left out for all its tags, and no reading counts for more than one near the
median would. A median itself would be no good as a driver: the medians of two tags are of different machines,
and so are not related as one machine's tags are.

A relation knows nothing of weather that it has not seen. So as far as the peers are beyond the range that it
was learned in, the stream is taken to move just as they do, and the relation sees it without that move.
"""

import math

from monitors.arrays import Floats
from monitors.explain.records import EXPLAINED, LEARNING, MEDIUM, MOST_TERMS, NOBODY, SLOW, Record, Tables
from monitors.jit import part

#: A stream goes by up to so many running peers, found among so many. Of fewer than two, one could mislead it.
MOST, LOOKED_AT, FEWEST = 9, 32, 2
#: A peer's reading is too old after this many of its intervals.
FRESH = 1.5
#: A stream's offset and its place are learned from so many readings, and mean little before the second.
LEARNED, SETTLED = 1000, 16
#: Its place is kept while it is within this share of the width outside it, and widens over so many readings.
MARGIN, WIDENS = 0.25, 1000
#: How far it runs from its peers is a mean over about this many readings.
APART_MEMORY = 50_000
#: A shared error begins to count at the first score, and counts in full from the second.
CHANCE, SURE = 2.0, 3.0
#: A machine is astray if a stream has this score, or is this far outside its place. That fades.
HIGH_SCORE, FAR_OUTSIDE, FADES = 4.5, 1.5, 0.998
#: It is left out only if it is this many times as far astray as another, as weather can mislead them all.
FURTHER = 1.3
#: A peer's reading is brought to within this many of the stream's sways of the median.
NEAR = 4.0
#: In sd: so much of a residual may be noise, and so much the bias of terms that stand in for others.
NOISE, BIAS = 4.0, 1.5
#: The peers are beyond their range when they are outside it by this share of its width.
ROOM = 0.1
_SORTED = MOST_TERMS + 1


@part
def _outside(peer: Record) -> float:
    """Above 1, the stream is not in its usual place among its peers."""
    return float(
        abs(2 * peer.gap - peer.low - peer.high) / ((1 + 2 * MARGIN) * (peer.high - peer.low) + 1e-30)
    )


@part
def _machine(tables: Tables, row: int) -> int:
    """The channel that speaks for a stream's machine."""
    own = tables.relations[row].channel
    return int(own if tables.channels[own].group == NOBODY else tables.channels[own].group)


@part
def publish(tables: Tables, row: int, value: float, time: float, muted: bool) -> None:
    """Offer a stream's reading to its peers, if its machine is running."""
    peer = tables.peers[row, 0]
    interval = abs(time - peer.time) if peer.heard else 0.0
    peer.beat = min(interval, 2 * peer.beat) if peer.beat and interval else max(interval, peer.beat)
    peer.value, peer.error = math.nan if muted else value - peer.offset, math.nan
    peer.time, peer.heard = time, 1
    peer.moved, peer.published = peer.offset - peer.published, peer.offset


@part
def note_astray(tables: Tables, row: int) -> None:
    """Let a stream's latest reading count against its machine."""
    peer, machine = tables.peers[row, 0], tables.channels[_machine(tables, row)]
    outside = _outside(peer) / FAR_OUTSIDE if peer.count > 8 * SETTLED else 0.0
    astray = max(tables.channels[tables.relations[row].channel].score / HIGH_SCORE, outside)
    machine.astray = max(machine.astray * (FADES if machine.astray < 4 else 0.9), min(astray, 1e9))


@part
def _sorted(tables: Tables, row: int, of_errors: bool, work: Floats) -> int:
    """Put the peers' readings, or their errors, in order in `work`. Returns how many, or 0 if too few."""
    own, count, looked, left_out = tables.peers[row, 0], 0, 0, 0
    moved = 0.0
    too_far = max(1.0, FURTHER * min(tables.channels[_machine(tables, row)].astray, own.calmest))
    other, calmest = tables.links[row].next, math.inf
    while other != row and count < MOST and looked < LOOKED_AT:
        peer, relation = tables.peers[other, 0], tables.relations[other]
        astray = tables.channels[_machine(tables, other)].astray
        other = tables.links[other].next
        # One that is enrolled ahead of its first reading must make no difference, or batches would.
        if not peer.heard or math.isnan(tables.channels[relation.channel].time):
            continue
        looked += 1
        value = peer.error if of_errors else peer.value
        unplaced = peer.count < SETTLED and own.count >= 2 * SETTLED
        if math.isnan(value) or unplaced or abs(own.time - peer.time) > FRESH * peer.beat:
            continue
        calmest = min(calmest, astray)
        if astray > too_far:
            left_out += 1
            continue
        own.has_elder |= relation.phase == EXPLAINED and not peer.settling
        for place in range(count):  # with no branch, as the order is a matter of chance
            work[_SORTED, place], value = min(work[_SORTED, place], value), max(work[_SORTED, place], value)
        work[_SORTED, count], count, moved = value, count + 1, moved + peer.moved
    own.calmest = calmest
    if count and not of_errors:
        own.carried += moved / count
    return count if count + left_out >= FEWEST else 0


@part
def _tame_mean(count: int, mine: float, reach: float, work: Floats) -> float:
    """Of two that disagree, the one that is nearer to the stream's own value is taken to be right."""
    low, high = work[_SORTED, (count - 1) // 2], work[_SORTED, count // 2]
    middle, total = (low + high) / 2, 0.0
    if high - low > reach and not math.isnan(mine):
        middle = low if mine - low < high - mine else high
    for place in range(count):
        total += min(max(work[_SORTED, place], middle - reach), middle + reach)
    return total / count


@part
def _place(peer: Record, gap: float, blamed: bool) -> bool:
    """Take in how far a stream is from its peers, beyond its offset. True if it is in its usual place."""
    peer.gap += (gap - peer.gap) / MEDIUM
    if not blamed:
        peer.count += 1
        gain = 1 / min(peer.count, APART_MEMORY)
        peer.apart += gain * (gap + peer.offset - peer.apart)
        peer.sway += gain * (abs(gap + peer.offset - peer.apart) - peer.sway)
        if peer.count <= LEARNED:
            peer.offset, peer.gap = peer.apart, peer.gap * (peer.count > 1)
        if peer.count > SETTLED:
            pace = 1.0 if peer.count <= LEARNED else 1 / WIDENS
            peer.high += max(peer.gap - peer.high, 0.0) * pace
            peer.low += min(peer.gap - peer.low, 0.0) * pace
    return _outside(peer) <= 1


@part
def consult(tables: Tables, row: int, work: Floats) -> bool:
    """Set the stream's driver from its peers. True if they vouch for its reading."""
    peer, relation = tables.peers[row, 0], tables.relations[row]
    own, count = tables.channels[relation.channel], _sorted(tables, row, False, work)
    reach = NEAR * peer.sway if peer.count > SETTLED else math.inf
    mean = _tame_mean(count, peer.value, reach, work) if count else math.nan
    peer.usual, known = mean + peer.offset, count > 0
    if known:
        if relation.phase == LEARNING:
            if not peer.company:
                peer.least, peer.most, peer.company = mean, mean, count
            peer.least, peer.most = min(peer.least, mean), max(peer.most, mean)
            peer.company += (count - peer.company) / SLOW
        room = ROOM * (peer.most - peer.least)
        peer.beyond = (mean - min(max(mean, peer.least - room), peer.most + room)) * (peer.company > 0)
        channel = tables.channels[tables.links[row].channel]
        channel.value, channel.time = mean + peer.carried - peer.beyond, peer.time
        channel.journalled, channel.heard, channel.of_peers = 0, 1, 1
    peer.shrink = math.sqrt(count / max(peer.company, float(count))) if known else 1.0
    own.value -= peer.beyond
    return known and not math.isnan(peer.value) and _place(peer, peer.value - mean, own.blamed > 0)


@part
def shared_error(tables: Tables, row: int, work: Floats) -> float:
    """In sd, as far as it is more than chance. Otherwise it would only add the peers' noise."""
    peer, relation = tables.peers[row, 0], tables.relations[row]
    count = _sorted(tables, row, True, work)
    if count < FEWEST:
        return 0.0
    error = _tame_mean(count, peer.error, NEAR * relation.sd, work) / relation.sd
    peer.medium += (error - peer.medium) / MEDIUM
    peer.slow += (error - peer.slow) / SLOW
    square = max(
        0.7 * error**2 / relation.variance,
        peer.medium**2 / relation.medium_variance,
        peer.slow**2 / relation.slow_variance,
    )
    weight = min(max((math.sqrt(square * count) - CHANCE) / (SURE - CHANCE), 0.0), 1.0)
    # It brings their noise with it, and a share of the stream's own error, which is in their drivers.
    peer.shrink /= math.sqrt(1 + weight**2 / count) * (1 + weight / count)
    return float(error * weight)


@part
def steadied(peer: Record, residual: float) -> float:
    """Without the error that its peers share, and with its usual noise. A large move keeps its size."""
    residual -= peer.shared
    return float(residual - (1 - peer.shrink) * min(max(residual, -NOISE), NOISE))


@part
def unbiased(peer: Record, residual: float) -> float:
    """Stand-ins are always a little off, which `auto` would take for a drift."""
    peer.bias += (min(max(residual, -BIAS), BIAS) - peer.bias) / SLOW
    return float(residual - peer.bias)
