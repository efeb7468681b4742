"""The state of each stream and whether it is in doubt, for the metrics, the page, the report and `watch`.

This only reads, and may run in another thread while the runner is fed.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.bank import BankView
from monitors.baseline.audit import over_budget
from monitors.detector.durations import seconds
from streams.config.monitor import Monitor
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.ledger import Ledger

#: A stream is in the first of these that fits it. One that is `unwatched` ought to be charted and cannot be,
#: whereas one that is `idle` has its gate shut.
STATES = ("paused", "alarm", "stale", "unwatched", "idle", "learning", "flat", "in_control")
#: A stream is off its pace when its interval is this many times shorter or longer than the designed one.
PACE_TOLERANCE = 2.0
#: A signal dated this many seconds ahead is not recent, or it would page until that day came.
_WRONG_CLOCK = 86400.0


class Survey(NamedTuple):
    """One entry a stream. `view` and `ledger` are live."""

    runner: MonitorRunner
    view: BankView
    ledger: Ledger
    #: An index into `STATES`.
    state: Ints
    #: The chart's highest statistic as a share of its limit.
    share: Floats
    #: Alarms that the chart has raised, and the false ones that the budget allows over the same readings.
    raised: Floats
    budgeted: Floats
    #: Whether it has fallen silent, which an open alarm hides in `state`.
    silent: Bools
    #: By reason, the streams whose charts are not working as designed.
    doubts: dict[str, Bools]

    def in_state(self, *states: str) -> Bools:
        wanted: Bools = np.array([state in states for state in STATES])[self.state]
        return wanted

    def smallest_step(self, row: int) -> float | None:
        """The lasting step that `auto` would soon catch on one stream, unless it is unwatched."""
        return None if STATES[self.state[row]] == "unwatched" else self.view.smallest_step(row)

    @property
    def in_doubt(self) -> Bools:
        """The streams with any of the `doubts`."""
        return reduce(np.logical_or, self.doubts.values())

    @property
    def qualified(self) -> Bools:
        """The streams that would be shown as fine, were they not in doubt."""
        return self.in_state("in_control", "flat") & self.in_doubt

    def with_silent(self, rows: Ints) -> "Survey":
        """With more streams silent than have been reported so."""
        state, silent = self.state.copy(), self.silent.copy()
        state[rows], silent[rows] = np.minimum(state[rows], STATES.index("stale")), True
        return self._replace(state=state, silent=silent)


def survey(runner: MonitorRunner, now: float, hold: float = 0.0) -> Survey:
    """Every stream at `now`, in seconds since 1970.

    A chart that restarts never has an alarm open, so it counts as in alarm for `hold` seconds after each.
    """
    view = runner.bank.view
    ledger, charting, in_alarm = Ledger(view), view.charting, view.in_alarm
    if hold and runner.monitor.after_alarm == "restart":
        in_alarm = in_alarm | ledger.alarmed & (view.arrived - ledger.signalled < hold * 1e6)
    paused, silent = ledger.paused_until > now * 1e6, ledger.stale > 0
    unwatched = runner.waits.among(runner.stream_index.keys(np.arange(len(view))))
    hardly_charted = view.hardly_charted
    unwatched |= (view.lacks_driver | hardly_charted) & charting & ~view.idle
    tests = [paused, in_alarm, silent, unwatched, view.idle, ~charting | (view.until_level > 0), view.flat]
    state = np.select(tests, range(len(tests)), len(tests))
    raised, budgeted = view.alarms.copy(), view.budgeted
    at_fault = np.zeros(len(view), np.bool_)
    if budgeted.any() and counts_alarms(runner.monitor):
        at_fault[over_budget(raised - view.excused, budgeted)[1]] = True
    doubts = {
        "baseline": view.doubtful,
        "off_pace": _off_pace(runner, view),
        "hardly_charted": hardly_charted,
        "over_budget": at_fault,
        "raised_limits": view.raised > 1,
    }
    return Survey(runner, view, ledger, state, view.share, raised, budgeted, silent & ~paused, doubts)


def is_blind(found: Survey) -> bool:
    """Whether its monitor has charted nothing, and more readings like those so far would not change that."""
    view = found.view
    learning = (view.count > 0) & ~found.in_state("unwatched")
    return not (learning | (view.exposure > view.unheeded) | found.ledger.alarmed).any()


def never_opened(surveys: Sequence[Survey]) -> bool:
    """Whether a monitor's gates have shut out every reading that it has ever had."""
    is_gated = any(each.runner.monitor.gates and each.in_state("idle").any() for each in surveys)
    return is_gated and not any(each.view.count.any() for each in surveys)


def counts_alarms(monitor: Monitor) -> bool:
    """Whether its budget is in alarms. That of `auto` is in incidents, which no one stream can audit."""
    return monitor.chart != "auto"


def is_over_budget(surveys: Sequence[Survey]) -> bool:
    """Whether a monitor, or one of its streams, has more alarms than chance explains.

    Those that a person has judged real or planned do not count.
    """
    surveys = [each for each in surveys if counts_alarms(each.runner.monitor)]
    unexcused = sum((each.raised - each.view.excused).sum() for each in surveys)
    budgeted = sum(each.budgeted.sum() for each in surveys)
    as_a_whole = bool(budgeted) and over_budget([unexcused], [budgeted])[0]
    return as_a_whole or any(each.doubts["over_budget"].any() for each in surveys)


def _off_pace(runner: MonitorRunner, view: BankView) -> Bools:
    """Whether a budget in time is off, because a stream does not send at the interval it was designed for."""
    if not runner.monitor.false_alarm_every:
        return np.zeros(len(view), np.bool_)
    stated = runner.monitor.interval
    ratio = view.pace / 1e6 / (seconds(stated) if stated else view.designed_interval)
    off: Bools = (ratio > 0) & (ratio < 1 / PACE_TOLERANCE) | (ratio > PACE_TOLERANCE)
    return off & view.charting & (view.count > 30)


def paging(standing: Survey, now: float, hold: float, live_until: float) -> Bools:
    """The streams that somebody should be told of. Times are seconds since 1970.

    An alarm counts until `hold` after its last signal, so that a short one is seen. An older one counts
    while it is open, if the log had been read up to its end, `live_until`, since it was raised: one that
    opens and closes within a backlog never does.
    """
    signalled = standing.ledger.signalled / 1e6
    recent = standing.ledger.alarmed & (signalled > now - hold) & (signalled < now + _WRONG_CLOCK)
    lasting = standing.view.in_alarm & (signalled <= live_until)
    wanted: Bools = (recent | lasting) & ~standing.in_state("paused")
    return wanted
