"""The decoder: the compiled scanner first, and the general reader for each message that it leaves."""

import re
from fnmatch import translate
from operator import attrgetter

import numpy as np

from monitors.arrays import Bools
from streams.formats.columns import Readings, Records, Spans, Wanted
from streams.formats.messages.general import GeneralReader
from streams.formats.messages.layout import layout_of
from streams.formats.messages.scan.scanner import TOKENIZERS, Scanner
from streams.formats.messages.source import Source


class Decoder:
    def __init__(self, source: Source, wanted: Wanted) -> None:
        layout = layout_of(source, wanted)
        self.general = GeneralReader(source, layout)
        compiled = source.format in TOKENIZERS and not source.registry
        self.scanner = Scanner(source.format, layout) if compiled else None
        self._keys = re.compile(translate(source.keys)) if source.keys else None

    def __call__(self, records: Records) -> Readings:
        foreign = self._foreign(records)
        scanner = self.scanner
        scanned = scanner.read(records, foreign) if scanner and scanner.tiering.is_due(records) else None
        if scanned is None:
            return self.general.read(records, np.flatnonzero(~foreign).tolist())
        readings, unsure = scanned
        left = np.flatnonzero(unsure & ~foreign).tolist()
        return _merged(readings, self.general.read(records, left)) if left else readings

    def _foreign(self, records: Records) -> Bools:
        """Which records have a key that is no part of this source."""
        if self._keys is None:
            return np.zeros(len(records), bool)
        keys = (records.keys[index] or b"" for index in range(len(records)))
        return np.array([not self._keys.match(key.decode(errors="replace")) for key in keys], bool)


def _merged(one: Readings, other: Readings) -> Readings:
    """The readings of two sets of records that have none in common, in the records' order."""
    records = np.concatenate([one.records, other.records])
    order = np.argsort(records, kind="stable")
    shift = len(one.streams.data)
    streams = Spans(
        np.concatenate([one.streams.data, other.streams.data]),
        np.concatenate([one.streams.start, other.streams.start + shift]),
        np.concatenate([one.streams.end, other.streams.end + shift]),
    )
    context = {
        path: np.array(column + other.context[path], object)[order].tolist()
        for path, column in one.context.items()
    }
    return Readings(
        streams.take(order),
        np.concatenate([one.values, other.values])[order],
        np.concatenate([one.times, other.times])[order],
        records[order],
        context,
        sorted(one.rejects + other.rejects, key=attrgetter("record")),
    )
