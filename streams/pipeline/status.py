"""How the streams of a lane stand, for the metrics, the page and the end of `watch`.

This only reads, and may run in another thread while the lane is fed.
"""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.bank import layout as cell
from monitors.bank.policy import interval_of
from streams.config.durations import seconds
from streams.pipeline import owned
from streams.pipeline.lane import Lane

#: A stream is in the first of these that fits it. `idle` means that its gate is shut.
STATES = ("paused", "alarm", "stale", "idle", "learning", "flat", "in_control")
#: A stream is off its pace when its interval is this many times shorter or longer than the designed one.
PACE_TOLERANCE = 2.0
#: A signal dated this many seconds ahead is not recent, or it would page until that day came.
_WRONG_CLOCK = 86400.0


class Survey(NamedTuple):
    """One entry a stream. `rows` and `owned` are live views of the lane's cells."""

    rows: Floats
    owned: Floats
    #: An index into `STATES`.
    state: Ints
    #: The chart's highest statistic as a share of its limit.
    share: Floats
    #: Alarms that the chart has raised, and the false ones that the budget allows over the same readings.
    raised: Floats
    budgeted: Floats
    #: Whether a budget in time is off, because the stream does not send at the interval it was designed for.
    off_pace: Bools


def survey(lane: Lane, now: float) -> Survey:
    """The standing of every stream. `now` is in seconds since 1970."""
    bank, at = lane.bank, lane.bank.layout
    rows = bank.rows
    cells = rows[:, at.owner_at :]
    grades, charting = rows[:, cell.GRADE].astype(np.int64), rows[:, cell.PHASE] == cell.CHARTING
    tests = [
        cells[:, owned.PAUSED_UNTIL] > now * 1e6,
        rows[:, cell.OPEN] > 0,
        cells[:, owned.STALE] > 0,
        rows[:, cell.IDLE] > 0,
        ~charting,
        rows[:, at.model_at + at.dims] == 0,
    ]
    state = np.select(tests, range(len(tests)), len(tests))
    share = np.zeros(len(rows))
    for track in range(at.guards, at.tracks):
        np.maximum(share, rows[:, cell.HEADER + track] / bank.plans.limits[grades, track], out=share)
    share /= np.maximum(rows[:, cell.RAISED], 1e-9)
    off_pace = np.zeros(len(rows), np.bool_)
    if lane.monitor.false_alarm_every:
        stated = lane.monitor.interval
        designed = (
            seconds(stated)
            if stated
            else np.array([interval_of(g) for g in range(grades.max(initial=0) + 1)])[grades]
        )
        ratio = rows[:, cell.PACE] / 1e6 / designed
        off_pace = charting & (rows[:, cell.COUNT] > 30) & (ratio > 0)
        off_pace &= (ratio < 1 / PACE_TOLERANCE) | (ratio > PACE_TOLERANCE)
    budgeted = rows[:, cell.EXPOSURE] * bank.plans.rates[grades]
    return Survey(rows, cells, state, share, rows[:, cell.ALARMS].copy(), budgeted, off_pace)


def paging(standing: Survey, now: float, hold: float, live_until: float) -> Bools:
    """The streams that somebody should be told of. Times are seconds since 1970.

    An alarm counts until `hold` after its last signal, so that a short one is seen. An older one counts
    while it is open, if the log had been read up to its end, `live_until`, since it was raised: one that
    opens and closes within a backlog never does.
    """
    signalled = standing.owned[:, owned.SIGNALLED] / 1e6
    recent = (standing.owned[:, owned.SIDE] > 0) & (signalled > now - hold) & (signalled < now + _WRONG_CLOCK)
    lasting = (standing.state == STATES.index("alarm")) & (signalled <= live_until)
    wanted: Bools = (recent | lasting) & (standing.state != STATES.index("paused"))
    return wanted
