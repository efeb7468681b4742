"""Which streams are not charted for want of another, and why. It is not stored."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitors.arrays import Ints, grown
from streams.pipeline.joins.latest import TROUBLES
from streams.pipeline.state.names import Names
from streams.pipeline.state.stream_index import stream_and_recipe

#: Those of a join, and then those of a driver that is there but cannot be gone by.
REASONS = (*TROUBLES, "out_of_range", "suspect")
#: The input of a stream that waits for one of its siblings. Its notes say which.
SIBLINGS = "*"
_WORDS = {
    "missing": "has never arrived",
    "too_old": "has stopped arriving",
    "ahead": "is read too far ahead in time",
    "out_of_range": "is outside the range that the baseline saw",
    "suspect": "looks faulty",
}
_ADVICE = {
    "missing": "check its name, which must be a field of the same message, a stream of the same asset or a "
    "whole name; on Kafka, if it is on another partition, set repartition = true on the source",
    "too_old": "charting goes on when it is back",
    "ahead": "sort the input by time, or correct the clock that is wrong",
    "out_of_range": "if that is how the machine now runs, relearn",
    "suspect": "one of the streams that it explains raises the alarm for all",
}


def _why(input_: str, trouble: str) -> str:
    return f"{'a stream that explains it' if input_ == SIBLINGS else repr(input_)} {_WORDS[trouble]}"


class Wait(NamedTuple):
    """Some streams that wait for the same input, for the same one of `REASONS`."""

    input: str
    trouble: str
    streams: int
    example: str

    def __str__(self) -> str:
        more = f" and {self.streams - 1:,} more are" if self.streams > 1 else " is"
        why = _why(self.input, self.trouble)
        return f"{self.example!r}{more} not charted, because {why}: {_ADVICE[self.trouble]}"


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

    def reason(self, key: int) -> str | None:
        """Why one stream is not charted, if it waits."""
        for input_, troubles in self._troubles.items():
            if key < len(troubles) and troubles[key]:
                return _why(input_, REASONS[troubles[key] - 1])
        return None

    def __iter__(self) -> Iterator[Wait]:
        for input_, troubles in self._troubles.items():
            for code, trouble in enumerate(REASONS, 1):
                if len(keys := np.flatnonzero(troubles == code)):
                    yield Wait(
                        input_, trouble, len(keys), stream_and_recipe(self._names.texts(keys[:1])[0])[0]
                    )
