"""What a report keeps while a file goes through a pipeline. It is bounded, however long the file."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import msgspec
import numpy as np

from monitors.arrays import Bools, Ints
from monitors.bank.trace import Trace, value_at, width_of
from streams.formats.columns import Spans
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.runner import MonitorRunner
from streams.report.presence import Presence
from streams.report.thinning import Thinned
from streams.signals import Signal
from streams.views.models import ChartName
from streams.views.points import Points

#: Streams that are plotted, alarms that are listed, and signals that are marked on all the plots together.
PLOTS, LISTED, _MARKED = 100, 500, 10_000
#: Points on all the plots together, for streams that are kept whole, and as many for what is around alarms.
_POINTS = 250_000
#: Readings of a stream that are fed at once. A trace is read before a second piece could make it overflow.
_PIECE = 4096
_DEPTH = 4 * _PIECE
#: The most of a stream's latest points that wait to be thinned.
_TAIL = 32_768


def name_of(signal: Signal) -> ChartName:
    return ChartName(signal.monitor, signal.stream, None if signal.recipe is msgspec.UNSET else signal.recipe)


class Recording:
    """Plots each monitor's `rows`, or else its first streams."""

    def __init__(self, pipeline: Pipeline, rows: Mapping[str, Ints] | None = None) -> None:
        self.pipeline = pipeline
        self.presence = Presence()
        #: How many alarms each stream had, and how many of those were at a hard limit.
        self.alarms: Counter[ChartName] = Counter()
        self.hard_alarms: Counter[ChartName] = Counter()
        #: Each stream's first and latest alarm.
        self.first: dict[ChartName, Signal] = {}
        self.latest: dict[ChartName, Signal] = {}
        #: The furthest that each stream's signals say that it went, in sd.
        self.peaks: dict[ChartName, float] = {}
        #: The first alarms, and their clears.
        self.listed: list[Signal] = []
        #: The signals of each plotted stream; if it has too many, those of every so many alarms.
        self.marked: dict[ChartName, list[Signal]] = {}
        self._listed_ids: set[str] = set()
        self.cleared: dict[ChartName, Signal] = {}
        self._marking_every: dict[ChartName, int] = {}
        self.plots = {
            name: MonitorRecording(pipeline, name, np.arange(PLOTS) if rows is None else rows[name])
            for name in pipeline.runners
        }

    def feed(self, batch: Batch) -> list[Signal]:
        """Feed the pipeline, which gives the same signals however a batch is cut."""
        signals = []
        for piece in _pieces(self.presence.add(batch.readings), batch.readings.records):
            signals += self._kept(self.pipeline.feed(batch.take(piece)).signals)
        return signals

    def finish(self) -> list[Signal]:
        """As `Pipeline.finish`."""
        return self._kept(self.pipeline.finish())

    def again(self, batches: Iterable[Batch], rows: Mapping[str, Ints]) -> "Recording":
        """A recording of other `rows`, from the same input once more.

        Once all the streams have their rows, those that the plotted ones cannot depend on are left out.
        """
        rules, runners = self.pipeline.rules, self.pipeline.runners
        other = Recording(pipeline := Pipeline(rules, "", Tally()), rows)
        by_asset = any(monitor.joins for monitor in rules.monitors)
        is_apart = not any(monitor.peers or monitor.joined for monitor in rules.monitors)
        homes = Spans.of(
            (runners[name].asset_of(row) if by_asset else stream).encode()
            for name, own in rows.items()
            for row, (stream, _) in zip(own.tolist(), runners[name].stream_index.streams(own), strict=True)
        )
        for batch in batches:
            if is_apart and all(len(pipeline.runners[name].bank) == len(runners[name].bank) for name in rows):
                keys = pipeline.names.ids(batch.readings.streams)
                is_kept = np.isin(pipeline.assets.of(keys) if by_asset else keys, pipeline.names.ids(homes))
                batch = batch if is_kept.all() else batch.take(np.flatnonzero(is_kept))
            other.feed(batch)
        other.finish()
        return other

    def _kept(self, signals: list[Signal]) -> list[Signal]:
        """Note what the pipeline has just signalled and traced."""
        for signal in signals:
            self._keep(msgspec.structs.replace(signal, source={}))  # a path here is not for forwarding
        for plots in self.plots.values():
            plots.drain(_DEPTH // 2)
        return signals

    def _keep(self, signal: Signal) -> None:
        name, plots = name_of(signal), self.plots[signal.monitor]
        if signal.kind == "alarm":
            self.alarms[name] += 1
            self.hard_alarms[name] += bool(signal.hard_limit)
            self.first.setdefault(name, signal)
            self.latest[name] = signal
            if len(self._listed_ids) < LISTED:
                self._listed_ids.add(signal.id)
        else:
            self.cleared[name] = signal
        if signal.sizes and (peak := signal.sizes.peak_in_sd):
            self.peaks[name] = max(self.peaks.get(name, 0.0), peak, key=abs)
        if (signal.alarm or signal.id) in self._listed_ids:
            self.listed.append(signal)
        if thinned := plots.thinned(name):
            if signal.kind == "alarm":
                thinned.alarm(signal.began_reading or 0, signal.reading)
            elif name in self.latest:
                thinned.clear(self.latest[name].reading, signal.reading)
            self._mark(name, signal, _MARKED // plots.count)

    def _mark(self, name: ChartName, signal: Signal, most: int) -> None:
        marked, every = self.marked.setdefault(name, []), self._marking_every.get(name, 1)
        if (self.alarms[name] - 1) % every == 0:
            marked.append(signal)
        if len(marked) > most:
            kept = {each.id for each in [each for each in marked if each.kind == "alarm"][::2]}
            marked[:] = [each for each in marked if (each.alarm or each.id) in kept]
            self._marking_every[name] = 2 * every

    def signals_of(self, name: ChartName) -> list[Signal]:
        """Those to mark on a stream's plot, among which are all that are listed, and its latest alarm."""
        listed = [
            signal for signal in self.listed if signal.stream == name.stream and name_of(signal) == name
        ]
        latest = [self.latest[name]] if name in self.latest else []
        ends = [self.cleared[name]] if name in self.cleared else []
        once = {signal.id: signal for signal in [*listed, *self.marked.get(name, []), *latest, *ends]}
        return sorted(once.values(), key=lambda signal: signal.reading)


class MonitorRecording:
    """The points of some `rows` of one monitor."""

    def __init__(self, pipeline: Pipeline, monitor: str, rows: Ints) -> None:
        self._pipeline, self._monitor, self._rows = pipeline, monitor, np.sort(rows)
        self._by_row: dict[int, Thinned] = {}
        self._by_name: dict[ChartName, Thinned] = {}
        slots = np.full(rows.max(initial=-1) + 1, -1)
        slots[rows] = np.arange(len(rows))
        bank = self._runner.bank
        bank.trace = Trace.of(len(rows), _DEPTH, bank.layout)._replace(slots=slots)
        self._drained = np.zeros(len(rows), np.int64)

    @property
    def _runner(self) -> MonitorRunner:
        return self._pipeline.runners[self._monitor]

    @property
    def count(self) -> int:
        """How many of its rows have a stream so far."""
        return int(np.searchsorted(self._rows, len(self._runner.bank)))

    def has(self, rows: Ints) -> Bools:
        return np.isin(rows, self._rows)

    def thinned(self, name: ChartName) -> Thinned | None:
        self._begin_new()
        return self._by_name.get(name)

    def drain(self, beyond: int) -> None:
        """Take the trace's points of each stream that has more than `beyond` new ones."""
        trace = self._runner.bank.trace
        if not (full := trace.written - self._drained > beyond).any():
            return
        self._begin_new()
        for row, thinned in self._by_row.items():
            if full[slot := trace.slots[row]]:
                new = np.arange(self._drained[slot], trace.written[slot])[-_DEPTH:] % _DEPTH
                thinned.add(trace.points[slot].take(new, axis=0))
                self._drained[slot] = trace.written[slot]

    def points(self, row: int, plotted: int) -> Points:
        """A row's points at the end, as one of so many `plotted` streams."""
        self.drain(0)
        self._begin_new()
        runner = self._runner
        cells, stride = self._by_row[row].read(
            _POINTS // plotted, in_alarm=bool(runner.bank.view.in_alarm[row])
        )
        return Points(
            runner, row, np.zeros((0, width_of(runner.bank.layout))) if cells is None else cells, stride
        )

    def _begin_new(self) -> None:
        runner, count = self._runner, self.count
        if count == len(self._by_row):
            return
        at, rows = runner.bank.layout, self._rows[len(self._by_row) : count]
        values, room = [value_at(at, place) for place in range(at.dims)], _POINTS // count
        for row, (stream, recipe) in zip(rows.tolist(), runner.stream_index.streams(rows), strict=True):
            thinned = Thinned(values, runner.bank.view.limits(row), at.size, tail=min(room, _TAIL), room=room)
            self._by_row[row] = self._by_name[ChartName(self._monitor, stream, recipe)] = thinned


def _pieces(streams: Ints, records: Ints, start: int = 0) -> Iterator[slice]:
    """Cut between records, since a vector's components must stay together."""
    if len(streams) <= _PIECE or records[0] == records[-1] or np.bincount(streams).max() <= _PIECE:
        yield slice(start, start + len(streams))
        return
    middle = int(records.searchsorted(max(records[len(records) // 2], records[0] + 1)))
    yield from _pieces(streams[:middle], records[:middle], start)
    yield from _pieces(streams[middle:], records[middle:], start + middle)
