"""Moving streams from one runner to another: after an expiry or an edit, or between partitions."""

from collections.abc import Callable

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.bank import Event, carry
from streams.pipeline.costs import Effect
from streams.pipeline.runner import MonitorRunner
from streams.signals import Signal

#: Makes signals of a runner's clears.
Closing = Callable[[MonitorRunner, list[Event]], list[Signal]]

#: Streams are copied about this many bytes at a time, so that a copy needs little more room than its result.
_COPY_AT_ONCE = 8 << 20
#: In microseconds.
_JUST_NOW = 3600e6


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
    _copy_rows(old, rows, new)
    new.heard[: len(rows)] = old.heard[rows]
    new.bank.trace = old.bank.trace.carried(rows)
    for stage, was in new.stages_beside(old):
        stage.take_over(was, rows, expire=len(rows) < len(old.bank))


def is_same(old: MonitorRunner, new: MonitorRunner) -> bool:
    """Whether a stream's cells in one serve as they are in the other."""
    was, now = ((each.monitor, each.bank.blocks, each.bank.blueprint.digest) for each in (old, new))
    return was == now


def watches_all_of(new: MonitorRunner | None, old: MonitorRunner) -> bool:
    """Whether `new` is sure to watch any stream that `old` could have."""
    if new is None or _naming(old) != _naming(new):
        return False
    was, now = (
        {each} if isinstance(each, str) else set(each) for each in (old.monitor.streams, new.monitor.streams)
    )
    return "*" in now or was <= now


def costs_nothing(old: MonitorRunner, new: MonitorRunner) -> bool:
    """Whether any stream that both watch keeps its baseline, its statistics and its alarm."""
    calibrations = new.bank.blueprint.digest in (None, old.bank.blueprint.digest)
    return calibrations and carry.keeps_statistics(old.bank, new.bank, new.bank.likeness(old.bank))


def watched(old: MonitorRunner, new: MonitorRunner | None) -> Bools:
    """Which of the streams of `old` are streams of `new` too."""
    if new is None or _naming(old) != _naming(new):
        return np.zeros(len(old.bank), np.bool_)
    matching = new.stream_index.matching(_keys_in(new, old, np.arange(len(old.bank))))
    return np.ones(len(old.bank), np.bool_) if matching is None else matching


def usable(old: MonitorRunner, new: MonitorRunner | None) -> Bools:
    """Which of them have baselines that `new` can go on with."""
    was, now = old.bank.blueprint, new and new.bank.blueprint
    return watched(old, new) & bool(now and now.shares_baselines_with(was) and now.digest == was.digest)


def fates(old: MonitorRunner, new: MonitorRunner | None) -> dict[Effect, Ints]:
    """The rows of `old` that each effect befalls. The empty `new` is given those that it watches, as new."""
    staying, view = watched(old, new), old.bank.view
    found: dict[Effect, Ints] = {"unwatched": np.flatnonzero(~staying)}
    if new is None:
        return found
    rows = np.flatnonzero(staying)
    moved, same = new.enrol(_keys_in(new, old, rows), capped=False), new.bank.likeness(old.bank)
    recalibrated = new.bank.blueprint.digest not in (None, old.bank.blueprint.digest)
    seeded = new.bank.view.charting[moved] & recalibrated
    found["calibrated"], rows = rows[seeded], rows[~seeded]
    if not same.baselines and old.bank.baseline.learn:
        found["relearned"] = rows[(view.charting | (view.learned_from > 0))[rows]]
    elif not carry.keeps_statistics(old.bank, new.bank, same):
        found["restarted"] = rows[view.charting[rows]]
    return found


def carry_over(old: MonitorRunner, new: MonitorRunner, befalling: dict[Effect, Ints]) -> list[Event]:
    """Move what can be kept of `old` into `new`, which `fates` has filled. Returns the clears in `old`."""
    rows = np.setdiff1d(np.arange(len(old.bank)), befalling["unwatched"])
    moved, same = np.arange(len(rows)), new.bank.likeness(old.bank)
    seeded = np.isin(rows, befalling["calibrated"])
    clears = carry.carry(old.bank, rows[seeded], new.bank, moved[seeded], same._replace(baselines=False))
    clears += carry.carry(old.bank, rows[~seeded], new.bank, moved[~seeded], same)
    for stage, was in new.stages_beside(old) if same.baselines else ():
        if seeded.any():
            stage.adopt(was, rows[~seeded], moved[~seeded])
        else:
            stage.take_over(was, rows, expire=False)
    new.paused_until = float(new.ledger.paused_until.max(initial=0))
    # Old statistics mean nothing beside other limits.
    alike = same.limits and new.bank.plans.sides == old.bank.plans.sides
    alike = alike and old.bank.trace.points.shape[2] == new.bank.trace.points.shape[2]
    new.bank.trace = old.bank.trace.carried(rows, None if alike else (old.bank.layout, new.bank.layout))
    return clears


def move(old: MonitorRunner, rows: Ints, new: MonitorRunner, closing: Closing) -> tuple[Ints, list[Signal]]:
    """Copy `rows`, which are `usable`, with their alarms. Returns their rows in `new`, and any clears.

    Of a stream that both have, only one state goes on.
    """
    keys = _keys_in(new, old, rows)
    there = new.stream_index.rows(keys)
    wins = there < 0
    wins[there >= 0] = _outranks(old, rows[there >= 0], new, there[there >= 0])
    signals = closing(old, old.bank.close(rows[~wins], "relearned"))
    signals += closing(new, new.relearn(there[wins & (there >= 0)]))
    rows, moved = rows[wins], new.enrol(keys[wins], capped=False)
    counts = np.maximum(new.bank.view.count[moved], old.bank.view.count[rows])
    if is_same(old, new):
        _copy_rows(old, rows, new)
    else:
        signals += closing(old, carry.carry(old.bank, rows, new.bank, moved, new.bank.likeness(old.bank)))
        new.paused_until = float(new.ledger.paused_until.max(initial=0))
    carry.count_from(new.bank, moved, counts)
    for stage, was in new.stages_beside(old) if len(rows) else ():
        stage.adopt(was, rows, moved)
    new.assets.named.add_unknown(old.assets.named)
    for purpose, register in new.registers.items():
        register.add_unknown(old.registers.get(purpose, register))
    return moved, signals


def _outranks(one: MonitorRunner, rows: Ints, other: MonitorRunner, theirs: Ints) -> Bools:
    """The state with more behind it wins, unless it has only just taken over from the other."""
    own, rival = one.bank.view, other.bank.view
    lead = rival.arrived[theirs] - own.arrived[rows]
    handed_over = own.charting[rows] & rival.charting[theirs] & (np.abs(lead) < _JUST_NOW)
    return np.where(handed_over, lead >= 0, experience(one)[rows] > experience(other)[theirs])


def _copy_rows(old: MonitorRunner, rows: Ints, new: MonitorRunner) -> None:
    step = max(1, _COPY_AT_ONCE // (8 * (old.bank.layout.width + old.bank.baseline.scratch)))
    for start in range(0, len(rows), step):
        some = rows[start : start + step]
        new.load(old.stream_index.spans(some), old.bank.save(some))


def _keys_in(runner: MonitorRunner, other: MonitorRunner, rows: Ints) -> Ints:
    return runner.stream_index.names.ids(other.stream_index.spans(rows))


def experience(runner: MonitorRunner) -> Floats:
    """How many readings are behind each stream's present baseline."""
    view = runner.bank.view
    return np.where(
        view.charting, runner.bank.layout.learn + 1 + view.count - view.started, view.learned_from
    )


def _naming(runner: MonitorRunner) -> object:
    """What decides which readings make up one of its streams."""
    return runner.monitor.fields, runner.monitor.baseline_per
