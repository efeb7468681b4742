"""Moving streams from a runner to the one that replaces it, after an expiry or an edit."""

import numpy as np

from monitors.arrays import Ints
from monitors.bank import Event
from streams.pipeline.runner import MonitorRunner

#: Streams are copied about this many bytes at a time, so that a copy needs little more room than its result.
_COPY_AT_ONCE = 8 << 20


def copy_joins(
    old: MonitorRunner, new: MonitorRunner, fields: tuple[str, ...], used_since: float = 0.0
) -> None:
    """Hand on what the stages remember, and the readings that wait. Messages have these `fields`."""
    for purpose, register in new.registers.items():
        if (was := old.registers.get(purpose)) is not None and was.cells.shape[1] == register.cells.shape[1]:
            register.load(was.save(was.used_since(used_since)))
    if old.join and new.join:
        new.join.held.load(old.join.held.save(), fields)


def copy(old: MonitorRunner, rows: Ints, new: MonitorRunner) -> None:
    """Put `rows` into the empty `new`, which has the same settings."""
    step = max(1, _COPY_AT_ONCE // (8 * (old.bank.layout.width + old.bank.baseline.scratch)))
    for start in range(0, len(rows), step):
        some = rows[start : start + step]
        new.load(old.stream_index.spans(some), old.bank.save(some))
    new.heard[: len(rows)] = old.heard[rows]
    new.bank.trace = old.bank.trace.carried(rows)
    for stage, was in new.stages_beside(old):
        stage.take_over(was, rows, expire=len(rows) < len(old.bank))


def carry_over(old: MonitorRunner, new: MonitorRunner | None, *, rerouted: bool) -> tuple[list[Event], str]:
    """Move what can be kept of `old` into the empty `new`. Returns the clears in `old`, and what was done."""
    rows = np.arange(len(old.bank))
    if new and rerouted:
        return old.bank.close(
            rows, "expired"
        ), "its streams go to their assets' partitions, and are learned again"
    if new is None or _naming(old) != _naming(new):
        return old.bank.close(rows, "expired"), "its streams are dropped"
    keys = new.stream_index.names.ids(old.stream_index.spans(rows))
    stay = new.stream_index.matching(keys)
    stay = np.ones(len(rows), np.bool_) if stay is None else stay
    clears = old.bank.close(rows[~stay], "expired")
    rows, moved = rows[stay], new.enrol(keys[stay], capped=False)
    more, done = new.bank.take_over(old.bank, rows, moved)
    if new.bank.blueprint.shares_baselines_with(old.bank.blueprint):
        for stage, was in new.stages_beside(old):
            stage.take_over(was, rows, expire=False)
    new.paused_until = float(new.ledger.paused_until.max(initial=0))
    # Old statistics mean nothing beside other limits.
    alike = new.bank.blueprint.designs_as(old.bank.blueprint) and new.bank.plans.sides == old.bank.plans.sides
    alike = alike and old.bank.trace.points.shape[2] == new.bank.trace.points.shape[2]
    new.bank.trace = old.bank.trace.carried(rows, None if alike else (old.bank.layout, new.bank.layout))
    dropped = f"; {np.count_nonzero(~stay):,} of its streams no longer match, and are dropped"
    return clears + more, done if stay.all() else done + dropped


def _naming(runner: MonitorRunner) -> object:
    """What decides which readings make up one of its streams."""
    return runner.monitor.fields, runner.monitor.baseline_per
