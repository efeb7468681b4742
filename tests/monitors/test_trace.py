import numpy as np

from monitors.bank import Bank, Policy, trace
from monitors.baseline.plain import Learned
from monitors.charts.classic.shewhart import Shewhart

SECOND = 10**9


def traced(bank):
    bank.trace = trace.Trace.of(1, 64, bank.layout)
    return bank


def test_points_say_which_were_learned_from_and_which_subgroup_each_is_in():
    bank = traced(Bank(Shewhart(h=3, n=3), Learned(8), Policy(grouped=True)))
    groups = np.array([1, 1, 1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 6, 6, 6], float)
    bank.update(0, np.sin(np.arange(16)), groups=groups)
    points = bank.trace.read(0)
    assert points[:, trace.SUBGROUP].tolist() == groups.tolist()
    assert (points[:, trace.RAISED] == 0).tolist() == [True] * 8 + [False] * 8


def test_a_pause_does_not_count_towards_a_streams_pace():
    bank, values = Bank(Shewhart(h=3)), np.zeros(200)
    values[50:150] = np.nan
    bank.update(0, values, np.arange(200) * SECOND)
    assert bank.view.pace[0] == 1e6
