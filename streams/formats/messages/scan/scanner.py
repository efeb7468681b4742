"""Runs the kernels over a batch."""

import threading
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from monitors.arrays import Bools, Ints
from streams.formats.columns import Readings, Records, Spans
from streams.formats.messages import connect, influx, opcua, senml
from streams.formats.messages.general import GeneralReader
from streams.formats.messages.keys import for_keys
from streams.formats.messages.layout import MessageLayout
from streams.formats.messages.outline import MEMBERS, Outline
from streams.formats.messages.rejects import MAX_MESSAGE_BYTES
from streams.formats.messages.scan import avro_tokens, json_tokens, line_tokens
from streams.formats.messages.scan import emit as e
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.envelopes import Envelopes
from streams.formats.messages.scan.finish import Output, finish
from streams.formats.messages.scan.plan import ScanPlan, plan_of
from streams.formats.messages.scan.sorts import Sorts
from streams.formats.messages.scan.tiering import tiering
from streams.formats.messages.scan.vectors import readable
from streams.formats.messages.source import Source

#: A tape that stays in the processor's cache. A message that does not fit gets the longer one.
_TOKENS, _MOST_TOKENS = 1 << 14, 1 << 17
#: The room in one step. It is within the limits on one message, so the scanner takes none that is over them.
_READINGS, _NAME_BYTES = 1 << 17, 8 << 20


def _outlines(source: Source, items: str | None) -> tuple[Outline, ...]:
    """The ways in which a format's messages may be laid out."""
    match source.format:
        case "opcua":
            return opcua.OUTLINES
        case "senml":
            return (senml.OUTLINE,)
        case "telegraf":
            return influx.TELEGRAF_OUTLINES
        case "influx":
            return (Outline(escaped=",= "),)
        case "kepware" if not source.items:
            return Outline(is_array=False).with_items(items), Outline(is_array=True)
        case "connect" | "debezium":
            outline = connect.outline(
                debezium=source.format == "debezium", snapshots=source.snapshots
            ).with_items(items)
            return () if any(form == MEMBERS for _, form in outline.levels) else (outline,)
    return (Outline().with_items(items),)


def _scratch(tokens: int, slots: int) -> tuple[Any, ...]:
    """What a tokenizer writes, and last its table of the keys that it has seen."""
    rows = np.empty((tokens // 2, slots), np.int64)
    seen = np.empty(2 * tokens, np.int32)
    return np.empty(tokens, t.TOKEN), np.empty(tokens, t.NODE), rows, np.empty(tokens + 1, t.MESSAGE), seen


class _Workspace(threading.local):
    """A thread's scratch arrays. Fresh ones for each batch cost as much in page faults as the scan itself."""

    def __init__(self, extras: int) -> None:
        self.scratch = cache(partial(_scratch, _TOKENS))
        self.models = np.empty(json_tokens.MODELS + 1, json_tokens.MODEL)
        minute, candidates = np.array([0, 0, t.UNSURE]), np.empty(_MOST_TOKENS, e.CANDIDATE)
        self.notes = minute, candidates, np.zeros(1 << 16, np.int32)
        self.output = Output(
            # Rows that are a power of two apart would compete for one set of the cache.
            np.empty((e.EXTRAS + extras + 1, _READINGS + 72), np.int64),
            np.empty(_READINGS),
            np.empty(_NAME_BYTES, np.uint8),
            np.empty(_READINGS + 1024, t.TOKEN),
            np.zeros(3, np.int64),
        )


#: Scanners share these, since a worker has one for each partition.
_workspace = cache(_Workspace)


class Scanner:
    def __init__(self, source: Source, layout: MessageLayout, general: GeneralReader) -> None:
        self._source, self._layout, registry = source, layout, general.registry
        tokens = avro_tokens if registry else line_tokens if source.format == "influx" else json_tokens
        self._tokenize: Any = tokens.tokenize
        self.tiering = tiering(self._tokenize)
        #: A plan for a topic by each outline. The one that fitted last is first.
        self._ways = [
            (lru_cache(maxsize=1024)(partial(plan_of, layout, outline)), Sorts(layout, outline))
            for outline in _outlines(source, layout.items)
        ]
        plan = self._ways[0][0]("") if self._ways else None  # its slots are the same for every topic
        if not plan or (registry and plan.key and (plan.key != "key" or source.format == "debezium")):
            self._ways = []
        self._avro = avro_tokens.Schemas(registry, plan) if registry and plan else None
        self._envelopes = None
        if source.format in ("connect", "debezium") and not registry:
            self._envelopes = Envelopes(
                debezium=source.format == "debezium", words=layout.words.among_numbers
            )
        self._name_part = general.name_part
        self._work = _workspace(len(layout.context) + bool(layout.quality))

    def read(self, records: Records, skip: Bools) -> tuple[Readings, Bools] | None:
        """Scan as many of the first records as there is room for.

        Gives the readings that it is sure of, and whether it left each of those records, as it does `skip`.
        """
        sizes = records.values.end - records.values.start
        skip = skip | (records.values.start < 0) | (sizes <= 0) | (sizes > MAX_MESSAGE_BYTES)
        best, most, ways = None, -1, self._ways
        for at, (plan_for, sorts) in enumerate(ways):
            if plan := plan_for(records.topic):
                readings, unsure = self._read(records, plan, sorts, skip.copy())
                taken = len(unsure) - int(np.count_nonzero(unsure))
                if taken > most:
                    best, most, self._ways = (readings, unsure), taken, ways[at:] + ways[:at]
                if 2 * taken >= len(unsure) - np.count_nonzero(skip[: len(unsure)]):
                    break
        return best

    def _read(self, records: Records, plan: ScanPlan, sorts: Sorts, unsure: Bools) -> tuple[Readings, Bools]:
        """Fill the workspace's output, one tape at a time."""
        work, sent, keys = self._work, _plain(records.times), self._keys(records, plan)
        text = data = readable(records.values.data)
        starts, ends, tokenize = _plain(records.values.start), _plain(records.values.end), self._tokenize
        if self._avro:
            tokenize, text = self._avro.bind(records, unsure)
        elif tokenize is json_tokens.tokenize:
            tokenize = partial(tokenize, plan.settings, plan.levels, plan.links, work.models)
        if self._envelopes:
            starts, ends, *_ = opened = self._envelopes.open(data, starts, ends, unsure)
        around: Any = text, readable(keys.data), _plain(keys.start), _plain(keys.end), sent
        script: Any = plan.settings, plan.readings, plan.steps, plan.literals, plan.extras, *work.notes
        output: Any = *work.output, unsure
        first, scratch = 0, work.scratch(plan.slots)
        work.output.used.fill(0)
        while True:  # at least once, so that an empty batch serves to compile the kernels
            tape, nodes, rows, messages, seen = scratch
            seen.fill(0)
            after, count = tokenize(data, starts, ends, first, plan.paths, *scratch, unsure)
            written: Any = tape, nodes, rows, messages[:count]
            if plan.told:
                sorts.mark(text, sent, plan, *written)
            if self._envelopes:
                self._envelopes.convert(data, opened, tape, nodes, messages[:count])
            if (unfit := e.emit(*around, *written, *script, *output)) != t.NONE:
                unsure[unfit] = alone = not work.output.used[e.READINGS]  # it is too large even when alone
                after = unfit + alone
            if unfit != t.NONE or after == len(records):
                return finish(self._layout, plan.sampled, text, work.output, sent, unsure), unsure[:after]
            if after == first and len(tape) < _MOST_TOKENS:
                scratch = _scratch(_MOST_TOKENS, plan.slots)
            elif after == first:
                unsure[first] = True
            first = after

    def _keys(self, records: Records, plan: ScanPlan) -> Spans:
        """What each record's key puts in a name."""
        keys = records.keys
        if self._source.format == "umh" and not self._source.stream and (keys.start < 0).all():
            return Spans.of([records.topic.encode()]).take(np.zeros(len(keys), np.int64))
        if plan.key not in (None, "key") or (self._envelopes and _are_converted(keys)):
            if plan.key is None:  # they name only bare values, and may be rows' ids, which never repeat
                return Spans(keys.data, keys.end, keys.end)
            name_part = partial(self._name_part, plan.key, records)
            return Spans.of(for_keys((self._source.format, plan.key), name_part, records))
        return keys


def _are_converted(keys: Spans) -> bool:
    initials = keys.data[keys.start[(keys.start >= 0) & (keys.end > keys.start)]]
    return bool(((initials == ord("{")) | (initials == ord('"'))).any())


def _plain(array: Ints) -> Ints:
    """The one array type that the kernels are compiled for."""
    return array if array.flags.carray and array.dtype == np.int64 else np.array(array, np.int64)
