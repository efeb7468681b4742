"""JSON Lines, or any text with one message a line, through the decoder that the worker uses."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Ints
from streams.errors import UserError
from streams.formats.columns import WORD, Readings, Records, Reject, Spans, Wanted
from streams.formats.files.containers.text import LineBlock
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.readings.json_shape import source_of
from streams.formats.files.readings.stream_names import as_column, tidied, wanted_of
from streams.formats.files.rows import as_spans
from streams.formats.messages import Source, decoder
from streams.formats.messages.layout import layout_of
from streams.formats.messages.opcua import KeyFrames


class Lines(NamedTuple):
    """The lines of a block that are not blank, each a message."""

    messages: Spans
    numbers: Ints

    @classmethod
    def of(cls, block: LineBlock) -> "Lines":
        data = np.frombuffer(block.text, np.uint8)
        end = np.append(np.flatnonzero(data[:-1] == ord("\n")), len(block.text.removesuffix(b"\n")))
        lines = Spans(data, np.append(0, end[:-1] + 1), end)
        filled = lines.end > lines.start
        for at in np.flatnonzero(filled & (data[lines.start] <= ord(" "))).tolist():
            filled[at] = bool((lines[at] or b"").strip())
        kept = np.flatnonzero(filled)
        return cls(lines.take(kept), kept + block.line)

    def records(self, topic: str) -> Records:
        """As Kafka records that have no key and no time of their own."""
        absent = np.full(len(self.numbers), -1)
        no_keys = Spans(self.messages.data, absent, absent)
        return Records(topic, no_keys, self.messages, self.numbers, np.full(len(absent), NO_TIME))


def read_lines(
    name: str, blocks: Iterator[LineBlock], options: FileOptions, wanted: Wanted, note: Note
) -> Iterator[Readings]:
    choice = options if options.source else replace(options, ignore=options.ignore + wanted.context)
    decode, done, frames, words = None, 0, KeyFrames(), None
    for lines in _filled(blocks):
        if decode is None:
            source, others, wanted = (
                (options.source, (), wanted)
                if options.source
                else source_of(lines.records(name), options, wanted, note)
            )
            if wanted.everything and (path := layout_of(source, wanted).value):
                wanted, words = replace(wanted, context=(*wanted.context, path), worded=("*",)), path
            decode, choice = _decoder(source, wanted), replace(choice, ignore=choice.ignore + others)
        for part, readings in decode(lines):
            if source.format == "opcua":
                readings = frames.without_repeats(readings)
            if words:
                readings.context[WORD] = readings.context.pop(words)
            rejects = [
                Reject(done + at, reason, f"{name} line {part.offsets[at]}: {detail}", dead_letter)
                for at, reason, detail, dead_letter in readings.rejects
            ]
            if not options.source and readings.streams.data.max(initial=0) > 127:
                readings = replace(readings, streams=as_spans(tidied(as_column(readings.streams))))
            yield wanted_of(replace(readings, records=readings.records + done, rejects=rejects), choice)
            done += len(part)


def timed_lines(name: str, blocks: Iterator[LineBlock], options: FileOptions) -> Iterator[tuple[Spans, Ints]]:
    """The lines, each with the time of its latest reading, or NO_TIME."""
    decode = None
    for count, lines in enumerate(_filled(blocks)):
        if not count:
            with suppress(UserError):  # lines of no known shape have no times
                source = (
                    options.source or source_of(lines.records(name), options, Wanted(), lambda line: None)[0]
                )
                decode = _decoder(source, Wanted())
        times = np.full(len(lines.numbers), NO_TIME)
        for part, readings in decode(lines) if decode else ():
            np.maximum.at(
                times, np.searchsorted(lines.numbers, part.offsets[readings.records]), readings.times
            )
        yield lines.messages, times


def _filled(blocks: Iterator[LineBlock]) -> Iterator[Lines]:
    return (lines for lines in map(Lines.of, blocks) if len(lines.numbers))


def _decoder(source: Source, wanted: Wanted) -> Callable[[Lines], Iterator[tuple[Records, Readings]]]:
    decode = decoder(source, wanted)
    topic = source.topic if isinstance(source.topic, str) else source.topic[0]
    return lambda lines: decode.steps(lines.records(topic))
