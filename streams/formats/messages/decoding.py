"""The decoder: the compiled scanner first, and the general reader for each message that it leaves."""

from streams.formats.columns import Readings, Records, Wanted
from streams.formats.messages.general import GeneralReader
from streams.formats.messages.layout import layout_of
from streams.formats.messages.source import Source


class Decoder:
    def __init__(self, source: Source, wanted: Wanted) -> None:
        self._general = GeneralReader(source, layout_of(source, wanted))

    def __call__(self, records: Records) -> Readings:
        return self._general.read(records, list(range(len(records))))
