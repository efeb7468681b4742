"""Room for streams that are learning, given back once they have learned."""

import numpy as np

from monitors.arrays import Ints, grown


class Scratch:
    """Lends each learning stream a line of `cells`. `slots` maps streams to lines, or to -1."""

    def __init__(self, width: int) -> None:
        self.cells = np.zeros((0, width))
        self.slots = np.zeros(0, np.int64)
        self._used = self._lent = 0

    def lend(self, streams: Ints) -> None:
        """Give each of `streams` a line of zeros."""
        self.release(streams)
        end = self._used + len(streams)
        self.cells = grown(self.cells, end)
        self.slots[streams] = np.arange(self._used, end)
        self._used = end
        self._lent += len(streams)

    def release(self, streams: Ints) -> None:
        """Take back the lines that any of `streams` hold."""
        self.slots = grown(self.slots, int(streams.max(initial=-1)) + 1, -1)
        self._lent -= int(np.count_nonzero(self.slots[streams] >= 0))
        self.slots[streams] = -1
        if self._lent < self._used // 2:
            holders = np.flatnonzero(self.slots >= 0)
            self.cells = self.cells[self.slots[holders]]
            self.slots[holders] = np.arange(len(holders))
            self._used = len(holders)
