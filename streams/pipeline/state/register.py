"""A few stored cells for each of some names, for the stages that remember things beside the detectors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints, grown
from streams.formats.columns import Spans
from streams.pipeline.state.names import Names
from streams.pipeline.state.stream_index import StreamIndex

#: Every entry's first cell: the log's time when it was last used, in microseconds, or NaN.
USED = 0


class Entries(NamedTuple):
    """Part of a register, as it is stored."""

    keys: Spans
    cells: Floats
    labels: Spans


class Register:
    """An entry has `width` cells, which begin as NaN, and may have another name as its label."""

    def __init__(self, names: Names, width: int, capacity: Callable[[], int]) -> None:
        self.stream_index = StreamIndex(names, "*", capacity)
        self.cells = np.zeros((0, width))
        self.labels = np.zeros(0, np.int64)
        #: Set it for each entry that is written.
        self.changed = np.zeros(0, np.bool_)

    def __len__(self) -> int:
        return len(self.stream_index)

    @property
    def bytes_an_entry(self) -> int:
        return 8 * int(self.cells.shape[1]) + 32

    def find(self, keys: Ints) -> Ints:
        """The entry of each key; -1 if it has none, or is itself -1."""
        return np.where(keys >= 0, self.stream_index.rows(keys), -1)

    def enrol(self, keys: Ints, *, capped: bool = True) -> Ints:
        """As `find`, after making entries while there is room."""
        rows, before = self.find(keys), len(self)
        lacking = keys[(rows < 0) & (keys >= 0)]
        if len(lacking) and self.stream_index.enrol(lacking, capped=capped):
            self.cells, self.labels = grown(self.cells, len(self)), grown(self.labels, len(self), -1)
            self.changed = grown(self.changed, len(self))
            self.cells[before : len(self)], self.changed[before : len(self)] = np.nan, True
            return self.find(keys)
        return rows

    def take_changed(self) -> Ints:
        rows = np.flatnonzero(self.changed)
        self.changed[rows] = False
        return rows

    def used_since(self, time: float) -> Ints:
        """The entries that have not lain unused since before `time`."""
        return np.flatnonzero(~(self.cells[: len(self), USED] < time))

    def save(self, rows: Ints) -> Entries:
        labels = self.labels[rows]
        return Entries(
            self.stream_index.spans(rows),
            self.cells[rows],
            self.stream_index.names.spans(labels[labels >= 0]),
        )

    def load(self, entries: Entries) -> None:
        names = self.stream_index.names
        rows = self.enrol(names.ids(entries.keys), capped=False)
        self.cells[rows] = entries.cells
        if len(entries.labels):
            self.labels[rows] = names.ids(entries.labels)

    def add_unknown(self, other: "Register") -> None:
        """Take those entries of a like register that this one lacks."""
        if other.cells.shape[1] == self.cells.shape[1]:
            keys = self.stream_index.names.ids(other.stream_index.spans(np.arange(len(other))))
            self.load(other.save(np.flatnonzero(self.find(keys) < 0)))
