"""What a person's verdict on a stream's alarms does to its audit and its limits."""

from typing import Literal, NamedTuple

from monitors.bank import feedback
from monitors.bank import layout as cell
from monitors.bank.bank import Bank
from monitors.baseline.adaptive import lessons

Verdict = Literal["real", "false", "planned"]


class Ruling(NamedTuple):
    """A verdict on a run of one stream's alarms. It replaces the verdict `was` on `told` of them."""

    verdict: Verdict
    alarms: int
    was: Verdict | None
    told: int
    #: The readings at which the first and the last were raised, and whether the stream has had none since.
    first: int
    last: int
    is_latest: bool
    #: The `lesson` of the first alarm and of the last one's clear, if they are known.
    before: bytes | None
    after: bytes | None


def judge(bank: Bank, stream: int, ruling: Ruling) -> None:
    """Alarms from before the stream's present baseline have left nothing to change."""
    at, row = bank.layout, bank._rows[stream]
    if row[cell.PHASE] != cell.CHARTING or not row[cell.STARTED] <= ruling.first < row[cell.COUNT]:
        return
    is_false, was_false = ruling.verdict == "false", ruling.was == "false"
    excused = ruling.alarms * (not is_false) - ruling.told * (not was_false)
    in_alarm = ruling.is_latest and row[cell.OPEN] > at.guards
    row[cell.EXCUSED] = min(max(row[cell.EXCUSED] + excused, 0), row[cell.ALARMS])
    # With no budget to pay it off, a penalty would never end.
    if bank.plans.rates[int(row[cell.GRADE])]:
        penalty = row[cell.PENALTY] + feedback.FALSE_ALARM * (is_false - was_false)
        row[cell.PENALTY] = min(max(penalty, 0), feedback.MOST_PENALTY)
    debt = row[cell.DEBT] - max(excused, 0)
    row[cell.DEBT] = debt
    feedback.charge(at, row, 0.0)
    if in_alarm and bank.policy.feedback and not is_false:  # it will be charged when it ends
        row[cell.DEBT] = max(debt, -1)
    bank.touch(stream)

    if (place := bank.baseline.peaks_at) is None:
        return
    model = row[at.model_at + place :]
    if is_false:
        if not was_false:
            lessons.learn(model, ruling.before)
        return
    if ruling.is_latest:
        lessons.overlook(model, ruling.before, in_alarm=in_alarm)
    if excused == ruling.alarms and not (ruling.is_latest and ruling.before):
        lessons.refund(model, ruling.alarms, ruling.last - ruling.first + 1)
    if ruling.before and (ruling.after or ruling.is_latest):
        lessons.excuse(model, ruling.before, ruling.after, was_false=was_false)
