"""What becomes of a stream that has sent nothing for `limits.expire_after`.

One that has learned little is dropped, as a one-off name must be. Any other may be a seasonal machine, so it
rests, with its model, for many times as long.
"""

import logging

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Bools, Ints
from monitors.bank import carry
from monitors.bank.view import nanoseconds
from monitors.detector.durations import seconds
from streams.config.settings import Limits
from streams.pipeline.announce import announce_closed, heading
from streams.pipeline.batch import Tally, Where
from streams.pipeline.routing import reading_keys
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.register import USED
from streams.signals import Signal, identify, timestamp
from streams.wording import counted

log = logging.getLogger("shiftwatch")

#: A model is kept for this many times `expire_after`, which by default is a little over a year.
KEPT_FOR = 13


def expire(
    runner: MonitorRunner, limits: Limits, since: float, now: int, where: Where, tally: Tally
) -> tuple[Ints, list[Signal]]:
    """Deal with the streams that have been silent `since`, in microseconds. Returns the rows to keep."""
    arrived = runner.bank.view.arrived
    silent = arrived < since
    earliest = now // 1000 - KEPT_FOR * seconds(limits.expire_after) * 1e6
    resting = silent & _has_model(runner) & (arrived >= earliest)
    if runner.is_full:  # names that come and go must leave room for those that are sending
        oldest_first = np.flatnonzero(resting)[np.argsort(arrived[resting], kind="stable")]
        resting[oldest_first[: (len(oldest_first) + 1) // 2]] = False
    clears = announce_closed(runner, carry.rest(runner.bank, np.flatnonzero(silent)), now, where)
    ending = f"has been silent for {limits.expire_after}, so its alarm is closed"
    signals = [replace(clear, summary=f"{clear.stream} {ending}") for clear in clears]
    runner.bank.extra("stale")[silent] = 0
    named = runner.assets.named
    if len(named):
        entries = named.find(reading_keys(runner, np.flatnonzero(resting)))
        named.cells[entries[entries >= 0], USED] = now // 1000
        named.changed[entries[entries >= 0]] = True
    going = np.flatnonzero(silent & _has_model(runner) & ~resting)
    notices = [_notice(runner, row, where) for row in going.tolist()]
    if notices:
        tally.baselines_expired += len(notices)
        log.warning(
            f"monitor {runner.monitor.name!r} drops the baselines of {counted(len(notices), 'silent stream')}"
            f", such as {notices[0].stream!r}{', to make room' * runner.is_full}",
            extra=where,
        )
    return np.flatnonzero(~silent | resting), signals + notices


def _has_model(runner: MonitorRunner) -> Bools:
    """Or most of the readings for one."""
    view, learn = runner.bank.view, runner.bank.baseline.learn
    return (view.charting | (2 * view.learned_from >= learn)) & (learn > 0)


def _notice(runner: MonitorRunner, row: int, where: Where) -> Signal:
    title, fields = heading(runner, row)
    view = runner.bank.view
    time = timestamp(nanoseconds(view.time[row]))
    since = f"since {time[:10]}" if time else "for long"
    return Signal(
        id=identify(runner.monitor.name, title, "expired", where),
        kind="stale",
        resumed=False,
        reason="expired",
        reading=int(view.count[row]) - 1,
        time=time,
        source=where,
        summary=f"{title} has been silent {since}, so its baseline is dropped",
        **fields,
    )
