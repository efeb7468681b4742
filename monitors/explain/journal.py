"""The readings that learning streams will need. Each is kept once, however many streams it may explain.

A channel's readings fill blocks, which are chained from its newest to its oldest. A reading takes one cell
while the block's times are evenly spaced, a second for its time if they are not, and a third for its *tag* if
those differ too. A tag is twice the relation whose own reading it is, plus one if it was muted; or `NOBODY`.
"""

import math
from collections.abc import Iterator

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.explain.fit import Lesson
from monitors.explain.records import BLOCK_CELLS, NOBODY, Record, Records, Tables
from monitors.jit import kernel, part

#: Muted readings carry the lags through a stop. A learner keeps up to this many for each that it learns from.
MUTED_KEPT = 4


@part
def _read(block: Record, place: int) -> tuple[float, float, int]:
    at = place * block.width
    time = block.cells[at + 1] if block.width > 1 else block.first + place * block.step
    return block.cells[at], time, int(block.cells[at + 2] if block.width > 2 else block.tag)


@part
def _put(block: Record, place: int, width: int, value: float, time: float, tag: int) -> None:
    block.cells[place * width] = value
    if width > 1:
        block.cells[place * width + 1] = time
    if width > 2:
        block.cells[place * width + 2] = tag


@part
def write(tables: Tables, number: int, tag: int, length: int) -> int:
    """Put in a channel's last reading, unless it is there or there is none. Returns the new length."""
    channel = tables.channels[number]
    if channel.journalled or math.isnan(channel.time):
        return length
    block, width = tables.journal[max(channel.entry, 0)], BLOCK_CELLS + 1
    if channel.entry != NOBODY:
        if block.count == 1:
            block.step = channel.time - block.first
        uneven = channel.time != block.first + block.count * block.step
        width = max(int(block.width), 3 if tag != block.tag else 1 + uneven)
    if (block.count + 1) * width > BLOCK_CELLS:
        block = tables.journal[length]
        block.first = block.earliest = channel.time
        block.previous, block.channel, block.tag, block.count, block.width = channel.entry, number, tag, 0, 1
        channel.entry, length, width = length, length + 1, 1
    for place in range(block.count * (width > block.width) - 1, -1, -1):
        value, time, its_tag = _read(block, place)
        _put(block, place, width, value, time, its_tag)
    _put(block, int(block.count), width, channel.value, channel.time, tag)
    block.count, block.width, block.earliest = block.count + 1, width, min(block.earliest, channel.time)
    block.unsaved = channel.journalled = 1
    return length


@kernel
def _own(journal: Records, entry: int, row: int, count: int, times: Floats, values: Floats) -> int:
    """Fill both from their ends, back to the learner's `count`-th last usable reading. Returns the start."""
    start = len(times)
    while count and start and entry != NOBODY:
        for place in range(journal[entry].count - 1, -1, -1):
            value, time, tag = _read(journal[entry], place)
            if tag >> 1 == row and count and start:
                start, count = start - 1, count - 1 + (tag & 1)
                times[start], values[start] = time, math.nan if tag & 1 else value
        entry = journal[entry].previous
    return start


@kernel
def _join(journal: Records, newest: Ints, times: Floats, values: Floats, stamps: Floats) -> None:
    for driver in range(len(newest)):
        entry, row = newest[driver], len(times) - 1
        while entry != NOBODY and row >= 0:
            for place in range(journal[entry].count - 1, -1, -1):
                value, time, _ = _read(journal[entry], place)
                while row >= 0 and time <= times[row]:
                    values[driver, row], stamps[driver, row] = value, time
                    row -= 1
            entry = journal[entry].previous


def readings(tables: Tables, row: int) -> tuple[Floats, Floats]:
    """A learner's times, and its values with NaN where they were muted."""
    relation = tables.relations[row]
    times, values = np.empty((2, relation["count"] + relation["muted"]))
    newest = int(tables.channels["entry"][relation["channel"]])
    start = _own(tables.journal, newest, row, int(relation["count"]), times, values)
    return times[start:], values[start:]


def joined(tables: Tables, read_at: Floats, drivers: Ints) -> tuple[Floats, Floats, Floats]:
    """The times in order, each driver's last value at or before each, and the time of that value."""
    # A few times may be far ahead or far behind. Those readings meet no drivers.
    rising = np.maximum.accumulate(read_at), np.minimum.accumulate(read_at[::-1])[::-1].copy()
    times = max(rising, key=lambda each: np.count_nonzero(each == read_at))
    values, stamps = np.full((2, len(drivers), len(times)), np.nan)
    _join(tables.journal, tables.channels["entry"][drivers].astype(np.int64), times, values, stamps)
    stamps[:, times != read_at] = np.nan
    return times, values, stamps


def lessons(tables: Tables, rows: Ints, *, siblings: bool) -> Iterator[tuple[Ints, Ints, Lesson]]:
    """Those of the learners that have the same drivers and times, the drivers' channels, and their lesson."""
    channels, relations = tables.channels, tables.relations
    kin: dict[tuple[int, ...], list[int]] = {}
    groups = channels["group"][relations["channel"][rows]] if siblings else np.full(len(rows), NOBODY)
    for row, group, named in zip(
        rows.tolist(), groups.tolist(), relations["named"][rows].tolist(), strict=True
    ):
        kin.setdefault((group, *tables.terms["driver"][row, :named].tolist()), []).append(row)
    for (group, *names), members in kin.items():
        others = [each for each in members_of(channels, group) if each not in names]
        drivers = np.array(names + others, np.int64)
        # One that is enrolled ahead of its first reading must make no difference, or batches would.
        drivers = drivers[~np.isnan(channels["time"][drivers])]
        alike: dict[bytes, list[tuple[int, Floats, Floats]]] = {}
        for row in members:
            times, values = readings(tables, row)
            alike.setdefault(times.tobytes() + np.isnan(values).tobytes(), []).append((row, times, values))
        for some in alike.values():
            own, lines = np.array([row for row, _, _ in some]), np.array([values for _, _, values in some])
            times, known, stamps = joined(tables, some[0][1], drivers)
            itself = relations["channel"][own, None] == drivers
            peers = tables.links["channel"][own, None] == drivers if len(tables.links) else itself & False
            yield own, drivers, Lesson(times, lines, known, stamps, len(names), itself, peers)


def members_of(channels: Records, channel: int) -> Iterator[int]:
    """The channels of the group that begins with this one."""
    following = channels["next"]
    while channel != NOBODY:
        yield channel
        channel = int(following[channel])


def retag(blocks: Records, rows: Ints) -> None:
    """Give the learners their new `rows`, the last of which is `NOBODY`."""
    wide = blocks["width"] > 2
    tags, cells = blocks["tag"], blocks["cells"][wide, 2::3].astype(np.int64)
    cells[np.arange(cells.shape[1]) >= blocks["count"][wide, None]] = NOBODY
    blocks["tag"], blocks["cells"][wide, 2::3] = (
        np.maximum(2 * rows[each >> 1] + (each & 1), NOBODY) for each in (tags, cells)
    )


def compacted(channels: Records, blocks: Records, until: Floats) -> Records:
    """Only the blocks that have a channel's readings up to its time in `until`."""
    kept = np.flatnonzero(blocks["earliest"] <= until[blocks["channel"]])
    kept = kept[np.argsort(blocks["channel"][kept], kind="stable")]
    blocks, places = blocks.take(kept), np.arange(len(kept))
    owners = blocks["channel"]
    blocks["previous"] = np.where(np.diff(owners, prepend=NOBODY) == 0, places - 1, NOBODY)
    newest = places[np.diff(owners, append=NOBODY) != 0]
    current = channels["journalled"][owners[newest]] * (channels["entry"][owners[newest]] == kept[newest])
    channels["entry"], channels["journalled"] = NOBODY, 0
    channels["entry"][owners[newest]], channels["journalled"][owners[newest]] = newest, current
    return blocks
