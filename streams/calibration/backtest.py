"""Going forward through a history, as if it had been calibrated and watched at the time.

The history is cut into periods. Each is watched, failures and all, by what was learned from those before it.
The calibration is then learned from all of them in the same way.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Ints
from monitors.detector.calibration import Calibrated, CalibratedStream, name_of
from streams.calibration.events import Event
from streams.calibration.hindsight import Blocks
from streams.calibration.history import History, Stretch
from streams.calibration.learning import Fewest, Learning, few
from streams.incidents.audit import charges_of
from streams.incidents.grouper import Gathering
from streams.incidents.record import Alarm, ChartKey, Incident
from streams.offline.spool import EVER
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.sizing import all_open_sizes
from streams.pipeline.state.alarm_counts import AlarmCounts
from streams.pipeline.state.stream_index import matcher
from streams.wording import roughly

DAY = 86400 * 10**9
#: The shares of the readings after which a calibration is tried.
_CUTS = np.array([1 / 6, 1 / 2])
#: A failure may have been coming for this long, but for no more than this share of the history.
_RUN_UP, _MOST_RUN_UP = 14 * DAY, 0.05
#: How far out a stretch must be to look like a fault; and how far, if there is a log that does not have it.
_ODD, _GROSS = 3.0, 6.0
_EARLY_STREAMS = 64
#: An alarm that is still open so many readings after an event marks a new level.
_SETTLED = 300
#: Stands for a stream that shares the budget, though it is not watched.
_ABSENT = CalibratedStream(b"", 1.0, 0.0, 0)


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
    #: If not, only some of the streams were watched.
    is_whole: bool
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

    stream: str
    asset: str
    stretch: Stretch
    summary: str
    #: If so, it is no fault, but the level from before a repair.
    is_old_level: bool


class Backtest:
    """With no `log`, anything in the history may be a fault.

    `verdicts` are no such log, since they tell only of the faults that were caught and then judged.
    """

    def __init__(self, history: History, log: Sequence[Event] | None, verdicts: Iterable[Event] = ()) -> None:
        self.history, self._far = history, _ODD if log is None else _GROSS
        events = [*(log or ()), *verdicts]
        self._run_up = int(min(_RUN_UP, _MOST_RUN_UP * (history.end - history.start)))
        keys = {glob: history.keys_of(glob) for glob in {event.asset for event in events}}
        self.known = [Known(event, self._stretch(event, keys[event.asset])) for event in events]
        self.periods: list[Period] = []
        self._old_levels: dict[str, Suspect] = {}

    def run(self) -> None:
        """Watch each of the `periods`."""
        history = self.history
        learn = max(runner.bank.blueprint.learn for runner in history.pipeline().runners.values())
        cuts = history.times_at(_CUTS[_CUTS * history.usual_length >= learn]).tolist()
        for start, end in pairwise(sorted({history.start, *cuts, history.end})):
            spared = self._spared(max(cuts)) if end in cuts else []
            taught = (
                self.learn(history.new_pipeline, start, also=spared)[0].calibrated() if self.periods else {}
            )
            self.periods.append(self._watch(taught, start, end, spared))
            self._note_catches(self.periods[-1])
            self._note_new_levels(self.periods[-1])

    def false_incidents(
        self, period: Period, suspects: list[Suspect]
    ) -> Iterator[tuple[Incident, list[Raised]]]:
        """Those that began in no failure, planned work or stretch that looks like a fault."""
        events = [each for each in self.known if each.event.verdict != "false"]
        for incident, alarms in period.incidents:
            faults = (s.stretch for s in suspects if s.asset == incident.asset and not s.is_old_level)
            _, keys, onset, raised, *_ = alarms[0]
            is_named = any(each.start <= raised < each.end for each in faults)
            if charges_of(incident) and not (is_named or any(e.covers(keys, onset, raised) for e in events)):
                yield incident, alarms

    def _spared(self, end: int) -> list[Stretch]:
        """A large fleet's early periods are only to try its failures on, so most assets are left out."""
        streams, monitors = self.history.streams, self.history.rules.monitors
        if len(streams) <= 4 * _EARLY_STREAMS or any(each.peers not in (None, "*") for each in monitors):
            return []
        early = [
            each.stretch for each in self.known if each.event.verdict == "real" and each.stretch.start < end
        ]
        kept = {key for each in early for key in each.keys.tolist()}
        kept |= {key for key, _ in islice(streams.values(), _EARLY_STREAMS)}
        kept |= {streams[name][0] for each in monitors for name in each.joined if name in streams}
        assets = {asset for key, asset in streams.values() if key in kept}
        rest = [key for key, asset in streams.values() if asset not in assets]
        return [Stretch(np.array(rest), -EVER, EVER)] if rest else []

    def _stretch(self, event: Event, keys: Ints) -> Stretch:
        if event.end is not None:
            return Stretch(keys, event.start, event.end)
        before = self._run_up * (event.verdict == "real")
        return Stretch(keys, event.start - before, event.start + min(DAY, self._run_up))

    def learn(
        self, new: Callable[[], Pipeline], end: int = EVER, fewest: Fewest = few, also: Sequence[Stretch] = ()
    ) -> tuple[Learning, list[Suspect]]:
        """Teach a `new` pipeline what came before `end`, but for the events and what looks like a fault."""
        learning, suspects = self._learn(new, end, fewest, also)
        # A fleet is counted on readings that its regressions have seen, so the backtest may show more.
        periods = [each for each in self.periods if each.is_calibrated]
        false = [incident for each in periods for incident, _ in self.false_incidents(each, suspects)]
        for name, runner in learning.pipeline.runners.items():
            if runner.bank.baseline.decider:
                raised = sum(name in dict(charges_of(incident)) for incident in false)
                ratio = max((1 + raised) / (1 + sum(each.counts[name].expected for each in periods)), 1)
                runner.bank.correction = min(runner.bank.correction * ratio, max(runner.bank.correction, 1))
        return learning, suspects

    def _learn(
        self, new: Callable[[], Pipeline], end: int, fewest: Fewest, also: Sequence[Stretch]
    ) -> tuple[Learning, list[Suspect]]:
        history = self.history
        without = [*also, *(each.stretch for each in self.known if each.event.verdict != "false")]
        old_levels = list(self._old_levels.values())
        without += [each.stretch for each in old_levels]
        learning = Learning(history, history.pipeline(new), end, without, fewest, {})
        if not (suspects := sorted(self._suspects(learning), key=lambda each: each.stretch.start)):
            return learning, old_levels
        spoilt, known = {each.asset for each in suspects}, {}
        for name, relations in learning.relations.items():
            runner = learning.pipeline.runners[name]
            streams = enumerate(runner.stream_index.streams(np.arange(len(runner.bank))))
            sound = {name_of(*stream) for row, stream in streams if runner.asset_of(row) not in spoilt}
            kept = {stream: each for stream, each in relations.streams.items() if stream in sound}
            known[name] = replace(relations, streams=kept)
        without += [each.stretch for each in suspects]
        return Learning(history, history.pipeline(new), end, without, fewest, known), old_levels + suspects

    def _suspects(self, learning: Learning) -> Iterator[Suspect]:
        by_key: dict[int, list[Known]] = defaultdict(list)
        for known in sorted(self.known, key=lambda each: -each.stretch.end):
            for key in known.stretch.keys.tolist():
                by_key[key].append(known)
        for name, blocks in learning.blocks.items():
            runner = learning.pipeline.runners[name]
            for row, (stream, _) in enumerate(runner.stream_index.streams(np.arange(len(runner.bank)))):
                keys = self._keys(name, stream)
                events = [known for key in keys[:1].tolist() for known in by_key[key]]
                for start, end, words, is_old in self._odd_in(blocks, row, events):
                    stretch = Stretch(keys, start, end)
                    yield Suspect(stream, runner.asset_of(row), stretch, f"{stream} {words}", is_old)

    def _odd_in(self, blocks: Blocks, row: int, events: list[Known]) -> Iterator[tuple[int, int, str, bool]]:
        """A level that a repair has put behind one stream, or else what looks like its faults."""
        for _, start, end in (each.stretch for each in events if each.event.verdict != "false"):
            if move := blocks.step_across(row, start, end):
                words = f"has read {roughly(abs(move))} {'more' if move > 0 else 'less'} since an event"
                yield self.history.start, end, words, True
                return
        vouched, said = [each.stretch for each in events if each.event.verdict == "false"], -EVER
        for start, end, words in blocks.oddities(row, self._far):
            if end > said and not any(start < each.end and each.start <= end for each in vouched):
                said = end
                yield start, end, words, False

    def _watch(self, taught: dict[str, Calibrated], start: int, end: int, spared: list[Stretch]) -> Period:
        pipeline, gathering = self.history.pipeline(), Gathering(self.history.rules)
        period = Period(start, end, bool(taught), not spared)
        for name, runner in pipeline.runners.items():
            own = taught.get(name)
            if spared:
                own = own or Calibrated({}, {}, {})
                absent = dict.fromkeys(filter(matcher(runner.monitor.streams), self.history.streams), _ABSENT)
                own = replace(own, streams=absent | own.streams)
            runner.bank.calibrated = own
        seen: dict[str, Ints] = defaultdict(lambda: np.zeros(0, np.int64))
        for batch in self.history.between(start, end, spared):
            gathering.add(pipeline.feed(batch).signals)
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

    def _note_catches(self, period: Period) -> None:
        alarms = sorted(period.alarms, key=lambda each: each.raised)
        for known in (each for each in self.known if each.event.verdict == "real" and not each.caught):
            earliest = known.event.start - self._run_up
            near = (each for each in alarms if each.raised >= earliest)
            known.caught = next((a for a in near if known.covers(a.keys, a.raised, a.cleared)), None)
            if known.caught and known.caught.raised < known.stretch.start:  # it began before the log says
                known.stretch = known.stretch._replace(start=max(known.caught.onset, earliest))

    def _note_new_levels(self, period: Period) -> None:
        """A regression that is fitted to both levels can hide their step, but an earlier one cannot."""
        unbroken: dict[ChartKey, list[Raised]] = defaultdict(list)
        for each in sorted(period.alarms, key=lambda each: each.raised):
            unbroken[each.alarm.chart].append(each)
            if each.alarm.clear_reason not in (None, "superseded"):
                del unbroken[each.alarm.chart]
        for chart, alarms in unbroken.items():
            stream, last, grace = chart[1], alarms[-1].alarm, min(DAY, self._run_up)
            ends = [
                known.stretch.end
                for known in self.known
                for each in alarms
                if known.event.verdict != "false" and known.covers(each.keys, each.onset - grace, each.raised)
            ]
            settled = _SETTLED * (period.end - period.start) / period.totals[chart].readings
            if ends and period.end - max(ends) > settled and last.is_open and last.side.startswith("mean"):
                stretch = Stretch(alarms[0].keys, self.history.start, max(ends))
                words = f"{stream} has had a new level since an event"
                asset = self.history.streams.get(stream, (0, ""))[1]
                self._old_levels[stream] = Suspect(stream, asset, stretch, words, True)
