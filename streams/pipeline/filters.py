"""Which readings of a stream are not to be charted."""

import math
from collections.abc import Sequence

import numpy as np

from monitors.arrays import NO_TIME, Bools, Floats, Ints
from monitors.jit import kernel
from streams.config.monitor import Gate
from streams.formats.columns import Scalar
from streams.pipeline.owned import REMEMBERED


def label(value: Scalar) -> str:
    """A field as text, the same whether it was sent as `2`, `2.0` or `"2"`, or as `true` or `"TRUE"`."""
    text = "" if value is None else str(value).strip()
    if text.lower() in ("true", "false"):
        return text.lower()
    return text.removesuffix(".0") if text.removesuffix(".0").lstrip("-").isdigit() else text


def _number(value: Scalar) -> float:
    try:
        return math.nan if value is None else float({"true": 1, "false": 0}.get(label(value), value))
    except (ValueError, OverflowError):
        return math.nan


def passes(gate: Gate, values: Sequence[Scalar]) -> Bools:
    """Which of the field's `values` open the gate. A message without the field does not."""
    options = gate.equals if isinstance(gate.equals, tuple) else (gate.equals,)

    def opens(value: Scalar) -> bool:
        number = _number(value)
        same = (
            label(value).casefold() == label(option).casefold() or number == _number(option)
            for option in options
        )
        above, below = gate.above is None or number > gate.above, gate.below is None or number < gate.below
        return above and below and (gate.equals is None or any(same))

    verdicts = {value: opens(value) for value in set(values)}
    return np.array([verdicts[value] for value in values], np.bool_)


@kernel
def _mark_new(rows: Floats, ring_at: int, streams: Ints, times: Ints, bits: Ints, new: Bools) -> None:
    for i in range(len(streams)):
        digest = times[i]
        for component in range(bits.shape[1]):
            digest = (digest * 0x2545F4914F6CDD1D ^ bits[i, component]) * 0x2545F4914F6CDD1D
            digest ^= digest >> 32 & 0xFFFFFFFF
        mark, stream = float(digest & (1 << 52) - 1) + 1, streams[i]
        for place in range(1, REMEMBERED + 1):
            new[i] &= rows[stream, ring_at + place] != mark or times[i] == NO_TIME
        if new[i]:
            place = int(rows[stream, ring_at])
            rows[stream, ring_at + 1 + place], rows[stream, ring_at] = mark, (place + 1) % REMEMBERED


def not_duplicates(rows: Floats, ring_at: int, streams: Ints, times: Ints, values: Floats) -> Ints:
    """The readings that differ, in time or value, from each of their stream's latest. It notes them."""
    new = np.ones(len(streams), np.bool_)
    _mark_new(rows, ring_at, streams, times, values.reshape(len(streams), -1).view(np.int64), new)
    return np.flatnonzero(new)
