"""The records that hold an explainer's state. They are stored, so a field can only be added at the end.

A *channel* is any stream that is heard, as a possible driver. A *relation* is what one charted stream has
learned: its expected value is a level plus a weighted sum of *terms*, each a curve of one driver seen
through a lag. Times are microseconds. Weights and residuals are in units of the relation's `sd`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: One record of the types below, and an array of them.
Record = Any
Records = NDArray[Any]

MOST_TERMS = 9
#: One driver of a relation can act after a dead time of up to this many readings.
LONGEST_DELAY = 31
#: With "*", an asset's streams explain each other in groups of this many, in the order first heard.
GROUP_SIZE = 64
NOBODY = -1
#: Fits take time, so a crowd of streams end their learning in turn: all after the first so many, in lots.
CROWD, SHARING_A_TURN = 128, 16
#: The earliest turn is sooner by the readings to learn from, over this.
HASTE = 8

# A relation's `phase`.
LEARNING = 0
DUE = 1  # has its readings, and waits for the fit
EXPLAINED = 2
UNEXPLAINED = 3  # its siblings say nothing about it, or it is a counter

# A relation's `hold`: why its last reading had no expected value.
CLEAR = 0
MISSING = 1  # a driver has never been heard
OLD = 2
OUTSIDE = 3  # a driver is beyond the range that the relation has seen
BLAMED = 4  # a driver looks faulty
SETTLING = 5  # a lag is catching up after a gap

#: Residuals are also judged as averages over about this many readings.
MEDIUM, SLOW = 8, 64


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True).newbyteorder("<")


CHANNEL = _record(
    value="f8",
    time="f8",  # NaN until it is heard
    score="f4",  # how far it is from its own expected value, in sd
    entry="i4",  # its newest block in the journal
    group="i4",  # the first channel of its group
    next="i4",  # the next one
    voters="i4",  # charted streams that name it and depend on it
    votes="i4",  # those that read as if it were too high, less those that read as if it were too low
    witness="i4",  # the relation that voted first, which goes on being charted
    unanswered="i4",  # the other voters' readings since the witness last had one that counted
    accused="i2",  # the witness's readings for which the last majority still stands
    hearing="i1",  # the witness's readings that are left for the others to vote in
    journalled="i1",  # whether that has its latest reading
    blamed="i1",
    current="i1",  # whether it has a reading in the moment at hand
    heard="i1",  # since unused channels were last dropped
    astray="f4",  # in a group's first: how faulty its machine has lately looked; above 1, it is left out
    of_peers="i1",  # whether it is no stream, but the mean of one's peers
    turn="i2",  # in a group's first: 1 + `sooner` for those that begin to learn, or 0 until one does
)

RELATION = _record(
    level="f8",
    sd="f8",
    time="f8",
    pace="f8",
    residual="f8",  # of the reading at hand
    count="i8",  # readings learned from, or explained since
    held="i8",  # readings that had no expected value
    channel="i4",
    cause="i4",  # the channel behind `hold`
    muted="i4",  # readings journalled while the stream was not to be charted
    medium="f4",  # averages of the residual, and below the usual variance of each
    slow="f4",
    variance="f4",
    medium_variance="f4",
    slow_variance="f4",
    trial="f4",  # the medium average again, but also over readings that are held
    drift="f4",  # the slow mean of the residual under the first weights
    own_mean="f4",  # while `tentative`: the stream's slow mean, and the mean size of its moves about that
    own_size="f4",
    left_mean="f4",  # and the same for the residual
    left_size="f4",
    doubt="f4",  # how wrong the lags may be
    shrink="f4",  # the factor on the residual under the spare weights; 0 if they will not do
    grain="f4",  # a smaller residual is only rounding
    unusable="i2",  # a bit for each term whose driver is old or outside its range
    old="i2",
    spared="i2",  # the terms that the spare weights do without
    phase="i1",
    hold="i1",
    holds="i1",  # a bit for each `hold` that there has been
    terms="i1",
    named="i1",  # how many of the first terms are drivers that were named
    frozen="i1",  # whether the fit left only noise, so that there is nothing more to learn
    tentative="i1",  # whether its siblings have yet to show that they explain it
    retrying="i1",  # whether it is learning again, as its named drivers were too often absent
    delay="i1",
    cursor="i1",  # the newest place in its delay line
    lowest="f8",  # of its charted readings
    highest="f8",
    spanned="i4",  # how many those are
    leads="i1",  # whether the reading at hand is a new extreme
    wary="i1",  # whether a driver was blamed before the moment at hand
    sooner="i2",  # by how many readings its learning ends early
)

#: What a relation knows of its peers. Sizes are in the sensor's units, but for `medium` and `slow`.
PEER = _record(
    value="f8",  # its last reading less its offset; NaN if its machine was not running
    error="f8",  # what its expected value left of that, or NaN
    time="f8",
    beat="f8",  # its interval
    usual="f8",  # what its peers say that it reads now, or NaN
    offset="f8",  # how far above them it read while it was new
    published="f8",  # the offset in `value`, and how far that is from the one before
    moved="f8",
    carried="f8",  # how far its peers' offsets have moved in all, which their mean is not to show
    apart="f8",  # and how far on the whole
    least="f8",  # the range of its peers' mean while it learned
    most="f8",
    beyond="f8",  # how far outside that range the mean is
    count="i8",  # readings that were compared with theirs
    sway="f4",  # its mean distance from `apart`
    gap="f4",  # its recent distance from `usual`, and the range of that
    low="f4",
    high="f4",
    calmest="f4",  # how far astray the least so of its peers' machines was
    bias="f4",  # the recent mean of its residual while other terms stand in for some
    company="f4",  # how many peers it usually goes by
    shrink="f4",  # the factor that brings its residual to the usual size, now that they may be fewer
    medium="f4",  # averages of the error that its peers share
    slow="f4",
    shared="f4",  # the part of the residual at hand that is put down to that
    settling="i4",  # readings for which a borrowed level is still to move
    heard="i1",
    has_elder="i1",  # whether a peer has had a relation to lend
    borrowed="i1",
    relearning="i1",  # whether a person asked for it to be learned again, so that it borrows nothing
)

#: The next relation round its ring, and the channel that has its peers' mean. Names give both.
LINK = _record(next="i4", channel="i4")

TERM = _record(
    origin="f8",  # the driver is standardised: (value - origin) * scale
    scale="f4",
    driver="i4",
    otherwise="i4",  # the channel that a name stands for if that is heard and `driver` is not
    patience="f4",  # the age at which the driver is too old
    low="f4",  # the range that has been seen, standardised
    high="f4",
    floor="f4",  # the same for `state`
    ceiling="f4",
    knot="f4",
    lag="f4",  # the time constant
    centre="f4",
    state="f4",  # the curve after the lag, less `centre`
    weight="f4",
    first="f4",  # the weight that the baseline gave
    target="f4",  # the weight that the last refit gave, which `weight` moves towards
    spare="f4",  # the weight while other terms are done without
    drift="f4",  # the slow mean of `state`
    shape="i1",
    delayed="i1",
    dispensable="i1",  # whether the other drivers can stand in for this one
    voter="i1",  # whether this term votes on its driver
    voting="i1",
    vote="i1",
    sure="i1",
)

#: Some readings of one channel that a learning stream will need; see `journal.py`.
BLOCK_CELLS = 60
BLOCK = _record(
    first="f8",  # the time of the first, and the step to the second
    step="f8",
    earliest="f8",
    previous="i4",
    channel="i4",
    tag="i4",  # of the first
    count="i1",
    width="i1",  # cells for each
    unsaved="i1",
    cells=f"({BLOCK_CELLS},)f8",
)


#: The stored tables that have a line for each relation.
BY_RELATION = ("relations", "terms", "covariances", "lines", "levels", "peers")
#: The most that the lines of some of them can need.
WIDEST = {
    "terms": MOST_TERMS,
    "covariances": (MOST_TERMS + 1) * (MOST_TERMS + 2) // 2,
    "lines": LONGEST_DELAY + 1,
}


class Tables(NamedTuple):
    """In a monitor that has no peers, `links` has no lines and those of `peers` are empty.

    Those of `terms`, `covariances` and `lines` are only as wide as any relation has needed. The second has
    the lower triangle of the covariances of its terms and, last, its residual. The third is its delay line.
    """

    channels: Records
    relations: Records
    terms: Records
    covariances: NDArray[np.float32]
    lines: NDArray[np.float32]
    levels: NDArray[np.float64]
    peers: Records
    links: Records
    journal: Records
