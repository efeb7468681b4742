"""A layout and an outline as the arrays of integers that the kernels follow."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bytes, Ints
from streams.formats.columns import FULL_NAME
from streams.formats.messages.layout import MessageLayout, Template, of_record
from streams.formats.messages.outline import MEMBERS, Outline
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.vectors import WIDTH
from streams.formats.times import UNITS

SETTINGS = t.record_type(
    "tops",  # the kinds of token that a message may be, as bits
    "leaf",  # the last level
    "joint",  # what is hashed between the keys of a path: a dot, if a key with one is the same as two
    "elements",  # whether a path leads into an array
    "has_sorts",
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
# What a step in writing a name does.
LITERAL = 0  # appends the text from `start` to `end`
VALUE_OF = 1  # appends the slot `start`
RECORD_KEY, FIELD_PATH = 2, 3
TAGS = 4  # appends `,key=value` for each member of the slot `start`
SKIP = 5  # passes over `end` steps, if the slot `start` is empty
CUT = 6  # ends the name, though more may be written

# A reading is a slot and the first step of its name. The first two have only a name, as in `MessageLayout`.
PLAIN, LABELLED, NAMED = range(3)
#: The level under which `paths` has the labels that the scanner must leave.
LABELS = -1
#: What is hashed for an element of an array, beside its index.
ELEMENT = -(2**62)
#: With a format's own, the paths that tell a row's sort must fit the bits of an integer.
_MOST_CHOSEN = 16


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
    #: The paths whose values are sampled: the context, and the quality. And their slots.
    sampled: list[str]
    extras: Ints
    #: The paths that the user chose, if the outline is closed.
    chosen: list[str]
    #: The slots of the paths that tell a row's sort. And each slot, its levels out, and if its value tells.
    told: dict[str, int]
    telling: Ints
    #: The path into the record's key that names have, if any.
    key: str | None


def plan_of(layout: MessageLayout, outline: Outline, topic: str) -> ScanPlan | None:
    """None if the layout reaches where the scanner does not."""
    in_names = [path for _, path in layout.labelled if path and path not in ("field", "topic")]
    keys = [path for path in dict.fromkeys(in_names) if path.partition(".")[0] == "key"]
    sampled = [path for path in layout.context if path != FULL_NAME or FULL_NAME not in outline.joined]
    sampled += [layout.quality] if layout.quality and layout.quality not in outline.derived else []
    own = [*sampled, *layout.fields, *(path for path in in_names if path not in (*keys, *outline.joined))]
    own += [] if layout.time_optional or not layout.time else [layout.time]
    if len(keys) > 1 or not _is_in_reach(layout, outline, own):
        return None
    builder = _Builder(outline, topic)
    scope = (outline.scopes or ("",))[0]
    last_reserved = max((builder.own(scope + path) for path in sorted(layout.reserved)), default=0)
    full = FULL_NAME in layout.context and FULL_NAME in outline.joined
    labelled: Template = [("", " name"), ("", "field")] if full else layout.labelled
    plain = builder.name(labelled, "", full=full) if builder.has_labels else builder.name(layout.plain)
    readings = [(0, plain), (0, builder.name(labelled))]
    if layout.value:
        readings.append((builder.slot(layout.value), plain))
    if not (layout.value and builder.has_labels):
        readings += [(builder.slot(path), builder.name(labelled, path)) for path in layout.fields]
    levels = [
        (builder.own("^" * (builder.leaf - at) + path), how) for at, (path, how) in enumerate(outline.levels)
    ]
    extras = [builder.slot(path) for path in sampled]
    settings = np.zeros(1, SETTINGS)
    for name, value in {
        "tops": {None: -1, True: 1 << t.ARRAY, False: ~(1 << t.ARRAY)}[outline.is_array],
        "leaf": builder.leaf,
        "joint": builder.joint,
        "has_sorts": outline.parse is not None,
        "time": builder.slot(layout.time),
        "time_optional": layout.time_optional,
        "time_scale": UNITS[layout.time_unit] if layout.time_unit else 0,
        "wide": t.NOWHERE if layout.wide is None else builder.own(layout.wide or scope.rstrip(".")),
        "last_reserved": last_reserved,
        "unlabelled": builder.slot(layout.unlabelled),
        "mixed": layout.mixed,
        "words": layout.words.any,
        "field_words": layout.words.among_numbers,
        "elements": builder.has_elements,
    }.items():
        settings[name] = value
    chosen = [path.removeprefix(".") for path in own if outline.closed]
    told, refused = builder.telling(chosen), (*outline.not_labels, *chosen)
    return ScanPlan(
        settings,
        builder.count,
        t.table_of(builder.slots | {t.path_hash(label, t.HASH_START + LABELS): t.LABEL for label in refused}),
        np.array([*levels, (t.NONE, 0)], np.int64),
        np.array(builder.links, np.int64).reshape(-1, 3),
        np.array(readings, np.int64),
        np.array([(*step, at + 1 in builder.ends) for at, step in enumerate(builder.steps)], STEP),
        np.frombuffer(builder.literals + bytes(WIDTH), np.uint8),
        sampled,
        np.array(extras, np.int64),
        chosen,
        told,
        np.array([(slot, _out(path), path in outline.by_value) for path, slot in told.items()], np.int64),
        keys[0] if keys else None,
    )


def _is_in_reach(layout: MessageLayout, outline: Outline, own: list[str]) -> bool:
    """`own` has the paths that the user chose, but for that of the value."""
    if any(
        path.startswith((".", "^", "*")) for path in (layout.wide or "", layout.items or "", *layout.reserved)
    ):
        return False  # these keep a dot that they begin with, and the other signs are the outline's
    used = [*own, *filter(None, [layout.value, layout.wide])]
    taken = ("^", "*", *(f"{path}." for path, _ in outline.levels))
    if any(of_record(path) or path.lstrip(".").startswith(taken) or _indices(path)[1:] for path in used):
        return False
    if outline.scopes is None:
        return not (layout.unlabelled and layout.wide)
    if layout.wide or (outline.carried and layout.fields) or len(own) > _MOST_CHOSEN:
        return False
    return not any("." in path for path in used) and not set(own) & set(outline.derived)


def _indices(path: str) -> list[int]:
    """Which steps of a path may be into an array."""
    return [at for at, step in enumerate(path.split(".")) if at and step.isdecimal()]


def _out(path: str) -> int:
    return len(path) - len(path.lstrip("^"))


class _Builder:
    def __init__(self, outline: Outline, topic: str) -> None:
        self._outline, self._topic = outline, topic
        self.leaf, self.joint = len(outline.levels), 0 if outline.scopes else ord(".")
        self.has_labels, self.has_elements = any(form == MEMBERS for _, form in outline.levels), False
        self.count = t.PATHS
        self.slots: dict[int, int] = {}
        self._found: dict[str, int] = {}
        self.steps: list[tuple[int, int, int]] = []
        self.ends: set[int] = set()
        self.literals = b""
        self.links = [(self.own(path), self.own(path), t.ROW_BEFORE) for path in outline.carried]

    def own(self, path: str, index: int = 0) -> int:
        """The slot of a path of the outline's, whose step at `index` is into an array."""
        spelled = "".join(f"\\{each}" if each in self._outline.escaped else each for each in path)
        steps, start = spelled.lstrip("^").split("."), t.HASH_START + self.leaf - _out(path)
        digest = t.path_hash(".".join(steps[: index or None]), start, self.joint)
        if index:
            digest = t.mixed(t.mixed(digest, 0), ELEMENT + int(steps[index]))
            digest = t.path_hash(".".join(["", *steps[index + 1 :]]), digest, 0)
        if steps != [""] and digest not in self.slots:
            self.slots[digest], self.count = self.count, self.count + 1
        return self.slots.get(digest, t.ROOT)

    def slot(self, path: str | None) -> int:
        """The slot that holds what the general reader finds at a path of the layout's."""
        if path and (path := path.removeprefix(".")) not in self._found:
            scopes = self._outline.scopes or tuple("^" * out for out in range(self.leaf + 1))
            paths = self._outline.aliases.get(path) or [scope + path for scope in scopes]
            places = [
                (self.own(each, at), _out(each))
                for at in (0, *_indices(path))
                for each in paths
                if _out(each) <= self.leaf
            ]
            self.has_elements |= bool(_indices(path))
            if self._outline.scopes:  # its own must stay as it is, to tell the row's sort
                self._found[path], self.count = self.count, self.count + 1
            else:
                self._found[path] = places.pop(0)[0]
            self.links += [(self._found[path], slot, out) for slot, out in places]
        return self._found[path] if path else t.NOWHERE

    def telling(self, chosen: list[str]) -> dict[str, int]:
        outline = self._outline
        paths = chain(*outline.aliases.values(), outline.by_type, outline.by_value, chosen)
        told = {path: self.own(path) for path in sorted(paths, key=_out) if _out(path) <= self.leaf}
        return {"*": t.OTHER} | told if outline.closed else told

    def name(self, template: Template, field: str | None = None, *, full: bool = False) -> int:
        """Add the steps that write a name, and give the first. By default `{field}` is the value's path.

        A `full` name is written after it.
        """
        first = len(self.steps)
        for text, path in template:
            self._literal(text)
            if path == "topic":
                self._literal(self._topic)
            elif path == "field":
                self._field(field)
            elif path in self._outline.joined:
                self._joined(path or "")
            elif path:
                self.steps.append((RECORD_KEY, 0, 0) if of_record(path) else (VALUE_OF, self.slot(path), 0))
        if self._outline.joined:
            self.steps.append((CUT, 0, 0))
        if full:
            skip = len(self.steps)
            self._joined(FULL_NAME)
            self._field(field)
            self.steps.insert(skip, (SKIP, self.slot(" group"), len(self.steps) - skip))
            self.steps.append((SKIP, t.ROOT, 0))  # a last step, which is never passed over
        self.ends.add(len(self.steps))
        return first

    def _joined(self, path: str) -> None:
        for alias, text in self._outline.joined[path]:
            slot = self.slot(alias)
            self.steps += [(SKIP, slot, 1 + bool(text)), (TAGS if alias == " tags" else VALUE_OF, slot, 0)]
            self._literal(text)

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
