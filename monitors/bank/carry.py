"""Carrying streams from one bank over to another, whose settings have been edited."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.bank import layout as cell
from monitors.bank.bank import Bank
from monitors.bank.events import Event

_HISTORY = np.array([cell.COUNT, cell.TIME, cell.ARRIVED, cell.PACE, cell.IDLE, cell.LAST])
_AUDIT = [cell.EXPOSURE, cell.ALARMS, cell.DEBT, cell.OWED, cell.UNHEEDED, cell.EXCUSED, cell.PENALTY]


class Likeness(NamedTuple):
    """What an edit has left as it was."""

    baselines: bool
    chart: bool
    limits: bool
    #: The shift and the confidence, which a model is tuned to.
    tuning: bool


def keeps_statistics(old: Bank, new: Bank, same: Likeness) -> bool:
    was, now = (bank.layout._replace(learn=0, width=0) for bank in (old, new))
    return same.baselines and same.chart and was == now and old.plans.sides == new.plans.sides


def carry(old: Bank, rows: Ints, new: Bank, moved: Ints, same: Likeness) -> list[Event]:
    """Put what is still valid of `rows` into the new streams `moved`. Returns the clears in `old`."""
    unbroken = keeps_statistics(old, new, same)
    # A stream that was learning only its interval may now have more or less to learn.
    going_on = (old.view.charting[rows] | (old.layout.learn == new.layout.learn)) & unbroken
    clears = old.close(rows[~going_on], "relearned")
    new._rows[np.ix_(moved, _HISTORY)] = old._rows[np.ix_(rows, _HISTORY)]
    for name, width in new.extras.items():
        if old.extras.get(name) == width:
            new.extra(name)[moved] = old.extra(name)[rows]
    if not same.baselines:
        new._rows[moved, cell.STARTED] = new._rows[moved, cell.COUNT] * new.view.charting[moved]
        return clears
    new._rows[moved, cell.STARTED] = old._rows[rows, cell.STARTED]
    _copy_baselines(old, rows, new, moved)
    if not same.tuning and len(charting := moved[old.view.charting[rows]]):
        models = new._rows[charting, new.layout.model_at : new.layout.extras_at]
        new.baseline.retune(models, old.baseline)
        new._rows[charting, new.layout.model_at : new.layout.extras_at] = models
    if unbroken:
        _copy_statistics(old, rows[going_on], new, moved[going_on], same.limits)
    return clears


def rest(bank: Bank, rows: Ints) -> list[Event]:
    """Clear the alarms of streams that are put by, so that what they next read is judged afresh."""
    at, alarmed = bank.layout, rows[bank.view.in_alarm[rows]]
    clears = bank.close(alarmed, "expired")
    bank._rows[alarmed, cell.HEADER : at.memory_at] = bank.plans.starts[
        bank._rows[alarmed, cell.GRADE].astype(int)
    ]
    bank._rows[alarmed, at.evidence_at : at.sample_at] = bank._rows[alarmed, cell.CALM] = 0
    bank.touch(rows[~bank.view.idle[rows]])
    bank._rows[rows, cell.IDLE] = 1
    return clears


def adopt(other: Bank, rows: Ints, bank: Bank, learners: Ints, *, idle: Bools) -> None:
    """Give streams that are learning what `rows` of a bank of the same settings have learned.

    Statistics start afresh, so nothing that the other bank saw can raise or hold an alarm in this one.
    """
    bank._rows[np.ix_(learners, _HISTORY)] = other._rows[np.ix_(rows, _HISTORY)]
    bank._rows[learners[idle], cell.IDLE] = 1
    _copy_baselines(other, rows, bank, learners)


def count_from(bank: Bank, rows: Ints, counts: Floats) -> None:
    """Number the next readings of new streams from `counts` on."""
    bank._rows[rows, cell.COUNT] = counts


def _copy_baselines(old: Bank, rows: Ints, new: Bank, moved: Ints) -> None:
    was, charting = old.layout, old.view.charting[rows]
    fitted = old._rows[rows[charting]]
    new.start(moved[charting], fitted[:, was.model_at : was.extras_at], raised=fitted[:, cell.FLOOR])
    if was.learn == new.layout.learn and not charting.all():
        learned = old.save(rows[~charting])
        learning = new._rows[moved[~charting]]
        learning[:, [cell.PHASE, cell.FILL]] = learned.rows[:, [cell.PHASE, cell.FILL]]
        new.load(moved[~charting], learned._replace(blocks=new.blocks, rows=learning))


def _copy_statistics(old: Bank, rows: Ints, new: Bank, moved: Ints, same_limits: bool) -> None:
    at, before, after = new.layout, old._rows[rows], new._rows[moved]
    after[:, cell.OPEN : at.model_at] = before[:, cell.OPEN : at.model_at]
    if same_limits:
        new.plans.need(np.unique(before[:, cell.GRADE]).astype(int).tolist())
        after[:, [cell.GRADE, cell.RAISED]] = before[:, [cell.GRADE, cell.RAISED]]
    else:
        # Each track keeps its share of its limit; on a lattice, to the step below. The audit starts again.
        was = old.plans.limits[before[:, cell.GRADE].astype(int)]
        now = new.plans.limits[after[:, cell.GRADE].astype(int)]
        was[:, at.guards :] *= (before[:, cell.RAISED] / before[:, cell.FLOOR])[:, None]
        tracks = before[:, cell.HEADER : at.memory_at]
        scaled, lattice = tracks if at.decider_at else tracks * now / was, (now % 1 == 0) & (tracks % 1 == 0)
        after[:, _AUDIT] = 0
        after[:, cell.HEADER : at.memory_at] = np.where(lattice, np.floor(scaled), scaled)
    new._rows[moved] = after
