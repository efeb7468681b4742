"""The course of each open alarm: its sizes, and an outline of its readings from the onset to the present.

A signal is sent only when an alarm begins and ends, so these are what keeps an open incident up to date.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from monitors.arrays import Floats
from monitors.bank import Event, trace
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.sizing import open_sizes
from streams.sizes import Sizes
from streams.traces import onsets, plot_topic
from streams.traces.onsets import Window

#: An outline is the lowest and highest reading of each of so many stretches of time.
_STRETCHES = 128
#: The most outlines of one runner.
_MOST = 4000
#: Once an alarm is this many seconds old, it is written again only if its sizes have changed by the second
#: share of its peak, or its outline has grown by the third.
_YOUNG, _CHANGED, _GROWN = 600.0, 0.02, 0.005
_NEVER = 1 << 62


@dataclass
class _Course:
    window: Window | None
    #: The reading of its onset.
    first: int
    #: Up to this reading, those that are kept whole around the alarm show all of it.
    shown: int
    #: Its stream's count of readings when it was last written.
    counted: int = 0
    born: float = field(default_factory=time.monotonic)
    written_at: float = 0.0
    sizes: Sizes | None = None
    #: The readings that its outline had taken when that was last written.
    outlined: int = 0


class Courses:
    """Those of one runner. Only the thread that charts it may call."""

    def __init__(self, runner: MonitorRunner) -> None:
        self._open: dict[int, _Course] = {}
        self._ended: list[Window] = []
        view = runner.bank.view
        for row in np.flatnonzero(view.in_alarm).tolist():
            self._begin(runner, row, int(view.count[row]) - 1, 0, view.move(row).field)

    def look(self, runner: MonitorRunner, events: list[Event]) -> None:
        for event in events:
            if event.change:
                field = event.move.field if event.move else 0
                self._begin(runner, event.stream, event.reading, event.change.readings, field)
            elif (course := self._open.pop(event.stream, None)) and (window := course.window):
                window.last = event.reading + onsets.AFTER // 4
                if event.reading > course.shown and len(self._ended) < _MOST:
                    _extend(runner, window)
                    self._ended.append(window)
        least = runner.bank.trace.points.shape[1] // 4
        counts = runner.bank.view.count[list(self._open)].tolist()
        for course, count in zip(self._open.values(), counts, strict=True):
            if course.window and count - course.window.next >= least:
                _extend(runner, course.window)

    def owes(self, runner: MonitorRunner) -> bool:
        """Whether there is more to write even if no reading comes."""
        counts = runner.bank.view.count[list(self._open)].tolist()
        return any(course.counted < count for course, count in zip(self._open.values(), counts, strict=True))

    def forget_writes(self) -> None:
        """What was last given may not have reached Kafka."""
        for course in self._open.values():
            course.counted, course.written_at, course.sizes, course.outlined = 0, 0.0, None, 0

    def records(self, runner: MonitorRunner) -> Iterator[tuple[bytes, bytes]]:
        """What has changed, and is due."""
        view, ledger, outlines, self._ended = runner.bank.view, runner.ledger, self._ended, []
        now = time.monotonic()
        for row, course in list(self._open.items()):
            if not view.in_alarm[row]:  # it was relearned, or its alarms never stay open
                del self._open[row]
                continue
            count, age = int(view.count[row]), now - course.born
            if count == course.counted or now - course.written_at < plot_topic.pause_after(age):
                continue
            course.counted, course.written_at = count, now
            sizes, was, is_young = open_sizes(runner, row, view), course.sizes, age < _YOUNG
            if sizes and sizes != was and (is_young or not was or _changed(was, sizes)):
                course.sizes, sized = sizes, plot_topic.Sized(runner.asset_of(row), sizes)
                yield plot_topic.SIZES + ledger.alarm_id(row).encode(), plot_topic.packed(sized)
            taken = count - course.first
            if (
                course.window
                and count - 1 > course.shown
                and (is_young or taken > (1 + _GROWN) * course.outlined)
            ):
                course.outlined = taken
                _extend(runner, course.window)
                outlines.append(course.window)
        yield from (onsets.record_of(runner, window) for window in outlines if window.parts)

    def _begin(self, runner: MonitorRunner, row: int, reading: int, since: int, place: int) -> None:
        self._open[row] = course = _Course(
            None, reading - since, reading + onsets.AFTER if since <= onsets.BEFORE else 0
        )
        points = runner.bank.trace.read(row)
        times = points[points[:, trace.READING] == reading, trace.TIME]
        if len(self._open) <= _MOST and len(times) and np.isfinite(times[0]):
            chart = (runner.monitor.name, *runner.stream_index.streams(np.array([row]))[0])
            key = plot_topic.onset_key(chart, int(times[0] // 1000) + plot_topic.OUTLINE_AFTER)
            course.window = Window(key, row, place, _NEVER, max(reading - since - onsets.BEFORE, 0))
            _extend(runner, course.window)


def _changed(was: Sizes, now: Sizes) -> bool:
    moved = max(abs(now.peak - was.peak), abs((now.now or 0.0) - (was.now or 0.0)))
    return (now.of, now.trend) != (was.of, was.trend) or moved > _CHANGED * abs(was.peak)


def _extend(runner: MonitorRunner, window: Window) -> None:
    onsets.extend(runner, window, runner.bank.trace.read(window.row))
    lines = outline(np.concatenate(window.parts))
    window.parts = [lines] if len(lines) else []


def outline(lines: Floats) -> Floats:
    """Of lines of time and value, the first, the last, and the extremes of each stretch of time."""
    if len(lines) <= 3 * _STRETCHES:
        return lines
    times, values = np.nan_to_num(lines[:, 0]), lines[:, 1]
    # A power of two, so that each stretch is made of whole earlier ones.
    stretches = times // 2 ** np.ceil(np.log2(max(np.ptp(times), 1.0) / _STRETCHES))
    order = np.lexsort((values, stretches))
    edges = np.flatnonzero(np.diff(stretches[order]))
    kept: Floats = lines[np.unique([0, len(lines) - 1, *order[[0, -1]], *order[edges], *order[edges + 1]])]
    return kept
