"""A runner's streams ranked worst first, and searched by name, with no Python object for each stream."""

import threading
import time
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from monitors.arrays import Bools, Bytes, Floats, Ints
from monitors.jit import kernel
from streams.formats.columns import Spans
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.silence import overdue
from streams.pipeline.state.stream_index import RECIPE_MARK
from streams.pipeline.status.forecast import Forecast, forecast_of
from streams.pipeline.status.survey import STATES, survey

#: Urgencies. A stream that is merely near its limit has its share of it, and a calm one has none, so that
#: the table does not reshuffle with every reading.
_ALARM = {"critical": 70.0, "warning": 60.0, "info": 50.0}
_JUST_ALARMED, _UNSEEN, _NEAR, _DOUBTED, _UNCHARTED = 40.0, 30.0, 0.5, 0.25, -1.0
#: A standing is used again until it is this many times as old as it took to make.
_REUSE = 30


class Standing:
    """A runner at one moment. An alarm stays near the top for `hold` seconds after its last signal."""

    def __init__(self, runner: MonitorRunner, now: float, hold: float, *, live: bool = False) -> None:
        found = survey(runner, now, hold)
        self.survey = found = found.with_silent(overdue(found, time.monotonic())) if live else found
        #: By row: the level at the start of a baseline whose plot shows a move, and the furthest from it.
        self.moved: dict[int, tuple[float, float]] = {}
        self._stream_index, self.alarm_counts = runner.stream_index, runner.alarm_counts
        self.counts = dict(zip(STATES, np.bincount(found.state, minlength=len(STATES)).tolist(), strict=True))
        self.raised, self.budgeted = int(found.raised.sum()), float(found.budgeted.sum())
        self.qualified = found.qualified
        self.silent, self.doubted = int(found.silent.sum()), int(self.qualified.sum())
        signalled = found.ledger.signalled / 1e6
        newest_first = signalled / 1e10
        ranks: list[tuple[Bools, Floats | float]] = [
            (found.in_state("paused"), _UNCHARTED),
            (found.in_state("alarm"), _ALARM[runner.monitor.severity] + newest_first),
            (signalled > now - hold, _JUST_ALARMED + newest_first),
            (found.in_state("stale", "unwatched"), _UNSEEN),
            (found.in_state("idle", "learning"), _UNCHARTED),
            (found.share >= _NEAR, np.minimum(found.share, 1.0)),
            (found.in_doubt, _DOUBTED),
        ]
        self.urgency: Floats = np.select([test for test, _ in ranks], [rank for _, rank in ranks], 0.0)

    def __len__(self) -> int:
        return len(self.urgency)

    def doubt(self, moved: dict[int, tuple[float, float]]) -> None:
        """Put in doubt the streams whose plots show that they `moved` while their baselines were learned."""
        if moved.keys() - self.moved.keys():
            self.moved, rows = self.moved | moved, list(moved)
            self.survey.doubts["baseline"][rows] = True
            self.urgency[rows] = np.where(self.urgency[rows] == 0, _DOUBTED, self.urgency[rows])
            self.qualified = self.survey.qualified
            self.doubted = int(self.qualified.sum())

    @cached_property
    def forecast(self) -> Forecast | None:
        return forecast_of(self.survey.runner)

    def search(self, words: list[str]) -> Ints:
        """The rows whose names hold every word, in either case."""
        return holding(self._names, words) if words else np.arange(len(self))

    def named(self, stream: str) -> Ints:
        """The rows of one stream: several if it has a baseline for each recipe."""
        names, size = self._names, len(stream.encode())
        after = names.start + size
        marked = (after < names.end) & (names.data.take(after, mode="clip") == RECIPE_MARK[0])
        rows = np.flatnonzero((after == names.end) | marked)
        rows = rows[_containing(Spans(names.data, names.start[rows], after[rows]), stream.encode().lower())]
        return rows[np.array([name == stream for name, _ in self._stream_index.streams(rows)], np.bool_)]

    @cached_property
    def _names(self) -> Spans:
        return self._stream_index.spans(np.arange(len(self)))


class Standings:
    """Keeps each runner's standing for a while, so that all viewers cost a few percent of a core."""

    def __init__(self, hold: float) -> None:
        self._hold, self._lock = hold, threading.Lock()
        self._kept: WeakKeyDictionary[MonitorRunner, tuple[float, Standing]] = WeakKeyDictionary()

    def of(self, runners: list[MonitorRunner]) -> list[tuple[MonitorRunner, Standing]]:
        with self._lock:
            return self._of(runners)

    def _of(self, runners: list[MonitorRunner]) -> list[tuple[MonitorRunner, Standing]]:
        now, started = time.monotonic(), time.thread_time()
        due = [runner for runner in runners if runner not in self._kept or self._kept[runner][0] <= now]
        fresh = [Standing(runner, time.time(), self._hold, live=True) for runner in due]
        until = now + _REUSE * (time.thread_time() - started)
        self._kept.update((runner, (until, standing)) for runner, standing in zip(due, fresh, strict=True))
        return [(runner, self._kept[runner][1]) for runner in runners]


def highest(scores: Floats, count: int) -> Ints:
    """The places of the `count` highest scores, highest first. The earlier of two equals wins."""
    places = np.arange(len(scores))
    if 0 < count < len(scores):
        # Most scores are equal, which a sort takes in its stride and a partition may not.
        least = np.sort(scores)[-count]
        places = np.concatenate([np.flatnonzero(scores > least), np.flatnonzero(scores == least)[:count]])
    return places[np.argsort(-scores[places], kind="stable")[:count]]


def holding(names: Spans, words: list[str]) -> Ints:
    """The places of the names that hold every word, in either case."""
    places = np.arange(len(names))
    for word in words:
        # The kernel folds ASCII alone, so other letters are tried as they are usually written.
        spellings = {each.encode().lower() for each in (word, word.lower(), word.upper(), word.title())}
        some = names.take(places)
        places = places[np.logical_or.reduce([_containing(some, each) for each in spellings])]
    return places


def _containing(names: Spans, word: bytes) -> Bools:
    found = np.zeros(len(names), np.bool_)
    _find(names.data, names.start, names.end, np.frombuffer(word, np.uint8), found)
    return found


@kernel
def _find(data: Bytes, start: Ints, end: Ints, word: Bytes, found: Bools) -> None:
    for i in range(len(start)):
        for first in range(start[i], end[i] - len(word) + 1):
            same = 0
            while same < len(word):
                byte = data[first + same]
                if byte + 32 * (65 <= byte <= 90) != word[same]:
                    break
                same += 1
            if same == len(word):
                found[i] = True
                break
