"""Silent streams. This alone goes by the clock, so it is outside the exactness promise and moves no chart."""

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.bank.view import nanoseconds
from monitors.detector.durations import seconds
from streams.pipeline.announce import heading
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.survey import Survey
from streams.signals import Signal, identify, timestamp

#: Unless `stale_after` says, a stream is silent after both this many of its intervals and these seconds.
SILENT_AFTER = 10
_AT_LEAST = 300.0
#: People are shown it sooner, after both this many of its intervals and these seconds. That pages nobody.
_OVERDUE_AFTER, _OVERDUE_AT_LEAST = 100, 60.0
#: The most signals from one look, so that a whole plant falling silent does not stall the worker.
_AT_ONCE = 5000


def silences(
    runner: MonitorRunner, now: float, listening_since: float, wall_time: float, partition: tuple[str, int]
) -> list[Signal]:
    """A `stale` signal for each stream that has fallen silent or come back.

    `now` and `listening_since` are on the clock of `runner.heard`. Time before the latter does not count,
    since the worker was behind or away.
    """
    view, stale, heard = runner.bank.view, runner.bank.extra("stale")[:, 0], runner.heard[: len(runner.bank)]
    setting = runner.monitor.stale_after
    marks = stale.copy()
    flagged = np.flatnonzero(marks)
    back = flagged[(view.count[flagged] + 1 != marks[flagged]) | view.idle[flagged]]
    gone, quiet = flagged[:0], now - np.maximum(heard, listening_since)
    if setting != "never":
        gone = np.flatnonzero((quiet > (seconds(setting) if setting else _AT_LEAST)) & (marks == 0))
        # A machine that said it was off, or is paused, is expected to be quiet.
        gone = gone[~view.idle[gone] & (runner.ledger.paused_until[gone] < wall_time * 1e6)]
    if setting is None:
        pace = view.pace[gone] / 1e6
        gone = gone[(view.count[gone] > 2) & (quiet[gone] > SILENT_AFTER * pace)]
    if runner.monitor.baseline_per and len(gone) + len(flagged):
        latest = _latest_recipes(runner, view.arrived)
        gone, back = np.intersect1d(gone, latest), np.union1d(back, np.setdiff1d(flagged, latest))

    back, gone = back[:_AT_ONCE], gone[:_AT_ONCE]
    marks[gone] = stale[gone] = view.count[gone] + 1
    stale[back] = 0
    runner.bank.touch(np.concatenate([back, gone]))
    return [_signal(runner, row, marks[row], partition) for row in (*back.tolist(), *gone.tolist())]


def overdue(survey: Survey, now: float) -> Ints:
    """The streams that are plainly silent, though it is too soon for a signal. This only reads.

    They have missed many readings by the clock or, as in a replay, by the times of the others' readings.
    """
    runner, view = survey.runner, survey.view
    heard = runner.heard[: len(view)]
    if runner.monitor.stale_after or len(heard) < len(view):
        return np.zeros(0, np.int64)
    quiet, timed = now - heard, view.time[~np.isnan(view.time)]
    behind = (np.median(timed) - view.time) / 1e6 * (heard < np.median(heard)) if len(timed) else 0.0
    late = (quiet > _OVERDUE_AT_LEAST) & (np.fmax(quiet, behind) > _OVERDUE_AFTER * view.pace / 1e6)
    rows = np.flatnonzero(late & (view.pace > 0) & (view.count > 2) & ~view.idle & ~survey.in_state("paused"))
    if runner.monitor.baseline_per and len(rows):
        return np.intersect1d(rows, _latest_recipes(runner, view.arrived))
    return rows


def _latest_recipes(runner: MonitorRunner, arrived: Floats) -> Ints:
    """The row of each stream's latest recipe, since no other can be silent."""
    streams = [stream for stream, _ in runner.stream_index.streams(np.arange(len(arrived)))]
    latest = {streams[row]: row for row in np.argsort(arrived, kind="stable").tolist()}
    return np.array(list(latest.values()), np.int64)


def _signal(runner: MonitorRunner, row: int, mark: float, partition: tuple[str, int]) -> Signal:
    title, fields = heading(runner, row)
    view, resumed = runner.bank.view, not runner.ledger.stale[row]
    time = timestamp(nanoseconds(view.time[row]))
    since = f" since {time[:10]} {time[11:19]}" if time else ""
    return Signal(
        id=identify(runner.monitor.name, title, "stale", int(mark), resumed, partition),
        kind="stale",
        resumed=resumed,
        reading=int(view.count[row]) - 1,
        time=time,
        source={"topic": partition[0], "partition": partition[1]},
        summary=f"{title} is sending again" if resumed else f"{title} has been silent{since}",
        **fields,
    )
