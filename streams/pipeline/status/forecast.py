"""The false incidents that an `auto` monitor is to expect of the streams that it is watching."""

from collections.abc import Iterable

import msgspec
import numpy as np

from monitors.detector import auto
from monitors.detector.auto import DAY, MONTH
from monitors.findings import Finding
from streams.pipeline.runner import MonitorRunner

#: A larger fleet is forecast from so many of its streams, evenly spread.
_SAMPLED = 500


class Forecast(msgspec.Struct, frozen=True):
    """If the streams go on at their pace, and stay healthy. Times are in seconds."""

    streams: int
    #: The false incidents to expect in the next day and the next 30, and those that the budget allows in 30.
    day: float
    month: float
    budgeted: float
    #: Of a usual stream: the history that it has, the history that would keep the budget, and its interval.
    history: float
    needed: float
    interval: float

    @property
    def finding(self) -> Finding:
        return auto.forecast(**msgspec.structs.asdict(self))


def forecast_of(runner: MonitorRunner) -> Forecast | None:
    """None for a named chart, whose budget is its forecast, and until a stream is charted."""
    view = runner.bank.view
    if not runner.bank.baseline.decider or not len(rows := np.flatnonzero(view.charting)):
        return None
    some = view.copy(rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLED)).astype(np.int64)])
    weight, paces = len(rows) / len(some), np.where(some.pace > 0, some.pace / 1e6, 1.0)
    day, month = (
        float(some.expected_within(span).sum()) * weight * runner.alarm_counts.correction
        for span in (DAY, MONTH)
    )
    budgeted = float((some.rate * MONTH / paces).sum()) * weight
    history, needed, interval = np.median([some.history * paces, some.history_needed * paces, paces], axis=1)
    return Forecast(len(rows), day, month, budgeted, float(history), float(needed), float(interval))


def combined(parts: Iterable[Forecast | None]) -> Forecast | None:
    """One forecast from those of several partitions or workers."""
    if not (known := [part for part in parts if part]):
        return None
    streams = [part.streams for part in known]
    totals = np.sum([(part.day, part.month, part.budgeted) for part in known], axis=0)
    usual = np.average([(part.history, part.needed, part.interval) for part in known], 0, streams)
    return Forecast(sum(streams), *totals.tolist(), *usual.tolist())
