"""JSON Lines, or any text with one message a line, through the decoder that the worker uses."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from monitors.arrays import NO_TIME, Ints
from streams.errors import UserError
from streams.formats.columns import WORD, Readings, Records, Reject, Spans, Wanted
from streams.formats.files.containers.text import LineBlock
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.readings.json_shape import source_of
from streams.formats.files.readings.stream_names import as_column, tidied, wanted_of
from streams.formats.files.rows import as_spans
from streams.formats.messages import decoder
from streams.formats.messages.layout import layout_of
from streams.formats.messages.opcua import KeyFrames


def _records(name: str, blocks: Iterator[LineBlock], options: FileOptions) -> Iterator[Records]:
    """The lines that are not blank as Kafka records with no key and no time, whose offsets are lines."""
    for block in blocks:
        data = np.frombuffer(block.text, np.uint8)
        end = np.append(np.flatnonzero(data[:-1] == ord("\n")), len(block.text.removesuffix(b"\n")))
        lines = Spans(data, np.append(0, end[:-1] + 1), end)
        filled = lines.end > lines.start
        for at in np.flatnonzero(filled & (data[lines.start] <= ord(" "))).tolist():
            filled[at] = bool((lines[at] or b"").strip())
        if len(kept := np.flatnonzero(filled)):
            topic = options.source.topic if options.source else name
            keys, times = Spans(data, *np.full((2, len(kept)), -1)), np.full(len(kept), NO_TIME)
            yield Records(
                topic if isinstance(topic, str) else topic[0],
                keys,
                lines.take(kept),
                kept + block.line,
                times,
            )


def read_lines(
    name: str, blocks: Iterator[LineBlock], options: FileOptions, wanted: Wanted, note: Note
) -> Iterator[Readings]:
    choice = options if options.source else replace(options, ignore=options.ignore + wanted.context)
    decode, done, frames, words = None, 0, KeyFrames(), None
    for lines in _records(name, blocks, options):
        if decode is None:
            source, others, wanted = source_of(lines, options, wanted, note)
            if wanted.everything and (path := layout_of(source, wanted).value):
                wanted, words = replace(wanted, context=(*wanted.context, path), worded=("*",)), path
            decode, choice = decoder(source, wanted), replace(choice, ignore=choice.ignore + others)
        for part, readings in decode.steps(lines):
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
    for count, lines in enumerate(_records(name, blocks, options)):
        if not count:
            with suppress(UserError):  # lines of no known shape have no times
                decode = decoder(source_of(lines, options, Wanted(), lambda line: None)[0], Wanted())
        times = np.full(len(lines), NO_TIME)
        for part, readings in decode.steps(lines) if decode else ():
            np.maximum.at(
                times, np.searchsorted(lines.offsets, part.offsets[readings.records]), readings.times
            )
        yield lines.values, times
