"""Which streams are not charted for want of another, and why. It is not stored."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Ints, grown
from streams.pipeline.joins.latest import TROUBLES
from streams.pipeline.state.names import Names
from streams.pipeline.state.stream_index import stream_and_recipe

#: Those of a join, and then those of a driver that is there but cannot be gone by.
REASONS = (*TROUBLES, "out_of_range", "suspect")
#: The input of a stream that waits for one of its siblings. Its findings say which.
SIBLINGS = "*"


class Wait(NamedTuple):
    """Some streams that wait for the same input, for the same one of `REASONS`."""

    input: str
    trouble: str
    streams: int
    example: str


class Waits:
    """The runner's thread writes, and others may read."""

    def __init__(self, names: Names) -> None:
        self._names = names
        #: By input, and then by key: 0, or 1 + an index into `REASONS`.
        self._troubles: dict[str, np.ndarray[tuple[int], np.dtype[np.int8]]] = {}

    def note(self, input_: str, keys: Ints, troubles: Ints) -> None:
        """Each key's last entry stands."""
        if input_ in self._troubles or troubles.any():
            known = grown(self._troubles.get(input_, np.zeros(0, np.int8)), len(self._names))
            known[keys] = troubles
            self._troubles = self._troubles | {input_: known}

    def has_noted(self, input_: str) -> bool:
        """Whether any stream has ever waited for it."""
        return input_ in self._troubles

    def among(self, keys: Ints) -> Bools:
        """Which of these streams wait."""
        waiting = np.zeros(len(keys), np.bool_)
        for troubles in self._troubles.values():
            known = keys < len(troubles)
            waiting[known] |= troubles[keys[known]] > 0
        return waiting

    def reason(self, key: int) -> tuple[str, str] | None:
        """The input that one stream waits for, and its trouble."""
        for input_, troubles in self._troubles.items():
            if key < len(troubles) and troubles[key]:
                return input_, REASONS[troubles[key] - 1]
        return None

    def __iter__(self) -> Iterator[Wait]:
        for input_, troubles in self._troubles.items():
            for code, trouble in enumerate(REASONS, 1):
                if len(keys := np.flatnonzero(troubles == code)):
                    yield Wait(
                        input_, trouble, len(keys), stream_and_recipe(self._names.texts(keys[:1])[0])[0]
                    )
