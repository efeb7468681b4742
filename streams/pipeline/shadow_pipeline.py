"""A copy of one monitor that is sent old readings and signals to nobody, and hands on what it learned."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitors.arrays import Ints
from monitors.bank import carry
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.silence import SILENT_AFTER

#: A history replaces a stream's first baseline if it brings the stream this many times its readings.
_OUTDONE = 3


class LearnedStreams(NamedTuple):
    """Streams that are now charted, and those that the history left still learning."""

    charting: int
    learning: int


def alone(live: Pipeline, monitor: str, topic: str) -> Pipeline:
    """An empty pipeline that reads messages as `live` does, with one of its monitors, uncalibrated."""
    plans = {name: runner.bank.stored_plans for name, runner in live.runners.items()}
    copy = Pipeline(live.rules, topic, Tally(), live.resolved, plans)
    copy.runners = {monitor: copy.runners[monitor]}
    copy.runners[monitor].bank.calibrated = None
    copy.room.free = lambda: live.room.free() - copy.bytes_used
    return copy


def shadow_pipeline(live: Pipeline, monitor: str) -> Pipeline:
    """The same, numbering each stream's readings on from the live count, so that no number is used twice."""
    copy, runner = alone(live, monitor, live.topic), live.runners[monitor]
    rows = _rows_in(copy.runners[monitor], runner, np.arange(len(runner.bank)), capped=False)
    carry.count_from(copy.runners[monitor].bank, rows, runner.bank.view.count)
    return copy


def hand_over(
    copy: Pipeline, live: Pipeline, wanted: Callable[[str], object], *, relearned_too: bool
) -> LearnedStreams:
    """Give the `wanted` streams that `live` knows little of what `copy` knows. This causes no signal."""
    copy.finish()
    ((name, teacher),) = copy.runners.items()
    runner, everyone = live.runners[name], np.arange(len(teacher.bank))
    theirs = everyone[[bool(wanted(stream)) for stream, _ in teacher.stream_index.streams(everyone)]]
    rows = _rows_in(runner, teacher, theirs, capped=True)
    theirs, rows = theirs[rows >= 0], rows[rows >= 0]
    own, other = runner.bank.view, teacher.bank.view
    if not relearned_too:
        # A stream may have learned its first baseline while a far longer history was being read.
        is_first = (own.started[rows] <= runner.bank.layout.learn) & (runner.bank.calibrated is None)
        is_outdone = other.charting[theirs] & (other.count[theirs] >= _OUTDONE * own.count[rows])
        yields = own.charting[rows] & is_first & is_outdone & ~runner.ledger.alarmed[rows]
        takes = yields | (own.started[rows] == 0)
        runner.relearn(rows[yields])
        theirs, rows = theirs[takes], rows[takes]
    knows_as_much = other.charting[theirs] | (other.learned_from[theirs] >= own.learned_from[rows])
    gains = ~own.charting[rows] & knows_as_much & (other.count[theirs] >= own.count[rows])
    learners, theirs, rows = rows[~own.charting[rows]], theirs[gains], rows[gains]
    for stage, taught in runner.stages_beside(teacher) if len(rows) else ():
        stage.adopt(taught, theirs, rows)
    # One that stopped sending during the history may be long gone, so it is not reported as silent.
    quiet = np.fmax.reduce(other.time, initial=-np.inf) - other.time[theirs]
    stopped = (own.count[rows] == 0) & (quiet > SILENT_AFTER * other.pace[theirs])
    carry.adopt(teacher.bank, theirs, runner.bank, rows, idle=stopped)
    # A gate's state may be sent only when it changes, so that the history alone has it.
    for purpose, register in runner.registers.items():
        register.add_unknown(teacher.registers[purpose])
    live.reshaped = True
    charting = int(runner.bank.view.charting[learners].sum())
    if not relearned_too and 2 * charting > len(runner.bank):  # the history speaks for most of the fleet
        runner.alarm_counts.taught = teacher.bank.correction
        runner.take_counts(runner.alarm_counts)
    return LearnedStreams(charting, len(learners) - charting)


def _rows_in(runner: MonitorRunner, other: MonitorRunner, rows: Ints, *, capped: bool) -> Ints:
    """The row in `runner` of each of the `other`'s `rows`, or -1 where there is no room."""
    return runner.enrol(runner.stream_index.names.ids(other.stream_index.spans(rows)), capped=capped)
