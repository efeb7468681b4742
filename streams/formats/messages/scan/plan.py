"""A layout and an outline as the arrays of integers that the kernels follow."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Bytes, Ints
from streams.formats.messages.layout import MessageLayout, Template, of_record
from streams.formats.messages.outline import ELEMENTS, MEMBERS, Outline
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.vectors import WIDTH
from streams.formats.times import UNITS

SETTINGS = t.record_type(
    "tops",  # the kinds of token that a message may be, as bits
    "leaf",  # the last level
    "joint",  # what is hashed between the keys of a path
    "time",
    "time_optional",
    "time_scale",
    "wide",  # the slot of the object whose every number is read, or NOWHERE
    "last_reserved",
    "unlabelled",
    "mixed",
    "words",  # whether words are passed on where a reading should be
    "field_words",  # and among the fields of a wide message
)

STEP = t.record_type("action", "start", "end", "is_last")
# What a step in writing a name appends.
LITERAL = 0  # text from `start` to `end`
VALUE_OF = 1  # the slot `start`
RECORD_KEY = 2
FIELD_PATH = 3

# A reading is a slot and the first step of its name. The first two have only a name, as in `MessageLayout`.
PLAIN, LABELLED, NAMED = range(3)
#: In place of the number of levels that a link leads out.
ROW_BEFORE = -1
#: The level under which `paths` has the labels that the scanner must leave.
LABELS = -1


class ScanPlan(NamedTuple):
    settings: t.Table
    #: How many a row has.
    slots: int
    #: The slot for the hash of each path.
    paths: Ints
    #: For each level, the slot that holds the next, and how.
    levels: Ints
    #: A slot, another that fills it if it is empty, and how many levels out that one is.
    links: Ints
    readings: Ints
    steps: t.Table
    literals: Bytes
    #: The slots of the context, and last that of the quality if there is one.
    extras: Ints


def plan_of(layout: MessageLayout, outline: Outline, topic: str) -> ScanPlan | None:
    """None if the layout reaches where the scanner does not: into arrays, headers or parts of the key."""
    extras = [*layout.context, *filter(None, [layout.quality])]
    named = [*filter(None, [layout.value]), *layout.fields]
    in_names = [path for _, path in layout.labelled if path not in (None, "field", "key", "topic")]
    used = [path for path in (layout.time, layout.wide, layout.items, *in_names, *named, *extras) if path]
    if any(path.startswith(".") for path in (layout.wide or "", layout.items or "", *layout.reserved)):
        return None  # these keep a dot that they begin with
    if any(of_record(path) or any(map(str.isdecimal, path.split("."))) for path in used):
        return None
    holders = tuple(f"{path}." for path, form in outline.levels if form != ELEMENTS)
    if any(path.lstrip(".").startswith(holders) for path in used if path != layout.items):
        return None
    if layout.items == "*" or (layout.unlabelled and layout.wide):
        return None
    builder = _Builder(outline, topic)
    last_reserved = max((builder.own(builder.leaf, path) for path in sorted(layout.reserved)), default=0)
    plain = builder.name(layout.labelled, "") if builder.has_labels else builder.name(layout.plain)
    readings = [(0, plain), (0, builder.name(layout.labelled))]
    if layout.value:
        readings.append((builder.slot(layout.value), plain))
    if not (layout.value and builder.has_labels):
        readings += [(builder.slot(path), builder.name(layout.labelled, path)) for path in layout.fields]
    levels = [(builder.own(level, path), form) for level, (path, form) in enumerate(outline.levels)]
    extra_slots = [builder.slot(path) for path in extras]
    settings = np.zeros(1, SETTINGS)
    for name, value in {
        "tops": {None: -1, True: 1 << t.ARRAY, False: ~(1 << t.ARRAY)}[outline.is_array],
        "leaf": builder.leaf,
        "joint": ord("."),
        "time": builder.slot(layout.time),
        "time_optional": layout.time_optional,
        "time_scale": UNITS[layout.time_unit] if layout.time_unit else 0,
        "wide": t.NOWHERE if layout.wide is None else builder.own(builder.leaf, layout.wide),
        "last_reserved": last_reserved,
        "unlabelled": builder.slot(layout.unlabelled),
        "mixed": layout.mixed,
        "words": layout.words.any,
        "field_words": layout.words.among_numbers,
    }.items():
        settings[name] = value
    return ScanPlan(
        settings,
        t.PATHS + len(builder.slots),
        t.table_of(builder.slots),
        np.array([*levels, (t.NONE, 0)], np.int64),
        np.array(list(builder.links), np.int64).reshape(-1, 3),
        np.array(readings, np.int64),
        np.array([(*step, at + 1 in builder.ends) for at, step in enumerate(builder.steps)], STEP),
        np.frombuffer(builder.literals + bytes(WIDTH), np.uint8),
        np.array(extra_slots, np.int64),
    )


class _Builder:
    def __init__(self, outline: Outline, topic: str) -> None:
        self._outline, self._topic = outline, topic
        self.leaf = len(outline.levels)
        self.has_labels = any(form == MEMBERS for _, form in outline.levels)
        self.slots: dict[int, int] = {}
        self.links: dict[tuple[int, int, int], None] = {}
        self.steps: list[tuple[int, int, int]] = []
        self.ends: set[int] = set()
        self.literals = b""

    def own(self, level: int, path: str) -> int:
        """The slot of a path in the rows of one level. An empty path is the row's own."""
        spelled = "".join(f"\\{each}" if each in self._outline.escaped else each for each in path)
        digest = t.path_hash(spelled, t.HASH_START + level)
        return self.slots.setdefault(digest, t.PATHS + len(self.slots)) if path else t.ROOT

    def slot(self, path: str | None) -> int:
        """The slot of a path in a row of the last level, or else in the nearest around it."""
        if not path:
            return t.NOWHERE
        slots = [self.own(self.leaf - out, path.removeprefix(".")) for out in range(self.leaf + 1)]
        self.links |= {(slots[0], slot, out): None for out, slot in enumerate(slots) if out}
        return slots[0]

    def name(self, template: Template, field: str | None = None) -> int:
        """Add the steps that write a name, and give the first. By default `{field}` is the value's path."""
        first = len(self.steps)
        for text, path in template:
            self._literal(text)
            if path == "topic":
                self._literal(self._topic)
            elif path == "field":
                self._field(field)
            elif path == "key":
                self.steps.append((RECORD_KEY, 0, 0))
            elif path:
                self.steps.append((VALUE_OF, self.slot(path), 0))
        self.ends.add(len(self.steps))
        return first

    def _field(self, field: str | None) -> None:
        if self.has_labels:
            self.steps.append((VALUE_OF, t.LABEL, 0))
            self._literal("" if field == "" else "/")
        if field is None:
            self.steps.append((FIELD_PATH, 0, 0))
        else:
            self._literal(field.removeprefix("."))

    def _literal(self, text: str) -> None:
        if text:
            start = len(self.literals)
            self.literals += text.encode()
            self.steps.append((LITERAL, start, len(self.literals)))
