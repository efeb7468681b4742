"""The general reader: any format, one message at a time. It defines what every message means."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from streams.formats import times
from streams.formats.columns import Readings, Records, Reject, Spans
from streams.formats.field import Field, Scalar
from streams.formats.messages import values
from streams.formats.messages.layout import MessageLayout, Template
from streams.formats.messages.message import Parser, SourceMessage
from streams.formats.messages.rejects import (
    MAX_NAME_BYTES,
    MAX_TEXT,
    Oversized,
    Refused,
    check_size,
    routine,
    shown,
)
from streams.formats.messages.rows import ABSENT, Instant, MessageRow, flatten
from streams.formats.messages.source import Source
from streams.formats.quality import is_good
from streams.formats.states import may_be_state

#: A stream's name, the value, the time, the record's index and the context.
_Reading = tuple[bytes, float, int, int, list[Scalar]]
#: No message is begun once a step has this much. A reject costs the most, since it may become a dead letter.
_STEP_READINGS, _STEP_REJECTS, _STEP_TEXT = 32_768, 8_192, 4 << 20


class GeneralReader:
    def __init__(self, source: Source, layout: MessageLayout) -> None:
        self._parser = Parser(source, layout)
        self.registry = self._parser.registry
        self._layout = layout
        self._own_template = source.stream is not None

    def read(self, records: Records, indices: list[int]) -> tuple[Readings, int]:
        """Read the records at `indices` until a step is full: their readings, and how many were read."""
        found: list[_Reading] = []
        rejects: list[Reject] = []
        done = text = 0
        for index in indices:
            if len(found) >= _STEP_READINGS or len(rejects) >= _STEP_REJECTS or text >= _STEP_TEXT:
                break
            outcomes, size = self._outcomes(SourceMessage(self._parser, records, index))
            done, text, set_aside = done + 1, text + size, False
            for outcome in outcomes:
                if not isinstance(outcome, Reject):
                    found.append(outcome)
                elif outcome.dead_letter and set_aside:  # one dead letter holds the whole message
                    rejects.append(outcome._replace(dead_letter=False))
                else:
                    rejects.append(outcome)
                    set_aside |= outcome.dead_letter
        names, numbers, moments, positions, contexts = zip(*found, strict=True) if found else [()] * 5
        return Readings(
            Spans.of(names),
            np.array(numbers, np.float64),
            np.array(moments, np.int64),
            np.array(positions, np.int64),
            {path: Field.of(each[i] for each in contexts) for i, path in enumerate(self._layout.context)},
            rejects,
        ), done

    def name_part(self, path: str, records: Records, index: int) -> bytes:
        """What a path into a record puts in a name. Nothing, if it cannot name a stream."""
        try:
            return _encoded(
                _in_name(path, SourceMessage(self._parser, records, index).find(MessageRow(()), path))
            )
        except Refused:
            return b""

    def _outcomes(self, message: SourceMessage) -> tuple[list[_Reading | Reject], int]:
        """Something for every message, so that none is passed over in silence; and the size of its text."""
        outcomes: list[_Reading | Reject] = []
        text = 0
        try:
            for row in message.rows():
                try:
                    for outcome in self._read_row(message, row):
                        outcomes.append(outcome)
                        text += len(outcome.detail if isinstance(outcome, Reject) else outcome[0])
                        if text > MAX_TEXT:
                            break
                except Oversized:
                    raise
                except Refused as refusal:
                    outcomes.append(reject := refusal.at(message.index))
                    text += len(reject.detail)
                check_size(len(outcomes), text)
        except Refused as refusal:
            return [refusal.at(message.index)], 0
        return outcomes or [Reject(message.index, "no_readings", "the message holds no number", False)], text

    def _read_row(self, message: SourceMessage, row: MessageRow) -> Iterator[_Reading | Reject]:
        layout = self._layout
        candidates = self._candidates(message, row)
        if not candidates:
            return
        names = self._names(message, row, [label for label, _ in candidates])
        if layout.words.any:
            names, candidates = self._with_states(row, names, candidates)
            if not candidates:
                return
        time = self._time(message, row)
        quality = message.find(row, layout.quality) if layout.quality else ABSENT
        good = quality is ABSENT or is_good(quality, layout.good)
        context = [values.scalar(message.find(row, path)) for path in layout.context]
        for name, (_, value) in zip(names, candidates, strict=True):
            if not good:
                yield routine(message.index, "ambiguous_quality" if good is None else "bad_quality", name)
            elif (number := values.number(value)) is None:
                yield self._no_number(message.index, name, value)
            elif math.isfinite(number):
                yield name, number, time, message.index, context
            else:
                yield routine(message.index, "not_finite", name)

    def _with_states(
        self, row: MessageRow, names: list[bytes], candidates: list[tuple[str | None, Any]]
    ) -> tuple[list[bytes], list[tuple[str | None, Any]]]:
        """The same with each state as its code, and without the labels of a wide message."""
        words, wide = self._layout.words, self._layout.wide is not None and row.bare is ABSENT
        is_number = [value is None or values.number(value) is not None for _, value in candidates]
        code_of = partial(words.code_of_field, alone=not any(is_number)) if wide else words.code
        codes = (
            None if number else code_of(name.decode(), value)
            for name, (_, value), number in zip(names, candidates, is_number, strict=True)
        )
        kept = [(at, code) for at, code in enumerate(codes) if code or is_number[at] or not wide]
        return [names[at] for at, _ in kept], [
            (candidates[at][0], code or candidates[at][1]) for at, code in kept
        ]

    def _no_number(self, record: int, name: bytes, value: Any) -> Reject:
        if value is ABSENT or value is None or value == "":
            return routine(record, "missing", name)
        if self._layout.mixed:
            return routine(record, "not_a_number", name)
        return Refused("not_a_number", f"{name.decode()}: {shown(value)} is not a number").at(record)

    def _candidates(self, message: SourceMessage, row: MessageRow) -> list[tuple[str | None, Any]]:
        """The values that should be readings, each with what `{field}` stands for."""
        layout = self._layout
        if row.bare is not ABSENT:
            return [(row.label, row.bare)]
        if layout.wide is not None:
            return self._wide(row, layout.wide)
        found: list[tuple[str | None, Any]] = []
        if row.label is None or layout.value is None:
            fields = ((path.removeprefix("."), _value(message, row, path)) for path in layout.fields)
            found = [(_under(row, path), value) for path, value in fields if value is not ABSENT]
        if layout.value is None:
            return found
        value = _value(message, row, layout.value)
        if (
            isinstance(value, list)
            and not layout.mixed
            and any(value is own for own in row.scopes[0].values())
        ):
            check_size(len(value))
            return [(row.label, sample) for sample in value] + found
        return found if value is ABSENT and found else [(row.label, value), *found]

    def _wide(self, row: MessageRow, root: str) -> list[tuple[str | None, Any]]:
        fields, prefix = row.scopes[0], ""
        if root:
            if not isinstance(inner := fields.get(root), dict):
                raise Refused("malformed", f"the message has no object `{root}`")
            fields, prefix = flatten(inner), f"{root}."
        elif row.shadowed:  # a field named like the format's time is most likely a copy of it
            fields = fields | {path: value for path, value in row.shadowed.items() if path != "timestamp"}
        if row.label:
            check_size(text=len(row.label) * len(fields))
        own = [
            (path, value)
            for path, value in fields.items()
            if prefix + path not in self._layout.reserved or path in (row.shadowed or ())
        ]
        found = [(path, value) for path, value in own if value is None or values.number(value) is not None]
        if self._layout.words.among_numbers or (self._layout.words.alone and not found):
            found = [(path, value) for path, value in own if _is_number_or_word(value)]
        unlabelled = self._layout.unlabelled
        return [(row.label if path == unlabelled else _under(row, path), value) for path, value in found]

    def _names(self, message: SourceMessage, row: MessageRow, labels: list[str | None]) -> list[bytes]:
        if row.name is not None and not self._own_template:
            plain, labelled = [row.name], [row.name and f"{row.name}/", ""]
        else:
            plain = _fill(self._layout.plain, message, row) if None in labels else []
            labelled = _fill(self._layout.labelled, message, row) if set(labels) != {None} else []
        names: dict[str | None, bytes] = {}
        text = 0
        for label in labels:
            if label not in names:
                names[label] = _encoded(plain[0] if label is None else label.join(labelled))
            if (text := text + len(names[label])) > MAX_TEXT:
                check_size(text=text)
        return [names[label] for label in labels]

    def _time(self, message: SourceMessage, row: MessageRow) -> int:
        layout = self._layout
        value = message.find(row, layout.time) if layout.time else None
        if isinstance(value, Instant):
            return value.nanoseconds
        if value is ABSENT or value is None:
            if layout.time_optional:
                return message.time
            raise Refused("bad_time", f"the message has no time in `{layout.time}`")
        if isinstance(value, dict | list | bytes) or (isinstance(value, str) and len(value) > 100):
            raise Refused("bad_time", f"`{layout.time}`: {shown(value)} is not a time")
        try:
            return times.parse(value, layout.time_unit, layout.timezone, message.time)
        except ValueError as error:
            raise Refused("bad_time", f"`{layout.time}`: {error}") from None


def _value(message: SourceMessage, row: MessageRow, path: str) -> Any:
    if row.shadowed and (own := path.removeprefix(".")) in row.shadowed:
        return row.shadowed[own]
    return message.find(row, path)


def _is_number_or_word(value: Any) -> bool:
    return value is None or values.number(value) is not None or may_be_state(value)


def _under(row: MessageRow, path: str) -> str:
    return path if row.label is None else f"{row.label[: MAX_NAME_BYTES + 1]}/{path}"


def _fill(template: Template, message: SourceMessage, row: MessageRow) -> list[str]:
    """The template with its paths looked up, cut at each `{field}`."""
    pieces = [""]
    for text, path in template:
        pieces[-1] += text
        if path == "field":
            pieces.append("")
        elif path is not None:
            pieces[-1] += _in_name(path, message.find(row, path))
    return pieces


def _in_name(path: str, value: Any) -> str:
    if value is ABSENT or value is None or value == "":
        raise Refused("no_name", f"the message has no `{path}` to name its stream")
    if isinstance(value, dict | list | bytes | Instant):
        raise Refused("no_name", f"`{path}` is {shown(value)}, which cannot name a stream")
    return (str(value).lower() if isinstance(value, bool) else str(value))[: MAX_NAME_BYTES + 1]


def _encoded(name: str) -> bytes:
    try:
        encoded = name[: MAX_NAME_BYTES + 1].encode()
    except UnicodeEncodeError:
        raise Refused("no_name", f"the stream name {shown(name)} is not valid Unicode") from None
    if len(encoded) > MAX_NAME_BYTES:
        raise Refused("name_too_long", f"the stream name {shown(name)}... is over {MAX_NAME_BYTES} bytes")
    if not encoded:
        raise Refused("no_name", "the stream name is empty")
    return encoded
