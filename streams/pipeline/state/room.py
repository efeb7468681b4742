"""The memory that is left for a pipeline's new streams."""

import math
from collections.abc import Callable

#: What a name takes beside its own bytes, in the table of names and in each monitor's index of it.
NAME_OVERHEAD = 64


class Room:
    """There is no end to it until a worker sets `free`, which gives the bytes left under its cap."""

    def __init__(self) -> None:
        self.free: Callable[[], float] = lambda: math.inf

    def places(self, taken: int, most: int, bytes_each: int) -> int:
        """How many there may now be, of things of which there are `taken`."""
        return int(min(most, taken + max(self.free(), 0) / bytes_each))
