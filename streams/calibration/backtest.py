"""Going forward through a history, as if it had been calibrated and watched at the time.

The history is cut into periods. Each is watched, failures and all, by what was learned from those before it.
The calibration is then learned from all of them in the same way.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitors.arrays import Ints
from monitors.detector.calibration import Calibrated
from streams.calibration.events import Event
from streams.calibration.history import EVER, History, Stretch
from streams.calibration.learning import Fewest, Learning, few
from streams.incidents.grouper import Gathering
from streams.incidents.record import Alarm, Incident
from streams.pipeline.batch import Batch
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.sizing import all_open_sizes
from streams.pipeline.state.alarm_counts import AlarmCounts

DAY = 86400 * 10**9
#: The shares of the readings after which a calibration is tried.
_CUTS = np.array([1 / 6, 1 / 2])
#: A failure may have been coming for this long, but for no more than this share of the history.
_RUN_UP, _MOST_RUN_UP = 14 * DAY, 0.05
#: An alarm looks like a fault if it lasts so many readings and is so many sd, or lasts long at any size.
_LASTING, _LARGE, _LONG = 50, 3.0, 200
#: Where there is a log that does not have it, it must be this many sd.
_GROSS = 10.0
#: What a stream does for over this share of its history is no fault, but a way that it runs.
_MOST_LEFT_OUT = 1 / 3


class Raised(NamedTuple):
    """An alarm in the backtest, with the streams that it is of and its times in the history."""

    alarm: Alarm
    keys: Ints
    onset: int
    raised: int
    cleared: int
    readings: int


class Totals(NamedTuple):
    """One stream in one period."""

    readings: int
    budgeted: float


@dataclass
class Period:
    """Part of the history, as the monitors saw it that had learned only what came before."""

    start: int
    end: int
    is_calibrated: bool
    incidents: list[tuple[Incident, list[Raised]]] = field(default_factory=list)
    counts: dict[str, AlarmCounts] = field(default_factory=dict)
    #: By monitor, stream and recipe.
    totals: dict[tuple[str, str, str | None], Totals] = field(default_factory=dict)
    #: When each stream was first seen to be watched, by its key.
    watched: dict[int, int] = field(default_factory=dict)

    @property
    def alarms(self) -> Iterator[Raised]:
        return (each for _, own in self.incidents for each in own)


@dataclass
class Known:
    """An event as it lies in the history. For a failure, `caught` is the first alarm."""

    event: Event
    stretch: Stretch
    caught: Raised | None = None

    def covers(self, keys: Ints, start: int, end: int) -> bool:
        own = self.stretch
        return start < own.end and own.start <= end and bool(np.isin(keys, own.keys).any())


class Suspect(NamedTuple):
    """A stretch that looks like a fault, and that no event accounts for."""

    raised: Raised
    is_learned: bool


class Backtest:
    """`events` is None where there is no log, so that anything in the history may be a fault."""

    def __init__(
        self, history: History, events: Sequence[Event] | None, final: Pipeline, fewest: Fewest = few
    ) -> None:
        """`final` is an empty pipeline, which is to learn the whole history."""
        self.history, self._has_log = history, events is not None
        self._run_up = int(min(_RUN_UP, _MOST_RUN_UP * (history.end - history.start)))
        keys = {glob: history.keys_of(glob) for glob in {event.asset for event in events or ()}}
        self.known = [Known(event, self._stretch(event, keys[event.asset])) for event in events or ()]
        self.periods: list[Period] = []
        self._doubtful: list[Raised] = []
        learn = max(runner.bank.blueprint.learn for runner in final.runners.values())
        cuts = history.times_at(_CUTS[_CUTS * history.usual_length >= learn]).tolist()
        for start, end in pairwise(sorted({history.start, *cuts, history.end})):
            taught = self._learn(history.pipeline(), start, few).calibrated() if self.periods else None
            self.periods.append(self._watch(taught, start, end, history.between(start, end)))
            self._take_stock(self.periods[-1])
        self.learning = self._learn(final, EVER, fewest)
        self.calibrated = self.learning.calibrated()
        self.suspects = self._confirmed()

    def is_accounted_for(self, raised: Raised) -> bool:
        """Whether it began in a failure or in planned work."""
        return any(
            each.event.verdict != "false" and each.covers(raised.keys, raised.onset, raised.raised)
            for each in self.known
        )

    def _stretch(self, event: Event, keys: Ints) -> Stretch:
        if event.end is not None:
            return Stretch(keys, event.start, event.end)
        before = self._run_up * (event.verdict == "real")
        return Stretch(keys, event.start - before, event.start + min(DAY, self._run_up))

    def _learn(self, pipeline: Pipeline, end: int, fewest: Fewest) -> Learning:
        without = [each.stretch for each in self.known if each.event.verdict != "false"]
        habits = self._habits()
        without += [_stretch_of(each) for each in self._doubtful if each.alarm.chart not in habits]
        return Learning(self.history, pipeline, end, without, fewest)

    def _habits(self) -> set[object]:
        lengths = Counter[object]()
        for each in self._doubtful:
            lengths[each.alarm.chart] += each.cleared - each.onset
        whole = self.history.end - self.history.start
        return {chart for chart, length in lengths.items() if length > _MOST_LEFT_OUT * whole}

    def _watch(
        self, taught: dict[str, Calibrated] | None, start: int, end: int, batches: Iterable[Batch]
    ) -> Period:
        pipeline, gathering = self.history.pipeline(), Gathering(self.history.rules)
        period = Period(start, end, taught is not None)
        for name, runner in pipeline.runners.items():
            runner.bank.calibrated = taught[name] if taught else None
        seen: dict[str, Ints] = defaultdict(lambda: np.zeros(0, np.int64))
        for batch in batches:
            signals = pipeline.feed(batch).signals
            gathering.add(signals)
            for name, runner in pipeline.runners.items():
                charting = np.flatnonzero(runner.bank.view.charting)
                for stream, _ in runner.stream_index.streams(np.setdiff1d(charting, seen[name], True)):
                    for key in self._keys(name, stream).tolist():
                        period.watched.setdefault(key, int(batch.readings.times.min()))
                seen[name] = charting
        gathering.add(pipeline.finish())
        for name, runner in pipeline.runners.items():
            view, streams = runner.bank.view, runner.stream_index.streams(np.arange(len(runner.bank)))
            figures = map(Totals, view.count.astype(int).tolist(), view.budgeted.tolist())
            period.totals |= {(name, *stream): each for stream, each in zip(streams, figures, strict=True)}
        period.counts = pipeline.alarm_counts
        period.incidents = [
            (each, [self._placed(alarm, period) for alarm in each.alarms])
            for each in gathering.incidents(all_open_sizes(pipeline.runners.values()))
        ]
        return period

    def _keys(self, monitor: str, stream: str) -> Ints:
        """Those of a stream in the history, or of a vector's components."""
        fields = next(each.fields for each in self.history.rules.monitors if each.name == monitor)
        names = [name for each in fields for name in (each, f"{stream}/{each}")] or [stream]
        return np.array([self.history.streams[n][0] for n in names if n in self.history.streams], np.int64)

    def _placed(self, alarm: Alarm, period: Period) -> Raised:
        count = period.totals[alarm.chart].readings
        ended = count if alarm.clear_reading is None else alarm.clear_reading
        if alarm.time:
            times = [
                round(min(each * 1e6, period.end // 1000)) * 1000
                for each in (alarm.onset, alarm.raised, alarm.cleared)
            ]
        else:  # its readings are taken to be evenly spread
            pace = (period.end - period.start) / count
            times = [period.start + int(each * pace) for each in (alarm.began_reading, alarm.reading, ended)]
        onset, raised, cleared = times
        keys = self._keys(alarm.monitor, alarm.stream)
        return Raised(alarm, keys, onset, raised, cleared, (ended - alarm.began_reading) // alarm.count)

    def _take_stock(self, period: Period) -> None:
        """Note which failures were caught, and what else looks like one."""
        alarms = sorted(period.alarms, key=lambda each: each.raised)
        for known in (each for each in self.known if each.event.verdict == "real" and not each.caught):
            earliest = known.event.start - self._run_up
            near = (each for each in alarms if each.raised >= earliest)
            known.caught = next((a for a in near if known.covers(a.keys, a.raised, a.cleared)), None)
            if known.caught and known.caught.raised < known.stretch.start:  # it began before the log says
                known.stretch = known.stretch._replace(start=max(known.caught.onset, earliest))
        self._doubtful += [
            each
            for each in alarms
            if self._looks_like_a_fault(each)
            and not any(known.covers(each.keys, each.onset, each.raised) for known in self.known)
        ]

    def _looks_like_a_fault(self, raised: Raised) -> bool:
        alarm, size = raised.alarm, abs(raised.alarm.size or 0)
        if raised.readings < _LASTING:
            return False
        if alarm.hard_limit or (alarm.auto and alarm.side == "spread_down"):
            return True
        return (
            size >= _GROSS if self._has_log else size >= _LARGE or (alarm.auto and raised.readings >= _LONG)
        )

    def _confirmed(self) -> list[Suspect]:
        """A young monitor takes a new season for a fault. These alarm even after all the rest is learned."""
        habits = self._habits()
        tried = [each for each in self._doubtful if each.alarm.chart not in habits]
        found = [Suspect(each, True) for each in self._doubtful if each.alarm.chart in habits]
        if tried:
            everyone = np.arange(len(self.history.assets.names))
            spans = _merged((each.onset, each.cleared) for each in tried)
            rest = [Stretch(everyone, a[1], b[0]) for a, b in pairwise(spans)]
            start, end = spans[0][0], spans[-1][1]
            again = list(
                self._watch(self.calibrated, start, end, self.history.between(start, end, rest)).alarms
            )
            by_chart: dict[object, list[Raised]] = defaultdict(list)
            for each in again:
                by_chart[each.alarm.chart].append(each)
            found += [
                Suspect(each, False)
                for each in tried
                if (not self.history.is_timed and by_chart[each.alarm.chart])
                or any(_shares_much(each, other) for other in by_chart[each.alarm.chart])
            ]
        return sorted(found, key=lambda each: each.raised.onset)


def _stretch_of(raised: Raised) -> Stretch:
    """An onset is often dated late, so the stretch begins a little before it."""
    return Stretch(raised.keys, raised.onset - (raised.cleared - raised.onset) // 10, raised.cleared)


def _shares_much(one: Raised, other: Raised) -> bool:
    return min(one.cleared, other.cleared) - max(one.onset, other.onset) > (one.cleared - one.onset) / 4


def _merged(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            start, end = merged[-1][0], max(end, merged.pop()[1])
        merged.append((start, end))
    return merged
