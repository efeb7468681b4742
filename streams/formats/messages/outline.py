"""Where a format keeps its rows and their fields: what the scanner needs to know of it, as data.

An outline holds no rule of its format. Those stay with the format's parser, which is asked about one row of
each sort. A path here is into a row of the last level, or one level further out for each `^` before it.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from streams.formats.messages.rows import Fields, MessageRow

# How a field holds rows: as the elements of an array, as the members of an object, or by being one.
ELEMENTS, MEMBERS, ITSELF = 1, 2, 4


class Outline(NamedTuple):
    """A message is a row of level 0, or an array of them. Rows of the last level hold the readings."""

    #: For each level but the last, the path of the field that holds the next, and how.
    levels: tuple[tuple[str, int], ...] = ()
    #: Whether a message must be an array, must not be one, or may be either.
    is_array: bool | None = None
    #: The characters of a key that are written after a backslash.
    escaped: str = ""
    #: What a setting's path is looked up under, in turn. By default it is each level, from the last out.
    scopes: tuple[str, ...] | None = None
    #: Paths of the parser's rows, each with those that it is usually the first of. "" is the row itself.
    aliases: Mapping[str, tuple[str, ...]] = {}
    #: Paths of the parser's rows that join aliases, of which each that is present has some text after it.
    joined: Mapping[str, tuple[tuple[str, str], ...]] = {}
    #: Paths of the parser's rows that are not just a field of the message.
    derived: tuple[str, ...] = ()
    #: Fields that hold for the rows that follow, until one of those has its own.
    carried: tuple[str, ...] = ()
    #: Keys that the format does not take for the labels of rows.
    not_labels: tuple[str, ...] = ()
    #: Rows are of one sort if they agree in the values of `by_value`, and in the types of `by_type` and of
    #: the aliases. A row with any other field is not scanned if the outline is `closed`.
    by_value: tuple[str, ...] = ()
    by_type: tuple[str, ...] = ()
    closed: bool = False
    #: The parser's rows for a document with one row of some sort, given also its paths and aliases.
    #: None, if the outline is not enough for that sort.
    parse: Callable[[Any, Fields], list[MessageRow] | None] | None = None

    def with_items(self, items: str | None) -> "Outline":
        """With a last level for the setting `items`."""
        if not items:
            return self
        level = (items[:-2], MEMBERS) if items.endswith("*") else (items, ELEMENTS)
        by_value, by_type = (tuple(f"^{path}" for path in paths) for paths in (self.by_value, self.by_type))
        return self._replace(levels=(*self.levels, level), by_value=by_value, by_type=by_type)

    def document(self, found: Fields) -> Any:
        """The message with one row that has these paths."""
        rows: list[Any] = [found.get("", {}), *({} for _ in self.levels)]
        for path in sorted(filter(None, found)):
            *keys, last = path.lstrip("^").split(".")
            inner = rows[len(path) - len(path.lstrip("^"))]
            for key in keys:
                inner = inner[key]
            if isinstance(inner, dict):  # a bare value has no place for what is carried
                inner[last] = found[path]
        for out, (path, form) in enumerate(reversed(self.levels)):
            held = {"label": rows[out]} if form == MEMBERS else [rows[out]] if form & ELEMENTS else rows[out]
            rows[out + 1] |= {path: held} if path else held
        return [rows[-1]] if self.is_array else rows[-1]
