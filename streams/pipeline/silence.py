"""Silent streams. This alone goes by the clock, so it is outside the exactness promise and moves no chart."""

import numpy as np

from monitors.bank.view import nanoseconds
from monitors.detector.durations import seconds
from streams.pipeline.announce import heading
from streams.pipeline.runner import MonitorRunner
from streams.signals import Signal, identify, timestamp

#: Unless `stale_after` says, a stream is silent after both this many of its intervals and these seconds.
SILENT_AFTER = 10
_AT_LEAST = 300.0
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
    if runner.monitor.baseline_per and len(gone) + len(
        flagged
    ):  # only a stream's latest recipe can be silent
        streams = [stream for stream, _ in runner.stream_index.streams(np.arange(len(heard)))]
        latest = {streams[row]: row for row in np.argsort(view.arrived, kind="stable").tolist()}
        gone = np.intersect1d(gone, list(latest.values()))
        back = np.union1d(back, np.setdiff1d(flagged, list(latest.values())))

    back, gone = back[:_AT_ONCE], gone[:_AT_ONCE]
    marks[gone] = stale[gone] = view.count[gone] + 1
    stale[back] = 0
    runner.bank.touch(np.concatenate([back, gone]))
    return [_signal(runner, row, marks[row], partition) for row in (*back.tolist(), *gone.tolist())]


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
