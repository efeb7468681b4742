"""A layout as the arrays of integers that the kernels follow."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Bytes, Ints
from streams.formats.columns import Spans
from streams.formats.messages.layout import MessageLayout, Template, of_record
from streams.formats.messages.scan.tape import path_hash
from streams.formats.times import UNITS

# The entries of `ScanPlan.settings`. A slot of 0 is one that no token has.
TIME, TIME_OPTIONAL, TIME_SCALE, WIDE, WIDE_ROOT, LAST_RESERVED, UNLABELLED, ITEMS, MIXED = range(9)
#: Whether words are passed on where a reading should be, and among the fields of a wide message.
WORDS, FIELD_WORDS = 9, 10

# A step in writing a name is one of these, and two numbers.
LITERAL = 0  # where its text starts and ends
VALUE_OF = 1  # a slot
RECORD_KEY = 2
FIELD_PATH = 3
DONE = 4

# A reading is a slot and the first step of its name. The first two have only a name, as in `MessageLayout`.
PLAIN, LABELLED, NAMED = range(3)


class ScanPlan(NamedTuple):
    #: The hash of each slot's path.
    paths: Ints
    settings: Ints
    readings: Ints
    steps: Ints
    literals: Bytes
    #: The slots of the context, and last that of the quality if there is one.
    extras: Ints


def plan_of(layout: MessageLayout, topic: str) -> ScanPlan | None:
    """None if the layout reaches where the scanner does not: into arrays, headers or parts of the key."""
    extras = [*layout.context, *filter(None, [layout.quality])]
    named = [*filter(None, [layout.value]), *layout.fields]
    in_names = [path for _, path in layout.labelled if path not in (None, "field", "key", "topic")]
    used = [path for path in (layout.time, layout.wide, layout.items, *in_names, *named, *extras) if path]
    dotted = [
        layout.wide or "",
        layout.items or "",
        *layout.reserved,
    ]  # these keep a dot that they begin with
    if any(path.startswith(".") for path in dotted):
        return None
    if any(of_record(path) or any(map(str.isdecimal, path.split("."))) for path in used):
        return None
    if "*" in (layout.items or "") or (layout.unlabelled and layout.wide):
        return None
    builder = _Builder(topic)
    last_reserved = max(map(builder.slot, sorted(layout.reserved)), default=0)
    readings = [(0, builder.name(layout.plain)), (0, builder.name(layout.labelled))]
    if layout.value:
        readings.append((builder.slot(layout.value), readings[PLAIN][1]))
    readings += [(builder.slot(path), builder.name(layout.labelled, path)) for path in layout.fields]
    settings = {
        TIME: builder.slot(layout.time),
        TIME_OPTIONAL: layout.time_optional,
        TIME_SCALE: UNITS[layout.time_unit] if layout.time_unit else 0,
        WIDE: layout.wide is not None,
        WIDE_ROOT: builder.slot(layout.wide),
        LAST_RESERVED: last_reserved,
        UNLABELLED: builder.slot(layout.unlabelled),
        ITEMS: builder.slot(layout.items),
        MIXED: layout.mixed,
        WORDS: layout.words.any,
        FIELD_WORDS: layout.words.among_numbers,
    }
    extra_slots = np.array([builder.slot(path) for path in extras], np.int64)
    return ScanPlan(
        np.array([0, *map(path_hash, builder.slots)], np.int64),
        np.array([settings[entry] for entry in range(len(settings))], np.int64),
        np.array(readings, np.int64),
        np.array(builder.steps, np.int64),
        Spans.of([builder.literals]).data,
        extra_slots,
    )


class _Builder:
    def __init__(self, topic: str) -> None:
        self._topic = topic
        self.slots: dict[str, int] = {}
        self.steps: list[tuple[int, int, int]] = []
        self.literals = b""

    def slot(self, path: str | None) -> int:
        return self.slots.setdefault(path.removeprefix("."), len(self.slots) + 1) if path else 0

    def name(self, template: Template, field: str | None = None) -> int:
        """Add the steps that write a name, and give the first."""
        first = len(self.steps)
        for text, path in template:
            self._literal(text)
            if path == "topic":
                self._literal(self._topic)
            elif path == "field" and field:
                self._literal(field.removeprefix("."))
            elif path in ("field", "key"):
                self.steps.append((FIELD_PATH if path == "field" else RECORD_KEY, 0, 0))
            elif path:
                self.steps.append((VALUE_OF, self.slot(path), 0))
        self.steps.append((DONE, 0, 0))
        return first

    def _literal(self, text: str) -> None:
        if text:
            start = len(self.literals)
            self.literals += text.replace("\\", "\\\\").encode()
            self.steps.append((LITERAL, start, len(self.literals)))
