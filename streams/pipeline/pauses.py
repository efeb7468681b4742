"""Ending pauses that have run out. Left alone, one lasts until a stream's own timestamps reach its end."""

import numpy as np

from monitors.arrays import Ints
from streams.pipeline.lane import Lane
from streams.pipeline.pipeline import Pipeline


def any_lapsed(pipeline: Pipeline, time: int) -> bool:
    """Whether any stream has a pause that ends by `time`, in nanoseconds."""
    return any(len(_lapsed(lane, time)) for lane in list(pipeline.lanes.values()) if lane.paused_until)


def end_lapsed(pipeline: Pipeline, time: int) -> None:
    """End the pauses that end by `time`, whatever the timestamps of the records that follow."""
    for lane in pipeline.lanes.values():
        lane.pause(_lapsed(lane, time), 0)
        lane.paused_until = float(lane.ledger.paused_until.max(initial=0))


def _lapsed(lane: Lane, time: int) -> Ints:
    ends = lane.ledger.paused_until
    return np.flatnonzero((ends > 0) & (ends <= time // 1000))
