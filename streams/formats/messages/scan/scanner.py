"""Runs the kernels over a batch, and finishes in numpy what is done once for each distinct value."""

import re
import threading
from collections.abc import Callable
from datetime import UTC
from decimal import Decimal
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from monitors.arrays import Bools, Bytes, Floats, Ints
from monitors.words import code_of
from streams.formats import times
from streams.formats.columns import Readings, Records, Spans
from streams.formats.field import Field, taken
from streams.formats.messages import values
from streams.formats.messages.confluent import Registry
from streams.formats.messages.layout import MessageLayout
from streams.formats.messages.outline import Outline, with_items
from streams.formats.messages.rejects import MAX_MESSAGE_BYTES, routine
from streams.formats.messages.scan import avro_tokens, json_tokens, line_tokens
from streams.formats.messages.scan import emit as e
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.plan import ScanPlan, plan_of
from streams.formats.messages.scan.tiering import tiering
from streams.formats.messages.scan.vectors import readable
from streams.formats.quality import is_good
from streams.formats.states import is_usual

TOKENIZERS = dict.fromkeys(("json", "kepware", "umh", "bridge"), json_tokens.tokenize) | {
    "influx": line_tokens.tokenize
}
_OUTLINES = {"influx": Outline(escaped=",= "), "kepware": Outline(is_array=False)}

#: A tape that stays in the processor's cache. A message that does not fit gets a longer one, up to a limit.
_TOKENS, _MOST_TOKENS = 8192, 1 << 17
#: The room in one step. It is within the limits on one message, so the scanner takes none that is over them.
_READINGS, _NAME_BYTES = 1 << 17, 8 << 20
_BAD_QUALITY, _AMBIGUOUS, _DROPPED, _DOUBTED = 8, 9, 64, 128
_QUALITY_FLAGS = {True: 0, False: _BAD_QUALITY, None: _AMBIGUOUS}
_REASONS = {
    e.MISSING: "missing",
    e.NOT_A_NUMBER: "not_a_number",
    _BAD_QUALITY: "bad_quality",
    _AMBIGUOUS: "ambiguous_quality",
}
_ESCAPE = re.compile(r"\\u(....)|\\(.)")
_WORDS = {t.TRUE: True, t.FALSE: False, t.NULL: None}


def _scratch(tokens: int, slots: int) -> tuple[Any, ...]:
    """What a tokenizer writes, and last its table of the keys that it has seen."""
    rows = np.empty((tokens // 2, slots), np.int64)
    seen = np.empty(2 * tokens, np.int32)
    return np.empty(tokens, t.TOKEN), np.empty(tokens, t.NODE), rows, np.empty(tokens + 1, t.MESSAGE), seen


class _Workspace(threading.local):
    """A thread's scratch arrays. Fresh ones for each batch cost as much in page faults as the scan itself."""

    def __init__(self, extras: int) -> None:
        self.scratch = cache(partial(_scratch, _TOKENS))
        # Rows that are a power of two apart would compete for one set of the cache.
        self.columns: Ints = np.empty((e.EXTRAS + extras + 1, _READINGS + 72), np.int64)
        self.models = np.empty(json_tokens.MODELS + 1, json_tokens.MODEL)
        self.candidates = np.empty(_MOST_TOKENS, e.CANDIDATE)
        self.minute = np.array([0, 0, t.UNSURE])
        self.values: Floats = np.empty(_READINGS)
        self.names: Bytes = np.empty(_NAME_BYTES, np.uint8)
        self.samples = np.empty(_READINGS + 1024, t.TOKEN)
        self.sampled: Ints = np.zeros(1 << 16, np.int32)


#: Scanners share these, since a worker has one for each partition.
_workspace = cache(_Workspace)


class Scanner:
    def __init__(self, format: str, layout: MessageLayout, registry: Registry | None) -> None:
        self._tokenize: Any = avro_tokens.tokenize if registry else TOKENIZERS[format]
        self.tiering = tiering(self._tokenize)
        self._layout = layout
        outline = with_items(_OUTLINES.get(format, Outline()), layout.items)
        self._plan = lru_cache(maxsize=1024)(partial(plan_of, layout, outline))
        plan = self._plan("")  # its slots are the same for every topic
        self._flat = avro_tokens.FlatRecords(registry, plan) if registry and plan else None
        self._work = _workspace(len(layout.context) + bool(layout.quality))

    def read(self, records: Records, skip: Bools) -> tuple[Readings, Bools] | None:
        """Scan as many of the first records as there is room for.

        Gives the readings that it is sure of, and whether it left each of those records, as it does `skip`.
        """
        if (plan := self._plan(records.topic)) is None:
            return None
        sizes = records.values.end - records.values.start
        unsure = skip | (records.values.start < 0) | (sizes <= 0) | (sizes > MAX_MESSAGE_BYTES)
        data = readable(records.values.data)
        tokenize, text = self._tokenize, data
        if self._flat:
            tokenize, text = self._flat.bind(records, unsure)
        elif tokenize is json_tokens.tokenize:
            tokenize = partial(tokenize, plan.settings, plan.levels, plan.links, self._work.models)
        used = np.zeros(3, np.int64)
        scanned = self._scan(records, plan, partial(tokenize, data), text, used, unsure)
        return self._finish(text, used, records.times, unsure), unsure[:scanned]

    def _scan(
        self, records: Records, plan: ScanPlan, tokenize: Any, text: Bytes, used: Ints, unsure: Bools
    ) -> int:
        """Fill the workspace's output, one tape at a time, and give the number of records that it is of."""
        keys, work = records.keys, self._work
        messages = _plain(records.values.start), _plain(records.values.end)
        around = text, readable(keys.data), _plain(keys.start), _plain(keys.end), _plain(records.times)
        script = plan.settings, plan.readings, plan.steps, plan.literals, plan.extras
        output: Any = (
            work.minute,
            work.candidates,
            work.columns,
            work.values,
            work.names,
            work.samples,
            work.sampled,
            used,
            unsure,
        )
        first, scratch = 0, work.scratch(plan.slots)
        while True:  # at least once, so that an empty batch serves to compile the kernels
            tape, nodes, rows, listed, seen = scratch
            seen.fill(0)
            after, count = tokenize(*messages, first, plan.paths, *scratch, unsure)
            unfit: int = e.emit(*around, tape, nodes, rows, listed[:count], *script, *output)
            if unfit != t.NONE:
                unsure[unfit] = alone = not used[e.READINGS]  # it is too large even when alone
                return unfit + alone
            if after == len(records):
                return len(records)
            if after == first and len(tape) < _MOST_TOKENS:
                scratch = _scratch(4 * len(tape), plan.slots)
            elif after == first:
                unsure[first] = True
            first = after

    def _finish(self, data: Bytes, used: Ints, sent: Ints, unsure: Bools) -> Readings:
        layout, work, (count, size, _), rejects = self._layout, self._work, used.tolist(), []
        columns, numbers = work.columns[:-1, :count], work.values[:count]
        names, flags, records = work.names[:size].tobytes(), columns[e.FLAGS], columns[e.RECORD]
        each = partial(_for_each, data, work.samples)
        if np.count_nonzero(flags):
            if layout.timezone is not UTC and (local := np.flatnonzero(flags & e.LOCAL_TIME)).size:
                clock = columns[e.TIME, local]
                columns[e.TIME, local] = times.localize(clock, layout.timezone, sent[records[local]])
            flags &= ~e.LOCAL_TIME
            if (words := np.flatnonzero(flags >= e.WORD)).size:
                places = work.columns[-1, words]
                self._code_words(each(places, _same)[0][places], words, columns, numbers, names)
        context = {}
        for path, column in zip(layout.context, columns[e.EXTRAS :], strict=False):
            scalars, unread = each(column, values.scalar)
            context[path] = Field(scalars.tolist(), column.copy())
            flags[unread] = _DOUBTED
        if layout.quality:
            faults, unread = each(
                columns[-1], lambda value: _QUALITY_FLAGS[is_good(value, layout.good)], np.int64
            )
            faults = faults[columns[-1]]
            np.copyto(flags, faults, where=(faults > 0) & (flags < _DROPPED))
            flags[unread] = _DOUBTED
        if np.count_nonzero(flags):
            unsure[records[flags == _DOUBTED]] = True
            flags[unsure[records]] = _DROPPED
            faulty = columns[: e.EXTRAS, (flags > 0) & (flags < _DROPPED)].T.tolist()
            rejects = [routine(record, _REASONS[flag], names[at:end]) for at, end, _, record, flag in faulty]
            kept = np.flatnonzero(flags == 0)
            columns, numbers = columns[: e.FLAGS].take(kept, axis=1), numbers[kept]
            context = taken(context, kept)
        else:
            columns, numbers = columns[: e.FLAGS].copy(), numbers.copy()
        streams = Spans(np.frombuffer(names, np.uint8), columns[e.NAME_START], columns[e.NAME_END])
        return Readings(streams, numbers, columns[e.TIME], columns[e.RECORD], context, rejects)

    def _code_words(self, found: Any, at: Ints, columns: Ints, numbers: Floats, names: bytes) -> None:
        """Turn the words that are states into codes. A label is dropped, and a message with any other word
        is left to the general reader, which says why it is set aside."""
        words, flags = self._layout.words, columns[e.FLAGS]
        numbers[at] = 0
        if words.usual:
            numbers[at] = np.where(flags[at] & e.WORD, list(map(_usual_code, found)), 0)
        rest = numbers[at] == 0
        for place, word in zip(at[rest].tolist(), found[rest], strict=True):
            name = names[columns[e.NAME_START, place] : columns[e.NAME_END, place]].decode()
            numbers[place] = (words.code if flags[place] & e.WORD else words.code_of_field)(name, word) or 0.0
        refused = np.where(
            flags[at] & e.FIELD_WORD, _DROPPED, e.NOT_A_NUMBER if self._layout.mixed else _DOUBTED
        )
        flags[at] = np.where(numbers[at] == 0, refused, 0)


def _same(value: Any) -> Any:
    return value


@lru_cache(maxsize=1024)
def _usual_code(word: str | bool) -> float:
    return code_of(word) if is_usual(word) else 0.0


def _plain(array: Ints) -> Ints:
    """The one array type that the kernels are compiled for."""
    return array if array.flags.carray and array.dtype == np.int64 else np.array(array, np.int64)


def _for_each(
    data: Bytes, samples: t.Table, places: Ints, function: Callable[[Any], Any], kind: type = object
) -> tuple[Any, Ints]:
    """`function` of each sample that is among `places`, and which of those the scanner cannot read."""
    counts = np.bincount(places)
    results: Any = np.zeros(len(counts), kind)
    unread = []
    distinct = counts.nonzero()[0]
    for place, token in zip(distinct.tolist(), samples[distinct].tolist(), strict=True):
        if token[0] < t.OPAQUE:
            results[place] = function(_value(data, *token))
        else:
            unread.append(place)
    return results, np.flatnonzero(np.isin(places, unread)) if unread else places[:0]


def _value(data: Bytes, kind: int, start: int, end: int, integer: int, _: int, number: float) -> Any:
    if kind <= t.DECIMAL:
        return integer if kind == t.INTEGER else number if kind == t.REAL else Decimal(number)
    if kind in _WORDS:
        return _WORDS[kind]
    text = data[start:end].tobytes().decode()
    return _ESCAPE.sub(lambda match: match[2] or chr(int(match[1], 16)), text) if kind == t.ESCAPED else text
