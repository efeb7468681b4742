"""What a report keeps while a file goes through a pipeline. It is bounded, however long or wide the file."""

from collections.abc import Iterator, Mapping

import msgspec
import numpy as np

from monitors.arrays import NO_TIME, Ints
from streams.formats.columns import Readings
from streams.pipeline.batch import Batch
from streams.pipeline.pipeline import Pipeline
from streams.signals import Signal
from streams.web.thinning import Thinned

#: Streams that are plotted, alarms that are listed, and signals that are marked on all the plots together.
PLOTS, LISTED, _MARKED = 100, 500, 4000
#: Readings that are fed at once. A trace is twice as deep, since a record is never cut.
_PIECE = 4096


class Recording:
    """Plots each monitor's `rows`, or else its first streams."""

    def __init__(self, pipeline: Pipeline, rows: Mapping[str, Ints] | None = None) -> None:
        self.pipeline = pipeline
        self.plots = {
            name: Thinned(np.arange(PLOTS) if rows is None else rows[name], 2 * _PIECE, lane.bank.layout)
            for name, lane in pipeline.lanes.items()
        }
        self.alarms = 0
        #: The first alarms, and their clears.
        self.listed: list[Signal] = []
        #: The first signals of each plotted stream, by monitor and row.
        self.marked: dict[tuple[str, int], list[Signal]] = {}
        #: The earliest and the latest time, in nanoseconds.
        self.span: tuple[int, int] | None = None
        self._listed_ids: set[str] = set()
        self._rows: dict[str, dict[tuple[str, str | None], int]] = {name: {} for name in pipeline.lanes}

    def feed(self, batch: Batch) -> list[Signal]:
        """Feed the pipeline, which gives the same signals however a batch is cut."""
        signals = []
        for piece in _pieces(batch.readings):
            for name, plots in self.plots.items():
                self.pipeline.lanes[name].bank.trace = plots.trace
            signals += self.pipeline.feed(batch._replace(readings=piece))[0]
            for plots in self.plots.values():
                plots.fold()
        if len(times := batch.readings.times[batch.readings.times != NO_TIME]):
            ends = (int(times.min()), int(times.max()), *(self.span or ()))
            self.span = min(ends), max(ends)
        return self._kept(signals)

    def finish(self) -> list[Signal]:
        """As `Pipeline.finish`."""
        signals = self.pipeline.finish()
        for plots in self.plots.values():
            plots.fold()
        return self._kept(signals)

    def _kept(self, signals: list[Signal]) -> list[Signal]:
        if signals:
            self._name_rows()
        for signal in signals:
            self._keep(signal)
        return signals

    def _name_rows(self) -> None:
        for name, plots in self.plots.items():
            lane = self.pipeline.lanes[name]
            rows = np.flatnonzero(plots.trace.slots[: len(lane.bank)] >= 0)
            self._rows[name] = dict(zip(lane.roster.streams(rows), rows.tolist(), strict=True))

    def _keep(self, signal: Signal) -> None:
        signal = msgspec.structs.replace(signal, source={})  # a path on this machine is not for forwarding
        self.alarms += signal.kind == "alarm"
        if signal.kind == "alarm" and len(self._listed_ids) < LISTED:
            self._listed_ids.add(signal.id)
        if (signal.alarm or signal.id) in self._listed_ids:
            self.listed.append(signal)
        rows = self._rows[signal.monitor]
        row = rows.get((signal.stream, None if signal.recipe is msgspec.UNSET else signal.recipe))
        if row is not None:
            marked = self.marked.setdefault((signal.monitor, row), [])
            if len(marked) < _MARKED // len(rows) or (marked and signal.alarm == marked[-1].id):
                marked.append(signal)


def _pieces(readings: Readings) -> Iterator[Readings]:
    """Cut between records, since a vector's components must stay together."""
    cuts = np.unique(np.searchsorted(readings.records, readings.records[_PIECE::_PIECE])).tolist()
    for number, part in enumerate(map(slice, [0, *cuts], [*cuts, None])):
        yield Readings(
            readings.streams.take(part),
            readings.values[part],
            readings.times[part],
            readings.records[part],
            {name: values[part] for name, values in readings.context.items()},
            [] if number else readings.rejects,
        )
