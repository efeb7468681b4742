"""Collecting what each monitor would chart from some files, stream by stream."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from monitors.arrays import Floats, Ints
from monitors.bank import Bank, Event
from monitors.bank.backtest import History
from streams.config.settings import Rules
from streams.formats.columns import Readings
from streams.pipeline.batch import Batch, Picked, Tally
from streams.pipeline.lane import Lane
from streams.pipeline.names import Names
from streams.pipeline.pipeline import screen


class _Recorder(Bank):
    """Stands in for a lane's bank, and keeps its readings: matched, gated and gathered as they would be."""

    def __init__(self, bank: Bank) -> None:
        plan, at = bank.plans.by_grade[bank.plans.first_grade], bank.layout
        super().__init__(plan, bank.baseline, bank.policy, streams=0, owner_cells=at.width - at.owner_at)
        self._streams: list[Ints] = []
        self._parts: list[History] = []

    def update(
        self,
        streams: ArrayLike,
        values: ArrayLike,
        times: Ints | None = None,
        *,
        arrivals: Ints | None = None,
        groups: Floats | None = None,
    ) -> list[Event]:
        batch = self._batch(streams, values, times, arrivals, groups)
        groups = batch.groups if self.policy.grouped else np.zeros(len(batch.streams))
        self._streams.append(batch.streams)
        self._parts.append(History(batch.values.reshape(-1, self.layout.dims), batch.times, groups))
        return []

    def histories(self) -> Iterator[History]:
        """One for each stream, in the order of their rows."""
        if len(self):
            streams, whole = (
                np.concatenate(self._streams),
                History(*map(np.concatenate, zip(*self._parts, strict=True))),
            )
            ends = np.cumsum(np.bincount(streams, minlength=len(self)))
            yield from map(whole.part, np.split(np.argsort(streams, kind="stable"), ends[:-1]))


def histories(rules: Rules, batches: Iterable[Readings]) -> dict[str, dict[str, History]]:
    """By monitor, and then by stream."""
    names, tally = Names(), Tally()
    duplicates = any(source.drop_duplicates for source in rules.sources)
    lanes = [Lane(monitor, rules, names, {}, drop_duplicates=duplicates) for monitor in rules.monitors]
    recorders = [_Recorder(lane.bank) for lane in lanes]
    for lane, recorder in zip(lanes, recorders, strict=True):
        lane.bank = recorder
    for readings in batches:
        good, _ = screen(readings, rules.limits.name_bytes)
        everything = Picked(names.ids(readings.streams.take(good)), readings.values[good], good)
        for lane in lanes:
            taken = lane.takes(everything.keys)
            picked = everything if taken is None else everything.take(np.flatnonzero(taken))
            if len(picked.at):
                lane.chart(picked, Batch(readings, lambda record: {}), None, tally)
    found = {}
    for lane, recorder in zip(lanes, recorders, strict=True):
        streams = [stream for stream, _ in lane.roster.streams(np.arange(len(recorder)))]
        found[lane.monitor.name] = dict(zip(streams, recorder.histories(), strict=True))
    return found
