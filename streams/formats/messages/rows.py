"""A decoded message as rows: flat mappings from paths to values, each with a name, a time and readings."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from streams.formats.messages.rejects import MAX_NAME_BYTES, Refused, check_size, shown

Fields = dict[str, Any]
#: What looking up a path gives where there is no such field. A field that holds null gives None.
ABSENT: Any = object()


class Instant(NamedTuple):
    """A value that its schema says is a time."""

    nanoseconds: int


class MessageRow(NamedTuple):
    """One message, or one item of a message."""

    #: The row's own fields, then those around it, where a path is looked up in turn.
    scopes: tuple[Fields, ...]
    #: The value, if the row is nothing but a value.
    bare: Any = ABSENT
    #: What `{field}` stands for, if the row is one named member of an object.
    label: str | None = None
    #: The format's own name for the stream, where no template can give it.
    name: str | None = None
    #: Fields that are read only as values, because the format gives their paths another meaning.
    shadowed: Fields | None = None

    def find(self, path: str) -> Any:
        for scope in self.scopes:
            if path in scope:
                return scope[path]
        for scope in self.scopes if "." in path else ():
            if (value := _element(scope, path)) is not ABSENT:
                return value
        return ABSENT


def flatten(document: Fields) -> Fields:
    """Every member of `document` and of the objects in it, by its dotted path. Arrays stay whole."""
    flat: Fields = {}
    _flatten(document, "", flat, 0)
    return flat


def _flatten(document: Fields, prefix: str, flat: Fields, repeated: int) -> int:
    """Add to `flat`. `repeated` is the length of all the prefixes in it, which is given back up to date."""
    if len(prefix) > MAX_NAME_BYTES:
        raise Refused("name_too_long", f"the path {shown(prefix)}... is over {MAX_NAME_BYTES} bytes")
    if prefix:
        repeated += len(prefix) * len(document)
        check_size(text=repeated)
    for key, value in document.items():
        flat[prefix + key] = value
        if isinstance(value, dict):
            repeated = _flatten(value, f"{prefix}{key}.", flat, repeated)
    return repeated


def rows_of(document: Any, items: str | None, around: tuple[Fields, ...] = ()) -> Iterator[MessageRow]:
    """The rows of a message of any shape. An array stands for its elements."""
    if document in ([], {}):
        raise Refused("empty", f"the message is {document}")
    parts = document if isinstance(document, list) else [document]
    check_size(len(parts))
    for part in parts:
        row = _row(part, around)
        yield from _items(row, items) if items else [row]


def object_at(value: Any, what: str) -> Fields:
    """`value`, which the format requires to be an object."""
    if not isinstance(value, dict):
        raise Refused("malformed", f"{what} must be an object, not {shown(value)}")
    return value


def _items(row: MessageRow, items: str) -> Iterator[MessageRow]:
    if items.endswith("*"):
        path = items[:-2]
        found = row.find(path) if path else _members(row)
        members = object_at(None if found is ABSENT else found, f"`{path}`").items()
        return (_row(item, row.scopes)._replace(label=label) for label, item in members)
    found = row.find(items)
    if not isinstance(found, list):
        raise Refused("malformed", f"the message has no array `{items}`")
    check_size(len(found))
    return (_row(item, row.scopes) for item in found)


def _members(row: MessageRow) -> Fields:
    """The objects at the top of a row. The plain values beside them are what they have in common."""
    objects = {path: value for path, value in row.scopes[0].items() if isinstance(value, dict)}
    nested = {f"{path}.{key}" for path, value in objects.items() for key in value}
    return {path: value for path, value in objects.items() if path not in nested}


def _row(value: Any, around: tuple[Fields, ...]) -> MessageRow:
    if isinstance(value, dict):
        return MessageRow((flatten(value), *around))
    if isinstance(value, list):  # a tuple such as [time, value], whose paths are 0 and 1
        check_size(len(value))
        return MessageRow((flatten({str(index): part for index, part in enumerate(value)}), *around))
    return MessageRow(({}, *around), bare=value)


def _element(scope: Fields, path: str) -> Any:
    """Follow a path that goes through an array, such as `axes.0.rms`."""
    steps = path.split(".")
    for cut in range(1, len(steps)):
        if isinstance(value := scope.get(".".join(steps[:cut])), list):
            for step in steps[cut:]:
                if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
                    value = value[int(step)]
                elif isinstance(value, dict) and step in value:
                    value = value[step]
                else:
                    break
            else:
                return value
    return ABSENT
