"""Copying the readings around each alarm out of the traces, before the traces move on."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from monitors.arrays import Floats
from monitors.bank import Event, trace
from streams.pipeline.lane import Lane
from streams.worker import pictures

#: Readings that are kept before an alarm, and after it.
BEFORE = AFTER = 192
#: Windows of one lane that are still filling, or wait to be written. Beyond them an alarm gets none.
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
    """Those of one lane. Only the thread that charts it may call."""

    def __init__(self, lane: Lane) -> None:
        self._windows: list[Window] = []
        self._latest: dict[int, Window] = {}
        self._offered: list[tuple[Window, int]] = []
        view, ledger = lane.bank.view, lane.ledger
        # The last owner of the lane may have left these half filled.
        lately = ledger.alarmed & (view.time - ledger.began < (BEFORE + AFTER) * view.pace)
        for row in np.flatnonzero(lately)[:_MOST].tolist():
            self._open(lane, row, int(view.count[row]) - 1, 0)

    def look(self, lane: Lane, events: list[Event]) -> None:
        for event in events:
            last = self._latest.get(event.stream)
            if event.kind == "alarm" and not (last and event.reading < last.last - AFTER // 2):
                self._open(lane, event.stream, event.reading, _moved_most(event))
        if self._windows:
            self._copy(lane, lane.bank.trace.points.shape[1] // 4)

    def records(self, lane: Lane) -> Iterator[tuple[bytes, bytes]]:
        """Each window that has grown since it was last `written`."""
        self._copy(lane, 1)
        fields = lane.monitor.fields
        for window in self._windows:
            if window.next > window.written and window.parts:
                window.parts = [np.concatenate(window.parts)]
                time, value, expected = (column.astype("<f8").tobytes() for column in window.parts[0].T)
                if np.isnan(window.parts[0][:, 2]).all():
                    expected = b""
                onset = pictures.Onset(time, value, expected, fields[window.place] if fields else None)
                yield window.key, pictures.packed(onset)
        self._offered = [(window, window.next) for window in self._windows]

    def written(self) -> None:
        """Kafka has the last `records`."""
        for window, reached in self._offered:
            window.written = reached
        self._windows = [window for window in self._windows if window.written <= window.last]
        self._latest = {window.row: window for window in self._windows}

    def _open(self, lane: Lane, row: int, reading: int, place: int) -> None:
        if len(self._windows) >= _MOST:  # those of streams that have stopped would otherwise never leave
            self._windows = [window for window in self._windows if window.next > window.written][
                -_MOST // 2 :
            ]
        points = lane.bank.trace.read(row)
        if len(times := points[points[:, trace.READING] == reading, trace.TIME]) and np.isfinite(times[0]):
            chart = (lane.monitor.name, *lane.roster.streams(np.array([row]))[0])
            key = pictures.onset_key(chart, int(times[0] // 1000))
            self._latest[row] = window = Window(key, row, place, reading + AFTER, max(reading - BEFORE, 0))
            self._windows.append(window)
            _extend(lane, window, points)

    def _copy(self, lane: Lane, least: int) -> None:
        """Extend the windows whose streams have at least so many new readings."""
        counts = lane.bank.view.count[[window.row for window in self._windows]].tolist()
        for window, count in zip(self._windows, counts, strict=True):
            if window.next <= window.last and count - window.next >= least:
                _extend(lane, window, lane.bank.trace.read(window.row))


def _extend(lane: Lane, window: Window, points: Floats) -> None:
    at, numbers = lane.bank.layout, points[:, trace.READING]
    wanted = (window.next <= numbers) & (numbers <= window.last)
    # A counter, or a count out of a lot, is learned in other units than those in which it is charted.
    if lane.monitor.out_of or not lane.bank.baseline.is_level(lane.bank.view.model(window.row)):
        wanted &= points[:, trace.RAISED] > 0
    points, lines = points[wanted], np.full((np.count_nonzero(wanted), 3), np.nan)
    lines[:, 0], lines[:, 1] = points[:, trace.TIME] / 1000, points[:, trace.value_at(at, window.place)]
    if lane.monitor.explained_by and at.side_values:
        lines[:, 2] = points[:, trace.value_at(at, at.dims)]
    window.parts.append(lines)
    window.next = min(int(lane.bank.view.count[window.row]), window.last + 1)


def _moved_most(event: Event) -> int:
    if not (event.baseline and event.change):
        return 0
    moves = np.abs(np.subtract(event.change.estimate.mean, event.baseline.mean))
    return int(np.argmax(moves / np.maximum(event.baseline.sd, 1e-150)))
