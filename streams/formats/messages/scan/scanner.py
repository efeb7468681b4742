"""Runs the kernels over a batch, and finishes in numpy what is done once for each distinct value."""

import re
import threading
from datetime import UTC
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from monitors.arrays import Bools, Bytes, Floats, Ints
from monitors.words import code_of
from streams.formats import times
from streams.formats.columns import Readings, Records, Spans
from streams.formats.messages import values
from streams.formats.messages.confluent import Registry
from streams.formats.messages.layout import MessageLayout
from streams.formats.messages.rejects import MAX_MESSAGE_BYTES, routine
from streams.formats.messages.scan import avro_tokens, json_tokens, line_tokens
from streams.formats.messages.scan import emit as e
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.plan import ITEMS, ScanPlan, plan_of
from streams.formats.messages.scan.tiering import tiering
from streams.formats.quality import is_good
from streams.formats.states import is_usual

TOKENIZERS = dict.fromkeys(("json", "kepware", "umh", "bridge"), json_tokens.tokenize) | {
    "influx": line_tokens.tokenize
}

#: A tape that stays in the processor's cache. A message that does not fit gets a longer one, up to a limit.
_TOKENS, _MOST_TOKENS = 4096, 1 << 18
#: The room in one step. It is within the limits on one message, so the scanner takes none that is over them.
_READINGS, _NAME_BYTES = 1 << 17, 8 << 20
_BAD_QUALITY, _AMBIGUOUS = 8, 9
_QUALITY_FLAGS = {True: 0, False: _BAD_QUALITY, None: _AMBIGUOUS}
_REASONS = {
    e.MISSING: "missing",
    e.NOT_A_NUMBER: "not_a_number",
    _BAD_QUALITY: "bad_quality",
    _AMBIGUOUS: "ambiguous_quality",
}
_ESCAPE = re.compile(r"\\u(....)|\\(.)")
_WORDS = {t.TRUE: True, t.FALSE: False, t.NULL: None}


class _Workspace(threading.local):
    """A thread's scratch arrays. Fresh ones for each batch cost as much in page faults as the scan itself."""

    def __init__(self, extras: int) -> None:
        self.tape = np.empty(_TOKENS, t.TOKEN)
        # Rows that are a power of two apart would compete for one set of the cache.
        self.columns: Ints = np.empty((e.EXTRAS + extras * e.EXTRA_SIZE, _READINGS + 72), np.int64)
        self.values: Floats = np.empty(_READINGS)
        self.names: Bytes = np.empty(_NAME_BYTES, np.uint8)


#: Scanners share these, since a worker has one for each partition.
_workspace = cache(_Workspace)


class Scanner:
    def __init__(self, format: str, layout: MessageLayout, registry: Registry | None) -> None:
        self._tokenize: Any = avro_tokens.tokenize if registry else TOKENIZERS[format]
        self.tiering = tiering(self._tokenize)
        self._layout = layout
        self._plan = lru_cache(maxsize=1024)(partial(plan_of, layout))
        plan = self._plan("")  # its slots are the same for every topic
        self._flat = avro_tokens.FlatRecords(registry, plan) if registry and plan else None
        self._work = _workspace(len(layout.context) + bool(layout.quality) + layout.words.any)

    def read(self, records: Records, skip: Bools) -> tuple[Readings, Bools] | None:
        """Scan as many of the first records as there is room for.

        Gives the readings that it is sure of, and whether it left each of those records, as it does `skip`.
        """
        if (plan := self._plan(records.topic)) is None:
            return None
        sizes = records.values.end - records.values.start
        unsure = skip | (records.values.start < 0) | (sizes <= 0) | (sizes > MAX_MESSAGE_BYTES)
        flat = self._flat
        tokenize, text = flat.bind(records, unsure) if flat else (self._tokenize, records.values.data)
        count, scanned = self._scan(records, plan, tokenize, text, unsure)
        used = e.EXTRAS + len(plan.extras) * e.EXTRA_SIZE
        columns, numbers = self._work.columns[:used, :count].copy(), self._work.values[:count].copy()
        names = self._work.names[: columns[e.NAME_END, -1] if count else 0].tobytes()
        if columns[e.FLAGS].max(initial=0) >= e.WORD:
            words = np.flatnonzero(columns[e.FLAGS] >= e.WORD)
            kept = self._code_words(text, words, columns, numbers, names, unsure)
            columns, numbers = (
                (columns, numbers) if kept.all() else (columns.compress(kept, 1), numbers[kept])
            )
        return self._finish(text, columns, numbers, names, records.times), unsure[:scanned]

    def _scan(
        self, records: Records, plan: ScanPlan, tokenize: Any, text: Bytes, unsure: Bools
    ) -> tuple[int, int]:
        """Fill the workspace's output, one tape at a time: the number of readings, and that of records."""
        data, keys, work = records.values.data, records.keys, self._work
        messages = data, _plain(records.values.start), _plain(records.values.end)
        around = text, keys.data, _plain(keys.start), _plain(keys.end), _plain(records.times)
        first, count, tape = 0, 0, work.tape
        while True:  # at least once, so that an empty batch serves to compile the kernels
            rows = np.empty((len(tape) // 2, t.SLOTS + len(plan.paths)), np.int64)
            rows.view(np.int8).fill(t.NONE)  # the same bits, in a fraction of the time
            scratch = tape, rows, np.zeros(t.SEEN, np.int64)
            after, filled = tokenize(*messages, first, plan.paths, plan.settings[ITEMS], *scratch, unsure)
            inputs = *around, tape, rows[:filled], *plan[1:]
            count, unfit = e.emit(*inputs, work.columns, work.values, work.names, count, unsure)
            if unfit != t.NONE:
                unsure[unfit] = not count  # it is too large even when alone
                return count, unfit + (not count)
            if after == first < len(records):
                if len(tape) < _MOST_TOKENS:
                    tape = np.empty(4 * len(tape), t.TOKEN)
                else:
                    unsure[first] = True
            if after == len(records):
                return count, after
            first = after

    def _code_words(
        self, data: Bytes, at: Ints, columns: Ints, numbers: Floats, names: bytes, unsure: Bools
    ) -> Bools:
        """Turn the words that are states into codes. Gives the entries to keep: a label is dropped, and a
        message with any other word is left to the general reader, which says why it is set aside."""
        words, flags = self._layout.words, columns[e.FLAGS]
        distinct, index = _distinct(
            data, self._work.columns[:, at], (len(columns) - e.EXTRAS) // e.EXTRA_SIZE
        )
        usual = np.array([code_of(value) if is_usual(value) else 0.0 for value in distinct])
        numbers[at] = np.where(flags[at] & e.WORD, usual[index], 0) if words.usual else 0
        for place, which in zip(at[numbers[at] == 0].tolist(), index[numbers[at] == 0].tolist(), strict=True):
            name = names[columns[e.NAME_START, place] : columns[e.NAME_END, place]].decode()
            find = words.code if flags[place] & e.WORD else words.code_of_field
            numbers[place] = find(name, distinct[which]) or 0.0
        refused = at[numbers[at] == 0]
        labels, others = refused[flags[refused] & e.FIELD_WORD > 0], refused[flags[refused] & e.WORD > 0]
        flags[at] &= e.LOCAL_TIME
        flags[others] |= e.NOT_A_NUMBER
        unsure[columns[e.RECORD, others]] = not self._layout.mixed
        kept: Bools = ~unsure[columns[e.RECORD]]
        kept[labels] = False
        return kept

    def _finish(self, data: Bytes, columns: Ints, numbers: Floats, names: bytes, sent: Ints) -> Readings:
        layout, flags, rejects = self._layout, columns[e.FLAGS], []
        if layout.timezone is not UTC and (local := np.flatnonzero(flags & e.LOCAL_TIME)).size:
            sent = sent[columns[e.RECORD, local]]
            columns[e.TIME, local] = times.localize(columns[e.TIME, local], layout.timezone, sent)
        flags &= ~e.LOCAL_TIME
        if layout.quality:
            qualities, index = _distinct(data, columns, len(layout.context))
            faults = np.array([_QUALITY_FLAGS[is_good(each, layout.good)] for each in qualities], np.int64)
            if faults.any():
                np.copyto(flags, faults[index], where=faults[index] > 0)
        if flags.any():
            faulty = columns[: e.EXTRAS, flags != 0].T.tolist()
            rejects = [routine(record, _REASONS[flag], names[at:end]) for at, end, _, record, flag in faulty]
            columns, numbers = columns.compress(flags == 0, axis=1), numbers[flags == 0]
        context = {}
        for extra, path in enumerate(layout.context):
            distinct, index = _distinct(data, columns, extra)
            context[path] = np.array([values.scalar(each) for each in distinct], object)[index].tolist()
        streams = Spans(np.frombuffer(names, np.uint8), columns[e.NAME_START], columns[e.NAME_END])
        return Readings(streams, numbers, columns[e.TIME], columns[e.RECORD], context, rejects)


def _plain(array: Ints) -> Ints:
    """The one array type that the kernels are compiled for."""
    return array if array.flags.carray and array.dtype == np.int64 else np.array(array, np.int64)


def _distinct(data: Bytes, columns: Ints, extra: int) -> tuple[list[Any], Ints]:
    """The distinct values of an extra field, and which of them each reading has."""
    kinds, starts, ends, hashes = columns[e.EXTRAS + extra * e.EXTRA_SIZE :][: e.EXTRA_SIZE]
    _, first, index = np.unique(hashes, return_index=True, return_inverse=True)
    tokens = zip(kinds[first].tolist(), starts[first].tolist(), ends[first].tolist(), strict=True)
    return [_value(data, *token) for token in tokens], index


def _value(data: Bytes, kind: int, start: int, end: int) -> Any:
    if kind in _WORDS:
        return _WORDS[kind]
    if kind == t.DOUBLE:
        return float(data[start:end].view("<f8")[0])
    text = data[start:end].tobytes().decode()
    if kind == t.ESCAPED:
        return _ESCAPE.sub(lambda match: match[2] or chr(int(match[1], 16)), text)
    return int(text) if kind == t.INTEGER else float(text) if kind == t.REAL else text
