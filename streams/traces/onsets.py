"""Copying the readings around each alarm out of the traces, before the traces move on."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from monitors.arrays import Floats
from monitors.bank import Event, trace
from streams.pipeline.runner import MonitorRunner
from streams.traces import plot_topic

#: Readings that are kept before an alarm, and after it.
BEFORE = AFTER = 192
#: Windows of one runner that are still filling, or wait to be written. Beyond them an alarm gets none.
_MOST = 4000


@dataclass
class Window:
    """The readings of one stream up to the number `last`. `place` is the field of a vector that is kept."""

    key: bytes
    row: int
    place: int
    last: int
    #: The number of the next reading to copy.
    next: int
    #: Lines of time, value and expected value.
    parts: list[Floats] = field(default_factory=list)
    written: int = 0


class Windows:
    """Those of one runner. Only the thread that charts it may call."""

    def __init__(self, runner: MonitorRunner) -> None:
        self._windows: list[Window] = []
        self._latest: dict[int, Window] = {}
        self._offered: list[tuple[Window, int]] = []
        view, ledger = runner.bank.view, runner.ledger
        # The last owner of the runner may have left these half filled.
        lately = ledger.alarmed & (view.time - ledger.began < (BEFORE + AFTER) * view.pace)
        for row in np.flatnonzero(lately)[:_MOST].tolist():
            self._open(runner, row, int(view.count[row]) - 1, 0)

    def look(self, runner: MonitorRunner, events: list[Event]) -> None:
        for event in events:
            last = self._latest.get(event.stream)
            if event.kind == "alarm" and not (last and event.reading < last.last - AFTER // 2):
                self._open(runner, event.stream, event.reading, event.move.field if event.move else 0)
        if self._windows:
            self._copy(runner, runner.bank.trace.points.shape[1] // 4)

    def records(self, runner: MonitorRunner) -> Iterator[tuple[bytes, bytes]]:
        """Each window that has grown since it was last `written`."""
        self._copy(runner, 1)
        yield from (
            record_of(runner, each) for each in self._windows if each.next > each.written and each.parts
        )
        self._offered = [(window, window.next) for window in self._windows]

    def written(self) -> None:
        """Kafka has the last `records`."""
        for window, reached in self._offered:
            window.written = reached
        self._windows = [window for window in self._windows if window.written <= window.last]
        self._latest = {window.row: window for window in self._windows}

    def _open(self, runner: MonitorRunner, row: int, reading: int, place: int) -> None:
        if len(self._windows) >= _MOST:  # those of streams that have stopped would otherwise never leave
            self._windows = [window for window in self._windows if window.next > window.written][
                -_MOST // 2 :
            ]
        points = runner.bank.trace.read(row)
        if len(times := points[points[:, trace.READING] == reading, trace.TIME]) and np.isfinite(times[0]):
            chart = (runner.monitor.name, *runner.stream_index.streams(np.array([row]))[0])
            key = plot_topic.onset_key(chart, int(times[0] // 1000))
            self._latest[row] = window = Window(key, row, place, reading + AFTER, max(reading - BEFORE, 0))
            self._windows.append(window)
            extend(runner, window, points)

    def _copy(self, runner: MonitorRunner, least: int) -> None:
        """Extend the windows whose streams have at least so many new readings."""
        counts = runner.bank.view.count[[window.row for window in self._windows]].tolist()
        for window, count in zip(self._windows, counts, strict=True):
            if window.next <= window.last and count - window.next >= least:
                extend(runner, window, runner.bank.trace.read(window.row))


def record_of(runner: MonitorRunner, window: Window) -> tuple[bytes, bytes]:
    window.parts, fields = [np.concatenate(window.parts)], runner.monitor.fields
    time, value, expected = (column.astype("<f8").tobytes() for column in window.parts[0].T)
    if np.isnan(window.parts[0][:, 2]).all():
        expected = b""
    onset = plot_topic.Onset(time, value, expected, fields[window.place] if fields else None)
    return window.key, plot_topic.packed(onset)


def extend(runner: MonitorRunner, window: Window, points: Floats) -> None:
    at, numbers = runner.bank.layout, points[:, trace.READING]
    wanted = (window.next <= numbers) & (numbers <= window.last)
    # A counter, or a count out of a lot, is learned in other units than those in which it is charted.
    if runner.monitor.out_of or not runner.bank.baseline.is_level(runner.bank.view.model(window.row)):
        wanted &= points[:, trace.RAISED] > 0
    points, lines = points[wanted], np.full((np.count_nonzero(wanted), 3), np.nan)
    lines[:, 0], lines[:, 1] = points[:, trace.TIME] / 1000, points[:, trace.value_at(at, window.place)]
    if runner.monitor.explained_by and at.side_values:
        lines[:, 2] = points[:, trace.value_at(at, at.dims)]
    window.parts.append(lines)
    window.next = min(int(runner.bank.view.count[window.row]), window.last + 1)
