"""Numbering the subgroups of a stream whose chart takes them, as a person with a paper chart would."""

from monitors.bank import moves
from monitors.bank.layout import Layout
from monitors.jit import Cells, cells, part

#: The cells, which follow the move's: the latest reading's place in its subgroup, from 1; its label; and the
#: subgroup's number, from 1, which is negative for a reading that is skipped after it.
PLACE, GROUP, NUMBER, CELLS = range(4)


@part
def number(at: Layout, row: Cells, reading: int, charted: bool, fill: int, group: float) -> Cells:
    """Take a reading. `fill` is what the row held when it came. Gives the cells.

    A baseline's readings are put into subgroups as the chart would have put them.
    """
    own = cells(row, at.extras_at + moves.CELLS)
    follows = own[NUMBER] != 0 and reading > 0
    place = own[PLACE] if follows else reading % at.size
    latest = abs(own[NUMBER]) if follows else -(-reading // (at.size + at.skip))
    opens = fill == 0
    if not charted:
        opens |= place % at.size == 0 or (follows and group != own[GROUP])
    own[NUMBER] = (latest + opens) * (-1 if fill < 0 else 1)
    own[PLACE], own[GROUP] = 1 if opens else place + 1, group
    return own
