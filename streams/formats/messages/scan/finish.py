"""From what `emit` wrote to readings. What needs Python is done once for each distinct value."""

from collections.abc import Callable
from datetime import UTC
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from monitors.arrays import Bools, Bytes, Floats, Ints
from monitors.jit import kernel
from monitors.words import code_of
from streams.formats import times
from streams.formats.columns import Readings, Spans
from streams.formats.field import Field, taken
from streams.formats.messages import values
from streams.formats.messages.layout import MessageLayout
from streams.formats.messages.rejects import routine
from streams.formats.messages.scan import emit as e
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.text import hash_text
from streams.formats.messages.scan.vectors import readable
from streams.formats.quality import is_good
from streams.formats.states import is_usual

_QUALITY_FLAGS = {True: 0, False: e.BAD_QUALITY, None: e.AMBIGUOUS}
_REASONS = {
    e.MISSING: "missing",
    e.NOT_A_NUMBER: "not_a_number",
    e.BAD_QUALITY: "bad_quality",
    e.AMBIGUOUS: "ambiguous_quality",
}


class Output(NamedTuple):
    columns: Ints
    values: Floats
    names: Bytes
    samples: t.Table
    used: Ints


def finish(
    layout: MessageLayout, sampled: list[str], data: Bytes, output: Output, sent: Ints, unsure: Bools
) -> Readings:
    """`sampled` has the paths of the extras. A message with an unread value is added to `unsure`."""
    (count, size, _), rejects, context = output.used.tolist(), [], {}
    columns, numbers, names = output.columns[:, :count], output.values[:count], output.names[:size].tobytes()
    flags, records = columns[e.FLAGS], columns[e.RECORD]
    each = partial(_for_each, data, output.samples)
    if np.count_nonzero(flags):
        if layout.timezone is not UTC and (local := np.flatnonzero(flags & e.LOCAL_TIME)).size:
            columns[e.TIME, local] = times.localize(
                columns[e.TIME, local], layout.timezone, sent[records[local]]
            )
        flags &= ~e.LOCAL_TIME
        if (words := np.flatnonzero(flags >= e.WORD)).size:
            places = columns[e.EXTRAS + len(sampled), words]
            _code_words(layout, lambda *how: each(places, *how)[0][places], words, columns, numbers, names)
    extras = dict(zip(sampled, columns[e.EXTRAS :], strict=False))
    for path in layout.context:
        if path in extras:
            scalars, unread = each(extras[path], values.scalar)
            context[path], flags[unread] = Field(scalars.tolist(), extras[path].copy()), e.DOUBTED
        else:
            context[path] = _full_names(names, columns)
    if layout.quality in extras:
        column = extras[layout.quality]
        faults, unread = each(column, lambda value: _QUALITY_FLAGS[is_good(value, layout.good)], np.int64)
        if faults.any():
            np.copyto(flags, faults[column], where=(faults[column] > 0) & (flags < e.DROPPED))
        flags[unread] = e.DOUBTED
    if np.count_nonzero(flags):
        unsure[records[flags == e.DOUBTED]] = True
        flags[unsure[records]] = e.DROPPED
        faulty = zip(*columns[: e.EXTRAS, (flags > 0) & (flags < e.DROPPED)].tolist(), strict=True)
        rejects = [routine(record, _REASONS[flag], names[at:end]) for at, end, _, record, flag in faulty]
        kept = np.flatnonzero(flags == 0)
        columns, numbers = columns[: e.FLAGS].take(kept, axis=1), numbers[kept]
        context = taken(context, kept)
    else:
        columns, numbers = columns[: e.FLAGS].copy(), numbers.copy()
    streams = Spans(np.frombuffer(names, np.uint8), columns[e.NAME_START], columns[e.NAME_END])
    return Readings(streams, numbers, columns[e.TIME], columns[e.RECORD], context, rejects)


def _code_words(
    layout: MessageLayout, each: Any, at: Ints, columns: Ints, numbers: Floats, names: bytes
) -> None:
    """Turn the words that are states into codes. A label is dropped, and a message with any other word is
    left to the general reader, which says why it is set aside."""
    words, flags = layout.words, columns[e.FLAGS]
    usual = each(lambda word: code_of(word) if words.usual and is_usual(word) else 0.0, float)
    numbers[at] = usual * (flags[at] == e.WORD)
    rest, odd = numbers[at] == 0, []
    for place, word in zip(at[rest].tolist(), each(lambda word: word)[rest], strict=True):
        name = names[columns[e.NAME_START, place] : columns[e.NAME_END, place]].decode()
        numbers[place] = (words.code if flags[place] == e.WORD else words.code_of_field)(name, word) or 0.0
        if numbers[place] and layout.mixed and not str(word)[0].isalpha():
            odd.append(place)  # its format may say that it is no word
    refused = np.where(flags[at] == e.FIELD_WORD, e.DROPPED, e.NOT_A_NUMBER if layout.mixed else e.DOUBTED)
    flags[at] = np.where(numbers[at] == 0, refused, 0)
    flags[odd] = e.DOUBTED


def _full_names(names: bytes, columns: Ints) -> Field:
    """What is written after each name."""
    text, starts = np.frombuffer(names, np.uint8), columns[e.NAME_END].copy()
    ends, places = np.append(columns[e.NAME_START, 1:], len(names)), np.empty_like(starts)
    firsts, table = np.empty_like(starts), np.zeros((2 << len(starts).bit_length(), 2), np.int64)
    count = _number(readable(text), starts, ends, table, places, firsts)
    spans = zip(starts[firsts[:count]].tolist(), ends[firsts[:count]].tolist(), strict=True)
    return Field([names[start:end].decode() or None for start, end in spans], places)


@kernel
def _number(text: Bytes, starts: Ints, ends: Ints, table: Ints, places: Ints, firsts: Ints) -> int:
    """Give equal texts one place, note the first in each, and say how many there are."""
    count = 0
    for at in range(len(starts)):
        digest = hash_text(text, starts[at], ends[at], t.HASH_START)
        cell = t.cell_of(table, digest)
        if not table[cell, 0]:
            table[cell, 0], table[cell, 1], firsts[count], count = digest, count, at, count + 1
        places[at] = table[cell, 1]
    return count


def _for_each(
    data: Bytes, samples: t.Table, places: Ints, function: Callable[[Any], Any], kind: type = object
) -> tuple[Any, Ints]:
    """`function` of each sample that is among `places`, and which of those the scanner cannot read."""
    counts = np.bincount(places)
    results: Any = np.zeros(len(counts), kind)
    distinct, unread = counts.nonzero()[0], []
    for place, token in zip(distinct.tolist(), samples[distinct].tolist(), strict=True):
        if (value := t.value_of(data, *token)) is t.UNREAD:
            unread.append(place)
        else:
            results[place] = function(value)
    return results, np.flatnonzero(np.isin(places, unread)) if unread else places[:0]
