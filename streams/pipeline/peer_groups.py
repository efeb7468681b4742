"""Which assets are of one type, and which of their streams are each other's peers."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from monitors.arrays import Ints
from monitors.bank.deciding import Pools
from monitors.explain import peers
from monitors.explain.records import Records
from streams.formats.columns import Spans
from streams.pipeline.assets import Assets, Derived
from streams.pipeline.flow import Flow
from streams.pipeline.state.names import hashes_of
from streams.pipeline.state.register import Register
from streams.pipeline.state.stream_index import RECIPE_MARK, StreamIndex

#: A stream runs apart if it is this many of the others' sd from them, and this many of its own sways.
_UNLIKE, _ALWAYS = 4.0, 3.0
#: That takes so many readings, and so many others.
_READINGS, _OTHERS = 100, 3


class Apart(NamedTuple):
    """A stream that has always read `offset` above its peers, whose own offsets have an sd of `spread`."""

    row: int
    stream: str
    offset: float
    spread: float


class PeerGroups:
    """A monitor's `peers`. A stream keeps the group of its first message; without the fields it is alone."""

    def __init__(self, form: str, assets: Assets, register: Callable[[str, int], Register]) -> None:
        self._form, self._assets = form, assets
        self._labels = None if form == "*" else register(f"peers {form}", 1)

    def of(self, flow: Flow) -> Ints:
        """The group of each reading, as a key."""
        if self._labels is not None and len(flow):
            self._assets.label(self._labels, self._form, flow.keys, flow.context, flow.clock)
        return self.known(flow.keys)

    def known(self, keys: Ints) -> Ints:
        """The same for streams that have been heard."""
        if self._labels is None:
            return self._assets.names.ids(Spans.of([b"*"])).repeat(len(keys))
        rows, groups = self._labels.find(keys), self._assets.of(keys)
        groups[rows >= 0] = self._labels.labels[rows[rows >= 0]]
        return groups


def alike(assets: Mapping[str, str | None]) -> int:
    """Given each stream's asset: the most that have the same tags, if those are enough to be peers, or 0."""
    tags: dict[str, set[str]] = defaultdict(set)
    for stream, asset in assets.items():
        if asset and asset != stream:
            tags[asset].add(stream.replace(asset, "", 1))
    most = max(Counter(map(frozenset, tags.values())).values(), default=0)
    return most if most > peers.FEWEST else 0


class Rings:
    """A bank's streams of one group, tag and recipe, in an order that goes by their assets' names alone."""

    def __init__(self, groups: PeerGroups, assets: Assets, stream_index: StreamIndex) -> None:
        self._groups, self._assets, self._stream_index = groups, assets, stream_index
        self._stream = Derived(assets.names, lambda key, name: name.partition(RECIPE_MARK)[0])
        self._tag = Derived(assets.names, self._tag_of)
        self._latest = np.zeros(0, np.int64), np.zeros(0, np.int64)

    def following(self, count: int) -> Ints:
        """For each of the first `count` rows, the next one round its ring."""
        order, starts = self._latest = self._arranged(count)
        rings, following = starts.searchsorted(np.arange(count), "right"), np.empty(count, np.int64)
        following[order] = order[Pools.of(rings).next]
        return following

    def assets_of(self, rows: Ints) -> Ints:
        """The key of each row's asset."""
        return self._assets.of(self._stream(self._stream_index.keys(rows)))

    def apart(self, known: Records) -> list[Apart]:
        """`known` has each row's record of its peers. This only reads, so any thread may ask."""
        order, starts = self._latest
        found: list[Apart] = []
        if len(order) > len(known):
            return []
        for ring in np.split(order, starts[1:]):
            rows = ring[known["count"][ring] >= _READINGS]
            if len(rows) <= _OTHERS:
                continue
            offsets = known["apart"][rows] - np.median(known["apart"][rows])
            # The furthest fifth are left out of the spread, since they may be apart themselves.
            near = np.argsort(np.abs(offsets))[: len(rows) - max(len(rows) // 5, 1)]
            spread = float(offsets[near].std(ddof=1)) * (1.5 if len(rows) > peers.MOST else 1.0)
            offsets -= offsets[near].mean()
            far = np.abs(offsets) > np.maximum(_UNLIKE * spread, _ALWAYS * known["sway"][rows])
            names = self._stream_index.streams(rows[far])
            for row, (stream, _), offset in zip(
                rows[far].tolist(), names, offsets[far].tolist(), strict=True
            ):
                found.append(Apart(row, stream, offset, spread))
        return sorted(found)

    def _arranged(self, count: int) -> tuple[Ints, Ints]:
        """The rows, ring after ring, and where each ring starts."""
        keys = self._stream_index.keys(rows := np.arange(count))
        tags, groups = self._tag(keys), self._groups.known(self._stream(keys))
        order = np.lexsort((hashes_of(self._assets.names.spans(self.assets_of(rows))), tags, groups))
        return order, np.flatnonzero(np.diff(tags[order], prepend=-1) | np.diff(groups[order], prepend=-1))

    def _tag_of(self, key: int, name: bytes) -> bytes:
        """A row's name without its asset's."""
        stream, mark, recipe = name.partition(RECIPE_MARK)
        asset = self._assets.name_of(int(self._assets.names.ids(Spans.of([stream]))[0]), stream)
        tag = stream.replace(asset, b"", 1) if asset in stream else re.split(rb"[/.:]", stream)[-1]
        return tag + mark + recipe
