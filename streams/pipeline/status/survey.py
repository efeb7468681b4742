"""How the streams of a runner stand, for the metrics, the page and the end of `watch`.

This only reads, and may run in another thread while the runner is fed.
"""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.bank import BankView
from monitors.detector.durations import seconds
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.ledger import Ledger

#: A stream is in the first of these that fits it. `idle` means that its gate is shut.
STATES = ("paused", "alarm", "stale", "idle", "learning", "flat", "in_control")
#: A stream is off its pace when its interval is this many times shorter or longer than the designed one.
PACE_TOLERANCE = 2.0
#: A signal dated this many seconds ahead is not recent, or it would page until that day came.
_WRONG_CLOCK = 86400.0


class Survey(NamedTuple):
    """One entry a stream. `view` and `ledger` are live."""

    view: BankView
    ledger: Ledger
    #: An index into `STATES`.
    state: Ints
    #: The chart's highest statistic as a share of its limit.
    share: Floats
    #: Alarms that the chart has raised, and the false ones that the budget allows over the same readings.
    raised: Floats
    budgeted: Floats
    #: Whether a budget in time is off, because the stream does not send at the interval it was designed for.
    off_pace: Bools

    @property
    def unexcused(self) -> Floats:
        """The alarms that count against the budget: those that nobody has judged real or planned."""
        return self.raised - self.view.excused


def survey(runner: MonitorRunner, now: float) -> Survey:
    """The standing of every stream. `now` is in seconds since 1970."""
    view = runner.bank.view
    ledger, charting = Ledger(view), view.charting
    tests = [
        ledger.paused_until > now * 1e6,
        view.in_alarm,
        ledger.stale > 0,
        view.idle,
        ~charting,
        view.flat,
    ]
    state = np.select(tests, range(len(tests)), len(tests))
    off_pace = np.zeros(len(view), np.bool_)
    if runner.monitor.false_alarm_every:
        stated = runner.monitor.interval
        ratio = view.pace / 1e6 / (seconds(stated) if stated else view.designed_interval)
        off_pace = charting & (view.count > 30) & (ratio > 0)
        off_pace &= (ratio < 1 / PACE_TOLERANCE) | (ratio > PACE_TOLERANCE)
    return Survey(view, ledger, state, view.share, view.alarms.copy(), view.budgeted, off_pace)


def paging(standing: Survey, now: float, hold: float, live_until: float) -> Bools:
    """The streams that somebody should be told of. Times are seconds since 1970.

    An alarm counts until `hold` after its last signal, so that a short one is seen. An older one counts
    while it is open, if the log had been read up to its end, `live_until`, since it was raised: one that
    opens and closes within a backlog never does.
    """
    signalled = standing.ledger.signalled / 1e6
    recent = standing.ledger.alarmed & (signalled > now - hold) & (signalled < now + _WRONG_CLOCK)
    lasting = (standing.state == STATES.index("alarm")) & (signalled <= live_until)
    wanted: Bools = (recent | lasting) & (standing.state != STATES.index("paused"))
    return wanted
