"""Raising the limits of a stream that alarms more often than its budget allows.

Each alarm adds 1 to the stream's debt, and each reading pays off its share of the budget. Limits rise
with the debt, so over a long run the rate is pulled down to the budget unless the cap is reached.
A verdict that an alarm was false adds a penalty, which is paid off in the same way and is never forgiven.
"""

from monitors.bank.episodes import wanders
from monitors.bank.layout import DEBT, FLOOR, PENALTY, RAISED, Layout
from monitors.jit import Cells, part

#: Debt that costs no sensitivity. A steady stream's limits can be trusted, so its alarms are more likely
#: real, and a few real faults must not blind it to the next.
FORGIVEN_STEADY = 3.0
FORGIVEN_WANDERING = 1.0
RISE = 0.5
MOST = 3.0
#: The penalty for a false verdict, which raises the limits by a quarter.
FALSE_ALARM, MOST_PENALTY = 0.5, (MOST - 1) / RISE


@part
def charge(at: Layout, row: Cells, alarms: float) -> None:
    """Add to the debt, or with a negative amount pay it off."""
    forgiven = FORGIVEN_WANDERING if wanders(at, row) else FORGIVEN_STEADY
    row[DEBT] = min(max(row[DEBT] + alarms, 0.0), forgiven + (MOST - 1) / RISE)
    row[PENALTY] = max(row[PENALTY] + min(alarms, 0.0), 0.0)
    row[RAISED] = row[FLOOR] * min(1 + RISE * (max(row[DEBT] - forgiven, 0.0) + row[PENALTY]), MOST)
