"""Which streams are the components of a multivariate reading."""

import numpy as np

from monitors.arrays import Ints, grown
from streams.formats.columns import Spans
from streams.pipeline.state.names import Names

_UNKNOWN = -2
_NO_PART = -1


def split(name: bytes, fields: tuple[str, ...]) -> tuple[bytes, int]:
    """`pump/x` is the component `x` of the stream `pump`; a bare `x` belongs to the stream `x+y`."""
    for field in sorted(fields, key=len, reverse=True):
        owner = name.removesuffix(field.encode())
        if not owner:
            return "+".join(fields).encode(), fields.index(field)
        if owner != name and owner[-1] in b"/.:":
            return owner[:-1], fields.index(field)
    return name, _NO_PART


class Vectors:
    """Finds the stream that owns each component, and its place there."""

    def __init__(self, fields: tuple[str, ...], names: Names) -> None:
        self._fields = fields
        self._names = names
        self._owners = np.zeros(0, np.int64)
        self._parts = np.zeros(0, np.int64)

    def owners(self, ids: Ints) -> Ints:
        """The stream that each of the names `ids` is a component of, or -1."""
        self._owners = grown(self._owners, len(self._names))
        self._parts = grown(self._parts, len(self._names), _UNKNOWN)
        unknown = np.unique(ids[self._parts[ids] == _UNKNOWN])
        if len(unknown):
            owners, parts = zip(
                *(split(name, self._fields) for name in self._names.texts(unknown)), strict=True
            )
            self._owners[unknown], self._parts[unknown] = self._names.ids(Spans.of(owners)), parts
        return np.where(self._parts[ids] >= 0, self._owners[ids], -1)

    def parts(self, ids: Ints) -> Ints:
        """Which component each of the names `ids` is, once `owners` has seen them."""
        return self._parts[ids]
