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
#: The most outlines of alarms that have ended which may wait to be written.
_MOST = 4000
#: Once an alarm is this many seconds old, it is written again only if its sizes have changed by the second
#: share of its peak, or its outline has grown by the third.
_YOUNG, _CHANGED, _GROWN = 600.0, 0.02, 0.005
_NEVER = 1 << 62


@dataclass
class _Course:
    #: The readings of its onset and its alarm, and the field of a vector that is kept.
    first: int
    raised: int
    place: int
    #: Its outline, once that has been needed and its stream has had a trace.
    window: Window | None = None
    #: Its stream's count of readings when the outline was last extended, and when it was last written.
    copied: int = 0
    counted: int = 0
    born: float = field(default_factory=time.monotonic)
    written_at: float = 0.0
    sizes: Sizes | None = None
    #: The readings that its outline had taken when that was last written.
    outlined: int = 0

    def is_long(self, reading: int) -> bool:
        """Whether, by this reading, those that are kept whole around the alarm no longer show all of it."""
        return reading > self.raised + onsets.AFTER or self.first < self.raised - onsets.BEFORE


class Courses:
    """Those of one runner. Only the thread that charts it may call."""

    def __init__(self, runner: MonitorRunner) -> None:
        self._open: dict[int, _Course] = {}
        self._ended: list[Window] = []
        view = runner.bank.view
        for row in np.flatnonzero(view.in_alarm).tolist():  # the last owner wrote all but a little of them
            reading = int(view.count[row]) - 1
            self._open[row] = _Course(reading - onsets.BEFORE - 1, reading, view.move(row).field)

    def look(self, runner: MonitorRunner, events: list[Event]) -> None:
        for event in events if runner.monitor.after_alarm != "restart" else ():
            row, reading = event.stream, event.reading
            if event.change:
                first, place = reading - event.change.readings + 1, event.move.field if event.move else 0
                self._open[row] = _Course(first, reading, place, copied=reading)
            elif (course := self._open.pop(row, None)) and course.is_long(reading):
                self._ended += self._outlined(runner, row, course, reading + onsets.AFTER // 4)
        least = max(runner.bank.trace.points.shape[1] // 4, onsets.AFTER // 4)
        counts = runner.bank.view.count[list(self._open)].tolist()
        for (row, course), count in zip(self._open.items(), counts, strict=True):
            if count - course.copied >= least:
                self._outlined(runner, row, course)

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
            if not view.in_alarm[row]:  # a command has closed it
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
            if course.is_long(count - 1) and (is_young or taken > (1 + _GROWN) * course.outlined):
                course.outlined = taken
                outlines += self._outlined(runner, row, course)
        yield from (onsets.record_of(runner, window) for window in outlines)

    def _outlined(self, runner: MonitorRunner, row: int, course: _Course, last: int = _NEVER) -> list[Window]:
        """Bring a course's outline up to the reading `last`. Gives it, if it has any readings."""
        points, course.copied = runner.bank.trace.read(row), int(runner.bank.view.count[row])
        if not course.window:
            times = points[points[:, trace.READING] >= course.raised, trace.TIME]
            if not (len(times) and np.isfinite(times[0])) or len(self._ended) >= _MOST:
                return []
            key = onsets.key_of(runner, row, int(times[0] // 1000) + plot_topic.OUTLINE_AFTER)
            course.window = Window(key, row, course.place, last, max(course.first - onsets.BEFORE, 0))
        window = course.window
        window.last = last
        onsets.extend(runner, window, points)
        window.parts = [outline(np.concatenate(window.parts))]
        return [window] if len(window.parts[0]) else []


def _changed(was: Sizes, now: Sizes) -> bool:
    moved = max(abs(now.peak - was.peak), abs((now.now or 0.0) - (was.now or 0.0)))
    return (now.of, now.trend) != (was.of, was.trend) or moved > _CHANGED * abs(was.peak)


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
