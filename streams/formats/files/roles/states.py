"""The columns and cells of a table that hold booleans or states."""

import numpy as np

from monitors.arrays import Bools, Floats
from monitors.words import code_of
from streams.formats.files.cells.kinds import CellKind
from streams.formats.files.roles.assignment import ColumnRoles
from streams.formats.files.roles.sample import Sample
from streams.formats.files.rows import Column, distinct
from streams.formats.states import StateWords, may_be_state


def state_columns(sample: Sample, layout: ColumnRoles, words: StateWords) -> list[int]:
    """The columns of a wide table that hold states. Under a source's settings, as in a wide message, words
    are labels unless a monitor asks for them."""
    find = words.code_of_field if layout.by_source else words.code
    return [
        at
        for at in layout.values
        if sample.kind(at) == CellKind.WORD
        and not isinstance(layout.values[at][-1], int)
        and all(
            find(f"/{sample.names[at]}", word) or find(sample.names[at], word)
            for word in set(sample.cells[at])
        )
    ]


def coded(cells: Column) -> Floats:
    """The code of each cell of a column of states, or NaN."""
    texts, which = distinct(cells)
    return np.array([code_of(text) if may_be_state(text) else np.nan for text in texts], np.float64)[which]


def code_among_numbers(values: Floats, kept: Bools, cells: Column, names: Column, words: StateWords) -> None:
    """In the value column of a long table, put codes in place of the NaN of those words that are states."""
    unread = kept & np.isnan(values)
    if unread.any():
        (texts, text), (streams, stream) = distinct(cells.filter(unread)), distinct(names.filter(unread))
        pairs, pair = np.unique(stream * len(texts) + text, return_inverse=True)
        codes = (words.code(streams[each // len(texts)], texts[each % len(texts)]) for each in pairs.tolist())
        values[unread] = np.array([code or np.nan for code in codes])[pair]
