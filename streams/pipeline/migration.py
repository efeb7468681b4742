"""Carrying a monitor's streams over to its edited settings."""

import numpy as np

from monitors.arrays import Ints
from monitors.bank import Event, Saved
from monitors.bank import layout as cell
from streams.config.monitor import Monitor
from streams.pipeline import owned
from streams.pipeline.lane import Lane

_HISTORY = np.array([cell.COUNT, cell.TIME, cell.ARRIVED, cell.PACE, cell.IDLE, cell.LAST])
_DESIGN = (
    "chart",
    "params",
    "fields",
    "false_alarm_every",
    "arl",
    "across",
    "interval",
    "shift",
    "scale",
    "baseline",
)


def same_design(old: Monitor, new: Monitor) -> bool:
    """Whether the limits that were stored for `old` are the ones that `new` asks for."""
    return all(getattr(old, key) == getattr(new, key) for key in _DESIGN)


def carry_over(old: Lane, new: Lane | None) -> tuple[list[Event], str]:
    """Move what can be kept of `old` into the empty `new`. Returns the clears in `old`, and what was done."""
    rows = np.arange(len(old.bank))
    if new is None or (old.monitor.fields, old.monitor.baseline_per) != (
        new.monitor.fields,
        new.monitor.baseline_per,
    ):
        return old.bank.close(rows, "expired"), "its streams are dropped"
    keys = new.roster.names.ids(old.roster.spans(rows))
    stay = new.roster.matching(keys)
    stay = np.ones(len(rows), np.bool_) if stay is None else stay
    clears = old.bank.close(rows[~stay], "expired")
    rows, moved = rows[stay], new.enrol(keys[stay], capped=False)

    keeps_baselines = new.recipe.shares_baselines_with(old.recipe)
    was, now = (lane.bank.layout._replace(learn=0, width=0) for lane in (old, new))
    same_shape = was == now and old.bank.plans.sides == new.bank.plans.sides
    same_chart = (old.monitor.chart, old.monitor.after_alarm) == (new.monitor.chart, new.monitor.after_alarm)
    keeps_statistics = keeps_baselines and same_shape and same_chart
    # A stream that was learning only its interval may now have more or less to learn.
    charting = old.bank.rows[rows, cell.PHASE] == cell.CHARTING
    going_on = (charting | (old.bank.layout.learn == new.bank.layout.learn)) & keeps_statistics
    clears += old.bank.close(rows[~going_on], "relearned")
    new.bank.rows[np.ix_(moved, _HISTORY)] = old.bank.rows[np.ix_(rows, _HISTORY)]
    shared = min(old.owned.shape[1], new.owned.shape[1])
    new.owned[moved, :shared] = old.owned[rows, :shared]
    new.paused_until = float(new.owned[:, owned.PAUSED_UNTIL].max(initial=0))
    if not keeps_baselines:
        return clears, "its baselines start afresh"
    _copy_baselines(old, rows, new, moved)
    if not keeps_statistics:
        return clears, "its baselines are kept and its statistics restart"
    _copy_statistics(old, rows[going_on], new, moved[going_on])
    return clears, "its baselines, statistics and alarms are kept"


def _copy_baselines(old: Lane, rows: Ints, new: Lane, moved: Ints) -> None:
    was, charting = old.bank.layout, old.bank.rows[rows, cell.PHASE] == cell.CHARTING
    fitted = old.bank.rows[rows[charting]]
    new.bank.start(moved[charting], fitted[:, was.model_at : was.owner_at], raised=fitted[:, cell.FLOOR])
    if was.learn == new.bank.layout.learn and not charting.all():
        learned = old.bank.save(rows[~charting])
        learning = new.bank.rows[moved[~charting]]
        learning[:, [cell.PHASE, cell.FILL]] = learned.rows[:, [cell.PHASE, cell.FILL]]
        new.bank.load(moved[~charting], Saved(learning, learned.scratch))


def _copy_statistics(old: Lane, rows: Ints, new: Lane, moved: Ints) -> None:
    at, before, after = new.bank.layout, old.bank.rows[rows], new.bank.rows[moved]
    after[:, cell.OPEN : at.model_at] = before[:, cell.OPEN : at.model_at]
    if same_design(old.monitor, new.monitor):
        new.bank.plans.need(np.unique(before[:, cell.GRADE]).astype(int).tolist())
        after[:, [cell.GRADE, cell.RAISED]] = before[:, [cell.GRADE, cell.RAISED]]
    else:
        # Each track keeps its share of its limit; on a lattice, to the step below. The audit starts again.
        was = old.bank.plans.limits[before[:, cell.GRADE].astype(int)]
        now = new.bank.plans.limits[after[:, cell.GRADE].astype(int)]
        was[:, at.guards :] *= (before[:, cell.RAISED] / before[:, cell.FLOOR])[:, None]
        tracks = before[:, cell.HEADER : at.memory_at]
        scaled, lattice = tracks * now / was, (now % 1 == 0) & (tracks % 1 == 0)
        after[:, [cell.EXPOSURE, cell.ALARMS, cell.DEBT]] = 0
        after[:, cell.HEADER : at.memory_at] = np.where(lattice, np.floor(scaled), scaled)
    new.bank.rows[moved] = after
