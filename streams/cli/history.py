"""Collecting what each monitor would chart from some files, stream by stream."""

from collections.abc import Iterable

import numpy as np

from monitors.arrays import Ints
from monitors.detector.backtest import History
from streams.config.settings import Rules
from streams.formats.columns import Readings
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.flow import Flow
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.runner import MonitorRunner


def histories(rules: Rules, batches: Iterable[Readings]) -> dict[str, dict[str, History]]:
    """By monitor, and then by stream."""
    pipeline = Pipeline(rules, "", Tally())
    parts: dict[str, list[tuple[Ints, History]]] = {name: [] for name in pipeline.runners}
    for runner, flow in pipeline.prepare(Batch(readings, lambda record: {}) for readings in batches):
        if len(flow):
            parts[runner.monitor.name].append((flow.streams, _history(runner, flow)))
    return {name: _by_stream(runner, parts[name]) for name, runner in pipeline.runners.items()}


def _history(runner: MonitorRunner, flow: Flow) -> History:
    count, width = len(flow), runner.bank.baseline.side_values
    return History(
        values=flow.charted.reshape(count, -1),
        times=flow.times,
        groups=np.zeros(count) if flow.groups is None else flow.groups,
        sides=np.full((count, width), np.nan) if flow.sides is None else flow.sides.reshape(count, width),
    )


def _by_stream(runner: MonitorRunner, parts: list[tuple[Ints, History]]) -> dict[str, History]:
    if not parts:
        return {}
    rows = np.concatenate([rows for rows, _ in parts])
    whole = History(*map(np.concatenate, zip(*(part for _, part in parts), strict=True)))
    ends = np.cumsum(np.bincount(rows, minlength=len(runner.bank)))
    places = np.split(np.argsort(rows, kind="stable"), ends[:-1])
    streams = runner.stream_index.streams(np.arange(len(runner.bank)))
    return {stream: whole.part(own) for (stream, _), own in zip(streams, places, strict=True)}
