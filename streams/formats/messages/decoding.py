"""The decoder: the compiled scanner first, and the general reader for each message that it leaves."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from fnmatch import translate
from operator import attrgetter

import numpy as np

from monitors.arrays import Bools
from streams.formats.columns import Readings, Records, Spans, Wanted
from streams.formats.field import joined, taken
from streams.formats.messages.general import GeneralReader
from streams.formats.messages.keys import for_keys
from streams.formats.messages.layout import layout_of
from streams.formats.messages.message import GZIP, gunzip
from streams.formats.messages.rejects import MAX_MESSAGE_BYTES, Refused
from streams.formats.messages.scan.scanner import Scanner
from streams.formats.messages.source import Source

_STEP_RECORDS, _STEP_BYTES = 131_072, 16 << 20


class Decoder:
    """What a record gives does not depend on the records around it, so steps may end anywhere."""

    def __init__(self, source: Source, wanted: Wanted) -> None:
        layout = layout_of(source, wanted)
        self.general = GeneralReader(source, layout)
        self._registry = self.general.registry
        compiled = not self._registry or source.format in ("avro", "json", "debezium")
        self.scanner = Scanner(source, layout, self.general) if compiled else None
        self._readings_each = 1
        self._keys = re.compile(translate(source.keys)) if source.keys else None

    def steps(
        self, records: Records, allowed: Callable[[int], int] = int
    ) -> Iterator[tuple[Records, Readings]]:
        """Runs of records, each with its readings. A run takes bounded memory, whatever it holds.

        `allowed` says how many of some readings a run is to have, which the run before turns into records.
        """
        first = 0
        while first < len(records):
            most = (
                allowed(min(len(records) - first, _STEP_RECORDS) * self._readings_each) // self._readings_each
            )
            readings, count = self._step(records.take(slice(first, first + max(most, 1))), 0)
            self._readings_each = max(len(readings) // max(count, 1), 1)
            yield records.take(slice(first, first + count)), readings
            first += count

    def wait_for_schemas(self) -> None:
        """Raise `Unavailable` if the last step is worth trying again."""
        if self._registry:
            self._registry.wait_for_missing()

    def __call__(self, records: Records) -> Readings:
        """All the readings at once, for a few records."""
        readings, done = self._step(records, 0)
        while done < len(records):
            more, count = self._step(records, done)
            rejects = [reject._replace(record=reject.record + done) for reject in more.rejects]
            readings = _merged(readings, replace(more, records=more.records + done, rejects=rejects))
            done += count
        return readings

    def _step(self, records: Records, first: int) -> tuple[Readings, int]:
        """Read some records from `first` on, and say how many. They are numbered from 0."""
        if first or len(records) > _STEP_RECORDS:
            records = records.take(slice(first, first + _STEP_RECORDS))
        if self._registry:
            self._registry.missing.clear()
        foreign, scanner = self._foreign(records), self.scanner
        scanned = scanner.read(records, foreign) if scanner and scanner.tiering.is_due(records) else None
        if scanner and scanned and (plain := _inflated(records, scanned[1])):
            scanned = scanner.read(plain, foreign[: len(plain)])
        sure, unsure = scanned or (None, ~foreign)
        left = (unsure > foreign[: len(unsure)]).nonzero()[0].tolist()
        if sure is not None and not left:
            return sure, len(unsure)
        readings, done = self.general.read(records, left)
        if sure is not None and done < len(left):
            sure = _before(sure, left[done])
        return readings if sure is None else _merged(sure, readings), [*left, len(unsure)][done]

    def _foreign(self, records: Records) -> Bools:
        """Which records have a key that is no part of this source."""
        if (own := self._keys) is None:
            return np.zeros(len(records), bool)
        keys = records.keys
        found = for_keys(own, lambda at: not own.match((keys[at] or b"").decode(errors="replace")), records)
        return np.array(found, bool)


def _inflated(records: Records, left: Bools) -> Records | None:
    """As many of the first records as a step has room for, if those that are `left` are mostly gzipped."""
    some = left.nonzero()[0]
    if 2 * len(some) <= len(left) or not (records.values[some[len(some) // 2]] or b"").startswith(GZIP):
        return None
    values, size = [], 0
    for value in records.values.listed():
        with suppress(Refused):  # the general reader will say why
            value = gunzip(value) if value.startswith(GZIP) and len(value) <= MAX_MESSAGE_BYTES else value
        values.append(value)
        if (size := size + len(value)) > _STEP_BYTES:
            break
    return replace(records.take(slice(len(values))), values=Spans.of(values))


def _before(readings: Readings, record: int) -> Readings:
    before = readings.take(slice(int(np.searchsorted(readings.records, record))))
    return replace(before, rejects=[reject for reject in readings.rejects if reject.record < record])


def _merged(one: Readings, other: Readings) -> Readings:
    """The readings of two sets of records that have none in common, in the records' order."""
    rejects = sorted(one.rejects + other.rejects, key=attrgetter("record"))
    if not len(other):
        return replace(one, rejects=rejects)
    records = np.concatenate([one.records, other.records])
    order = np.argsort(records, kind="stable")
    streams = Spans.joined([one.streams, other.streams])
    context = taken(joined([(each.context, len(each)) for each in (one, other)]), order)
    return Readings(
        streams.take(order),
        np.concatenate([one.values, other.values])[order],
        np.concatenate([one.times, other.times])[order],
        records[order],
        context,
        rejects,
    )
