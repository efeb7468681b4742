"""From a row, as it was at an alarm or a clear, to the event."""

from monitors.arrays import Floats
from monitors.bank import layout as cell
from monitors.bank import moves, subgroups
from monitors.bank.events import Change, Event, Level, Reason, baseline_of, change_in, change_of, why_over
from monitors.bank.layout import Layout
from monitors.bank.moves import move_of
from monitors.bank.plans import Plans
from monitors.baseline.base import Baseline
from monitors.baseline.plain import AsSent


def event_of(
    at: Layout,
    plans: Plans,
    baseline: Baseline,
    row: Floats,
    stream: int,
    position: int,
    track: int,
    reason: Reason | None,
) -> Event:
    """An alarm on `track` or, with a `reason`, the clear of one."""
    model, side, hard = row[at.model_at : at.extras_at], plans.sides[track], track < at.guards
    decider, account, rule = None if hard else baseline.decider, None, None
    was = baseline_of(at, row, before_alarm=not reason)
    if hard:
        statistic, limit = row[cell.LAST], (plans.policy.low, plans.policy.high)[track]
    elif decider:
        account = baseline.account(model)
        statistic, limit = (
            row[cell.HEADER + track] * account.limit if reason else account.value,
            account.limit,
        )
        was = was if reason else Level((account.was,), was.sd)
    else:
        shown = plans.programs[int(row[cell.GRADE])].tracks[track - at.guards]
        statistic, limit = row[cell.HEADER + track] / shown.unit, shown.limit * row[cell.RAISED] / shown.unit
        reason, rule = why_over(at, row, side) if reason == "recovered" else reason, shown.rule
    change = None if reason else change_in(account, row) if account else change_of(at, row, track)
    has_baseline = row[cell.PHASE] == cell.CHARTING and not isinstance(baseline, AsSent)
    move = move_of(at, row, is_replaced=reason == "superseded") if has_baseline else None
    if account and not (reason or account.of_rest) and move and move.was is not None:
        was = Level(was.mean, (account.own_sd,))
    # A decider goes by medians that lag, or by siblings that have followed, so the readings decide.
    if move and move.peak and account and reason in ("recovered", "new_level") and side.startswith("mean"):
        is_back = move.is_back(was.sd[0]) if baseline.measure(model) else None
        is_back = is_back or (is_back if move.trend == "steady" else None)  # a swing has not settled
        reason = reason if is_back is None else "recovered" if is_back else "new_level"
    return Event(
        kind="clear" if reason else "alarm",
        stream=stream,
        position=position,
        reading=int(row[cell.COUNT]) - 1,
        side=side,
        statistic=float(statistic),
        limit=float(limit),
        hard=hard,
        baseline=was if has_baseline else None,
        change=change,
        reason=reason,
        move=move,
        subgroups=_subgroups(at, row, change) if at.size > 1 else None,
        measure=baseline.measure(model),
        phrase=baseline.phrase(model, side, was.mean[0], change.estimate.mean[0])
        if change and not hard
        else None,
        is_level=baseline.is_level(model),
        rule=rule,
        account=None if reason else account,
        interval=float(row[cell.PACE]) / 1e6,
        lesson=decider.lesson(row[at.decider_at :]) if decider else None,
    )


def _subgroups(at: Layout, row: Floats, change: Change | None) -> tuple[int, int] | None:
    latest = abs(int(row[at.extras_at + moves.CELLS + subgroups.NUMBER]))
    before = (change.readings - 1) // (at.size + at.skip) if change else 0
    return (max(latest - before, 1), latest) if latest else None
