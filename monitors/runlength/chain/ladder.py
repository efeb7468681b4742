"""The ARL of a lattice rule at every limit, in one pass. A design tries thousands of rules this way.

States are eliminated from the lowest up, as Grassmann, Taksar and Heyman (1985) do it, with no
subtraction. Once the states below a limit are gone, the time spent in them is that limit's ARL.
"""

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.jit import kernel
from monitors.runlength.chain.lattice import SIGNAL, Lattice


class Ladder:
    """The ARLs of one rule for the limits 1, 2, 3 and so on, up to the limit of `lattice`."""

    def __init__(self, lattice: Lattice) -> None:
        self._moves, self._start = np.ascontiguousarray(lattice.moves), lattice.start
        jumps = (self._moves - np.arange(len(self._moves))[:, None]) * (self._moves != SIGNAL)
        self._down, up = max(-int(jumps.min()), 0), max(int(jumps.max()), 0)
        self._rows = np.empty((self._down + 1, self._down + up + 3))
        self._entry = np.empty(len(self._moves) + up)
        #: Multiplications so far, roughly.
        self.work = 0
        self.top = int(lattice.levels[-1]) + 1
        self._sizes = np.searchsorted(lattice.levels, np.arange(1, self.top + 1)).astype(np.int64)

    def arls(self, chances: Floats, top: int, enough: float = np.inf) -> Floats:
        """The ARLs for the limits 1 to `top`, ending early with the first that is `enough`."""
        sizes = self._sizes[:top]
        arls = np.empty(len(sizes))
        count = _climb(self._moves, chances, self._start, sizes, enough, self._rows, self._entry, arls)
        self.work += int(sizes[count - 1]) * self._rows.size
        return arls[:count]


@kernel
def _climb(
    moves: Ints,
    chances: Floats,
    start: int,
    sizes: Ints,
    enough: float,
    rows: Floats,
    entry: Floats,
    arls: Floats,
) -> int:
    # `rows` is a ring of the band's rows: a state's moves from `down` below it to `up` above it, then its
    # chance of a signal and the time that a visit takes. `entry` is where the chain first comes above the
    # states eliminated so far.
    down = rows.shape[0] - 1
    signal, time = rows.shape[1] - 2, rows.shape[1] - 1
    up, size = signal - down - 1, sizes[-1]
    for state in range(size + up):
        entry[state] = 1.0 if state == start else 0.0
    total, loaded, count = 0.0, 0, 0
    for state in range(size):
        while loaded <= min(state + down, size - 1):
            _load(rows[loaded % (down + 1)], moves[loaded], chances, down - loaded)
            loaded += 1
        pivot = rows[state % (down + 1)]
        leaves = 1e-300
        for column in range(down + 1, time):
            leaves += pivot[column]
        total += entry[state] * pivot[time] / leaves
        onwards = pivot[down + 1 : signal]
        _add(entry[state + 1 :], entry[state] / leaves, onwards)
        for gap in range(1, loaded - state):
            row = rows[(state + gap) % (down + 1)]
            share = row[down - gap] / leaves
            if share > 0:
                _add(row[down + 1 - gap :], share, onwards)
                row[signal] += share * pivot[signal]
                row[time] += share * pivot[time]
        if state + 1 == sizes[count]:
            arls[count] = total if total < 1e300 else 1e300
            count += 1
            if arls[count - 1] >= enough:
                break
    return count


@kernel
def _add(total: Floats, share: float, part: Floats) -> None:
    for i in range(len(part)):
        total[i] += share * part[i]


@kernel
def _load(row: Floats, moves: Ints, chances: Floats, offset: int) -> None:
    for column in range(len(row)):
        row[column] = 0.0
    row[-1] = 1.0
    for outcome in range(len(moves)):
        row[-2 if moves[outcome] == SIGNAL else moves[outcome] + offset] += chances[outcome]
