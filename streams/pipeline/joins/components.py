"""Making vectors of components that come in messages of their own.

A vector is complete when each component has a reading that no earlier vector used. A stream that has once
sent a whole vector in one message is held to that, so a message of its that lacks a part is left out.
"""

import math
from dataclasses import replace

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.jit import Cells, cells, kernel, part
from streams.pipeline.flow import Flow
from streams.pipeline.stages.vectors import Vectors
from streams.pipeline.state.register import USED, Register
from streams.pipeline.status.waits import Waits

# An entry's cells. Then come a value, and its time, for each component.
_TOGETHER, _LAST, _INTERVAL, _PARTS = range(USED + 1, USED + 5)
#: A component is too old once it has waited this many intervals between vectors, and a minute.
_TOO_OLD_AFTER, _AT_LEAST = 3, 60e6


def width(dims: int) -> int:
    return _PARTS + 2 * dims


@part
def _lacking(entry: Cells, dims: int, time: float) -> int:
    """The first component that has no reading to use, or -1."""
    for part_ in range(dims):
        waited = time - entry[_PARTS + dims + part_]
        if math.isnan(entry[_PARTS + part_]) or (
            waited > _AT_LEAST and waited > _TOO_OLD_AFTER * entry[_INTERVAL]
        ):
            return part_
    return -1


@kernel
def _assemble(
    entries: Floats,
    columns: tuple[Ints, ...],
    values: Floats,
    times: Floats,
    vectors: Floats,
    made: Bools,
    lost: Ints,
) -> None:
    """The readings of a stream within a moment are next to each other. `lost` gets what a vector lacked."""
    rows, parts, moments, records = columns
    dims, first = vectors.shape[1], 0
    while first < len(rows):
        entry, end, seen, together = cells(entries, rows[first] * entries.shape[1]), first, 0, True
        while end < len(rows) and (rows[end], moments[end]) == (rows[first], moments[first]):
            if dims < 64 and seen >> parts[end] & 1:
                break
            if not math.isnan(entry[_PARTS + parts[end]]) and lost[first] < 0:
                lost[first] = max(_lacking(entry, dims, times[end]), 0)
            entry[_PARTS + parts[end]], entry[_PARTS + dims + parts[end]] = values[end], times[end]
            seen, together = seen | 1 << parts[end] % 64, together and records[end] == records[first]
            end += 1
        lacking = _lacking(entry, dims, times[first])
        if lacking < 0:
            made[first] = True
            for part_ in range(dims):
                vectors[first, part_] = entry[_PARTS + part_]
            entry[_INTERVAL], entry[_LAST] = times[first] - entry[_LAST], times[first]
            if together and end - first == dims:
                entry[_TOGETHER] = 1.0
        elif entry[_TOGETHER] == 1:
            lost[first] = lacking
        if lacking < 0 or entry[_TOGETHER] == 1:
            for part_ in range(dims):
                entry[_PARTS + part_] = math.nan
        first = end


def assemble(fields: tuple[str, ...], vectors: Vectors, register: Register, waits: Waits, flow: Flow) -> Flow:
    """The stage that makes vectors of components. It follows the join."""
    flow = flow.keep(register.enrol(vectors.owners(flow.keys)) >= 0, "too_many_streams")
    rows = register.find(vectors.owners(flow.keys))
    assert flow.moments is not None
    order = np.lexsort((rows, flow.moments))
    flow, rows = flow.take(order), rows[order]
    assert flow.moments is not None
    columns = (rows, vectors.parts(flow.keys), flow.moments, flow.records)
    values, made, lost = (
        np.empty((len(flow), len(fields))),
        np.zeros(len(flow), np.bool_),
        np.full(len(flow), -1),
    )
    _assemble(register.cells, columns, flow.values, flow.microseconds, values, made, lost)
    register.cells[rows, USED], register.changed[rows] = flow.used, True
    flow = replace(flow, keys=vectors.owners(flow.keys), values=values)
    flow.tally.rejected["incomplete_vector"] += int(np.count_nonzero(lost >= 0))
    ended = made | (lost >= 0)
    troubles = np.where(np.isnan(register.cells[rows[ended], _LAST]), 1, 2) * ~made[ended]
    for number, field in enumerate(fields):
        waits.note(field, flow.keys[ended], troubles * (lost[ended] == number))
    places = np.flatnonzero(made)
    return flow.take(places[np.argsort(flow.places[places], kind="stable")])
