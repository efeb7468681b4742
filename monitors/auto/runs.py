"""How long a stream has stood still, or has kept moving, beside the longest that it did so before.

A longest run that has often been approached, as a night is, is a firm bound. One that came once is not.
"""

from monitors.jit import Cells, part

#: `ENDED` counts all runs, and `NEAR` those that were over half as long as the longest.
LENGTH, NORMAL, SEEN, ENDED, NEAR, CELLS = range(6)

#: A run alarms when it outlasts the longest by `FIRM + LOOSE / NEAR` of its length, and `GRACE` readings.
FIRM, LOOSE, GRACE = 0.5, 12.0, 40.0
#: Until so many runs have ended, any length is normal. A rest at the end of a range, and a spell with no
#: rest, are judged only once there is a habit of so many near ones.
FEWEST, HABIT = 10, 6
#: So many repeats in a row are a rest. Fewer are only rounding.
REST = 5


@part
def bound(run: Cells, longest: float) -> float:
    return longest * (1 + FIRM + LOOSE / max(run[NEAR], 1.0)) + GRACE


@part
def take(run: Cells, goes_on: bool, judged: bool) -> None:
    """A reading that `goes_on` lengthens the run, and any other ends it. Unless `judged`, it is normal."""
    length = run[LENGTH]
    if goes_on:
        run[LENGTH] = length = length + 1
        if not (judged and run[ENDED] >= FEWEST):
            run[NEAR] *= length <= 2 * run[NORMAL] or length <= GRACE
            run[NORMAL], run[SEEN] = max(run[NORMAL], length), max(run[SEEN], length)
        return
    run[LENGTH], run[SEEN] = 0, max(run[SEEN], length)
    if length > 0 and length < bound(run, run[NORMAL]):
        run[NEAR] = 1.0 if length > 2 * run[NORMAL] else run[NEAR] + (length > run[NORMAL] / 2)
        run[NORMAL] = max(run[NORMAL], length)
