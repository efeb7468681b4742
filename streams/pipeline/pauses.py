"""Ending pauses that have run out. Left alone, one lasts until a stream's own timestamps reach its end."""

import numpy as np

from monitors.arrays import Ints
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.runner import MonitorRunner


def any_lapsed(pipeline: Pipeline, time: int) -> bool:
    """Whether any stream has a pause that ends by `time`, in nanoseconds."""
    return any(
        len(_lapsed(runner, time)) for runner in list(pipeline.runners.values()) if runner.paused_until
    )


def end_lapsed(pipeline: Pipeline, time: int) -> None:
    """End the pauses that end by `time`, whatever the timestamps of the records that follow."""
    for runner in pipeline.runners.values():
        runner.pause(_lapsed(runner, time), 0)
        runner.paused_until = float(runner.ledger.paused_until.max(initial=0))


def _lapsed(runner: MonitorRunner, time: int) -> Ints:
    ends = runner.ledger.paused_until
    return np.flatnonzero((ends > 0) & (ends <= time // 1000))
