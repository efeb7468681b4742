"""The memory that is left for a pipeline's new streams."""

import math
import time
from collections.abc import Callable

#: What a name takes beside its own bytes, in the table of names and in each monitor's index of it.
NAME_OVERHEAD = 64
#: Seconds for which a refusal is told of, as by its alert.
_REMEMBERED = 3600


class Room:
    """There is no end to it until a worker sets `free`, which gives the bytes left under its cap."""

    def __init__(self) -> None:
        self.free: Callable[[], float] = lambda: math.inf
        self._refusals: dict[str, tuple[str, float]] = {}

    def places(self, taken: int, most: int, bytes_each: int) -> int:
        """How many there may now be, of things of which there are `taken`."""
        return int(min(most, taken + max(self.free(), 0) / bytes_each))

    def refuse(self, monitor: str, stream: str) -> None:
        self._refusals[monitor] = stream, time.monotonic()

    def refused(self, monitor: str) -> str | None:
        """The last stream for which a monitor had no room, if that was lately."""
        stream, when = self._refusals.get(monitor, (None, -math.inf))
        return stream if time.monotonic() < when + _REMEMBERED else None
