"""Rows of the same streams, one at a time. Finding their way costs far more than charting them."""

from collections.abc import Collection

from monitors.errors import ChartError
from streams.pipeline.batch import Batch
from streams.pipeline.designs import blaming
from streams.pipeline.pipeline import Pipeline
from streams.signals import Signal


class StandingBatch:
    """A row that a pipeline of one monitor has been fed, kept as its bank got it, to be filled in again.

    It is good for as long as the pipeline has the same `assets`.
    """

    def __init__(self, pipeline: Pipeline, batch: Batch) -> None:
        ((self._runner, self._flow),) = pipeline.prepare([batch])
        self._pipeline, flow = pipeline, self._flow
        self._columns = self._runner.bank.columns(flow.streams, flow.values, flow.times)

    @staticmethod
    def suits(pipeline: Pipeline, batch: Batch) -> bool:
        """Whether all such rows would go straight to streams that the bank has."""
        (runner,) = pipeline.runners.values()
        if not runner.only_places or runner.bank.layout.side_values:
            return False
        return bool(runner.stream_index.rows(pipeline.names.ids(batch.readings.streams)).min() >= 0)

    def feed(self, values: Collection[float], time: int, record: int) -> list[Signal]:
        """What `Pipeline.feed` would give, if the `values` are ordinary numbers."""
        pipeline, runner, flow, columns = self._pipeline, self._runner, self._flow, self._columns
        for place, value in enumerate(values):
            columns.values[place], columns.times[place] = value, time
        try:
            events = runner.bank.run(columns)
        except ChartError:
            with blaming(runner.monitor):
                raise
        found = [(event.position, event) for event in events] if events else []
        runner.count(flow, found)
        pipeline.tally.readings += len(values)
        if not found:
            return []
        flow.whole.records[:], flow.whole.times[:] = record, time
        return pipeline.announce([(runner, flow, found)])
