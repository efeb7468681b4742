"""Where a format keeps its rows and their fields: what the scanner needs to know of it, as data."""

from typing import NamedTuple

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


def with_items(outline: Outline, items: str | None) -> Outline:
    """The outline with a last level for the setting `items`."""
    if not items:
        return outline
    level = (items[:-2], MEMBERS) if items.endswith("*") else (items, ELEMENTS)
    return outline._replace(levels=(*outline.levels, level))
