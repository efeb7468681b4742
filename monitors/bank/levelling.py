"""The bank's part in finding a stream's new level: it keeps the running mean, and the baseline takes it."""

from monitors.arrays import Floats
from monitors.bank.layout import OPEN, Layout
from monitors.baseline import levelling
from monitors.baseline.base import Baseline
from monitors.baseline.levelling import ALARMED, FIRST, LAST, MEAN_CELLS, MEANS, TAKEN
from monitors.jit import Cells, cells, part


@part
def take(at: Layout, row: Cells, charted: Cells) -> bool:
    """Add a reading, as the innermost baseline sees it. True if the baseline is due to take the mean.

    That is after `FIRST` readings, and then four times for each doubling of their number.
    """
    search, count = cells(row, at.levelling_at), int(row[at.levelling_at + TAKEN])
    if row[OPEN] and count > FIRST:
        return False
    for i in range(at.dims):
        outer, inner = cells(row, at.model_at + i), cells(row, at.level_at + i)
        scale = inner[at.dims] / outer[at.dims] if outer[at.dims] else 1.0
        value = inner[0] + (charted[i] - outer[0]) * scale
        levelling.add(cells(search, MEANS + i * MEAN_CELLS), count, value, inner[at.dims])
    search[TAKEN] = count + 1
    lowest_bit = count & -count
    return count >= FIRST and count < 8 * lowest_bit


def hand_over(at: Layout, baseline: Baseline, row: Floats) -> None:
    """Give the baseline the mean so far. The search ends if that has no use for a better one."""
    search = row[at.levelling_at : at.model_at]
    count, means = int(search[TAKEN]) - 1, search[MEANS::MEAN_CELLS]
    goes_on = count > 0 and baseline.take_level(
        row[at.model_at : at.extras_at], means, count, bool(search[ALARMED])
    )
    search[ALARMED] = 0
    if count >= LAST or not goes_on:
        search[:] = 0
