"""Gates: which readings come while the machine is running."""

import math
from collections.abc import Sequence

import numpy as np

from monitors.arrays import Bools
from streams.config.monitor import Gate
from streams.formats.columns import Scalar
from streams.pipeline.flow import Flow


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


def shut(gate: Gate, flow: Flow) -> Flow:
    """The stage that mutes readings whose gate is not open."""
    return flow.mute(~passes(gate, flow.context(gate.field)))
