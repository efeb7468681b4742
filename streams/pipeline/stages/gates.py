"""Gates: the stage that mutes readings while a machine is not running, and while it settles."""

import math
from collections.abc import Callable
from functools import partial

import msgspec
import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.detector.durations import seconds
from monitors.jit import kernel
from monitors.words import as_numbers, code_of
from streams.config.monitor import OWN_VALUE, Gate, Monitor
from streams.formats.field import Field, Scalar
from streams.pipeline.flow import Flow
from streams.pipeline.joins.join import Join
from streams.pipeline.labels import label, number
from streams.pipeline.stages.base import Stage
from streams.pipeline.state.register import USED, Register
from streams.pipeline.status.waits import Waits

_OPEN_SINCE = USED + 1


def passes(gate: Gate, field: Field) -> Bools:
    """Which of a field's values open the gate. A message without the field does not."""

    def opens(value: Scalar) -> bool:
        size = number(value)
        same = (
            label(value).casefold() == label(each).casefold() or size == number(each) for each in gate.options
        )
        above, below = gate.above is None or size > gate.above, gate.below is None or size < gate.below
        return above and below and (gate.equals is None or any(same))

    return field.each(opens, np.bool_)


def opened_by(gate: Gate, readings: Floats) -> Floats:
    """1 for each of a stream's `readings` that opens the gate, and 0 for the rest."""
    sizes, opens = as_numbers(readings), np.ones(len(readings), np.bool_)
    if gate.equals is not None:
        words = [code_of(each) for each in gate.options if isinstance(each, str | bool)]
        opens = np.isin(readings, words) | np.isin(sizes, [number(each) for each in gate.options])
    if gate.above is not None:
        opens &= sizes > gate.above
    if gate.below is not None:
        opens &= sizes < gate.below
    return opens.astype(np.float64)


@kernel
def _settle(entries: Floats, rows: Ints, times: Floats, since: Floats, length: float, opens: Bools) -> None:
    """`since` is when the gates opened, if their streams have said; `opens` is cleared while they settle."""
    for i in range(len(rows)):
        if rows[i] >= 0:
            opened = entries[rows[i], _OPEN_SINCE]
            if not math.isnan(since[i]):
                opened = since[i]
            elif not opened <= times[i]:
                opened = times[i]
            entries[rows[i], _OPEN_SINCE] = opened if opens[i] else math.nan
            opens[i] &= times[i] - opened >= length


class Gates(Stage):
    """All of a monitor's gates must be open. Each goes by its field, or else by the stream of that name."""

    def __init__(
        self, monitor: Monitor, join: Join | None, waits: Waits, register: Callable[[str, int], Register]
    ) -> None:
        self._gates = {f"when {msgspec.json.encode(gate).decode()}": gate for gate in monitor.gates}
        self._waits = waits
        self._length = seconds(monitor.settle) * 1e6 if monitor.settle else 0.0
        self._settling = register("settle", _OPEN_SINCE + 1) if monitor.settle else None
        for purpose, gate in self._gates.items():
            if join and gate.field != OWN_VALUE:
                join.follow(purpose, gate.field, partial(opened_by, gate))

    def __call__(self, flow: Flow) -> Flow:
        opens, since = np.ones(len(flow), np.bool_), np.full(len(flow), -np.inf)
        waiting = np.zeros(len(flow), np.bool_)
        for purpose, gate in self._gates.items():
            field = flow.field(gate.field)
            passed, absent, began = passes(gate, field), field.absent, np.full(len(flow), np.nan)
            if gate.field == OWN_VALUE and flow.values.ndim == 1:
                passed |= absent & (opened_by(gate, flow.values) > 0)
            elif (met := flow.met.get(purpose)) is None:
                self._waits.note(gate.field, flow.keys, absent.astype(np.int64))
            else:
                passed |= absent & (met.trouble == 0) & (met.values > 0)
                began[absent] = met.since[absent]
                waiting |= absent & (met.trouble > 0)
                self._waits.note(gate.field, flow.keys, met.trouble * absent)
            opens, since = opens & passed, np.maximum(since, began)
        flow.tally.rejected["no_driver"] += int(np.count_nonzero(waiting))
        if (register := self._settling) is not None:
            rows = register.enrol(flow.keys)
            _settle(register.cells, rows, flow.microseconds, since, self._length, opens)
            register.cells[rows[rows >= 0], USED] = flow.used[rows >= 0]
            register.changed[rows[rows >= 0]] = True
        return flow.mute(~opens)
