"""The stream of each cell, and which streams the person wants."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import Bools, Ints
from streams.formats.columns import Readings, Spans
from streams.formats.files.cells.kinds import tidy
from streams.formats.files.options import FileOptions
from streams.formats.files.roles.assignment import Name
from streams.formats.files.rows import Column, as_text, distinct, mask, raw_text


def tidied(column: Column) -> Column:
    """A column of names as `cells.tidy` leaves each."""
    column = as_text(column)
    text = raw_text(column)
    if text.isascii() and b"\0" not in text:
        return pc.ascii_trim_whitespace(column)
    names, which = distinct(column)
    return pa.array(map(tidy, names), pa.string()).take(which)


def stream_names(names: list[Name], parts: dict[int, Column]) -> Column:
    """The names of one value column after another: each one name, or with `parts` one a row."""
    if not parts:
        return pa.array(["".join(map(str, name)) for name in names], pa.string())
    filled = [[parts[part] if isinstance(part, int) else part for part in name] for name in names]
    joined = [name[0] if len(name) == 1 else pc.binary_join_element_wise(*name, "") for name in filled]
    return pa.concat_arrays(joined)


def as_column(names: Spans) -> Column:
    sizes = names.end - names.start
    offsets = np.append(0, np.cumsum(sizes))
    if len(names) and np.array_equal(names.start[1:], names.end[:-1]):
        text = names.data[names.start[0] :]
    else:
        text = names.data[np.repeat(names.start - offsets[:-1], sizes) + np.arange(offsets[-1])]
    return pa.Array.from_buffers(pa.large_string(), len(names), [None, *map(pa.py_buffer, (offsets, text))])


class StreamNumbers:
    """Gives each stream's name a number, the same from batch to batch."""

    def __init__(self) -> None:
        self.numbers: dict[bytes, int] = {}

    def of(self, names: Spans) -> Ints:
        coded = as_column(names).dictionary_encode()
        texts = coded.dictionary.cast(pa.large_binary()).to_pylist()
        known = np.array([self.numbers.setdefault(text, len(self.numbers)) for text in texts], np.int64)
        return np.asarray(known[coded.indices.to_numpy()])


def is_wanted(names: Column, options: FileOptions) -> Bools:
    """`--ignore` and `--columns` match a stream's whole name or its last part, in any letter case."""
    whole = pc.utf8_lower(names)
    last = pc.replace_substring_regex(whole, r"(?s)^.*/", "")

    def among(listed: tuple[str, ...]) -> Bools:
        choices = pc.utf8_lower(pa.array(map(tidy, listed), pa.string()))
        return mask(pc.is_in(whole, choices)) | mask(pc.is_in(last, choices))

    return ~among(options.ignore) & (among(options.columns) if options.columns else True)


def wanted_of(readings: Readings, options: FileOptions) -> Readings:
    """`readings` less the streams that `--ignore` and `--columns` leave out."""
    if not options.ignore and not options.columns:
        return readings
    return readings.take(np.flatnonzero(is_wanted(as_column(readings.streams), options)))
