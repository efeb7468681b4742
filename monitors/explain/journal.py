"""The readings that learning streams will need. Each is kept once, however many streams it may explain.

The journal is only appended to, and a channel's entries are chained from its newest to its oldest.
"""

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.explain.fit import Lesson
from monitors.explain.records import NOBODY, Record, Records, Tables
from monitors.jit import kernel, part

#: Muted readings carry the lags through a stop. A learner keeps up to this many for each that it learns from.
MUTED_KEPT = 4


@part
def write(channel: Record, journal: Records, length: int) -> int:
    """Put in a channel's last reading, unless it is there or there is none. Returns the new length."""
    if channel.journalled or np.isnan(channel.time):
        return length
    entry = journal[length]
    entry.time, entry.value, entry.previous, entry.learner = (
        channel.time,
        channel.value,
        channel.entry,
        NOBODY,
    )
    channel.entry, channel.journalled = length, 1
    return length + 1


@kernel
def _own_entries(journal: Records, entry: int, row: int, count: int, out: Ints) -> int:
    """Fill `out` from its end, back to the learner's `count`-th last usable reading. Returns the start."""
    start = len(out)
    while count and start and entry != NOBODY:
        if journal[entry].learner >> 1 == row:
            start -= 1
            out[start] = entry
            count -= 1 - (journal[entry].learner & 1)
        entry = journal[entry].previous
    return start


@kernel
def _join(journal: Records, newest: Ints, times: Floats, values: Floats, stamps: Floats) -> None:
    for driver in range(len(newest)):
        entry = newest[driver]
        for row in range(len(times) - 1, -1, -1):
            while entry != NOBODY and journal[entry].time > times[row]:
                entry = journal[entry].previous
            if entry == NOBODY:
                break
            values[driver, row], stamps[driver, row] = journal[entry].value, journal[entry].time


def history(tables: Tables, row: int, drivers: Ints) -> Lesson:
    """A learner's readings, each with the last value at or before it of the channels in `drivers`."""
    relation, journal = tables.relations[row], tables.journal
    entries = np.empty(relation["count"] + relation["muted"], np.int64)
    newest = int(tables.channels["entry"][relation["channel"]])
    own = journal[entries[_own_entries(journal, newest, row, int(relation["count"]), entries) :]]
    # A few times may be far ahead or far behind. Those readings meet no drivers.
    rising = np.maximum.accumulate(own["time"]), np.minimum.accumulate(own["time"][::-1])[::-1].copy()
    times = max(rising, key=lambda each: np.count_nonzero(each == own["time"]))
    values, stamps = np.full((2, len(drivers), len(own)), np.nan)
    _join(journal, tables.channels["entry"][drivers].astype(np.int64), times, values, stamps)
    stamps[:, times != own["time"]] = np.nan
    return Lesson(
        times, np.where(own["learner"] & 1, np.nan, own["value"]), values, stamps, int(relation["named"])
    )


@kernel
def compact(channels: Records, journal: Records, until: Floats, places: Ints) -> int:
    """Keep each channel's entries up to its time in `until`. Returns how many; `places` is for scratch."""
    places[:] = NOBODY
    for number in range(len(until)):
        channel, later = channels[number], NOBODY
        entry, newest = channel.entry, channel.entry
        channel.entry = NOBODY
        while entry != NOBODY:
            previous = journal[entry].previous
            if journal[entry].time <= until[number]:
                places[entry], journal[entry].previous = 0, NOBODY
                if later == NOBODY:
                    channel.entry = entry
                else:
                    journal[later].previous = entry
                later = entry
            entry = previous
        if channel.entry != newest:
            channel.journalled = 0
    length = 0
    for entry in range(len(places)):
        if places[entry] != NOBODY:
            places[entry], journal[length] = length, journal[entry]
            if journal[length].previous != NOBODY:
                journal[length].previous = places[journal[length].previous]
            length += 1
    for number in range(len(until)):
        if channels[number].entry != NOBODY:
            channels[number].entry = places[channels[number].entry]
    return length
