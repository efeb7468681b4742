"""What a person's verdict on a stream's alarms does to its audit and its limits."""

from monitors.bank import feedback
from monitors.bank import layout as cell
from monitors.bank.bank import Bank
from monitors.baseline.decider import Ruling


def judge(bank: Bank, stream: int, ruling: Ruling) -> None:
    """Alarms from before the stream's present baseline have left nothing to change."""
    at, row = bank.layout, bank._rows[stream]
    if row[cell.PHASE] != cell.CHARTING or not row[cell.STARTED] <= ruling.first < row[cell.COUNT]:
        return
    is_false, was_false = ruling.verdict == "false", ruling.was == "false"
    excused = ruling.excused
    in_alarm = ruling.is_latest and row[cell.OPEN] > at.guards
    row[cell.EXCUSED] = min(max(row[cell.EXCUSED] + excused, 0), row[cell.ALARMS])
    # With no budget to pay it off, a penalty would never end.
    if bank.plans.rates[int(row[cell.GRADE])]:
        penalty = row[cell.PENALTY] + feedback.FALSE_ALARM * (is_false - was_false)
        row[cell.PENALTY] = min(max(penalty, 0), feedback.MOST_PENALTY)
    debt = row[cell.DEBT] - max(excused, 0)
    row[cell.DEBT] = debt
    feedback.charge(at, row, 0.0)
    if in_alarm and bank.policy.feedback and ruling.excuses and not at.decider_at:
        row[cell.DEBT] = max(debt, -1)  # it will be charged when it ends
    bank.touch(stream)
    if decider := bank.baseline.decider:
        decider.judge(row[at.decider_at :], ruling, in_alarm=bool(in_alarm))
