"""Gathering the components of a multivariate reading from the streams of one message or row."""

from dataclasses import replace

import numpy as np

from monitors.arrays import Floats, Ints, grown
from monitors.jit import kernel
from streams.formats.columns import Spans
from streams.pipeline.flow import Flow
from streams.pipeline.state.names import Names

_UNKNOWN = -2
_NO_PART = -1


@kernel
def _gather(
    groups: Ints, parts: Ints, records: Ints, values: Floats, latest: Ints, vectors: Floats, first: Ints
) -> int:
    count = 0
    for i in range(len(groups)):
        vector = latest[groups[i]]
        # A component that is already there begins the next reading of the same message.
        if vector < 0 or records[first[vector]] != records[i] or not np.isnan(vectors[vector, parts[i]]):
            vector = latest[groups[i]] = count
            first[vector] = i
            count += 1
        vectors[vector, parts[i]] = values[i]
    return count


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
    """Turns the readings of component streams into readings of the streams that own them."""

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

    def gather(self, flow: Flow) -> Flow:
        """The stage that makes vectors of components, and leaves out those that lack a part."""
        keys = self._owners[flow.keys]
        distinct, groups = np.unique(keys, return_inverse=True)
        vectors, first = np.full((len(keys), len(self._fields)), np.nan), np.empty_like(keys)
        parts, latest = self._parts[flow.keys], np.full(len(distinct), -1)
        records = flow.records
        count = _gather(groups, parts, records, flow.values, latest, vectors, first)
        flow = replace(flow.take(first[:count]), keys=keys[first[:count]], values=vectors[:count])
        return flow.keep(~np.isnan(flow.values.sum(axis=1)), "incomplete_vector")
