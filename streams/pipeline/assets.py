"""Which asset each stream belongs to."""

from collections.abc import Callable, Mapping

import numpy as np

from monitors.arrays import Ints, grown
from streams.config.settings import Rules
from streams.formats.asset_names import asset_in
from streams.formats.columns import Spans
from streams.formats.field import Field
from streams.formats.messages.source import Source, template
from streams.pipeline.labels import label
from streams.pipeline.state.names import Names
from streams.pipeline.state.register import USED, Register
from streams.pipeline.state.room import Room

_UNKNOWN = -2


class Derived:
    """A name that follows from each name, or -1. It is worked out once for each."""

    def __init__(self, names: Names, derive: Callable[[int, bytes], bytes | None]) -> None:
        self._names, self._derive = names, derive
        self._known = np.zeros(0, np.int64)

    def __call__(self, keys: Ints) -> Ints:
        self._known = grown(self._known, len(self._names), _UNKNOWN)
        found = self._known[keys]
        if found.min(initial=0) > _UNKNOWN:
            return found
        new = np.unique(keys[found == _UNKNOWN])
        derived = list(map(self._derive, new.tolist(), self._names.texts(new)))
        self._known[new] = -1
        some = np.array([name is not None for name in derived])
        self._known[new[some]] = self._names.ids(Spans.of(name for name in derived if name is not None))
        return self._known[keys]


class Assets:
    """A stream's asset is what its source's template first gave, or else what its name says.

    A name that says none is its own asset. Without a source, as for a file, all such names are one asset, "".
    """

    def __init__(self, names: Names, rules: Rules, room: Room) -> None:
        self.names, self.room = names, room
        #: Streams whose messages named their asset, which is the label.
        self.named = Register(names, 1, self._places)
        #: The asset of each of some keys, as a key.
        self.of = Derived(names, self.name_of)
        self.rules = rules

    def _places(self) -> int:
        limits = self.rules.limits
        return self.room.places(len(self.named), limits.streams_per_partition, 2 * limits.name_bytes)

    def name_of(self, key: int, stream: bytes) -> bytes:
        if (row := int(self.named.find(np.array([key]))[0]) if len(self.named) else -1) >= 0:
            return self.names.texts(self.named.labels[row : row + 1])[0]
        return self._by_name(stream)

    def reader(self) -> Callable[[bytes], bytes]:
        """`name_of` for the streams so far, which writes nothing, and so may run in another thread."""
        labels = self.named.labels[: len(self.named)]
        rows = np.flatnonzero(labels >= 0)
        streams = self.names.texts(self.named.stream_index.keys(rows))
        named = dict(zip(streams, self.names.texts(labels[rows]), strict=True))
        return lambda stream: named[stream] if stream in named else self._by_name(stream)

    def _by_name(self, stream: bytes) -> bytes:
        asset = asset_in(stream.decode(errors="surrogateescape"), self.rules.asset_mark)
        if asset is None:
            return stream if self.rules.sources else b""
        return asset.encode(errors="surrogateescape")

    def is_shared(self, key: int, stream: bytes) -> bool:
        """Whether other streams can belong to the asset of this one."""
        return self.name_of(key, stream) != stream

    def within(self, key: int, stream: bytes, name: bytes) -> bytes:
        """What the stream `name` of this one's asset is filed under."""
        return self.name_of(key, stream) + b"/" + name

    def filed_as(self, key: int, stream: bytes, name: bytes) -> bytes | None:
        """What a stream is filed under if it answers to `name`: as a whole name, or within its asset."""
        if stream == name:
            return name
        marks = b"/.:" + (self.rules.asset_mark or "").encode()
        if stream.endswith(name) and stream[-len(name) - 1] in marks and self.is_shared(key, stream):
            return self.within(key, stream, name)
        return None

    def learn(self, source: Source, keys: Ints, context: Mapping[str, Field], clock: Ints | None) -> None:
        """Note the assets of streams that are new, from their messages."""
        self.label(self.named, source.asset or "", keys, context, clock)

    def label(
        self,
        register: Register,
        form: str,
        keys: Ints,
        context: Mapping[str, Field],
        clock: Ints | None,
    ) -> None:
        """Label each new stream with what a template gives for its message, or else with its asset."""
        pieces = template(form)
        places = np.flatnonzero(register.find(keys) < 0)
        places = places[np.sort(np.unique(keys[places], return_index=True)[1])]
        names = []
        for place, stream in zip(places.tolist(), self.names.texts(keys[places]), strict=True):
            parts = [(text, label(context[path][place]) if path else "") for text, path in pieces]
            whole = all(part or not path for (_, part), (_, path) in zip(parts, pieces, strict=True))
            name = "".join(text + part for text, part in parts).encode(errors="replace")
            fits = whole and len(name) <= self.rules.limits.name_bytes
            names.append(name if fits else self.name_of(int(keys[place]), stream))
        rows = register.enrol(keys[places])
        register.labels[rows[rows >= 0]] = self.names.ids(Spans.of(names))[rows >= 0]
        if clock is not None:
            rows = register.find(keys)
            # By the hour, so that an entry need not be stored again for every reading.
            hours, rows = (clock[rows >= 0] // 3_600_000_000_000 + 1) * 3600e6, rows[rows >= 0]
            register.changed[rows[register.cells[rows, USED] != hours]] = True
            register.cells[rows, USED] = hours
