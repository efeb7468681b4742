"""Copying the readings around each alarm out of the traces, before the traces move on."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.bank import Event, trace
from streams.pipeline.runner import MonitorRunner
from streams.traces import plot_topic

#: Readings that are kept before an alarm, and after it.
BEFORE = AFTER = 192
#: Windows of one runner that are still filling, or wait to be written. Beyond them the log is read.
_MOST = 4000
#: The most readings between an onset and its alarm that are read from the log.
_LONGEST_LEAD_UP = 1000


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


class Untraced(NamedTuple):
    """An alarm at `time`, in milliseconds, which wants so many readings `before` it, and those after."""

    key: bytes
    #: Those that its readings may have.
    names: tuple[bytes, ...]
    field: str | None
    time: float
    before: int


class Windows:
    """Those of one runner. Only the thread that charts it may call."""

    def __init__(self, runner: MonitorRunner) -> None:
        self._windows: list[Window] = []
        #: For each stream that has alarmed, the first reading at which another alarm gets its own window.
        self._covered: dict[int, int] = {}
        self._offered: list[tuple[Window, int]] = []
        view, ledger = runner.bank.view, runner.ledger
        # The last owner of the runner may have left these half filled.
        lately = ledger.alarmed & (view.time - ledger.began < (BEFORE + AFTER) * view.pace)
        for row in np.flatnonzero(lately)[:_MOST].tolist():
            self._open(runner, row, int(view.count[row]) - 1, 0)

    def look(self, runner: MonitorRunner, events: list[Event], times: Ints) -> list[Untraced]:
        """Returns the alarms whose streams' traces lack most of what led up to them."""
        untraced = []
        for event in events:
            if event.kind == "alarm" and event.reading >= self._covered.get(event.stream, 0):
                place = event.move.field if event.move else 0
                held = self._open(runner, event.stream, event.reading, place)
                self._covered[event.stream] = event.reading + AFTER // 2
                if held <= min(event.reading, BEFORE) // 2 and (not held or _as_sent(runner, event.stream)):
                    untraced.append(_untraced(runner, event, place, int(times[event.position]), held))
        if self._windows:
            self._copy(runner, runner.bank.trace.points.shape[1] // 4)
        return untraced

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

    def _open(self, runner: MonitorRunner, row: int, reading: int, place: int) -> int:
        """Returns how many readings up to this one the trace has, or 0 if there is no window."""
        if len(self._windows) >= _MOST:  # those of streams that have stopped would otherwise never leave
            self._windows = [window for window in self._windows if window.next > window.written]
        points = runner.bank.trace.read(row)
        times = points[points[:, trace.READING] == reading, trace.TIME]
        if not (len(times) and np.isfinite(times[0]) and len(self._windows) < _MOST):
            return 0
        key = key_of(runner, row, int(times[0] // 1000))
        self._windows.append(window := Window(key, row, place, reading + AFTER, max(reading - BEFORE, 0)))
        extend(runner, window, points)
        return int(np.count_nonzero(points[:, trace.READING] <= reading))

    def _copy(self, runner: MonitorRunner, least: int) -> None:
        """Extend the windows whose streams have at least so many new readings."""
        counts = runner.bank.view.count[[window.row for window in self._windows]].tolist()
        for window, count in zip(self._windows, counts, strict=True):
            if window.next <= window.last and count - window.next >= least:
                extend(runner, window, runner.bank.trace.read(window.row))


def key_of(runner: MonitorRunner, row: int, time: int) -> bytes:
    return plot_topic.onset_key((runner.monitor.name, *runner.stream_index.streams(np.array([row]))[0]), time)


def _as_sent(runner: MonitorRunner, row: int) -> bool:
    """A counter, or a count out of a lot, is charted in other units than it is sent and learned in."""
    return not runner.monitor.out_of and runner.bank.baseline.is_level(runner.bank.view.model(row))


def _untraced(runner: MonitorRunner, event: Event, place: int, time: int, held: int) -> Untraced:
    """Its record comes after those of its window and its outline, if it has them."""
    row, fields = event.stream, runner.monitor.fields
    ((stream, _),) = runner.stream_index.streams(np.array([row]))
    names, label = [stream], None if _as_sent(runner, row) else "as sent"
    if fields:
        label = fields[place]
        names = [label] if stream == "+".join(fields) else [stream + mark + label for mark in "/.:"]
    key = key_of(runner, row, time // 10**6 + bool(held) * (plot_topic.OUTLINE_AFTER + 1))
    since_onset = min(event.change.readings if event.change else 0, _LONGEST_LEAD_UP)
    before = min(max(BEFORE, since_onset + BEFORE // 2), event.reading) + 1
    return Untraced(key, tuple(name.encode() for name in names), label, time // 1000 / 1000, before)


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
    if not _as_sent(runner, window.row):
        wanted &= points[:, trace.RAISED] > 0
    points, lines = points[wanted], np.full((np.count_nonzero(wanted), 3), np.nan)
    lines[:, 0], lines[:, 1] = points[:, trace.TIME] / 1000, points[:, trace.value_at(at, window.place)]
    if runner.monitor.explained and at.side_values:
        lines[:, 2] = points[:, trace.value_at(at, at.dims)]
    window.parts.append(lines)
    window.next = min(int(runner.bank.view.count[window.row]), window.last + 1)
